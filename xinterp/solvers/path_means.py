"""Weighted means among barriers, where distance is the length of the shortest way around them."""

import math
from dataclasses import dataclass, replace

import numpy as np

from xinterp.kernels.arrays import Booleans, Floats, Indices, Integers, plain
from xinterp.kernels.constraints import homes_of
from xinterp.kernels.delaunay import links_of
from xinterp.kernels.locate import locate_points
from xinterp.kernels.path_means import Links, Query, path_means, reaches
from xinterp.kernels.paths import Ground, Spots
from xinterp.kernels.search import Rule
from xinterp.samples.sites import Sites, patterns_of
from xinterp.solvers.estimate import Estimate, Request
from xinterp.space.barriers import Barriers
from xinterp.space.crs import transform
from xinterp.space.cut_mesh import CutMesh, bulge_of, walls_on
from xinterp.space.space import Plane, Space
from xinterp.space.targets import Targets

_FRAME = 300  # times the size of everything: how far out the mesh goes
_EARTH_DIAMETER = 2 * 6.33e6  # metres, on the small side
_MOST_ENTRIES = 2**23  # neighbours held at once
_ROUNDING = 1 + 1e-9


@dataclass(frozen=True)
class PathMeans:
    """One mesh serves all columns, whatever their gaps."""

    barriers: Barriers
    plane: Plane
    ground: Ground  # without limits
    links: Links
    sources: Integers  # each site's point, or -1 inside a barrier
    frame: Floats  # (low and high, axis, 1): a target beyond it counts as on it, but for lengths
    slack: float
    values: Floats
    rule: Rule
    weighting: tuple[int, float]
    reach: Floats | None = None  # at each point, if no column has gaps

    @classmethod
    def of(cls, sites: Sites, rule: Rule, weighting: tuple[int, float]) -> "PathMeans":
        barriers, plane = sites.known.barriers, sites.flattened()[0]
        x, y = barriers.freed(sites.x, sites.y)
        is_open, walls = np.flatnonzero(~np.isnan(x)), walls_on(plane, barriers)
        samples = np.nan_to_num(plane.positions(x[is_open], y[is_open]), nan=1e9)
        frame = _frame_around(np.hstack([samples, walls.reshape(-1, 2).T]), plane)
        cut = CutMesh.of(plane, np.hstack([samples, frame]), barriers, walls)

        points, count = cut.points, cut.points.shape[1]
        own = np.flatnonzero((cut.origins >= 0) & (cut.origins < len(is_open)))
        sources = np.full(len(sites), -1)
        sources[is_open[cut.origins[own]]] = own
        positions = plain(
            sites.space.positions(*transform(*points, plane.crs, plane.source)).copy()
        )
        positions[:, sources[sources >= 0]] = sites.positions()[:, sources >= 0]
        scale = np.ones(count)
        if plane.is_projection:  # the stereographic scale, less a little for the ellipsoid
            scale = 0.98 / (1 + (points**2).sum(axis=0) / _EARTH_DIAMETER**2)
        starts, ends = np.divmod(links_of(cut.mesh, count), count)
        lengths = np.hypot(*(points[:, ends] - points[:, starts])) * _ROUNDING
        links = Links(np.searchsorted(starts, np.arange(count + 1)), ends, lengths)
        homes, limits = homes_of(cut.mesh, count), np.zeros((0, 3))
        ground = Ground(points, positions, scale, cut.mesh, homes, cut.are_corners(), limits)
        slack = bulge_of(plane, walls) + 16 * barriers.hair * (1e5 if plane.is_projection else 1)
        mesh = ground, links, sources, frame.T[::2, :, None], slack
        found = cls(barriers, plane, *mesh, sites.values, rule, weighting)
        return replace(found, reach=found._reach(sources >= 0)) if sites.present.all() else found

    def estimate(self, targets: Targets, request: Request) -> Estimate:
        return self.outside(targets, request, np.full(len(targets), -1.0), 0)

    def outside(self, targets: Targets, request: Request, discs: Floats, most: int) -> Estimate:
        """Each target without the samples in a disc around it, which are at `most` so many."""
        values, rule = self.values[request.columns], self.rule
        out = np.full((len(values), len(targets)), np.nan)
        points, homes = self._locate(targets)
        positions, found = targets.positions(Space(self.plane.source)), np.flatnonzero(homes >= 0)
        for columns, present in patterns_of(~np.isnan(values) & (self.sources >= 0)):
            reach = self._reach(present, most) if most or self.reach is None else self.reach
            ground = self.ground._replace(limits=self._limits(reach))
            wanted = rule.neighbors if rule.neighbors < present.sum() else 0
            batches = math.ceil(len(found) * max(wanted, 1) / _MOST_ENTRIES)
            for batch in np.array_split(found, batches) if batches else ():
                batch = batch[np.argsort(homes[batch], kind="stable")]
                spots = self._spots(homes[batch], points[:, batch], positions[:, batch])
                near = np.flatnonzero(present & self._may_matter(reach, homes[batch], spots))
                own, (kind, parameter) = plain(values[np.ix_(columns, near)].T), self.weighting
                limits = wanted, float(rule.radius), discs[batch] * _ROUNDING
                query = Query(self.sources[near], own, *limits, kind, float(parameter))
                out[np.ix_(columns, batch)] = path_means(ground, spots, query, rule.min_neighbors)
        return Estimate(out)

    def _reach(self, present: Booleans, skipped: int = 0) -> Floats:
        """At each point, a length beyond which no sample is a neighbour."""
        count, wanted = self.ground.points.shape[1], self.rule.neighbors + skipped
        if wanted >= present.sum():
            return np.full(count, np.inf)
        samples = self.sources[present]
        is_sample = np.bincount(samples, minlength=count) > 0
        return reaches(self.links, is_sample, samples[:: wanted // 16 + 1], wanted)

    def _limits(self, reach: Floats) -> Floats:
        points, corners = self.ground.points, self.ground.mesh.corners
        a, b = np.roll(corners, -1, axis=1), np.roll(corners, 1, axis=1)
        longest = (reach[a] + reach[b] + np.hypot(*(points[:, a] - points[:, b]))) / 2
        return plain(np.minimum(longest, self.rule.radius) * _ROUNDING + self.slack)

    def _may_matter(self, reach: Floats, homes: Indices, spots: Spots) -> Booleans:
        """Which sites are near enough to the box around these spots."""
        ground, longest = self.ground, np.full(len(homes), self.rule.radius, float)
        for corner in ground.mesh.corners[homes].T:
            way = np.hypot(*(ground.points[:, corner] - spots.points))
            np.minimum(longest, reach[corner] + way, out=longest)
        sites = ground.positions[:, self.sources]
        low, high = spots.positions.min(axis=1)[:, None], spots.positions.max(axis=1)[:, None]
        away = np.linalg.norm(sites - sites.clip(low, high), axis=0)
        return np.asarray(away <= longest.max() * _ROUNDING + self.slack)

    def _spots(self, homes: Indices, points: Floats, positions: Floats) -> Spots:
        count = len(self.ground.mesh.corners)
        start = np.searchsorted(homes, np.arange(count + 1))
        scratch = np.full(len(homes), np.inf), np.zeros(count + 1, np.int64), np.zeros(count, bool)
        return Spots(start, plain(points), plain(positions), self.slack, *scratch)

    def _locate(self, targets: Targets) -> tuple[Floats, Indices]:
        """Places on the plane, and their triangles. One on a line goes to a sample's side of it."""
        (east, north), own = self.barriers.nudge, self.ground.points
        points = np.nan_to_num(self.plane.positions(targets.x + east, targets.y + north), nan=1e100)
        points = points.clip(*self.frame)
        homes = locate_points(own, self.ground.mesh.corners, 0.0, *points)
        if len(lost := np.flatnonzero(homes < 0)):  # on a shore, or else blocked
            homes[lost] = locate_points(own, self.ground.mesh.corners, self.slack, *points[:, lost])
        return points, homes


def _frame_around(points: Floats, plane: Plane) -> Floats:
    low, high = points.min(axis=1), points.max(axis=1)
    margin = _FRAME * (np.abs(high - low).max() or 1.0)
    if plane.is_projection:
        margin = min(margin, 1e10)
    (west, south), (east, north) = low - margin, high + margin
    return np.array([[west, east, east, west], [south, south, north, north]])
