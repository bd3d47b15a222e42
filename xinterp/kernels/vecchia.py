"""A sparse matrix `U` for which `UᵀU` is close to the inverse of the covariance matrix.

Row `i` is the error of kriging sample `i` from a few near samples of a lower rank, divided by its
standard deviation (Vecchia, 1988). Each row is a small system of its own, one in each lane.
"""

from typing import NamedTuple

import numpy as np

from xinterp.kernels.arrays import LANES, Floats, Indices, Integers, aligned, int64, plain, unsigned
from xinterp.kernels.compile import kernel
from xinterp.kernels.covariance import Covariance, Rows, Tile, fill_covariances
from xinterp.kernels.elimination import factor_lanes, solve_upper, triangle
from xinterp.kernels.lanes import load, store
from xinterp.kernels.scales import Ranking

_RUN = 1 << 17  # rows between two chances for Ctrl-C
_JITTER = 2e-14  # of the diagonal, so that rounding cannot make a pivot negative


class Whitener(NamedTuple):
    """`U`, over the places of a ranking."""

    places: Indices  # (row, entry)
    weights: Floats

    def times(self, columns: Floats) -> Floats:
        """`U` applied to each of (column, place)."""
        out = np.empty(columns.shape)
        _times(self, plain(columns), out)
        return out

    def transposed_times(self, columns: Floats) -> Floats:
        out = np.zeros(columns.shape)
        _transposed_times(self, plain(columns), out)
        return out


class _Scratch(NamedTuple):
    points: Floats  # (entry, axis, lane)
    system: Floats  # (packed triangle, lane)
    vector: Floats  # (entry, lane)
    present: Integers


def whitener(covariance: Covariance, ranking: Ranking, noise: Floats, places: Indices) -> Whitener:
    """Each row of `places` holds the neighbours, or -1, and last the place itself. It is reused.

    `noise` is what each place adds to the diagonal.
    """
    size = places.shape[1]
    weights, points = np.empty(places.shape), plain(ranking.points)
    scratch = _Scratch(
        aligned(size, len(points), LANES),
        aligned(size * (size + 1) // 2, LANES),
        aligned(size, LANES),
        np.zeros(size, np.int64),
    )
    for start in range(0, len(places), _RUN):
        some = Whitener(places[start : start + _RUN], weights[start : start + _RUN])
        _fill_rows(covariance, points, plain(noise), scratch, some)
    return Whitener(places, weights)


@kernel
def _fill_rows(
    covariance: Covariance, points: Floats, noise: Floats, scratch: _Scratch, out: Whitener
) -> None:
    count, size = out.places.shape
    near, system, vector, present = scratch
    for first in range(0, count, LANES):
        present[:] = 0
        for lane in range(LANES):
            row = min(first + lane, count - 1)
            for entry in range(size):
                present[entry] |= int64(out.places[row, entry] >= 0) << lane
                place = unsigned(max(out.places[row, entry], 0))
                vector[entry, lane] = noise[place]
                for axis in range(len(points)):
                    near[entry, axis, lane] = points[axis, place]
        for entry in range(size):
            last = triangle(entry + 1) - 1
            rows = Rows(system, triangle(entry), last + 1)
            fill_covariances(covariance, Tile(near, entry, int64(1)), near, rows)
            store(system, last, load(system, last) * (1 + _JITTER) + load(vector, entry))
            store(vector, entry, 1.0 if entry == size - 1 else 0.0)
        factor_lanes(system, size, present, 0.01 * _JITTER * system[0, 0])
        solve_upper(system, size, vector, int64(0))
        for lane in range(min(LANES, count - first)):
            for entry in range(size):
                out.weights[first + lane, entry] = vector[entry, lane]
                out.places[first + lane, entry] = max(out.places[first + lane, entry], 0)


@kernel
def _times(matrix: Whitener, columns: Floats, out: Floats) -> None:
    places, weights = matrix
    for row in range(len(places)):
        for column in range(len(columns)):
            product = 0.0
            for entry in range(places.shape[1]):
                product += weights[row, entry] * columns[column, unsigned(places[row, entry])]
            out[column, row] = product


@kernel
def _transposed_times(matrix: Whitener, columns: Floats, out: Floats) -> None:
    places, weights = matrix
    for row in range(len(places)):
        for column in range(len(columns)):
            value = columns[column, row]
            for entry in range(places.shape[1]):
                out[column, unsigned(places[row, entry])] += weights[row, entry] * value
