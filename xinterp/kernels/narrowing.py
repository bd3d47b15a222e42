"""The search for targets that lie closer together than the samples.

The targets form a tree: all tiles, their quarters, and so on down to one tile. For each group's
bounding box, a sample is *sure* if it is a neighbour of every place in the box, *out* if it is a
neighbour of none, and otherwise *doubtful*. A group looks only at its parent's doubtful samples.
The few that a tile still doubts are ranked by their distance from each of its targets.

Both tests rest on one fact. As a target t moves in the box, `|t - s|² - |t - p|²` changes
linearly, by at most the *sway* `2 half·|s - p|` from its value at the centre.
"""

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
    unsigned,
    whole_tiles,
)
from xinterp.kernels.compile import inline, kernel, step
from xinterp.kernels.lanes import (
    EVERY_LANE,
    absolute,
    count_lanes,
    load,
    maximum,
    minimum,
    splat,
    store,
    where,
)
from xinterp.kernels.neighborhoods import (
    BATCH_ENTRIES,
    Entries,
    Neighborhoods,
    Query,
    break_ties,
    entry_distances,
    insert,
    keep_within,
    restrict,
)
from xinterp.kernels.ordering import bracket

LONGEST_LIST = 96  # ranking by insertion is quadratic, and past this bisection is quicker
_ROUNDING = 1e-14


class Groups(NamedTuple):
    """The state of the search, by level. Level 0 is a tile, and each next has four times more."""

    boxes: Floats  # (tile, low or high, axis)
    pool: Indices  # the samples: sure, doubtful, out. A group reorders its parent's doubtful ones
    sure: Integers  # for each level, where the sure samples end
    doubtful: Integers  # and where the doubtful ones end
    low: Floats
    high: Floats
    spare: Indices
    rows: Floats


class _Box(NamedTuple):
    centre: tuple[float, float, float]
    half: tuple[float, float, float]


def groups_of(query: Query, boxes: Floats) -> Groups:
    count = query.points.shape[1]
    levels = ((len(boxes) - 1).bit_length() + 1) // 2 + 1
    return Groups(
        boxes,
        pool=np.arange(count, dtype=np.int32),
        sure=np.zeros(levels + 1, np.int64),
        doubtful=np.full(levels + 1, count),
        low=aligned(whole_tiles(count) * LANES),
        high=aligned(whole_tiles(count) * LANES),
        spare=np.zeros(LANES, np.int32),
        rows=aligned(LONGEST_LIST + 1, LANES),
    )


@kernel
def narrow(query: Query, groups: Groups, first: int, found: Neighborhoods) -> int:
    """Search from tile `first` until the batch is full, and return the tile to resume at."""
    tile_count = len(found.slots)
    tile, used = first, int64(0)
    while tile < tile_count and tile - first < len(found.most) and used <= BATCH_ENTRIES:
        for level in range(len(groups.sure) - 2, -1, -1):
            span = 1 << 2 * level
            if tile & (span - 1) == 0:
                box = _box(groups.boxes, tile, min(tile + span, tile_count))
                lo, hi = groups.sure[level + 1], groups.doubtful[level + 1]
                if query.limit < math.inf:
                    hi = _within_reach(query, groups.pool, box, lo, hi)
                if lo < query.wanted < hi and hi - lo > LANES:
                    lo, hi = _compare_with_pivot(query, groups, box, lo, hi)
                if lo < query.wanted < hi and hi - lo <= LANES:
                    lo, hi = _compare_pairs(query, groups, box, lo, hi)
                groups.sure[level], groups.doubtful[level] = lo, hi if lo < query.wanted else lo

        sure, size = groups.sure[0], groups.doubtful[0]
        for i in range(size):
            entry = unsigned(used + i)
            found.sample[entry], found.users[entry] = groups.pool[i], EVERY_LANE
        end, most = used + size, min(query.wanted, size)
        if size > query.wanted:
            doubtful, lacking = Entries(tile, used + sure, end), query.wanted - sure
            if lacking <= LONGEST_LIST:
                end = _rank_by_insertion(query.points, found, doubtful, lacking, groups.rows)
            else:
                end = _rank_by_bisection(query.points, found, doubtful, lacking)
        if query.limit < math.inf or query.leave_out or most < query.fewest:
            end, most = restrict(query, found, Entries(tile, used, end))
        found.most[tile - first] = most
        tile, used = tile + 1, end
        found.start[tile - first] = used
    return tile


