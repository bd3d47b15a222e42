"""The search by sectors, and for targets that lie farther apart than the samples.

A tile walks the samples' tree, nearer nodes first, once for each sector. Each lane keeps a rising
list of the least distances that it has met. A node is skipped if, for every lane, it is beyond the
end of that list or outside the sector. So an empty sector costs only the nodes along its edges.
"""

import math
from typing import NamedTuple

import numpy as np

from xinterp.kernels.arrays import LANES, Floats, Indices, Singles, aligned, int64, unsigned
from xinterp.kernels.compile import inline, kernel, step, unfused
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
from xinterp.kernels.neighborhoods import (
    BATCH_ENTRIES,
    Entries,
    Neighborhoods,
    NeighborQuery,
    cut_unused,
    entry_distances,
    insert,
    restrict,
    trim,
)
from xinterp.kernels.sectors import Compass
from xinterp.kernels.tiles import squared_distances
from xinterp.kernels.tree import (
    CHILDREN,
    DEEPEST,
    FIRST,
    LEAF,
    STOP,
    UNVISITED,
    Tree,
    grow,
    seedling,
)


class Walk(NamedTuple):
    """The state of the search."""

    boxes: Floats  # (tile, low or high, axis)
    tree: Tree
    pending: Indices  # a stack of nodes
    best: Singles  # each lane's list
    entry_of: Indices  # for each sample, its latest entry


class _Wedge(NamedTuple):
    """One sector at one tile. The numbers are rows of lanes in the compass."""

    compass: Compass
    opening: int
    closing: int
    slack: int
    holds_target: bool


def walk_of(query: NeighborQuery, boxes: Floats) -> Walk:
    places = query.wanted if query.wanted < query.points.shape[1] else 1  # all need no ranking
    pending, best = np.empty(DEEPEST, np.int32), aligned(places, LANES, dtype=np.float32)
    entry_of = np.zeros(query.points.shape[1], np.int32)
    return Walk(boxes, seedling(query.points), pending, best, entry_of)


