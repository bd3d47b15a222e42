"""The square root, for amounts and counts, which may be zero."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from xinterp.errors import XinterpError, counted
from xinterp.kernels.arrays import Floats
from xinterp.models.distribution import Normal
from xinterp.models.transforms.base import Transform
from xinterp.samples.sites import Sites


@dataclass(frozen=True)
class SquareRoot(Transform):
    @classmethod
    def of(cls, sites: Sites) -> Self:
        if outside := int((sites.values < 0).sum()):
            raise XinterpError(
                f"The sqrt transform cannot take the {counted(outside, 'negative value')} of "
                f"{sites.name}. Leave `transform` out, or shift the values."
            )
        return cls()

    def forward(self, values: Floats) -> Floats:
        return np.where(values < 0, -np.inf, np.sqrt(np.abs(values)))

    def back(self, scores: Floats) -> Floats:
        return np.asarray(np.maximum(scores, 0) ** 2)

    def slopes(self, values: Floats) -> Floats:
        return np.asarray(0.5 / np.sqrt(np.where(values > 0, values, np.nan)))

    def errors(self, values: Floats, variances: Floats) -> Floats:
        # The slope is infinite at 0, where an error of `e` has a root of about `sqrt(e)`.
        divisors = np.maximum(4 * np.nan_to_num(values), np.sqrt(variances))
        return np.asarray(variances / np.where(divisors > 0, divisors, np.inf))

    def threshold(self, value: float, side: int) -> Floats:
        """Nothing lies below 0."""
        return super().threshold(-1.0 if value == 0 and side < 0 else value, side)

    def mean(self, normal: Normal) -> Floats:
        square = normal.centre**2 + normal.kriging_variance - 2 * normal.multiplier
        return np.asarray(np.maximum(square, 0.0))

    def variance(self, normal: Normal) -> Floats:
        return 4 * normal.centre**2 * normal.spread + 2 * normal.spread**2

    @staticmethod
    def lost_share(noise: float, values: Floats) -> float:
        return float(noise / (np.nanmean(values) or 1))
