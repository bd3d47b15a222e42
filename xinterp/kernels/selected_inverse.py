"""The entries of a sparse matrix's inverse that lie where its Cholesky factor has entries.

With `A = L D Lᵀ`, Takahashi's recurrence gives each column of the inverse from the later ones.
"""

import numpy as np

from xinterp.kernels.arrays import Floats, Integers, plain, unsigned
from xinterp.kernels.compile import kernel


def selected_inverse(starts: Integers, rows: Integers, lower: Floats, pivots: Floats) -> Floats:
    """`lower` is `L` by columns, with sorted rows and its unit diagonal. So is the result."""
    widest = int(np.diff(starts).max())
    out, places = np.empty(len(lower)), np.full(len(pivots), -1)
    layout = plain(starts, np.int64), plain(rows, np.int32), plain(lower), plain(pivots)
    _invert(*layout, places, np.empty((widest, widest)), np.empty(widest), out)
    return out


@kernel
def _invert(
    starts: Integers,
    rows: Integers,
    lower: Floats,
    pivots: Floats,
    places: Integers,
    block: Floats,
    sums: Floats,
    out: Floats,
) -> None:
    """`block` is the inverse among a column's rows, last row first. The next column often has the
    same rows and one more, and then needs nothing gathered."""
    for column in range(len(pivots) - 1, -1, -1):
        first, last = starts[column], starts[column + 1] - 1
        count = last - first
        is_nested = count > 0 and column + 1 < len(pivots)
        is_nested = is_nested and starts[column + 2] - starts[column + 1] == count
        for at in range(count if is_nested else 0):
            is_nested &= rows[unsigned(first + 1 + at)] == rows[unsigned(last + 1 + at)]
        if not is_nested:
            for at in range(count):
                places[rows[last - at]] = at
                for other in range(count):
                    block[unsigned(at), unsigned(other)] = 0.0
            for at in range(count):
                row = rows[last - at]
                for entry in range(starts[row], starts[row + 1]):
                    other = places[unsigned(rows[unsigned(entry)])]
                    if other >= 0:
                        block[unsigned(at), unsigned(other)] = out[unsigned(entry)]
                        block[unsigned(other), unsigned(at)] = out[unsigned(entry)]
            for at in range(count):
                places[rows[last - at]] = -1
        for at in range(count):
            sums[unsigned(at)] = 0.0
        for at in range(count):
            factor = lower[last - at]
            for other in range(count):
                sums[unsigned(other)] -= factor * block[unsigned(at), unsigned(other)]
        own = 1 / pivots[column]
        for at in range(count):
            own -= lower[last - at] * sums[at]
            out[last - at] = block[at, count] = block[count, at] = sums[at]
        out[first] = block[count, count] = own