@kernel
def traverse(
    query: NeighborQuery, walk: Walk, compass: Compass, first: int, found: Neighborhoods
) -> int:
    """Search from tile `first` until the batch is full, and return the tile to resume at.

    The compass starts at that tile too.
    """
    sectors, axes = compass.normals.shape[1:3]
    tile, used = first, int64(0)
    while tile < len(found.slots) and tile - first < len(found.most) and used <= BATCH_ENTRIES:
        rays = min(tile - first, len(compass.normals) - 1) * sectors
        slack, end = min(tile - first, len(compass.slack) - 1), used
        for sector in range(sectors):
            opening, closing = (rays + sector) * axes, (rays + (sector + 1) % sectors) * axes
            wedge = _Wedge(compass, opening, closing, slack, sector == sectors // 4)
            stop = _nearest(query, walk, wedge, found, Entries(tile, end, end))
            end = _merge(found, walk.entry_of, used, end, stop) if sectors > 1 else stop
        most = min(query.wanted, end - used)
        if query.limit < math.inf or sectors > 1 or query.fewest > 1:
            end, most = restrict(query, found, Entries(tile, used, end))
        found.most[tile - first] = most
        tile, used = tile + 1, end
        found.start[tile - first] = used
    return tile


@step
def _nearest(
    query: NeighborQuery, walk: Walk, wedge: _Wedge, found: Neighborhoods, entries: Entries
) -> int:
    """Append the entries of a tile's nearest samples in one sector, and return their end."""
    (tile, first, end), wanted, tiled = entries, query.wanted, found.coordinates
    tree, best, pending = walk.tree, walk.best, walk.pending
    in_sectors, last = wedge.opening != wedge.closing, len(best) - 1
    for place in range(last + 1):
        store(best, place, query.limit)
    pending[0], depth, farthest = 0, 1, best[0, 0]
    while depth:
        depth -= 1
        node = int64(pending[depth])
        gap, holds_tile = _gap(tree.boxes, node, walk.boxes, tile)
        if np.float32(gap * (1 - 1e-12)) > farthest:
            continue
        if not holds_tile:
            lanes = single(_box_distances(tiled, tile, tree.boxes, node)) <= load(best, last)
            if lanes and in_sectors:
                lanes &= _box_in_wedge(tiled, tile, tree.boxes, node, wedge)
            if not lanes:
                continue
        if tree.nodes[node, CHILDREN] == UNVISITED:
            grow(tree, node)
        child = int64(tree.nodes[node, CHILDREN])
        if child != LEAF:
            second_is_nearer = _from_centre(tree.boxes, child + 1, walk.boxes, tile) < _from_centre(
                tree.boxes, child, walk.boxes, tile
            )
            pending[depth] = child + 1 - second_is_nearer
            pending[depth + 1] = child + second_is_nearer
            depth += 2
            continue

        places = tree.cloud.places
        for point in range(unsigned(tree.nodes[node, FIRST]), unsigned(tree.nodes[node, STOP])):
            squared = squared_distances(tiled, tile, places, point)
            key = single(squared)
            users = key <= load(best, last)
            if query.leave_out:
                users &= squared > 0.0
            if users and in_sectors:
                users &= _point_in_wedge(tiled, tile, places, point, wedge)
            if users:
                found.sample[end], found.users[end] = tree.cloud.order[point], users
                end += 1
                if wanted == len(best):
                    insert(best, min(end - first, wanted), where(users, key, math.inf))
        farthest = highest(load(best, last))

    counts = single(0.0)
    for entry in range(unsigned(first), unsigned(end)):
        key = single(entry_distances(query.points, found, tile, entry))
        found.users[entry] &= key <= load(best, last)
        counts = where(found.users[entry], counts + 1.0, counts)
    end = cut_unused(found, first, end)
    return trim(query.points, found, Entries(tile, first, end), wanted) if counts > wanted else end


@inline
def _gap(nodes: Floats, node: int, tiles: Floats, tile: int) -> tuple[float, bool]:
    """The squared distance between a node's box and a tile's, and whether it holds the tile's."""
    squared, holds, node, tile = 0.0, True, unsigned(node), unsigned(tile)
    for axis in range(nodes.shape[2]):
        low, high = nodes[node, 0, axis], nodes[node, 1, axis]
        gap = max(low - tiles[tile, 1, axis], tiles[tile, 0, axis] - high, 0.0)
        squared += gap * gap
        holds &= (low < tiles[tile, 0, axis]) & (tiles[tile, 1, axis] < high)
    return squared, holds


@inline
def _from_centre(nodes: Floats, node: int, tiles: Floats, tile: int) -> float:
    """The squared distance from a tile's centre to a node's box."""
    squared, node, tile = 0.0, unsigned(node), unsigned(tile)
    for axis in range(nodes.shape[2]):
        centre = 0.5 * (tiles[tile, 0, axis] + tiles[tile, 1, axis])
        gap = max(nodes[node, 0, axis] - centre, centre - nodes[node, 1, axis], 0.0)
        squared += gap * gap
    return squared


# A box is measured by the same operations as a point. Rounding keeps order, so no point in a box
# can then pass a test that the box fails.


@unfused
def _box_distances(tiled: Floats, tile: int, boxes: Floats, node: int) -> Lanes:
    axes, squared = boxes.shape[2], splat(0.0)
    for axis in range(axes):
        along = load(tiled, tile * axes + axis)
        gap = along - minimum(maximum(along, boxes[node, 0, axis]), boxes[node, 1, axis])
        squared += gap * gap
    return squared


@unfused
def _box_in_wedge(tiled: Floats, tile: int, boxes: Floats, node: int, wedge: _Wedge) -> int:
    axes, normals = boxes.shape[2], wedge.compass.normals
    most, least, closing = splat(0.0), splat(0.0), splat(0.0)
    for axis in range(axes):
        along = load(tiled, tile * axes + axis)
        low, high = boxes[node, 0, axis] - along, boxes[node, 1, axis] - along
        normal = load(normals, wedge.opening + axis)
        most += maximum(low * normal, high * normal)
        least += minimum(low * normal, high * normal)
        normal = load(normals, wedge.closing + axis)
        closing += minimum(low * normal, high * normal)
    return _between_rays(most, least, closing, wedge)


@unfused
def _point_in_wedge(tiled: Floats, tile: int, places: Floats, point: int, wedge: _Wedge) -> int:
    axes, normals = len(places), wedge.compass.normals
    opening, closing = splat(0.0), splat(0.0)
    for axis in range(axes):
        offset = places[axis, point] - load(tiled, tile * axes + axis)
        opening += offset * load(normals, wedge.opening + axis)
        closing += offset * load(normals, wedge.closing + axis)
    return _between_rays(opening, opening, closing, wedge)


@inline
def _between_rays(most: Lanes, least: Lanes, closing: Lanes, wedge: _Wedge) -> int:
    """From the greatest and least side of the opening ray, and the least of the closing one."""
    slack = load(wedge.compass.slack, wedge.slack)
    before_closing = closing < 0.0 - slack
    if wedge.holds_target:
        before_closing |= maximum(least, closing) <= slack
    return int64((most >= 0.0 - slack) & before_closing)


@step
def _merge(found: Neighborhoods, entry_of: Indices, first: int, end: int, stop: int) -> int:
    """Fold a sector's entries, from `end` to `stop`, into the tile's earlier ones from `first`."""
    for entry in range(end, stop):
        sample, earlier = found.sample[entry], entry_of[found.sample[entry]]
        if first <= earlier < end and found.sample[earlier] == sample:
            found.users[earlier] |= found.users[entry]
        else:
            found.sample[end], found.users[end], entry_of[sample] = sample, found.users[entry], end
            end += 1
    return end
