"""Exact nearest neighbours, found once for a whole tile of targets. Ties go to the lower index.

Two searches give the same answer. `narrowing` is quicker where targets outnumber the samples among
them, as on a fine grid. `traversal` is quicker elsewhere, and it alone knows sectors and more
than three axes.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from xinterp.kernels.arrays import LANES, Floats, Indices, plain
from xinterp.kernels.compile import kernel
from xinterp.kernels.joining import joined
from xinterp.kernels.lanes import highest, load, lowest
from xinterp.kernels.narrowing import LONGEST_LIST, groups_of, narrow
from xinterp.kernels.neighborhoods import BATCH_ENTRIES, BATCH_TILES, Neighborhoods, NeighborQuery
from xinterp.kernels.sectors import Matrix, compass_at, no_sectors, sectors_of
from xinterp.kernels.tiles import Tiles
from xinterp.kernels.traversal import traverse, walk_of

__all__ = ["Neighborhoods", "Rule", "search"]

_FEWEST_FOR_A_TREE = 5000  # samples. With fewer, it would never repay its compilation
_CROWDED_TILE = 8  # samples


class Rule(NamedTuple):
    """Which samples are a target's neighbours."""

    neighbors: int
    radius: float = math.inf
    min_neighbors: int = 1  # a target with fewer gets none
    leave_out: bool = False  # the targets are the samples, and none is its own neighbour
    among: Indices | None = None  # (target, candidate): the only samples that each may use, or -1
    to_map: Matrix | None = None  # by rows: from stretched offsets to those east and north
    sectors: int = 1  # or 4 or 8, which share the neighbours equally
    further: int = 0  # so many axes, the last, are not the ground's
    by_variable: bool = False  # the last axis numbers variables, and each has its own neighbours

    @property
    def per_sector(self) -> int:
        return -(-self.neighbors // self.sectors)


def search(points: Floats, tiles: Tiles, rule: Rule) -> Iterator[Neighborhoods]:
    """Yield the neighbourhoods in batches. Each batch overwrites the one before it."""
    if rule.among is not None:
        yield _choose_among(points, tiles, rule, np.sort(rule.among, axis=1))
        return
    if rule.by_variable:
        yield from _by_variable(points, tiles, rule)
        return
    room = min(rule.sectors, 2) * points.shape[1] + BATCH_ENTRIES
    found = Neighborhoods(
        *tiles,
        start=np.zeros(BATCH_TILES + 1, np.int64),
        sample=np.empty(room, np.int32),
        users=np.empty(room, np.int64),
        most=np.zeros(BATCH_TILES, np.int64),
    )
    fill_batch, first = _searcher(points, rule, found), 0
    while first < len(tiles.slots):
        stop = fill_batch(first)
        yield found._replace(
            coordinates=tiles.coordinates[first:stop],
            slots=tiles.slots[first:stop],
            most=found.most[: stop - first],
        )
        first = stop


def _by_variable(points: Floats, tiles: Tiles, rule: Rule) -> Iterator[Neighborhoods]:
    """A search for each variable. A target without neighbours of the mapped one gets none."""
    places = tiles._replace(coordinates=plain(tiles.coordinates[:, :-1]))
    rule = rule._replace(by_variable=False, further=rule.further - 1)
    variables = [each for each in range(int(points[-1].max()) + 1) if each in points[-1]]
    owners = [np.flatnonzero(points[-1] == each).astype(np.int32) for each in variables]
    if variables[0] != 0:
        yield _choose_among(points, tiles, Rule(1), np.full((tiles.slots.max() + 1, 1), -1, "i4"))
        return
    rules = [rule] + [rule._replace(leave_out=False, min_neighbors=1)] * (len(owners) - 1)
    searches = [
        search(plain(points[:-1, own]), places, its) for own, its in zip(owners, rules, strict=True)
    ]
    yield from joined(tiles, searches, owners)


def _searcher(points: Floats, rule: Rule, found: Neighborhoods) -> Callable[[int], int]:
    """A function that fills `found` from a given tile on, and returns the tile to resume at."""
    (axes, count), tiled = points.shape, found.coordinates
    limit = _squared_limit(rule.radius)
    query = NeighborQuery(
        points, min(rule.per_sector, count), limit, rule.min_neighbors, rule.leave_out
    )
    boxes = np.zeros((len(tiled), 2, max(axes, 3)))
    _bound_tiles(tiled, boxes)
    if rule.sectors > 1 and query.wanted < count:
        walk, largest = walk_of(query, boxes), _largest(points, rule)

        def by_sector(first: int) -> int:
            batch = tiled[first : first + BATCH_TILES]
            compass = compass_at(batch, rule.sectors, rule.to_map, largest, rule.further)
            return traverse(query, walk, compass, first, found)

        return by_sector
    is_large = count >= _FEWEST_FOR_A_TREE and query.wanted <= LONGEST_LIST
    if axes > 3 or (is_large and _is_crowded(points, boxes)):
        walk = walk_of(query, boxes)
        return lambda first: traverse(query, walk, no_sectors(axes), first, found)
    query = query._replace(wanted=min(query.wanted + rule.leave_out, count))
    groups = groups_of(query, boxes)
    return lambda first: narrow(query, groups, first, found)


def _largest(points: Floats, rule: Rule) -> float:
    return float(np.abs(points[: len(points) - rule.further]).max())


def _is_crowded(points: Floats, boxes: Floats) -> bool:
    """Whether many samples lie among the targets, judged by a thousand or two of them."""
    stride = points.shape[1] // 1000 | 1
    some, corners = points[:, ::stride], boxes[..., : len(points)].reshape(-1, len(points)).T.copy()
    low, high = corners.min(axis=1, initial=np.inf), corners.max(axis=1, initial=-np.inf)
    inside = ((low[:, None] <= some) & (some <= high[:, None])).all(axis=0)
    return bool(inside.sum() * stride > _CROWDED_TILE * len(boxes))


def _choose_among(points: Floats, tiles: Tiles, rule: Rule, candidates: Indices) -> Neighborhoods:
    samples = candidates[tiles.slots]
    offsets = points[:, samples] - tiles.coordinates.swapaxes(0, 1)[..., None]
    squared = np.where(samples < 0, np.inf, (offsets[: -rule.by_variable or None] ** 2).sum(axis=0))
    ranks = squared.argsort(axis=2, kind="stable").argsort(axis=2)
    variable = points[-1, samples] if rule.by_variable else np.zeros(samples.shape)
    group = variable * rule.sectors
    if rule.sectors > 1:
        ground = rule.to_map, _largest(points, rule), rule.further
        group += sectors_of(offsets, compass_at(tiles.coordinates, rule.sectors, *ground))
    if group.any():
        rivals = group[..., None] == group[..., None, :]
        ranks = (rivals & (ranks[..., None] > ranks[..., None, :])).sum(axis=3)
    used = (ranks < rule.per_sector) & (np.sqrt(squared) <= rule.radius) & (samples >= 0)
    used &= (used & (variable == 0)).sum(axis=2, keepdims=True) >= rule.min_neighbors
    users = used * (1 << np.arange(LANES))[:, None]
    start = np.arange(len(samples) + 1) * samples[0].size
    most = plain(used.sum(axis=2).max(axis=1), np.int64)
    return Neighborhoods(*tiles, start, np.maximum(samples, 0).ravel(), users.ravel(), most)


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
