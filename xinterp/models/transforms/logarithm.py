"""The logarithm, for positive values that vary by factors."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from xinterp.errors import XinterpError, counted
from xinterp.kernels.arrays import Floats
from xinterp.models.distribution import Normal
from xinterp.models.transforms.base import Transform
from xinterp.samples.sites import Sites


@dataclass(frozen=True)
class Logarithm(Transform):
    @classmethod
    def of(cls, sites: Sites) -> Self:
        if outside := int((sites.values <= 0).sum()):
            raise XinterpError(
                f"The log transform cannot take the {counted(outside, 'zero or negative value')} "
                f'of {sites.name}. Use transform="sqrt", which allows zeros.'
            )
        return cls()

    def forward(self, values: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.asarray(np.log(np.maximum(values, 0)))

    def back(self, scores: Floats) -> Floats:
        return np.asarray(np.exp(scores))

    def slopes(self, values: Floats) -> Floats:
        return 1 / np.where(values > 0, values, np.nan)

    def mean(self, normal: Normal) -> Floats:
        return self.back(normal.centre + normal.kriging_variance / 2 - normal.multiplier)

    def variance(self, normal: Normal) -> Floats:
        return np.asarray(np.expm1(normal.spread) * np.exp(2 * normal.centre + normal.spread))

    def crps(self, normal: Normal, observed: Floats) -> Floats:
        from scipy.special import ndtr

        centre, sd = normal.centre, np.maximum(np.sqrt(normal.spread), 1e-100)
        z, expected = (self.forward(observed) - centre) / sd, np.exp(centre + sd * sd / 2)
        tail = ndtr(z - sd) + ndtr(sd / math.sqrt(2)) - 1
        return np.asarray(observed * (2 * ndtr(z) - 1) - 2 * expected * tail)

    @staticmethod
    def lost_share(noise: float, values: Floats) -> float:
        return -math.expm1(-noise / 2)
