"""The restricted likelihood of several variables, and the search for their likeliest model.

Each matrix of sills is `B = L exp(S) Lᵀ`, where `L` is a root of the last one and the search moves
the symmetric `S` from 0. So every model is valid, and a step means the same whether the variables
are barely correlated or all but equal.
"""

import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from xinterp.kernels import sills as kernels
from xinterp.kernels.arrays import LANES, Floats, whole_tiles
from xinterp.likelihood.joint_terms import Batch
from xinterp.likelihood.search import axes_of, newton_step
from xinterp.likelihood.shapes import Shapes
from xinterp.likelihood.terms import Slopes
from xinterp.samples.sites import Sites
from xinterp.threads import one_blas_thread
from xinterp.thresholds import HOPE

SILL_PRIOR = 0.5
"""In samples. It draws each matrix towards one without correlation, and keeps it regular."""

_LEAST_NUGGET = 1e-7  # of a variable's variance, so that a copy of another makes no system singular
_VAGUE = 1e-6  # the precision of a drift's prior, which stands in where no sample fixes a term
_LONGEST_STEP, _MOST_STEPS, _PRECISION = 1.5, 30, 0.5


class JointModel(NamedTuple):
    """Of variables that have been divided by their deviations."""

    shapes: Shapes
    at: Floats
    sills: Floats  # (the nugget and each structure, variable, variable)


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
        roots, rises = model.shapes.prior(model.at)
        deviance += errors @ errors + roots @ roots + _prior_of(model.sills)
        deviance -= 2 * sum(np.log(rows[:, -1]).sum() for *_, rows in solved)

        products, values, start = [], [], 0
        for data, (functions, terms, rows) in zip(self._data, solved, strict=True):
            own, start = slice(start, start + len(rows)), start + len(rows)
            values.append((data.columns @ mixes[:, own, :, None])[..., 0])
            if with_slopes:
                batch, tiles = data.batch, _in_tiles(values[-1])
                found_products = kernels.products(
                    batch.systems, batch.variables, terms, functions, tiles
                )
                products.append(found_products[..., : len(rows)])
        own_errors = errors[: len(solved[0][2])]
        mapped = self._in_own_units(solved[0][2], own_errors)
        fit = JointFit(model, float(deviance), mapped, own_errors, values[0][0])
        if not with_slopes:
            return fit
        by_entry = _by_entry(model, np.concatenate(products, axis=-1), errors, leverages)
        return fit._replace(slopes=_by_step(model, by_entry, roots, rises))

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
            if (
                gain < _PRECISION
                or here.deviance - HOPE * newton_step(axes, _LONGEST_STEP)[1] > bar
            ):
                break
            step *= min(1.0, 1.5 * longest / np.abs(step).max())
            there = self.evaluate(_moved(here.model, step))
            kept = (here.deviance - there.deviance) / gain if there else -1.0
            longest = np.abs(step).max() / 3 if kept < 0.1 else min(2 * longest, _LONGEST_STEP)
            here = there if kept > 0 else here
        return here


def floored(sills: Floats) -> Floats:
    return np.concatenate([sills[:1] + _LEAST_NUGGET * np.eye(sills.shape[1]), sills[1:]])


def _prior_of(sills: Floats) -> float:
    sizes = np.log1p(np.diagonal(sills, axis1=1, axis2=2)).sum()
    return float(SILL_PRIOR * (2 * sizes - np.linalg.slogdet(sills)[1].sum()))


def _by_entry(model: JointModel, products: Floats, errors: Floats, leverages: Floats) -> Slopes:
    """The slopes by the lower triangle of each matrix, and then by the shapes."""
    count, lower = len(model.sills), np.tril_indices(model.sills.shape[1])
    whose = 1 + np.nonzero(model.shapes.free)[0]
    by_shapes = np.einsum("wfet,fe->wft", products[:, count:], model.sills[whose][:, *lower])
    by_sills = products[:, :count].reshape(3, -1, len(errors))
    widening, shift, drift = np.concatenate([by_sills, by_shapes], axis=1)
    slope = widening @ (1 - errors**2 - leverages) - 2 * shift @ errors - 2 * drift.sum(axis=1)
    return Slopes(slope, widening @ widening.T + 2 * shift @ shift.T)


def _roots(sills: Floats) -> Floats:
    sizes, turns = np.linalg.eigh(sills)
    return np.asarray(turns * np.sqrt(np.maximum(sizes, 1e-14))[:, None])


def _basis(count: int) -> Floats:
    """Orthonormal symmetric matrices, as (entry of the lower triangle, row, column)."""
    rows, columns = np.tril_indices(count)
    basis, entries = np.zeros((len(rows), count, count)), np.arange(len(rows))
    basis[entries, rows, columns] = basis[entries, columns, rows] = 1.0
    return np.asarray(basis / np.linalg.norm(basis, axis=(1, 2), keepdims=True))


def _by_step(model: JointModel, by_entry: Slopes, roots: Floats, rises: Floats) -> Slopes:
    """The slopes by each `S` and by the shapes, with those of the priors."""
    from scipy.linalg import block_diag

    count = model.sills.shape[1]
    basis, lower = _basis(count), np.tril_indices(count)
    changes = [root @ basis @ root.T for root in _roots(model.sills)]
    to_entries = block_diag(*(each[:, *lower] for each in changes), np.eye(len(roots)))
    priors = [
        np.einsum("eii,i->e", each, 2 / (1 + sills.diagonal())) - np.einsum("eii->e", basis)
        for each, sills in zip(changes, model.sills, strict=True)
    ]
    slope = to_entries @ by_entry.slope + np.append(
        SILL_PRIOR * np.ravel(priors), 2 * roots * rises
    )
    bends = np.append(np.full(np.size(priors), SILL_PRIOR), 2 * rises**2)
    return Slopes(slope, to_entries @ by_entry.curvature @ to_entries.T + np.diag(bends))


def _moved(model: JointModel, step: Floats) -> JointModel:
    basis, at = _basis(model.sills.shape[1]), model.at.copy()
    of_sills, of_shapes = np.split(step, [len(model.sills) * len(basis)])
    sizes, turns = np.linalg.eigh(np.tensordot(of_sills.reshape(-1, len(basis)), basis, 1))
    roots = _roots(model.sills) @ (turns * np.exp(sizes / 2)[:, None])
    at[model.shapes.free] += of_shapes
    return JointModel(model.shapes, model.shapes.settled(at), roots @ roots.swapaxes(1, 2))
