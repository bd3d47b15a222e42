"""Values that are often exactly zero, as two maps: whether there is any, and how much if so."""

from dataclasses import dataclass, replace
from typing import NoReturn, Self

import numpy as np

from xinterp.errors import XinterpError, option
from xinterp.kernels.arrays import Booleans, Floats
from xinterp.models.bounds.bounded import has_bounds
from xinterp.models.bounds.zeros import check_amounts
from xinterp.models.distribution import Derived, Distribution, Threshold
from xinterp.models.model import Errors, Model, Posterior, Wrapper
from xinterp.samples.hull import hull_targets
from xinterp.samples.sites import Sites
from xinterp.solvers.estimate import Request
from xinterp.solvers.exclusions import Exclusions
from xinterp.space.targets import Targets
from xinterp.thresholds import MOST_GAIN

_SURE = 1e-3  # a chance this near 0 or 1 is taken for it, since a fast solve is not exact


def occurrences_of(sites: Sites) -> Sites:
    return replace(sites, values=np.sign(sites.values), errors=None, scales=None)


@dataclass(frozen=True)
class ZeroOrAmount(Derived):
    """The inner distribution is that of the amount."""

    chance: Floats  # of being above zero
    gain: Floats | float = 1.0  # makes up for what is lost where the estimate is zero

    @classmethod
    def of(cls, amount: Distribution, occurrence: Distribution) -> Self:
        return cls(amount, np.clip((occurrence.mean() - _SURE) / (1 - 2 * _SURE), 0, 1))

    def _if_wet(self, values: Floats) -> Floats:
        """A step without any amount has none to give."""
        return np.where(self.chance == 0, 0.0, np.maximum(values, 0.0))

    def mean(self) -> Floats:
        return self._if_wet(self.chance * self.inner.mean())

    def keeping_the_total(self) -> Self:
        """With the gain that makes the estimates of each map add up to their expected total."""
        means = np.nan_to_num(self.mean())
        whole = means.sum(axis=1, keepdims=True)
        kept = (means * (self.chance >= 0.5)).sum(axis=1, keepdims=True)
        gain = np.divide(whole, kept, out=np.ones(kept.shape), where=kept > 0)
        return replace(self, gain=np.minimum(gain, MOST_GAIN))

    def estimate(self) -> Floats:
        """Zero where that is likelier than not, and so not the mean."""
        gain = np.where(self.normal.is_certain(), 1.0, self.gain)  # a sample keeps its value
        return np.where(self.chance < 0.5, 0.0, self.mean() * gain)

    def variance(self) -> Floats:
        amount, chance = self.inner, self.chance
        return self._if_wet(chance * (amount.variance() + (1 - chance) * amount.mean() ** 2))

    def quantile(self, level: float | Floats) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            within = 1 - (1 - level) / self.chance
            amounts = self.inner.quantile(np.clip(within, 1e-12, None))
        return np.where(within <= 0, 0.0, np.maximum(amounts, 0.0))

    def above(self, value: Threshold) -> Floats:
        up_to_zero = np.where(value == 0, self.chance, 1 + 0 * self.chance)
        return np.where(value > 0, self._if_wet(self.chance * self.inner.above(value)), up_to_zero)

    def below(self, value: Threshold) -> Floats:
        amounts = self._if_wet(self.chance * self.inner.below(value))
        return np.where(value > 0, 1 - self.chance + amounts, 0 * self.chance)

    def has_interval(self) -> Booleans:
        return ~np.isnan(self.chance)


@dataclass(frozen=True)
class TwoPart(Wrapper):
    """The inner model maps the amounts at the wet sites."""

    occurrence: Model

    @property
    def is_normal(self) -> bool:
        return False

    @property
    def joins_columns(self) -> bool:
        return True  # the total is kept over the hull of all their sites

    def inward(self, sites: Sites) -> Sites:
        check_amounts(sites)
        if has_bounds(sites):
            raise XinterpError(
                f"Two parts must know of each value whether it is zero, and some of {sites.name} "
                f"are only bounds. Use {_censored()}."
            )
        return replace(sites, values=np.where(sites.values > 0, sites.values, np.nan))

    def fit(self, sites: Sites) -> Posterior:
        amount = self.inner.fit(self.inward(sites))
        plain = _Posterior(amount, self.occurrence.fit(occurrences_of(sites)))
        gains = []
        # Covariates that change give each step targets of its own.
        for steps in np.arange(len(sites.values)).reshape((-1, 1) if sites.changes else (1, -1)):
            cells = hull_targets(sites.columns(steps) if sites.changes else sites)
            gains.append(np.asarray(plain.predict(cells, Request(steps)).keeping_the_total().gain))
        return replace(plain, gains=np.concatenate(gains))

    def held_out(self, sites: Sites, exclusions: Exclusions) -> ZeroOrAmount:
        amount = self.inner.held_out(self.inward(sites), exclusions)
        occurrence = self.occurrence.held_out(occurrences_of(sites), exclusions)
        return ZeroOrAmount.of(amount, occurrence).keeping_the_total()

    def check_simulation(self) -> NoReturn:
        _refuse_simulation()


def _censored() -> str:
    return option('zeros="censored"', "censored-zeros")


def _refuse_simulation() -> NoReturn:
    raise XinterpError(
        f"Two parts cannot be simulated. Use {_censored()}: its realizations keep the share of "
        "zeros too."
    )


@dataclass(frozen=True)
class _Posterior:
    amount: Posterior
    occurrence: Posterior
    gains: Floats | None = None  # (column, 1)

    def predict(self, targets: Targets, request: Request) -> ZeroOrAmount:
        amount = self.amount.predict(targets, request._replace(variance=True))
        found = ZeroOrAmount.of(amount, self.occurrence.predict(targets, Request(request.columns)))
        return found if self.gains is None else replace(found, gain=self.gains[request.columns])

    def realize(self, targets: Targets, column: int, errors: Errors) -> NoReturn:
        _refuse_simulation()
