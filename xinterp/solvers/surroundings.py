"""A few samples around each of some targets, which stand for all the samples.

They are the nearest ones, and the nearest of ever coarser subsets, so they lie on every side even
between survey lines. A target may have a disc around it, whose samples it must do without.
"""

import contextlib
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from xinterp.errors import XinterpError
from xinterp.kernels.arrays import Floats, Indices, Integers
from xinterp.kernels.search import Rule
from xinterp.likelihood.terms import ranked
from xinterp.notices import collecting
from xinterp.samples.sites import Sites
from xinterp.solvers.estimate import Estimate, Request, Solver
from xinterp.space.space import Space
from xinterp.space.targets import Targets

_NEAREST, _EACH_SCALE = 32, 10
_MOST_NEAREST, _MOST_BY_SECTOR = 1024, 128
_IN_A_DISC = 16, 400  # samples to look past. Beyond the last, a coarser subset finds the rim


@dataclass(frozen=True)
class Surroundings:
    targets: Targets
    radii: Floats  # of the discs, rim included; negative for none
    _known: dict[tuple[int, ...], Any] = field(default_factory=dict)

    def for_rule(self, sites: Sites, rule: Rule, is_system: bool = False) -> Indices:
        """Enough for a search by `rule` to find its usual neighbours among them."""
        if is_system and rule.neighbors >= len(sites) and rule.radius == np.inf:
            return self.samples(sites)
        most = _MOST_BY_SECTOR if is_system or rule.sectors > 1 else _MOST_NEAREST
        return self.samples(sites, min(max(2 * rule.neighbors, _NEAREST), most))

    def samples(self, sites: Sites, nearest: int = _NEAREST) -> Indices:
        """An array (target, sample), filled up with -1."""
        key = len(sites), zlib.crc32(sites.x.tobytes()), zlib.crc32(sites.y.tobytes()), nearest
        if key not in self._known:
            self._known[key] = self._find(sites, nearest)
        return np.asarray(self._known[key])

    def _find(self, sites: Sites, nearest: int) -> Indices:
        positions, count = sites.positions(), len(sites)
        nearest = count if count <= 2 * _NEAREST else nearest
        order = np.arange(count)
        if count > nearest:
            ranking = ranked(positions)
            order[ranking.rank] = ranking.samples[:count]
        centres = self.targets.positions(Space(sites.crs)).T
        levels: list[tuple[Floats, Integers]] = []
        while not levels or count >= _EACH_SCALE:
            distances, found = self._outside(positions.T[order[:count]], centres, nearest)
            levels.append((distances, np.append(order[:count], -1)[found]))
            count = count // 4 if len(sites) > nearest else 0
        distances, found = (np.hstack(each) for each in zip(*levels, strict=True))
        closest = _distinct(np.take_along_axis(found, distances.argsort(kind="stable"), 1))
        coarse = (found[:, :_EACH_SCALE] for _, found in levels[1:])
        return _distinct(np.hstack([closest[:, :nearest], *coarse])).astype(np.int32)

    def _outside(self, points: Floats, centres: Floats, count: int) -> tuple[Floats, Integers]:
        """The distances and indices of the nearest points outside each disc."""
        from scipy.spatial import KDTree

        tree, count = KDTree(points, balanced_tree=False), min(count, len(points))
        shape, waiting = (len(centres), count), np.arange(len(centres))
        distances, found = np.full(shape, np.inf), np.full(shape, len(points))
        for extra in _IN_A_DISC:
            far, near = tree.query(centres[waiting], count + extra)
            # A sample on the rim is inside, whichever way its distance is rounded.
            inside = (far <= self.radii[waiting, None] * (1 + 1e-9)).sum(axis=1)
            done = inside <= extra
            picks = np.flatnonzero(done)[:, None], inside[done, None] + np.arange(count)
            distances[waiting[done]], found[waiting[done]] = far[picks], near[picks]
            waiting = waiting[~done]
        return distances, found

    def one_by_one(self, sites: Sites, solve: Callable[[Sites], Solver]) -> Estimate:
        """For a method that cannot be told which samples to use: a solve for each target."""
        samples, (x, y) = self.samples(sites, 2 * _NEAREST), (self.targets.x, self.targets.y)
        used = np.unique(samples[samples >= 0])
        sites = sites.where(np.isin(np.arange(len(sites)), used))
        sites = replace(sites, rows=sites.rows[:0])
        means = np.full((len(sites.values), len(x)), np.nan)
        for at, own in enumerate(samples):
            with contextlib.suppress(XinterpError), collecting():
                solver = solve(sites.where(np.isin(used, own)))
                means[:, at] = solver.estimate(Targets(x[[at]], y[[at]]), Request()).mean[:, 0]
        return Estimate(means)


def _distinct(rows: Integers) -> Integers:
    """Each row without its repeats, in order, filled up with -1."""
    order = rows.argsort(axis=1, kind="stable")
    ordered, dropped = np.take_along_axis(rows, order, 1), np.empty(rows.shape, bool)
    np.put_along_axis(dropped, order, np.diff(ordered, prepend=-1) == 0, 1)
    longest = max(int((~dropped).sum(axis=1).max()), 1)
    picks = dropped.argsort(axis=1, kind="stable")[:, :longest]
    return np.take_along_axis(np.where(dropped, -1, rows), picks, 1)
