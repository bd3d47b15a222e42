"""Targets grouped into compact tiles of 64, the unit of work of the neighbourhood kernels.

Runs of 4, 16, 64... tiles are compact too, which lets the search narrow its candidates by stages.
A short tile repeats one of its targets: that lane computes and writes the same result twice.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from xinterp.kernels.arrays import (
    LANES,
    Floats,
    Indices,
    Integers,
    aligned,
    int64,
    plain,
    unsigned,
    whole_tiles,
)
from xinterp.kernels.compile import inline, kernel, unfused
from xinterp.kernels.lanes import Lanes, load, store
from xinterp.kernels.ordering import Cloud, bracket, cloud_of, extremes, partition

_SIDE, _LANE_BITS = 8, 6
_MOST_PADDING = 0.2  # of an axis: the lanes that its last tiles may leave idle


class Tiles(NamedTuple):
    coordinates: Floats  # (tile, axis, lane)
    slots: Indices  # (tile, lane): each lane's position among the targets


class _GridLayout(NamedTuple):
    columns: Integers  # (column of tiles, lane): the column of each lane's cell
    rows: Integers  # (row of tiles, lane)
    picks: Integers  # (tile, axis): the tile's line in those two, one after the other
    slots: Indices


def tile_points(coordinates: Floats, slots: Indices | None = None) -> Tiles:
    """Tile targets given as (axis, target), in the arrangement of `slots` if there is one."""
    slots = split_points(coordinates) if slots is None else slots
    tiled = aligned(len(slots), len(coordinates), LANES, zeroed=False)
    for axis, along in enumerate(coordinates):
        tiled[:, axis] = along.take(slots)
    return Tiles(tiled, slots)


def tile_axes(x: Floats, y: Floats) -> Tiles:
    """Tile the cells of a grid without first spelling out their coordinates."""
    layout = _grid_layout(len(y), len(x))
    along = np.concatenate([x[layout.columns], y[layout.rows]], dtype=np.float64)
    tiled = aligned(len(layout.slots), 2, LANES, zeroed=False)
    return Tiles(along.take(layout.picks, axis=0, out=tiled, mode="clip"), layout.slots)


def grid_slots(shape: tuple[int, int], cells: Integers | None) -> Indices:
    """Slots for the listed cells of a grid (all if None). Tiles with none of them are left out."""
    return _of_cells(_grid_layout(*shape).slots, math.prod(shape), cells)


def layered_slots(shape: tuple[int, ...], steps: Floats, cells: Integers | None) -> Indices:
    """The same for layers of a grid, whose cells are `steps` apart along the axes of `shape`.

    Each layer has the same `cells`. Tiles, and runs of them, are as near to cubes as can be.
    """
    slots = _block_layout(shape, _doublings(shape, steps))
    if cells is not None:
        cells = (np.arange(0, math.prod(shape), shape[-2] * shape[-1])[:, None] + cells).ravel()
    return _of_cells(slots, math.prod(shape), cells)


def _doublings(shape: tuple[int, ...], steps: Floats) -> tuple[int, ...]:
    """The axes along which one cell doubles until it covers the grid: always its shortest side."""
    sides = [1] * len(shape)
    axes: list[int] = []

    def cost(axis: int) -> tuple[bool, bool, float]:
        side, count = 2 * sides[axis], shape[axis]
        wastes_lanes = len(axes) < _LANE_BITS and -count % side > _MOST_PADDING * count
        return sides[axis] >= count, wastes_lanes, sides[axis] * steps[axis]

    while len(axes) < _LANE_BITS or any(np.less(sides, shape)):
        axes.append(min(reversed(range(len(shape))), key=cost))
        sides[axes[-1]] *= 2
    return tuple(axes)


@functools.lru_cache(maxsize=6)
def _block_layout(shape: tuple[int, ...], doublings: tuple[int, ...]) -> Indices:
    within, sides = np.zeros((len(shape), LANES), np.int32), np.ones(len(shape), np.int32)
    for bit, axis in enumerate(doublings[:_LANE_BITS]):
        within[axis] += (np.arange(LANES) >> bit & 1) * sides[axis]
        sides[axis] *= 2
    tiles = np.indices(tuple(-(-np.array(shape) // sides)), np.int32).reshape(len(shape), -1)
    code, later = np.zeros(tiles.shape[1], np.int64), doublings[_LANE_BITS:]
    for bit, axis in enumerate(later):
        code |= (tiles[axis] >> later[:bit].count(axis) & 1).astype(np.int64) << bit
    corners = tiles[:, np.argsort(code)] * sides[:, None]
    slots = np.zeros((len(code), LANES), np.int32)
    for count, corner, offsets in zip(shape, corners, within, strict=True):
        slots = slots * count + np.minimum(corner[:, None] + offsets, count - 1)
    return plain(slots, np.int32)


def _of_cells(slots: Indices, count: int, cells: Integers | None) -> Indices:
    if cells is None:
        return slots
    position = np.full(count, -1, np.int32)
    position[cells] = np.arange(len(cells), dtype=np.int32)
    occupied = np.zeros(count, bool)
    occupied[cells] = True
    slots = position.take(slots[occupied.take(slots).any(axis=1)])
    return plain(np.where(slots < 0, slots.max(axis=1, keepdims=True), slots), np.int32)


@functools.lru_cache(maxsize=6)
def _grid_layout(height: int, width: int) -> _GridLayout:
    """The tiles are in Z-order."""
    row, column = np.divmod(np.arange(LANES), _SIDE)
    rows = np.minimum(np.arange(0, height, _SIDE)[:, None] + row, height - 1)
    columns = np.minimum(np.arange(0, width, _SIDE)[:, None] + column, width - 1)
    down, across = np.indices((len(rows), len(columns))).reshape(2, -1)
    code = np.zeros_like(down)
    for bit in range(max(height, width).bit_length()):
        code |= (across >> bit & 1) << 2 * bit | (down >> bit & 1) << 2 * bit + 1
    order = np.argsort(code)
    down, across = down[order], across[order]
    slots = (rows * width).astype(np.int32)[down] + columns.astype(np.int32)[across]
    return _GridLayout(columns, rows, np.column_stack([across, len(columns) + down]), slots)


def split_points(coordinates: Floats) -> Indices:
    """Slots for scattered targets, by halving them along their longest extent again and again."""
    cloud = cloud_of(coordinates)
    count = len(cloud.order)
    if count > LANES:
        _split(cloud, (whole_tiles(count) - 1).bit_length())
    return np.pad(cloud.order, (0, -count % LANES), mode="edge").reshape(-1, LANES)


@kernel
def _split(cloud: Cloud, levels: int) -> None:
    """Halve each run of `2**level` tiles. Depth first, so that the small runs stay in the cache."""
    for first in range(0, len(cloud.order), 2 * LANES):
        for level in range(levels, 0, -1):
            span = LANES << level
            size = min(span, len(cloud.order) - first)
            if first & (span - 1) or size <= span // 2:
                continue
            longest, extent = int64(0), 0.0
            for axis in range(len(cloud.places)):
                low, high = extremes(cloud.places[axis, first:], size)
                if high - low > extent:
                    longest, extent = axis, high - low
            below, above = bracket(cloud.places[longest, first:], size, span // 2, int64(0))
            middle = partition(cloud, first, first + size, longest, below)
            if below < above:  # the points that tie at the cut come next
                partition(cloud, middle, first + size, longest, above)


@unfused
def squared_distances(tiled: Floats, tile: int, points: Floats, point: int) -> Lanes:
    """From every target of a tile to one of the points, which are given as (axis, point)."""
    axes = len(points)
    dx = load(tiled, tile * axes) - points[0, point]
    dy = load(tiled, tile * axes + 1) - points[1, point]
    squared = dx * dx + dy * dy
    for axis in range(2, axes):
        lag = load(tiled, tile * axes + axis) - points[axis, point]
        squared += lag * lag
    return squared


@inline
def scatter(
    value: Lanes, slots: Indices, tile: int, out: Floats, row: int, staging: Floats
) -> None:
    """Write a tile's results to their targets in `out[row]`."""
    store(staging, 0, value)
    for lane in range(LANES):
        out[row, unsigned(slots[tile, lane])] = staging[0, lane]
