"""The text on plots, and the frame of a map."""

import importlib
import math
import re
from typing import Any

from pyproj import CRS

from xinterp.display import number
from xinterp.space.crs import coordinate_unit, full_turn


def literal(text: object, most: int = 80) -> str:
    """Users' text, shortened, and safe from being read as matplotlib's mathtext."""
    text = " ".join(str(text).split())
    return (text if len(text) <= most else text[: most - 1] + "…").replace("$", r"\$")


def with_unit(name: object, unit: object) -> str:
    """An axis label such as `zinc (ppm)`."""
    if unit in (None, "", "1"):
        return literal(name, 50)
    unit = re.sub(r"^\((\w+)\)\^2$", r"\1²", str(unit)).replace(")^2", ")²")
    return f"{literal(name, 50)} ({literal(unit, 30)})"


def frame_map(ax: Any, crs: CRS | None) -> None:
    """Name the axes, and give a distance the same length in every direction."""
    unit, turn = coordinate_unit(crs), full_turn(crs)
    names = ("x", "y") if turn is None else ("longitude", "latitude")
    ax.set_xlabel(with_unit(names[0], "°" if unit == "degree" else unit))
    ax.set_ylabel(with_unit(names[1], "°" if unit == "degree" else unit))
    latitude = 0 if turn is None else sum(ax.get_ylim()) / 2 * math.tau / turn
    ax.set_aspect(1 / max(math.cos(latitude), 0.2))
    ax.ticklabel_format(style="plain", useOffset=False)
    ax.locator_params(axis="x", nbins=3 if turn is None else 5)
    ax.locator_params(axis="y", nbins=5)
    ax.tick_params(labelsize="small")


def add_colorbar(ax: Any, colours: Any, label: str, **options: Any) -> Any:
    """A bar as tall as the map, whatever the map's shape."""
    place = ax.inset_axes((1.03, 0, 0.045, 1))
    return ax.figure.colorbar(colours, cax=place, label=label, **options)


def add_scale_bar(ax: Any, crs: CRS | None, corner: str = "lower left") -> None:
    """A round distance of about a quarter of the map's width.

    In degrees it holds at the middle latitude, so a map of too many latitudes gets none.
    """
    (west, east), (south, north) = sorted(ax.get_xlim()), sorted(ax.get_ylim())
    unit, per_coordinate = coordinate_unit(crs), 1.0
    if crs is not None and crs.ellipsoid is not None and (turn := full_turn(crs)) is not None:
        if north - south > turn / 12:
            return
        radius = crs.ellipsoid.semi_major_metre * math.cos((north + south) / 2 * math.tau / turn)
        unit, per_coordinate = "m", radius * math.tau / turn
    most = (east - west) * per_coordinate / 3.5
    if not 0 < most < math.inf:
        return
    power = 10.0 ** math.floor(math.log10(most))
    length = max(step for step in (1, 2, 5) if step * power <= most * (1 + 1e-9)) * power
    text = number(length / 1000, "km") if unit == "m" and length >= 1000 else number(length, unit)
    bar = importlib.import_module("mpl_toolkits.axes_grid1.anchored_artists").AnchoredSizeBar(
        ax.transData,
        length / per_coordinate,
        literal(text),
        corner,
        pad=0.3,
        borderpad=0.5,
        sep=3,
        size_vertical=(north - south) / 150,
        fontproperties={"size": "small"},
    )
    bar.patch.set(alpha=0.75, linewidth=0)
    ax.add_artist(bar)
