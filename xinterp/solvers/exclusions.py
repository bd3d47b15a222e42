"""Which samples a target must do without, when a model is tried on its own samples."""

import zlib
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from xinterp.kernels.arrays import Booleans, Floats, Indices, Integers
from xinterp.kernels.search import Rule
from xinterp.likelihood.terms import ranked
from xinterp.samples.sites import Sites
from xinterp.space.neighbours import tree_of
from xinterp.space.targets import Targets
from xinterp.threads import map_over_cores

_NEAREST, _EACH_SCALE = 32, 10
_MOST_NEAREST, _MOST_BY_SECTOR = 1024, 128
_RIM = 1 + 1e-9  # a sample on the rim is inside, whichever way its distance is rounded
_IN_A_DISC = 16, 400  # samples to look past. Beyond the last, a coarser subset finds the rim


@dataclass(frozen=True)
class Exclusions:
    targets: Targets

    def of_columns(self, columns: Integers) -> Self:
        """For only these columns of the sites."""
        if self.targets.covariates.ndim < 3:
            return self
        covariates = self.targets.covariates[:, columns]
        return replace(self, targets=replace(self.targets, covariates=covariates))


@dataclass(frozen=True)
class LeaveOneOut(Exclusions):
    """The targets are the sites, and each does without itself."""

    wanted: Booleans  # (column, site)

    @classmethod
    def of(cls, sites: Sites) -> Self:
        return cls(sites.targets(), sites.present)

    def of_columns(self, columns: Integers) -> Self:
        return replace(super().of_columns(columns), wanted=self.wanted[columns])


@dataclass(frozen=True)
class Corners(Exclusions):
    """The targets are the centroids of triangles, and each does without all but its corners."""

    corners: Indices  # (target, 3): sites, or -1


@dataclass(frozen=True)
class Discs(Exclusions):
    """Each target does without the samples in a disc around it.

    Where a solve over all the others is too dear, its surroundings stand for them: the nearest, and
    the nearest of ever coarser subsets. These lie on every side, even between survey lines.
    """

    radii: Floats  # rim included; negative for no disc
    centres: Integers = field(default_factory=lambda: np.zeros(0, np.int64))  # if they are sites
    _known: dict[tuple[int, ...], Any] = field(default_factory=dict)
    # By name. A secondary variable that has none keeps all its samples.
    secondary_radii: dict[str, Floats] = field(default_factory=dict)

    def inside(self, sites: Sites) -> Booleans:
        """An array (target, site)."""
        from scipy.spatial.distance import cdist

        distances = cdist(self.targets.positions(sites.space).T, sites.positions().T)
        return np.asarray(distances <= self.radii[:, None] * _RIM)

    def for_rule(self, sites: Sites, rule: Rule, is_system: bool = False) -> Indices:
        """Enough for a search by `rule` to find its usual neighbours among them."""
        if is_system and rule.neighbors >= len(sites) and rule.radius == np.inf:
            return self.surroundings(sites)
        most = _MOST_BY_SECTOR if is_system or rule.sectors > 1 else _MOST_NEAREST
        return self.surroundings(sites, min(max(2 * rule.neighbors, _NEAREST), most))

    def surroundings(self, sites: Sites, nearest: int = _NEAREST) -> Indices:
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
        centres = self.targets.positions(sites.space).T
        counts = [count]
        while count > nearest and counts[-1] // 4 >= _EACH_SCALE:
            counts.append(counts[-1] // 4)

        def level(size: int) -> tuple[Floats, Integers]:
            distances, found = self._outside(positions.T[order[:size]], centres, nearest)
            return distances, np.append(order[:size], -1)[found]

        levels = map_over_cores(level, counts)
        closest = levels[0][1]
        if (is_wide := closest[:, 0] < 0).any():  # only a coarser subset has found these rims
            distances, found = (np.hstack(each)[is_wide] for each in zip(*levels, strict=True))
            found = _distinct(np.take_along_axis(found, distances.argsort(kind="stable"), 1))
            closest[is_wide, : found.shape[1]] = found[:, :nearest]
        coarse = (found[:, :_EACH_SCALE] for _, found in levels[1:])
        return _distinct(np.hstack([closest, *coarse])).astype(np.int32)

    def _outside(self, points: Floats, centres: Floats, count: int) -> tuple[Floats, Integers]:
        """The distances and indices of the nearest points outside each disc."""
        tree, count = tree_of(points.T), min(count, len(points))
        shape, waiting = (len(centres), count), np.arange(len(centres))
        distances, found = np.full(shape, np.inf), np.full(shape, len(points))
        for extra in _IN_A_DISC:
            far, near = tree.query(centres[waiting], count + extra)
            inside = (far <= self.radii[waiting, None] * _RIM).sum(axis=1)
            done = inside <= extra
            picks = np.flatnonzero(done)[:, None], inside[done, None] + np.arange(count)
            distances[waiting[done]], found[waiting[done]] = far[picks], near[picks]
            waiting = waiting[~done]
        return distances, found


def _distinct(rows: Integers) -> Integers:
    """Each row without its repeats, in order, filled up with -1."""
    # Each value carries its column in its low bits, as plain sorts are many times faster.
    width = rows.shape[1]
    bits = width.bit_length()
    keys = np.sort(rows << bits | np.arange(width))
    is_kept = np.diff(keys >> bits, prepend=-1) != 0
    columns = np.sort(np.where(is_kept, keys & (1 << bits) - 1, width))
    longest = max(int(is_kept.sum(axis=1).max()), 1)
    padded = np.pad(rows, [(0, 0), (0, 1)], constant_values=-1)
    return np.take_along_axis(padded, columns[:, :longest], 1)
