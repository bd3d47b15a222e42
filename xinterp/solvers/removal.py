"""Leaving samples out of a system that is already factored.

In the notation of `dense`, a target's weights are `w = P c + H g`. Without the samples `M`, and
with `u = P[M, M]⁻¹ w[M]`, its estimate falls by `u · (P z)[M]`, its variance gains `u · w[M]`, and
its Lagrange term `u · (H g)[M]`. Gaps in a series, leave-one-out and discs are all this one update.
"""

from typing import NamedTuple

import numpy as np

from xinterp.errors import XinterpError
from xinterp.kernels.arrays import Floats


class SingularSystem(XinterpError):
    """The covariance matrix cannot be factored."""


class Removal(NamedTuple):
    """Of one set of samples, or of a stack of sets. Arguments are arrays (..., sample, any)."""

    whitener: Floats  # the inverse of the Cholesky factor of P[M, M]

    @classmethod
    def of(cls, block: Floats) -> "Removal":
        try:
            return cls(np.asarray(np.linalg.inv(np.linalg.cholesky(block)), np.float64))
        except np.linalg.LinAlgError as error:
            raise SingularSystem(
                "The system is singular without some of its samples. Add a nugget."
            ) from error

    def misses(self, duals: Floats) -> Floats:
        """How far the removed values lie above their estimates from the other samples."""
        return self.whitener.swapaxes(-1, -2) @ (self.whitener @ duals)

    def gains(self, weights: Floats, drifted: Floats) -> Floats:
        """What the variance and the Lagrange term gain: (2, ..., target)."""
        lost = self.whitener @ weights
        pairs = lost, self.whitener @ drifted
        return np.stack([np.einsum("...st,...st->...t", lost, other) for other in pairs])
