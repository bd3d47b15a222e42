"""All that a command says: the summary, warnings, progress, tables and errors."""

import contextlib
import json
import logging
import math
import os
import re
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import click
from rich.console import Console
from rich.text import Text

from xinterp.display import number
from xinterp.errors import XinterpError, XinterpWarning
from xinterp.progress import Progress, progress_bar

# Escape sequences and changes of direction, which a column's name could otherwise smuggle in.
_CONTROL = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_LABEL_WIDTH = 10


def printable(text: object) -> str:
    """Text whose control characters are shown rather than obeyed."""
    return _CONTROL.sub(lambda found: ascii(found[0])[1:-1], str(text))


def _cell(value: Any) -> str:
    """A table's cell, on one line, and empty for NaN."""
    if not isinstance(value, float):
        return "" if value is None else " ".join(printable(value).split())
    return "" if math.isnan(value) else number(value)


class Terminal:
    """Writes the summary to stderr as it arises, or gathers it for `--json`."""

    def __init__(self, *, as_json: bool, quiet: bool) -> None:
        self.as_json, self.quiet = as_json, quiet
        self.summary: dict[str, Any] = {"written": []}
        self.warnings: list[str] = []
        self._console = Console(stderr=True, soft_wrap=True)

    def fact(self, label: str, text: str) -> None:
        """One line of the summary, for people. Programs read `summary`."""
        if not (self.as_json or self.quiet):
            self._say(label.ljust(_LABEL_WIDTH), "bold", text)

    def table(self, rows: Sequence[Mapping[str, Any]]) -> None:
        """A command's result, on stdout, with numbers to the right and text to the left."""
        if self.as_json or not rows:
            return
        columns = []
        for name in rows[0]:
            cells = [_cell(name), *(_cell(row[name]) for row in rows)]
            align = str.ljust if any(isinstance(row[name], str) for row in rows) else str.rjust
            width = max(map(len, cells))
            columns.append([align(cell, width) for cell in cells])
        for line in zip(*columns, strict=True):
            click.echo("  ".join(line).rstrip())

    def warn(self, message: object, *_: object, **__: object) -> None:
        """Show a warning once. The signature is that of `warnings.showwarning`."""
        if str(message) not in self.warnings:
            self.warnings.append(str(message))
            self._say("Warning: ", "yellow", str(message))

    def progress(self, label: str) -> contextlib.AbstractContextManager[Progress]:
        return progress_bar(label, self._console, hidden=self.quiet)

    def note(self, text: str) -> None:
        """What the library is busy with."""
        if not self.quiet:
            self._say("", "", text)

    def _say(self, label: str, style: str, text: str) -> None:
        self._console.print(Text.assemble((label, style), printable(text)))


@contextlib.contextmanager
def session(*, as_json: bool, quiet: bool) -> Iterator[Terminal]:
    """Run a command: warnings become lines, and a failure becomes one message and an exit code."""
    terminal = Terminal(as_json=as_json, quiet=quiet)
    try:
        with (
            warnings.catch_warnings(),
            _showing_log(terminal),
            _exit_on_termination(),
        ):
            warnings.simplefilter("always", XinterpWarning)
            warnings.showwarning = terminal.warn
            yield terminal
    except KeyboardInterrupt:
        click.echo("Interrupted.", err=True)
        sys.exit(128 + signal.SIGINT)
    except (click.ClickException, BrokenPipeError):
        raise
    except Exception as error:
        if os.environ.get("XINTERP_TRACEBACK"):
            raise
        raise click.ClickException(printable(_explain(error))) from error
    if as_json:
        summary = terminal.summary | {"warnings": terminal.warnings}
        click.echo(json.dumps(_plain(summary), indent=2, allow_nan=False))


@contextlib.contextmanager
def _showing_log(terminal: Terminal) -> Iterator[None]:
    class ToTerminal(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            terminal.note(record.getMessage())

    log, handler = logging.getLogger("xinterp"), ToTerminal()
    level = log.level
    log.setLevel(logging.INFO)
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)


@contextlib.contextmanager
def _exit_on_termination() -> Iterator[None]:
    """Unwind on SIGTERM, which batch systems send first, so that drafts are removed."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, lambda code, _: sys.exit(128 + code))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)


def _explain(error: Exception) -> str:
    if isinstance(error, XinterpError | OSError):
        return str(error)
    if isinstance(error, MemoryError):
        return "Out of memory. Choose smaller --chunks, or fewer --neighbors."
    return (
        f"{type(error).__name__}: {error}\nThis is probably a fault in xinterp. Set the "
        "environment variable XINTERP_TRACEBACK=1 to see where it arose."
    )


def _plain(value: Any) -> Any:
    """What strict JSON can hold: NaN and infinity become null."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int | str) else str(value)
