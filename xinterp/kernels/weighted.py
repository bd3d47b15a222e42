"""Weighted means of each target's neighbours."""

import math

from xinterp.kernels.arrays import LANES, Floats, aligned, int64, unsigned
from xinterp.kernels.compile import inline, kernel
from xinterp.kernels.elementary import exp, log
from xinterp.kernels.lanes import Lanes, absolute, load, maximum, minimum, splat, sqrt, store, where
from xinterp.kernels.neighborhoods import Neighborhoods, entry_distances
from xinterp.kernels.search import Rule, search
from xinterp.kernels.tiles import Tiles, scatter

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


@inline
def _inverse_squares(
    points: Floats, z: Floats, found: Neighborhoods, tile: int
) -> tuple[Lanes, bool]:
    """The default weighting in one pass, and whether that worked: not on or next to a sample."""
    weights, sums, served = splat(0.0), splat(0.0), 0
    for entry in range(unsigned(found.start[tile]), unsigned(found.start[tile + 1])):
        weight = where(found.users[entry], 1.0 / entry_distances(points, found, tile, entry), 0.0)
        weights += weight
        sums += weight * z[unsigned(found.sample[entry])]
        served |= found.users[entry]
    means = sums / weights
    return means, served & ~((weights > 1e-30) & (absolute(sums) + weights < math.inf)) == 0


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
        if columns == 1 and weighting == INVERSE_DISTANCE and parameter == 2:
            means, worked = _inverse_squares(points, values[0], found, tile)
            if worked:
                scatter(means, found.slots, tile, out, int64(0), sums)
                continue
        lo, hi = found.start[tile], found.start[tile + 1]
        nearest = splat(math.inf)
        for entry in range(lo, hi):
            squared = entry_distances(points, found, tile, entry)
            nearest = minimum(nearest, where(found.users[entry], squared, math.inf))

        weights = splat(0.0)
        for column in range(columns):
            store(sums, column + 1, 0.0)
        for entry in range(lo, hi):
            sample = found.sample[entry]
            squared = entry_distances(points, found, tile, entry)
            weight = where(
                found.users[entry], _weights(weighting, parameter, squared, nearest), 0.0
            )
            weights += weight
            for column in range(columns):
                store(sums, column + 1, load(sums, column + 1) + weight * values[column, sample])
        for column in range(columns):
            scatter(load(sums, column + 1) / weights, found.slots, tile, out, column, sums)
