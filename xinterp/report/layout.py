"""The shape of a panel and of a figure. Whatever explains a map stands beside it, not on it."""

import importlib
import math
from typing import Any, NamedTuple

import numpy as np
from pyproj import CRS

from xinterp.display import number
from xinterp.kernels.arrays import Floats
from xinterp.report.annotation import literal, with_unit
from xinterp.report.figures import Size, matplotlib_module
from xinterp.space.crs import coordinate_unit, full_turn

_SLIVER = 8  # a map that is more times as long as it is wide is stretched,
_STRETCHED = 6  # to at most this many times
_SECTION = 2, 4  # a section is exaggerated to between so many times as long as it is deep
_PANEL = 9.0, 5.6, 3.9  # inches: the widest, the tallest, and the side of a square
_MARGINS = 1.9, 1.35  # inches around a panel, for its labels and its colour bar
_FIGURE_WIDTH = 13.5


def round_below(most: float) -> float:
    """The largest of 1, 2 or 5 times a power of ten."""
    power = 10.0 ** math.floor(math.log10(most))
    return max(step for step in (1, 2, 5) if step * power <= most * (1 + 1e-9)) * power


def _round_above(least: float) -> float:
    return 1 / round_below(1 / least)


class Proportions(NamedTuple):
    """A panel's true height over its width, and the round factor that keeps it legible."""

    true: float
    stretch: float = 1.0  # of the height. Below 1, it is the width that is stretched

    @classmethod
    def of_map(cls, x: Floats, y: Floats, crs: CRS | None) -> "Proportions":
        width, height = float(np.ptp(x)), float(np.ptp(y))
        true = height / width * _length_of_y(y, crs) if width and height else 1.0
        if (length := max(true, 1 / true)) <= _SLIVER:
            return cls(true)
        factor = _round_above(length / _STRETCHED)
        return cls(true, factor if true < 1 else 1 / factor)

    @classmethod
    def of_section(cls, length: float, depth: float) -> "Proportions":
        true = depth / length if length and depth else 1.0
        is_legible = 1 / _SECTION[1] <= true <= _SECTION[0]
        return cls(true, 1.0 if is_legible else round_below(1 / _SECTION[0] / true))

    @property
    def panel(self) -> Size:
        widest, tallest, side = _PANEL
        shape = self.true * self.stretch
        width = min(side / math.sqrt(shape), widest, tallest / shape)
        return width, width * shape

    def figure(self, count: int) -> tuple[Size, int, int]:
        """The size, rows and columns for so many panels. Wide ones stack, and tall ones line up."""
        width, height = (side * (1 if count <= 4 else 0.65) for side in self.panel)
        width, height = max(width + _MARGINS[0], 3.2), height + _MARGINS[1]
        rows = math.ceil(count / max(_FIGURE_WIDTH // width, 1))
        columns = math.ceil(count / rows)
        return (columns * width, rows * height), rows, columns


def _length_of_y(y: Floats, crs: CRS | None) -> float:
    """That of a unit of y on the ground, over that of a unit of x."""
    turn = full_turn(crs)
    latitude = 0 if turn is None else (np.min(y) + np.max(y)) / 2 * math.tau / turn
    return 1 / max(math.cos(latitude), 0.2)


def frame_map(ax: Any, crs: CRS | None) -> Proportions:
    """Name the axes. A distance is as long in every direction, unless an axis says otherwise."""
    unit, turn, (x, y) = coordinate_unit(crs), full_turn(crs), ax.viewLim.get_points().T
    shape = Proportions.of_map(x, y, crs)
    names = ("x", "y") if turn is None else ("longitude", "latitude")
    across, up = (with_unit(name, "°" if unit == "degree" else unit) for name in names)
    ax.set_xlabel(across + f"\nstretched {1 / shape.stretch:g}×" * (shape.stretch < 1))
    ax.set_ylabel(up + f"\nstretched {shape.stretch:g}×" * (shape.stretch > 1))
    ax.set_aspect(shape.stretch * _length_of_y(y, crs))
    space_ticks(ax, shape)
    return shape


def space_ticks(ax: Any, shape: Proportions) -> None:
    width, height = shape.panel
    digits = len(f"{np.abs(ax.get_xlim()).max():.0f}") + 5
    ax.ticklabel_format(style="plain", useOffset=False)
    ax.locator_params(axis="x", nbins=max(min(round(width * 8 / digits), 8), 1))
    ax.locator_params(axis="y", nbins=max(min(round(height * 1.6), 6), 3))
    ax.tick_params(labelsize="small")


def _inches_from(ax: Any, corner: tuple[float, float]) -> Any:
    shift = matplotlib_module("transforms").ScaledTranslation(*corner, ax.transAxes)
    return ax.figure.dpi_scale_trans + shift


def add_colorbar(ax: Any, colours: Any, label: str, **options: Any) -> Any:
    """A bar as tall as the map and always as thick, whatever the map's shape."""
    blend = matplotlib_module("transforms").blended_transform_factory
    place = ax.inset_axes(
        (0.12, 0, 0.16, 1), transform=blend(_inches_from(ax, (1, 0)), ax.transAxes)
    )
    bar = ax.figure.colorbar(colours, cax=place, label=label, **options)
    place.tick_params(labelsize="small")
    return bar


def add_scale_bar(ax: Any, crs: CRS | None) -> None:
    """A round distance of about a quarter of the map's width, below the map.

    In degrees it holds at the middle latitude, so a map of too many latitudes gets none.
    """
    (west, east), (south, north) = sorted(ax.get_xlim()), sorted(ax.get_ylim())
    unit, per_coordinate = coordinate_unit(crs), 1.0
    if crs is not None and crs.ellipsoid is not None and (turn := full_turn(crs)) is not None:
        if north - south > turn / 12:
            return
        radius = crs.ellipsoid.semi_major_metre * math.cos((north + south) / 2 * math.tau / turn)
        unit, per_coordinate = "m", radius * math.tau / turn
    if not 0 < (most := (east - west) * per_coordinate / 3.5) < math.inf:
        return
    length = round_below(most)
    text = number(length / 1000, "km") if unit == "m" and length >= 1000 else number(length, unit)
    blend = matplotlib_module("transforms").blended_transform_factory
    bar = importlib.import_module("mpl_toolkits.axes_grid1.anchored_artists").AnchoredSizeBar(
        blend(ax.transData, ax.figure.dpi_scale_trans),
        length / per_coordinate,
        literal(text),
        "upper left",
        pad=0,
        borderpad=0,
        sep=3,
        frameon=False,
        size_vertical=0.035,
        fontproperties={"size": "small"},
        bbox_to_anchor=(0, -0.5 - 0.17 * ax.get_xlabel().count("\n")),
        bbox_transform=_inches_from(ax, (0, 0)),
    )
    bar.set_clip_on(False)
    ax.add_artist(bar)
