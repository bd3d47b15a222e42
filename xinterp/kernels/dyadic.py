"""A tree whose cuts lie on one fixed lattice, and the scale that it gives each sample.

Each sample draws a lot from its position. Its *scale* is the side of the largest cube of the
lattice in which it has the lowest lot. So the samples of a scale and above are one for each cube
that has any, and a scale can be known from the samples nearby alone.

Coordinates are in units of the finest cube. A search measures only the axes that its box has.
"""

import math
from typing import NamedTuple

import numpy as np

from xinterp.kernels.arrays import Floats, Indices, Integers, int64, plain, unsigned
from xinterp.kernels.compile import inline, kernel, step
from xinterp.kernels.ordering import extremes, partition
from xinterp.kernels.scales import ScaleScratch, keep_best
from xinterp.kernels.tree import CHILDREN, FIRST, LEAF, STOP, Tree, seedling
from xinterp.kernels.waves import position_keys

_LEAF_SIZE = 32
_JUST_UNDER = 1 - 2.0**-53


class Scaled(NamedTuple):
    tree: Tree
    scales: Floats  # of each place
    largest: Floats  # of each node


class Horizon(NamedTuple):
    """Limits on how far samples count, so that a part of them gives a part of the map exactly."""

    cell: float = 0.0  # samples of this scale and above are coarse
    fine: float = math.inf  # any other serves only a patch that lies wholly within this distance
    in_scales: float = math.inf  # the same for a coarse one, over its scale
    widest: float = math.inf  # a wider box must have no sample around it

    @classmethod
    def of(cls, cell: float, fine: float) -> "Horizon":
        """With at least these. `fine` must span the surroundings of the widest box."""
        cell = 2.0 ** max(math.ceil(math.log2(cell)), 0)
        fine = min(max(fine, 7 * cell), 30 * cell)
        return cls(cell, fine, 40.0, cell * 2 ** int(math.log2(fine / 2.5 / cell)))


class NearQuery(NamedTuple):
    """A search for the samples that are nearest to a box for their scale. Those inside are free."""

    box: Floats  # (centre or half the side, axis)
    weights: Floats  # on the distance along each axis
    wanted: int
    horizon: Horizon


def lots_of(places: Floats) -> Floats:
    """A number in [0, 1) for each of some places (axis, place)."""
    keys = position_keys(np.floor(places), 1.0)[: places.shape[1]]
    return np.asarray((keys.view(np.uint64) >> np.uint64(11)) * 2.0**-53)


def scaled_tree(places: Floats, lots: Floats, coarsest: float) -> Scaled:
    """Over places (axis, sample), none of them negative."""
    tree, count = seedling(plain(places)), len(lots)
    _cut_all(tree)
    tree = tree._replace(nodes=tree.nodes[: tree.size[0]], boxes=tree.boxes[: tree.size[0]])
    lots, winners = lots[tree.cloud.order], np.empty(len(tree.nodes), np.int32)
    apart = np.full(count, 2**62, np.int64)
    _compare_lots(tree, lots, winners, apart)
    scales = np.minimum(np.ldexp(0.5, np.frexp(apart)[1]), coarsest)
    scales *= 1 - lots / 64  # so that a search has no ties, which the tree's shape would settle
    return Scaled(tree, scales, scales[winners])


@inline
def _differing_bits(first: float, second: float) -> int:
    return int64(first) ^ int64(second)


@step
def _coarsest_cut(boxes: Floats, node: int) -> tuple[int, int]:
    """The axis of the coarsest plane of the lattice that parts a node, and that plane's bit."""
    best, bit = int64(0), int64(-1)
    for axis in range(boxes.shape[2]):
        differing = _differing_bits(boxes[node, 0, axis], boxes[node, 1, axis])
        while differing >> (bit + 1):
            best, bit = axis, bit + 1
    return best, bit


@kernel
def _cut_all(tree: Tree) -> None:
    nodes, boxes, node = tree.nodes, tree.boxes, int64(-1)
    while node + 1 < tree.size[0]:
        node += 1
        first, stop, child = int64(nodes[node, FIRST]), int64(nodes[node, STOP]), tree.size[0]
        axis, bit = _coarsest_cut(boxes, node)
        nodes[node, CHILDREN] = LEAF
        if stop - first <= _LEAF_SIZE or bit < 0 or child + 2 > len(nodes):
            continue
        plane = int64(boxes[node, 1, axis]) >> bit << bit
        middle = partition(tree.cloud, first, stop, axis, plane * _JUST_UNDER)
        nodes[node, CHILDREN], tree.size[0] = child, child + 2
        for new, start, end in (child, first, middle), (child + 1, middle, stop):
            nodes[new, FIRST], nodes[new, STOP] = start, end
            for axis in range(boxes.shape[2]):
                low, high = extremes(tree.cloud.places[axis, start:], end - start)
                boxes[new, 0, axis], boxes[new, 1, axis] = low, high


