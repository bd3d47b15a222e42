"""The bounded, seeded subsets of the samples that a likelihood is computed on."""

from typing import NamedTuple

import numpy as np

from xinterp.kernels.arrays import LANES, Floats, Integers, plain
from xinterp.kernels.tiles import split_points

WHOLE_UP_TO = 500  # samples; above this, subsets are taken as independent
_SUBSET, _LOCAL_SUBSETS = 4 * LANES, 8


class Subset(NamedTuple):
    column: int
    mean: float
    mean_log: float  # of the positive values
    positions: Floats  # (axis, sample)
    columns: Floats  # (sample, an orthonormal basis of the drift and then the residual)

    @property
    def freedom(self) -> int:
        return len(self.columns) - len(self.columns.T) + 1


def subsets_of(
    column: int, positions: Floats, values: Floats, drift: Floats, mean: float | None = None
) -> list[Subset]:
    """Subsets for one column. Those with nothing left to explain are left out."""
    present = np.flatnonzero(~np.isnan(values))
    subsets = []
    for members in _members(positions[:, present]) if len(present) else []:
        chosen = present[members]
        terms = drift[: len(drift) if mean is None else 0, chosen]  # a known mean leaves none
        vectors, sizes, _ = np.linalg.svd(terms.T, full_matrices=False)
        basis = vectors[:, sizes > 1e-7 * sizes.max(initial=0)]
        centred = values[chosen] - (values[chosen[0]] if mean is None else mean)
        residual = centred - basis @ (basis.T @ centred)
        if np.abs(residual).max() > 1e-12 * np.abs(values[chosen]).max():
            columns = np.asfortranarray(np.column_stack([basis, residual]))
            positive = values[chosen][values[chosen] > 0]
            means = (
                float(values[chosen].mean()),
                float(np.log(positive).sum() / max(len(positive), 1)),
            )
            subsets.append(Subset(column, *means, plain(positions[:, chosen]), columns))
    return subsets


def _members(positions: Floats) -> list[Integers]:
    """Compact subsets resolve the short lags, and one spread over the whole area the long ones."""
    count = positions.shape[1]
    if count <= WHOLE_UP_TO:
        return [np.arange(count)]
    random = np.random.default_rng(0)
    spread = random.choice(count, _SUBSET, replace=False)
    if count <= _SUBSET * _LOCAL_SUBSETS:
        order = split_points(positions).ravel()[:count].astype(np.int64)
        return [spread, *(order[start : start + _SUBSET] for start in range(0, count, _SUBSET))]
    around = (((positions - positions[:, [at]]) ** 2).sum(axis=0) for at in spread[:_LOCAL_SUBSETS])
    return [spread, *(np.argpartition(squared, _SUBSET)[:_SUBSET].copy() for squared in around)]
