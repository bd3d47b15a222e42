"""Some of the targets: a block of a grid's cells, or scattered points."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol, Self

import numpy as np
from pyproj import CRS

from xinterp.kernels.arrays import Floats, Integers
from xinterp.mapping.builder import TargetBuilder
from xinterp.mapping.plan import Plan
from xinterp.space.boxes import box_of, box_over
from xinterp.space.crs import transform
from xinterp.space.grid import (
    Grid,
    ModelGrid,
    centres_along,
)
from xinterp.space.space import Space


class MapFrame(NamedTuple):
    """What all the places share. A grid may be large, so that no task has its own copy."""

    grid: Grid | None
    crs: CRS | None
    sample_crs: CRS | None

    def box_of(self, x: Floats, y: Floats) -> Floats:
        x, y = transform(x, y, self.crs, self.sample_crs)
        return box_of(Space(self.sample_crs).positions(x, y))


class Places(Protocol):
    def box(self, layout: MapFrame) -> Floats:
        """Among the samples' positions."""

    def halves(self) -> Sequence[Self]:
        """None, if it is one target."""

    def run(self, layout: MapFrame, builder: TargetBuilder, plan: Plan) -> Floats:
        """An array (output, variable, step, target)."""


@dataclass(frozen=True)
class CellBlock:
    rows: range
    columns: range

    def _listed(self, grid: ModelGrid) -> tuple[Floats, Floats]:
        return grid.cells(*(slice(span.start, span.stop) for span in (self.rows, self.columns)))

    def axes(self, grid: Grid) -> tuple[Floats, Floats]:
        x = centres_along(grid, 0, self.columns.start, self.columns.stop)
        return x, centres_along(grid, 1, self.rows.start, self.rows.stop)

    def box(self, layout: MapFrame) -> Floats:
        assert layout.grid is not None
        if isinstance(layout.grid, ModelGrid):
            return layout.box_of(*self._listed(layout.grid))
        # Around the cells' edges, since a statistic takes all that lies within those.
        at = layout.grid.transform
        x = at.c + at.a * np.array([self.columns.start - 1e-3, self.columns.stop + 1e-3])
        y = at.f + at.e * np.array([self.rows.start - 1e-3, self.rows.stop + 1e-3])
        return box_over((x[0], y[0], x[1], y[1]), layout.crs, layout.sample_crs)

    def halves(self) -> list["CellBlock"]:
        rows, columns = self.rows, self.columns
        if len(rows) > len(columns):
            return [replace(self, rows=half) for half in _halved(rows)]
        return [replace(self, columns=half) for half in _halved(columns) if len(columns) > 1]

    def run(self, layout: MapFrame, builder: TargetBuilder, plan: Plan) -> Floats:
        assert layout.grid is not None
        if isinstance(layout.grid, ModelGrid):
            x, y = self._listed(layout.grid)
            return builder.run_on_points(plan, x.ravel(), y.ravel(), x.shape)
        return builder.run_on_cells(plan, *self.axes(layout.grid))


def _halved(span: range) -> tuple[range, range]:
    return span[: len(span) // 2], span[len(span) // 2 :]


@dataclass(frozen=True)
class Spots:
    """Scattered targets, with their positions among all."""

    x: Floats
    y: Floats
    numbers: Integers

    def box(self, layout: MapFrame) -> Floats:
        return layout.box_of(self.x, self.y)

    def halves(self) -> list["Spots"]:
        order = np.argsort(self.x if np.ptp(self.x) > np.ptp(self.y) else self.y)
        halves = np.array_split(order, 2) if len(order) > 1 else []
        return [Spots(self.x[half], self.y[half], self.numbers[half]) for half in halves]

    def run(self, layout: MapFrame, builder: TargetBuilder, plan: Plan) -> Floats:
        return builder.of_some(self.numbers).run_on_points(plan, self.x, self.y)
