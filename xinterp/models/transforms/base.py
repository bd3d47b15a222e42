"""What a transform must give, and what follows from that."""

import itertools
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Self

import numpy as np

from xinterp.kernels.arrays import Floats, Integers
from xinterp.models.distribution import Normal, Threshold
from xinterp.samples.sites import Sites

# Standard deviations at which a distribution is summed, and the chance of each.
_STEPS = np.linspace(-5.25, 5.25, 85)
_CHANCES = np.exp(-(_STEPS**2) / 2) / np.exp(-(_STEPS**2) / 2).sum()
_RUN = 2048


class Transform(ABC):
    """A rising function of the values. Its arrays are (column, ...).

    `forward`, `back` and `slopes` are enough. The rest have closed forms for some transforms.
    """

    needs_all_samples = False  # to be defined, as ranks do

    @classmethod
    def of(cls, sites: Sites) -> Self:
        """For these values, or an error if it cannot take them."""
        return cls()

    @abstractmethod
    def forward(self, values: Floats) -> Floats:
        """Values below its domain go to minus infinity."""

    @abstractmethod
    def back(self, scores: Floats) -> Floats: ...

    @abstractmethod
    def slopes(self, values: Floats) -> Floats:
        """Of `forward`. They make a likelihood of the scores one of the values."""

    def columns(self, chosen: Integers | slice) -> Self:
        """For only these columns, if it differs between them."""
        return self

    def applied(self, sites: Sites) -> Sites:
        errors = None if sites.errors is None else self.errors(sites.values, sites.errors)
        return replace(sites, values=self.forward(sites.values), errors=errors, is_transformed=True)

    def errors(self, values: Floats, variances: Floats) -> Floats:
        """Variances of measurement on this scale, by the delta method."""
        return np.asarray(variances * np.nan_to_num(self.slopes(values)) ** 2)

    def threshold(self, value: Threshold, side: int) -> Floats:
        """The score past which all lies above a value (`side` 1), or below it (-1)."""
        return self.forward(np.atleast_2d(value))

    def mean(self, normal: Normal) -> Floats:
        return self._moment(normal.centre, normal.kriging_variance, 1)

    def variance(self, normal: Normal) -> Floats:
        return self._moment(normal.centre, normal.spread, 2)

    def crps(self, normal: Normal, observed: Floats) -> Floats | None:
        """None, unless it has a closed form."""
        return None

    @staticmethod
    def lost_share(noise: float, values: Floats) -> float:
        """Of the values' mean, when noise of this variance is left out on this scale."""
        return 0.0

    def _moment(self, centre: Floats, spread: Floats, power: int) -> Floats:
        """The mean (`power` 1) or the variance (2), by summing over the normal distribution."""
        centre, deviation = np.broadcast_arrays(centre, np.sqrt(spread))
        out = np.empty(centre.shape)
        for row, start in itertools.product(range(len(out)), range(0, centre.shape[-1], _RUN)):
            at = row, slice(start, start + _RUN)
            scores = centre[at] + deviation[at] * _STEPS[:, None]
            values = self.columns(slice(row, row + 1)).back(scores[None])[0]
            mean = _CHANCES @ values
            out[at] = mean if power == 1 else _CHANCES @ (values - mean) ** 2
        return out
