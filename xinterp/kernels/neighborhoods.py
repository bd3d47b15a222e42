"""What a search is asked and what it finds, with the last steps that both searches share."""

import math
from typing import NamedTuple

from xinterp.kernels.arrays import Floats, Indices, Integers, Singles, unsigned
from xinterp.kernels.compile import inline, step
from xinterp.kernels.lanes import (
    Lanes,
    highest,
    load,
    maximum,
    minimum,
    single,
    splat,
    store,
    where,
)
from xinterp.kernels.tiles import squared_distances

BATCH_TILES = 1024
BATCH_ENTRIES = 1 << 17

_MOST_PEELS = 8


class NeighborQuery(NamedTuple):
    """A rule in the form that kernels take."""

    points: Floats  # (axis, sample)
    wanted: int
    limit: float  # the squared radius
    fewest: int
    leave_out: bool


class Neighborhoods(NamedTuple):
    """The neighbours of a run of tiles: tile `t` owns the entries `start[t]` to `start[t + 1]`."""

    coordinates: Floats
    slots: Indices
    start: Integers
    sample: Indices  # for each entry, a sample
    users: Integers  # and the mask of the targets that have it as a neighbour
    most: Integers  # for each tile, the size of its largest neighbourhood


class Entries(NamedTuple):
    """Some of a tile's entries, while the search works on them."""

    tile: int
    first: int
    stop: int


@inline
def entry_distances(points: Floats, found: Neighborhoods, tile: int, entry: int) -> Lanes:
    """Squared, from a tile's targets to the sample of an entry."""
    sample = unsigned(found.sample[unsigned(entry)])
    return squared_distances(found.coordinates, tile, points, sample)


@inline
def insert(best: Singles, places: int, key: Lanes) -> None:
    """Insert a key into each lane's rising list. The largest drops off the end.

    The lists are float32, for speed, so they only shortlist. `trim` decides what they cannot.
    """
    below = single(-math.inf)
    for place in range(places):
        held = load(best, place)
        store(best, place, maximum(below, minimum(held, key)))
        below = held


@step
def trim(points: Floats, found: Neighborhoods, entries: Entries, wanted: int) -> int:
    """Leave each target its `wanted` nearest entries, exactly. Return the entries' new end."""
    tile, first, stop = entries
    surplus = _counts(found, first, stop) - wanted
    if surplus > _MOST_PEELS:
        stop = _bisect(points, found, entries, wanted)
        surplus = _counts(found, first, stop) - wanted
    if surplus > 0.0:
        _sort(found.sample, found.users, first, stop)
    while surplus > 0.0:  # peel off the farthest, from the highest index down
        farthest = splat(0.0)
        for entry in range(first, stop):
            squared = entry_distances(points, found, tile, entry)
            farthest = maximum(farthest, where(found.users[entry], squared, 0.0))
        for entry in range(stop - 1, first - 1, -1):
            tied = found.users[entry] & ~(entry_distances(points, found, tile, entry) < farthest)
            found.users[entry] &= ~(tied & (surplus > 0.0))
            surplus -= where(tied, 1.0, 0.0)
    return cut_unused(found, first, stop)


@inline
def _counts(found: Neighborhoods, first: int, stop: int) -> Lanes:
    counts = splat(0.0)
    for entry in range(first, stop):
        counts = where(found.users[entry], counts + 1.0, counts)
    return counts


@step
def _bisect(points: Floats, found: Neighborhoods, entries: Entries, wanted: int) -> int:
    """Close in on the distance of each target's last neighbour, and drop all that is beyond it."""
    tile, first, stop = entries
    low, high, middle = splat(0.0), splat(math.inf), splat(math.inf)
    while low < high:
        count, under, over = splat(0.0), splat(0.0), splat(math.inf)
        for entry in range(first, stop):
            squared = entry_distances(points, found, tile, entry)
            found.users[entry] &= squared <= high
            inside = found.users[entry] & (squared <= middle)
            count = where(inside, count + 1.0, count)
            under = where(inside, maximum(under, squared), under)
            over = where(found.users[entry] & ~inside, minimum(over, squared), over)
        high = where(count >= wanted, under, high)
        low = where(count == wanted, under, where(count < wanted, over, low))
        middle = 0.5 * (low + high)
        middle = where(middle < high, middle, low)  # adjacent floats have nothing between them
        stop = cut_unused(found, first, stop)
    for entry in range(first, stop):
        found.users[entry] &= entry_distances(points, found, tile, entry) <= high
    return cut_unused(found, first, stop)


@step
def restrict(query: NeighborQuery, found: Neighborhoods, entries: Entries) -> tuple[int, int]:
    """Apply the rest of the rule. Return the entries' new end, and the largest neighbourhood."""
    counts, nearest = splat(0.0), 0.0 if query.leave_out else -1.0
    for entry in range(entries.first, entries.stop):
        squared = entry_distances(query.points, found, entries.tile, entry)
        found.users[entry] &= (squared <= query.limit) & (squared > nearest)
        counts += where(found.users[entry], 1.0, 0.0)
    enough = counts >= query.fewest
    for entry in range(entries.first, entries.stop):
        found.users[entry] &= enough
    return cut_unused(found, entries.first, entries.stop), int(highest(counts))


@inline
def cut_unused(found: Neighborhoods, first: int, stop: int) -> int:
    """Close up the entries that have users, and return their end."""
    end = first
    for entry in range(unsigned(first), unsigned(stop)):
        users = found.users[entry]
        found.sample[unsigned(end)], found.users[unsigned(end)] = found.sample[entry], users
        end += users != 0
    return end


@step
def _sort(samples: Indices, users: Integers, lo: int, hi: int) -> None:
    """Shell sort: Numba's own sort allocates, and takes seconds to compile."""
    gap = hi - lo
    while gap > 1:
        gap = gap // 3 + 1 if gap > 2 else 1
        for i in range(lo + gap, hi):
            sample, mask = samples[i], users[i]
            while i - gap >= lo and samples[i - gap] > sample:
                samples[i], users[i] = samples[i - gap], users[i - gap]
                i -= gap
            samples[i], users[i] = sample, mask
