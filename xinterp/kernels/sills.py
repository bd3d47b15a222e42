"""Vecchia's terms for several variables, with their slopes by every entry of every sill matrix.

`vecchia` takes a solve for each parameter, and nine variables have 135 sills. But a term's slope by
its covariance matrix is made of `w wᵀ` and `a wᵀ`, where `w` is its row of the whitener and `a` the
dual weights of its neighbours. So one pass over the matrix gives the slopes by all of them.
"""

from typing import NamedTuple

import numpy as np

from xinterp.kernels.arrays import LANES, Floats, Indices, Integers, aligned, int64, plain, unsigned
from xinterp.kernels.compile import inline, kernel, step
from xinterp.kernels.elimination import factor_lanes, solve_lower, solve_upper, triangle
from xinterp.kernels.lanes import Lanes, load, splat, store
from xinterp.kernels.vecchia import PairedSystems, triangle_size

_PIVOT_FLOOR = 1e-13  # the variables have a variance of about 1


class Factored(NamedTuple):
    factors: Floats  # (tile, packed triangle, lane)
    rows: Floats  # (tile, member, lane): each `w`


def factored(
    systems: PairedSystems, variables: Integers, sills: Floats, correlations: Floats, noise: Floats
) -> Factored | None:
    """None if a system is singular.

    The systems' pairs are of places, and `variables` says which variable each member is, in every
    lane. `sills` is (structure, variable, variable), `correlations` is (structure, pair), and
    `noise` (tile, member, lane) is added to the diagonal.
    """
    tiles, size = systems.present.shape
    out = Factored(
        aligned(tiles, triangle_size(size), LANES, zeroed=False),
        aligned(tiles, size, LANES, zeroed=False),
    )
    spare = aligned(size, LANES, zeroed=False)
    arrays = plain(sills), plain(correlations), plain(noise)
    return out if _factor(systems, variables, *arrays, spare, out) else None


def products(
    systems: PairedSystems, variables: Integers, terms: Factored, functions: Floats, values: Floats
) -> Floats:
    """`wᵀ M w`, and `aᵀ M w` for each of two sets of `values` (2, tile, member, lane).

    `M` holds one of the `functions` (function, pair) between two variables, and is 0 between all
    others. The result is (3, function, packed triangle of variables, term).
    """
    tiles, size = systems.present.shape
    out = np.zeros((3, len(functions), triangle_size(int(variables.max()) + 1), tiles * LANES))
    scratch = aligned(3, size, LANES, zeroed=False)
    _products(systems, variables, terms, plain(functions), plain(values), scratch, out)
    return out


@step
def _gather_row(values: Floats, entries: Indices, row: int, out: Floats) -> None:
    for column in range(row + 1):
        for lane in range(LANES):
            out[column, lane] = values[unsigned(entries[triangle(row) + column, lane])]


@kernel
def _factor(
    systems: PairedSystems,
    variables: Integers,
    sills: Floats,
    correlations: Floats,
    noise: Floats,
    spare: Floats,
    out: Factored,
) -> bool:
    size = len(variables)
    for tile in range(len(systems.entries)):
        system, weights = out.factors[tile], out.rows[tile]
        for row in range(size):
            for column in range(row):
                store(system, triangle(row) + column, 0.0)
            store(system, triangle(row) + row, load(noise[tile], row))
            for part in range(len(sills)):
                _gather_row(correlations[part], systems.entries[tile], row, spare)
                for column in range(row + 1):
                    at, sill = (
                        triangle(row) + column,
                        sills[part, variables[row], variables[column]],
                    )
                    store(system, at, load(system, at) + sill * load(spare, column))
            store(weights, row, 1.0 * (row == size - 1))
        if factor_lanes(system, size, systems.present[tile], _PIVOT_FLOOR):
            return False
        solve_upper(system, size, weights, int64(0))
    return True


@kernel
def _products(
    systems: PairedSystems,
    variables: Integers,
    terms: Factored,
    functions: Floats,
    values: Floats,
    scratch: Floats,
    out: Floats,
) -> None:
    size, first, second, spare = len(variables), scratch[0], scratch[1], scratch[2]
    for tile in range(len(systems.entries)):
        weights = terms.rows[tile]
        for which in range(2):
            for member in range(size):
                store(scratch[which], member, load(values[which, tile], member))
            solve_lower(terms.factors[tile], size, scratch[which], int64(0))
            store(scratch[which], size - 1, 0.0)
            solve_upper(terms.factors[tile], size, scratch[which], int64(0))
        for function in range(len(functions)):
            for row in range(size):
                _gather_row(functions[function], systems.entries[tile], row, spare)
                # Any other entry stands for its mirror image too.
                store(spare, row, 0.5 * load(spare, row))
                by_w, by_first, by_second = splat(0.0), splat(0.0), splat(0.0)
                for column in range(row + 1):
                    entry = load(spare, column)
                    by_w += entry * load(weights, column)
                    by_first += entry * load(first, column)
                    by_second += entry * load(second, column)
                    if column < row and variables[column + 1] == variables[column]:
                        continue
                    low = min(variables[row], variables[column])
                    at = triangle(max(variables[row], variables[column])) + low
                    own = load(weights, row)
                    _add(out[0, function, at], tile, 2.0 * own * by_w)
                    _add(out[1, function, at], tile, own * by_first + load(first, row) * by_w)
                    _add(out[2, function, at], tile, own * by_second + load(second, row) * by_w)
                    by_w, by_first, by_second = splat(0.0), splat(0.0), splat(0.0)


@inline
def _add(sums: Floats, row: int, value: Lanes) -> None:
    store(sums, row, load(sums, row) + value)
