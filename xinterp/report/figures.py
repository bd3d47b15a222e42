"""Making axes and saving figures. matplotlib is an extra, so it is imported only on use."""

import io
import os
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from xinterp.errors import XinterpError, check_choice, require
from xinterp.staging import write_atomically

Size = tuple[float, float]  # inches
BLUE, ORANGE, GREY = "#1f6fb2", "#d9640d", "#6b6b6b"


def matplotlib_module(name: str) -> ModuleType:
    return require(f"matplotlib.{name}", package="matplotlib", extra="plot", purpose="Plotting")


def one_axes(ax: Any, size: Size) -> Any:
    """The user's axes, or those of a new figure."""
    if ax is None:
        return matplotlib_module("pyplot").figure(figsize=size, layout="constrained").subplots()
    if not isinstance(ax, matplotlib_module("axes").Axes):
        raise XinterpError(
            f"`ax` must be one matplotlib Axes, not {type(ax).__name__}. Pick one, or leave it out."
        )
    return ax


def unmanaged_axes(size: Size, columns: int = 1) -> Any:
    """Axes that pyplot does not know, so no window opens and no notebook shows them."""
    return matplotlib_module("figure").Figure(size, layout="compressed").subplots(1, columns)


def new_panels(size: Size, rows: int, columns: int, count: int, *, managed: bool) -> list[Any]:
    """Only a `managed` figure is known to pyplot."""
    make = matplotlib_module("pyplot").figure if managed else matplotlib_module("figure").Figure
    figure = make(figsize=size, layout="compressed")
    return [figure.add_subplot(rows, columns, place + 1) for place in range(count)]


def figure_of(axes: Any) -> Any:
    figure = np.ravel(axes)[0].figure
    return figure.figure  # the whole figure, if that was a subfigure


def rendered(axes: Any, kind: str = "png", dpi: int = 130) -> bytes:
    buffer = io.BytesIO()
    # The default metadata of a PNG names a website and a version, which a report has no use for.
    options = {"metadata": {"Software": None}} if kind == "png" else {}
    figure_of(axes).savefig(buffer, format=kind, dpi=dpi, bbox_inches="tight", **options)
    return buffer.getvalue()


def save_figure(axes: Any, path: str | os.PathLike[str]) -> Path:
    """Save the figure that holds `axes`, in the format of the extension, and close it."""
    figure, kind = figure_of(axes), Path(path).suffix.lower().removeprefix(".")
    try:
        check_choice("picture format", kind, figure.canvas.get_supported_filetypes())
        return write_atomically(path, rendered(axes, kind))
    finally:
        matplotlib_module("pyplot").close(figure)
