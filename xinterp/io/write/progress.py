"""Progress: a callback for programs, a bar for people."""

import contextlib
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, TypeAlias

from xinterp.errors import XinterpError

if TYPE_CHECKING:
    from rich.console import Console

Progress: TypeAlias = Callable[[int, int], object]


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
def progress_bar(label: str, console: "Console | None" = None) -> Iterator[Progress]:
    """A bar with the time left, on a terminal's stderr or in a notebook. It vanishes at the end."""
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
        disable=not (console.is_terminal or console.is_jupyter),
    )
    task = display.add_task(label, total=None)

    def report(done: int, total: int) -> None:
        description = f"{label}: finishing" if done >= total else label
        display.update(task, completed=done, total=total, description=description)

    # Not `with display`: a disabled one prints an empty line as it stops.
    display.start()
    try:
        yield report
    finally:
        if not display.disable:
            display.stop()
