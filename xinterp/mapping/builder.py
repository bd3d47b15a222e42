"""Turning positions into targets: masking, moving to the samples' CRS, and adding covariates."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from pyproj import CRS

from xinterp.kernels.arrays import Booleans, Floats, Integers
from xinterp.mapping.covariates import Covariate
from xinterp.mapping.plan import Plan
from xinterp.solvers.estimate import Flag
from xinterp.space.crs import full_turn, same_crs, transform
from xinterp.space.mask import Mask
from xinterp.space.space import wrap_longitude
from xinterp.space.targets import Targets


class _Moved(NamedTuple):
    """Targets in the samples' CRS, which are the `places` among `cells` that the mask keeps."""

    x: Floats
    y: Floats
    sides: Floats | None
    places: Integers
    cells: int
    shape: tuple[int, int] | None


@dataclass(frozen=True)
class TargetBuilder:
    target_crs: CRS | None
    sample_crs: CRS | None
    mask: Mask | None
    covariates: tuple[Covariate, ...]
    cell_size: tuple[float, float] | None  # if cells are the blocks to estimate

    @property
    def _moves(self) -> bool:
        return self.sample_crs is not None and not same_crs(self.target_crs, self.sample_crs)

    def of_variable(self, variable: int) -> "TargetBuilder":
        covariates = (
            each if each.seen is None else replace(each, seen=each.seen[[variable]])
            for each in self.covariates
        )
        return replace(self, covariates=tuple(covariates))

    def run_on_cells(self, plan: Plan, columns: Floats, rows: Floats) -> Floats:
        """An array (output, variable, step, cell) for the cells of a chunk, row by row."""
        shape = len(rows), len(columns)
        if self.mask is not None and self.mask.changes:
            x, y = np.tile(columns, len(rows)), np.repeat(rows, len(columns))
            return self.run_on_points(plan, x, y, shape)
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

    def run_on_points(
        self, plan: Plan, x: Floats, y: Floats, shape: tuple[int, int] | None = None
    ) -> Floats:
        """An array (output, variable, step, point). With a `shape`, the points are its cells."""
        if self.mask is None:
            return self._run(plan, x, y, np.arange(len(x)), len(x), shape)
        held = self.mask.holds_at(x, y, plan.steps)
        kept = np.flatnonzero(held.any(axis=0))
        result = self._run(plan, x[kept], y[kept], kept, len(x), shape)
        if len(held) > 1:
            plan.blank_where(result, ~held, Flag.MASKED)
        return result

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
        read = [each.at(x, y, self.target_crs, places, plan.steps) for each in self.covariates]
        sides = self._cell_sides(x, y)
        moved = _Moved(
            *transform(x, y, self.target_crs, self.sample_crs), sides, places, count, shape
        )
        if all(values.ndim == 1 for values in read):
            return self._run_with(plan, moved, read)
        result = np.empty((*plan.shape, count))
        for at in range(len(plan.steps)):
            own = [values[at] if values.ndim > 1 else values for values in read]
            result[:, :, [at]] = self._run_with(replace(plan, steps=plan.steps[[at]]), moved, own)
        return result

    def _run_with(self, plan: Plan, moved: _Moved, read: list[Floats]) -> Floats:
        """Estimate steps that have the same covariates."""
        pairs = list(zip(self.covariates, read, strict=True))
        terms = [np.zeros((0, len(moved.x))), *(each.terms(values) for each, values in pairs)]
        result = self._estimate(plan, moved, np.concatenate(terms))
        for each, values in pairs:
            if (unseen := each.is_unseen(values, plan.steps)) is not None and unseen.any():
                where = np.zeros((*unseen.shape[:2], moved.cells), bool)
                where[..., moved.places] = unseen
                plan.blank_where(result, where, Flag.UNSEEN_CLASS)
        return result

    def _estimate(self, plan: Plan, moved: _Moved, covariates: Floats) -> Floats:
        x, y, sides, places, count, shape = moved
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
