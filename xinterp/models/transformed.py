"""A model of transformed values, whose answers come back in the data's units."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from xinterp.errors import XinterpError
from xinterp.kernels.arrays import Floats
from xinterp.models.distribution import Derived, Threshold
from xinterp.models.model import Errors, Posterior, Wrapper
from xinterp.models.transforms.base import Transform
from xinterp.samples.sites import Sites
from xinterp.solvers.estimate import Request
from xinterp.solvers.exclusions import Exclusions
from xinterp.space.targets import Targets


@dataclass(frozen=True)
class BackTransformed(Derived):
    transform: Transform

    def mean(self) -> Floats:
        mean, limits = self.transform.mean(self.normal), self.normal.limits
        return mean if limits is None else np.clip(mean, *map(self.transform.back, limits))

    def variance(self) -> Floats:
        return self.transform.variance(self.normal)

    def quantile(self, level: float | Floats) -> Floats:
        return self.transform.back(self.inner.quantile(level))

    def above(self, value: Threshold) -> Floats:
        return self.normal.beyond(self.transform.threshold(value, 1), 1)

    def below(self, value: Threshold) -> Floats:
        return self.normal.beyond(self.transform.threshold(value, -1), -1)

    def of_a_measurement(self, observed: Floats, errors: Floats | None) -> Self:
        errors = None if errors is None else self.transform.errors(observed, errors)
        return replace(self, inner=self.inner.of_a_measurement(observed, errors))

    def crps(self, observed: Floats) -> Floats:
        exact = self.transform.crps(self.normal, observed)
        return super().crps(observed) if exact is None else exact


@dataclass(frozen=True)
class Transformed(Wrapper):
    kind: type[Transform]

    def __post_init__(self) -> None:
        if not self.inner.is_normal:
            raise XinterpError("The way back from a transform needs a normal distribution.")

    @property
    def is_normal(self) -> bool:
        return False

    def inward(self, sites: Sites) -> Sites:
        return self.kind.of(sites).applied(sites)

    def fit(self, sites: Sites) -> Posterior:
        transform = self.kind.of(sites)
        return _Posterior(self.inner.fit(transform.applied(sites)), transform)

    def held_out(self, sites: Sites, exclusions: Exclusions) -> BackTransformed:
        transform = self.kind.of(sites)
        return BackTransformed(self.inner.held_out(transform.applied(sites), exclusions), transform)


@dataclass(frozen=True)
class _Posterior:
    inner: Posterior
    transform: Transform

    def predict(self, targets: Targets, request: Request) -> BackTransformed:
        # On the way back, the variance enters the mean.
        scores = self.inner.predict(targets, request._replace(variance=True))
        return BackTransformed(scores, self.transform.columns(request.columns))

    def realize(self, targets: Targets, column: int, errors: Errors) -> Floats:
        scores = self.inner.realize(targets, column, errors)
        return np.asarray(self.transform.columns(slice(column, column + 1)).back(scores[None])[0])
