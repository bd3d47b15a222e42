"""A quadtree that depends on the samples alone, so that a map cannot depend on its chunks.

A *box* is a square that targets may fall in, and a *cell* is a square that holds samples. Each box
meets the cells of its own size: the far ones once, through their moments, and the near ones again
in its four children. A box with few near samples is a leaf, and sums them directly.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xinterp.kernels.arrays import Booleans, Floats, Indices, Integers, plain
from xinterp.kernels.expansions import Lookup
from xinterp.solvers.fast.charts import Flat

_BELOW = 31  # levels below the square that holds all samples: their codes must fit in an int64
_FILL = 0.7  # of the most samples that may be near a leaf
_QUADRANTS = np.arange(4)
_EVEN_BITS = 0x5555555555555555


class Squares(NamedTuple):
    """Some of one level's squares, by their column and row in the root."""

    columns: Integers
    rows: Integers

    def pick(self, chosen: Indices | Integers | Booleans) -> "Squares":
        return Squares(self.columns[chosen], self.rows[chosen])

    def quartered(self) -> "Squares":
        columns, rows = 2 * self.columns[:, None], 2 * self.rows[:, None]
        return Squares((columns + (_QUADRANTS & 1)).ravel(), (rows + (_QUADRANTS >> 1)).ravel())


class Cells(NamedTuple):
    squares: Squares
    runs: Integers  # (cell, first or stop), among the sorted samples
    parents: Integers  # in the level above


class Level(NamedTuple):
    side: float
    boxes: Squares
    is_split: Booleans  # of each box. The children, in this order, are the next level's boxes
    cells: Cells
    far: tuple[Indices, Indices]  # pairs of a box and a cell


@dataclass(frozen=True)
class Quadtree:
    chart: Flat
    order: Integers  # of the samples, such that each cell's are a run
    levels: list[Level]
    lookup: Lookup


class Shape(NamedTuple):
    most_near: int  # samples, in a leaf
    above: int = 12  # levels above the samples' square, for targets outside it
    cutoff: float = math.inf  # a distance at which the covariance ends with a kink
    keeps_pairs: bool = True  # False if only the boxes are wanted


def quadtree(chart: Flat, charted: Floats, shape: Shape) -> Quadtree:
    """Over samples at `charted` (u or v, sample)."""
    builder = _Builder(chart, charted, shape)
    while builder.descend():
        pass
    return Quadtree(chart, builder.order, builder.levels, builder.lookup())


def _interleaved(columns: Integers, rows: Integers) -> Integers:
    """The Z-order code of squares within the samples' square."""
    both = np.stack([columns, rows])
    for shift, mask in (
        (16, 0x0000FFFF0000FFFF),
        (8, 0x00FF00FF00FF00FF),
        (4, 0x0F0F0F0F0F0F0F0F),
        (2, 0x3333333333333333),
        (1, _EVEN_BITS),
    ):
        both = (both | both << shift) & mask
    return np.asarray(both[0] | both[1] << 1)