@inline
def _extent(boxes: Floats, first: int, stop: int, axis: int) -> tuple[float, float]:
    low, high = math.inf, -math.inf
    for tile in range(unsigned(first), unsigned(stop)):
        low = boxes[tile, 0, axis] if boxes[tile, 0, axis] < low else low
        high = boxes[tile, 1, axis] if boxes[tile, 1, axis] > high else high
    centre = 0.5 * (low + high)
    return centre, max(high - centre, centre - low) * (1 + 1e-12)


@inline
def _box(boxes: Floats, first: int, stop: int) -> _Box:
    """Around a run of tiles, rounded outward."""
    x, half_x = _extent(boxes, first, stop, int64(0))
    y, half_y = _extent(boxes, first, stop, int64(1))
    z, half_z = _extent(boxes, first, stop, int64(2))
    return _Box((x, y, z), (half_x, half_y, half_z))


@inline
def _offset(points: Floats, pool: Indices, place: int, box: _Box) -> tuple[float, float, float]:
    """From the box's centre to the sample at a place in the pool."""
    sample, (x, y, z) = unsigned(pool[unsigned(place)]), box.centre
    dz = points[2, sample] - z if len(points) == 3 else 0.0
    return points[0, sample] - x, points[1, sample] - y, dz


@inline
def _swap(pool: Indices, one: int, other: int) -> None:
    one, other = unsigned(one), unsigned(other)
    pool[one], pool[other] = pool[other], pool[one]


@step
def _within_reach(query: Query, pool: Indices, box: _Box, lo: int, hi: int) -> int:
    """Put out the samples farther from the box than the radius. Return the others' end."""
    (half_x, half_y, half_z), kept = box.half, lo
    for i in range(lo, hi):
        dx, dy, dz = _offset(query.points, pool, i, box)
        dx, dy = max(abs(dx) - half_x, 0.0), max(abs(dy) - half_y, 0.0)
        dz = max(abs(dz) - half_z, 0.0)
        _swap(pool, i, kept)
        kept += dx * dx + dy * dy + dz * dz <= query.limit * (1 + 1e-12)
    return kept


@step
def _compare_with_pivot(
    query: Query, groups: Groups, box: _Box, lo: int, hi: int
) -> tuple[int, int]:
    """Settle many doubtful samples in linear time. Return where the rest start and end.

    Each sample's sway against one pivot brackets its rank. With the nearest sample as the pivot,
    the brackets stay tight even far from a cluster, where all distances look alike.
    """
    pool, low, high = groups.pool, groups.low, groups.high
    size, lacking, (half_x, half_y, half_z) = hi - lo, query.wanted - lo, box.half
    nearest, pivot = math.inf, lo
    for i in range(size):
        dx, dy, dz = _offset(query.points, pool, lo + i, box)
        low[i] = squared = dx * dx + dy * dy + dz * dz
        pivot = lo + i if squared < nearest else pivot
        nearest = squared if squared < nearest else nearest

    diagonal = half_x * half_x + half_y * half_y + half_z * half_z
    pivot_x, pivot_y, pivot_z = _offset(query.points, pool, pivot, box)
    for i in range(size):
        dx, dy, dz = _offset(query.points, pool, lo + i, box)
        sway = half_x * abs(dx - pivot_x) + half_y * abs(dy - pivot_y) + half_z * abs(dz - pivot_z)
        slack = 2 * sway + _ROUNDING * (low[i] + diagonal)
        low[i], high[i] = low[i] - slack, low[i] + slack

    cutoff, kept = bracket(high, size, lacking, size >> 5)[1], 0
    for i in range(size):  # a partition without branches
        bottom = low[i]
        _swap(pool, lo + i, lo + kept)
        low[unsigned(kept)], high[unsigned(kept)] = bottom, high[i]
        kept += bottom <= cutoff
    if lacking < kept >> 3:  # too few can be sure to be worth the search
        return lo, lo + kept
    # At most `lacking` samples can ever come under `certain`, so one that always does is in.
    certain, sure = bracket(low, kept, lacking, int64(0))[0], lo
    for i in range(kept):
        _swap(pool, lo + i, sure)
        sure += high[i] <= certain
    return sure, lo + kept


