"""What may be drawn over a map's colours: relief, contours and an outline."""

from typing import Any

import numpy as np
import shapely
from pyproj import CRS

from xinterp.errors import XinterpError, check_number
from xinterp.kernels.arrays import Floats
from xinterp.notices import warn
from xinterp.report.colours import drawable, is_log
from xinterp.report.figures import matplotlib_module
from xinterp.space.areas import simple_parts
from xinterp.space.crs import full_turn, transform
from xinterp.space.shapes import Shapes, as_shapes
from xinterp.space.space import wrap_longitude

MOST_LEVELS = 100
_STEEP = 0.8  # the slope at which the steepest tenth of the map is lit, whatever its units
_DARKEST, _LIGHTEST = 0.6, 0.45  # the opacities of shadow and of light


def checked_contours(contours: Any) -> Floats | bool:
    """The levels, or whether to choose some."""
    if contours is None or isinstance(contours, bool | np.bool_):
        return bool(contours)
    levels = [check_number("Each of contours", at) for at in np.ravel(np.asarray(contours, object))]
    if not 0 < len(levels) <= MOST_LEVELS:
        raise XinterpError(f"`contours` takes True, or from 1 to {MOST_LEVELS} levels.")
    return np.unique(levels)


def checked_outline(outline: Any) -> Shapes | None:
    shapes = None if outline is None else as_shapes(outline, "The outline")
    if outline is not None and shapes is None:
        raise XinterpError(
            "An outline is a file of lines or polygons, or a shapely or GeoPandas geometry, not "
            f"{type(outline).__name__}."
        )
    return shapes


def add_contours(
    ax: Any, x: Floats, y: Floats, values: Floats, levels: Floats | bool, colours: Any
) -> None:
    if min(values.shape) < 2 or not np.isfinite(values).any():
        return
    low, high = np.nanmin(values), np.nanmax(values)
    if isinstance(levels, bool):
        ticker, (least, most) = matplotlib_module("ticker"), colours.get_clim()
        steps = (1,) if most > 300 * least else (1, 2, 5)
        locator = ticker.LogLocator(subs=steps) if is_log(colours) else ticker.MaxNLocator(7)
        levels = np.asarray(locator.tick_values(least, most))
    elif not ((low < levels) & (levels < high)).any():
        warn(
            "no_contours",
            f"No level of `contours` lies within the map's values, {low:.4g} to {high:.4g}.",
        )
    if len(levels := levels[(low < levels) & (levels < high)]):
        # White on a dark edge shows on every colour.
        edge = [matplotlib_module("patheffects").withStroke(linewidth=1.7, foreground="0.15")]
        lines = ax.contour(x, y, values, levels, colors="white", linewidths=0.7, linestyles="-")
        lines.set_path_effects(edge)
        halo = [matplotlib_module("patheffects").withStroke(linewidth=2.2, foreground="white")]
        for text in ax.clabel(lines, fmt="%g", fontsize="x-small", colors="black"):
            text.set_path_effects(halo)


def add_relief(ax: Any, edges: tuple[Floats, Floats], values: Floats, colours: Any) -> None:
    """Light and shadow, from the north-west, on the surface that the colours show."""
    if min(values.shape) < 2:
        return
    heights = np.log(drawable(values, colours.norm)) if is_log(colours) else values
    x, y = ((along[1:] + along[:-1]) / 2 for along in edges)
    north, east = np.gradient(heights, y * ax.get_aspect(), x)
    steepness = np.hypot(east, north)
    if not (steepness > 0).any():
        return
    gain = _STEEP / np.quantile(steepness[steepness > 0], 0.9)
    lit = (gain * (east - north) / 2 + np.sqrt(0.5)) / np.sqrt(1 + (gain * steepness) ** 2)
    lit = np.nan_to_num(lit - np.sqrt(0.5))  # 0 on level ground
    opacity = np.where(lit > 0, _LIGHTEST * lit / 0.3, _DARKEST * -lit / 0.7).clip(0, _DARKEST)
    shade = np.dstack([*[lit > 0] * 3, opacity])
    ax.pcolormesh(*edges, shade, rasterized=True)


def add_outline(ax: Any, outline: Shapes, crs: CRS | None) -> None:
    """The map keeps its extent."""
    parts = simple_parts(outline.geometries)[0]
    is_area = shapely.get_dimensions(parts) == 2
    lines = np.append(shapely.get_rings(parts[is_area]), parts[~is_area])
    if len(lines):  # a straight edge bends in another CRS
        lines = shapely.segmentize(lines, max(shapely.length(lines).max() / 200, 1e-12))
    vertices, line_of = shapely.get_coordinates(lines, return_index=True)
    x, y = transform(vertices[:, 0], vertices[:, 1], outline.crs, crs)
    (west, east), (south, north) = sorted(ax.get_xlim()), sorted(ax.get_ylim())
    is_break = np.diff(line_of) > 0
    if (turn := full_turn(crs)) is not None:
        x = wrap_longitude(x, turn, (west + east - turn) / 2)
        is_break |= np.abs(np.diff(x)) > turn / 2
    is_near = (np.abs(x - (west + east) / 2) < 5 * (east - west)) & (
        np.abs(y - (south + north) / 2) < 5 * (north - south)
    )
    if not is_near.any():
        warn(
            "far_outline", "The outline has no line near the map, so none is drawn. Check its CRS."
        )
    ax.set_autoscale_on(False)
    x, y = (np.insert(along, np.flatnonzero(is_break) + 1, np.nan) for along in (x, y))
    halo = [matplotlib_module("patheffects").withStroke(linewidth=2.2, foreground="white")]
    ax.plot(x, y, color="black", linewidth=1, path_effects=halo)
