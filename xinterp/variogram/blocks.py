"""The bounded, seeded subsets of the samples that a likelihood is computed on."""

from typing import NamedTuple

import numpy as np

from xinterp.kernels.arrays import LANES, Floats, Integers, plain
from xinterp.kernels.tiles import split_points

WHOLE_UP_TO = 500  # samples; above this, blocks are taken as independent
_BLOCK, _LOCAL_BLOCKS = 4 * LANES, 8


class Block(NamedTuple):
    column: int
    mean: float
    mean_log: float  # of the positive values
    positions: Floats  # (axis, sample)
    columns: Floats  # (sample, an orthonormal basis of the drift and then the residual)

    @property
    def freedom(self) -> int:
        return len(self.columns) - len(self.columns.T) + 1


def blocks_of(column: int, positions: Floats, values: Floats, drift: Floats) -> list[Block]:
    """Blocks for one column. Those with nothing left to explain are left out."""
    present = np.flatnonzero(~np.isnan(values))
    blocks = []
    for members in _subsets(positions[:, present]) if len(present) else []:
        chosen = present[members]
        vectors, sizes, _ = np.linalg.svd(drift[:, chosen].T, full_matrices=False)
        basis = vectors[:, sizes > 1e-7 * sizes[0]]
        centred = values[chosen] - values[chosen[0]]
        residual = centred - basis @ (basis.T @ centred)
        if np.abs(residual).max() > 1e-12 * np.abs(values[chosen]).max():
            columns = np.asfortranarray(np.column_stack([basis, residual]))
            positive = values[chosen][values[chosen] > 0]
            means = (
                float(values[chosen].mean()),
                float(np.log(positive).sum() / max(len(positive), 1)),
            )
            blocks.append(Block(column, *means, plain(positions[:, chosen]), columns))
    return blocks


def _subsets(positions: Floats) -> list[Integers]:
    """Compact blocks resolve the short lags, and one spread over the whole area the long ones."""
    count = positions.shape[1]
    if count <= WHOLE_UP_TO:
        return [np.arange(count)]
    random = np.random.default_rng(0)
    spread = random.choice(count, _BLOCK, replace=False)
    if count <= _BLOCK * _LOCAL_BLOCKS:
        order = split_points(positions).ravel()[:count].astype(np.int64)
        return [spread, *(order[start : start + _BLOCK] for start in range(0, count, _BLOCK))]
    around = (((positions - positions[:, [at]]) ** 2).sum(axis=0) for at in spread[:_LOCAL_BLOCKS])
    return [spread, *(np.argpartition(squared, _BLOCK)[:_BLOCK].copy() for squared in around)]
