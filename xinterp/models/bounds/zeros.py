"""Values that are often exactly zero, as one hidden field: a zero is a value at or below zero."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from xinterp.errors import XinterpError, counted, option
from xinterp.kernels.arrays import Booleans, Floats, Integers
from xinterp.models.bounds.dry_ground import UNCUT, DryCut, TrialPlaces
from xinterp.models.distribution import Derived, Distribution, Normal, Threshold
from xinterp.models.model import Errors, Posterior, Wrapper
from xinterp.samples.sites import Sites
from xinterp.solvers.estimate import Request
from xinterp.solvers.exclusions import Discs, Exclusions
from xinterp.space.targets import Targets

_STEPS_AT_A_TIME = 64


def check_amounts(sites: Sites) -> None:
    if sites.background is not None:
        raise XinterpError(
            f"Departures from a {option('background')} have no floor at zero. Give the raster as "
            "a covariate, or leave `zeros` out."
        )
    if negative := int((sites.values < 0).sum()):
        raise XinterpError(
            f"`zeros` is for amounts, but {sites.name} has "
            f"{counted(negative, 'negative value')}. Correct them, or leave `zeros` out."
        )


def is_binary(sites: Sites) -> bool:
    """Whether the values are zeros and ones: absent and present."""
    values = sites.values[sites.present]
    is_mixed = values.any() and not values.all()
    return bool(sites.bounds is None and is_mixed and ((values == 0) | (values == 1)).all())


@dataclass(frozen=True)
class _OfHidden(Derived):
    """The inner distribution is that of the hidden value."""

    is_dry: Booleans  # (map, 1): every sample is zero

    def _if_wet(self, values: Floats) -> Floats:
        return np.where(self.is_dry & ~np.isnan(self.normal.centre), 0.0, values)

    @functools.cached_property
    def chance(self) -> Floats:
        """Of being above zero."""
        return self._if_wet(self.inner.above(0.0))

    def has_interval(self) -> Booleans:
        return ~np.isnan(self.chance)


@dataclass(frozen=True)
class ZeroOrOne(_OfHidden):
    def mean(self) -> Floats:
        return self.chance

    def variance(self) -> Floats:
        return self.chance * (1 - self.chance)

    def quantile(self, level: float | Floats) -> Floats:
        return np.asarray((level > 1 - self.chance) + 0 * self.chance)

    def above(self, value: Threshold) -> Floats:
        return np.asarray((value < 1) * self.chance + (value < 0) * (1 - self.chance))

    def below(self, value: Threshold) -> Floats:
        return np.asarray((value > 1) * self.chance + (value > 0) * (1 - self.chance))

    def crps(self, observed: Floats) -> Floats:
        return (self.chance - observed) ** 2


@dataclass(frozen=True)
class Floored(_OfHidden):
    has_zeros: Booleans  # (map, 1). A map without any is plain kriging's
    cut: DryCut = UNCUT

    def _moments(self) -> tuple[Floats, Floats]:
        """A transform's way back stops at zero by itself."""
        mean, variance = self.inner.mean(), self.inner.variance()
        if isinstance(self.inner, Normal):
            first = self.inner.unwidened().moment_above_zero(1)
            second = self.inner.moment_above_zero(2) - self.inner.moment_above_zero(1) ** 2
            mean, variance = np.where(self.has_zeros, [first, second], [mean, variance + 0 * mean])
        return mean, variance

    def mean(self) -> Floats:
        is_plain = isinstance(self.inner, Normal)
        mean = self._moments()[0] if is_plain else self.inner.mean()
        return self._if_wet(np.maximum(mean, 0.0)) * (self.chance > 0)

    def variance(self) -> Floats:
        return self._if_wet(np.maximum(self._moments()[1], 0.0)) * (self.chance > 0)

    def estimate(self) -> Floats:
        """Zero on the ground that is likeliest dry, and so not the mean."""
        own = self.with_normal(self.normal.unwidened())
        gain = np.where(self.normal.is_certain(), 1.0, self.cut.gain)  # a sample keeps its value
        return np.where(own.chance < self.cut.chance, 0.0, own.mean() * gain)

    def with_normal(self, normal: Normal) -> Self:
        return self if normal is self.normal else super().with_normal(normal)

    def quantile(self, level: float | Floats) -> Floats:
        return self._if_wet(np.maximum(self.inner.quantile(level), 0.0))

    def above(self, value: Threshold) -> Floats:
        return np.where(value < 0, 1 + 0 * self.chance, self._if_wet(self.inner.above(value)))

    def below(self, value: Threshold) -> Floats:
        return np.where(value > 0, 1 - self._if_wet(1 - self.inner.below(value)), 0 * self.chance)


