"""The steps of a fast sum of weights times covariances, over the boxes of a quadtree.

Each box has a grid of Chebyshev nodes. Seen from afar, a box's samples act like weights on its
nodes (its *moments*), and all far samples make a smooth field in a box, which is known from its
values on the nodes (its *expansion*). See Fong and Darve (2009).

Moments and expansions are arrays (box, column, node), with the nodes padded to whole tiles.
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
from xinterp.kernels.covariance import (
    INVERSE_RANGE,
    KIND,
    SHAPE,
    RegionCovariance,
    Rows,
    Tile,
    fill_covariances,
)
from xinterp.kernels.elementary import exp, log
from xinterp.kernels.lanes import Lanes, load, minimum, splat, sqrt, store, total, where

INVERSE_POWER = -1
"""A kind of structure that only sums know: `(distance / range) ** -shape`."""

_HALF = 2  # a square is its centre's two coordinates, and then half its side
_BLOCK = 64  # rows of covariances held at a time, so that they stay in the first-level cache


def chebyshev_nodes(order: int) -> Floats:
    return np.cos(np.pi * (np.arange(order) + 0.5) / order)


class Basis(NamedTuple):
    """The Lagrange polynomials of a set of nodes on [-1, 1], with scratch for their values."""

    nodes: Floats
    factors: Floats
    values: Floats  # (axis and node, lane)

    @classmethod
    def of(cls, order: int) -> "Basis":
        nodes = chebyshev_nodes(order)
        factors = 1 / (nodes[:, None] - nodes + np.eye(order)).prod(axis=1)
        return cls(nodes, factors, aligned(2 * order, LANES))


class Lookup(NamedTuple):
    """What leads from a position to its leaf, and from there to the near samples."""

    children: Indices  # the first of a box's four children, or -1 minus its number as a leaf
    corner: Floats  # of the root
    finest: float  # the side of the smallest box there can be
    levels: int  # from the root down to such a box
    squares: Floats  # of the leaves. The last one stands for all that lies outside the root
    first_run: Integers  # of each leaf, and then the end
    runs: Indices  # (run, first or stop): samples that are summed directly


class Sources(NamedTuple):
    points: Floats  # (axis, sample)
    weights: Floats  # (column, sample)


class Sorted(NamedTuple):
    """Targets, and their order by leaf."""

    positions: Floats  # (axis, target)
    charted: Floats  # (u or v, target)
    order: Indices
    starts: Integers  # of each leaf in `order`, and then the end


class NearScratch(NamedTuple):
    near: Floats  # (sample, axis)
    weights: Floats  # (column, sample), padded to whole tiles
    tile: Floats  # (1, 1, axis, lane)
    rows: Floats  # (row, lane)
    sums: Floats  # (column, lane)
    near_tiles: Floats  # (tile, 1, axis, lane): `near` again. Empty if targets must take the lanes
    members: Floats  # (target, axis)


class Transfers(NamedTuple):
    """Groups of pairs of boxes. The pairs of a group lie alike, and so share one matrix."""

    target_nodes: Floats  # (group and tile, 1, axis, lane)
    source_nodes: Floats  # (group, node, axis)
    starts: Integers  # of each group among the pairs
    stops: Integers
    targets: Indices
    sources: Indices


def rows_scratch() -> Floats:
    return aligned(_BLOCK, LANES)


def near_scratch(most: int, axes: int, columns: int, may_turn: bool) -> NearScratch:
    """For leaves with at `most` so many near samples. If `may_turn`, those may take the lanes."""
    tiles = whole_tiles(most)
    return NearScratch(
        np.empty((most, axes)),
        aligned(columns, tiles * LANES, zeroed=False),
        aligned(1, 1, axes, LANES),
        rows_scratch(),
        aligned(columns, LANES),
        aligned(tiles if may_turn else 0, 1, axes, LANES, zeroed=False),
        np.empty((LANES, axes)),
    )


@step
def _fill(covariance: RegionCovariance, tile: Tile, points: Floats, rows: Floats) -> None:
    numbers, axes = covariance.model.structures[0], points.shape[1]
    if numbers[KIND] != INVERSE_POWER:
        fill_covariances(covariance, tile, points, Rows(rows, int64(0), len(points)))
        return
    power, scale, x = numbers[SHAPE], numbers[INVERSE_RANGE] ** -2, tile.number * axes
    for point in range(len(points)):
        dx = load(tile.coordinates, x) - points[point, 0]
        dy = load(tile.coordinates, x + 1) - points[point, 1]
        squared = dx * dx + dy * dy
        if axes == 3:
            dz = load(tile.coordinates, x + 2) - points[point, 2]
            squared += dz * dz
        weight = ratio = scale / squared
        if power != int(power):
            weight = exp(minimum(log(minimum(ratio, 1e300)) * (0.5 * power), 700.0))
            weight = where((ratio < 1e300) & (weight < 1e300), weight, math.inf)
        elif power != 2:
            weight = sqrt(ratio) if int(power) & 1 else splat(1.0)
            for _ in range(int(power) >> 1):
                weight *= ratio
        store(rows, point, weight)


@inline
def _combine(rows: Floats, weights: Floats, count: int, sums: Lanes) -> Lanes:
    for row in range(count):
        sums += load(rows, row) * weights[unsigned(row)]
    return sums


@step
def _evaluate_basis(basis: Basis, tile: Floats, square: Floats) -> None:
    """At a tile of charted positions, as products from both ends, which need no division."""
    order = len(basis.nodes)
    for axis in range(2):
        place, first = (load(tile, axis) - square[axis]) * (1 / square[_HALF]), axis * order
        product = splat(1.0)
        for node in range(order):
            store(basis.values, first + node, product * basis.factors[node])
            product *= place - basis.nodes[node]
        product = splat(1.0)
        for node in range(order - 1, -1, -1):
            store(basis.values, first + node, load(basis.values, first + node) * product)
            product *= place - basis.nodes[node]


@kernel
def take_moments(
    sources: Sources, runs: Integers, squares: Floats, basis: Basis, tile: Floats, out: Floats
) -> None:
    """Add to boxes' moments from their own samples. `runs` is (box, its number, first and stop)."""
    order, charted = len(basis.nodes), sources.points
    for at in range(len(runs)):
        box, stop = runs[at, 0], runs[at, 2]
        for first in range(runs[at, 1], stop, LANES):
            for lane in range(LANES):
                sample = unsigned(min(first + lane, stop - 1))
                tile[0, 0, 0, lane], tile[0, 0, 1, lane] = charted[0, sample], charted[1, sample]
            _evaluate_basis(basis, tile, squares[at])
            for column in range(len(sources.weights)):
                store(tile, 0, 0.0)
                for lane in range(min(LANES, stop - first)):
                    tile[0, 0, 0, lane] = sources.weights[column, unsigned(first + lane)]
                for i in range(order):
                    along = load(basis.values, i) * load(tile, 0)
                    for j in range(order):
                        moment = total(along * load(basis.values, order + j))
                        out[box, column, unsigned(i * order + j)] += moment


