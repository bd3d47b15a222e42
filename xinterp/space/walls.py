"""Barriers on a plane, with no more vertices than a search for paths needs.

Each corner of a smooth, finely drawn shore casts a shadow of its own, so the time would grow with
the square of their number. The simpler lines have the same junctions and leave the same ways open.
"""

import math
from dataclasses import dataclass

import numpy as np
import shapely

from xinterp.kernels.arrays import Booleans, Floats
from xinterp.kernels.crossing import SegmentTree, segment_tree
from xinterp.kernels.nearest_segment import nearest_segments
from xinterp.space.barriers import Barriers
from xinterp.space.crs import full_turn, transform
from xinterp.space.segments import noded, segments_of
from xinterp.space.space import Plane, diagonal

_TOLERANCE = 2e-5  # of the samples' diagonal
# Degrees. So short an edge bends by a few centimetres on a plane. A global coast gets longer ones.
_STRAIGHT, _MOST_PIECES = 0.01, 200_000
_AROUND_THE_EARTH = 4e7  # metres
_FARTHEST = 6e9  # metres: where a plane puts places 25 km from the far side of the Earth


@dataclass(frozen=True)
class Walls:
    barriers: Barriers
    plane: Plane
    segments: Floats  # (segment, end, axis)
    tree: SegmentTree
    error: float  # how far they may be from the barriers

    @classmethod
    def around(cls, samples: Floats, plane: Plane, barriers: Barriers) -> "Walls":
        """For samples (axis, sample) on the plane."""
        exact = walls_on(plane, barriers)
        size = diagonal(samples) or diagonal(np.hstack([samples, exact[:, 0].T]))
        size = min(size, _AROUND_THE_EARTH) if plane.is_projection else size
        network = noded(exact)
        edges = network.vertices.T[np.unique(np.sort(network.edges), axis=0)]
        lines = shapely.line_merge(shapely.MultiLineString(list(shapely.linestrings(edges))))
        segments = segments_of([shapely.simplify(lines, _TOLERANCE * size)])[0]
        error = _TOLERANCE * size + (0.05 if plane.is_projection else 16 * barriers.hair)
        return cls(barriers, plane, segments, segment_tree(segments.reshape(-1, 4)), error)

    def placed(self, x: Floats, y: Floats) -> Floats:
        """Positions on the plane, with each on the side of the walls that it is of the barriers."""
        plane, barriers = self.plane, self.barriers
        points = np.nan_to_num(plane.positions(x, y), nan=_FARTHEST)
        near = np.flatnonzero(self._are_near(points))
        x, y = barriers.freed(x[near], y[near])
        is_open = ~np.isnan(x)
        near, x, y = near[is_open], x[is_open], y[is_open]
        own = points[:, near] = plane.positions(x, y)
        for turn in range(32):  # in a sharp corner, only a longer step gets clear
            if not len(near):
                break
            step, angle = self.error * 2.5 * 2 ** (turn // 8), turn * math.tau * 0.382
            tried = own + step * np.array([[math.cos(angle)], [math.sin(angle)]])
            there = transform(tried[0], tried[1], plane.crs, plane.source)
            stays = self._are_near(tried) | barriers.crosses(x, y, *there)
            points[:, near[~stays]] = tried[:, ~stays]
            near, x, y, own = near[stays], x[stays], y[stays], own[:, stays]
        return np.asarray(points)

    def _are_near(self, points: Floats) -> Booleans:
        return nearest_segments(self.tree, points[0], points[1], self.error)[0] >= 0


def walls_on(plane: Plane, barriers: Barriers | None) -> Floats:
    """The barriers' segments (segment, end, axis) on a plane."""
    if barriers is None:
        return np.zeros((0, 2, 2))
    if not (turn := full_turn(plane.source)):
        return barriers.segments
    # They are cut where they meet first, since lines that only touch would part on the plane.
    network = noded(barriers.segments)
    starts, stops = network.vertices.T[network.edges].transpose(1, 0, 2)
    lengths = np.hypot(*(stops - starts).T)
    piece = max(_STRAIGHT * turn / 360, lengths.sum() / _MOST_PIECES)
    counts = np.ceil(lengths / piece).astype(np.int64)
    edge = np.repeat(np.arange(len(counts)), counts)
    steps = np.arange(len(edge)) - (np.cumsum(counts) - counts)[edge]
    shares = ((steps[:, None] + [0, 1]) / counts[edge, None])[..., None]
    ends = (1 - shares) * starts[edge, None] + shares * stops[edge, None]
    walls = plane.positions(*ends.reshape(-1, 2).T).T.reshape(-1, 2, 2)
    return np.asarray(walls[(np.abs(walls) < _FARTHEST).all(axis=(1, 2))])
