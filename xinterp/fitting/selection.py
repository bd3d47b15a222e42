"""Ranking candidate methods by cross-validation, and the automatic choice."""

import functools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from xinterp.errors import XinterpError, check_choice, counted
from xinterp.fitting.defaults import kriging_attempts, other_attempts
from xinterp.fitting.discs import cells_in_hull, discs_like, is_uneven, whole_holes
from xinterp.fitting.exhaustive import exhaustive_attempts
from xinterp.fitting.folds import one_at_a_time, without_repeats
from xinterp.fitting.holdout import Folds, Progress, check_enough
from xinterp.fitting.ranking import Standings, rank, run
from xinterp.fitting.scores import VARIANCE_METRICS
from xinterp.fitting.secondary import cokriging_trials, folds_with_secondary
from xinterp.fitting.trials import Attempt, Comparison
from xinterp.fitting.zeros import steps_to_choose_by
from xinterp.likelihood.restricted import FEWEST_SAMPLES
from xinterp.methods.base import Method
from xinterp.methods.fitting import fit_method, takes, traits_of, with_steps
from xinterp.methods.kriging import Kriging
from xinterp.methods.table import as_method
from xinterp.methods.weighted import IDW, Nearest
from xinterp.notices import announce, warn
from xinterp.samples.sites import Sites
from xinterp.samples.subsets import some_steps, stand_in
from xinterp.solvers.exclusions import Discs
from xinterp.space.lattice.bodies import separates
from xinterp.threads import map_over_cores, one_blas_thread
from xinterp.thresholds import EXACT_UP_TO, FEWEST_TO_VALIDATE


def compare(
    sites: Sites,
    distinct: Sites,
    folds: Folds,
    candidates: Sequence[Method] | str | None,
    metric: str = "rmse",
    progress: Progress | None = None,
) -> tuple[Standings, Comparison]:
    """Rank the candidates. The `folds` divide `distinct`."""
    check_enough(distinct)
    in_a_row = False
    if candidates is not None and not isinstance(candidates, str):
        listed = [candidates] if isinstance(candidates, Method) else candidates
        candidates = [as_method(each) for each in listed]
        in_a_row = any(traits_of(each).joins_steps for each in candidates)
    comparison = _comparison(sites, distinct, folds, in_a_row)
    with one_blas_thread():
        # The default candidates are chosen between as "auto" does it, whatever the table shows.
        judge, is_default = comparison, candidates is None and _are_default(folds, distinct)
        if is_default and (automatic := _automatic(sites, distinct)).folds:
            judge = replace(automatic, with_errors=metric in VARIANCE_METRICS)
        trials = run(_attempts(judge, candidates), progress)
        ranking = rank(judge, trials, metric)
        if judge is not comparison:
            place = [trial is ranking.best for trial in trials].index(True)
            trials = map_over_cores(comparison.again, trials)
            chosen = trials[place]
            ranking = rank(comparison, trials, metric, chosen)._replace(warnings=ranking.warnings)
    return ranking, comparison


def _are_default(folds: Folds, sites: Sites) -> bool:
    if not isinstance(folds, np.ndarray):
        return folds is None
    return (own := one_at_a_time(sites)) is not None and np.array_equal(folds, own)


def _comparison(sites: Sites, distinct: Sites, folds: Folds, in_a_row: bool = False) -> Comparison:
    if isinstance(folds, Discs):  # their cost is bounded already
        steps = some_steps(sites, in_a_row=in_a_row)
        return Comparison(sites, distinct.only(steps), folds.of_columns(steps), steps)
    scored, steps, kept = stand_in(distinct, in_a_row)
    scored = distinct if scored.values.shape == distinct.values.shape else scored
    if folds is not None:
        folds = folds[kept] if folds.ndim == 1 else folds[steps][:, kept]
    return Comparison(sites, scored, folds, steps)


def _automatic(sites: Sites, distinct: Sites) -> Comparison:
    """On the folds that "auto" chooses by."""
    if not distinct.further:
        return _comparison(sites, distinct, _automatic_folds(distinct))
    comparison = _comparison(sites, distinct, None)
    return replace(comparison, folds=whole_holes(comparison.scored))


def _automatic_folds(sites: Sites) -> Discs | None:
    """Discs, unless the samples are few and even enough for leave-one-out to be like the map."""
    if sites.known.secondary:
        return folds_with_secondary(sites)
    if sites.most < FEWEST_TO_VALIDATE:
        return None
    if separates(sites.known.barriers):  # each sample in a disc would cost a solve
        return None
    discs = discs_like(sites, cells_in_hull(sites))
    return discs if sites.most > EXACT_UP_TO or is_uneven(sites, discs) else None


def choose(sites: Sites, needs_variance: bool) -> Method:
    """What `method="auto"` stands for."""
    if sites.classes:
        is_few = sites.most < FEWEST_SAMPLES and takes(Nearest(), sites)
        return fit_method(Nearest() if is_few else Kriging(), sites)
    if sites.most < FEWEST_SAMPLES and sites.background is not None:  # IDW would not fade to it
        rough = "matern" if separates(sites.known.barriers) else "exponential"
        return fit_method(Kriging(variogram=rough), sites)
    if sites.most < FEWEST_SAMPLES and not needs_variance and takes(IDW(), sites):
        warn(
            "few_samples",
            f"{sites.name} has only {counted(sites.most, 'sample')}, too few to choose by, "
            "so IDW is used. Name a method to silence this.",
        )
        return fit_method(IDW(), sites)
    if (some := steps_to_choose_by(sites)) is not sites:
        return with_steps(choose(some, needs_variance), None, [sites])
    check_enough(sites)
    distinct = without_repeats(sites)
    judge = replace(_automatic(sites, distinct), with_errors=False)
    with one_blas_thread():
        ranking = rank(judge, run(_krigings(judge), None), "rmse")
    announce(ranking.warnings)
    return ranking.best.method


def _krigings(comparison: Comparison) -> list[Attempt]:
    if not comparison.sites.known.secondary:
        return kriging_attempts(comparison)
    return [functools.partial(cokriging_trials, comparison, lambda alone: choose(alone, True))]


def _attempts(comparison: Comparison, candidates: Sequence[Method] | str | None) -> list[Attempt]:
    if candidates is None and comparison.sites.classes:
        candidates = Kriging(), Nearest()
    if candidates is None:
        return _krigings(comparison) + other_attempts(comparison)
    if isinstance(candidates, str):
        check_choice("set of candidates", candidates, ["exhaustive"])
        return exhaustive_attempts(comparison)
    if not candidates:
        raise XinterpError("`candidates` is empty. List some methods, or leave it out.")
    return [functools.partial(lambda m: [comparison.attempt(m)], each) for each in candidates]
