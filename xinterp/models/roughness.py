"""A smooth map of how large the errors are nearby, by which the kriging variance is scaled.

The evidence is each sample's squared leave-one-out error over its kriging variance. It is averaged
with Gaussian weights on lattices that halve their spacing. Each lattice's average is drawn towards
that of the coarser one, as if that were so many more samples. So the factor has fine detail where
samples are dense, and falls back on a wide average in a gap. How many samples the coarser average
is worth is chosen by leaving each error out in turn, and it is very many if the errors are alike
everywhere. In depth the errors are those of leaving out whole holes.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from xinterp.kernels.arrays import Floats, Integers
from xinterp.samples.bulk import strays
from xinterp.samples.sites import Sites
from xinterp.samples.spacing import Spacing
from xinterp.samples.subsets import by_lot, evenly
from xinterp.solvers.exclusions import Exclusions, LeaveOneOut
from xinterp.solvers.whole_holes import WholeHoles
from xinterp.space.space import Space, diagonal
from xinterp.space.targets import Targets
from xinterp.thresholds import LEAST_ROUGHNESS, MAP_CELLS, ROUGHNESS_PRICE, ROUGHNESS_WORTHS

_MOST_NODES = 200_000
_BELL = np.exp(-(np.arange(-3, 4) ** 2) / 2)
_MOST_JUDGED = 5000


@dataclass(frozen=True)
class FactorMap:
    """The factor as a function of place."""

    space: Space
    axes: Floats  # (lattice axis, axis): from a position to a place on the finest lattice
    origin: Floats
    factors: Floats  # at the nodes

    def at(self, targets: Targets) -> Floats:
        return _between(self.factors, self.places(targets.positions(self.space)), smooth=True)

    def places(self, positions: Floats) -> Floats:
        return np.asarray(self.axes @ positions - self.origin)


def errors_to_take(sites: Sites) -> tuple[Exclusions, Integers | slice]:
    """How the evidence is held out, and at which sites. Within a hole any ground looks smooth."""
    if not _has_depth(sites):
        return LeaveOneOut.of(sites), slice(None)
    some = by_lot(len(sites), MAP_CELLS)
    return WholeHoles.of(sites, some), some


def _has_depth(sites: Sites) -> bool:
    return sites.along("vertical") is not None


class _Level(NamedTuple):
    size: float  # of its cells, in those of the finest lattice
    sums: Floats
    counts: Floats


class Roughness:
    """The evidence: at each site, the sum of some squared standardised errors, and their count."""

    def __init__(self, sites: Sites, sums: Floats, counts: Floats) -> None:
        from scipy.ndimage import correlate1d

        # Their overall size is that beside a sample, which says little about the gaps.
        sums = sums * (counts.sum() / sums.sum())
        self.sums, self.counts = sums, counts
        # The errors in one hole share their luck, so none may speak for another.
        self.least_radius = Spacing.of(sites).steps[0] if _has_depth(sites) else 0.0
        self.frame, shape = _lattice(sites, least_cell=2 * self.least_radius)
        self.places = self.frame.places(sites.positions())
        self.places = np.clip(self.places, 0, shape[:, None] - 1)
        self.levels: list[_Level] = []
        size, nodes = 1, tuple(shape + 1)
        both = np.zeros((2, *nodes))
        for corner, share in _corners(self.places):
            at = np.ravel_multi_index(tuple(corner), nodes)
            for total, own in zip(both, (sums, counts), strict=True):
                total += np.bincount(at, share * own, total.size).reshape(nodes)
        while not self.levels or size < shape.max():
            blurred = both
            for axis in range(1, both.ndim):
                blurred = correlate1d(blurred, _BELL, axis, mode="constant")
            self.levels.insert(0, _Level(size, *blurred))
            size *= 2
            both = _halved(both, (shape - 1) // size + 2)
        self.worth = self._best_worth()

    def _best_worth(self) -> float:
        some = np.flatnonzero(self.counts)[evenly(len(self.counts), _MOST_JUDGED)]
        others = list(self._of_others(some))
        scores = []
        for steps, worth in enumerate(reversed(ROUGHNESS_WORTHS)):
            factors = _shrunk(others, worth)
            squares = self.sums[some] / self.counts[some]
            # Laplace's deviance, which one wild error sways less than the normal one.
            deviance = (np.log(factors) + 2 * np.sqrt(np.pi / 2 * squares / factors)).sum()
            scores.append((deviance + ROUGHNESS_PRICE * steps, worth))
        return float(min(scores)[1])

    def _of_others(self, sites: np.ndarray, radii: Floats | None = None) -> Iterator[Floats]:
        """Each level's sums and counts at some sites, without their own and their discs'."""
        radii = np.maximum(0.0 if radii is None else radii, self.least_radius)
        cells = radii * np.linalg.norm(self.frame.axes[0])
        for size, sums, counts in self.levels:
            places = self.places[:, sites] / size
            own = (1 - 2 * (places % 1) * (1 - places % 1) * (1 - _BELL[2])).prod(axis=0)
            rest = [
                _between(total, places) - own * each[sites]
                for total, each in ((sums, self.sums), (counts, self.counts))
            ]
            yield np.maximum(rest, 0.0) * np.exp(-((cells / size) ** 2))

    def held_out(self, sites: np.ndarray, radii: Floats | None = None) -> Floats:
        """The factor at some sites, as it would be without them or the discs around them."""
        return _shrunk(list(self._of_others(sites, radii)), self.worth)

    def factor_map(self) -> FactorMap:
        factors = np.ones(self.levels[0].sums.shape)
        for _, sums, counts in self.levels:
            coarser = _between(factors, np.indices(sums.shape) / 2, smooth=True)
            factors = (sums + self.worth * coarser) / (counts + self.worth)
        return replace(self.frame, factors=np.maximum(factors, LEAST_ROUGHNESS))


def _shrunk(levels: list[Floats], worth: float) -> Floats:
    factors = np.ones(levels[0].shape[1])
    for sums, counts in levels:
        factors = (sums + worth * factors) / (counts + worth)
    return np.maximum(factors, LEAST_ROUGHNESS)


def _lattice(sites: Sites, least_cell: float) -> tuple[FactorMap, np.ndarray]:
    """A frame without factors, and its shape. A region of the globe is seen from above."""
    positions = sites.positions()[:, ~strays(sites)]
    ground, further = np.split(positions, [sites.space.ground_axes])
    axes = np.eye(len(positions))
    if sites.space.is_globe:
        sizes, vectors = np.linalg.eigh(np.cov(ground))
        axes[:3, :3] = vectors.T
        axes = axes[int(sizes[0] < 0.05 * sizes[2]) :]
    # Depth and time have units of their own, and count as much as the ground.
    extents = np.ptp(further, axis=1)
    axes[:, len(ground) :] *= (diagonal(ground) or 1.0) / np.where(extents > 0, extents, 1.0)
    places = axes @ positions
    sides = np.ptp(places, axis=1)
    sides = np.maximum(sides, sides.max() / min(len(sites), 1000))
    cell = (sides.prod() / min(len(sites) * 2 ** len(axes), _MOST_NODES)) ** (1 / len(axes))
    cell = max(cell, min(least_cell, sides.max() / 8))
    margin = np.ceil(0.25 * sides.max() / cell / len(axes))
    origin = places.min(axis=1, keepdims=True) / cell - margin
    shape = (sides / cell + 2 * margin + 1.25).astype(np.int64)
    return FactorMap(sites.space, axes / cell, origin, np.ones(0)), shape


def _corners(places: Floats) -> Iterator[tuple[np.ndarray, Floats]]:
    """The nodes around each place, with their shares in linear interpolation."""
    low, within = np.divmod(places, 1)
    for corner in itertools.product((0, 1), repeat=len(places)):
        up = np.array(corner)[:, None]
        yield low.astype(np.int64) + up, np.where(up, within, 1 - within).prod(axis=0)


def _halved(totals: Floats, nodes: np.ndarray) -> Floats:
    """Rows of totals on a lattice of twice the spacing, as if shared out from the places again."""
    for axis, count in enumerate(nodes, 1):
        fine = np.moveaxis(totals, axis, 0)
        padded = np.zeros((2 * count + 1, *fine.shape[1:]))
        padded[1 : len(fine) + 1] = fine
        totals = np.moveaxis(padded[1::2] + (padded[:-1:2] + padded[2::2]) / 2, 0, axis)
    return totals


def _between(nodes: Floats, places: Floats, smooth: bool = False) -> Floats:
    """Linear, or else a quadratic B-spline, which has no creases and never overshoots."""
    from scipy.ndimage import map_coordinates

    return np.asarray(
        map_coordinates(nodes, places, order=1 + smooth, mode="nearest", prefilter=False)
    )
