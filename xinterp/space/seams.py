"""Moving shapes to another CRS, whose map of the Earth may be cut open where theirs is whole."""

import math
from typing import Any

import numpy as np
import shapely
from pyproj import CRS

from xinterp.space.areas import one_area, simple_parts
from xinterp.space.crs import full_turn, transform, unrotated
from xinterp.space.shapes import Geometries
from xinterp.space.space import wrap_longitude

PIECES = 200  # an edge as long as its shape is cut in so many, since it bends in another CRS
_HAIR = 1e-12  # of a turn, or 0.04 mm: keeps a point on its own side of a seam despite rounding
_CENTRAL_MERIDIANS = {"8802", "8812", "8822", "8833"}  # EPSG's codes for such parameters


def moved(shapes: Geometries, own: CRS, crs: CRS) -> Geometries:
    """Valid shapes in `crs`, cut in two at its seam. None for one that `crs` cannot hold."""
    dense = _densified(shapes)
    result = _pointwise(dense, own, crs)
    if turn := full_turn(crs):
        west, _, east, _ = shapely.bounds(result).T
        for index in np.flatnonzero(east - west > turn / 2):
            result[index] = _rejoined(result[index], turn)
    elif (seam := _seam(crs)) is not None:
        globe = unrotated(crs)
        turn = full_turn(globe) or 360
        for index in _crossing(dense, own, globe, seam):
            whole = shapes[index] if own == globe else moved(shapes[[index]], own, globe)[0]
            if whole is not None:
                # Part by part, since together they are as wide as the world.
                parts = _densified(shapely.get_parts(wrapped(whole, seam, turn, _HAIR * turn)))
                joined = shapely.segmentize([shapely.union_all(parts)], turn / 3600)
                result[index] = _pointwise(joined, globe, crs)[0]
    for index in np.flatnonzero(shapely.get_dimensions(result) == 2):
        result[index] = one_area(result[index])
    return result


def wrapped(shape: Any, west: float, turn: float, gap: float = 0) -> Any:
    """The same places, with longitudes from `west` on, and none within `gap` of either end."""
    if shape.is_empty:
        return shape
    window = shapely.box(west + gap, -turn, west + turn - gap, turn)
    first, last = (math.floor((shape.bounds[side] - west) / turn) for side in (0, 2))
    copies = [shapely.affinity.translate(shape, -lap * turn) for lap in range(first, last + 1)]
    if len(copies) == 1 and not gap:
        return copies[0]
    parts = simple_parts(shapely.intersection(copies, window))[0]
    parts = parts[shapely.get_dimensions(parts) == shapely.get_dimensions(shape)]
    parts = parts[~shapely.is_empty(parts)]
    if shapely.get_dimensions(shape) == 1:
        return shapely.multilinestrings(parts)
    return shapely.union_all(parts) if len(parts) else shapely.Polygon()


def _densified(shapes: Geometries) -> Geometries:
    west, south, east, north = np.nan_to_num(shapely.bounds(shapes)).T
    longest = np.hypot(east - west, north - south) / PIECES + 1e-300
    return np.asarray(shapely.segmentize(shapes, longest))


def _pointwise(shapes: Geometries, own: CRS, crs: CRS) -> Geometries:
    corners, owners = shapely.get_coordinates(shapes, return_index=True)
    corners = np.column_stack(transform(corners[:, 0], corners[:, 1], own, crs))
    result = shapely.set_coordinates(shapely.force_2d(shapes), np.nan_to_num(corners))
    result[owners[np.isnan(corners[:, 0])]] = None
    return np.asarray(result)


def _seam(crs: CRS) -> float | None:
    """The longitude at which a projection cuts the globe open. Azimuthal ones have none."""
    operation = (crs.source_crs or crs if crs.is_bound else crs).coordinate_operation
    globe = unrotated(crs)
    if operation is None or not (turn := full_turn(globe)):
        return None
    radians = sum(
        float(each.value) * each.unit_conversion_factor
        for each in operation.params
        if each.code in _CENTRAL_MERIDIANS or each.name == "lon_0"
    )
    seam = radians / math.tau * turn - turn / 2
    # Three places in a row, of which the seam lies between the first two.
    x, y = transform(seam + turn * np.array([-1e-6, 1e-6, 3e-6]), np.full(3, turn / 9), globe, crs)
    across, beside = np.hypot(np.diff(x), np.diff(y))
    return float(seam) if across > 10 * beside else None


def _crossing(shapes: Geometries, own: CRS, globe: CRS, seam: float) -> Any:
    """The positions of the shapes that have an edge across the seam, or an end on it."""
    corners, owners = shapely.get_coordinates(shapes, return_index=True)
    turn = full_turn(globe) or 360
    x = wrap_longitude(transform(corners[:, 0], corners[:, 1], own, globe)[0], turn, seam)
    leaps = (np.abs(np.diff(x)) > turn / 2) & (np.diff(owners) == 0)
    is_on_seam = np.minimum(x - seam, seam + turn - x) < _HAIR * turn
    return np.union1d(owners[1:][leaps], owners[is_on_seam])


def _rejoined(shape: Any, turn: float) -> Any:
    """For a shape whose edges leap from one end of the longitudes to the other."""

    def unwound(line: Any) -> Any:
        x, y = shapely.get_coordinates(line).T
        return np.column_stack([np.unwrap(x, period=turn), y])

    def inside(ring: Any) -> Any:
        corners = unwound(ring)
        (start, _), (end, _) = corners[[0, -1]]
        if abs(end - start) > turn / 2:  # it circles a pole
            pole = np.copysign(turn / 4, corners[:, 1].mean())
            corners = np.vstack([corners, [end, pole], [start, pole]])
        return wrapped(one_area(shapely.Polygon(corners)), -turn / 2, turn)

    parts = simple_parts([shape])[0]
    if shapely.get_dimensions(shape) == 0:
        return shape
    if shapely.get_dimensions(shape) == 1:
        return wrapped(shapely.MultiLineString(list(map(unwound, parts))), -turn / 2, turn)
    areas = []
    for part in parts[shapely.get_dimensions(parts) == 2]:
        holes = shapely.union_all([shapely.Polygon(), *map(inside, part.interiors)])
        areas.append(inside(part.exterior).difference(holes))
    return shapely.union_all(areas)
