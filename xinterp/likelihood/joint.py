"""The restricted likelihood of several variables, and the search for their likeliest model."""

import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from xinterp.kernels import sills as kernels
from xinterp.kernels.arrays import LANES, Floats, whole_tiles
from xinterp.likelihood.joint_model import JointModel, by_entry, by_step, floored, moved, prior_of
from xinterp.likelihood.joint_terms import Batch
from xinterp.likelihood.search import axes_of, newton_step
from xinterp.likelihood.terms import Slopes
from xinterp.samples.sites import Sites
from xinterp.threads import one_blas_thread
from xinterp.thresholds import HOPE

_VAGUE = 1e-6  # the precision of a drift's prior, which stands in where no sample fixes a term
_PRECISION = 0.03  # in deviance for each parameter, where the samples' luck is about 1
_LONGEST_STEP, _MOST_STEPS = 1.5, 30


class JointFit(NamedTuple):
    model: JointModel
    deviance: float  # with the priors
    mapped: float  # that of the mapped variable given the others, in its own units
    errors: Floats  # of its terms, standardised
    residuals: Floats  # (term, member): its terms' values, less their likeliest drift
    slopes: Slopes | None = None


def _in_tiles(terms: Floats) -> Floats:
    """From (..., term, member) to (..., tile, member, lane), as `tiled` lays them out."""
    count = terms.shape[-2]
    order = np.arange(whole_tiles(count) * LANES).reshape(-1, LANES) % count
    return terms[..., order, :].swapaxes(-1, -2)


class _Data(NamedTuple):
    batch: Batch
    columns: Floats  # (term, member, column): the terms of every variable's drift, then the values
    noise: Floats  # (tile, member, lane)


class JointLikelihood:
    """`designs` holds each variable's drift as (term, step or 1, site)."""

    def __init__(
        self, batches: Sequence[Batch], variables: Sequence[Sites], designs: Sequence[Floats]
    ) -> None:
        self.deviations = np.array([np.sqrt(np.nanmean(each.values**2)) for each in variables])
        ends = np.cumsum([len(design) for design in designs])
        drifts = [
            np.pad(design, [(end - len(design), ends[-1] - end), (0, 0), (0, 0)])
            for design, end in zip(designs, ends, strict=True)
        ]
        values, noise = [], []
        for each, deviation in zip(variables, self.deviations, strict=True):
            errors = np.zeros((1, len(each))) if each.errors is None else each.errors
            values.append(each.values[None] / deviation)
            noise.append(errors / deviation**2)
        self._data = []
        for batch in batches:
            columns = np.concatenate([batch.gathered(drifts), batch.gathered(values)])
            own = np.ascontiguousarray(_in_tiles(batch.gathered(noise)))
            self._data.append(_Data(batch, np.moveaxis(columns, 0, -1).copy(), own))
        self._steps = np.concatenate([batch.steps for batch in batches])

    def _factored(
        self, data: _Data, sills: Floats, functions: Floats
    ) -> tuple[kernels.Factored, Floats] | None:
        """With the rows of the whitener as (term, member)."""
        batch, sills = data.batch, floored(sills)
        terms = kernels.factored(batch.systems, batch.variables, sills, functions, data.noise)
        if terms is None:
            return None
        return terms, terms.rows.swapaxes(1, 2).reshape(-1, len(batch.variables))[
            : len(batch.steps)
        ]

    def _in_own_units(self, rows: Floats, errors: Floats) -> float:
        return float((errors**2 - 2 * np.log(rows[:, -1] / self.deviations[0])).sum())

    def mapped_without(self, fit: JointFit, absent: Collection[int]) -> float:
        """`fit.mapped`, had these variables not been measured."""
        data, model = self._data[0], fit.model
        systems = data.batch.systems
        present = systems.present * ~np.isin(data.batch.variables, list(absent))
        data = data._replace(batch=data.batch._replace(systems=systems._replace(present=present)))
        functions = model.shapes.functions(model.at, data.batch.pairs, with_slopes=False)
        if (found := self._factored(data, model.sills, functions)) is None:
            return math.inf
        return self._in_own_units(found[1], (found[1] * fit.residuals).sum(axis=1))

    def evaluate(self, model: JointModel, with_slopes: bool = True) -> JointFit | None:
        """None if a system is singular."""
        solved = []
        for data in self._data:
            functions = model.shapes.functions(model.at, data.batch.pairs, with_slopes)
            if (found := self._factored(data, model.sills, functions[: len(model.sills)])) is None:
                return None
            solved.append((functions, *found))
        pairs = zip(self._data, solved, strict=True)
        white = np.vstack([(rows[:, None] @ data.columns)[:, 0] for data, (*_, rows) in pairs])
        mixes, deviance = self._detrending(white)
        errors, leverages = np.einsum("wtc,tc->wt", mixes, white)
        deviance += errors @ errors + prior_of(model)
        deviance -= 2 * sum(np.log(rows[:, -1]).sum() for *_, rows in solved)

        slopes, values, start = [], [], 0
        for data, (functions, terms, rows) in zip(self._data, solved, strict=True):
            own, start = slice(start, start + len(rows)), start + len(rows)
            values.append((data.columns @ mixes[:, own, :, None])[..., 0])
            if with_slopes:
                variables, tiles = data.batch.variables, _in_tiles(values[-1])
                products = kernels.products(
                    data.batch.systems, variables - variables.min(), terms, functions, tiles
                )[..., : len(rows)]
                slopes.append(by_entry(model, variables, products, errors[own], leverages[own]))
        rows = solved[0][2]
        mapped = self._in_own_units(rows, errors := errors[: len(rows)])
        total = by_step(model, slopes) if with_slopes else None
        return JointFit(model, float(deviance), mapped, errors, values[0][0], total)

    def _detrending(self, white: Floats) -> tuple[Floats, float]:
        """Two combinations of the columns for each term, and the drift's log determinant.

        The first leaves the residuals. The second gives the slopes of that determinant, and its
        error is the term's leverage.
        """
        mixes, determinant = np.zeros((2, *white.shape)), 0.0
        mixes[0, :, -1] = 1.0
        for step in np.unique(self._steps):
            own = self._steps == step
            drift, values = white[own, :-1], white[own, -1]
            information = drift.T @ drift + _VAGUE * np.eye(drift.shape[1])
            mixes[1, own, :-1] = shares = np.linalg.solve(information, drift.T).T
            mixes[0, own, :-1] = -values @ shares
            determinant += np.linalg.slogdet(information)[1]
        return mixes, determinant

    @one_blas_thread()
    def descend(self, start: JointModel, bar: float = math.inf) -> JointFit | None:
        """To the nearest peak, unless there is no hope of a deviance below `bar`."""
        here, longest = self.evaluate(start), _LONGEST_STEP
        for _ in range(_MOST_STEPS):
            if here is None or here.slopes is None:
                break
            axes = axes_of(here.slopes, np.eye(len(here.slopes.slope)))
            step, gain = newton_step(axes, longest)
            promise, precision = newton_step(axes, _LONGEST_STEP)[1], _PRECISION * len(step)
            if gain < precision or here.deviance - HOPE * promise > bar:
                break
            step *= min(1.0, 1.5 * longest / np.abs(step).max())
            there = self.evaluate(moved(here.model, step))
            kept = (here.deviance - there.deviance) / gain if there else -1.0
            longest = np.abs(step).max() / 3 if kept < 0.1 else min(2 * longest, _LONGEST_STEP)
            here = there if kept > 0 else here
        return here
