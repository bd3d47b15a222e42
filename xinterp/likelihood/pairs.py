"""Pairs of samples, and a covariance as the likelihood sees it: a function of such pairs.

The likelihood knows nothing else of a model. So a new kind of structure only has to give its
covariance for each pair, and the slopes of that by its own parameters.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from xinterp.kernels.arrays import Floats, Indices, Integers
from xinterp.kernels.covariance import PackedModel, covariance_matrix


@dataclass(frozen=True)
class Pairs:
    """Each pair once, including that of each sample with itself."""

    positions: Floats  # (axis, sample)
    samples: Indices  # (2, pair)

    def offsets(self) -> Floats:
        """An array (axis, pair)."""
        first, second = (self.positions.take(each, axis=1) for each in self.samples)
        return np.asarray(np.subtract(first, second, out=first))

    @functools.cached_property
    def diagonal(self) -> Integers:
        """The pairs of a sample with itself."""
        return np.flatnonzero(self.samples[0] == self.samples[1])

    @functools.cached_property
    def squares(self) -> Floats:
        """The squared distance, and on a plane also `dy² - dx²` and `2 dx dy`: (1 or 3, pair).

        A squared distance under any anisotropy is a weighted sum of these three.
        """
        return _squares(self.offsets())

    @functools.cached_property
    def _apart(self) -> dict[int, tuple[Floats, Floats]]:
        return {}

    def squares_apart(self, further: int) -> tuple[Floats, Floats]:
        """The `squares` on the ground, and the squared lags along so many further axes."""
        if further not in self._apart:
            ground, others = np.split(self.offsets(), [len(self.positions) - further])
            self._apart[further] = _squares(ground), others * others
        return self._apart[further]


def _squares(offsets: Floats) -> Floats:
    if len(offsets) != 2:
        return np.asarray(np.einsum("ap,ap->p", offsets, offsets)[None])
    dx, dy = offsets
    return np.array([dx * dx + dy * dy, dy * dy - dx * dx, 2 * dx * dy])


PairCovariance = Callable[[Pairs], Floats]
"""Gives (1 + parameter, pair): the covariances with the nugget, then any slopes of them."""


def of_packed(model: PackedModel, extent: float) -> PairCovariance:
    """Any model that the solvers take, without slopes. `extent` is the sampled area's diagonal."""

    def covariances(pairs: Pairs) -> Floats:
        origin = np.zeros((len(pairs.positions), 1))
        found = covariance_matrix(model, extent**2, origin, pairs.offsets()[None])
        found[0, pairs.diagonal] += model.nugget
        return found

    return covariances
