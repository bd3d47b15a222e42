"""Partial orders without a sort: the value of a given rank, and points parted at a value."""

import math
from typing import NamedTuple

import numpy as np

from xinterp.kernels.arrays import LANES, Floats, Indices, unsigned
from xinterp.kernels.compile import inline, step
from xinterp.kernels.lanes import (
    EVERY_LANE,
    count_lanes,
    highest,
    load,
    lowest,
    maximum,
    minimum,
    where,
)


class Cloud(NamedTuple):
    """A copy of some points, to be reordered."""

    places: Floats  # (axis, point), with room to load lanes past the last point
    order: Indices  # each one's position in the original


def cloud_of(points: Floats) -> Cloud:
    """From points given as (axis, point)."""
    axes, count = points.shape
    places = np.empty((axes, count + LANES))
    places[:, :count], places[:, count:] = points, 0.0
    return Cloud(places, np.arange(count, dtype=np.int32))


@inline
def _last_row(size: int) -> tuple[int, int]:
    """The last row of lanes that `size` values fill, and the mask of those in it."""
    return (size - 1) >> 6, EVERY_LANE if size % LANES == 0 else (1 << size % LANES) - 1


@step
def extremes(values: Floats, size: int) -> tuple[float, float]:
    """The least and the greatest of the first `size` values."""
    rows, last = _last_row(size)
    bottom = top = where(last, load(values, rows), values[0])
    for row in range(rows):
        bottom, top = minimum(bottom, load(values, row)), maximum(top, load(values, row))
    return lowest(bottom), highest(top)


@step
def bracket(values: Floats, size: int, rank: int, spare: int) -> tuple[float, float]:
    """Two bounds, with at most `rank` values up to the first and at least `rank` up to the second.

    Bisection by counting runs in lanes, and either bound is safe however early it stops.
    """
    rows, last = _last_row(size)
    (floor, above), below = extremes(values, size), -math.inf
    for _ in range(48):
        middle = 0.5 * (floor + above)
        count = count_lanes((load(values, rows) <= middle) & last)
        for row in range(rows):
            count += count_lanes(load(values, row) <= middle)
        below = middle if count <= rank else below
        above = middle if count >= rank else above
        floor = middle if count < rank else floor
        if rank <= count <= rank + spare:
            break
    return below, above


@step
def partition(cloud: Cloud, first: int, stop: int, axis: int, cut: float) -> int:
    """Move the points up to `cut` on an axis to the front, without branches. Return their end."""
    order, along, end = cloud.order, cloud.places[axis], unsigned(first)
    x, y, places = cloud.places[0], cloud.places[1], cloud.places
    for i in range(unsigned(first), unsigned(stop)):
        is_low = along[i] <= cut
        x[i], x[end], y[i], y[end] = x[end], x[i], y[end], y[i]
        order[i], order[end] = order[end], order[i]
        for other in range(2, len(places)):
            places[other, i], places[other, end] = places[other, end], places[other, i]
        end += unsigned(is_low)
    return int(np.int64(end))
