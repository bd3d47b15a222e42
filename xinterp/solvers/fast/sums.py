"""Sums of weights times covariances over all samples, in time that grows linearly."""

import functools
import math
import operator
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, TypeVar, cast

import numpy as np

from xinterp.kernels import expansions as kernels
from xinterp.kernels.arrays import LANES, Floats, Indices, Integers, aligned, plain, whole_tiles
from xinterp.kernels.covariance import (
    GAIN,
    INVERSE_RANGE,
    KIND,
    SPHERICAL,
    STRETCH,
    PackedModel,
    RegionCovariance,
    plain_model,
    staging_rows,
)
from xinterp.kernels.expansions import Basis, Lookup, Sources
from xinterp.solvers.fast.charts import Flat, chart_for
from xinterp.solvers.fast.quadtree import Level, Quadtree, Shape, in_chart, quadtree
from xinterp.space.space import Space
from xinterp.threads import core_count, map_over_cores

Arrays = TypeVar("Arrays")

_RUN_WORK = 1 << 29  # products between two chances for Ctrl-C
_RUN_GROUPS = 512
_CACHED_BOXES = 400  # whose moments and expansions stay in the second-level cache
_LEAST_SHARE, _LEAST_PAIRS = 1 << 20, 5000  # products, and far pairs, that repay a thread


class _Part(NamedTuple):
    """Structures that are round in the same coordinates, and so can share a tree."""

    model: PackedModel
    squared_diagonal: float
    stretch: Floats | None
    origin: Floats

    def positions(self, positions: Floats) -> Floats:
        if self.stretch is None:
            return plain(positions)
        # Not a matrix product: a target on a sample must round exactly as the sample does.
        (x, y), (a, b, c, d) = positions - self.origin[:, None], self.stretch
        return np.stack([a * x + b * y, c * x + d * y])

    def covariance(self, nugget: float = 0.0) -> RegionCovariance:
        return RegionCovariance(
            plain_model(self.model), self.squared_diagonal, float(nugget), staging_rows()
        )


def _parts(
    model: PackedModel, squared_diagonal: float, origin: Floats
) -> Iterator[tuple[_Part, float]]:
    """Each part, with the distance at which it ends."""
    groups: dict[tuple[float, ...], list[Floats]] = {}
    for row in model.structures:
        cutoff = 1 / row[INVERSE_RANGE] if row[KIND] == SPHERICAL else math.inf
        groups.setdefault((cutoff, *row[GAIN:]), []).append(row)
    for (cutoff, gain, *_), rows in groups.items():
        structures, stretch = np.array(rows), rows[0][STRETCH:] if gain else None
        structures[:, GAIN:] = 0
        own = model._replace(structures=structures)
        yield _Part(own, squared_diagonal * max(gain, 1.0), stretch, origin), cutoff


@dataclass(frozen=True)
class _PartField:
    part: _Part
    chart: Flat
    lookup: Lookup
    sources: Sources
    order: int
    expansions: Floats

    @functools.cached_property
    def near_counts(self) -> Integers:
        ends = np.append(0, np.cumsum(np.diff(self.lookup.runs), dtype=np.int64))
        return np.diff(ends[self.lookup.first_run])

    def add(
        self, positions: Floats, columns: Integers, nugget: float, is_all: bool, out: Floats
    ) -> None:
        positions, count = self.part.positions(positions), positions.shape[1]
        lookup = writable(self.lookup)
        starts = np.zeros(len(lookup.squares) + 1, np.int64)
        targets = kernels.Sorted(
            positions, self.chart.of(positions), np.empty(count, np.int32), starts
        )
        kernels.sort_by_leaf(lookup, np.empty(count, np.int32), targets)
        leaves = np.flatnonzero(np.diff(starts))
        near = self.near_counts[leaves]
        most, sources = int(near.max()), writable(self.sources)

        def evaluate(some: Integers) -> None:
            field = kernels.LeafSums(
                self.part.covariance(nugget),
                lookup,
                sources,
                Basis.of(self.order),
                plain(self.expansions),
                plain(columns, np.int64),
            )
            scratch = kernels.near_scratch(most, len(positions), len(out), is_all)
            kernels.evaluate(field, targets, some, scratch, out)

        # A target's sum does not depend on the run that its leaf is in.
        work = np.cumsum((near + self.order**2) * np.diff(starts)[leaves])
        runs = work // min(_RUN_WORK, max(work[-1] // core_count() + 1, _LEAST_SHARE))
        map_over_cores(evaluate, np.split(leaves, np.flatnonzero(np.diff(runs)) + 1))


