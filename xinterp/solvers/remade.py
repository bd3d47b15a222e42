"""A large value that is cheaper to make again in another process than to send there."""

import threading
from collections.abc import Callable
from typing import Any, Generic, TypeVar

Value = TypeVar("Value")


class Remade(Generic[Value]):
    """Calls `make` on first use, once for all threads. Pickling leaves the value behind."""

    def __init__(self, make: Callable[[], Value], keep: bool = True) -> None:
        self._make, self._keep, self._lock = make, keep, threading.Lock()
        self._made: list[Value] = []  # the value may be None

    def get(self) -> Value:
        if not self._keep:
            return self._make()
        with self._lock:
            if not self._made:
                self._made.append(self._make())
            return self._made[0]

    def __reduce__(self) -> tuple[Any, ...]:
        return Remade, (self._make, self._keep)
