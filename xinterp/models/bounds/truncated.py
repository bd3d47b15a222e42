"""Normal values that are known to lie in an interval."""

import math
from typing import NamedTuple

import numpy as np

from xinterp.kernels.arrays import Floats
from xinterp.thresholds import BOUND_DEPTH, BOUND_DEPTH_IN_RANGES

_FARTHEST = 100.0  # deviations from the interval, past which the variance is lost in rounding
_MARGINAL_STEPS, _MARGINAL_SITES = 40, 2000


class Moments(NamedTuple):
    mean: Floats
    variance: Floats
    log_chance: Floats  # of lying in the interval


class Intervals(NamedTuple):
    low: Floats
    high: Floats

    @classmethod
    def of(cls, values: Floats, sides: np.ndarray, deviation: float) -> "Intervals":
        """Those of one map's bounded values. `deviation` is that of the field.

        Each gets a second, far end. Without one, bounds alone would let a mean run to infinity.
        """
        measured, limits, below = values[sides == 0], values[sides != 0], sides[sides != 0] < 0
        span = float(np.ptp(measured)) if len(measured) else 0.0
        depth = max(BOUND_DEPTH * deviation, BOUND_DEPTH_IN_RANGES * span)
        floor = values[sides <= 0].min(initial=np.inf) - depth
        ceiling = values[sides >= 0].max(initial=-np.inf) + depth
        return cls(np.where(below, floor, limits), np.where(below, limits, ceiling))

    def moments(self, mean: Floats | float, variance: Floats | float) -> Moments:
        """Of normal distributions, given that each value lies in its interval."""
        from scipy.special import log_ndtr

        deviation = np.sqrt(variance)
        mean = np.clip(mean, self.low - _FARTHEST * deviation, self.high + _FARTHEST * deviation)
        low, high = (self.low - mean) / deviation, (self.high - mean) / deviation
        # Chances keep their digits in the lower tail, so the upper one is mirrored there.
        mirror = np.where(low + high > 0, -1.0, 1.0)
        low, high = np.sort([low * mirror, high * mirror], axis=0).clip(-1e6, 1e6)
        log_chance = log_ndtr(high) + np.log1p(-np.exp(log_ndtr(low) - log_ndtr(high) - 1e-15))
        at_low, at_high = (
            np.exp(-end * end / 2 - log_chance) / math.sqrt(2 * math.pi) for end in (low, high)
        )
        shift = at_low - at_high
        left = np.clip(1 + low * at_low - high * at_high - shift * shift, 1e-6, 1.0)
        return Moments(mean + mirror * shift * deviation, left * variance, log_chance)


def marginal_fit(values: Floats, sides: np.ndarray) -> tuple[float, float]:
    """The mean and variance of one map's values, bounded ones included, as if all were unrelated.

    It is where the fit of a field starts. Bounds alone show no variance, which is then 1.
    """
    measured, is_bounded = values[sides == 0], sides != 0
    mean = float(np.median(measured if len(measured) else values))
    # The tightest limits lie near the measured values. A raised one says nothing of their spread.
    tightest = values[sides < 0].min(initial=mean), values[sides > 0].max(initial=mean)
    variance = float(np.var(np.r_[measured, tightest])) or 1.0
    bounded = np.flatnonzero(is_bounded)
    if not len(bounded):
        return float(measured.mean()), float(measured.var())
    some = bounded[:: len(bounded) // _MARGINAL_SITES + 1]
    is_below, weight = sides[some] < 0, len(bounded) / len(some)
    intervals = Intervals(
        np.where(is_below, -np.inf, values[some]), np.where(is_below, values[some], np.inf)
    )
    centre = float(measured.mean()) if len(measured) else 0.0
    squares = float(((measured - centre) ** 2).sum())
    for _ in range(_MARGINAL_STEPS):
        hidden, spreads, _ = intervals.moments(mean, variance)
        mean = (centre * len(measured) + weight * float(hidden.sum())) / len(values)
        if len(measured):
            own = squares + len(measured) * (centre - mean) ** 2
            variance = (own + weight * float(((hidden - mean) ** 2 + spreads).sum())) / len(values)
    return mean, variance
