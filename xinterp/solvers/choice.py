"""Choosing the solver for a system, and refusing one that is too large."""

import contextlib
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from xinterp.errors import XinterpError, option
from xinterp.kernels.arrays import Floats, Indices
from xinterp.kernels.search import Rule
from xinterp.notices import warn
from xinterp.samples.sites import Sites
from xinterp.solvers import dense
from xinterp.solvers.dense import DenseSolver
from xinterp.solvers.drift import Drift, independent_terms
from xinterp.solvers.estimate import ByColumns, Estimate, Request, Solver, by_pattern
from xinterp.solvers.exclusions import Discs
from xinterp.solvers.fast.solver import FastSolver
from xinterp.solvers.local import LocalSolver
from xinterp.solvers.patches.solver import PatchSolver
from xinterp.solvers.removal import SingularSystem
from xinterp.solvers.system import System, takes_all
from xinterp.space.neighbours import tree_of
from xinterp.space.targets import Targets
from xinterp.threads import map_over_cores
from xinterp.thresholds import EXACT_BEFORE_PATCHES, EXACT_UP_TO, PATCH_TOLERANCE, USABLE_ERROR

MAX_DENSE_SAMPLES = 20_000
MAX_SAMPLES = 5_000_000
MAX_NEIGHBORS = 5_000
DEFAULT_TOLERANCE = 1e-4
_DENSE_AT_NEED = 8_000  # a few seconds, and a gigabyte or two
_DENSE_LEAVE_ONE_OUT = 1_500
_FEW_PATTERNS = 8
_MOST_DISC_WORK = 3e8  # the sum of the cubes of the discs' counts
_AMONG_RUN = 256  # targets for a thread at a time
AROUND = Rule(64, sectors=8)
"""Where all samples cannot be used: neighbours on every side, so that lines leave no cliffs."""


def check_size(rule: Rule, sites: Sites) -> None:
    count = sites.most
    if takes_all(rule, count):
        if count > MAX_SAMPLES and not (sites.further or sites.known.secondary):
            raise XinterpError(
                f"A solve over all {count:,} samples is past the limit of {MAX_SAMPLES:,}: it "
                f"would take about {1.4e-6 * count:,.0f} GB. Set {option('neighbors')} to "
                '"auto", which then takes the nearest on every side, or thin the samples.'
            )
    elif min(rule.neighbors, count) > MAX_NEIGHBORS:
        within = _most_within(sites.positions(), rule.radius)
        if within > MAX_NEIGHBORS:
            raise XinterpError(
                f"A neighbourhood would hold {min(within, rule.neighbors):,} samples, past the "
                f"limit of {MAX_NEIGHBORS:,}. Lower {option('neighbors')} or `radius`."
            )


def _most_within(positions: Floats, radius: float) -> int:
    """About the most samples within `radius` of any place, counted around every crowded spot."""
    if radius == np.inf:
        return int(positions.shape[1])
    cells = pd.DataFrame(positions.T).groupby(list(np.floor(positions / (radius / 2))))
    # A circle meets at most five such cells along each axis.
    crowded = cells.mean()[cells.size() > MAX_NEIGHBORS / 5 ** len(positions)].to_numpy()
    counts = tree_of(positions).query_ball_point(crowded, radius, return_length=True)
    return int(counts.max(initial=0))


def takes_patches(system: System, count: int) -> bool:
    """For a solve over all samples. The fast sums need a plain model on a plane or the globe."""
    if system.model.further is None:
        return False
    is_enough = (system.tolerance or 0.0) >= PATCH_TOLERANCE
    return count > (EXACT_BEFORE_PATCHES if is_enough else MAX_DENSE_SAMPLES)


def _tolerance(system: System, count: int) -> float | None:
    """That of an inexact solver, or None if a dense solve is cheap or is what was asked for."""
    if system.model.further is not None:
        return PATCH_TOLERANCE if takes_patches(system, count) else None
    if count > MAX_DENSE_SAMPLES:
        return system.tolerance or DEFAULT_TOLERANCE
    return system.tolerance if count > EXACT_UP_TO else None


def solver(system: System, sites: Sites, keep: bool = True) -> Solver:
    """For sites without gaps. Without `keep`, what only the variance needs is remade each time."""
    if not takes_all(system.rule, len(sites)):
        return LocalSolver.of(system, sites)
    if (tolerance := _tolerance(system, len(sites))) is None:
        return DenseSolver.of(system, sites, keep)
    if takes_patches(system, len(sites)):
        if (system.tolerance or tolerance) < tolerance:
            warn(
                "tolerance_missed",
                f"In depth, in time or with several variables, a solve over more than "
                f"{MAX_DENSE_SAMPLES:,} samples cannot reach the tolerance of {system.tolerance}. "
                f"The errors of {sites.name} are within about {tolerance:.0%} of an exact solve's. "
                "Leave `tolerance` out.",
            )
        return PatchSolver.of(system, sites, keep)
    fast = FastSolver.of(system, sites, tolerance, keep)
    if (error := fast.solution.error * tolerance) <= tolerance:
        return fast
    is_near_best = fast.solution.is_best_possible and error <= USABLE_ERROR
    if len(sites) <= _DENSE_AT_NEED and not is_near_best:
        return DenseSolver.of(system, sites, keep)
    outcome = f"The map may be off by {error:.1g} standard deviations of the values."
    if error > USABLE_ERROR:
        outcome = f"The map takes the nearest {AROUND.neighbors} samples, on all sides, instead."
    cause = (
        "the model is too smooth for samples this close together, so their weights are huge and "
        "cancel. Add a nugget or smoothing, take a rougher model, or merge close samples"
        if error > 1e-8
        else "rounding errors are larger than that. Raise `tolerance`"
    )
    warn(
        "tolerance_missed",
        f"The solve over all samples of {sites.name} cannot reach the tolerance of {tolerance:g}: "
        f"{cause}. {outcome}",
    )
    return fast if error <= USABLE_ERROR else LocalSolver.of(replace(system, rule=AROUND), sites)


