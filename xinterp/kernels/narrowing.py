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
    Singles,
    aligned,
    int64,
    unsigned,
    whole_tiles,
)
from xinterp.kernels.compile import inline, kernel, step
from xinterp.kernels.lanes import (
    EVERY_LANE,
    Lanes,
    absolute,
    count_lanes,
    load,
    single,
    store,
    where,
)
from xinterp.kernels.neighborhoods import (
    BATCH_ENTRIES,
    Entries,
    Neighborhoods,
    NeighborQuery,
    cut_unused,
    insert,
    restrict,
    trim,
)
from xinterp.kernels.ordering import bracket

LONGEST_LIST = 160  # ranking by insertion is quadratic, and past this bisection is quicker
_ROUNDING, _SINGLE_ROUNDING = 1e-14, 5e-7  # safe bounds on the relative error of a few operations


class Groups(NamedTuple):
    """The state of the search, by level. Level 0 is a tile, and each next has four times more."""

    boxes: Floats  # (tile, low or high, axis)
    pool: Indices  # the samples: sure, doubtful, out. A group reorders its parent's doubtful ones
    sure: Integers  # for each level, where the sure samples end
    doubtful: Integers  # and where the doubtful ones end
    low: Floats
    high: Floats
    spare: Indices
    rows: Singles


_Vector = tuple[float, float, float]


class _Box(NamedTuple):
    centre: _Vector
    half: _Vector


def groups_of(query: NeighborQuery, boxes: Floats) -> Groups:
    count = query.points.shape[1]
    levels = ((len(boxes) - 1).bit_length() + 1) // 2 + 1
    return Groups(
        boxes,
        pool=np.arange(count, dtype=np.int32),
        sure=np.zeros(levels + 1, np.int64),
        doubtful=np.full(levels + 1, count),
        low=aligned(whole_tiles(count) * LANES, zeroed=False),
        high=aligned(whole_tiles(count) * LANES, zeroed=False),
        spare=np.zeros(LANES, np.int32),
        rows=aligned(LONGEST_LIST, LANES, dtype=np.float32),
    )


@kernel
def narrow(query: NeighborQuery, groups: Groups, first: int, found: Neighborhoods) -> int:
    """Search from tile `first` until the batch is full, and return the tile to resume at."""
    tile_count = len(found.slots)
    tile, used, box = first, int64(0), _Box((0.0, 0.0, 0.0), (0.0, 0.0, 0.0))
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
                end = _rank(query.points, found, doubtful, box, lacking, groups.rows)
            else:
                end = trim(query.points, found, doubtful, lacking)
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
def _offset(points: Floats, pool: Indices, place: int, box: _Box) -> _Vector:
    """From the box's centre to the sample at a place in the pool."""
    sample, (x, y, z) = unsigned(pool[unsigned(place)]), box.centre
    dz = points[2, sample] - z if len(points) == 3 else 0.0
    return points[0, sample] - x, points[1, sample] - y, dz


@inline
def _relative(offset: _Vector, pivot: _Vector, box: _Box) -> tuple[_Vector, float, float]:
    """A sample's squared distance less the pivot's, as a linear function of a place in the box.

    Return its slopes for each half-width, its value at the centre, and a bound on its error in
    float32. Taking off the pivot's keeps the digits that matter, however far the box is.
    """
    (dx, dy, dz), (px, py, pz), (half_x, half_y, half_z) = offset, pivot, box.half
    x, y, z = 2 * half_x * (px - dx), 2 * half_y * (py - dy), 2 * half_z * (pz - dz)
    squared, base = dx * dx + dy * dy + dz * dz, px * px + py * py + pz * pz
    size = abs(x) + abs(y) + abs(z) + abs(squared - base)
    diagonal = half_x * half_x + half_y * half_y + half_z * half_z
    error = _SINGLE_ROUNDING * size + _ROUNDING * (squared + base + diagonal) + 1e-37
    return (x, y, z), squared - base, error if size < 1e37 else math.inf


@inline
def _swap(pool: Indices, one: int, other: int) -> None:
    one, other = unsigned(one), unsigned(other)
    pool[one], pool[other] = pool[other], pool[one]


@step
def _within_reach(query: NeighborQuery, pool: Indices, box: _Box, lo: int, hi: int) -> int:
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
    query: NeighborQuery, groups: Groups, box: _Box, lo: int, hi: int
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


@inline
def _compare_pairs(
    query: NeighborQuery, groups: Groups, box: _Box, lo: int, hi: int
) -> tuple[int, int]:
    """As `_compare_with_pivot` but tighter, for samples so few that each can have a lane.

    One sample *beats* another if it is nearer to every place in the box.
    """
    pool, rows, solid = groups.pool, groups.rows, len(query.points) == 3
    size, lacking, pivot = hi - lo, query.wanted - lo, _offset(query.points, pool, lo, box)
    for i in range(size):
        slopes, middle, error = _relative(_offset(query.points, pool, lo + i, box), pivot, box)
        rows[0, i], rows[1, i], rows[2, i] = slopes
        rows[3, i], rows[4, i] = middle + error, middle - error
        groups.spare[i] = pool[unsigned(lo + i)]

    defeats, sure = single(0.0), 0
    present = EVERY_LANE if size == LANES else (1 << size) - 1
    for i in range(size):
        sway = absolute(load(rows, 0) - rows[0, i]) + absolute(load(rows, 1) - rows[1, i])
        if solid:
            sway += absolute(load(rows, 2) - rows[2, i])
        beaten = sway + rows[3, i] < load(rows, 4)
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


@inline
def _place_in_box(tiled: Floats, tile: int, axis: int, box: _Box) -> Lanes:
    """Each target's, in half-widths from the centre."""
    if box.half[axis] < 1e-300:
        return single(0.0)
    return single(
        (load(tiled, tile * tiled.shape[1] + axis) - box.centre[axis]) * (1 / box.half[axis])
    )


@inline
def _rank(
    points: Floats, found: Neighborhoods, entries: Entries, box: _Box, lacking: int, best: Singles
) -> int:
    """Give each target its `lacking` nearest of the entries, and return their new end."""
    (tile, first, stop), solid = entries, len(points) == 3
    u = _place_in_box(found.coordinates, tile, int64(0), box)
    v = _place_in_box(found.coordinates, tile, int64(1), box)
    w = _place_in_box(found.coordinates, tile, int64(2), box)
    pivot, worst = _offset(points, found.sample, first, box), 0.0
    for place in range(lacking):
        store(best, place, math.inf)
    for entry in range(first, stop):
        (x, y, z), middle, error = _relative(_offset(points, found.sample, entry, box), pivot, box)
        key = u * x + middle + v * y
        key = key + w * z if solid else key
        worst = error if error > worst else worst
        if stop - first <= LANES or key < load(best, lacking - 1):
            insert(best, lacking, key)

    bound, uses = load(best, lacking - 1) + 2 * worst, 0
    for entry in range(first, stop):
        (x, y, z), middle, _ = _relative(_offset(points, found.sample, entry, box), pivot, box)
        key = u * x + middle + v * y
        found.users[unsigned(entry)] = users = ~((key + w * z if solid else key) > bound)
        uses += count_lanes(users)
    end = cut_unused(found, first, stop)
    return (
        trim(points, found, Entries(tile, first, end), lacking) if uses > lacking * LANES else end
    )
