"""What xinterp has to tell its user, and the one place where that becomes a warning.

Code that notices something calls `warn`. Work that may be discarded, or that runs in another
thread or process, runs inside `collecting` and hands its notices on as data.
"""

import contextlib
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from pathlib import Path
from types import FrameType
from typing import NamedTuple

from xinterp.errors import XinterpWarning

_PACKAGE = str(Path(__file__).parent)


class Notice(NamedTuple):
    """Programs decide by the code, which docs/warnings.md lists. The text is for people alone."""

    code: str
    text: str

    def reworded(self, before: str = "", after: str = "") -> "Notice":
        return Notice(self.code, before + self.text + after)


_collected: ContextVar[list[Notice] | None] = ContextVar("collected_notices", default=None)


def warn(code: str, text: str) -> None:
    """Tell the user of something that deserves a look."""
    announce([Notice(code, text)])


def announce(notices: Iterable[Notice]) -> None:
    """Raise each notice as a warning at the user's own line, unless they are being collected."""
    if (collected := _collected.get()) is not None:
        collected.extend(notices)
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    for notice in notices:
        warnings.warn(XinterpWarning(notice.text, notice.code), stacklevel=level)


@contextlib.contextmanager
def collecting() -> Iterator[list[Notice]]:
    """Gather this thread's notices in a list, and raise none."""
    collected: list[Notice] = []
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)
