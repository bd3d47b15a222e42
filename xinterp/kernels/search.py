"""Exact nearest neighbours, found once for a whole tile of targets.

There is no tree over the samples. The targets form the tree: a group of tiles keeps those of its
parent's candidates that could be a neighbour of anything in its bounding box. At a tile, most
survivors are certain to be neighbours of all 64 targets, and the doubtful rest are ranked in lanes.
Ties go to the lower index.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from xinterp.kernels.arrays import (
    LANES,
    Floats,
    Indices,
    Integers,
    aligned,
    int64,
    unsigned,
    whole_tiles,
)
from xinterp.kernels.compile import kernel, step
from xinterp.kernels.lanes import (
    EVERY_LANE,
    count_lanes,
    highest,
    load,
    lowest,
    maximum,
    minimum,
    splat,
    store,
    where,
)
from xinterp.kernels.tiles import Tiles, squared_distances

_BATCH_TILES = 1024
_BATCH_ENTRIES = 1 << 17


class Rule(NamedTuple):
    """Which samples are a target's neighbours."""

    neighbors: int
    radius: float = math.inf
    min_neighbors: int = 1  # a target with fewer gets none
    leave_out: bool = False  # the targets are the samples, and none is its own neighbour
    among: Indices | None = None  # (target, candidate): the only samples that each may use


class Neighborhoods(NamedTuple):
    """The neighbours of a run of tiles: tile `t` owns the entries `start[t]` to `start[t + 1]`."""

    coordinates: Floats
    slots: Indices
    start: Integers
    sample: Indices  # for each entry, a sample
    users: Integers  # and the mask of the targets that have it as a neighbour
    most: Integers  # for each tile, the size of its largest neighbourhood


class _Scratch(NamedTuple):
    pool: Indices  # candidates: each level's are a prefix of its parent's
    sizes: Integers  # the length of that prefix, by level
    low: Floats
    high: Floats
    best: Floats
    boxes: Floats  # (tile, low or high, axis)


def search(points: Floats, tiles: Tiles, rule: Rule) -> Iterator[Neighborhoods]:
    """Yield the neighbourhoods in batches. Each batch overwrites the one before it."""
    if rule.among is not None:
        yield _choose_among(points, tiles, rule, np.sort(rule.among, axis=1))
        return
    count, tile_count = points.shape[1], len(tiles.slots)
    wanted = min(rule.neighbors + rule.leave_out, count)
    levels = ((tile_count - 1).bit_length() + 1) // 2 + 1
    scratch = _Scratch(
        pool=np.arange(count, dtype=np.int32),
        sizes=np.full(levels + 1, count),
        low=aligned(whole_tiles(count) * LANES),
        high=aligned(whole_tiles(count) * LANES),
        best=aligned(wanted + 1 if wanted < count else 1, LANES),
        boxes=np.zeros((tile_count, 2, 3)),
    )
    _bound_tiles(tiles.coordinates, scratch.boxes)
    found = Neighborhoods(
        *tiles,
        start=np.zeros(_BATCH_TILES + 1, np.int64),
        sample=np.empty(count + _BATCH_ENTRIES, np.int32),
        users=np.empty(count + _BATCH_ENTRIES, np.int64),
        most=np.zeros(_BATCH_TILES, np.int64),
    )
    limit = _squared_limit(rule.radius)
    first = 0
    while first < tile_count:
        stop = _search(
            points, wanted, limit, rule.min_neighbors, rule.leave_out, first, scratch, found
        )
        yield found._replace(
            coordinates=tiles.coordinates[first:stop],
            slots=tiles.slots[first:stop],
            most=found.most[: stop - first],
        )
        first = stop


def _choose_among(points: Floats, tiles: Tiles, rule: Rule, candidates: Indices) -> Neighborhoods:
    samples = candidates[tiles.slots]
    squared = ((points[:, samples] - tiles.coordinates.swapaxes(0, 1)[..., None]) ** 2).sum(axis=0)
    ranks = squared.argsort(axis=2, kind="stable").argsort(axis=2)
    used = (ranks < rule.neighbors) & (np.sqrt(squared) <= rule.radius)
    used &= used.sum(axis=2, keepdims=True) >= rule.min_neighbors
    users = used * (1 << np.arange(LANES))[:, None]
    start = np.arange(len(samples) + 1) * samples[0].size
    most = np.full(len(samples), candidates.shape[1])
    return Neighborhoods(*tiles, start, samples.ravel(), users.ravel(), most)


