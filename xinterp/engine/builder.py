"""Turning positions into targets: masking, moving to the samples' CRS, and adding covariates."""

from dataclasses import dataclass

import numpy as np
from pyproj import CRS

from xinterp.engine.plan import Plan
from xinterp.geometry.crs import full_turn, same_crs, transform
from xinterp.geometry.mask import Mask
from xinterp.geometry.metric import wrap_longitude
from xinterp.geometry.raster import Raster
from xinterp.geometry.targets import Targets
from xinterp.kernels.arrays import Booleans, Floats, Integers
from xinterp.solvers.estimate import Flag


@dataclass(frozen=True)
class TargetBuilder:
    target_crs: CRS | None
    sample_crs: CRS | None
    mask: Mask | None
    covariates: tuple[Raster | Floats, ...]  # a raster, or one value a target point
    cell_size: tuple[float, float] | None  # if cells are the blocks to estimate

    @property
    def _moves(self) -> bool:
        return self.sample_crs is not None and not same_crs(self.target_crs, self.sample_crs)

    def run_on_cells(self, plan: Plan, columns: Floats, rows: Floats) -> Floats:
        """An array (output, variable, step, cell) for the cells of a chunk, row by row."""
        shape = len(rows), len(columns)
        kept = None if self.mask is None else self.mask.holds_cells(columns, rows)
        if kept is not None and not kept.all():
            cells = np.flatnonzero(kept)
            row, column = np.divmod(cells, len(columns))
            return self._run(plan, columns[column], rows[row], cells, len(kept), shape)
        if self._moves or self.covariates:
            x, y = np.tile(columns, len(rows)), np.repeat(rows, len(columns))
            return self._run(plan, x, y, np.arange(len(x)), len(x), shape)
        sides = self._cell_sides(columns, rows)
        return plan.run(Targets(columns, rows, on_axes=True, shape=shape, cell_sides=sides))

    def run_on_points(self, plan: Plan, x: Floats, y: Floats) -> Floats:
        """An array (output, variable, step, point)."""
        kept = np.arange(len(x)) if self.mask is None else np.flatnonzero(self.mask.holds(x, y))
        return self._run(plan, x[kept], y[kept], kept, len(x), None)

    def _run(
        self,
        plan: Plan,
        x: Floats,
        y: Floats,
        places: Integers,
        count: int,
        shape: tuple[int, int] | None,
    ) -> Floats:
        """Estimate at `x` and `y`, which are the `places` among `count` that the mask keeps."""
        if not len(places):
            return plan.blank(count, Flag.MASKED)
        covariates = np.empty((len(self.covariates), len(x)))
        for row, source in zip(covariates, self.covariates, strict=True):
            is_raster = isinstance(source, Raster)
            row[:] = source.sample(x, y, self.target_crs) if is_raster else source[places]  # type: ignore[union-attr, index]
        sides = self._cell_sides(x, y)
        x, y = transform(x, y, self.target_crs, self.sample_crs)
        failures: dict[Flag, Booleans] = {
            Flag.MISSING_COVARIATE: ~np.isfinite(covariates.sum(axis=0)),
            Flag.OUTSIDE_CRS: np.isnan(x if sides is None else x + sides.sum(axis=(0, 1))),
        }
        good = ~np.logical_or(*failures.values())
        if good.all() and len(places) == count:
            return plan.run(Targets(x, y, shape=shape, covariates=covariates, cell_sides=sides))

        result = plan.blank(count, Flag.MASKED)
        for reason, failed in failures.items():
            result[..., places[failed]] = plan.blank(1, reason)
        if not good.all():
            x, y, places, covariates = x[good], y[good], places[good], covariates[:, good]
            sides = sides[..., good] if sides is not None and sides.shape[2] > 1 else sides
        if len(places):
            targets = Targets(x, y, False, shape, places, covariates, sides)
            result[..., places] = plan.run(targets)
        return result

    def _cell_sides(self, x: Floats, y: Floats) -> Floats | None:
        if self.cell_size is None:
            return None
        sides = np.diag(self.cell_size)
        if not self._moves:
            return sides[..., None]
        moved = np.stack([
            np.subtract(
                transform(x + dx / 2, y + dy / 2, self.target_crs, self.sample_crs),
                transform(x - dx / 2, y - dy / 2, self.target_crs, self.sample_crs),
            )
            for dx, dy in sides
        ])  # fmt: skip
        if (turn := full_turn(self.sample_crs)) is not None:
            moved[:, 0] = wrap_longitude(moved[:, 0], turn, -turn / 2)
        return moved
