"""The search for the likeliest parameters of one family: Newton's method, with exact slopes.

Each step also says how much it promises to gain. So a search that cannot win ends early, often
after a single evaluation.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xinterp.covariance.kernel_form import pack_basis
from xinterp.kernels.arrays import Booleans, Floats
from xinterp.kernels.covariance import THIN_PLATE
from xinterp.likelihood.pairs import of_packed
from xinterp.likelihood.parameters import Family
from xinterp.likelihood.restricted import Evaluation, Likelihood
from xinterp.likelihood.terms import Slopes
from xinterp.threads import one_blas_thread
from xinterp.thresholds import HOPE

_LONGEST_STEP, _MOST_STEPS = 1.5, 40


class Peak(NamedTuple):
    """Where a search ended."""

    at: Floats
    deviance: float  # with any prior
    errors: Floats | None = None  # of the terms that were searched


class Search:
    """A `bar` is the deviance to get below. A search that has no hope of that is given up."""

    def __init__(self, likelihood: Likelihood, family: Family, precision: float) -> None:
        self.likelihood, self.family, self.precision = likelihood.abridged, family, precision

    def _evaluate(self, at: Floats, free: Booleans | None = None) -> Evaluation | None:
        if (found := self.likelihood.evaluate(self.family.covariance(at, free))) is None:
            return None
        roots, rises = self.family.prior(at)
        found = found._replace(deviance=found.deviance + float((roots**2).sum()))
        if free is None or found.slopes is None:
            return found
        slope = found.slopes.slope + 2 * (roots * rises)[free]
        curvature = found.slopes.curvature + np.diag(2 * rises[free] ** 2)
        return found._replace(slopes=Slopes(slope, curvature))

    @one_blas_thread()
    def best_of(self, starts: Sequence[Floats]) -> Floats:
        """The likeliest of some points, by their deviances alone, which cost less than slopes."""

        def deviance(at: Floats) -> float:
            found = self._evaluate(at)
            return found.deviance if found else math.inf

        return min(map(self.family.settled, starts), key=deviance)

    @one_blas_thread()
    def descend(self, start: Floats, stretch: bool, bar: float = math.inf) -> Peak:
        """From `start` to the nearest peak. The anisotropy is held unless `stretch`."""
        at, free = self.family.settled(start), self.family.free(stretch)
        if (here := self._evaluate(at, free)) is None:
            return Peak(at, math.inf)
        longest = _LONGEST_STEP
        for _ in range(_MOST_STEPS):
            assert here.slopes is not None
            axes = axes_of(here.slopes, self.family.open_directions(at, free, here.slopes.slope))
            promise = newton_step(axes, _LONGEST_STEP)[1]
            step, gain = newton_step(axes, longest)
            if gain < self.precision or here.deviance - HOPE * promise > bar:
                break
            ahead = at.copy()
            ahead[free] += step
            there = self._evaluate(ahead := self.family.settled(ahead), free)
            kept = (here.deviance - there.deviance) / gain if there else -1.0
            # Steps stay as short as the slopes have proved good for.
            longest = np.abs(step).max() / 3 if kept < 0.25 else min(2 * longest, _LONGEST_STEP)
            if there and kept > 0:
                at, here = ahead, there
        return Peak(at, here.deviance, here.errors)


class _Axes(NamedTuple):
    """The directions in which the deviance is a sum of independent parabolas."""

    directions: Floats  # (parameter, axis)
    slopes: Floats
    curvatures: Floats


def axes_of(slopes: Slopes, open_directions: Floats) -> _Axes:
    curvatures, turn = np.linalg.eigh(open_directions.T @ slopes.curvature @ open_directions)
    directions = open_directions @ turn
    return _Axes(directions, slopes.slope @ directions, curvatures)


def newton_step(axes: _Axes, longest: float) -> tuple[Floats, float]:
    """Newton's step, and the gain that it promises."""
    directions, slopes, curvatures = axes
    # Each axis is shortened by itself, so that a flat one does not hold back the others.
    lengths = slopes / np.maximum(curvatures, np.abs(slopes) / longest + 1e-9)
    return -directions @ lengths, float((slopes - curvatures * lengths / 2) @ lengths)


@one_blas_thread()
def likeliest_smoothing(likelihood: Likelihood, kind: int, scale: float) -> float:
    """For a radial basis function, by a scan over its logarithm that zooms in."""
    if not likelihood.parts:
        return 0.0

    def deviance(log: float) -> float:
        basis = of_packed(pack_basis(kind, scale, math.exp(log)), likelihood.extent)
        found = likelihood.abridged.evaluate(basis)
        return found.deviance if found else math.inf

    # Around the function's own size at the sampled area's, and down to where rounding sets in.
    size = math.log(1 + likelihood.extent / scale) * (2 if kind == THIN_PLATE else 1)
    best = min(size + np.arange(-24.0, 7, 2), key=deviance)
    for step in 1.0, 0.5, 0.25, 0.125, 0.0625:
        best = min((best, best - step, best + step), key=deviance)
    return float(f"{math.exp(best):.3g}")
