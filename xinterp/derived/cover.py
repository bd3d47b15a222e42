"""The exact area of a polygon within each cell of a grid."""

import math
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray
from pyproj import CRS

from xinterp.kernels.arrays import Floats
from xinterp.space.crs import full_turn

_ROUNDING = 1e-10  # of the largest area in a cell
_PIECES_A_TURN = 36_000  # an edge of 0.01 degrees stays straight on the equal-area map


def to_equal_area(x: Floats, y: Floats, crs: CRS | None) -> tuple[Floats, Floats]:
    """Longitudes and latitudes go to metres on a cylindrical equal-area map. Others stay."""
    if (turn := full_turn(crs)) is None:
        return x, y
    assert crs is not None and crs.ellipsoid is not None
    major, radians = crs.ellipsoid.semi_major_metre, math.tau / turn
    squared = 1 - (crs.ellipsoid.semi_minor_metre / major) ** 2
    height = sine = np.sin(np.clip(y, -turn / 4, turn / 4) * radians)
    if squared:
        along = np.arctanh(math.sqrt(squared) * sine) / math.sqrt(squared)
        height = (1 - squared) / 2 * (sine / (1 - squared * sine**2) + along)
    return major * radians * x, major * height


def shapes_to_equal_area(shapes: NDArray[np.object_], crs: CRS | None) -> NDArray[np.object_]:
    if (turn := full_turn(crs)) is None:
        return shapes
    dense = shapely.segmentize(shapes, turn / _PIECES_A_TURN)
    moved = shapely.transform(dense, lambda xy: np.column_stack(to_equal_area(*xy.T, crs)))  # type: ignore[call-arg]
    return np.asarray(moved)


def segments_of(shape: Any) -> Floats:
    """An array (start or end, axis, segment), with the inside to the left of each."""
    rings, part = shapely.get_rings(shapely.get_parts(shape), return_index=True)
    is_shell = np.diff(part, prepend=-1) > 0
    rings = np.where(shapely.is_ccw(rings) == is_shell, rings, shapely.reverse(rings))
    points, ring = shapely.get_coordinates(rings, return_index=True)
    starts = np.flatnonzero(ring[1:] == ring[:-1])
    return np.stack([points[starts].T, points[starts + 1].T])


def areas_in_cells(segments: Floats, x: Floats, y: Floats) -> Floats:
    """An array (row, column), for cells with the rising edges `x` and `y`.

    Cut at every edge, a piece of the outline lies in one cell. Going south, it adds the strip
    between itself and the grid's east side, and going north it takes that strip away.
    """
    heights = segments[:, 1]
    is_near = (heights.max(axis=0) > y[0]) & (heights.min(axis=0) < y[-1])
    pieces = _cut(_cut(segments[..., is_near & (heights[0] != heights[1])], 1, y), 0, x)
    across, up = pieces.mean(axis=0)
    kept = (y[0] < up) & (up < y[-1]) & (across < x[-1])
    across, drop = np.maximum(across[kept], x[0]), (pieces[0, 1] - pieces[1, 1])[kept]
    rows, columns = y.searchsorted(up[kept], "right") - 1, x.searchsorted(across, "right") - 1
    cells, shape = rows * (len(x) - 1) + columns, (len(y) - 1, len(x) - 1)
    drops, west_of_them = (
        np.bincount(cells, weights, math.prod(shape)).reshape(shape)
        for weights in (drop, drop * (across - x[columns]))
    )
    areas = np.cumsum(drops, axis=1) * np.diff(x) - west_of_them
    largest = max(np.abs(drop).max(initial=0) * np.diff(x).max(), areas.max())
    return np.where(areas > _ROUNDING * min(largest, _size(segments)), areas, 0.0)


def _size(segments: Floats) -> float:
    return float(np.ptp(segments[0], axis=1).prod())


def _cut(segments: Floats, axis: int, edges: Floats) -> Floats:
    """The pieces of the segments between the edges that they cross along one axis."""
    start, end = segments[:, axis]
    first = edges.searchsorted(np.minimum(start, end), "right")
    crossings = np.maximum(edges.searchsorted(np.maximum(start, end), "left") - first, 0)
    owner = np.repeat(np.arange(len(start)), crossings + 1)
    rank = np.arange(len(owner)) - (np.cumsum(crossings + 1) - crossings - 1)[owner]
    pieces, later = segments[..., owner], np.flatnonzero(rank)
    owner, rank = owner[later], rank[later]
    edge = edges[first[owner] + np.where((start < end)[owner], rank - 1, crossings[owner] - rank)]
    share = (edge - start[owner]) / (end - start)[owner]
    points = segments[0][:, owner] + share * (segments[1] - segments[0])[:, owner]
    points[axis] = edge
    pieces[0][:, later] = pieces[1][:, later - 1] = points
    return pieces
