"""Factors of sparse matrices that are symmetric and positive definite."""

import numpy as np

from xinterp.errors import XinterpError
from xinterp.kernels.arrays import Floats
from xinterp.kernels.selected_inverse import selected_inverse
from xinterp.space.lattice.mesh import Sparse

_AT_A_TIME = 32  # columns. More would leave the cache


class Unsolvable(XinterpError):
    def __init__(self, *_: object) -> None:
        super().__init__(
            "The system with barriers is singular: the variogram is too smooth for these samples. "
            "Use a Matérn model of shape 1, shorten the range, or add a nugget."
        )


class SparseFactor:
    """SuperLU without pivoting, whose factors are then Cholesky's."""

    def __init__(self, matrix: Sparse) -> None:
        from scipy.sparse.linalg import splu

        options = {"SymmetricMode": True, "Equil": False}
        try:
            self._factors = splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0.0, options=options)
        except RuntimeError as error:
            raise Unsolvable from error

    def solve(self, columns: Floats) -> Floats:
        out = np.empty(columns.shape, order="F")
        for start in range(0, columns.shape[1], _AT_A_TIME):
            some = slice(start, start + _AT_A_TIME)
            out[:, some] = self._factors.solve(columns[:, some])
        return out

    def variances(self, readings: Sparse | None = None) -> tuple[Floats, Floats]:
        """The inverse's diagonal, and `a A⁻¹ aᵀ` for each row `a`, whose entries `A` must join."""
        lower, pivots, order = self._factors.L, self._factors.U.diagonal(), self._factors.perm_c
        if not (pivots > 0).all() or (self._factors.perm_r != order).any():
            raise Unsolvable
        lower = lower.sorted_indices()
        lower.data = selected_inverse(lower.indptr, lower.indices, lower.data, pivots)
        diagonal = lower.diagonal()
        if readings is None:
            return diagonal[order], np.zeros(0)
        readings = readings[:, np.argsort(order)]
        needed = lower.multiply((abs(readings).T @ abs(readings)).astype(bool)).tocsr()
        halves = np.ravel(readings.multiply(readings @ needed).sum(axis=1))
        return diagonal[order], 2 * halves - readings.power(2) @ diagonal
