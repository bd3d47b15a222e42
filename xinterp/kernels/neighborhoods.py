"""What a search is asked and what it finds, with the last steps that both searches share."""

import math
from typing import NamedTuple

from xinterp.kernels.arrays import Floats, Indices, Integers, unsigned
from xinterp.kernels.compile import inline, step
from xinterp.kernels.lanes import Lanes, highest, load, maximum, minimum, splat, store, where
from xinterp.kernels.tiles import squared_distances

BATCH_TILES = 1024
BATCH_ENTRIES = 1 << 17


class Query(NamedTuple):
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
def insert(best: Floats, places: int, squared: Lanes) -> None:
    """Insert a value into each lane's rising list. The largest drops off the end."""
    for place in range(places):
        held = load(best, place)
        store(best, place, minimum(held, squared))
        squared = maximum(held, squared)


@inline
def keep_within(points: Floats, found: Neighborhoods, entries: Entries, farthest: Lanes) -> int:
    """Take the users that are too far from each entry, cut unused entries, and return the end."""
    end = entries.first
    for entry in range(entries.first, entries.stop):
        users = entry_distances(points, found, entries.tile, entry) <= farthest
        users &= found.users[unsigned(entry)]
        found.sample[unsigned(end)] = found.sample[unsigned(entry)]
        found.users[unsigned(end)] = users
        end += users != 0
    return end


@step
def break_ties(points: Floats, found: Neighborhoods, entries: Entries, wanted: int) -> int:
    """Leave each target `wanted` entries, where several tie as its farthest. Return the end."""
    tile, first, stop = entries
    _sort(found.sample, found.users, first, stop)
    farthest, surplus = splat(-math.inf), splat(-wanted)
    for entry in range(first, stop):
        squared = entry_distances(points, found, tile, entry)
        farthest = maximum(farthest, where(found.users[entry], squared, -math.inf))
        surplus += where(found.users[entry], 1.0, 0.0)
    for entry in range(stop - 1, first - 1, -1):
        tied = found.users[entry] & (entry_distances(points, found, tile, entry) == farthest)
        found.users[entry] &= ~(tied & (surplus > 0.0))
        surplus -= where(tied, 1.0, 0.0)
    return _cut_unused(found, first, stop)


@step
def restrict(query: Query, found: Neighborhoods, entries: Entries) -> tuple[int, int]:
    """Apply the rest of the rule. Return the entries' new end, and the largest neighbourhood."""
    counts, nearest = splat(0.0), 0.0 if query.leave_out else -1.0
    for entry in range(entries.first, entries.stop):
        squared = entry_distances(query.points, found, entries.tile, entry)
        found.users[entry] &= (squared <= query.limit) & (squared > nearest)
        counts += where(found.users[entry], 1.0, 0.0)
    enough = counts >= query.fewest
    for entry in range(entries.first, entries.stop):
        found.users[entry] &= enough
    return _cut_unused(found, entries.first, entries.stop), int(highest(counts))


@step
def _cut_unused(found: Neighborhoods, first: int, stop: int) -> int:
    end = first
    for entry in range(first, stop):
        users = found.users[entry]
        found.sample[end], found.users[end] = found.sample[entry], users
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
