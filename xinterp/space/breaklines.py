"""Breaklines: lines and outlines with heights, which a surface follows."""

import functools
import threading
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from xinterp.errors import XinterpError, counted, option
from xinterp.kernels.arrays import Booleans, Floats, Integers
from xinterp.kernels.crossing import SegmentTree, segment_tree
from xinterp.kernels.nearest_segment import nearest_segments
from xinterp.space.areas import one_area, simple_parts
from xinterp.space.crs import check_coordinates, crs_label, full_turn, same_crs, transform
from xinterp.space.distortion import warn_of_ballpark
from xinterp.space.seams import PIECES
from xinterp.space.segments import MOST_VERTICES, check_vertices, digest_of, noded, segments_of
from xinterp.space.shapes import Geometries, Shapes, as_shapes
from xinterp.space.space import Space, wrap_longitude

_NAME = option("breaklines")
_HEIGHT_COLUMNS = ("z", "height", "elevation", "elev", "level", "stage")
# Heights at one place may differ by these shares of the span of all heights, and of the largest.
_MISMATCH_OF_SPAN, _MISMATCH_OF_SIZE = 1e-3, 1e-5
_STRAIGHT = 500.0  # metres. Between longitudes, so short an edge bends by a centimetre on a plane
_lock = threading.Lock()  # GEOS builds a prepared geometry's index on first use


@dataclass(frozen=True, eq=False)
class Breaklines:
    """In the samples' CRS. Edges meet only at their ends, and the height is linear along each."""

    x: Floats
    y: Floats
    heights: Floats
    edges: Integers  # (edge, end)
    flats: Geometries  # the polygons of one height
    levels: Floats  # the height of each
    crs: CRS | None
    digest: str

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __dask_tokenize__(self) -> tuple[str, str]:
        return self.digest, crs_label(self.crs)

    def divided(self, longest: Callable[[Floats, Floats], Floats | float]) -> "Breaklines":
        """With each edge halved until it is no longer than what is given for its middle."""
        space, most = Space(self.crs), _STRAIGHT if full_turn(self.crs) else np.inf
        vertices, edges, done = np.array([self.x, self.y, self.heights]), self.edges, []
        while len(edges):
            ends = vertices[:, edges]
            middles = ends.mean(axis=2)
            lengths = np.linalg.norm(np.diff(space.positions(*ends[:2]))[..., 0], axis=0)
            is_long = lengths > np.minimum(longest(*middles[:2]), most)
            done.append(edges[~is_long])
            new, (starts, stops) = vertices.shape[1] + np.arange(is_long.sum()), edges[is_long].T
            edges = np.column_stack([np.append(starts, new), np.append(new, stops)])
            vertices = np.hstack([vertices, middles[:, is_long]])
            if vertices.shape[1] > 2 * MOST_VERTICES:
                raise XinterpError(
                    f"At the scale of this map, {_NAME} would need more than "
                    f"{2 * MOST_VERTICES:,} vertices. Clip them to the map, or raise `max_edge`."
                )
        x, y, heights = vertices
        return replace(self, x=x, y=y, heights=heights, edges=np.vstack([self.edges[:0], *done]))

    def near(self, box: Floats, reach: float) -> "Breaklines":
        """With the edges within reach of a box of positions, or else the nearest, and all flats."""
        lines, low, high = self._edge_boxes
        away = np.maximum(box[0, :, None] - high, low - box[1, :, None]).max(axis=0)
        used, edges = np.unique(lines.edges[~(away > max(reach, away.min()))], return_inverse=True)
        x, y, heights = lines.x[used], lines.y[used], lines.heights[used]
        return replace(self, x=x, y=y, heights=heights, edges=edges.reshape(-1, 2))

    def covers(self, x: Floats, y: Floats) -> Booleans:
        """Whether the lines settle the height at each place, so that no sample counts there."""
        return ~np.isnan(self.height_at(x, y))

    def height_at(self, x: Floats, y: Floats) -> Floats:
        """On a line but for rounding, or in a flat polygon. NaN elsewhere."""
        if turn := full_turn(self.crs):
            x = wrap_longitude(x, turn, self.x.min() - 1e-6 if len(self.x) else 0)
        hair = 1e-11 * np.abs([self.x, self.y]).max(initial=0)
        edge, share, _ = nearest_segments(self._edge_tree, x, y, hair)
        found, on = self.level_at(x, y), np.flatnonzero(edge >= 0)
        start, stop = self.heights[self.edges[edge[on]]].T
        found[on] = start + share[on] * (stop - start)
        return found

    def level_at(self, x: Floats, y: Floats) -> Floats:
        """The height of the flat polygon that holds each place, or NaN."""
        found = np.full(len(x), np.nan)
        if not len(self.flats):
            return found
        if turn := full_turn(self.crs):
            x = wrap_longitude(x, turn, self._water.bounds[0])
        with _lock:
            shapely.prepare([self._water])
            wet = np.flatnonzero(shapely.intersects_xy(self._water, x, y))
            if np.ptp(self.levels) == 0:
                found[wet] = self.levels[0]
            elif len(wet):
                shapely.prepare(self.flats)
                at, flat = self._tree.query(shapely.points(x[wet], y[wet]))
                holds = shapely.intersects_xy(self.flats[flat], x[wet[at]], y[wet[at]])
                found[wet[at[holds]]] = self.levels[flat[holds]]
        return found

    @functools.cached_property
    def _edge_boxes(self) -> tuple["Breaklines", Floats, Floats]:
        lines = self.divided(lambda x, y: np.inf)
        ends = Space(self.crs).positions(lines.x, lines.y)[:, lines.edges]
        return lines, ends.min(axis=2), ends.max(axis=2)

    @functools.cached_property
    def _edge_tree(self) -> SegmentTree:
        return segment_tree(np.column_stack([self.x, self.y])[self.edges].reshape(-1, 4))

    @functools.cached_property
    def _water(self) -> Any:
        return shapely.multipolygons(shapely.get_parts(self.flats))

    @functools.cached_property
    def _tree(self) -> Any:
        return shapely.STRtree(self.flats)


