"""Choosing the solver for a system, and refusing one that is too large."""

import contextlib
from dataclasses import replace

import numpy as np

from xinterp.errors import XinterpError
from xinterp.geometry.targets import Targets
from xinterp.kernels.arrays import Indices
from xinterp.kernels.search import Rule
from xinterp.methods import dense
from xinterp.methods.dense import DenseSolver
from xinterp.methods.drift import Drift, independent_terms
from xinterp.methods.estimate import ByColumns, Detail, Estimate, Predictor, by_pattern
from xinterp.methods.local import LocalSolver
from xinterp.methods.neighborhood import takes_all
from xinterp.methods.system import System
from xinterp.samples.sites import Sites

MAX_DENSE_SAMPLES = 20_000
MAX_NEIGHBORS = 5_000


def check_size(rule: Rule, sites: Sites) -> None:
    count = sites.most
    if takes_all(rule, count):
        if count > MAX_DENSE_SAMPLES:
            raise XinterpError(
                f"A solve over all {count:,} samples is past the limit of {MAX_DENSE_SAMPLES:,}: "
                f"its matrix alone takes {8e-9 * count**2:,.0f} GB. Set `neighbors` (--neighbors) "
                "to a count such as 32."
            )
    elif min(rule.neighbors, count) > MAX_NEIGHBORS:
        positions = sites.positions()
        within = max(
            int((np.linalg.norm(positions - positions[:, [at]], axis=0) <= rule.radius).sum())
            for at in range(0, len(sites), len(sites) // 16)
        )
        if within > MAX_NEIGHBORS:
            raise XinterpError(
                f"A neighbourhood would hold {min(within, rule.neighbors):,} samples, past the "
                f"limit of {MAX_NEIGHBORS:,}. Lower `neighbors` (--neighbors) or `radius`."
            )


def solver(system: System, sites: Sites) -> Predictor:
    """For sites without gaps."""
    if takes_all(system.rule, len(sites)):
        return DenseSolver.of(system, sites)
    return LocalSolver.of(system, sites)


def solver_with_gaps(system: System, sites: Sites) -> Predictor:
    """Columns that use all their samples, and have most of them, share one factorisation."""
    design = system.design(Drift.of(sites, system.degree), sites)
    shares = np.zeros(len(sites.values), bool)
    for columns, present in sites.patterns():
        count = int(present.sum())
        if takes_all(system.rule, count) and len(sites) <= min(2 * count, MAX_DENSE_SAMPLES):
            shares[columns] = len(independent_terms(design[:, present])) == len(design)

    parts: list[tuple[np.ndarray, Predictor]] = []
    if shares.sum() > 1:
        together = np.flatnonzero(shares)
        # Samples of different steps may be all but on one spot. Those steps then go alone.
        with contextlib.suppress(dense.SingularSystem):
            parts.append((together, DenseSolver.of(system, sites.columns(together))))
    alone = np.flatnonzero(~shares) if parts else np.arange(len(shares))
    if len(alone):
        parts.append((alone, by_pattern(sites.columns(alone), lambda some: solver(system, some))))
    return ByColumns(tuple(parts), len(shares))


def among(system: System, sites: Sites, candidates: Indices, targets: Targets) -> Estimate:
    """Each target estimated from its own row of `candidates` alone."""
    own = replace(system, rule=system.rule._replace(among=candidates))
    return LocalSolver.of(own, sites).estimate(targets, Detail.MULTIPLIER, False)


def leave_one_out(system: System, sites: Sites) -> Estimate:
    if takes_all(system.rule, len(sites) - 1) and not system.block:
        estimate = dense.leave_one_out(system, sites)
        if not np.isnan(estimate.mean).any():
            return estimate
    leaving = replace(system, rule=system.rule._replace(leave_out=True))
    targets = Targets(sites.x, sites.y, covariates=sites.covariates)
    return LocalSolver.of(leaving, sites).estimate(targets, Detail.MULTIPLIER, False)
