"""A model whose variance follows the size of the errors nearby. Its estimate does not change."""

import contextlib
from dataclasses import dataclass, replace

import numpy as np

from xinterp.errors import XinterpError
from xinterp.kernels.arrays import Floats
from xinterp.models.core import core_of
from xinterp.models.distribution import Distribution
from xinterp.models.model import Errors, Model, Posterior, Wrapper
from xinterp.models.roughness import FactorMap, Roughness, errors_to_take
from xinterp.samples.bulk import without_spikes
from xinterp.samples.sites import Sites
from xinterp.samples.subsets import evenly
from xinterp.solvers.estimate import Request
from xinterp.solvers.exclusions import Discs, Exclusions, LeaveOneOut
from xinterp.space.targets import Targets
from xinterp.thresholds import FEWEST_FOR_ROUGHNESS, STAND_IN_STEPS


@dataclass(frozen=True)
class LocalVariance(Wrapper):
    def __post_init__(self) -> None:
        if not core_of(self.inner).is_normal:
            raise XinterpError("A local variance needs a model that has a variance.")

    @property
    def joins_columns(self) -> bool:
        return True

    def for_estimates(self) -> Model:
        return self.inner

    def _roughness(self, sites: Sites) -> Roughness | None:
        """From the core's leave-one-out errors, at a bounded number of steps."""
        steps = np.arange(count := len(sites.values))[evenly(count, STAND_IN_STEPS)]
        seen = replace(self.inner.seen_by_core(without_spikes(sites.only(steps))), steps=())
        seen = seen.only(np.flatnonzero(seen.present.sum(axis=1) >= FEWEST_FOR_ROUGHNESS))
        squares: Floats = np.full((1, 1), np.nan)
        with contextlib.suppress(XinterpError):
            if len(seen.values):
                exclusions, tried = errors_to_take(seen)
                found = core_of(self.inner).nearby(seen).held_out(seen, exclusions)
                values, squares = seen.values[:, tried], np.full(seen.values.shape, np.nan)
                errors = None if seen.errors is None else seen.errors[:, tried]
                spread = found.of_a_measurement(values, errors).spread
                spread = np.where(spread > 0, spread, np.nan)
                squares[:, tried] = (values - found.centre) ** 2 / spread
                if seen.bounds is not None:  # a made-up value has no error to measure
                    squares[seen.bounds != 0] = np.nan
        sums, counts = np.nansum(squares, axis=0), (~np.isnan(squares)).sum(axis=0, dtype=float)
        return Roughness(sites, sums, counts) if sums.any() else None

    def fit(self, sites: Sites) -> Posterior:
        roughness, inner = self._roughness(sites), self.inner.fit(sites)
        return _Posterior(inner, roughness.factor_map()) if roughness else inner

    def held_out(self, sites: Sites, exclusions: Exclusions) -> Distribution:
        found = self.inner.held_out(sites, exclusions)
        match exclusions, self._roughness(sites):
            case _, None:
                return found
            case LeaveOneOut(), Roughness() as roughness:
                return found.widened(roughness.held_out(np.arange(len(sites))))
            case Discs(centres=centres, radii=radii), Roughness() as roughness if len(centres):
                return found.widened(roughness.held_out(centres, radii))
            case _, Roughness() as roughness:
                return found.widened(roughness.factor_map().at(exclusions.targets))


@dataclass(frozen=True)
class _Posterior:
    inner: Posterior
    factors: FactorMap

    def predict(self, targets: Targets, request: Request) -> Distribution:
        found = self.inner.predict(targets, request)
        return found.widened(self.factors.at(targets)) if request.variance else found

    def realize(self, targets: Targets, column: int, errors: Errors) -> Floats:
        widths = np.sqrt(self.factors.at(targets))
        return self.inner.realize(targets, column, lambda seen: errors(seen) * widths)
