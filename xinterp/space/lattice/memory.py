"""What was last made for some barriers, since a fit, its checks and its map all need the same."""

import hashlib
import weakref
from collections.abc import Callable, Hashable
from typing import Any, TypeVar, cast

import numpy as np

from xinterp.space.barriers import Barriers

Value = TypeVar("Value")

_latest: "weakref.WeakKeyDictionary[Barriers, dict[Hashable, tuple[Hashable, Any]]]"
_latest = weakref.WeakKeyDictionary()


def remembered(
    barriers: Barriers, slot: Hashable, key: Hashable, make: Callable[[], Value]
) -> Value:
    """`make()`, unless the slot holds that for the same `key`. It goes when the barriers do."""
    slots = _latest.setdefault(barriers, {})
    held = slots.get(slot)
    if held is None or held[0] != key:
        del held
        slots.pop(slot, None)  # before the new one takes as much memory again
        held = slots[slot] = key, make()
    return cast(Value, held[1])


def fingerprint(array: np.ndarray) -> bytes:
    return hashlib.blake2b(array.tobytes(), digest_size=16).digest()
