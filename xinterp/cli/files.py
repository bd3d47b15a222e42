"""The files that commands write: checked before the work, and saved atomically after it."""

import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import xarray as xr

from xinterp.cli.options import option_name
from xinterp.cli.terminal import Terminal
from xinterp.errors import XinterpError, check_choice, require
from xinterp.geodata.inputs import protect
from xinterp.io.write.csv import write_csv
from xinterp.io.write.sections import as_table
from xinterp.methods.base import Method
from xinterp.staging import check_target, real_path, reporting, sidecars_of, staged

_PICTURES = (".png", ".svg", ".pdf", ".jpg", ".jpeg")


def check_files(outputs: Iterable[Path | None], *, overwrite: bool) -> None:
    """Refuse, before any work, outputs that cannot be written.

    From here on, opening any file that an output would replace ends the command.
    """
    taken = set()
    for path in filter(None, outputs):
        if real_path(path) in taken:
            raise XinterpError(f"{path} is also another output. Choose a new name.")
        taken.add(real_path(path))
        check_target(path, overwrite=overwrite, store=path.suffix.lower() == ".zarr")
        protect([path.expanduser(), *sidecars_of(path)])


def note_written(terminal: Terminal, path: Path | str) -> None:
    terminal.summary["written"].append(str(path))
    terminal.fact("Wrote", str(path))


def prepare_plots(plot: Path | None, report: Path | None = None) -> None:
    """Check before any work that the pictures can be made, and make them without a screen."""
    if plot is not None:
        check_choice(f"extension for {option_name('plot')}", plot.suffix.lower(), _PICTURES)
    if plot or report:
        require("matplotlib", package="matplotlib", extra="plot", purpose="Plotting").use("agg")


def save_plot(terminal: Terminal, axes: Any, path: Path) -> None:
    from xinterp.report.figures import save_figure

    save(terminal, path, lambda draft: save_figure(axes, draft))


def save_method(terminal: Terminal, method: Method, path: Path) -> None:
    save(terminal, path, lambda draft: draft.write_text(method.to_json() + "\n", encoding="utf-8"))


def save_points(terminal: Terminal, points: xr.Dataset, path: Path | None) -> None:
    """A CSV, on stdout if there is no path, with a row for each point and time step."""
    write_csv(as_table(points), sys.stdout if path is None else path)
    if path is not None:
        note_written(terminal, path)


def save(terminal: Terminal, path: Path, write: Callable[[Path], object]) -> None:
    """Write atomically. The command has checked that `path` may be replaced."""
    with staged(path, overwrite=True) as draft, reporting(path):
        write(draft)
    note_written(terminal, path)