def writable(arrays: Arrays) -> Arrays:
    """A named tuple, and any within it, with arrays that compile no kernel anew: see `plain`."""
    if isinstance(arrays, np.ndarray):
        return cast(Arrays, plain(arrays, arrays.dtype))
    return type(arrays)(*map(writable, arrays)) if isinstance(arrays, tuple) else arrays


@dataclass(frozen=True)
class SumField:
    """The sums of some columns of weights, ready to be evaluated anywhere."""

    parts: tuple[_PartField, ...]

    def at(
        self,
        positions: Floats,
        columns: Integers | None = None,
        nugget: float = 0,
        is_all: bool = False,
    ) -> Floats:
        """An array (column, target). `nugget` joins the covariance at a distance of 0.

        `is_all` says that the targets are no chunk of others, so that their number may decide the
        order of a sum, and with it the rounding.
        """
        columns = np.arange(len(self.parts[0].sources.weights)) if columns is None else columns
        out = np.zeros((len(columns), positions.shape[1]))
        for number, part in enumerate(self.parts if out.size else ()):
            part.add(positions, columns, 0.0 if number else nugget, is_all, out)
        return out


class Summation:
    """The trees over some points. They serve any weights, at any order."""

    def __init__(
        self,
        model: PackedModel,
        squared_diagonal: float,
        space: Space,
        points: Floats,
        shape: Shape,
    ) -> None:
        self._trees = []
        for part, cutoff in _parts(model, squared_diagonal, points[:, 0]):
            own = part.positions(points)
            chart, most = chart_for(space, own), shape.most_near
            if cutoff < math.inf:  # larger leaves keep the list of a ring's cells within bounds
                most = max(most, int(2 * math.sqrt(points.shape[1])))
            tree = quadtree(chart, chart.of(own), shape._replace(cutoff=cutoff, most_near=most))
            self._trees.append(_Tree(part, tree, plain(own[:, tree.order])))

    def field(self, weights: Floats, order: int) -> SumField:
        """`order` is the number of nodes along each side of a box."""
        return SumField(tuple(tree.field(weights, order) for tree in self._trees))


class _Groups(NamedTuple):
    """A level's far pairs, sorted so that those that lie alike are together."""

    starts: Integers  # (share of the boxes and then the end, group), among the pairs
    boxes: Indices
    cells: Indices
    box_squares: Floats  # of each group's first pair
    cell_squares: Floats