def solver_with_gaps(system: System, sites: Sites) -> Solver:
    """Columns that use all their samples, and have most of them, share one factorisation."""
    if sites.changes or sites.errors_change:
        return by_pattern(sites, lambda step: solver(system, step, keep=False))
    patterns = list(sites.patterns())
    is_few = len(patterns) <= _FEW_PATTERNS
    if len(sites.values) == 1 or (_tolerance(system, sites.most) and is_few):
        return by_pattern(sites, lambda some: solver(system, some))
    most = _DENSE_AT_NEED if _tolerance(system, sites.most) else MAX_DENSE_SAMPLES
    design = system.design(Drift.of(sites, system.degree), sites)
    shares = np.zeros(len(sites.values), bool)
    for columns, present in patterns:
        count = int(present.sum())
        if takes_all(system.rule, count) and len(sites) <= min(2 * count, most):
            shares[columns] = len(independent_terms(design[:, present])) == len(design)

    parts: list[tuple[np.ndarray, Solver]] = []
    if shares.sum() > 1:
        together = np.flatnonzero(shares)
        # Samples of different steps may be all but on one spot. Those steps then go alone.
        with contextlib.suppress(SingularSystem):
            parts.append((together, DenseSolver.of(system, sites.columns(together))))
    alone = np.flatnonzero(~shares) if parts else np.arange(len(shares))
    if len(alone):
        # Factors for each of many patterns would fill the memory, so those are made when needed.
        rest, keep = sites.columns(alone), len(alone) == 1
        parts.append((alone, by_pattern(rest, lambda some: solver(system, some, keep))))
    return ByColumns.of(parts, len(shares))


def among(system: System, sites: Sites, candidates: Indices, targets: Targets) -> Estimate:
    """Each target estimated from its own row of `candidates` alone."""
    if sites.errors_change:
        return _column_by_column(sites, lambda one: among(system, one, candidates, targets))
    whole = LocalSolver.of(system, sites)

    def of_run(start: int) -> Estimate:
        run = np.arange(start, min(start + _AMONG_RUN, len(targets)))
        own = replace(system, rule=system.rule._replace(among=candidates[run]))
        return replace(whole, system=own).estimate(targets.only(run), Request(variance=True))

    found = (each[:3] for each in map_over_cores(of_run, range(0, len(targets), _AMONG_RUN)))
    mean, variance, multiplier = map(np.hstack, zip(*found, strict=True))
    return Estimate(mean, variance, multiplier)


def outside(system: System, sites: Sites, discs: Discs) -> Estimate:
    """Each target without its disc: exactly where that is cheap, or else from its surroundings."""
    if sites.errors_change:
        return _column_by_column(sites, lambda one: outside(system, one, discs))
    few = EXACT_UP_TO if system.model.further is None else EXACT_BEFORE_PATCHES
    if len(sites) <= few and takes_all(system.rule, len(sites)) and not system.block:
        inside = discs.inside(sites)
        counts, terms = inside.sum(axis=1), 3 * system.degree**2 + len(sites.covariates)
        if (counts**3.0).sum() < _MOST_DISC_WORK and len(sites) - counts.max() > 2 * terms + 2:
            with contextlib.suppress(SingularSystem):
                return dense.without_each(system, sites, discs.targets, inside)
    return among(system, sites, discs.for_rule(sites, system.rule, is_system=True), discs.targets)


def _column_by_column(sites: Sites, estimate: Callable[[Sites], Estimate]) -> Estimate:
    found = (estimate(sites.only([column]))[:3] for column in range(len(sites.values)))
    mean, variance, multiplier = map(np.vstack, zip(*found, strict=True))
    return Estimate(mean, variance, multiplier)


def leave_one_out(system: System, sites: Sites) -> Estimate:
    if sites.errors_change:
        return _column_by_column(sites, lambda one: leave_one_out(system, one))
    rule, count, found = system.rule, len(sites), None
    if takes_all(rule, count - 1):
        tolerance = _tolerance(system, count)
        is_direct = not system.block and not system.hides_some
        if takes_patches(system, count):
            found = PatchSolver.of(system, sites).leave_one_out(sites)
        elif tolerance and count > _DENSE_LEAVE_ONE_OUT and is_direct:
            fast = FastSolver.of(system, sites, tolerance)
            if fast.solution.error * tolerance <= USABLE_ERROR:
                found = fast.leave_one_out(sites)
        most = _DENSE_AT_NEED if is_direct else _DENSE_LEAVE_ONE_OUT
        if found is None and not system.block and (not tolerance or count <= most):
            found = dense.leave_one_out(system, sites)
        if found is not None and not np.isnan(found.mean).any():
            return found
        rule = AROUND if tolerance else rule
    leaving = replace(system, rule=rule._replace(leave_out=True))
    local = LocalSolver.of(leaving, sites).estimate(sites.targets(), Request(variance=True))
    if found is None or rule is system.rule:
        return local
    # Only a sample that the drift cannot do without takes its estimate from its neighbours.
    pairs = zip(found[:3], local[:3], strict=True)
    lacks = np.isnan(found.mean[:1])
    return Estimate(*(np.where(lacks, other, own) for own, other in pairs))  # type: ignore[arg-type]
