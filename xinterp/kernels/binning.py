"""Statistics of the samples in each cell of a grid.

A tally is an array (cell, field) whose first field is the count. The second is the sum, the least
or the greatest value, or the mean; beside a mean stands the sum of squared deviations from it.
"""

import math

import numpy as np

from xinterp.kernels.arrays import Floats, Integers, int64, plain, unsigned
from xinterp.kernels.compile import kernel, step, unfused

SUM, LEAST, GREATEST, SPREAD = range(4)
# One axis of a grid: its first edge, the cell size, the number of cells, the first cell that is
# wanted, and how many are wanted. Edges must rise, so y is given negated.
Axis = tuple[float, float, int, int, int]


def number_cells(x: Floats, y: Floats, across: Axis, down: Axis) -> Integers:
    """Each point's cell among those wanted, row by row from the north-west, or -1."""
    cells = np.empty(len(x), np.int64)
    _number_cells(plain(x), plain(y), across, down, cells)
    return cells


def fields_of(kind: int) -> int:
    return 3 if kind == SPREAD else 2


def tally_of(kind: int, cells: Integers, values: Floats, size: int) -> Floats:
    tally = np.zeros((size, fields_of(kind)))
    _tally(kind, cells, plain(values), tally)
    return tally


def merge(kind: int, tally: Floats, other: Floats, top: int, left: int) -> None:
    """Add a tally to a block of another. Both are (row, column, field)."""
    _merge(kind, tally, plain(other), top, left)


def quantiles(share: float, cells: Integers, values: Floats, size: int) -> Floats:
    """Of each cell's values, interpolated linearly between two of them, as NumPy's default is."""
    found, ends = np.empty(size), np.zeros(size + 2, np.int64)
    _quantiles(share, cells, plain(values), ends, np.empty(len(values)), found)
    return found


@unfused
def _place(at: float, axis: Axis) -> int:
    start, spacing, count, first, wanted = axis
    share = (at - start) / spacing
    # An outer edge is inside, even if rounding has put it just short of the last sample.
    slack = 1e-9 + 1e-15 * abs(at) / spacing
    if not -slack <= share <= count + slack:
        return int64(-1)
    place = int64(share)
    # The quotient is rounded, so the edges themselves decide.
    place += int64(at >= start + (place + 1) * spacing) - int64(at < start + place * spacing)
    place = min(max(place, 0), count - 1) - first
    return place if 0 <= place < wanted else int64(-1)


@kernel
def _number_cells(x: Floats, y: Floats, across: Axis, down: Axis, cells: Integers) -> None:
    for point in range(len(x)):
        column, row = _place(x[point], across), _place(-y[point], down)
        cells[point] = row * across[4] + column if (column | row) >= 0 else -1


@kernel
def _tally(kind: int, cells: Integers, values: Floats, tally: Floats) -> None:
    for point in range(len(cells)):
        value = values[point]
        if cells[point] < 0 or math.isnan(value):
            continue
        cell = unsigned(cells[point])
        count, held = tally[cell, 0] + 1, tally[cell, 1]
        tally[cell, 0] = count
        if kind == SUM:
            tally[cell, 1] = held + value
        elif kind == SPREAD:  # Welford's update keeps the digits of heights far from zero
            tally[cell, 1] = held + (value - held) / count
            tally[cell, 2] += (value - held) * (value - tally[cell, 1])
        elif count == 1 or (value < held) == (kind == LEAST):
            tally[cell, 1] = value


@kernel
def _merge(kind: int, tally: Floats, other: Floats, top: int, left: int) -> None:
    for row in range(len(other)):
        _merge_row(kind, tally[top + row, left:], other[row])


@step
def _merge_row(kind: int, tally: Floats, other: Floats) -> None:
    for cell in range(len(other)):
        before, added = tally[cell, 0], other[cell, 0]
        held, value = tally[cell, 1], other[cell, 1]
        tally[cell, 0] = before + added
        if kind == SUM:
            tally[cell, 1] = held + value
        elif added == 0:
            continue
        elif kind == SPREAD:
            share = added / (before + added)
            tally[cell, 1] = held + (value - held) * share
            tally[cell, 2] += other[cell, 2] + (value - held) ** 2 * before * share
        elif before == 0 or (value < held) == (kind == LEAST):
            tally[cell, 1] = value


@step
def _select(values: Floats, lo: int, hi: int, rank: int) -> None:
    """Reorder `values[lo : hi + 1]` so that none before `rank` is greater, and none after less."""
    while lo < hi:
        pivot, left, right = values[rank], lo, hi
        while left <= right:
            while values[left] < pivot:
                left += 1
            while values[right] > pivot:
                right -= 1
            if left <= right:
                values[left], values[right] = values[right], values[left]
                left, right = left + 1, right - 1
        lo, hi = left if right < rank else lo, right if rank < left else hi


@kernel
def _quantiles(
    share: float, cells: Integers, values: Floats, ends: Integers, grouped: Floats, out: Floats
) -> None:
    # A counting sort, after which a cell's values are `grouped[ends[cell] : ends[cell + 1]]`.
    for point in range(len(cells)):
        if cells[point] >= 0 and not math.isnan(values[point]):
            ends[cells[point] + 2] += 1
    for cell in range(len(out)):
        ends[cell + 2] += ends[cell + 1]
    for point in range(len(cells)):
        if cells[point] >= 0 and not math.isnan(values[point]):
            grouped[ends[cells[point] + 1]] = values[point]
            ends[cells[point] + 1] += 1
    for cell in range(len(out)):
        lo, hi = ends[cell], ends[cell + 1]
        out[cell] = _quantile(grouped, lo, hi, share) if lo < hi else math.nan


@step
def _quantile(values: Floats, lo: int, hi: int, share: float) -> float:
    """Of `values[lo:hi]`, which it reorders."""
    place = (hi - lo - 1) * share
    rank, beyond = lo + int64(place), place - int64(place)
    _select(values, lo, hi - 1, rank)
    if beyond == 0 or rank == hi - 1:
        return float(values[rank])
    above = values[rank + 1]
    for after in range(rank + 2, hi):
        above = min(above, values[after])
    if above == values[rank]:  # weighting could round a value away from itself
        return float(above)
    return float(values[rank] * (1 - beyond) + above * beyond)
