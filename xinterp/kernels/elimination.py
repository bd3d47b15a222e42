"""Cholesky elimination on rows of lanes: of one system shared by a tile, or of one in each lane."""

import math

from xinterp.kernels.arrays import HALF, LANES, Floats, Integers, int64, unsigned
from xinterp.kernels.compile import inline, step
from xinterp.kernels.lanes import Lanes, load, load_half, splat, sqrt, store, store_half, where

_FIRST_PAIR = 8  # a system with fewer rows stays in the first-level cache


@inline
def cell(rows: int, row: int, column: int) -> int:
    """Where a matrix that is cut into panels of 64 columns keeps an element."""
    return ((column >> 6) * rows + row) * LANES + (column & 63)


@inline
def triangle(row: int) -> int:
    """Where a row of a packed lower triangle starts."""
    return row * (row + 1) >> 1


@inline
def dot(rows: Floats, first: int, second: int, count: int) -> Lanes:
    """In each lane, the product of the two vectors that start at rows `first` and `second`."""
    product = splat(0.0)
    for i in range(count):
        product += load(rows, first + i) * load(rows, second + i)
    return product


@inline
def add_multiple(rows: Floats, to: int, source: int, count: int, factor: Lanes) -> None:
    """In each lane, add a multiple of one vector to another."""
    for i in range(count):
        store(rows, to + i, load(rows, to + i) + factor * load(rows, source + i))


@step
def eliminate_shared(
    matrix: Floats, rows: int, width: int, core: int, floor: float, inverse: Floats
) -> bool:
    """Eliminate the first `core` unknowns of a symmetric system with columns appended to it.

    The first `width` columns are in use, and so is the whole panel after theirs.
    The first `core` rows become `L⁻¹` times what they were, and the others the Schur complement.
    Only the upper triangle of the system itself is read. A pivot under `floor` means a sample that
    repeats the others: it gets no weight, and the result is False.
    """
    panels = ((width + LANES - 1) >> 6) + 1
    sound, last = True, (panels - 1) * rows
    for panel in range(panels - 1):
        # The last two panels go together, which keeps the processor busy while a pivot is formed.
        top, with_last = panel * rows, panel == panels - 2
        for row in range(rows if with_last else min(rows, (panel + 1) * LANES)):
            # Columns to the left of the diagonal are never read, so half a row is often enough.
            skipped = min(max(row - panel * LANES, 0) & ~7, HALF)
            start, multipliers = top * LANES + skipped, cell(rows, int64(0), row)
            other, own = load(matrix, last + row), start + row * LANES
            is_narrow = width - panel * LANES - skipped <= HALF or skipped == HALF
            if is_narrow:
                half = load_half(matrix, own)
                for pivot in range(min(row, core)):
                    multiplier = matrix[unsigned(multipliers + pivot * LANES)]
                    half -= multiplier * load_half(matrix, start + pivot * LANES)
                    other -= multiplier * load(matrix, last + pivot)
                store_half(matrix, own, half)
            else:
                value = load(matrix, top + row)
                for pivot in range(min(row, core)):
                    multiplier = matrix[unsigned(multipliers + pivot * LANES)]
                    value -= multiplier * load(matrix, top + pivot)
                    other -= multiplier * load(matrix, last + pivot)
                store(matrix, top + row, value)
            if row < core:
                if row >> 6 == panel:
                    diagonal = matrix[unsigned(cell(rows, row, row))]
                    inverse[row] = 1 / math.sqrt(diagonal) if diagonal > floor else 0.0
                    sound &= diagonal > floor
                if is_narrow:
                    store_half(matrix, own, load_half(matrix, own) * inverse[row])
                else:
                    store(matrix, top + row, load(matrix, top + row) * inverse[row])
                other *= inverse[row]
            if with_last:
                store(matrix, last + row, other)
    return sound


@step
def factor_lanes(system: Floats, size: int, present: Integers, floor: float) -> int:
    """Factor a packed system in every lane, leaving the inverse of the diagonal in its place.

    A lane that lacks unknown `i` (by `present[i]`), or whose pivot is under `floor`, gives that
    unknown no weight. The result is the mask of the lanes with such a pivot.
    """
    unsound = 0
    for row in range(size):
        own, done = triangle(row), row & ~1 if row >= _FIRST_PAIR and row | 1 < size else 0
        if done == row:
            _factor_pair(system, row)
        for column in range(done, row + 1):
            other = triangle(column)
            value = load(system, own + column) - dot(system, own, other, column)
            if column < row:
                value *= load(system, other + column)
            else:
                sound = value > floor
                unsound |= present[row] & ~sound
                value = where(present[row] & sound, 1.0 / sqrt(value), 0.0)
            store(system, own + column, value)
    return unsound


@inline
def _factor_pair(system: Floats, row: int) -> None:
    """The columns before `row`, of that row and the next. Earlier rows are then read only once."""
    for half in range(0, LANES, HALF):
        upper, lower = triangle(row) * LANES + half, triangle(row + 1) * LANES + half
        for column in range(row):
            other, stop = triangle(column) * LANES + half, column * LANES
            first, second = load_half(system, upper + stop), load_half(system, lower + stop)
            for at in range(0, stop, LANES):
                earlier = load_half(system, other + at)
                first -= load_half(system, upper + at) * earlier
                second -= load_half(system, lower + at) * earlier
            inverse = load_half(system, other + stop)
            store_half(system, upper + stop, first * inverse)
            store_half(system, lower + stop, second * inverse)


@step
def solve_lower(system: Floats, size: int, vectors: Floats, first: int) -> None:
    """Apply `L⁻¹` to the vector that starts at row `first`."""
    for row in range(size):
        own = triangle(row)
        value = load(vectors, first + row)
        for column in range(row):
            value -= load(system, own + column) * load(vectors, first + column)
        store(vectors, first + row, value * load(system, own + row))


@step
def solve_upper(system: Floats, size: int, vectors: Floats, first: int) -> None:
    """Apply `L⁻ᵀ` to the vector that starts at row `first`."""
    for row in range(size - 1, -1, -1):
        value = load(vectors, first + row)
        for below in range(row + 1, size):
            value -= load(system, triangle(below) + row) * load(vectors, first + below)
        store(vectors, first + row, value * load(system, triangle(row) + row))
