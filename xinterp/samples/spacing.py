"""How far apart samples lie along each axis, and their neighbours where the axes' units differ.

A metre down is no metre across, and a day is neither. In any one metric the nearest samples may all
lie in one hole, or all at one level. So neighbours are taken in several, from a balanced one, in
which a step down a hole is as long as the way to the next hole, to those that favour one axis.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from xinterp.kernels.arrays import Booleans, Floats, Integers
from xinterp.samples.holes import firsts_of, ground_of, holes_of, middles_of, runs_of
from xinterp.samples.sites import Sites
from xinterp.samples.subsets import patch_around
from xinterp.space.neighbours import spacings, tree_of
from xinterp.space.space import diagonal

_MEASURED_ON = 30_000  # sites, as whole holes


@dataclass(frozen=True)
class Spacing:
    """`extents` and `steps` have one entry for the ground, and then one for each further axis."""

    extents: Floats  # 0 for an axis along which the samples do not spread
    steps: Floats  # to the next hole, and to the next sample along a hole
    levels: Floats  # how many a hole has along each further axis, on average
    holes: int
    is_upright: bool  # whether the samples of a hole have the same x and y

    @property
    def has_holes(self) -> bool:
        """Whether the samples come several to a place, and are not scattered."""
        return bool(self.levels.max() > 1.5)

    @classmethod
    def of(cls, sites: Sites) -> "Spacing":
        ground, some = ground_of(sites), sites
        extents = np.array([diagonal(ground), *map(np.ptp, sites.further)])
        places = runs_of(sites.x, sites.y)
        if len(sites) > _MEASURED_ON and places[-1] > _MEASURED_ON / 20:
            some = sites.where(patch_around(ground[:, len(sites) // 2], ground, _MEASURED_ON))
        holes = holes_of(some)
        count = int(holes.max()) + 1
        extents[0] *= count > 1
        apart = spacings(middles_of(ground_of(some), holes)) if count > 1 else [0.0]
        # The distinct places in a hole, counting one more axis each time.
        distinct = [count] + [
            len(firsts_of(runs_of(some.x, some.y, *some.further[: at + 1])))
            for at in range(len(some.further))
        ]
        levels = np.divide(distinct[1:], distinct[:-1])
        across = max(float(np.median(apart)), 0.01 * extents[0] / math.sqrt(count))
        steps = np.array([across, *map(_usual_step, some.further, levels)])
        is_upright = runs_of(some.x, some.y)[-1] < count
        return cls(extents, steps, levels, round(count * len(sites) / len(some)), bool(is_upright))

    def balance(self, thinning: float = 1.0) -> Floats:
        """The balanced metric, as a factor on each further axis, for one sample in so many."""
        axes = max(int(np.count_nonzero(self.extents[1:])), 1)
        steps = self.steps[1:] * thinning ** (1 / axes)
        steps = np.minimum(steps, self.extents[1:])
        # The drift of a single hole must count for nothing.
        return np.asarray((self.steps[0] or 1e9) / np.where(steps > 0, steps, np.inf))

    def metrics(self, thinning: float) -> list[tuple[Floats, float]]:
        """Factors on the further axes, each with its share of the neighbours."""
        balance, across = self.balance(thinning), max(math.sqrt(self.holes) / 2, 2.0)
        found = [(balance, 1.0)]
        for axis in np.eye(len(balance)):
            for power, share in (1, 0.9), (2, 0.5):
                found.append((balance * across ** (power * axis), share / len(balance)))
        return [(factors, share / sum(each for _, each in found)) for factors, share in found]


def _usual_step(along: Floats, levels: float) -> float:
    """The median, since one long pause between two campaigns would decide a mean."""
    steps = np.diff(np.quantile(along, np.linspace(0, 1, math.ceil(levels) + 1)))
    return float(np.median(steps[steps > 0])) if steps.any() else 0.0


def stretched(positions: Floats, factors: Floats) -> Floats:
    """Positions (axis, point) with these factors on their further axes."""
    return positions * np.append(np.ones(len(positions) - len(factors)), factors)[:, None]


def neighbours_in(
    metrics: list[tuple[Floats, float]],
    positions: Floats,
    among: Integers,
    places: Floats,
    count: int,
    is_allowed: Callable[[Integers], Booleans],
) -> Integers:
    """For each place, `count` distinct sites from `among`, as (place, neighbour). -1 fills up.

    `is_allowed` judges such an array. Each metric takes its share from what the others have left.
    """
    found = np.zeros((places.shape[1], 0), np.int64)
    ends = np.round(count * np.cumsum([share for _, share in metrics])).astype(int)
    for (factors, _), end in zip(metrics, ends, strict=True):
        wanted, tree = end - found.shape[1], tree_of(stretched(positions[:, among], factors))
        ranks = np.arange(min(2 * end + 8, len(among))) + 1
        near = among[tree.query(stretched(places, factors).T, ranks)[1]]
        is_new = is_allowed(near) & ~(near[:, :, None] == found[:, None]).any(axis=2)
        picks = np.argsort(~is_new, axis=1, kind="stable")[:, :wanted]
        new = np.take_along_axis(np.where(is_new, near, -1), picks, axis=1)
        found = np.hstack([found, new, np.full((len(new), wanted - new.shape[1]), -1)])
    return found


def in_a_cube(sites: Sites) -> Floats:
    """The sites' positions, with each further axis stretched to the size of the ground."""
    if not sites.further:
        return sites.positions()
    ground = ground_of(sites)
    size = diagonal(ground) or 1.0
    further = ((at - at.min()) * (size / (np.ptp(at) or 1.0)) for at in sites.further)
    return np.vstack([ground, *further])
