"""Turning positions into targets: masking, moving to the samples' CRS, and adding covariates."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from pyproj import CRS

from xinterp.kernels.arrays import Booleans, Floats, Integers
from xinterp.mapping.covariates import Covariate, Wanted
from xinterp.mapping.plan import Plan
from xinterp.solvers.estimate import Flag
from xinterp.space.barriers import Barriers
from xinterp.space.crs import full_turn, same_crs, transform
from xinterp.space.mask import Mask
from xinterp.space.space import wrap_longitude
from xinterp.space.targets import Targets


class _Moved(NamedTuple):
    """Targets in the samples' CRS, which are the `places` among `cells` that the mask keeps."""

    x: Floats
    y: Floats
    sides: Floats | None
    depths: Floats | None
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
    background: Covariate | None = None
    depths: Floats | None = None  # of the target points
    barriers: Barriers | None = None  # no target inside one is estimated

    @property
    def _moves(self) -> bool:
        return self.sample_crs is not None and not same_crs(self.target_crs, self.sample_crs)

    def of_variable(self, variable: int) -> "TargetBuilder":
        covariates = (
            each if each.seen is None else replace(each, seen=each.seen[[variable]])
            for each in self.covariates
        )
        return replace(self, covariates=tuple(covariates))

    def of_some(self, points: Integers) -> "TargetBuilder":
        """For only these of the target points."""
        return replace(
            self,
            covariates=tuple(each.of_some(points) for each in self.covariates),
            depths=None if self.depths is None else self.depths[points],
        )

    def wanted(self, plan: Plan, x: Floats, y: Floats, places: Integers) -> Wanted:
        depths = None if self.depths is None else self.depths[places]
        if plan.levels is not None:
            depths = plan.levels.take(plan.steps, mode="wrap")[:, None]
        return Wanted(x, y, self.target_crs, places, plan.steps, depths)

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
        if self._moves or self.covariates or self.background or self.barriers:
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
        wanted = self.wanted(plan, x, y, places)
        read = [each.at(wanted) for each in self.covariates]
        background = np.atleast_2d(self.background.at(wanted)) if self.background else None
        own = transform(x, y, self.target_crs, self.sample_crs)
        depths = None if self.depths is None else wanted.depths
        moved = _Moved(*own, self._cell_sides(x, y), depths, places, count, shape)
        if all(values.ndim == 1 for values in read):
            return self._run_with(plan, moved, read, background)
        result = np.empty((*plan.shape, count))
        for at in range(len(plan.steps)):
            step = replace(plan, steps=plan.steps[[at]])
            now = [values[at] if values.ndim > 1 else values for values in read]
            under = None if background is None else background.take([at], 0, mode="clip")
            result[:, :, [at]] = self._run_with(step, moved, now, under)
        return result

    def _run_with(
        self, plan: Plan, moved: _Moved, read: list[Floats], background: Floats | None
    ) -> Floats:
        """Estimate steps that have the same covariates."""
        pairs = list(zip(self.covariates, read, strict=True))
        terms = [np.zeros((0, len(moved.x))), *(each.terms(values) for each, values in pairs)]
        result = self._estimate(plan, moved, np.concatenate(terms), background)
        lacking = [(each.is_unseen(at, plan.sample_steps), Flag.UNSEEN_CLASS) for each, at in pairs]
        if background is not None:
            lacking.append((np.isnan(background)[None], Flag.MISSING_COVARIATE))
        for lacks, reason in lacking:
            if lacks is not None and lacks.any():
                where = np.zeros((*lacks.shape[:2], moved.cells), bool)
                where[..., moved.places] = lacks
                plan.blank_where(result, where, reason)
        return result

    def _estimate(
        self, plan: Plan, moved: _Moved, covariates: Floats, background: Floats | None
    ) -> Floats:
        x, y, sides, depths, places, count, shape = moved
        failures: dict[Flag, Booleans] = {
            Flag.MISSING_COVARIATE: ~np.isfinite(covariates.sum(axis=0)),
            Flag.OUTSIDE_CRS: np.isnan(x if sides is None else x + sides.sum(axis=(0, 1))),
        }
        if self.barriers:
            failures[Flag.MASKED] = self.barriers.blocks(x, y) & ~failures[Flag.OUTSIDE_CRS]
        good = ~np.any(list(failures.values()), axis=0)
        further = () if depths is None else (depths,)
        targets = Targets(x, y, False, shape, None, covariates, sides, further)
        if good.all() and len(places) == count:
            return plan.run(targets, background)

        result = plan.blank(count, Flag.MASKED)
        for reason, failed in failures.items():
            result[..., places[failed]] = plan.blank(1, reason)
        if not good.all():
            targets, places = targets.only(np.flatnonzero(good)), places[good]
            background = None if background is None else background[:, good]
        if len(places):
            result[..., places] = plan.run(replace(targets, shape=shape, cells=places), background)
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
