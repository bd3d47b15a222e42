"""The distribution of a departure, with the background added back."""

from dataclasses import dataclass

import numpy as np

from xinterp.kernels.arrays import Floats
from xinterp.models.distribution import Derived, Flags


@dataclass(frozen=True)
class Shifted(Derived):
    """It serves outputs. Samples that are held out are judged by their departures."""

    background: Floats  # (map or 1, target)

    def estimate(self) -> Floats:
        return self.inner.estimate() + self.background

    def mean(self) -> Floats:
        return self.inner.mean() + self.background

    def variance(self) -> Floats:
        return np.asarray(self.inner.variance() + 0 * self.background)

    def quantile(self, level: float | Floats) -> Floats:
        return self.inner.quantile(level) + self.background

    def above(self, value: float | Floats) -> Floats:
        return self.inner.above(value - self.background)

    def below(self, value: float | Floats) -> Floats:
        return self.inner.below(value - self.background)

    def flags(self) -> Flags:
        return self.inner.flags()
