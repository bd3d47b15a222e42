"""The text on plots, and the frame of a map."""

import math
import re
from typing import Any

from pyproj import CRS

from xinterp.geometry.crs import coordinate_unit, full_turn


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


def add_colorbar(ax: Any, colours: Any, label: str, **options: Any) -> None:
    """A bar as tall as the map, whatever the map's shape."""
    ax.figure.colorbar(colours, cax=ax.inset_axes((1.03, 0, 0.045, 1)), label=label, **options)