def _squared_limit(radius: float) -> float:
    """The largest number whose rounded square root is at most `radius`."""
    limit = radius * radius
    while math.isfinite(limit) and math.sqrt(math.nextafter(limit, math.inf)) <= radius:
        limit = math.nextafter(limit, math.inf)
    return limit


@kernel
def _bound_tiles(coordinates: Floats, boxes: Floats) -> None:
    axes = coordinates.shape[1]
    for tile in range(len(coordinates)):
        for axis in range(axes):
            along = load(coordinates, tile * axes + axis)
            boxes[tile, 0, axis] = lowest(along)
            boxes[tile, 1, axis] = highest(along)


@kernel
def _search(
    points: Floats,
    wanted: int,
    limit: float,
    fewest: int,
    leave_out: bool,
    first: int,
    scratch: _Scratch,
    found: Neighborhoods,
) -> int:
    """Search from tile `first` until the batch is full, and return the tile to resume at."""
    tile_count = len(found.slots)
    tile, used = first, int64(0)
    while tile < tile_count and tile - first < len(found.most) and used <= _BATCH_ENTRIES:
        for level in range(len(scratch.sizes) - 2, -1, -1):
            span = 1 << 2 * level
            if tile & (span - 1) == 0:
                stop = min(tile + span, tile_count)
                size = scratch.sizes[level + 1]
                scratch.sizes[level] = _narrow(points, tile, stop, size, wanted, limit, scratch)
        end = _assign(points, tile, wanted, scratch, found, used)
        most = min(wanted, end - used)
        if limit < math.inf or leave_out or most < fewest:
            end, most = _restrict(points, tile, limit, fewest, leave_out, found, used, end)
        found.most[tile - first] = most
        tile, used = tile + 1, end
        found.start[tile - first] = used
    return tile


@step
def _extent(boxes: Floats, first: int, stop: int, axis: int) -> tuple[float, float]:
    """The centre and the half-width, rounded outward, of a run of tiles."""
    low, high = math.inf, -math.inf
    for tile in range(first, stop):
        low, high = min(low, boxes[tile, 0, axis]), max(high, boxes[tile, 1, axis])
    centre = 0.5 * (low + high)
    return centre, max(high - centre, centre - low) * (1 + 1e-12)


@step
def _narrow(
    points: Floats, first: int, stop: int, size: int, wanted: int, limit: float, scratch: _Scratch
) -> int:
    """Move the candidates that matter to a run of tiles to the front, and count them.

    Take any pivot p. As a target t moves in the box, `|t - s|² - |t - p|²` changes linearly, by
    at most `2 half·|s - p|`, which brackets every sample's rank. With the nearest sample as the
    pivot the brackets stay tight even far from a cluster, where all distances look alike.
    """
    if size <= wanted and limit == math.inf:
        return size
    pool, low, high = scratch.pool, scratch.low, scratch.high
    x, half_x = _extent(scratch.boxes, first, stop, int64(0))
    y, half_y = _extent(scratch.boxes, first, stop, int64(1))
    z, half_z = _extent(scratch.boxes, first, stop, int64(2))
    solid = len(points) == 3

    nearest, pivot = math.inf, unsigned(0)
    for i in range(size):
        sample = unsigned(pool[i])
        dx, dy = points[0, sample] - x, points[1, sample] - y
        dz = points[2, sample] - z if solid else 0.0
        low[i] = squared = dx * dx + dy * dy + dz * dz
        pivot = sample if squared < nearest else pivot
        nearest = squared if squared < nearest else nearest

    diagonal = math.sqrt(half_x * half_x + half_y * half_y + half_z * half_z)
    out_of_reach = (math.sqrt(limit) + diagonal) * (math.sqrt(limit) + diagonal) * (1 + 1e-12)
    pivot_x, pivot_y = points[0, pivot], points[1, pivot]
    pivot_z = points[2, pivot] if solid else 0.0
    for i in range(size):
        sample = unsigned(pool[i])
        sway = half_x * abs(points[0, sample] - pivot_x) + half_y * abs(points[1, sample] - pivot_y)
        if solid:
            sway += half_z * abs(points[2, sample] - pivot_z)
        squared = low[i]
        slack = 2 * sway + 1e-14 * (squared + diagonal * diagonal)
        low[i] = squared - slack if squared <= out_of_reach else math.inf
        high[i] = squared + slack

    cutoff = _bracket(high, size, wanted, size >> 5)[1] if size > wanted else 1e308
    kept = 0
    for i in range(size):  # a partition without branches
        candidate, bottom = pool[i], low[i]
        front = unsigned(kept)
        pool[i] = pool[front]
        pool[front], low[front], high[front] = candidate, bottom, high[i]
        kept += bottom <= cutoff
    return kept


