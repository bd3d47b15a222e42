"""The distribution of a value that is either zero or some positive amount."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from xinterp.fitted.distribution import Distribution
from xinterp.kernels.arrays import Floats

_MOST_GAIN = 3.0


@dataclass(frozen=True)
class TwoPart(Distribution):
    """The inherited fields describe the amount."""

    chance: Floats = field(kw_only=True)  # of being above zero
    gain: Floats | float = 1.0  # makes up for what is lost where the estimate is zero

    def amount(self) -> Distribution:
        own = {name: at for name, at in vars(self).items() if name not in ("chance", "gain")}
        return Distribution(**own)

    def _if_wet(self, values: Floats) -> Floats:
        """A step without any amount has none to give."""
        return np.where(self.chance == 0, 0.0, np.maximum(values, 0.0))

    def mean(self) -> Floats:
        return self._if_wet(self.chance * self.amount().estimate())

    def keeping_the_total(self) -> Self:
        """With the gain that makes the estimates of each map add up to their expected total."""
        means = np.nan_to_num(self.mean())
        whole, kept = (
            at.sum(axis=1, keepdims=True) for at in (means, means * (self.chance >= 0.5))
        )
        gain = np.divide(whole, kept, out=np.ones(kept.shape), where=kept > 0)
        return replace(self, gain=np.minimum(gain, _MOST_GAIN))

    def estimate(self) -> Floats:
        """Zero where that is likelier than not, and so not the mean."""
        gain = np.where(self.is_certain(), 1.0, self.gain)  # a sample keeps its value
        return np.where(self.chance < 0.5, 0.0, self.mean() * gain)

    def variance(self) -> Floats:
        amount, chance = self.amount(), self.chance
        return self._if_wet(chance * (amount.variance() + (1 - chance) * amount.estimate() ** 2))

    def quantile(self, level: float | Floats) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            within = 1 - (1 - level) / self.chance
            amounts = self.amount().quantile(np.clip(within, 1e-12, None))
        return np.where(within <= 0, 0.0, np.maximum(amounts, 0.0))

    def above(self, value: float) -> Floats:
        if value <= 0:
            return self.chance if value == 0 else 1 + 0 * self.chance
        return self._if_wet(self.chance * self.amount().above(value))

    def below(self, value: float) -> Floats:
        if value <= 0:
            return 0 * self.chance
        return 1 - self.chance + self._if_wet(self.chance * self.amount().below(value))

    def covers(self, observed: Floats) -> Floats:
        inside = (self.quantile(0.05) <= observed) & (observed <= self.quantile(0.95))
        return np.where(np.isnan(self.chance), np.nan, inside)

    def crps(self, observed: Floats) -> Floats:
        return self.crps_by_quantiles(observed)