def as_breaklines(breaklines: Any, crs: CRS | None) -> Breaklines | None:
    """From the argument of a fit, for samples in `crs`. Shapes without a CRS are in that one."""
    if breaklines is None or isinstance(breaklines, Breaklines):
        return breaklines
    if (shapes := as_shapes(breaklines, f"The file of {_NAME}")) is None:
        raise XinterpError(
            f"{_NAME} takes a vector file, or shapely or GeoPandas geometries with heights, not "
            f"{type(breaklines).__name__}."
        )
    check_vertices(shapes.geometries, _NAME)
    parts, rows = _with_heights(shapes)
    is_area = shapely.get_dimensions(parts) == 2
    given = (segments_of(parts[kind], heights=True)[0] for kind in (~is_area, is_area))
    own = None if crs is None or same_crs(shapes.crs, crs) else shapes.crs
    digest = digest_of(*given, note=crs_label(own) if own else "")
    x, y = shapely.get_coordinates(parts).T
    check_coordinates(x, y, own or crs, f"shapes of {_NAME}")
    if own is not None:
        warn_of_ballpark(x, y, own, crs)
        parts = _moved(parts, own, crs)
    return _joined(parts, rows, crs, digest)


def _with_heights(shapes: Shapes) -> tuple[Geometries, Integers]:
    """Single lines and polygons with a height at each vertex, and the feature of each."""
    parts, rows = simple_parts(shapes.geometries)
    if is_point := int((shapely.get_dimensions(parts) == 0).sum()):
        raise XinterpError(
            f"{_NAME} holds {counted(is_point, 'point')}, but takes only lines and polygons. "
            "Give spot heights as samples."
        )
    parts, rows = parts[shapely.length(parts) > 0], rows[shapely.length(parts) > 0]
    if not len(parts):
        raise XinterpError(f"{_NAME} holds no line or polygon. Give some.")
    corners, part = shapely.get_coordinates(parts, include_z=True, return_index=True)
    names = [name for name in shapes.table.columns if str(name).casefold() in _HEIGHT_COLUMNS]
    if len(names) == 1:
        stated = pd.to_numeric(shapes.table[names[0]], errors="coerce").to_numpy(float)[rows[part]]
        # Some formats give every vertex of a flat drawing the height 0.
        lacks = np.isnan(corners[:, 2]) | (not np.nan_to_num(corners[:, 2]).any())
        corners[:, 2] = np.where(lacks & np.isfinite(stated), stated, corners[:, 2])
    if len(lacking := np.unique(rows[part[~np.isfinite(corners[:, 2])]])):
        raise XinterpError(
            f"Feature {lacking[0]} of {_NAME} lacks heights ({counted(len(lacking), 'feature')} "
            "in all, counted from 0). Give each vertex a z, or give one column named "
            f"{', '.join(_HEIGHT_COLUMNS[:-1])} or {_HEIGHT_COLUMNS[-1]}. For lines that only part "
            f"the samples, use {option('barriers')}."
        )
    return shapely.set_coordinates(shapely.force_3d(parts), corners), rows