@kernel
def transfer(
    covariance: RegionCovariance,
    groups: Transfers,
    moments: Floats,
    rows: Floats,
    expansions: Floats,
) -> None:
    """Add to each target box's expansion the field of its source box's moments."""
    columns, tiles, nodes = (
        moments.shape[1],
        moments.shape[2] // LANES,
        groups.source_nodes.shape[1],
    )
    for group in range(len(groups.source_nodes)):
        for first in range(0, nodes, _BLOCK):
            some = groups.source_nodes[group, first : first + _BLOCK]
            for part in range(tiles):
                tile = Tile(groups.target_nodes, group * tiles + part, int64(1))
                _fill(covariance, tile, some, rows)
                stop = groups.stops[group]
                for pair in range(groups.starts[group], stop, 2):  # two at once halve the loads
                    other = min(pair + 1, stop - 1)
                    for column in range(columns):
                        at = (groups.targets[pair] * columns + column) * tiles + part
                        other_at = (groups.targets[other] * columns + column) * tiles + part
                        weights = moments[groups.sources[pair], column, first:]
                        other_weights = moments[groups.sources[other], column, first:]
                        sums, other_sums = load(expansions, at), load(expansions, other_at)
                        for row in range(len(some)):
                            sums += load(rows, row) * weights[unsigned(row)]
                            other_sums += load(rows, row) * other_weights[unsigned(row)]
                        store(expansions, at, sums)
                        store(expansions, other_at, other_sums)


@kernel
def sort_by_leaf(lookup: Lookup, leaves: Indices, targets: Sorted) -> None:
    """Fill in the order and the starts, which come as zeros. `leaves` is scratch."""
    charted, starts, inverse = targets.charted, targets.starts, 1 / lookup.finest
    side, outside = float(1 << lookup.levels), len(lookup.squares) - 1
    leaf, level, column, row = outside, int64(0), int64(-1), int64(-1)
    for target in range(len(leaves)):
        u = (charted[0, target] - lookup.corner[0]) * inverse
        v = (charted[1, target] - lookup.corner[1]) * inverse
        if not (0 <= u < side and 0 <= v < side):
            leaf, column = outside, int64(-1)
        elif int64(u) >> level != column or int64(v) >> level != row:  # else the last leaf serves
            child, level = int64(lookup.children[0]), lookup.levels
            while child >= 0:
                level -= 1
                quadrant = (int64(u) >> level & 1) + 2 * (int64(v) >> level & 1)
                child = int64(lookup.children[unsigned(child + quadrant)])
            leaf, column, row = -1 - child, int64(u) >> level, int64(v) >> level
        leaves[target] = leaf
        starts[unsigned(leaf)] += 1
    for leaf in range(1, len(starts)):
        starts[leaf] += starts[leaf - 1]
    for target in range(len(leaves) - 1, -1, -1):
        starts[unsigned(leaves[target])] -= 1
        targets.order[unsigned(starts[unsigned(leaves[target])])] = target


