"""Kriging from all the samples but those in a disc around each target, with one factorisation.

In the notation of `dense`, a target's weights are `w = P c + H g`. Without the samples `M`, and
with `u = P[M, M]⁻¹ w[M]`, its estimate falls by `u · (P z)[M]`. Its variance gains `u · w[M]`.
"""

import contextlib

import numpy as np

from xinterp.kernels.arrays import Booleans
from xinterp.kernels.covariance import covariance_matrix
from xinterp.samples.sites import Sites
from xinterp.solvers import choice
from xinterp.solvers.dense import DenseSolver, reach_of
from xinterp.solvers.estimate import Estimate, Request
from xinterp.solvers.surroundings import Surroundings
from xinterp.solvers.system import System, takes_all
from xinterp.space.space import Space
from xinterp.thresholds import EXACT_UP_TO

_MOST_WORK = 3e8  # the sum of the cubes of the discs' counts


def from_surroundings(system: System, sites: Sites, around: Surroundings) -> Estimate:
    """Exactly where that is cheap, and otherwise from samples across scales."""
    if len(sites) <= EXACT_UP_TO and takes_all(system.rule, len(sites)) and not system.block:
        offsets = around.targets.positions(Space(sites.crs))[..., None] - sites.positions()[:, None]
        inside = np.linalg.norm(offsets, axis=0) <= around.radii[:, None] * (1 + 1e-9)
        counts, terms = inside.sum(axis=1), 3 * system.degree**2 + len(sites.covariates)
        if (counts**3.0).sum() < _MOST_WORK and len(sites) - counts.max() > 2 * terms + 2:
            with contextlib.suppress(np.linalg.LinAlgError):
                return _exactly(system, sites, around, inside)
    near = around.for_rule(sites, system.rule, is_system=True)
    return choice.among(system, sites, near, around.targets)


def _exactly(system: System, sites: Sites, around: Surroundings, inside: Booleans) -> Estimate:
    solver, targets = DenseSolver.of(system, sites), around.targets
    factors, points = solver.factors.get(), solver.points
    mean, variance, multiplier = solver.estimate(targets, Request(variance=True))[:3]
    assert variance is not None and multiplier is not None
    parts = targets.positions(system.space)[None]
    covariances = covariance_matrix(
        system.model, reach_of(points), points, parts, system.target_nugget
    )
    drift = np.vstack([np.ones(len(targets)), system.target_drift(solver.drift, targets)])
    drifted = factors.spread @ solver.to_basis @ drift[solver.terms]
    precision = factors.precision(np.arange(len(sites)))
    weights, counts = precision @ covariances + drifted, inside.sum(axis=1)
    for count in np.unique(counts[counts > 0]):
        some = np.flatnonzero(counts == count)
        lost = np.nonzero(inside[some])[1].reshape(-1, count)
        own = weights[lost, some[:, None]]
        u = np.linalg.solve(precision[lost[..., None], lost[:, None]], own[..., None])[..., 0]
        mean[:, some] -= (u * solver.duals[:, lost]).sum(axis=2)
        variance[:, some] += (u * own).sum(axis=1)
        multiplier[:, some] += (u * drifted[lost, some[:, None]]).sum(axis=1)
    return Estimate(mean, variance, multiplier)
