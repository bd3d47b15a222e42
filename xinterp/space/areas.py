"""The areas that shapes enclose. A closed line, as a surveyor draws a boundary, is a polygon."""

import functools
from dataclasses import replace
from typing import Any

import numpy as np
import shapely

from xinterp.errors import XinterpError, counted
from xinterp.notices import warn
from xinterp.space.shapes import Geometries, Shapes

# Of a line's length: the usual limit for a traverse, 1 cm in 100 m. A wider gap is meant.
_MISCLOSURE = 1e-4


def enclosed(shapes: Shapes, refusal: str) -> Shapes:
    """The same features, with closed lines as polygons. `refusal` begins any error.

    If no feature encloses anything by itself, the areas that the lines enclose together take the
    features' place: a drawing often has each side of a boundary as a line of its own.
    """
    geometries = shapes.geometries.copy()
    parts, owners = simple_parts(geometries)
    is_line = (shapely.get_dimensions(parts) == 1) & (shapely.length(parts) > 0)
    loose, has_closed = [], False
    rows, starts = np.unique(owners[is_line], return_index=True)
    for row, lines in zip(rows, np.split(parts[is_line], starts[1:]), strict=False):
        rings, still_open = _rings(lines)
        loose += still_open
        if rings:
            # Within one feature, a ring inside another is a hole.
            area = functools.reduce(shapely.symmetric_difference, rings)
            own = polygons_in(geometries[[row]])
            geometries[row], has_closed = shapely.union_all([area, *own]), True
    if has_closed or _has_area(parts):
        if has_closed and loose:
            warn(
                "open_lines",
                f"Closed lines serve as polygons, but {counted(len(loose), 'open line')} cannot: "
                f"{_longest(loose)}. If it is a boundary, close it.",
            )
        return replace(shapes, geometries=geometries)
    faces = shapely.get_parts(shapely.polygonize(shapely.get_parts(shapely.union_all(loose))))
    if not len(faces):
        found = f" No line is closed: {_longest(loose)}." if loose else ""
        raise XinterpError(f"{refusal}{found} Give polygons or closed lines.")
    return Shapes.of(faces, shapes.crs)


def simple_parts(geometries: Any) -> tuple[Geometries, Any]:
    """Single points, lines and polygons, and the position of the geometry that each is from."""
    parts, owners = shapely.get_parts(geometries, return_index=True)
    while (shapely.get_type_id(parts) >= shapely.GeometryType.MULTIPOINT).any():
        parts, within = shapely.get_parts(parts, return_index=True)
        owners = owners[within]
    return parts, owners


def polygons_in(geometries: Any) -> Geometries:
    """Single flat polygons, which may overlap. Rings that cross are mended."""
    parts = simple_parts(shapely.make_valid(simple_parts(geometries)[0]))[0]
    return np.asarray(shapely.force_2d(parts[shapely.area(parts) > 0]))


def _has_area(parts: Geometries) -> bool:
    """The halves of a bow tie cancel, so it has an area only once it is mended."""
    return bool(shapely.area(parts).any() or len(polygons_in(parts)))


def one_area(geometry: Any) -> Any:
    """A valid flat polygon or multipolygon, with overlapping parts joined. It may be empty."""
    if isinstance(geometry, shapely.Polygon | shapely.MultiPolygon) and geometry.is_valid:
        return shapely.force_2d(geometry)
    parts = polygons_in([geometry])
    return shapely.union_all(parts) if len(parts) else shapely.Polygon()


def _rings(lines: Geometries) -> tuple[list[Any], list[Any]]:
    """What one feature's closed lines enclose, and its open lines."""
    lines = shapely.force_2d(lines)
    pieces = shapely.multilinestrings(lines[~shapely.is_closed(lines)])
    rings, loose = [], []
    for line in *lines[shapely.is_closed(lines)], *shapely.get_parts(shapely.line_merge(pieces)):
        corners = shapely.get_coordinates(line)
        if _gap(line) > _MISCLOSURE * line.length:
            loose.append(line)
        elif len(corners) > 3 and (area := one_area(shapely.Polygon(corners))).area:
            rings.append(area)
    return rings, loose


def _gap(line: Any) -> float:
    first, last = shapely.get_coordinates(line)[[0, -1]]
    return float(np.hypot(*(last - first)))


def _longest(lines: list[Any]) -> str:
    line = max(lines, key=shapely.length)
    x, y = line.coords[0]
    return f"the longest starts at ({x:.10g}, {y:.10g}), and ends {_gap(line):.3g} from there"
