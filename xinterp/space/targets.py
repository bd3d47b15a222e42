"""The positions to estimate at: a block of cells, or scattered points."""

import functools
import math
from dataclasses import dataclass, field, replace

import numpy as np

from xinterp.kernels.arrays import Floats, Indices, Integers
from xinterp.kernels.tiles import Tiles, grid_slots, layered_slots, tile_axes, tile_points
from xinterp.space.space import Space, diagonal


@dataclass(frozen=True)
class Targets:
    """Finite positions in the samples' CRS.

    With `on_axes`, `given_x` and `given_y` are the columns and rows of a grid, which spares
    spelling out every cell. Otherwise they hold one value a target. Targets that come from a
    grid of `shape` (its `cells`, or all) are tiled by their place in it, without sorting.
    """

    given_x: Floats
    given_y: Floats
    on_axes: bool = False
    shape: tuple[int, int] | None = None
    cells: Integers | None = None
    covariates: Floats = field(default_factory=lambda: np.zeros((0, 0)))  # (covariate, target)
    cell_sides: Floats | None = None  # (side, axis, target or 1): the vectors along a cell's sides
    further: tuple[Floats, ...] = ()  # coordinates besides x and y, with one value a target
    layers: tuple[int, ...] = ()  # how often each call of `repeated`, the last first, made them
    first_repeated: int = 0  # the first of `further` that such a call added

    def __len__(self) -> int:
        return len(self.given_x) * (len(self.given_y) if self.on_axes else 1)

    def at_step(self, step: int) -> "Targets":
        """Covariates that change are (covariate, step, target). A solver takes one step's."""
        if self.covariates.ndim < 3:
            return self
        return replace(self, covariates=self.covariates[:, step])

    def repeated(self, values: Floats) -> "Targets":
        """The same targets at each value of one more further axis, layer after layer."""
        count, sides = len(values), self.cell_sides
        further = [np.tile(axis, count) for axis in self.further]
        return Targets(
            np.tile(self.x, count),
            np.tile(self.y, count),
            shape=self.shape,
            cells=self.cells,
            covariates=np.tile(self.covariates, count),
            cell_sides=np.tile(sides, count) if sides is not None and sides.shape[2] > 1 else sides,
            further=(*further, np.repeat(np.asarray(values, float), len(self))),
            layers=(count, *self.layers),
            first_repeated=self.first_repeated if self.layers else len(self.further),
        )

    def only(self, chosen: Integers) -> "Targets":
        """Some of them, as scattered points."""
        sides = self.cell_sides
        return Targets(
            self.x[chosen],
            self.y[chosen],
            covariates=self.covariates[..., chosen] if self.covariates.size else self.covariates,
            cell_sides=sides[..., chosen] if sides is not None and sides.shape[2] > 1 else sides,
            further=tuple(axis[chosen] for axis in self.further),
        )

    @functools.cached_property
    def x(self) -> Floats:
        return np.tile(self.given_x, len(self.given_y)) if self.on_axes else self.given_x

    @functools.cached_property
    def y(self) -> Floats:
        return np.repeat(self.given_y, len(self.given_x)) if self.on_axes else self.given_y

    @functools.cached_property
    def _tiled(self) -> dict[Space, Tiles]:
        return {}

    def positions(self, space: Space) -> Floats:
        """An array (axis, target)."""
        if self.layers and len(self):  # the ground is the same in every layer
            first = len(self) // math.prod(self.layers)
            further = (axis.reshape(-1, first) for axis in self.further)
            found = space.positions(self.x[None, :first], self.y[None, :first], *further)
            return found.reshape(-1, len(self))
        if self.further or not self.on_axes:
            return space.positions(self.x, self.y, *self.further)
        # By broadcasting, sines and cosines are taken once a row and once a column.
        return space.positions(self.given_x[None, :], self.given_y[:, None]).reshape(-1, len(self))

    def tiles(self, space: Space) -> Tiles:
        """The targets in tiles, which time steps and variables share."""
        if space not in self._tiled:
            self._tiled.clear()
            if self.on_axes and space.is_plain and not self.further:
                self._tiled[space] = tile_axes(self.given_x, self.given_y)
            else:
                positions = self.positions(space)
                self._tiled[space] = tile_points(positions, self._slots(positions, space))
        return self._tiled[space]

    def _slots(self, positions: Floats, space: Space) -> Indices | None:
        """Those of a grid's cells. Scattered targets have none yet."""
        if self.shape is None or not len(self):
            return None
        if math.prod(self.layers) == 1:
            return grid_slots(self.shape, self.cells)
        layered = positions.reshape(len(positions), *self.layers, -1)
        cells = np.arange(layered.shape[-1]) if self.cells is None else self.cells
        across = diagonal(np.array(np.divmod(cells, self.shape[1]), float)) or 1.0
        step = diagonal(positions[: space.ground_axes, : len(cells)]) / across
        gaps = [np.diff(layered[..., 0], axis=axis + 1) for axis in range(len(self.layers))]
        steps = [np.median(np.linalg.norm(gap, axis=0)) if gap.size else 0.0 for gap in gaps]
        return layered_slots(
            (*self.layers, *self.shape), np.array([*steps, step, step]), self.cells
        )
