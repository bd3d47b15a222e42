"""Choosing the solver for a system, and refusing one that is too large."""

import contextlib
from dataclasses import replace

import numpy as np
import pandas as pd

from xinterp.errors import XinterpError
from xinterp.geometry.targets import Targets
from xinterp.kernels.arrays import Floats, Indices
from xinterp.kernels.search import Rule
from xinterp.samples.sites import Sites
from xinterp.solvers import dense
from xinterp.solvers.dense import DenseSolver
from xinterp.solvers.drift import Drift, independent_terms
from xinterp.solvers.estimate import ByColumns, Estimate, Request, Solver, by_pattern
from xinterp.solvers.local import LocalSolver
from xinterp.solvers.system import System, takes_all

MAX_DENSE_SAMPLES = 20_000
MAX_SAMPLES = 5_000_000
MAX_NEIGHBORS = 5_000
AROUND = Rule(64, sectors=8)
"""Where all samples cannot be used: neighbours on every side, so that lines leave no cliffs."""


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
        within = _most_within(sites.positions(), rule.radius)
        if within > MAX_NEIGHBORS:
            raise XinterpError(
                f"A neighbourhood would hold {min(within, rule.neighbors):,} samples, past the "
                f"limit of {MAX_NEIGHBORS:,}. Lower `neighbors` (--neighbors) or `radius`."
            )


def _most_within(positions: Floats, radius: float) -> int:
    """About the most samples within `radius` of any place, counted around every crowded spot."""
    from scipy.spatial import KDTree

    if radius == np.inf:
        return int(positions.shape[1])
    cells = pd.DataFrame(positions.T).groupby(list(np.floor(positions / (radius / 2))))
    # A circle meets at most five such cells along each axis.
    crowded = cells.mean()[cells.size() > MAX_NEIGHBORS / 5 ** len(positions)].to_numpy()
    counts = KDTree(positions.T).query_ball_point(crowded, radius, return_length=True)
    return int(counts.max(initial=0))


def solver(system: System, sites: Sites, keep: bool = True) -> Solver:
    """For sites without gaps."""
    if takes_all(system.rule, len(sites)):
        return DenseSolver.of(system, sites, keep)
    return LocalSolver.of(system, sites)


def solver_with_gaps(system: System, sites: Sites) -> Solver:
    """Columns that use all their samples, and have most of them, share one factorisation."""
    if len(sites.values) == 1:
        return by_pattern(sites, lambda some: solver(system, some))
    design = system.design(Drift.of(sites, system.degree), sites)
    shares = np.zeros(len(sites.values), bool)
    for columns, present in sites.patterns():
        count = int(present.sum())
        if takes_all(system.rule, count) and len(sites) <= min(2 * count, MAX_DENSE_SAMPLES):
            shares[columns] = len(independent_terms(design[:, present])) == len(design)

    parts: list[tuple[np.ndarray, Solver]] = []
    if shares.sum() > 1:
        together = np.flatnonzero(shares)
        # Samples of different steps may be all but on one spot. Those steps then go alone.
        with contextlib.suppress(dense.SingularSystem):
            parts.append((together, DenseSolver.of(system, sites.columns(together))))
    alone = np.flatnonzero(~shares) if parts else np.arange(len(shares))
    if len(alone):
        # Factors for each of many patterns would fill the memory, so those are made when needed.
        rest, keep = sites.columns(alone), len(alone) == 1
        parts.append((alone, by_pattern(rest, lambda some: solver(system, some, keep))))
    return ByColumns.of(parts, len(shares))


def among(system: System, sites: Sites, candidates: Indices, targets: Targets) -> Estimate:
    """Each target estimated from its own row of `candidates` alone."""
    own = replace(system, rule=system.rule._replace(among=candidates))
    return LocalSolver.of(own, sites).estimate(targets, Request(variance=True))


def leave_one_out(system: System, sites: Sites) -> Estimate:
    if takes_all(system.rule, len(sites) - 1) and not system.block:
        estimate = dense.leave_one_out(system, sites)
        if not np.isnan(estimate.mean).any():
            return estimate
    leaving = replace(system, rule=system.rule._replace(leave_out=True))
    targets = Targets(sites.x, sites.y, covariates=sites.covariates)
    return LocalSolver.of(leaving, sites).estimate(targets, Request(variance=True))
