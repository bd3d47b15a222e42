"""What triangles are hung on: the sites, and the vertices and edges of any breaklines."""

from dataclasses import dataclass

import numpy as np

from xinterp.kernels.arrays import Booleans, Floats, Indices, Integers
from xinterp.samples.sites import Sites
from xinterp.space.barriers import Barriers
from xinterp.space.breaklines import Breaklines
from xinterp.space.crs import full_turn
from xinterp.space.neighbours import tree_of
from xinterp.space.space import Plane, Space, diagonal
from xinterp.space.triangulation import longest_edges

_SHRINK = 1e-6  # so that a triangle whose side lies along a shore does not count as crossing it


@dataclass(frozen=True)
class Skeleton:
    """Its points are the `kept` sites, and then the vertices of the lines."""

    plane: Plane
    points: Floats  # on the plane
    x: Floats
    y: Floats
    values: Floats  # (column, point)
    edges: Integers | None
    kept: Booleans
    barriers: Barriers | None

    @classmethod
    def of(cls, sites: Sites, max_edge: float | None = None, sibson: bool = False) -> "Skeleton":
        plane, points = sites.flattened()
        lines, barriers = sites.known.breaklines, sites.known.barriers
        if lines is None:
            kept = np.ones(len(sites), bool)
            return cls(plane, points, sites.x, sites.y, sites.values, None, kept, barriers)
        # A long edge must not cost the whole line its triangles, where some are dropped.
        if max_edge is not None:
            lines = lines.divided(lambda x, y: max_edge / 2)
        elif barriers or sibson:
            lines = as_fine_as(sites, lines)
        else:
            lines = lines.divided(lambda x, y: np.inf)
        kept = ~lines.covers(sites.x, sites.y)
        x, y = _drawn_back(lines) if barriers else (lines.x, lines.y)
        x, y = np.append(sites.x[kept], x), np.append(sites.y[kept], y)
        heights = np.broadcast_to(lines.heights, (len(sites.values), len(lines.x)))
        values, edges = np.hstack([sites.values[:, kept], heights]), lines.edges + kept.sum()
        points = np.hstack([points[:, kept], plane.positions(lines.x, lines.y)])
        return cls(plane, points, x, y, values, edges, kept, barriers)

    def are_short(self, corners: Indices, max_edge: float | None) -> Booleans:
        if max_edge is None:
            return np.ones(len(corners), bool)
        positions = Space(self.plane.source).positions(self.x, self.y)
        return longest_edges(positions, corners) <= max_edge

    def are_open(self, corners: Indices) -> Booleans:
        """Whether no barrier crosses a side of each triangle."""
        if (barriers := self.barriers) is None:
            return np.ones(len(corners), bool)
        x, y = self.x[corners], self.y[corners]
        inner = shrunk(x, y, barriers)
        sides = *inner, *(np.roll(each, 1, axis=1) for each in inner)
        is_cut = barriers.crosses(*map(np.ravel, sides))
        # A corner on a line belongs to one side, and so to the triangles of that side alone.
        east, north = barriers.nudge
        is_cut |= barriers.only_lines.crosses(*map(np.ravel, (x + east, y + north, *inner)))
        return np.asarray(~is_cut.reshape(-1, 3).any(axis=1))


def _drawn_back(lines: Breaklines) -> tuple[Floats, Floats]:
    """The vertices, with the ends of lines a little short, so that none touches a barrier."""
    toward = np.arange(len(lines.x))
    is_end = np.bincount(lines.edges.ravel())[lines.edges] == 1
    toward[lines.edges[is_end]] = lines.edges[:, ::-1][is_end]
    x, y = (own + _SHRINK * (own[toward] - own) for own in (lines.x, lines.y))
    return x, y


def as_fine_as(sites: Sites, lines: Breaklines) -> Breaklines:
    """With edges shorter than the gaps between the sites nearby.

    A long edge would have a natural neighbour's weight only in a sliver along it.
    """
    space = Space(sites.crs)
    tree, count = tree_of(space.positions(sites.x, sites.y)), min(len(sites), 4)
    least = diagonal(space.positions(lines.x, lines.y)) * 1e-6
    return lines.divided(
        lambda x, y: np.maximum(tree.query(space.positions(x, y).T, [count])[0][:, 0] / 4, least)
    )


def shrunk(x: Floats, y: Floats, barriers: Barriers) -> tuple[Floats, Floats]:
    """The corners (triangle, corner), moved a little toward the centroid."""
    if turn := full_turn(barriers.crs):
        x = x - turn * np.rint((x - x[:, :1]) / turn)
    x, y = (each + _SHRINK * (each.mean(axis=1, keepdims=True) - each) for each in (x, y))
    return x, y