def _moved(parts: Geometries, own: CRS, crs: CRS | None) -> Geometries:
    """Long edges are cut, since they bend in another CRS."""
    west, south, east, north = shapely.total_bounds(parts)
    parts = shapely.segmentize(parts, np.hypot(east - west, north - south) / PIECES)
    x, y, z = shapely.get_coordinates(parts, include_z=True).T
    x, y = transform(x, y, own, crs)
    if np.isnan(x).any():
        raise XinterpError(
            f"Some of {_NAME} lie where the samples' CRS ({crs_label(crs)}) cannot hold them. "
            "Check both CRSs, or clip the shapes to the area of the map."
        )
    if turn := full_turn(crs):
        x = wrap_longitude(x, turn, x[0] - turn / 2)
    return np.asarray(shapely.set_coordinates(parts, np.column_stack([x, y, z])))


def _joined(parts: Geometries, rows: Integers, crs: CRS | None, digest: str) -> Breaklines:
    """Cut the lines where they meet, and check that their heights agree there."""
    segments, part = segments_of(parts, heights=True)
    z = segments[..., 2]
    allowed = _MISMATCH_OF_SPAN * np.ptp(z) + _MISMATCH_OF_SIZE * np.abs(z).max()
    low, high = _extremes(np.repeat(part, 2), z.ravel(), len(parts))
    is_flat = (shapely.get_dimensions(parts) == 2) & (high - low <= 1e-7 * np.abs(high))
    flats, of_part = simple_parts(np.fromiter(map(one_area, parts[is_flat]), object))
    levels = high[is_flat][of_part][~shapely.is_empty(flats)]
    flats = flats[~shapely.is_empty(flats)]

    network = noded(segments[..., :2])
    (x, y), ends, part = network.vertices, network.edges.ravel(), part[network.parents]
    first, last = z[network.parents].T[..., None]
    said = np.where(network.shares == 1, last, first + network.shares * (last - first)).ravel()
    low, high = _extremes(ends, said, len(x))
    if (high - low).max() > allowed:
        at = int(np.argmax(high - low))
        features = " and ".join(map(str, np.unique(rows[part[(network.edges == at).any(axis=1)]])))
        raise XinterpError(
            f"{_NAME} has the heights {low[at]:.7g} and {high[at]:.7g} at ({x[at]:.10g}, "
            f"{y[at]:.10g}), in feature {features}. A surface has one height at each place: make "
            "them agree, or draw the top and the foot of a wall a little apart."
        )
    heights = (low + high) / 2
    on_shore = np.repeat(is_flat[part], 2)
    heights[ends[on_shore]] = said[on_shore]
    edges = np.unique(np.sort(network.edges, axis=1), axis=0)
    found = Breaklines(x, y, heights, edges, _apart(flats, levels), levels, crs, digest)
    _check_flat(found, allowed)
    return found


def _extremes(groups: Integers, values: Floats, count: int) -> tuple[Floats, Floats]:
    low, high = np.full(count, np.inf), np.full(count, -np.inf)
    np.minimum.at(low, groups, values)
    np.maximum.at(high, groups, values)
    return low, high


def _apart(flats: Geometries, levels: Floats) -> Geometries:
    """Where polygons overlap, the first keeps the place. `_check_flat` refuses two heights."""
    first, second = shapely.STRtree(flats).query(flats, predicate="intersects")
    flats = flats.copy()
    for earlier, later in zip(first[first < second], second[first < second], strict=True):
        if levels[earlier] == levels[later]:
            flats[later] = shapely.difference(flats[later], flats[earlier])
    return flats


def _check_flat(lines: Breaklines, allowed: float) -> None:
    x, y, heights = (
        np.append(each, each[lines.edges].mean(axis=1))
        for each in (lines.x, lines.y, lines.heights)
    )
    at, flat = lines._tree.query(shapely.points(x, y))
    differs = np.abs(heights[at] - lines.levels[flat]) > allowed
    at, flat = at[differs], flat[differs]
    shapely.prepare(lines.flats)
    if len(wrong := np.flatnonzero(shapely.intersects_xy(lines.flats[flat], x[at], y[at]))):
        at, level = at[wrong[0]], lines.levels[flat[wrong[0]]]
        raise XinterpError(
            f"{_NAME} has the height {heights[at]:.7g} at ({x[at]:.10g}, {y[at]:.10g}), inside a "
            f"polygon that is flat at {level:.7g}. End the line at the shore, cut a hole for an "
            "island, or give an outline that is not flat inside as a line."
        )