@step
def _compare_pairs(query: Query, groups: Groups, box: _Box, lo: int, hi: int) -> tuple[int, int]:
    """As `_compare_with_pivot` but tighter, for samples so few that each can have a lane.

    One sample *beats* another if it is nearer to every place in the box.
    """
    pool, rows, solid = groups.pool, groups.rows, len(query.points) == 3
    size, lacking, (half_x, half_y, half_z) = hi - lo, query.wanted - lo, box.half
    for i in range(size):
        dx, dy, dz = _offset(query.points, pool, lo + i, box)
        rows[0, i], rows[1, i], rows[2, i] = 2 * half_x * dx, 2 * half_y * dy, 2 * half_z * dz
        rows[3, i], groups.spare[i] = dx * dx + dy * dy + dz * dz, pool[unsigned(lo + i)]

    margin = 4 * _ROUNDING * (half_x * half_x + half_y * half_y + half_z * half_z)
    squared, defeats, sure = load(rows, 3) * (1 - 2 * _ROUNDING) - margin, splat(0.0), 0
    present = EVERY_LANE if size == LANES else (1 << size) - 1
    for i in range(size):
        sway = absolute(load(rows, 0) - rows[0, i]) + absolute(load(rows, 1) - rows[1, i])
        if solid:
            sway += absolute(load(rows, 2) - rows[2, i])
        beaten = sway + rows[3, i] < squared
        defeats = where(beaten, defeats + 1.0, defeats)
        sure |= (count_lanes(beaten & present) >= size - lacking) << i
    out = (defeats >= lacking) & present

    first, stop = lo + count_lanes(sure), hi - count_lanes(out)
    front, middle, back = lo, first, stop
    for i in range(size):
        is_sure, is_out = sure >> i & 1, out >> i & 1
        place = middle + is_sure * (front - middle) + is_out * (back - middle)
        pool[unsigned(place)] = groups.spare[i]
        front, middle, back = front + is_sure, middle + 1 - is_sure - is_out, back + is_out
    return first, stop


@step
def _rank_by_insertion(
    points: Floats, found: Neighborhoods, entries: Entries, lacking: int, best: Floats
) -> int:
    """Give each target its `lacking` nearest of the entries, and return their new end."""
    tile, first, stop = entries
    for place in range(lacking + 1):
        store(best, place, math.inf)
    for entry in range(first, stop):
        squared = entry_distances(points, found, tile, entry)
        if stop - first <= 16 or squared < load(best, lacking):
            insert(best, lacking + 1, squared)
    stop = keep_within(points, found, entries, load(best, lacking - 1))
    if load(best, lacking - 1) == load(best, lacking):
        return break_ties(points, found, Entries(tile, first, stop), lacking)
    return stop


@step
def _rank_by_bisection(points: Floats, found: Neighborhoods, entries: Entries, lacking: int) -> int:
    """As `_rank_by_insertion`. Each lane closes in on the distance of its farthest neighbour."""
    tile, first, stop = entries
    low, high, middle = splat(0.0), splat(math.inf), splat(math.inf)
    while low < high:
        count, under, over = splat(0.0), splat(0.0), splat(math.inf)
        for entry in range(first, stop):
            squared = entry_distances(points, found, tile, entry)
            inside = squared <= middle
            count += where(inside, 1.0, 0.0)
            under = where(inside, maximum(under, squared), under)
            over = where(inside, over, minimum(over, squared))
        high = where(count >= lacking, under, high)
        low = where(count == lacking, under, where(count < lacking, over, low))
        middle = 0.5 * (low + high)
        middle = where(middle < high, middle, low)  # adjacent floats have nothing between them
        stop = keep_within(points, found, Entries(tile, first, stop), high)
    return break_ties(points, found, Entries(tile, first, stop), lacking)
