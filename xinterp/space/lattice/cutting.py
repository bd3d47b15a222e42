"""Triangles cut by the shore.

A triangle keeps its wet pieces, whatever their shape. A node gets one copy for each set of pieces
around it that are joined by water. So nothing passes the thinnest barrier, and the narrowest
channel stays open, however large the triangles are.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from xinterp.kernels.arrays import Booleans, Floats, Indices, Integers, plain
from xinterp.kernels.crossing import crossing, segment_tree
from xinterp.kernels.locate import locate_points
from xinterp.space.areas import simple_parts
from xinterp.space.segments import segments_of
from xinterp.space.shapes import Geometries
from xinterp.space.triangulation import delaunay, slack_of

_FEW_VERTICES = 120  # of the water, beyond which it is clipped before triangles are cut from it
_LEAST_SHARE = 1e-12  # of a triangle. A smaller piece is rounding


@dataclass(frozen=True, eq=False)
class Pieces:
    """The wet pieces, in the order of their triangles."""

    points: Floats  # (axis, node) before any is copied
    triangles: Indices  # (triangle, 3): those that have a piece
    starts: Integers  # the first piece of each triangle, and then their number
    outlines: Geometries  # None for a piece that is alone in its triangle

    def locate(self, places: Floats) -> Integers:
        """The piece that holds each place in the water, or -1 beyond the lattice."""
        if not places.size:
            return np.zeros(0, np.int64)
        points, triangles = plain(self.points), plain(self.triangles, np.int32)
        homes = locate_points(points, triangles, slack_of(points), *places)
        return np.where(homes < 0, -1, self.among(homes, places))

    def among(self, triangles: Indices | Integers, places: Floats) -> Integers:
        """Of each triangle's pieces, the one that is nearest to a place."""
        found = self.starts[triangles]
        doubted = np.flatnonzero((triangles >= 0) & (self.starts[triangles + 1] - found > 1))
        doubted = doubted[np.argsort(triangles[doubted], kind="stable")]
        for some in np.split(doubted, np.flatnonzero(np.diff(triangles[doubted])) + 1):
            if len(some):
                own = self.outlines[found[some[0]] : self.starts[triangles[some[0]] + 1]]
                found[some] += _nearest(own, places[:, some])
        return np.asarray(found)


def _nearest(polygons: Geometries, places: Floats) -> Integers:
    inside = shapely.intersects_xy(polygons[:, None], *places)
    found, missed = inside.argmax(axis=0), ~inside.any(axis=0)
    if missed.any():  # by rounding, on the triangle's edge
        points = shapely.points(places.T[missed])
        found[missed] = shapely.distance(polygons[:, None], points).argmin(axis=0)
    return np.asarray(found)


@dataclass(frozen=True, eq=False)
class CutTriangles:
    pieces: Pieces
    nodes: Floats  # (axis, node), with the copies
    corners: Integers  # (piece, 3): the copies that each piece belongs to
    shares: Floats  # of its triangle that each piece is
    centres: Floats  # (axis, piece)


def cut(points: Floats, water: Any) -> CutTriangles:
    """Triangulate the points, and keep what lies in the water."""
    triangles, across = delaunay(points)
    is_crossed, is_wet = _crossed(points, triangles, water), shapely.contains_xy(water, *points)
    crossed = np.flatnonzero(is_crossed)
    shapes = shapely.polygons(points.T[triangles[crossed]])
    near = _clipped(water, shapely.bounds(shapes))
    parts, owners = simple_parts(shapely.intersection(shapes, near))
    shares = shapely.area(parts) / shapely.area(shapes)[owners]
    is_real = shares > _LEAST_SHARE
    parts, owners, shares = parts[is_real], crossed[owners[is_real]], shares[is_real]

    whole = np.flatnonzero(~is_crossed & is_wet[triangles].any(axis=1))
    centres = shapely.get_coordinates(shapely.centroid(parts)).T
    centres = np.hstack([points[:, triangles[whole]].mean(axis=2), centres])
    order = np.argsort(owners := np.append(whole, owners), kind="stable")
    outlines = np.append(np.full(len(whole), None), parts)[order]
    counts = np.bincount(owners, minlength=len(triangles))
    outlines[counts[owners[order]] == 1] = None
    everywhere = Pieces(points, triangles, np.append(0, np.cumsum(counts)), outlines)

    waters = np.full(len(triangles), None)
    waters[crossed] = near
    copies, nodes = _copies(everywhere, across, waters, is_wet)
    pieces = Pieces(points, triangles[counts > 0], np.unique(everywhere.starts), outlines)
    shares = np.append(np.ones(len(whole)), shares)[order]
    return CutTriangles(pieces, points[:, nodes], copies, shares, centres[:, order])