class _Tree:
    def __init__(self, part: _Part, tree: Quadtree, points: Floats) -> None:
        self.part, self.tree, self.points = part, tree, points
        self.charted = tree.chart.of(points)
        self.groups = [self._grouped(level) for level in tree.levels]

    def _grouped(self, level: Level) -> _Groups:
        (box, cell), boxes, cells = level.far, level.boxes, level.cells.squares
        rows = boxes.rows[box]
        keys = [cells.columns[cell] - boxes.columns[box], cells.rows[cell] - rows]
        is_flat = type(self.tree.chart) is Flat
        if is_flat and all(np.abs(key).max(initial=0) < 100 for key in keys):
            keys = [(keys[0] * 200 + keys[1]).astype(np.int16)]  # these sort in linear time
        # No two shares add to the same box, and a box adds up its groups in the same order in any.
        count = min(core_count(), len(box) // _LEAST_PAIRS + 1)
        if (
            is_flat
        ):  # on the globe each row has matrices of its own, which small shares would repeat
            count = max(count, len(boxes.rows) // _CACHED_BOXES)
        shares = (box * np.int64(count) // len(boxes.rows)).astype(np.int16)
        order = np.lexsort([shares, *keys] if is_flat else [shares, *keys, rows])
        box, cell, is_first = box[order], cell[order], np.arange(len(order)) == 0
        for key in keys if is_flat else [*keys, rows]:
            is_first[1:] |= np.diff(key[order]) != 0
        firsts, corner = np.flatnonzero(is_first), self.tree.lookup.corner
        own, other = boxes.pick(box[firsts]), cells.pick(cell[firsts])
        if is_flat:  # only the offset matters, and small numbers keep more digits
            other = type(other)(other.columns - own.columns, other.rows - own.rows)
            own, corner = type(own)(0 * own.columns, 0 * own.rows), 0 * corner
        squares = (in_chart(each, level.side, corner) for each in (own, other))
        numbers = (np.cumsum(is_first) - 1) * count + shares[order]
        starts = numbers.searchsorted(
            np.arange(count + 1)[:, None] + np.arange(len(firsts)) * count
        )
        return _Groups(starts, box, cell, *squares)

    def field(self, weights: Floats, order: int) -> _PartField:
        tree, weights = self.tree, plain(weights[:, self.tree.order])
        moments, shifts = self._moments(weights, order), _shifts(order)
        shape = len(weights), shifts.shape[1]
        leaves, done = np.zeros((len(tree.lookup.squares), *shape)), 0
        found = self._transfers(order, moments[::-1])
        for level in tree.levels:
            expansions, ending = found.pop(0), np.flatnonzero(~level.is_split)
            expansions[..., order**2 :] = 0  # the padding may hold anything, even infinities
            leaves[done : done + len(ending)], done = expansions[ending], done + len(ending)
            parents = expansions[level.is_split]
            for quadrant, shift in enumerate(shifts if found else ()):
                moved = parents.reshape(-1, shape[1]) @ shift
                found[0][quadrant::4] += moved.reshape(parents.shape)
        sources = Sources(self.points, weights)
        return _PartField(self.part, tree.chart, tree.lookup, sources, order, leaves)

    def _moments(self, weights: Floats, order: int) -> list[Floats]:
        """For each level, from the last. A cell's come from its children, or else its samples."""
        basis, shifts, found = Basis.of(order), _shifts(order), []
        sources, tile, below = Sources(self.charted, weights), aligned(1, 1, 2, LANES), None
        for level in reversed(self.tree.levels):
            cells = level.cells
            moments = np.zeros((len(cells.runs), len(weights), shifts.shape[1]))
            is_childless = np.ones(len(moments), bool)
            if below is not None:
                is_childless[below.parents] = False
                quadrants = (below.squares.columns & 1) + 2 * (below.squares.rows & 1)
                for quadrant, shift in enumerate(shifts):
                    own = found[-1][quadrants == quadrant]
                    moved = own.reshape(-1, len(shift)) @ shift.T
                    moments[below.parents[quadrants == quadrant]] += moved.reshape(own.shape)
            if is_childless.any():
                runs = np.column_stack([np.flatnonzero(is_childless), cells.runs[is_childless]])
                own = cells.squares.pick(is_childless)
                squares = in_chart(own, level.side, self.tree.lookup.corner)
                kernels.take_moments(sources, plain(runs, np.int64), squares, basis, tile, moments)
            found.append(moments)
            below = cells
        return found

    def _transfers(self, order: int, moments: list[Floats]) -> list[Floats]:
        """For each level, the expansions of its own far pairs alone."""
        levels = self.tree.levels
        found = [aligned(len(level.is_split), *moments[0].shape[1:]) for level in levels]
        jobs = [
            functools.partial(self._transfer, groups, share, order, own, out)
            for groups, own, out in reversed(list(zip(self.groups, moments, found, strict=True)))
            for share in range(len(groups.starts) - 1)
            if len(groups.boxes)
        ]
        map_over_cores(operator.call, jobs)
        return found

    def _transfer(
        self, groups: _Groups, share: int, order: int, moments: Floats, expansions: Floats
    ) -> None:
        starts, stops = groups.starts[share : share + 2]
        used = np.flatnonzero(starts < stops)
        work = np.cumsum((stops - starts)[used]) * (moments[0].size * order**2) // (8 * _RUN_WORK)
        cuts = np.flatnonzero(np.diff(work + np.arange(len(work)) // _RUN_GROUPS, prepend=-1))
        for run in np.split(used, cuts)[1:]:
            own = self._nodes(groups.box_squares[run], order)
            padded = np.zeros((*own.shape[:2], moments.shape[2]))
            padded[..., : order**2] = own
            tiled = padded.reshape(len(own), -1, 1, LANES).transpose(1, 2, 0, 3)
            other = self._nodes(groups.cell_squares[run], order).transpose(1, 2, 0)
            some = kernels.Transfers(
                plain(tiled), plain(other), starts[run], stops[run], groups.boxes, groups.cells
            )
            rows = kernels.rows_scratch()
            kernels.transfer(self.part.covariance(), some, moments, rows, expansions)

    def _nodes(self, squares: Floats, order: int) -> Floats:
        """Positions (axis, square, node)."""
        along = squares.T[:2, :, None] + squares[:, 2:] * kernels.chebyshev_nodes(order)
        nodes = self.tree.chart.positions(along[0, :, :, None], along[1, :, None, :])
        return nodes.reshape(len(nodes), len(squares), -1)


@functools.cache
def _shifts(order: int) -> Floats:
    """A box's Lagrange polynomials at its children's nodes: (quadrant, own node, child's node)."""
    nodes, vander = kernels.chebyshev_nodes(order), np.polynomial.chebyshev.chebvander
    halves = [
        np.linalg.solve(vander(nodes, order - 1).T, vander((nodes + side) / 2, order - 1).T)
        for side in (-1, 1)
    ]
    shifts = np.zeros((4, *[whole_tiles(order**2) * LANES] * 2))
    for quadrant, shift in enumerate(shifts):
        shift[: order**2, : order**2] = np.kron(halves[quadrant & 1], halves[quadrant >> 1])
    return shifts
