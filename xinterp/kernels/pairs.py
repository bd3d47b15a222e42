"""Sums over all pairs of samples, by class of distance, without holding the pairs."""

import math

import numpy as np

from xinterp.kernels.arrays import LANES, Floats, aligned, plain
from xinterp.kernels.compile import kernel
from xinterp.kernels.lanes import EVERY_LANE, absolute, count_lanes, load, sqrt, store, where
from xinterp.kernels.tiles import squared_distances, tile_points


def pair_sums(
    points: Floats,
    values: Floats,
    edges: Floats,
    robust: bool,
    direction: tuple[float, float, float] = (0.0, 0.0, 0.0),
) -> Floats:
    """The count, summed distance and summed difference of the pairs in each `(lower, upper]`.

    The difference is squared, or its root is taken if `robust`. `direction` is a unit vector and
    the cosine of the widest angle that a pair may make with it.
    """
    tiles = tile_points(points)
    boxes = plain(np.stack([tiles.coordinates.min(axis=2), tiles.coordinates.max(axis=2)], axis=1))
    order = tiles.slots.ravel()
    counts, sums = np.zeros(len(edges) - 1), aligned(len(edges) - 1, 2, LANES)
    _pair_sums(
        plain(points[:, order]), plain(values[order]), len(values), tiles.coordinates,
        boxes, plain(edges), robust, direction, counts, sums,
    )  # fmt: skip
    return np.vstack([counts, sums.sum(axis=2).T])


@kernel
def _pair_sums(
    points: Floats,
    values: Floats,
    count: int,
    tiled: Floats,
    boxes: Floats,
    edges: Floats,
    robust: bool,
    direction: tuple[float, float, float],
    counts: Floats,
    sums: Floats,
) -> None:
    """Pair one sample with a compact tile at a time: those pairs fall in two or three classes."""
    axes, classes = len(points), len(counts)
    east, north, cosine = direction
    for tile in range(len(tiled)):
        filled = count - tile * LANES
        real = EVERY_LANE if filled >= LANES else (1 << filled) - 1
        for other in range(tile + 1):
            gap = 0.0
            for axis in range(axes):
                ahead = boxes[tile, 0, axis] - boxes[other, 1, axis]
                apart = max(ahead, boxes[other, 0, axis] - boxes[tile, 1, axis], 0.0)
                gap += apart * apart
            nearest = math.sqrt(gap) * (1 - 1e-12)
            if nearest > edges[classes]:
                continue
            first = min(int(nearest / edges[1]), classes - 1)
            for sample in range(other * LANES, min((other + 1) * LANES, count)):
                squared = squared_distances(tiled, tile, points, sample)
                waiting = real if other < tile else real & -2 << (sample & 63)
                distance = sqrt(squared)
                waiting &= (distance > 0.0) & (distance <= edges[classes])
                if cosine > 0:
                    along = (load(tiled, tile * axes) - points[0, sample]) * east
                    along += (load(tiled, tile * axes + 1) - points[1, sample]) * north
                    waiting &= absolute(along) >= distance * cosine
                difference = load(values, tile) - values[sample]
                difference = sqrt(absolute(difference)) if robust else difference * difference
                lag = first
                while waiting:
                    inside = waiting & (distance <= edges[lag + 1])
                    if inside:
                        counts[lag] += count_lanes(inside)
                        store(sums, 2 * lag, load(sums, 2 * lag) + where(inside, distance, 0.0))
                        spread = load(sums, 2 * lag + 1) + where(inside, difference, 0.0)
                        store(sums, 2 * lag + 1, spread)
                        waiting &= ~inside
                    lag += 1