def _as_if_full(shares: Floats, at_a_time: int) -> float:
    """How many samples the unit square would hold, were it all as dense as around a usual one."""
    side = max(math.isqrt(shares.shape[1] // at_a_time), 1)
    columns, rows = np.minimum((shares * side).astype(np.int64), side - 1)
    counts = np.sort(np.bincount(rows * side + columns))
    return float(counts[np.searchsorted(np.cumsum(counts), shares.shape[1] / 2)] * side**2)


class _Builder:
    """Holds one level's boxes and cells, and the pairs of them that are not yet settled."""

    def __init__(self, chart: Flat, charted: Floats, shape: Shape) -> None:
        self.chart, self.shape, count = chart, shape, charted.shape[1]
        low = charted.min(axis=1)
        extent = float(np.ptp(charted, axis=1).max()) or 1e-3 * (1 + np.abs(low).max())
        # A larger square fills the leaves of evenly spread samples to about the best share.
        if_full = _as_if_full((charted - low[:, None]) / extent, shape.most_near)
        extent *= 2 ** (math.log(_FILL * shape.most_near / (9 * if_full), 4) % 1)
        # With few binary digits in the side and the corner, every box's centre is exact.
        unit = 2.0 ** (math.frexp(extent)[1] - 8)
        low, extent = (np.floor(low / unit) - 1) * unit, (math.ceil(extent / unit) + 3) * unit
        # In every larger box the samples lie a third of the way along, never across an edge.
        self.home = _EVEN_BITS & (1 << shape.above) - 1
        self.corner, self.finest = low - extent * self.home, extent / 2**_BELOW
        places = ((charted - self.corner[:, None]) * (1 / self.finest)).astype(np.int64)
        codes = _interleaved(*np.clip(places - (self.home << _BELOW), 0, 2**_BELOW - 1))
        self.order = np.argsort(codes)
        self.codes = codes[self.order]
        # A cutoff's ring of near cells never empties, so it splits boxes only down to this side.
        self.ring_side = max(shape.cutoff / 32, extent * math.sqrt(shape.most_near / count) / 3)

        root, self.side = np.zeros(1, np.int64), extent * 2**shape.above
        self.boxes, self.box, self.cell = Squares(root, root), root, root
        self.cells = Cells(self.boxes, np.array([[0, count]]), root)
        self.levels: list[Level] = []
        self.near: list[tuple[Integers, Integers]] = []  # leaves, and their runs
        self.leaves = 0

    def descend(self) -> bool:
        """Settle this level. False if it is the last."""
        is_close, is_near, is_far, width = self._relations()
        box, cell, sizes = self.box, self.cell, np.diff(self.cells.runs)[:, 0]
        crowding = is_near if width > self.ring_side else is_close
        load = np.bincount(box[crowding], sizes[cell[crowding]], len(self.boxes.rows))
        is_split = (load > self.shape.most_near) & (self.side > 1.5 * self.finest)

        is_far &= self.shape.keeps_pairs
        far = box[is_far].astype(np.int32), cell[is_far].astype(np.int32)
        self.levels.append(Level(self.side, self.boxes, is_split, self.cells, far))
        box, cell = box[is_near], cell[is_near]
        goes_on, leaf = is_split[box], self.leaves + np.cumsum(~is_split) - 1
        ends = ~goes_on & self.shape.keeps_pairs
        self.near.append((leaf[box[ends]], self.cells.runs[cell[ends]]))
        self.leaves += int((~is_split).sum())
        if is_split.any():
            self._split(is_split, box[goes_on], cell[goes_on])
        return bool(is_split.any())

    def _relations(self) -> tuple[Booleans, Booleans, Booleans, float]:
        """Which pairs are too close to interpolate, which are near and which far; a box's width."""
        half, box, cell, cutoff = self.side / 2, self.box, self.cell, self.shape.cutoff
        if type(self.chart) is Flat and cutoff == math.inf:
            (u, v), (cell_u, cell_v) = self.boxes, self.cells.squares
            is_close = (np.abs(u[box] - cell_u[cell]) < 2) & (np.abs(v[box] - cell_v[cell]) < 2)
            return is_close, is_close, ~is_close, self.side
        u, v, _ = in_chart(self.boxes, self.side, self.corner).T
        other_u, other_v, _ = in_chart(self.cells.squares, self.side, self.corner).T
        centres = self.chart.positions(other_u, other_v)
        offsets = self.chart.positions(u, v)[:, box] - centres[:, cell]
        distance = np.sqrt(np.einsum("ap,ap->p", offsets, offsets))
        sides = self.chart.half_sides(u, v, half)
        cell_sides = self.chart.half_sides(other_u, other_v, half)
        across = np.maximum(sides[0, box], cell_sides[0, cell])
        along = sides[1, 0]
        # Between squares this leaves one whole square, as a flat chart's rule above does.
        is_close = distance < 2.5 * np.maximum(across, along) + np.minimum(across, along)
        is_close |= self.chart.is_too_wide(half)
        slack, holds = 2 * np.hypot(across, along), self.chart.holds(u, v, half)[box]
        counts = holds & (distance - slack < cutoff)
        is_far = counts & ~is_close & (distance + slack < cutoff)
        return counts & is_close, counts & ~is_far, is_far, 2 * float(along)

    def _split(self, is_split: Booleans, box: Integers, cell: Integers) -> None:
        """Go down a level, where each pair becomes the pairs of its children."""
        parents = np.flatnonzero(np.bincount(cell, minlength=len(self.cells.runs)))
        squares, depth = self.cells.squares.pick(parents).quartered(), len(self.levels)
        below = depth - self.shape.above
        if below > 0:
            first = _interleaved(*(np.stack(squares) - (self.home << below)))
            ends = (first[:, None] + np.arange(2)) << 2 * (_BELOW - below)
            runs = np.asarray(np.searchsorted(self.codes, ends))
        else:
            is_home = (np.stack(squares) == self.home >> -below).all(axis=0)
            runs = is_home[:, None] * self.cells.runs
        filled = runs[:, 1] > runs[:, 0]
        children = np.full((len(self.cells.runs), 4), -1)
        children[parents] = np.where(filled, np.cumsum(filled) - 1, -1).reshape(-1, 4)
        inner = children[cell].ravel()
        first_child = (4 * (np.cumsum(is_split) - 1))[box].repeat(4)[inner >= 0]
        self.box = (_QUADRANTS[:, None] + first_child).ravel()
        self.cell = np.tile(inner[inner >= 0], 4)
        self.cells = Cells(squares.pick(filled), runs[filled], parents.repeat(4)[filled])
        self.boxes, self.side = self.boxes.pick(is_split).quartered(), self.side / 2

    def lookup(self) -> Lookup:
        is_split = np.concatenate([level.is_split for level in self.levels])
        children = np.where(is_split, 4 * np.cumsum(is_split) - 3, -np.cumsum(~is_split))
        outside = [[0.0, 0.0, math.inf]]
        squares = np.vstack([all_squares(self.levels, self.corner)[~is_split], outside])
        self.near.append((np.array([self.leaves]), np.array([[0, len(self.codes)]])))
        leaves, runs = (np.concatenate(each) for each in zip(*self.near, strict=True))
        by_leaf = np.argsort(leaves, kind="stable")
        return Lookup(
            children.astype(np.int32),
            self.corner,
            float(self.finest),
            self.shape.above + _BELOW,
            plain(squares),
            np.searchsorted(leaves[by_leaf], np.arange(self.leaves + 2)),
            runs[by_leaf].astype(np.int32),
        )


def all_squares(levels: list[Level], corner: Floats) -> Floats:
    """Every box, level by level: (box, u, v and half the side)."""
    return np.vstack([in_chart(level.boxes, level.side, corner) for level in levels])


def in_chart(squares: Squares, side: float, corner: Floats) -> Floats:
    """An array (square, u, v and half the side)."""
    centres = corner + (np.column_stack(squares) + 0.5) * side
    return np.column_stack([centres, np.full(len(centres), side / 2)])