@step
def _contest(tree: Tree, lots: Floats, one: int, other: int, apart: Integers) -> int:
    """Return the place with the lower lot, and note by which bits the other differs from it."""
    order, places, differing = tree.cloud.order, tree.cloud.places, int64(0)
    for axis in range(len(places)):
        differing |= _differing_bits(places[axis, unsigned(one)], places[axis, unsigned(other)])
    wins = (lots[one] < lots[other]) | ((lots[one] == lots[other]) & (order[one] < order[other]))
    loser = other if wins else one
    apart[unsigned(loser)] = min(apart[unsigned(loser)], differing)
    return one + other - loser


@kernel
def _compare_lots(tree: Tree, lots: Floats, winners: Indices, apart: Integers) -> None:
    """The highest bit of `apart` becomes each place's scale."""
    for node in range(len(tree.nodes) - 1, -1, -1):
        child, first = tree.nodes[node, CHILDREN], int64(tree.nodes[node, FIRST])
        if child != LEAF:
            winner = _contest(tree, lots, int64(winners[child]), int64(winners[child + 1]), apart)
        else:
            winner = first
            for place in range(first + 1, tree.nodes[node, STOP]):
                for earlier in range(first, place):
                    _contest(tree, lots, earlier, place, apart)
                winner = _contest(tree, lots, winner, place, apart)
        winners[node] = winner


@step
def holds_more(tree: Tree, centre: Floats, halves: Floats, most: int, stack: Indices) -> bool:
    """Whether more than `most` samples lie in a box."""
    nodes, boxes, places = tree.nodes, tree.boxes, tree.cloud.places
    stack[0], depth, count = 0, 1, 0
    while depth and count <= most:
        depth -= 1
        node, meets, is_inside = unsigned(stack[depth]), True, True
        for axis in range(len(centre)):
            low, high = boxes[node, 0, axis] - centre[axis], boxes[node, 1, axis] - centre[axis]
            meets &= (high >= -halves[axis]) & (low < halves[axis])
            is_inside &= (low >= -halves[axis]) & (high < halves[axis])
        if is_inside:
            count += nodes[node, STOP] - nodes[node, FIRST]
        elif meets and nodes[node, CHILDREN] != LEAF:
            stack[depth], stack[depth + 1] = nodes[node, CHILDREN], nodes[node, CHILDREN] + 1
            depth += 2
        elif meets:
            for place in range(unsigned(nodes[node, FIRST]), unsigned(nodes[node, STOP])):
                is_inside = True
                for axis in range(len(centre)):
                    offset = places[axis, place] - centre[axis]
                    is_inside &= (offset >= -halves[axis]) & (offset < halves[axis])
                count += is_inside
    return count > most


@inline
def _key(query: NearQuery, squared: float, farthest: float, scale: float) -> float:
    horizon = query.horizon
    reach = horizon.in_scales * scale if 2 * scale > horizon.cell else horizon.fine
    return squared / (scale * math.sqrt(scale)) if farthest <= reach else math.inf


@inline
def _node_key(scaled: Scaled, query: NearQuery, node: int) -> float:
    """No place in the node has a lower one."""
    boxes, box, squared, farthest = scaled.tree.boxes, query.box, 0.0, 0.0
    for axis in range(box.shape[1]):
        offset = max(boxes[node, 0, axis] - box[0, axis], box[0, axis] - boxes[node, 1, axis], 0.0)
        squared += (max(offset - box[1, axis], 0.0) * query.weights[axis]) ** 2
        farthest = max(farthest, offset + box[1, axis])
    return _key(query, squared, farthest, scaled.largest[node])


@inline
def _place_key(scaled: Scaled, query: NearQuery, place: int) -> float:
    places, box, squared, farthest = scaled.tree.cloud.places, query.box, 0.0, 0.0
    for axis in range(box.shape[1]):
        offset = abs(places[axis, place] - box[0, axis])
        squared += (max(offset - box[1, axis], 0.0) * query.weights[axis]) ** 2
        farthest = max(farthest, offset + box[1, axis])
    return _key(query, squared, farthest, scaled.scales[place])


@step
def find_near(scaled: Scaled, query: NearQuery, is_taken: Indices, found: ScaleScratch) -> int:
    """Leave the best of the places that are not taken at the front of `found`, and count them."""
    nodes, keys, stack = scaled.tree.nodes, found.keys, found.stack
    stack[0], depth, size, bound = 0, 1, int64(0), 1e300
    while depth:
        depth -= 1
        node = int64(stack[depth])
        child = int64(nodes[node, CHILDREN])
        if child != LEAF:
            first, second = _node_key(scaled, query, child), _node_key(scaled, query, child + 1)
            stack[depth] = child + (first < second)  # the better one goes on top
            depth += max(first, second) <= bound
            stack[depth] = child + (first >= second)
            depth += min(first, second) <= bound
            continue
        for place in range(unsigned(nodes[node, FIRST]), unsigned(nodes[node, STOP])):
            key = math.inf if is_taken[place] else _place_key(scaled, query, place)
            keys[unsigned(size)], found.places[unsigned(size)] = key, place
            size += key <= bound
            if size == len(keys):
                size, bound = keep_best(found, size, query.wanted)
    return keep_best(found, size, query.wanted)[0] if size else size
