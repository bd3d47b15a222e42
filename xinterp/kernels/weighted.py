"""Weighted means of each target's neighbours."""

import math

import numpy as np

from xinterp.kernels.arrays import LANES, Floats, aligned, int64
from xinterp.kernels.compile import inline, kernel
from xinterp.kernels.elementary import exp, log
from xinterp.kernels.lanes import Lanes, load, maximum, minimum, splat, sqrt, store, where
from xinterp.kernels.search import Neighborhoods, Rule, search
from xinterp.kernels.tiles import Tiles, scatter, squared_distances

UNIFORM, INVERSE_DISTANCE, GAUSSIAN, EPANECHNIKOV, QUARTIC = range(5)


def weighted_means(
    points: Floats,
    values: Floats,
    tiles: Tiles,
    rule: Rule,
    weighting: int,
    parameter: float,
    out: Floats,
) -> None:
    """Fill `out` (column, target) from `values` (column, sample). No neighbours gives NaN.

    `parameter` is the power, the bandwidth or the radius, whichever the weighting has.
    """
    sums = aligned(len(values) + 1, LANES)
    for found in search(points, tiles, rule):
        _weighted_means(points, values, found, weighting, float(parameter), sums, out)


@inline
def _weights(weighting: int, parameter: float, squared: Lanes, nearest: Lanes) -> Lanes:
    """Weights relative to the nearest neighbour's, so that they can never all underflow."""
    if weighting == UNIFORM:
        return splat(1.0)
    if weighting == INVERSE_DISTANCE:
        ratio = minimum(nearest / squared, 1.0)  # on a sample, 0 / 0 gives way to the 1
        if parameter == 2:
            return ratio
        if parameter > 16 or parameter != int(parameter):
            return where(ratio > 0.0, exp(log(ratio) * (0.5 * parameter)), 0.0)
        weight = sqrt(ratio) if int(parameter) & 1 else splat(1.0)
        for _ in range(int(parameter) >> 1):
            weight *= ratio
        return weight
    if weighting == GAUSSIAN:
        return exp(minimum(nearest - squared, 0.0) * (0.5 / (parameter * parameter)))
    weight = maximum(1.0 - squared / (parameter * parameter), 0.0)
    return weight * weight if weighting == QUARTIC else weight


@kernel
def _weighted_means(
    points: Floats,
    values: Floats,
    found: Neighborhoods,
    weighting: int,
    parameter: float,
    sums: Floats,
    out: Floats,
) -> None:
    columns = len(values)
    for tile in range(len(found.slots)):
        lo, hi = found.start[tile], found.start[tile + 1]
        nearest = splat(math.inf)
        for entry in range(lo, hi):
            squared = squared_distances(found.coordinates, tile, points, found.sample[entry])
            nearest = minimum(nearest, where(found.users[entry], squared, math.inf))

        weights = splat(0.0)
        for column in range(columns):
            store(sums, column + 1, 0.0)
        for entry in range(lo, hi):
            sample = found.sample[entry]
            squared = squared_distances(found.coordinates, tile, points, sample)
            weight = where(
                found.users[entry], _weights(weighting, parameter, squared, nearest), 0.0
            )
            weights += weight
            for column in range(columns):
                store(sums, column + 1, load(sums, column + 1) + weight * values[column, sample])
        for column in range(columns):
            scatter(load(sums, column + 1) / weights, found.slots, tile, out, column, sums)


def inverse_square_means(points: Floats, values: Floats, tiles: Tiles, out: Floats) -> None:
    """Inverse squared distance over all samples. A target on a sample is left NaN."""
    # Scaling by a power of two is exact, and keeps products of squared distances in range.
    scale = 2.0 ** -np.frexp(np.ptp(points, axis=1).max())[1]
    staging = aligned(1, LANES)
    scaled = tiles._replace(coordinates=aligned(*tiles.coordinates.shape))
    np.multiply(tiles.coordinates, scale, out=scaled.coordinates)
    _inverse_square_means(points * scale, values, scaled, staging, out)


@inline
def _fused_distances(tiled: Floats, tile: int, points: Floats, point: int, axes: int) -> Lanes:
    """As `squared_distances`, in fewer operations, since no ties are decided here."""
    squared = splat(-0.0)  # the zero that a compiler may drop from a sum
    for axis in range(axes):
        offset = load(tiled, tile * axes + axis) - points[axis, point]
        squared += offset * offset
    return squared


@inline
def _inverse_square_mean(tiled: Floats, tile: int, points: Floats, z: Floats, axes: int) -> Lanes:
    """Division is the slow step, so four samples share one: `1/a + 1/b = (a + b) / (a b)`."""
    weights, sums = splat(0.0), splat(0.0)
    for i in range(0, len(z) - 3, 4):
        a = _fused_distances(tiled, tile, points, i, axes)
        b = _fused_distances(tiled, tile, points, i + 1, axes)
        ab, weight, value = a * b, a + b, b * z[i] + a * z[i + 1]
        c = _fused_distances(tiled, tile, points, i + 2, axes)
        d = _fused_distances(tiled, tile, points, i + 3, axes)
        cd = c * d
        shared = 1.0 / (ab * cd)
        weights += (weight * cd + (c + d) * ab) * shared
        sums += (value * cd + (d * z[i + 2] + c * z[i + 3]) * ab) * shared
    for i in range(len(z) & -4, len(z)):
        weight = 1.0 / _fused_distances(tiled, tile, points, i, axes)
        weights += weight
        sums += weight * z[i]
    return where(weights < 1e60, sums / weights, math.nan)


@kernel
def _inverse_square_means(
    points: Floats, values: Floats, tiles: Tiles, staging: Floats, out: Floats
) -> None:
    for tile in range(len(tiles.slots)):
        for column, z in enumerate(values):
            # With the number of axes a constant, the loop holds no branch: a third faster.
            if len(points) == 2:
                mean = _inverse_square_mean(tiles.coordinates, tile, points, z, int64(2))
            else:
                mean = _inverse_square_mean(tiles.coordinates, tile, points, z, int64(3))
            scatter(mean, tiles.slots, tile, out, column, staging)
