"""Classes, each as a map of ones and zeros. One solve serves them all."""

import functools
from dataclasses import dataclass, replace
from typing import NoReturn, Self

import numpy as np
import pandas as pd

from xinterp.errors import XinterpError
from xinterp.kernels.arrays import Floats, Integers
from xinterp.models.distribution import Distribution, Flags, Normal, Threshold
from xinterp.models.model import Errors, Posterior, Wrapper
from xinterp.samples.sites import Sites
from xinterp.solvers.estimate import Request
from xinterp.solvers.exclusions import Exclusions
from xinterp.space.targets import Targets


def codes_of(sites: Sites) -> Floats:
    """In the order of the places where they first occur, so that no name decides a tie."""
    return np.asarray(pd.unique(sites.values[sites.present]))


def indicators_of(sites: Sites, codes: Floats) -> Sites:
    """A column for each class, step after step."""
    ones = np.where(sites.present[:, None], sites.values[:, None] == codes[:, None], np.nan)
    steps = np.arange(len(ones)).repeat(len(codes))
    return replace(sites.with_values(ones.reshape(len(steps), -1), steps), classes=(), scales=None)


def refuse_simulation(name: str = "The variable") -> NoReturn:
    raise XinterpError(
        f"{name} holds classes, which cannot be simulated. Simulate one class as a column of 0 "
        'and 1, or map output="probabilities".'
    )


def _no_numbers() -> NoReturn:
    raise XinterpError('Classes have no order and no size. Ask for output="probabilities".')


@dataclass(frozen=True)
class Chances(Distribution):
    """The inner distribution has a row for each class of each map."""

    inner: Distribution
    codes: Floats

    @functools.cached_property
    def shares(self) -> Floats:
        """An array (map, class, target). A kriged one or zero may lie a little beyond either."""
        kriged = self.inner.mean()
        shares = kriged.reshape(-1, len(self.codes), kriged.shape[1]).clip(0, 1)
        return np.asarray(shares / shares.sum(axis=1, keepdims=True))

    @property
    def normal(self) -> Normal:
        return Normal(self.estimate(), why_empty=self.inner.normal.why_empty)

    def with_normal(self, normal: Normal) -> Self:
        return self

    def of_a_measurement(self, observed: Floats, errors: Floats | None) -> Self:
        return self

    def mean(self) -> Floats:
        """The likeliest class."""
        return np.asarray(self.codes[self.shares.argmax(axis=1)] + 0 * self.shares[:, 0])

    def chance_of(self, code: Threshold) -> Floats:
        if np.ndim(code) == 0 and code in self.codes:
            return self.shares[:, self.codes.tolist().index(code)]
        return np.asarray((self.shares * self._is(np.atleast_2d(code))).sum(axis=1))

    def brier(self, observed: Floats) -> Floats:
        return np.asarray((self.shares**2).sum(axis=1) - 2 * self.chance_of(observed) + 1)

    def _is(self, codes: Floats) -> np.ndarray:
        return np.asarray(codes[:, None] == self.codes[:, None])

    def flags(self) -> Flags:
        each = self.inner.flags()
        return each[:: len(self.codes)]

    def variance(self) -> NoReturn:
        _no_numbers()

    def quantile(self, level: float | Floats) -> NoReturn:
        _no_numbers()

    def above(self, value: Threshold) -> NoReturn:
        _no_numbers()

    def below(self, value: Threshold) -> NoReturn:
        _no_numbers()


@dataclass(frozen=True)
class Indicators(Wrapper):
    """All classes have one variogram, so their kriged shares add up to 1."""

    @property
    def is_normal(self) -> bool:
        return False

    @property
    def joins_columns(self) -> bool:
        return True

    def inward(self, sites: Sites) -> Sites:
        return indicators_of(sites, codes_of(sites))

    def fit(self, sites: Sites) -> Posterior:
        steps = np.arange(len(sites.values))
        return _Posterior(self.inner.fit(self.inward(sites)), codes_of(sites), steps)

    def held_out(self, sites: Sites, exclusions: Exclusions) -> Chances:
        codes = codes_of(sites)
        exclusions = exclusions.of_columns(np.arange(len(sites.values)).repeat(len(codes)))
        return Chances(self.inner.held_out(self.inward(sites), exclusions), codes)

    def check_simulation(self) -> NoReturn:
        refuse_simulation()


@dataclass(frozen=True)
class _Posterior:
    inner: Posterior
    codes: Floats
    steps: Integers

    def predict(self, targets: Targets, request: Request) -> Chances:
        count = len(self.codes)
        columns = (self.steps[request.columns, None] * count + np.arange(count)).ravel()
        return Chances(
            self.inner.predict(targets, Request(columns, False, request.flags)), self.codes
        )

    def realize(self, targets: Targets, column: int, errors: Errors) -> NoReturn:
        refuse_simulation()