def _crossed(points: Floats, triangles: Indices, water: Any) -> Booleans:
    """The triangles that a shore passes through, or that hold a whole island."""
    shore = segments_of([water])[0]
    edges = points[:, triangles].reshape(2, -1), points[:, np.roll(triangles, 1, 1)].reshape(2, -1)
    found = crossing(segment_tree(shore.reshape(-1, 4)), *edges[0], *edges[1])
    found = np.append(found.reshape(-1, 3).any(axis=1), False)
    found[locate_points(plain(points), triangles, slack_of(points), *plain(shore[:, 0].T))] = True
    return found[:-1]


def _clipped(water: Any, bounds: Floats) -> Geometries:
    """For each box, the water in and around it. A coast may have a million vertices."""
    found, waiting = np.full(len(bounds), None), [(water, np.arange(len(bounds)))]
    while waiting:
        shape, some = waiting.pop()
        if len(some) <= 1 or shapely.get_num_coordinates(shape) <= _FEW_VERTICES:
            found[some] = shape
            continue
        middles = bounds[some, :2] + bounds[some, 2:]
        along = middles[:, np.ptp(middles, axis=0).argmax()]
        for half in np.array_split(some[np.argsort(along, kind="stable")], 2):
            low, high = bounds[half, :2].min(axis=0), bounds[half, 2:].max(axis=0)
            margin = 0.01 * (high - low)
            parts = shapely.get_parts(
                shape.intersection(shapely.box(*low - margin, *high + margin))
            )
            waiting.append((shapely.MultiPolygon(list(parts[shapely.area(parts) > 0])), half))
    return found


def _copies(
    pieces: Pieces, across: Indices, waters: Geometries, is_wet: Booleans
) -> tuple[Integers, Indices]:
    """The copy at each corner of each piece, and the node that each copy is of."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    counts = np.diff(pieces.starts)
    corners = np.repeat(pieces.triangles, counts, axis=0)
    first, opposite = np.nonzero(across > np.arange(len(across))[:, None])
    second = across[first, opposite]
    is_shared = (counts[first] > 0) & (counts[second] > 0)
    first, second, opposite = first[is_shared], second[is_shared], opposite[is_shared]
    ends = pieces.triangles[first[:, None], (opposite[:, None] + np.arange(1, 3)) % 3]

    # Two pieces are joined by each wet stretch of the edge between their triangles.
    is_crossed = ~shapely.is_missing(waters[first]) & ~shapely.is_missing(waters[second])
    is_crossed &= (counts[first] > 1) | (counts[second] > 1) | ~is_wet[ends].any(axis=1)
    whole, crossed = np.flatnonzero(~is_crossed), np.flatnonzero(is_crossed)
    lines = shapely.linestrings(pieces.points.T[ends[crossed]].reshape(-1, 2, 2))
    stretches, owners = simple_parts(shapely.intersection(lines, waters[first[crossed]]))
    is_open = shapely.length(stretches) > 0
    edges = np.append(whole, crossed[owners[is_open]])
    gates = shapely.get_coordinates(shapely.centroid(stretches[is_open])).T
    gates = np.hstack([pieces.points[:, ends[whole]].mean(axis=2), gates])
    links = []
    for side in first, second:
        own = pieces.among(side[edges], gates)[:, None]
        links.append((3 * own + (corners[own] == ends[edges, :, None]).argmax(axis=2)).ravel())
    graph = coo_array((np.ones(len(links[0])), tuple(links)), shape=(corners.size,) * 2)
    copies = connected_components(graph, directed=False)[1].astype(np.int64)
    return copies.reshape(-1, 3), corners.ravel()[np.unique(copies, return_index=True)[1]]
