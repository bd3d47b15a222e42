"""Weighted means among barriers, where distance is the length of the shortest way around them."""

import math
from dataclasses import dataclass, replace

import numpy as np

from xinterp.kernels.arrays import Booleans, Floats, Indices, Integers, plain
from xinterp.kernels.constraints import homes_of
from xinterp.kernels.delaunay import links_of
from xinterp.kernels.locate import locate_points
from xinterp.kernels.path_means import Links, Query, path_means, reaches
from xinterp.kernels.paths import OpenGround, PathEnds
from xinterp.kernels.search import Rule
from xinterp.samples.sites import Sites, patterns_of
from xinterp.solvers.estimate import Estimate, Request
from xinterp.space.crs import transform
from xinterp.space.cut_mesh import CutMesh
from xinterp.space.space import Plane, Space
from xinterp.space.targets import Targets
from xinterp.space.triangulation import slack_of
from xinterp.space.walls import Walls

_FRAME = 300  # times the size of everything: how far out the mesh goes
_EARTH_DIAMETER = 2 * 6.33e6  # metres, on the small side
_MOST_ENTRIES = 2**23  # neighbours held at once
_ROUNDING = 1 + 1e-9


@dataclass(frozen=True)
class PathMeans:
    """One mesh serves all columns, whatever their gaps."""

    walls: Walls
    ground: OpenGround  # without limits
    links: Links
    sources: Integers  # each site's point, or -1 inside a barrier
    frame: Floats  # (low and high, axis, 1): a target beyond it counts as on it, but for lengths
    values: Floats
    rule: Rule
    weighting: tuple[int, float]
    reach: Floats | None = None  # at each point, if no column has gaps

    @classmethod
    def of(cls, sites: Sites, rule: Rule, weighting: tuple[int, float]) -> "PathMeans":
        barriers, (plane, points) = sites.known.barriers, sites.flattened()
        assert barriers is not None
        walls = Walls.around(np.nan_to_num(points), plane, barriers)
        is_open = np.flatnonzero(~barriers.blocks(sites.x, sites.y))
        samples = walls.placed(sites.x[is_open], sites.y[is_open])
        frame = _frame_around(np.hstack([points, walls.segments.reshape(-1, 2).T]), plane)
        cut = CutMesh.of(plane, np.hstack([samples, frame]), None, walls.segments)

        points, count = cut.points, cut.points.shape[1]
        own = np.flatnonzero((cut.origins >= 0) & (cut.origins < len(is_open)))
        sources = np.full(len(sites), -1)
        sources[is_open[cut.origins[own]]] = own
        positions = plain(
            sites.space.positions(*transform(points[0], points[1], plane.crs, plane.source)).copy()
        )
        positions[:, sources[sources >= 0]] = sites.positions()[:, sources >= 0]
        scale = np.ones(count)
        if plane.is_projection:  # the stereographic scale, less a little for the ellipsoid
            scale = 0.98 / (1 + (points**2).sum(axis=0) / _EARTH_DIAMETER**2)
        starts, ends = np.divmod(links_of(cut.mesh, count), count)
        lengths = np.hypot(*(points[:, ends] - points[:, starts])) * _ROUNDING
        links = Links(np.searchsorted(starts, np.arange(count + 1)), ends, lengths)
        homes, limits = homes_of(cut.mesh, count), np.zeros((0, 3))
        ground = OpenGround(points, positions, scale, cut.mesh, homes, cut.are_corners(), limits)
        mesh = ground, links, sources, frame.T[::2, :, None]
        found = cls(walls, *mesh, sites.values, rule, weighting)
        return replace(found, reach=found._reach(sources >= 0)) if sites.present.all() else found

    def estimate(self, targets: Targets, request: Request) -> Estimate:
        return self.outside(targets, request, np.full(len(targets), -1.0), 0)

    def outside(self, targets: Targets, request: Request, discs: Floats, most: int) -> Estimate:
        """Each target without the samples in a disc around it, which are at `most` so many."""
        values, rule = self.values[request.columns], self.rule
        out = np.full((len(values), len(targets)), np.nan)
        points = self.walls.placed(targets.x, targets.y).clip(*self.frame)
        homes = locate_points(self.ground.points, self.ground.mesh.corners, self._slack, *points)
        positions, found = (
            targets.positions(Space(self.walls.plane.source)),
            np.flatnonzero(homes >= 0),
        )
        for columns, present in patterns_of(~np.isnan(values) & (self.sources >= 0)):
            reach = self._reach(present, most) if most or self.reach is None else self.reach
            limits = self._limits(reach)
            wanted = rule.neighbors if rule.neighbors < present.sum() else 0
            batches = math.ceil(len(found) * max(wanted, 1) / _MOST_ENTRIES)
            for batch in np.array_split(found, batches) if batches else ():
                batch = batch[np.argsort(homes[batch], kind="stable")]
                spots = self._spots(homes[batch], points[:, batch], positions[:, batch])
                longest = self._longest(reach, homes[batch], spots)
                ground = self.ground._replace(limits=np.minimum(limits, longest))
                near = np.flatnonzero(present & (self._away_from(spots) <= longest))
                own, (kind, parameter) = plain(values[np.ix_(columns, near)].T), self.weighting
                chosen = wanted, float(rule.radius), discs[batch] * _ROUNDING
                query = Query(self.sources[near], own, *chosen, kind, float(parameter))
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
        return plain(longest * _ROUNDING + self._leeway)

    def _longest(self, reach: Floats, homes: Indices, spots: PathEnds) -> float:
        """The longest path that any of these spots can use."""
        longest = np.full(len(homes), self.rule.radius, float)
        for corner in self.ground.mesh.corners[homes].T:
            way = np.hypot(*(self.ground.points[:, corner] - spots.points))
            np.minimum(longest, reach[corner] + way, out=longest)
        return float(longest.max() * _ROUNDING + self._leeway)

    def _away_from(self, spots: PathEnds) -> Floats:
        """Each site's distance from the box around the spots."""
        sites = self.ground.positions[:, self.sources]
        low, high = spots.positions.min(axis=1)[:, None], spots.positions.max(axis=1)[:, None]
        return np.asarray(np.linalg.norm(sites - sites.clip(low, high), axis=0))

    @property
    def _slack(self) -> float:
        return slack_of(self.frame)

    @property
    def _leeway(self) -> float:
        """For samples and targets that were moved clear of a wall."""
        return 80 * self.walls.error

    def _spots(self, homes: Indices, points: Floats, positions: Floats) -> PathEnds:
        count = len(self.ground.mesh.corners)
        start = np.searchsorted(homes, np.arange(count + 1))
        scratch = np.full(len(homes), np.inf), np.zeros(count + 1, np.int64), np.zeros(count, bool)
        return PathEnds(start, plain(points), plain(positions), self._slack, *scratch)


def _frame_around(points: Floats, plane: Plane) -> Floats:
    low, high = np.nanmin(points, axis=1), np.nanmax(points, axis=1)
    margin = _FRAME * (np.abs(high - low).max() or 1.0)
    if plane.is_projection:
        margin = min(margin, 1e10)
    (west, south), (east, north) = low - margin, high + margin
    return np.array([[west, east, east, west], [south, south, north, north]])
