"""A model of several variables as a search sees it: its prior, its slopes, and a step from it.

Each matrix of sills is `B = L exp(S) Lᵀ`, where `L` is a root of the last one and the search moves
the symmetric `S` from 0. So every model is valid, and a step means the same whether the variables
are barely correlated or all but equal.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xinterp.kernels.arrays import Floats, Integers
from xinterp.likelihood.shapes import SharedShapes
from xinterp.likelihood.terms import Slopes
from xinterp.thresholds import SILL_PRIOR

_LEAST_NUGGET = 1e-7  # of a variable's variance, so that a copy of another makes no system singular


class JointModel(NamedTuple):
    """Of variables that have been divided by their deviations."""

    shapes: SharedShapes
    at: Floats
    sills: Floats  # (the nugget and each structure, variable, variable)


def floored(sills: Floats) -> Floats:
    return np.concatenate([sills[:1] + _LEAST_NUGGET * np.eye(sills.shape[1]), sills[1:]])


def prior_of(model: JointModel) -> float:
    sills, roots = model.sills, model.shapes.prior(model.at)[0]
    sizes = np.log1p(np.diagonal(sills, axis1=1, axis2=2)).sum()
    return float(SILL_PRIOR * (2 * sizes - np.linalg.slogdet(sills)[1].sum()) + roots @ roots)


def by_entry(
    model: JointModel, variables: Integers, products: Floats, errors: Floats, leverages: Floats
) -> Slopes:
    """Of one batch: by the lower triangle of each matrix, and then by the shapes.

    The `products` are over the variables that the batch has, which are the last ones.
    """
    count, (rows, columns) = len(model.sills), np.tril_indices(model.sills.shape[1])
    is_there = columns >= variables.min()
    sills = model.sills[1 + np.nonzero(model.shapes.free)[0]][:, rows[is_there], columns[is_there]]
    by_shapes = (sills[:, None] @ products[:, count:])[:, :, 0]
    by_sills = products[:, :count].reshape(3, -1, len(errors))
    widening, shift, drift = np.concatenate([by_sills, by_shapes], axis=1)
    used = np.append(np.tile(is_there, count), np.ones(len(sills), bool))
    slope, curvature = np.zeros(len(used)), np.zeros((len(used), len(used)))
    slope[used] = widening @ (1 - errors**2 - leverages) - 2 * (shift @ errors + drift.sum(axis=1))
    curvature[np.ix_(used, used)] = widening @ widening.T + 2 * (shift @ shift.T)
    return Slopes(slope, curvature)


def _roots(sills: Floats) -> Floats:
    sizes, turns = np.linalg.eigh(sills)
    return np.asarray(turns * np.sqrt(np.maximum(sizes, 1e-14))[:, None])


def _basis(count: int) -> Floats:
    """Orthonormal symmetric matrices, as (entry of the lower triangle, row, column)."""
    rows, columns = np.tril_indices(count)
    basis, entries = np.zeros((len(rows), count, count)), np.arange(len(rows))
    basis[entries, rows, columns] = basis[entries, columns, rows] = 1.0
    return np.asarray(basis / np.linalg.norm(basis, axis=(1, 2), keepdims=True))


def by_step(model: JointModel, batches: Sequence[Slopes]) -> Slopes:
    """The slopes by each `S` and by the shapes, with those of the priors."""
    from scipy.linalg import block_diag

    count, (roots, rises) = model.sills.shape[1], model.shapes.prior(model.at)
    total = Slopes(*(np.sum(each, axis=0) for each in zip(*batches, strict=True)))
    basis, lower = _basis(count), np.tril_indices(count)
    changes = [root @ basis @ root.T for root in _roots(model.sills)]
    to_entries = block_diag(*(each[:, *lower] for each in changes), np.eye(len(roots)))
    priors = [
        np.einsum("eii,i->e", each, 2 / (1 + sills.diagonal())) - np.einsum("eii->e", basis)
        for each, sills in zip(changes, model.sills, strict=True)
    ]
    slope = to_entries @ total.slope + np.append(SILL_PRIOR * np.ravel(priors), 2 * roots * rises)
    bends = np.append(np.full(np.size(priors), SILL_PRIOR), 2 * rises**2)
    return Slopes(slope, to_entries @ total.curvature @ to_entries.T + np.diag(bends))


def moved(model: JointModel, step: Floats) -> JointModel:
    basis, at = _basis(model.sills.shape[1]), model.at.copy()
    of_sills, of_shapes = np.split(step, [len(model.sills) * len(basis)])
    sizes, turns = np.linalg.eigh(np.tensordot(of_sills.reshape(-1, len(basis)), basis, 1))
    roots = _roots(model.sills) @ (turns * np.exp(sizes / 2)[:, None])
    at[model.shapes.free] += of_shapes
    return JointModel(model.shapes, model.shapes.settled(at), roots @ roots.swapaxes(1, 2))
