"""The square root, for amounts and counts, which may be zero."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from xinterp.errors import XinterpError, counted
from xinterp.kernels.arrays import Booleans, Floats, Integers
from xinterp.models.distribution import Normal, Threshold
from xinterp.models.transforms.base import Transform
from xinterp.samples.sites import Sites


@dataclass(frozen=True)
class SquareRoot(Transform):
    # (column, 1), if any has bounds from below. Its roots may then be negative, which means zero.
    is_floored: Booleans | None = None

    @classmethod
    def of(cls, sites: Sites) -> Self:
        if outside := int((sites.values < 0).sum()):
            raise XinterpError(
                f"The sqrt transform cannot take the {counted(outside, 'negative value')} of "
                f"{sites.name}. Leave `transform` out, or shift the values."
            )
        if sites.bounds is None:
            return cls()
        return cls(np.asarray(((sites.bounds < 0) & sites.present).any(axis=1, keepdims=True)))

    def columns(self, chosen: Integers | slice) -> Self:
        return self if self.is_floored is None else type(self)(self.is_floored[chosen])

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

    def threshold(self, value: Threshold, side: int) -> Floats:
        """Nothing lies below 0."""
        return super().threshold(np.where((value == 0) & (side < 0), -1.0, value), side)

    def mean(self, normal: Normal) -> Floats:
        square = normal.centre**2 + normal.kriging_variance - 2 * normal.multiplier
        if self.is_floored is not None:
            square = np.where(self.is_floored, normal.unwidened().moment_above_zero(2), square)
        return np.asarray(np.maximum(square, 0.0))

    def variance(self, normal: Normal) -> Floats:
        variance = 4 * normal.centre**2 * normal.spread + 2 * normal.spread**2
        if self.is_floored is None:
            return variance
        floored = normal.moment_above_zero(4) - normal.moment_above_zero(2) ** 2
        return np.where(self.is_floored, np.maximum(floored, 0.0), variance)

    @staticmethod
    def lost_share(noise: float, values: Floats) -> float:
        return float(noise / (np.nanmean(values) or 1))