@step
def _gather_near(runs: Indices, sources: Sources, columns: Integers, scratch: NearScratch) -> int:
    count = int64(0)
    for run in range(len(runs)):
        for sample in range(unsigned(runs[run, 0]), unsigned(runs[run, 1])):
            for axis in range(len(sources.points)):
                scratch.near[unsigned(count), axis] = sources.points[axis, sample]
            for at in range(len(columns)):
                scratch.weights[at, unsigned(count)] = sources.weights[
                    unsigned(columns[at]), sample
                ]
            count += 1
    return count


@inline
def gather_tile(positions: Floats, members: Indices, tile: Floats) -> None:
    """A short tile keeps, in its other lanes, whatever they held."""
    for axis in range(len(positions)):
        for lane in range(len(members)):
            tile[0, 0, axis, lane] = positions[axis, unsigned(members[lane])]


@step
def _tile_near(count: int, scratch: NearScratch) -> None:
    """The last tile is filled up with a sample of no weight."""
    for at in range((count + LANES - 1) // LANES * LANES):
        for axis in range(scratch.near.shape[1]):
            scratch.near_tiles[at >> 6, 0, axis, at & 63] = scratch.near[min(at, count - 1), axis]
        for column in range(len(scratch.weights) if at >= count else 0):
            scratch.weights[column, at] = 0.0


@step
def _add_with_samples_in_lanes(
    covariance: RegionCovariance, tiles: int, members: int, scratch: NearScratch
) -> None:
    for first in range(0, members, _BLOCK // 2):
        some = scratch.members[first : min(first + _BLOCK // 2, members)]
        for tile in range(tiles):
            _fill(covariance, Tile(scratch.near_tiles, tile, int64(1)), some, scratch.rows)
            for column in range(len(scratch.sums)):
                weights = load(scratch.weights[column], tile)
                for row in range(len(some)):
                    sum_ = total(load(scratch.rows, row) * weights)
                    scratch.sums[column, unsigned(first + row)] += sum_


@step
def _add_with_targets_in_lanes(
    covariance: RegionCovariance, count: int, scratch: NearScratch
) -> None:
    tile, sums = Tile(scratch.tile, int64(0), int64(1)), scratch.sums
    for first in range(0, count, _BLOCK // 2):
        some = scratch.near[first : min(first + _BLOCK // 2, count)]
        _fill(covariance, tile, some, scratch.rows)
        for column in range(len(sums)):
            weights = scratch.weights[column, first:]
            store(sums, column, _combine(scratch.rows, weights, len(some), load(sums, column)))


class LeafSums(NamedTuple):
    """A sum that is ready to be evaluated anywhere."""

    covariance: RegionCovariance
    lookup: Lookup
    sources: Sources
    basis: Basis
    expansions: Floats  # (leaf, column, node)
    columns: Integers  # those that are wanted


@kernel
def evaluate(
    field: LeafSums, targets: Sorted, leaves: Integers, scratch: NearScratch, out: Floats
) -> None:
    """Add the sums to `out` (column, target), for the targets in some leaves."""
    lookup, basis, order = field.lookup, field.basis, len(field.basis.nodes)
    sums = scratch.sums
    for leaf in leaves:
        runs = lookup.runs[lookup.first_run[leaf] : lookup.first_run[leaf + 1]]
        count = _gather_near(runs, field.sources, field.columns, scratch)
        stop, tiles = targets.starts[leaf + 1], (count + LANES - 1) // LANES
        for start in range(targets.starts[leaf], stop, LANES):
            members = targets.order[start : min(start + LANES, stop)]
            gather_tile(targets.charted, members, scratch.tile)
            _evaluate_basis(basis, scratch.tile, lookup.squares[leaf])
            for column in range(len(out)):
                far = splat(0.0)
                for i in range(order):
                    values = field.expansions[leaf, field.columns[column], i * order :]
                    along = _combine(basis.values[order:], values, order, splat(0.0))
                    far += along * load(basis.values, i)
                store(sums, column, far)
            if len(targets.positions) == 3:  # a flat map is its own chart
                gather_tile(targets.positions, members, scratch.tile)
            # A few targets would leave most lanes idle. Adding up lanes costs more, by column.
            if len(scratch.near_tiles) and len(members) * tiles * (10 + len(out)) < 10 * count:
                _tile_near(count, scratch)
                for lane in range(len(members)):
                    for axis in range(len(targets.positions)):
                        scratch.members[lane, axis] = scratch.tile[0, 0, axis, lane]
                _add_with_samples_in_lanes(field.covariance, tiles, len(members), scratch)
            else:
                _add_with_targets_in_lanes(field.covariance, count, scratch)
            for column in range(len(out)):
                for lane in range(len(members)):
                    out[column, unsigned(members[lane])] += sums[column, lane]
