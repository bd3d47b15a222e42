"""Weighted means in which distance is the length of the shortest path around barriers."""

import math
from typing import NamedTuple

import numpy as np

from xinterp.kernels.arrays import Booleans, Floats, Indices, Integers, int64, plain, unsigned
from xinterp.kernels.compile import inline, kernel, step
from xinterp.kernels.heap import Heap, heap_of, pop, push
from xinterp.kernels.paths import Beams, OpenGround, PathEnds, apart, beams_for, shine
from xinterp.kernels.weighted import GAUSSIAN, INVERSE_DISTANCE, QUARTIC, UNIFORM


class Query(NamedTuple):
    sources: Integers  # the samples' points in the mesh, in the samples' order
    values: Floats  # (sample, column)
    wanted: int  # neighbours, or 0 for all
    radius: float
    discs: Floats  # for each spot, how far around it samples are left out. Negative for none
    weighting: int
    parameter: float


class _Tally(NamedTuple):
    lengths: Floats  # (spot, wanted), rising
    samples: Indices
    sums: Floats  # (spot, column), and then of the weights, and the count
    nearest: Floats


def path_means(ground: OpenGround, spots: PathEnds, query: Query, fewest: int) -> Floats:
    """An array (column, spot), with NaN where fewer than `fewest` samples count."""
    count, room = len(spots.lengths), 2 * ground.mesh.corners.size
    while True:
        tally = _Tally(
            np.full((count, query.wanted), np.inf),
            np.zeros((count, query.wanted), np.int32),
            np.zeros((count, query.values.shape[1] + 2)),
            np.full(count, np.inf),
        )
        if _path_means(ground, spots, query, beams_for(ground, room), tally):
            break
        room *= 4
    *_, weights, counts = tally.sums.T
    return tally.sums.T[:-2] / np.where((counts >= fewest) & (weights > 0), weights, np.nan)


@kernel
def _path_means(
    ground: OpenGround, spots: PathEnds, query: Query, beams: Beams, tally: _Tally
) -> bool:
    for sample, source in enumerate(query.sources):
        had_room = shine(ground, source, beams, spots)
        for triangle in spots.lit[: spots.lit[-1]]:
            spots.is_lit[triangle] = False
            for spot in range(unsigned(spots.start[triangle]), unsigned(spots.start[triangle + 1])):
                length, spots.lengths[spot] = spots.lengths[spot], math.inf
                if length == math.inf or length > query.radius:
                    continue
                disc = query.discs[spot]
                if disc >= 0 and apart(ground.positions, source, spots.positions, spot) <= disc:
                    continue
                if not query.wanted:
                    _add(query, tally, spot, sample, length)
                elif length < tally.lengths[spot, query.wanted - 1]:
                    at = query.wanted - 1
                    while at and tally.lengths[spot, at - 1] > length:
                        tally.lengths[spot, at] = tally.lengths[spot, at - 1]
                        tally.samples[spot, at] = tally.samples[spot, at - 1]
                        at -= 1
                    tally.lengths[spot, at], tally.samples[spot, at] = length, sample
        spots.lit[-1] = 0
        if not had_room:
            return False
    for spot in range(len(tally.nearest)):
        for at in range(query.wanted):
            if tally.lengths[spot, at] < math.inf:
                _add(query, tally, spot, int64(tally.samples[spot, at]), tally.lengths[spot, at])
    return True


@inline
def _weight(query: Query, length: float, nearest: float) -> float:
    """As in `weighted`: relative to the nearest sample's, so that not all can underflow."""
    if query.weighting == UNIFORM:
        return 1.0
    if query.weighting == INVERSE_DISTANCE:
        ratio = 1.0 if length == nearest else nearest / length
        return ratio * ratio if query.parameter == 2 else float(ratio**query.parameter)
    if query.weighting == GAUSSIAN:
        return math.exp((nearest * nearest - length * length) * 0.5 / query.parameter**2)
    weight = max(1 - (length / query.parameter) ** 2, 0.0)
    return weight * weight if query.weighting == QUARTIC else weight


@inline
def _add(query: Query, tally: _Tally, spot: int, sample: int, length: float) -> None:
    sums, columns = tally.sums, query.values.shape[1]
    if length < tally.nearest[spot]:
        is_relative = query.weighting == INVERSE_DISTANCE or query.weighting == GAUSSIAN
        factor = _weight(query, tally.nearest[spot], length) if is_relative else 1.0
        for column in range(columns + 1):
            sums[spot, column] *= factor
        tally.nearest[spot] = length
    weight = _weight(query, length, tally.nearest[spot])
    for column in range(columns):
        sums[spot, column] += weight * query.values[sample, column]
    sums[spot, columns] += weight
    sums[spot, columns + 1] += 1


class Links(NamedTuple):
    """The edges of a mesh: point `p` has those from `start[p]` to `start[p + 1]`."""

    start: Integers
    ends: Integers
    lengths: Floats


def reaches(links: Links, is_sample: Booleans, seeds: Integers, wanted: int) -> Floats:
    """From each point, a distance within which `wanted` samples surely lie, if there are so many.

    It is that along the mesh's edges to a seed, and on to the seed's own neighbours.
    """
    count = len(is_sample)
    found, scratch = np.full(count, np.inf), (np.zeros(count), np.full(count, -1))
    heap = heap_of(len(links.ends) + len(seeds))
    _reaches(links, is_sample, plain(seeds, np.int64), wanted, heap, scratch, found)
    return found


@kernel
def _reaches(
    links: Links,
    is_sample: Booleans,
    seeds: Integers,
    wanted: int,
    heap: Heap,
    scratch: tuple[Floats, Integers],
    found: Floats,
) -> None:
    lengths, owners = scratch
    for seed in seeds:
        heap.state[0], lengths[seed], owners[seed], met = 0, 0.0, seed, 0
        push(heap, 0.0, seed)
        while heap.state[0] and met < wanted:
            length, point = pop(heap)
            if length == lengths[point]:
                met += is_sample[point]
                found[seed] = length if met == wanted else math.inf
                _relax(links, point, seed, lengths, owners, heap)
    heap.state[0] = 0
    for point in range(len(found)):
        owners[point] = -1
        if found[point] < math.inf:
            push(heap, found[point], point)
    while heap.state[0]:
        length, point = pop(heap)
        if length == found[point]:
            _relax(links, point, int64(-1), found, owners, heap)


@step
def _relax(
    links: Links, point: int, owner: int, lengths: Floats, owners: Integers, heap: Heap
) -> None:
    for link in range(links.start[point], links.start[point + 1]):
        end, length = links.ends[link], lengths[point] + links.lengths[link]
        if owners[end] != owner or length < lengths[end]:
            lengths[end], owners[end] = length, owner
            push(heap, length, end)