@dataclass(frozen=True)
class _Columns:
    """What kind of values each column has."""

    is_binary: bool
    is_dry: Booleans  # (column, 1)
    has_zeros: Booleans  # (column, 1)

    @classmethod
    def of(cls, sites: Sites) -> Self:
        is_wet, is_zero = (
            at.max(axis=1, keepdims=True) for at in (sites.values > 0, sites.values == 0)
        )
        return cls(is_binary(sites), is_zero & ~is_wet, is_zero)

    def shown(self, hidden: Distribution, columns: Integers | slice) -> ZeroOrOne | Floored:
        if self.is_binary:
            return ZeroOrOne(hidden, self.is_dry[columns])
        return Floored(hidden, self.is_dry[columns], self.has_zeros[columns])


@dataclass(frozen=True)
class CensoredZeros(Wrapper):
    """The inner model must take bounds. Where the only other value is 1, that is a bound too."""

    @property
    def is_normal(self) -> bool:
        return False

    @property
    def joins_columns(self) -> bool:
        return True  # the wet area is kept over the hull of all their sites

    def inward(self, sites: Sites) -> Sites:
        check_amounts(sites)
        kinds = _Columns.of(sites)
        bounds = np.zeros(sites.values.shape, np.int8) if sites.bounds is None else sites.bounds
        bounds = np.where((sites.values == 0) & ~kinds.is_dry & (bounds == 0), np.int8(-1), bounds)
        if kinds.is_binary:
            bounds[sites.values == 1] = 1
            return replace(sites, values=0 * sites.values, bounds=bounds)
        return replace(sites, bounds=bounds) if bounds.any() else sites

    def fit(self, sites: Sites) -> Posterior:
        plain = _Posterior(self.inner.fit(self.inward(sites)), _Columns.of(sites))

        def predict(targets: Targets, steps: Integers) -> Distribution:
            return plain.predict(targets.at_step(int(steps[0])), Request(steps))

        return replace(plain, cut=_cut(sites, plain.kinds, predict))

    def held_out(self, sites: Sites, exclusions: Exclusions) -> Distribution:
        marked, kinds = self.inward(sites), _Columns.of(sites)

        def predict(targets: Targets, steps: Integers) -> Distribution:
            from_all = Discs(targets, np.full(len(targets), -1.0)).of_columns(steps)
            return kinds.shown(self.inner.held_out(marked.only(steps), from_all), steps)

        found = kinds.shown(self.inner.held_out(marked, exclusions), slice(None))
        if isinstance(found, Floored):
            return replace(found, cut=_cut(sites, kinds, predict))
        return found


def _cut(
    sites: Sites, kinds: _Columns, predict: Callable[[Targets, Integers], Distribution]
) -> DryCut:
    cut = DryCut(np.zeros(kinds.is_dry.shape), np.ones(kinds.is_dry.shape))
    mixed = np.flatnonzero(kinds.has_zeros & ~kinds.is_dry)
    if len(mixed) and not kinds.is_binary:
        survey = TrialPlaces.of(sites)
        # Covariates that change give each step targets of its own.
        count = len(mixed) if sites.changes else math.ceil(len(mixed) / _STEPS_AT_A_TIME)
        for steps in np.array_split(mixed, count):
            cut.chance[steps], cut.gain[steps] = survey.cut(predict(survey.targets, steps), steps)
    return cut


@dataclass(frozen=True)
class _Posterior:
    inner: Posterior
    kinds: _Columns
    cut: DryCut | None = None

    def predict(self, targets: Targets, request: Request) -> Distribution:
        hidden = self.inner.predict(targets, request._replace(variance=True))
        found = self.kinds.shown(hidden, request.columns)
        if self.cut is None or not isinstance(found, Floored):
            return found
        return replace(found, cut=DryCut(*(each[request.columns] for each in self.cut)))

    def realize(self, targets: Targets, column: int, errors: Errors) -> Floats:
        hidden = self.inner.realize(targets, column, errors) * ~self.kinds.is_dry[column]
        return np.where(hidden <= 0, 0.0, np.sign(hidden) if self.kinds.is_binary else hidden)
