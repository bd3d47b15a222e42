"""Inverse squared distance over all samples. A target on a sample is left NaN.

Division is the slow step, so four samples share one: `1/a + 1/b = (a + b) / (a b)`.
"""

import math

import numpy as np

from xinterp.kernels.arrays import LANES, Floats, aligned, plain, whole_tiles
from xinterp.kernels.compile import inline, kernel
from xinterp.kernels.lanes import Lanes, load, splat, store, where
from xinterp.kernels.tiles import Tiles, scatter, squared_distances

_RUN = 48  # samples whose offsets from 64 columns fit in the first-level cache
_NOWHERE = 1e20  # in extents of the samples: a weight of 1e-40


def _in_fours(points: Floats, values: Floats) -> tuple[float, Floats, Floats]:
    """Scale exactly to unit size, which keeps products in range, and pad to a multiple of four."""
    scale = 2.0 ** -int(np.frexp(np.ptp(points, axis=1).max())[1])
    padding = (0, 0), (0, -points.shape[1] % 4)
    return scale, np.pad(points * scale, padding, constant_values=_NOWHERE), np.pad(values, padding)


def on_tiles(points: Floats, values: Floats, tiles: Tiles, out: Floats) -> None:
    """Fill `out` (column, target) at any targets."""
    scale, points, values = _in_fours(points, values)
    scaled = np.multiply(tiles.coordinates, scale, out=aligned(*tiles.coordinates.shape))
    _on_tiles(points, values, tiles._replace(coordinates=scaled), aligned(1, LANES), out)


def on_cells(points: Floats, values: Floats, x: Floats, y: Floats, out: Floats) -> None:
    """Fill `out` on a grid, where a squared distance is a column's part plus a row's."""
    scale, points, values = _in_fours(points, values)
    columns = np.pad(x * scale, (0, whole_tiles(len(x)) * LANES - len(x)), mode="edge")
    offsets, sums = aligned(_RUN, LANES), aligned(len(y), 2, LANES)
    for z, cells in zip(values, out, strict=True):
        _on_cells(points, z, columns, plain(y * scale), offsets, sums, cells.reshape(len(y), -1))


@inline
def _four(a: Lanes, b: Lanes, c: Lanes, d: Lanes, z: Floats, i: int) -> tuple[Lanes, Lanes, Lanes]:
    """From four squared distances: the sums of weights and of weighted values, and their factor."""
    ab, cd = a * b, c * d
    weights = (a + b) * cd + (c + d) * ab
    values = (b * z[i] + a * z[i + 1]) * cd + (d * z[i + 2] + c * z[i + 3]) * ab
    return weights, values, 1.0 / (ab * cd)


@inline
def _mean(weights: Lanes, sums: Lanes) -> Lanes:
    return where(weights < 1e60, sums / weights, math.nan)


@kernel
def _on_tiles(points: Floats, values: Floats, tiles: Tiles, staging: Floats, out: Floats) -> None:
    tiled = tiles.coordinates
    for tile in range(len(tiled)):
        for column, z in enumerate(values):
            weights, sums = splat(0.0), splat(0.0)
            for i in range(0, len(z), 4):
                weight, value, factor = _four(
                    squared_distances(tiled, tile, points, i),
                    squared_distances(tiled, tile, points, i + 1),
                    squared_distances(tiled, tile, points, i + 2),
                    squared_distances(tiled, tile, points, i + 3),
                    z,
                    i,
                )
                weights += weight * factor
                sums += value * factor
            scatter(_mean(weights, sums), tiles.slots, tile, out, column, staging)


@inline
def _squared(offsets: Floats, place: int, dy: float) -> Lanes:
    return load(offsets, place) + dy * dy


@kernel
def _on_cells(
    points: Floats, z: Floats, x: Floats, y: Floats, offsets: Floats, sums: Floats, out: Floats
) -> None:
    for strip in range(len(x) // LANES):
        for row in range(2 * len(y)):
            store(sums, row, 0.0)
        for first in range(0, len(z), _RUN):
            north, some = points[1, first : first + _RUN], z[first : first + _RUN]
            for i in range(len(some)):
                dx = load(x, strip) - points[0, first + i]
                store(offsets, i, dx * dx)
            for row in range(len(y)):
                weights, values = load(sums, 2 * row), load(sums, 2 * row + 1)
                for i in range(0, len(some), 4):
                    weight, value, factor = _four(
                        _squared(offsets, i, y[row] - north[i]),
                        _squared(offsets, i + 1, y[row] - north[i + 1]),
                        _squared(offsets, i + 2, y[row] - north[i + 2]),
                        _squared(offsets, i + 3, y[row] - north[i + 3]),
                        some,
                        i,
                    )
                    weights += weight * factor
                    values += value * factor
                store(sums, 2 * row, weights)
                store(sums, 2 * row + 1, values)
        for row in range(len(y)):
            store(offsets, 0, _mean(load(sums, 2 * row), load(sums, 2 * row + 1)))
            for lane in range(min(LANES, out.shape[1] - strip * LANES)):
                out[row, strip * LANES + lane] = offsets[0, lane]
