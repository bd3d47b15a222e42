"""One model over space and time, so that the steps of a series inform each other."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from xinterp.errors import XinterpError
from xinterp.kernels.arrays import Booleans, Floats, Integers
from xinterp.models.distribution import Distribution, Flags, Normal
from xinterp.models.model import Errors, Model, Posterior, Wrapper
from xinterp.samples.sites import Sites
from xinterp.samples.timeline import in_time, readings_of
from xinterp.solvers.estimate import Request
from xinterp.solvers.exclusions import Discs, Exclusions, LeaveOneOut
from xinterp.solvers.whole_holes import WholeHoles
from xinterp.space.targets import Targets


@dataclass(frozen=True)
class AcrossTime(Wrapper):
    """The inner model sees every reading as a site of its own, with its time as a coordinate."""

    @property
    def is_normal(self) -> bool:
        return False  # its answers are, but they are not laid out as the core's

    @property
    def joins_columns(self) -> bool:
        return True

    def for_estimates(self) -> Model:
        return AcrossTime(self.inner.for_estimates())

    def inward(self, sites: Sites) -> Sites:
        return in_time(sites)

    def fit(self, sites: Sites) -> Posterior:
        inner = self.inner.fit(in_time(sites))
        assert sites.timeline is not None
        return _Posterior(inner, sites.timeline.times)

    def held_out(self, sites: Sites, exclusions: Exclusions) -> Distribution:
        readings = in_time(sites)
        assert sites.timeline is not None
        if isinstance(exclusions, LeaveOneOut):
            places = np.full(sites.values.shape, -1)
            places[readings_of(sites)] = np.arange(len(readings))
            return Unstacked(self.inner.held_out(readings, LeaveOneOut.of(readings)), places)
        if not isinstance(exclusions, Discs):
            raise XinterpError("Three corners are no series. Leave `across_time` out.")
        times, count = sites.timeline.times, len(exclusions.targets)
        targets = _at_times(exclusions.targets, times)
        stations = WholeHoles.at(readings, targets, np.tile(exclusions.radii, len(times)))
        others = {name: np.tile(at, len(times)) for name, at in exclusions.secondary_radii.items()}
        found = self.inner.held_out(readings, replace(stations, secondary_radii=others))
        return Unstacked(found, np.arange(len(targets)).reshape(-1, count))


def _at_times(targets: Targets, times: Floats) -> Targets:
    repeated = targets.at_step(0).repeated(times)
    if targets.covariates.ndim < 3:
        return repeated
    return replace(repeated, covariates=targets.covariates.reshape(-1, len(repeated)))


@dataclass(frozen=True)
class _Posterior:
    inner: Posterior
    times: Floats  # of each column

    def predict(self, targets: Targets, request: Request) -> Distribution:
        times = self.times[request.columns]
        found = self.inner.predict(_at_times(targets, times), request._replace(columns=slice(None)))
        return Unstacked(found, np.arange(len(times) * len(targets)).reshape(len(times), -1))

    def realize(self, targets: Targets, column: int, errors: Errors) -> Floats:
        return self.inner.realize(_at_times(targets, self.times[[column]]), 0, errors)


@dataclass(frozen=True)
class Unstacked(Distribution):
    """The answers for one row of readings, laid out by step and target."""

    inner: Distribution
    places: Integers  # (step, target): the position in that row, or -1

    def _out(self, row: Any, gap: Any = np.nan) -> Any:
        if not isinstance(row, np.ndarray) or row.size == 1:
            return row
        found = row[..., 0, :].take(self.places, axis=-1)
        return np.where(self.places < 0, gap, found) if self.places.min(initial=0) < 0 else found

    def _in(self, given: Any) -> Any:
        if np.ndim(given) == 0:
            return given
        row, is_there = np.empty((1, self.places.max(initial=-1) + 1)), self.places >= 0
        row[0, self.places[is_there]] = np.broadcast_to(given, self.places.shape)[is_there]
        return row

    @property
    def normal(self) -> Normal:
        own = vars(self.inner.normal).items()
        return Normal(**{n: self._out(at, 0 if n == "fallbacks" else np.nan) for n, at in own})

    def with_normal(self, normal: Normal) -> Self:
        widened = replace(self.inner.normal, widening=self._in(normal.widening))
        return replace(self, inner=self.inner.with_normal(widened))

    def estimate(self) -> Floats:
        return np.asarray(self._out(self.inner.estimate()))

    def mean(self) -> Floats:
        return np.asarray(self._out(self.inner.mean()))

    def variance(self) -> Floats:
        return np.asarray(self._out(self.inner.variance()))

    def quantile(self, level: float | Floats) -> Floats:
        return np.asarray(self._out(self.inner.quantile(self._in(level))))

    def above(self, value: float | Floats) -> Floats:
        return np.asarray(self._out(self.inner.above(self._in(value))))

    def below(self, value: float | Floats) -> Floats:
        return np.asarray(self._out(self.inner.below(self._in(value))))

    def chance_of(self, code: float | Floats) -> Floats:
        return np.asarray(self._out(self.inner.chance_of(self._in(code))))

    def brier(self, observed: Floats) -> Floats:
        return np.asarray(self._out(self.inner.brier(self._in(observed))))

    def flags(self) -> Flags:
        return np.asarray(self._out(self.inner.flags(), 0))

    def covers(self, observed: Floats) -> Floats:
        return np.asarray(self._out(self.inner.covers(self._in(observed))))

    def has_interval(self) -> Booleans:
        return np.asarray(self._out(self.inner.has_interval(), False))

    def crps(self, observed: Floats) -> Floats:
        return np.asarray(self._out(self.inner.crps(self._in(observed))))

    def of_a_measurement(self, observed: Floats, errors: Floats | None) -> Self:
        errors = None if errors is None else self._in(errors)
        return replace(self, inner=self.inner.of_a_measurement(self._in(observed), errors))
