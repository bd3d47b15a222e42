"""What is known of the value at each target: normal on the method's scale, or just a number."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from xinterp.kernels.arrays import Booleans, Floats
from xinterp.models.base import Traits
from xinterp.models.transforms import forward
from xinterp.samples.normal_scores import ScoreTable
from xinterp.solvers.estimate import Estimate, Flag

_ROUNDING = 1e-9
_LEVELS = (np.arange(100) + 0.5) / 100


@dataclass(frozen=True)
class Distribution:
    """Arrays (map, target). The fields are on the transformed scale, the answers in data units."""

    centre: Floats
    spread: Floats  # the variance, or NaN if there is none
    multiplier: Floats  # the Lagrange term, which makes up for the mean being estimated too
    noise: Floats  # what a measurement adds to `spread`
    transform: str | None = None
    typical: Floats | float = 0.0  # the size of a large error, by which rounding is judged
    fallbacks: NDArray[np.uint16] | None = None
    why_empty: Flag = Flag.TOO_FEW_NEIGHBORS
    tables: Sequence[ScoreTable] | None = None  # for each map, if the scale is normal scores
    inexact: Floats | float = 0.0  # how far a fast solve may leave the centre from its true place
    settled: Floats | None = None  # the estimate, if `spread` has changed since it was made

    @classmethod
    def of(
        cls, estimate: Estimate, traits: Traits, scales: Floats, sizes: Floats | float = 0.0
    ) -> "Distribution":
        """`scales` holds the factor on each map's variance, and `sizes` how its values vary."""
        sizes = np.reshape(sizes, (-1, 1))
        scales, unknown = scales[:, None], np.full((1, 1), np.nan)
        spread, multiplier = (
            unknown if rows is None else rows if (scales == 1).all() else rows * scales
            for rows in (estimate.variance, estimate.multiplier)
        )
        noise, typical = traits.noise * scales, np.maximum(np.sqrt(traits.sill * scales), sizes)
        return cls(
            estimate.mean,
            spread,
            multiplier,
            noise,
            traits.transform,
            typical,
            estimate.flags,
            traits.why_empty,
            estimate.tables,
            traits.tolerance * sizes,
        )

    def widened(self, factors: Floats | None) -> Self:
        """With the variance times a factor for each target, and the same estimate."""
        if factors is None:
            return self
        spread, noise = self.spread * factors, self.noise * factors
        return replace(self, spread=spread, noise=noise, settled=Distribution.estimate(self))

    def realized(self, row: int, errors: Floats) -> "Distribution":
        """One map's realizations as plain numbers, given their errors on the transformed scale."""
        own = replace(self, tables=self.tables and [self.tables[row]] * len(errors))
        unknown = np.full((1, 1), np.nan)
        return Distribution(own._back(errors + self.centre[row]), unknown, unknown, unknown)

    def _back(self, values: Floats) -> Floats:
        """From the transformed scale to the data's."""
        if self.tables:
            return np.array([table.back(at) for table, at in zip(self.tables, values, strict=True)])
        if self.transform == "log":
            return np.asarray(np.exp(values))
        return values if self.transform is None else np.asarray(np.maximum(values, 0) ** 2)

    def _moments(self, tables: Sequence[ScoreTable], power: int) -> Floats:
        rows = zip(tables, *np.broadcast_arrays(self.centre, self.spread), strict=True)
        return np.array([table.moment(centre, spread, power) for table, centre, spread in rows])

    def _past_scores(self, tables: Sequence[ScoreTable], value: float, side: int) -> Floats:
        return self._beyond(np.array([[at.bound(np.array(value), side)] for at in tables]), side)

    def noisier(self, errors: Floats | None) -> "Distribution":
        """For measurements that have errors of their own, given as variances on this scale."""
        return self if errors is None else replace(self, noise=self.noise + errors)

    def of_a_measurement(self) -> "Distribution":
        """With the noise that the method's own variance leaves out. The estimate is not meant."""
        return replace(self, spread=self.spread + self.noise, noise=0 * self.noise)

    def estimate(self) -> Floats:
        """The unbiased mean."""
        if self.settled is not None:
            return self.settled
        if self.tables:
            return self._moments(self.tables, 1)
        if self.transform == "log":
            return np.asarray(np.exp(self.centre + self.spread / 2 - self.multiplier))
        if self.transform == "sqrt":
            return np.asarray(np.maximum(self.centre**2 + self.spread - 2 * self.multiplier, 0.0))
        return self.centre

    def variance(self) -> Floats:
        if self.tables:
            return self._moments(self.tables, 2)
        centre, spread = self.centre, self.spread
        if self.transform == "log":
            return np.asarray(np.expm1(spread) * np.exp(2 * centre + spread))
        return spread if self.transform is None else 4 * centre**2 * spread + 2 * spread**2

    def quantile(self, level: float | Floats) -> Floats:
        from scipy.special import ndtri

        return self._back(self.centre + ndtri(level) * np.sqrt(self.spread))

    def above(self, value: float) -> Floats:
        """The probability of exceeding `value`, which may be infinite."""
        if self.tables:
            return self._past_scores(self.tables, value, 1)
        return self._beyond(float(forward(self.transform, np.array(value))), 1)

    def below(self, value: float) -> Floats:
        """The probability of lying under `value`. A transformed variable is never under 0."""
        if self.tables:
            return self._past_scores(self.tables, value, -1)
        lowest = -math.inf if self.transform and value <= 0 else value
        return self._beyond(float(forward(self.transform, np.array(lowest))), -1)

    def is_certain(self) -> Booleans:
        """On a sample the variance is 0, but for rounding."""
        return np.asarray(self.spread <= 1e-3 * _ROUNDING * np.square(self.typical))

    def _beyond(self, threshold: Floats | float, side: int) -> Floats:
        from scipy.special import ndtr

        excess, sd = side * (self.centre - threshold), np.sqrt(self.spread)
        # All of these are on the transformed scale. On a sample, the excess over its own value is
        # 0 but for this much.
        rounding = _ROUNDING * self.typical + self.inexact + 1e-12 * np.abs(self.centre)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            chance = np.where(self.is_certain(), excess > rounding, ndtr(excess / sd))
        return np.where(np.isnan(excess), np.nan, chance)

    def flags(self) -> NDArray[np.integer]:
        """Why each estimate is missing, or else which fallbacks it took."""
        taken = 0 if self.fallbacks is None else self.fallbacks
        return np.where(np.isnan(self.estimate()), np.uint16(self.why_empty), taken)

    def covers(self, observed: Floats) -> Floats:
        """1 inside the central 90% interval and 0 outside. NaN where there is no interval."""
        inside = (self.quantile(0.05) <= observed) & (observed <= self.quantile(0.95))
        return np.where(self.spread > 0, inside, np.nan)

    def crps(self, observed: Floats) -> Floats:
        """The continuous ranked probability score: the absolute error, for a distribution."""
        from scipy.special import ndtr

        if self.transform in ("sqrt", "normal"):
            return self.crps_by_quantiles(observed)
        centre, sd = self.centre, np.maximum(np.sqrt(self.spread), 1e-100)
        if self.transform == "log":
            z, expected = (np.log(observed) - centre) / sd, np.exp(centre + sd * sd / 2)
            tail = ndtr(z - sd) + ndtr(sd / math.sqrt(2)) - 1
            return np.asarray(observed * (2 * ndtr(z) - 1) - 2 * expected * tail)
        z = (observed - centre) / sd
        density = np.exp(-z * z / 2) / math.sqrt(2 * math.pi)
        return np.asarray(sd * (z * (2 * ndtr(z) - 1) + 2 * density - 1 / math.sqrt(math.pi)))

    def crps_by_quantiles(self, observed: Floats) -> Floats:
        """Twice the mean pinball loss."""
        misses = ((level, self.quantile(level) - observed) for level in _LEVELS)
        return np.asarray(sum(2 * ((by > 0) - at) * by for at, by in misses) / len(_LEVELS))
