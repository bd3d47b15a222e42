"""Barriers: lines and polygons that no influence crosses, and polygons that it never leaves."""

import functools
import math
import threading
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import shapely
from pyproj import CRS

from xinterp.errors import XinterpError, option
from xinterp.kernels.arrays import Booleans, Floats
from xinterp.kernels.crossing import SegmentTree, crossing, segment_tree
from xinterp.kernels.nearest_segment import nearest_segments
from xinterp.space.areas import enclosed, polygons_in, simple_parts
from xinterp.space.crs import check_coordinates, crs_label, full_turn, same_crs
from xinterp.space.distortion import warn_of_ballpark
from xinterp.space.mask import is_raster_mask, raster_areas
from xinterp.space.seams import moved, wrapped
from xinterp.space.segments import check_vertices, digest_of, segments_of
from xinterp.space.shapes import Geometries, Shapes, as_shapes
from xinterp.space.space import wrap_longitude

_NOTHING: Geometries = np.zeros(0, object)
_BEYOND_AREA_OF_USE = 25.0  # degrees. Farther out, a projection may fold the Earth over itself
_FIRST_ANGLE = 0.001  # radians north of east, along which hardly any line runs
_lock = threading.Lock()  # GEOS builds a prepared geometry's index on first use


@dataclass(frozen=True, eq=False)
class Barriers:
    """In the samples' CRS. Longitudes run from -180 to 180, and any may be asked about."""

    lines: Geometries
    solids: Geometries  # valid polygons that neither overlap nor share an edge
    within: Geometries | None  # the same
    crs: CRS | None
    digest: str

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __dask_tokenize__(self) -> tuple[str, str]:
        return self.digest, crs_label(self.crs)

    @functools.cached_property
    def segments(self) -> Floats:
        """All lines and outlines, as an array (segment, end, axis)."""
        segments = segments_of(np.concatenate([self.lines, self._polygons]))[0]
        if turn := full_turn(self.crs):
            segments = _without_seam(segments, turn)
        return segments

    @functools.cached_property
    def tree(self) -> SegmentTree:
        """For kernels. Copies to the east and west let a path run past the ends of the world."""
        segments = self.segments.reshape(-1, 4)
        if turn := full_turn(self.crs):
            west, east = segments[:, ::2].min(axis=1) <= 0, segments[:, ::2].max(axis=1) >= 0
            lap = np.array([turn, 0, turn, 0])
            segments = np.vstack([segments, segments[west] + lap, segments[east] - lap])
        return segment_tree(segments)

    @functools.cached_property
    def only_lines(self) -> "Barriers":
        return replace(self, solids=_NOTHING, within=None)

    @functools.cached_property
    def hair(self) -> float:
        """A distance that is nothing on any map, and far more than rounding."""
        return 1e-11 * float(np.abs(self.segments).max(initial=full_turn(self.crs) or 0))

    @property
    def nudge(self) -> tuple[float, float]:
        """The step east and north by which `freed` moves a place off a line, if that is open."""
        return 8 * self.hair * math.cos(_FIRST_ANGLE), 8 * self.hair * math.sin(_FIRST_ANGLE)

    def blocks(self, x: Floats, y: Floats) -> Booleans:
        """Whether each place is inside a barrier, or outside `within`. An outline is open."""
        closed = self._closed(x, y)
        at = np.flatnonzero(closed)
        at = at[self._on_edge(x[at], y[at])]
        closed[at] = np.isnan(self.freed(x[at], y[at])[0])
        return closed

    def freed(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """The places, with those on a line or outline moved a hair aside, and NaN if blocked."""
        x, y = np.array(x, float), np.array(y, float)
        on_edge = np.flatnonzero(self._on_edge(x, y))
        edge_x, edge_y = x[on_edge], y[on_edge]
        is_closed = self._closed(x, y)
        is_closed[on_edge] = True
        for angle in _FIRST_ANGLE + np.arange(32) * (math.tau * 13 / 32):
            if not len(left := np.flatnonzero(is_closed[on_edge])):
                break
            at = on_edge[left]
            x[at] = edge_x[left] + 8 * self.hair * math.cos(angle)
            y[at] = edge_y[left] + 8 * self.hair * math.sin(angle)
            is_closed[at] = self._closed(x[at], y[at])
        x[is_closed] = y[is_closed] = np.nan
        return x, y

    def crosses(self, x0: Floats, y0: Floats, x1: Floats, y1: Floats) -> Booleans:
        """Whether each straight path crosses a line or an outline.

        A place on a line belongs to its east side, or else its north. One on an outline should be
        `freed` first. Between longitudes a path goes the short way.
        """
        if turn := full_turn(self.crs):
            x0 = wrap_longitude(x0, turn, -turn / 2)
            x1 = x1 - turn * np.rint((x1 - x0) / turn)
        return crossing(self.tree, x0, y0, x1, y1)

    @property
    def _polygons(self) -> Geometries:
        return self.solids if self.within is None else np.concatenate([self.solids, self.within])

    @functools.cached_property
    def _areas(self) -> tuple[Any, Any]:
        """Each kind as one geometry, since GEOS then searches all its edges through one index."""
        within = _NOTHING if self.within is None else self.within
        return shapely.MultiPolygon(list(self.solids)), shapely.MultiPolygon(list(within))

    def _on_edge(self, x: Floats, y: Floats) -> Booleans:
        if turn := full_turn(self.crs):
            x = wrap_longitude(x, turn, -turn / 2)
        return nearest_segments(self.tree, x, y, self.hair)[0] >= 0

    def _closed(self, x: Floats, y: Floats) -> Booleans:
        if turn := full_turn(self.crs):
            x = wrap_longitude(x, turn, -turn / 2)
        with _lock:
            solids, within = self._areas
            shapely.prepare([solids, within])
            closed = shapely.intersects_xy(solids, x, y)
            if self.within is not None:
                closed |= ~shapely.intersects_xy(within, x, y)
        return np.asarray(closed)


def as_barriers(barriers: Any, within: Any, crs: CRS | None) -> Barriers | None:
    """From the arguments of a fit, for samples in `crs`. Shapes without a CRS are in that one."""
    if isinstance(barriers, Barriers):
        return barriers
    if barriers is None and within is None:
        return None
    lines, solids, areas, note = _NOTHING, _NOTHING, None, ""
    given = [_NOTHING, _NOTHING, _NOTHING]  # before any move, whose rounding depends on PROJ
    if barriers is not None:
        shapes = _read(barriers, "barriers")
        parts = shapely.force_2d(simple_parts(shapes.geometries)[0])
        is_area = shapely.get_dimensions(parts) == 2
        # A polygon without an area is mended to a line, which still bars the way.
        parts = np.append(parts[~is_area], simple_parts(shapely.make_valid(parts[is_area]))[0])
        parts = parts[shapely.length(parts) > 0]
        if not len(parts):
            raise XinterpError(f"{option('barriers')} holds no line or polygon. Give some.")
        given[:2] = (parts[shapely.get_dimensions(parts) == kind] for kind in (1, 2))
        lines = _placed(given[0], shapes.crs, crs, "barriers")
        solids = _merged(_placed(given[1], shapes.crs, crs, "barriers"))
        note += _label(shapes.crs, crs)
    if within is not None:
        shapes = _read(within, "within")
        given[2] = polygons_in(enclosed(shapes, f"{option('within')} has no area.").geometries)
        areas = _merged(_placed(given[2], shapes.crs, crs, "within"))
        note += _label(shapes.crs, crs)
    digest = digest_of(*(segments_of(shapes)[0] for shapes in given), note=note)
    return Barriers(lines, solids, areas, crs, digest)


def _read(source: Any, name: str) -> Shapes:
    if isinstance(source, str) and source == "hull":
        raise XinterpError(f"{option(name)} takes shapes. For the hull, use {option('mask')}.")
    is_raster = is_raster_mask(source)
    shapes = raster_areas(source) if is_raster else as_shapes(source, f"The file of {option(name)}")
    if shapes is None:
        raise XinterpError(
            f"{option(name)} takes a vector file, shapely or GeoPandas geometries, or a boolean "
            f"raster with coordinates, not {type(source).__name__}."
        )
    check_vertices(shapes.geometries, option(name))
    return shapes


def _label(own: CRS | None, crs: CRS | None) -> str:
    return "" if own is None or crs is None or same_crs(own, crs) else crs_label(own)


def _placed(shapes: Geometries, own: CRS | None, crs: CRS | None, name: str) -> Geometries:
    """Single lines, or single polygons, in the samples' CRS."""
    if not len(shapes):
        return shapes
    kind = shapely.get_dimensions(shapes[0])
    x, y = shapely.get_coordinates(shapes).T
    check_coordinates(x, y, own or crs, f"shapes of {option(name)}")
    if own is not None and crs is not None and not same_crs(own, crs):
        warn_of_ballpark(x, y, own, crs)
        shapes = moved(_usable(shapes, own, crs), own, crs)
        if shapely.is_missing(shapes).any():
            raise XinterpError(
                f"Some shapes of {option(name)} lie where the samples' CRS ({crs_label(crs)}) "
                "cannot hold them. Check both CRSs, or clip the shapes to the area of the map."
            )
    if turn := full_turn(crs):
        shapes = _from_longitude(shapes, -turn / 2, turn)
    parts = simple_parts(shapes)[0]
    return np.asarray(parts[(shapely.get_dimensions(parts) == kind) & ~shapely.is_empty(parts)])


def _from_longitude(shapes: Geometries, west: float, turn: float) -> Geometries:
    shapes, bounds = shapes.copy(), shapely.bounds(shapes)
    for at in np.flatnonzero((bounds[:, 0] < west) | (bounds[:, 2] > west + turn)):
        shapes[at] = wrapped(shapes[at], west, turn)
    return shapes


def _usable(shapes: Geometries, own: CRS, crs: CRS) -> Geometries:
    """The part of the world's coasts that a local projection can draw."""
    if full_turn(own) != 360 or crs.is_geographic or crs.area_of_use is None:
        return shapes
    west, south, east, north = crs.area_of_use.bounds
    east += 360 * (east < west)
    pad = _BEYOND_AREA_OF_USE
    window = wrapped(shapely.box(west - pad, south - pad, east + pad, north + pad), -180, 360)
    kind, shapes = shapely.get_dimensions(shapes[0]), _from_longitude(shapes, -180, 360)
    shapely.prepare(window)
    shapes = shapes[shapely.intersects(window, shapes)]
    is_cut = ~shapely.covers(window, shapes)
    cut = simple_parts(shapely.intersection(shapes[is_cut], window))[0]
    return np.append(shapes[~is_cut], cut[shapely.get_dimensions(cut) == kind])


def _merged(polygons: Geometries) -> Geometries:
    """Only those that meet are joined, since a union of many islands takes minutes."""
    first, second = shapely.STRtree(polygons).query(polygons, predicate="intersects")
    meets = np.bincount(first[first != second], minlength=len(polygons)) > 0
    return np.append(polygons[~meets], polygons_in([shapely.union_all(polygons[meets])]))


def _without_seam(segments: Floats, turn: float) -> Floats:
    """An edge along a pole bars nothing. Nor does one on the seam, if the area goes on beyond."""
    x, y = segments[..., 0], segments[..., 1]
    at_pole = (np.abs(y) == turn / 4).all(axis=1) & (y[:, 0] == y[:, 1])
    sides = [(np.abs(x - end) < 1e-9 * turn).all(axis=1) for end in (-turn / 2, turn / 2)]
    if not (sides[0].any() and sides[1].any()):
        return np.asarray(segments[~at_pole])
    upright = (shapely.linestrings(segments[on] * [0, 1] + [turn / 2, 0]) for on in sides)
    shores = shapely.symmetric_difference(*map(shapely.union_all, upright))
    return np.vstack([segments[~(at_pole | sides[0] | sides[1])], segments_of([shores])[0]])
