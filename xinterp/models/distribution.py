"""What is known of the value at each target."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from xinterp.kernels.arrays import Booleans, Floats
from xinterp.solvers.estimate import Flag

_ROUNDING = 1e-9
_LEVELS = (np.arange(100) + 0.5) / 100
Flags = NDArray[np.integer]
Threshold = float | Floats  # one for all, or an array (map or 1, target)


class Distribution(ABC):
    """Its answers are arrays (map, target) in the data's units."""

    @property
    @abstractmethod
    def normal(self) -> "Normal":
        """That of the model's core, from which this one follows."""

    @abstractmethod
    def with_normal(self, normal: "Normal") -> Self: ...

    @abstractmethod
    def mean(self) -> Floats: ...

    @abstractmethod
    def variance(self) -> Floats: ...

    @abstractmethod
    def quantile(self, level: float | Floats) -> Floats: ...

    @abstractmethod
    def above(self, value: Threshold) -> Floats:
        """The probability of exceeding `value`, which may be infinite."""

    @abstractmethod
    def below(self, value: Threshold) -> Floats: ...

    @abstractmethod
    def of_a_measurement(self, observed: Floats, errors: Floats | None) -> Self:
        """With the noise that the variance leaves out, and the variances of measurement."""

    def estimate(self) -> Floats:
        """What the map shows."""
        return self.mean()

    def chance_of(self, code: Threshold) -> Floats:
        """The probability of a class. A method that copies a sample's class is sure of it."""
        return np.asarray((self.estimate() == code) + 0 * self.estimate())

    def brier(self, observed: Floats) -> Floats:
        """For classes: the squared errors of their probabilities, summed."""
        return 2 * (1 - self.chance_of(observed))

    def widened(self, factors: Floats) -> Self:
        """With the variance times a factor for each target, and the same estimate."""
        return self.with_normal(replace(self.normal, widening=self.normal.widening * factors))

    def flags(self) -> Flags:
        """Why each estimate is missing, or else which fallbacks it took."""
        taken = 0 if self.normal.fallbacks is None else self.normal.fallbacks
        return np.where(np.isnan(self.estimate()), np.uint16(self.normal.why_empty), taken)

    def covers(self, observed: Floats) -> Floats:
        """1 inside the central 90% interval and 0 outside. NaN where there is no interval."""
        inside = (self.quantile(0.05) <= observed) & (observed <= self.quantile(0.95))
        return np.where(self.has_interval(), inside, np.nan)

    def has_interval(self) -> Booleans:
        return np.asarray(self.normal.spread > 0)

    def crps(self, observed: Floats) -> Floats:
        """The continuous ranked probability score: the absolute error, for a distribution.

        It is twice the mean pinball loss of the quantiles.
        """
        misses = ((level, self.quantile(level) - observed) for level in _LEVELS)
        return np.asarray(sum(2 * ((by > 0) - at) * by for at, by in misses) / len(_LEVELS))


def _unknown() -> Floats:
    return np.full((1, 1), np.nan)


@dataclass(frozen=True)
class Normal(Distribution):
    """Without a `kriging_variance` it is just a number. One row may stand for every map."""

    centre: Floats
    kriging_variance: Floats = field(default_factory=_unknown)
    multiplier: Floats = field(default_factory=_unknown)  # the Lagrange term of the estimated mean
    noise: Floats | float = 0.0  # what a measurement adds to the variance
    widening: Floats | float = 1.0  # a factor on both, which leaves the estimate alone
    typical: Floats | float = 0.0  # the size of a large error, by which rounding is judged
    inexact: Floats | float = 0.0  # how far a fast solve may leave the centre from its true place
    fallbacks: NDArray[np.uint16] | None = None
    why_empty: Flag = Flag.TOO_FEW_NEIGHBORS
    limits: Floats | None = None  # (lowest and highest, map, target), on samples that are bounds

    @property
    def normal(self) -> Self:
        return self

    def with_normal(self, normal: "Normal") -> Self:
        return replace(self, **vars(normal))

    @property
    def spread(self) -> Floats:
        """The variance."""
        is_plain = isinstance(self.widening, float) and self.widening == 1
        return self.kriging_variance if is_plain else self.kriging_variance * self.widening

    def unwidened(self) -> Self:
        is_plain = isinstance(self.widening, float) and self.widening == 1
        return self if is_plain else replace(self, widening=1.0)

    def within_limits(self, values: Floats) -> Floats:
        return values if self.limits is None else np.clip(values, *self.limits)

    def mean(self) -> Floats:
        return self.within_limits(self.centre)

    def variance(self) -> Floats:
        return self.spread

    def quantile(self, level: float | Floats) -> Floats:
        from scipy.special import ndtri

        return self.within_limits(self.centre + ndtri(level) * np.sqrt(self.spread))

    def above(self, value: Threshold) -> Floats:
        return self.beyond(value, 1)

    def below(self, value: Threshold) -> Floats:
        return self.beyond(value, -1)

    def beyond(self, threshold: Threshold, side: int) -> Floats:
        """The probability of lying above (`side` 1) or below (-1) a threshold."""
        from scipy.special import ndtr

        excess, sd = side * (self.centre - threshold), np.sqrt(self.spread)
        # On a sample, the excess over its own value is 0 but for this much.
        rounding = _ROUNDING * self.typical + self.inexact + 1e-12 * np.abs(self.centre)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            chance = np.where(self.is_certain(), excess > rounding, ndtr(excess / sd))
        if self.limits is not None:
            near, far = side * (self.limits[::side] - threshold)
            chance = np.where(far <= 0, 0.0, np.where(near >= 0, 1.0, chance))
        return np.where(np.isnan(excess), np.nan, chance)

    def moment_above_zero(self, power: int) -> Floats:
        """The mean of a power of the value, if a negative value counts as zero."""
        from scipy.special import ndtr

        sd = np.maximum(np.sqrt(self.spread), 1e-100)
        z = self.centre / sd
        lower = ndtr(z)
        moment = self.centre * lower + sd * np.exp(-z * z / 2) / math.sqrt(2 * math.pi)
        for below in range(1, power):
            lower, moment = moment, self.centre * moment + below * self.spread * lower
        return np.asarray(np.maximum(moment, 0.0))

    def is_certain(self) -> Booleans:
        """On a sample the variance is 0, but for rounding."""
        return np.asarray(self.spread <= 1e-3 * _ROUNDING * np.square(self.typical))

    def of_a_measurement(self, observed: Floats, errors: Floats | None) -> Self:
        added = self.noise * self.widening + (0.0 if errors is None else errors)
        return replace(self, kriging_variance=self.spread + added, noise=0.0, widening=1.0)

    def crps(self, observed: Floats) -> Floats:
        from scipy.special import ndtr

        sd = np.maximum(np.sqrt(self.spread), 1e-100)
        z = (observed - self.centre) / sd
        density = np.exp(-z * z / 2) / math.sqrt(2 * math.pi)
        return np.asarray(sd * (z * (2 * ndtr(z) - 1) + 2 * density - 1 / math.sqrt(math.pi)))


@dataclass(frozen=True)
class Derived(Distribution):
    """One that a wrapper makes from that of its inner model."""

    inner: Distribution

    @property
    def normal(self) -> Normal:
        return self.inner.normal

    def with_normal(self, normal: Normal) -> Self:
        return replace(self, inner=self.inner.with_normal(normal))

    def of_a_measurement(self, observed: Floats, errors: Floats | None) -> Self:
        return replace(self, inner=self.inner.of_a_measurement(observed, errors))
