"""Progress: a callback for programs, a bar for people."""

import contextlib
import time
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import TYPE_CHECKING, TypeAlias

from xinterp.errors import XinterpError

if TYPE_CHECKING:
    from rich.console import Console
    from rich.progress import Progress as Display

Progress: TypeAlias = Callable[[int, int], object]

_PATIENCE_SECONDS = 2.0
_display: "ContextVar[Display | None]" = ContextVar("display", default=None)


@contextlib.contextmanager
def reporter(progress: Progress | bool | None) -> Iterator[Progress]:
    """What a writer's `progress` argument asks for, as a callback."""
    if progress is True:
        with progress_bar("Writing") as report:
            yield report
    elif progress is None or progress is False:
        yield lambda done, total: None
    elif callable(progress):
        yield progress
    else:
        raise XinterpError(
            f"progress must be True or a function of (done, total), not {progress!r}."
        )


@contextlib.contextmanager
def long_work(label: str) -> Iterator[Progress]:
    """A bar that appears only if the work turns out to be long."""
    started, bar = time.monotonic(), None

    def report(done: int, total: int) -> None:
        nonlocal bar
        if bar is None and time.monotonic() - started > _PATIENCE_SECONDS:
            bar = stack.enter_context(progress_bar(label))
        if bar is not None:
            bar(done, total)

    with contextlib.ExitStack() as stack:
        yield report


@contextlib.contextmanager
def progress_bar(
    label: str, console: "Console | None" = None, hidden: bool = False
) -> Iterator[Progress]:
    """A bar with the time left, on a terminal's stderr or in a notebook. It vanishes at the end.

    Within another bar, it takes a line of that one's display, and is hidden if that one is.
    """
    with contextlib.ExitStack() as stack:
        display = _display.get() or stack.enter_context(_new_display(console, hidden))
        task = display.add_task(label, total=None)
        stack.callback(display.remove_task, task)

        def report(done: int, total: int) -> None:
            description = f"{label}: finishing" if done >= total else label
            display.update(task, completed=done, total=total, description=description)

        yield report


@contextlib.contextmanager
def _new_display(console: "Console | None", hidden: bool) -> Iterator["Display"]:
    from rich import progress as bars
    from rich.console import Console

    console = console or Console(stderr=True)
    display = bars.Progress(
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeElapsedColumn(),
        bars.TimeRemainingColumn(),
        bars.TextColumn("left"),
        console=console,
        transient=True,
        redirect_stdout=False,
        disable=hidden or not (console.is_terminal or console.is_jupyter),
    )
    token = _display.set(display)
    # Not `with display`: a disabled one prints an empty line as it stops.
    display.start()
    try:
        yield display
    finally:
        _display.reset(token)
        if not display.disable:
            display.stop()
