"""`Section`: places along a line."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from pyproj import CRS

from xinterp.errors import XinterpError, check_number
from xinterp.kernels.arrays import Floats
from xinterp.space.crs import check_coordinates, crs_label, full_turn, parse_crs, same_crs
from xinterp.space.shapes import as_shapes

MAX_PLACES = 10_000_000


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Section:
    """A target of places along a line, over the dimension `distance`.

    With `levels`, the result is a vertical section. Without, it is a profile.

    Parameters
    ----------
    line
        Its vertices as `(x, y)` pairs, a shapely or GeoPandas line, or a file that holds one line.
    resolution
        The distance between places, the first of which is the line's start. It is in the unit of
        the CRS, or in metres for longitude and latitude.
    crs
        The line's CRS. By default it is that of the file, or else that of the samples.

    Examples
    --------
    >>> import xinterp as xi
    >>> rain = xi.as_points({"x": [0, 30], "y": [5, 5], "rain": [0, 6]})["rain"]
    >>> profile = xi.interpolate(rain, xi.Section([(0, 5), (30, 5)], 10), xi.IDW(power=1))
    >>> profile["distance"].values, profile.values.round(6)
    (array([ 0., 10., 20., 30.]), array([0., 2., 4., 6.]))
    """

    line: shapely.LineString
    resolution: float
    crs: CRS | None

    def __init__(self, line: Any, resolution: float, crs: Any = None) -> None:
        vertices, own = _vertices(line)
        given = parse_crs(crs)
        if own is not None and given is not None and not same_crs(own, given):
            raise XinterpError(
                f"The line is in {crs_label(own)}, but `crs` says {crs_label(given)}. Leave `crs` "
                "out, or move the line to that CRS first."
            )
        object.__setattr__(self, "line", shapely.LineString(vertices))
        object.__setattr__(self, "resolution", check_number("resolution", resolution, above=0))
        object.__setattr__(self, "crs", given or own)

    def __repr__(self) -> str:
        count = len(self.line.coords)
        return f"<Section of {count} vertices, every {self.resolution:g}, {crs_label(self.crs)}>"


def _vertices(line: Any) -> tuple[Floats, CRS | None]:
    crs = None
    if (shapes := as_shapes(line, "The section")) is not None:
        parts = shapely.get_parts(shapes.geometries)
        lines = parts[np.isin(shapely.get_type_id(parts), (1, 2))]
        if len(lines) > 1:  # a line that was drawn in pieces
            lines = shapely.get_parts(shapely.line_merge(shapely.multilinestrings(lines)))
        if len(lines) != 1:
            raise XinterpError(
                f"A section follows one line, and there are {len(lines)} separate ones. Give one."
            )
        line, crs = shapely.get_coordinates(lines[0]), shapes.crs
    try:
        vertices = np.asarray(line, np.float64)[:, :2]
        is_sound = vertices.shape[1] == 2 and np.isfinite(vertices).all()
    except (TypeError, ValueError, IndexError):
        is_sound = False
    if not is_sound or not len(vertices) or not np.ptp(vertices, axis=0).any():
        raise XinterpError(
            "A section's line needs two different vertices or more. Give (x, y) pairs, a shapely "
            "or GeoPandas line, or a file."
        )
    return vertices, crs


def places_along(section: Section, crs: CRS | None) -> tuple[Floats, Floats, Floats]:
    """Their distances from the start, and their x and y. On the globe, legs are geodesics."""
    x, y = shapely.get_coordinates(section.line).T
    check_coordinates(x, y, crs, "section's vertices")
    turn, globe = full_turn(crs), crs.get_geod() if crs and crs.is_geographic else None
    if turn and globe:
        x, y = x * (360 / turn), y * (360 / turn)
        azimuths, _, lengths = globe.inv(x[:-1], y[:-1], x[1:], y[1:])
    else:
        lengths = np.hypot(np.diff(x), np.diff(y))
    starts = np.append(0, np.cumsum(lengths))
    if (count := starts[-1] / section.resolution * (1 + 1e-12)) > MAX_PLACES:
        raise XinterpError(
            f"The section would have {count:,.0f} places, past the limit of {MAX_PLACES:,}. Raise "
            "`resolution`, which is in metres for longitude and latitude."
        )
    distances = section.resolution * np.arange(math.floor(count) + 1)
    if not (turn and globe):
        return distances, np.interp(distances, starts, x), np.interp(distances, starts, y)
    legs = np.searchsorted(starts[1:-1], distances, side="right")
    east, north, _ = globe.fwd(x[legs], y[legs], azimuths[legs], distances - starts[legs])
    east = np.unwrap(east, period=360)
    east += 360 * round((x[0] - east[0]) / 360)  # in the line's own range of longitudes
    return distances, east * (turn / 360), north * (turn / 360)
