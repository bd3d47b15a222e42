"""How breaklines pull the surface of any model onto themselves.

Near the lines the surface is the natural-neighbour one through samples and lines, which creases
along them. To that comes what the model adds to the natural-neighbour surface of the samples alone,
in proportion to the samples' share of the weights. So it is the lines' height on them, and the
model's own estimate wherever no line is a natural neighbour.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import shapely

from xinterp.kernels.arrays import Floats, Integers
from xinterp.kernels.crossing import SegmentTree, segment_tree
from xinterp.kernels.delaunay import keep_triangles
from xinterp.kernels.locate import locate_each
from xinterp.kernels.nearest_segment import nearest_segments
from xinterp.samples.sites import Sites
from xinterp.samples.skeleton import as_fine_as
from xinterp.solvers.estimate import Request
from xinterp.solvers.triangles import MeshSolver
from xinterp.space.breaklines import Breaklines
from xinterp.space.cut_mesh import CutMesh
from xinterp.space.neighbours import nearest, tree_of
from xinterp.space.space import diagonal
from xinterp.space.targets import Targets
from xinterp.space.triangulation import have_area, slack_of, without_each
from xinterp.space.walls import walls_on

_MARGIN = 0.15  # of the diagonal: how far beyond the samples and lines the pull fades out
_LEAST_SHARE = 1e-9  # of the weights. Less is rounding


class Pull(NamedTuple):
    """At some targets, the estimate is `share * height + (1 - share) * model's + rest`."""

    at: Integers
    share: Floats
    heights: Floats
    rest: Floats  # (column, target)
    doubt: Floats  # the factor on the variance


@dataclass(frozen=True)
class Puller:
    """For columns that have the same sites."""

    lines: Breaklines
    with_lines: MeshSolver  # the columns, which are 0 on the lines; then 1 there; then the heights
    without_lines: MeshSolver
    trees: tuple[SegmentTree, SegmentTree]  # of the lines, and of the samples
    points_of_sites: Integers  # (mesh, site)

    @classmethod
    def of(cls, sites: Sites, lines: Breaklines, model: Callable[[Targets], Floats]) -> "Puller":
        """`model` gives values to the points on barriers, and on a ring around everything."""
        barriers, plane = sites.known.barriers, sites.flattened()[0]
        lines = as_fine_as(sites, lines)
        x, y = barriers.freed(sites.x, sites.y) if barriers else (sites.x, sites.y)
        samples = plane.positions(x, y)
        vertices = plane.positions(lines.x, lines.y)
        ring, walls = _ring_around(np.hstack([samples, vertices])), walls_on(plane, barriers)
        low, high = ring.min(axis=1), ring.max(axis=1)
        walls = walls[((walls.max(axis=1) >= low) & (walls.min(axis=1) <= high)).all(axis=1)]
        walls = _halved(walls, np.hstack([samples, ring]))

        surfaces, points_of_sites = [], np.full((2, len(sites)), -1)
        for own, points in zip((lines, None), points_of_sites, strict=True):
            cut = CutMesh.of(plane, np.hstack([samples, ring]), barriers, walls, own)
            is_sample, on_line = (
                (cut.origins >= 0) & (cut.origins < len(sites)),
                cut.heights > -np.inf,
            )
            points[cut.origins[is_sample]] = np.flatnonzero(is_sample)
            values = np.zeros((len(sites.values) + 2, len(on_line)))
            values[:-2, is_sample] = sites.values[:, cut.origins[is_sample]]
            values[-2], values[-1, on_line] = on_line, cut.heights[on_line]
            if len(others := np.flatnonzero(~is_sample & ~on_line)):
                near = nearest(samples, cut.points[:, others])[1]
                found = model(Targets(*cut.beside(others), covariates=sites.covariates[:, near]))
                values[:-2, others] = np.where(np.isnan(found), sites.values[:, near], found)
            mesh = keep_triangles(cut.mesh, have_area(cut.points, cut.mesh.corners))
            surfaces.append(MeshSolver(plane, cut.points, values, mesh, sibson=True))
        edges, dots = vertices.T[lines.edges].reshape(-1, 4), np.tile(samples.T, 2)
        trees = segment_tree(edges), segment_tree(dots)
        return cls(lines, surfaces[0], surfaces[1], trees, points_of_sites)

    def pull(self, targets: Targets, columns: Integers) -> Pull:
        count = len(self.with_lines.values)
        request = Request(np.append(columns, [count - 2, count - 1]))
        blend = self.with_lines.estimate(targets, request).mean
        at = np.flatnonzero(blend[-2] > _LEAST_SHARE)
        some, plain = Targets(targets.x[at], targets.y[at]), np.zeros((len(columns), 0))
        if len(at):
            plain = self.without_lines.estimate(some, Request(columns)).mean
        return self._pull(at, some, blend[:, at], plain, self._away(self.trees[1], some))

    def pull_without_each(self, sites: Sites) -> Pull:
        """At the sites that it was made for."""
        corners, (points, plain_points) = self.with_lines.mesh.corners, self.points_of_sites
        beside_lines = corners[self.with_lines.values[-2, corners].any(axis=1)]
        at = np.flatnonzero(np.isin(points, beside_lines))
        blend = _without_each(self.with_lines, points[at])
        is_pulled = blend[-2] > _LEAST_SHARE
        at, blend = at[is_pulled], blend[:, is_pulled]
        plain, samples = _without_each(self.without_lines, plain_points[at]), sites.flattened()[1]
        some, away = Targets(sites.x[at], sites.y[at]), nearest(samples, samples[:, at], 2)[0]
        return self._pull(at, some, blend, plain[:-2], away)

    def _away(self, tree: SegmentTree, targets: Targets) -> Floats:
        x, y = self.with_lines.plane.positions(targets.x, targets.y)
        return nearest_segments(tree, x, y, np.inf)[2]

    def _pull(
        self, at: Integers, targets: Targets, blend: Floats, plain: Floats, to_sample: Floats
    ) -> Pull:
        share = np.where(blend[-2] > 1 - _LEAST_SHARE, 1.0, blend[-2])
        rest = np.nan_to_num(blend[:-2] - (1 - share) * plain)
        # As for a random walk, the variance grows with the distance from what is known: here the
        # line, and for the model a sample. A line that has no weight, behind a barrier, is unknown.
        to_line = self._away(self.trees[0], targets)
        gain = np.maximum(1 - 2 * to_line / (to_line + to_sample), 0) * np.minimum(4 * share, 1)
        return Pull(at, share, blend[-1] / blend[-2], rest, 1 - gain)


def _without_each(surface: MeshSolver, chosen: Integers) -> Floats:
    """The values (column, chosen point) that each gets from the others."""
    points, whole = surface.points, surface.mesh
    if not len(chosen):
        return np.zeros((len(surface.values), 0))
    around = keep_triangles(whole, np.isin(whole.corners, chosen).max(axis=1))
    mesh, start = without_each(points, around, chosen)
    solid = have_area(points, mesh.corners)
    mesh, start = keep_triangles(mesh, solid), np.append(0, np.cumsum(solid))[start]
    homes = locate_each(points, mesh.corners, slack_of(points), start)[chosen]
    holes = MeshSolver(surface.plane, points, surface.values, mesh, sibson=True)
    return holes.within(homes[None], points[0, chosen], points[1, chosen], Request()).mean


def _halved(walls: Floats, places: Floats) -> Floats:
    """Until they are shorter than the gaps between the places nearby.

    Otherwise the height where a line meets a wall would run along all of the wall.
    """
    tree, done = tree_of(places), [walls[:0]]
    while len(walls):
        middles = walls.mean(axis=1)
        is_long = np.hypot(*(walls[:, 1] - walls[:, 0]).T) > tree.query(middles, [4])[0][:, 0] / 3
        done.append(walls[~is_long])
        (starts, stops), middles = walls[is_long].swapaxes(0, 1), middles[is_long]
        walls = np.stack([np.vstack([starts, middles]), np.vstack([middles, stops])], axis=1)
    return np.vstack(done)


def _ring_around(points: Floats) -> Floats:
    margin = _MARGIN * diagonal(points)
    outline = shapely.linestrings(points.T).convex_hull.buffer(margin).exterior
    count = int(2 * outline.length / margin)
    ring = shapely.line_interpolate_point(outline, np.arange(count) / count, normalized=True)
    return np.asarray(shapely.get_coordinates(ring).T)