@step
def _bracket(values: Floats, size: int, rank: int, spare: int) -> tuple[float, float]:
    """Two bounds, with at most `rank` values up to the first and at least `rank` up to the second.

    Bisection by counting runs in lanes, and either bound is safe however early it stops.
    """
    rows = (size + LANES - 1) // LANES
    last = EVERY_LANE if size % LANES == 0 else (1 << size % LANES) - 1
    tail = where(last, load(values, rows - 1), values[0])
    bottom, top = tail, tail
    for row in range(rows - 1):
        bottom, top = minimum(bottom, load(values, row)), maximum(top, load(values, row))
    floor, above, below = lowest(bottom), highest(top), -math.inf
    for _ in range(48):
        middle = 0.5 * (floor + above)
        count = count_lanes((tail <= middle) & last)
        for row in range(rows - 1):
            count += count_lanes(load(values, row) <= middle)
        below = middle if count <= rank else below
        above = middle if count >= rank else above
        floor = middle if count < rank else floor
        if rank <= count <= rank + spare:
            break
    return below, above


@step
def _assign(
    points: Floats, tile: int, wanted: int, scratch: _Scratch, found: Neighborhoods, used: int
) -> int:
    """Append a tile's entries at `used`, and return their end."""
    size = scratch.sizes[0]
    # At most `wanted` samples can ever come under `certain`, so one that always does is in.
    certain = _bracket(scratch.low, size, wanted, int64(0))[0] if size > wanted else math.inf
    sure, back = used, used + size
    for i in range(size):
        is_sure = (size <= wanted) | (scratch.high[i] <= certain)
        back -= 1 - is_sure
        place = unsigned(sure if is_sure else back)
        found.sample[place], found.users[place] = scratch.pool[i], EVERY_LANE
        sure += is_sure
    lacking = wanted - (sure - used)
    if size <= wanted or lacking == 0:
        return sure
    return _rank(points, tile, lacking, scratch.best, found, sure, used + size)


@step
def _rank(
    points: Floats, tile: int, lacking: int, best: Floats, found: Neighborhoods, lo: int, hi: int
) -> int:
    """Give each target its `lacking` nearest of the entries `lo` to `hi`. Unused ones are cut."""
    for place in range(lacking + 1):
        store(best, place, math.inf)
    for entry in range(lo, hi):
        squared = squared_distances(found.coordinates, tile, points, found.sample[entry])
        if squared < load(best, lacking):
            for place in range(min(entry - lo, lacking) + 1):  # insertion, in all lanes at once
                held = load(best, place)
                store(best, place, minimum(held, squared))
                squared = maximum(held, squared)

    farthest = load(best, lacking - 1)
    tied = farthest == load(best, lacking)
    seats = splat(0.0)  # how many samples at exactly the farthest distance get in
    if tied:
        _sort(found.sample, lo, hi)
        for place in range(lacking):
            seats += where(load(best, place) == farthest, 1.0, 0.0)
    end = lo
    for entry in range(lo, hi):
        sample = found.sample[entry]
        squared = squared_distances(found.coordinates, tile, points, sample)
        users = squared <= farthest
        if tied:
            seats -= where(squared == farthest, 1.0, 0.0)
            users = (squared < farthest) | (users & (seats >= 0.0))
        found.sample[end], found.users[end] = sample, users
        end += users != 0
    return end


@step
def _sort(items: Indices, lo: int, hi: int) -> None:
    """Shell sort: Numba's own sort allocates, and takes seconds to compile."""
    gap = hi - lo
    while gap > 1:
        gap = gap // 3 + 1 if gap > 2 else 1
        for i in range(lo + gap, hi):
            item = items[i]
            while i - gap >= lo and items[i - gap] > item:
                items[i] = items[i - gap]
                i -= gap
            items[i] = item


@step
def _restrict(
    points: Floats,
    tile: int,
    limit: float,
    fewest: int,
    leave_out: bool,
    found: Neighborhoods,
    lo: int,
    hi: int,
) -> tuple[int, int]:
    """Apply the rest of the rule. Return the entries' new end, and the largest neighbourhood."""
    counts = splat(0.0)
    for entry in range(lo, hi):
        squared = squared_distances(found.coordinates, tile, points, found.sample[entry])
        found.users[entry] &= (squared <= limit) & (squared > (0.0 if leave_out else -1.0))
        counts += where(found.users[entry], 1.0, 0.0)
    enough = counts >= fewest
    end = lo
    for entry in range(lo, hi):
        users = found.users[entry] & enough
        found.sample[end], found.users[end] = found.sample[entry], users
        end += users != 0
    return end, int(highest(counts))
