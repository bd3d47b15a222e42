"""What every kind of patch does: factor its samples' matrix, whiten a tile, and fade out."""

from typing import NamedTuple

import numpy as np

from xinterp.kernels.arrays import LANES, Floats, Indices, aligned, int64, unsigned, whole_tiles
from xinterp.kernels.compile import inline, step
from xinterp.kernels.covariance import PackedModel, RegionCovariance, Rows, Tile, fill_covariances
from xinterp.kernels.elimination import cell, eliminate_shared, triangle
from xinterp.kernels.lanes import Lanes, absolute, load, maximum, minimum, store

_BLOCK = 48  # solved rows that are applied to all others while they are in the first-level cache
_FLOOR = 1e-14  # of the diagonal: a sample with a smaller pivot repeats the others


class Measured(NamedTuple):
    model: PackedModel  # among the samples
    points: Floats  # (axis, sample)
    noise: Floats  # what each sample adds to the diagonal
    rows: Floats  # (row, sample): drift terms or values
    wanted: Indices  # the rows to whiten


class PatchFactor(NamedTuple):
    points: Floats  # (sample, axis)
    tiled: Floats  # the same as (tile, 1, axis, lane)
    matrix: Floats  # panels for `eliminate_shared`; the last ones hold the wanted rows
    lower: Floats  # the factor, packed, with the inverse of its diagonal
    inverse: Floats


def room_to_factor(measured: Measured, most: int) -> PatchFactor:
    axes, tiles = len(measured.points), whole_tiles(most)
    return PatchFactor(
        np.empty((most, axes)),
        aligned(tiles, 1, axes, LANES),
        aligned((tiles + len(measured.wanted) // LANES + 1) * most * LANES),
        np.empty(most * (most + 1) // 2),
        np.empty(most),
    )


@step
def factor_patch(
    covariance: RegionCovariance, measured: Measured, samples: Indices, out: PatchFactor
) -> tuple[float, bool]:
    """Return the first sample's variance without its noise, and whether no sample was dropped."""
    size, matrix = len(samples), out.matrix
    panels, extra = (size + LANES - 1) // LANES, len(measured.wanted) // LANES + 1
    for at in range(size):
        for axis in range(out.points.shape[1]):
            coordinate = measured.points[axis, samples[at]]
            out.points[at, axis] = out.tiled[at >> 6, 0, axis, at & 63] = coordinate
    plain = RegionCovariance(measured.model, covariance.squared_diagonal, 0.0, covariance.staging)
    for panel in range(panels):
        rows = Rows(matrix, panel * size, (panel + 1) * size)
        fill_covariances(plain, Tile(out.tiled, panel, int64(1)), out.points, rows)
    sill = matrix[0]
    for at in range(size):
        matrix[cell(size, at, at)] += measured.noise[samples[at]]
        for panel in range(panels, panels + extra):
            store(matrix, panel * size + at, 0.0)
        for row in range(len(measured.wanted)):
            value = measured.rows[measured.wanted[row], samples[at]]
            matrix[cell(size, at, panels * LANES + row)] = value
    width = size if extra == 1 else (panels + extra - 1) * LANES
    is_sound = eliminate_shared(matrix, size, width, size, _FLOOR * sill, out.inverse)
    for row in range(size):
        own, top = triangle(row), cell(size, int64(0), row)
        for column in range(row):
            out.lower[unsigned(own + column)] = matrix[unsigned(top + column * LANES)]
        out.lower[own + row] = out.inverse[row]
    return float(sill), is_sound


@step
def whiten(lower: Floats, size: int, rows: Floats) -> None:
    """Apply `L⁻¹`, two rows at a time, which halves the loads."""
    for start in range(0, size, _BLOCK):
        stop = start + _BLOCK
        for row in range(start, size, 2):
            below = min(row + 1, size - 1)
            first, second = triangle(row), triangle(below)
            value, other = load(rows, row), load(rows, below)
            for column in range(start, min(row, stop)):
                known = load(rows, column)
                value -= known * lower[unsigned(first + column)]
                other -= known * lower[unsigned(second + column)]
            if row < stop:
                value *= lower[first + row]
                other = (other - value * lower[second + row]) * lower[second + below]
            store(rows, below, other)
            store(rows, row, value)


@inline
def taper(place: Lanes, centre: float, half: float, widening: float) -> Lanes:
    """From 0 at the patch's edge smoothly to 1, which it reaches as far inside its box."""
    share = (widening - absolute(place - centre) * (1 / half)) * (0.5 / (widening - 1))
    share = minimum(maximum(share, 0.0), 1.0)
    return share * share * (3.0 - 2.0 * share)
