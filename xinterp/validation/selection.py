"""`select`: ranking candidate methods by cross-validation."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from xinterp.errors import XinterpError, check_choice, counted, holding_warnings, warn
from xinterp.kernels.arrays import Booleans, Floats, Integers
from xinterp.kernels.blas import one_blas_thread
from xinterp.methods.base import Method, Record
from xinterp.methods.table import as_method
from xinterp.methods.trend import TrendSurface
from xinterp.methods.weighted import IDW
from xinterp.samples.sites import Sites
from xinterp.validation.defaults import default_attempts, guarded_choice
from xinterp.validation.exhaustive import exhaustive_attempts
from xinterp.validation.holdout import HeldOut, Progress
from xinterp.validation.inputs import Study, bounded_subset
from xinterp.validation.results import CrossValidation, Selection
from xinterp.validation.scores import METRICS, badness, lead, losses, score
from xinterp.validation.trials import Arena, Attempt, Trial
from xinterp.variogram.advice import NO_STRUCTURE
from xinterp.variogram.likelihood import FEWEST_SAMPLES

BASELINE = "mean (baseline)"


class _Ranking(NamedTuple):
    best: Trial
    trials: list[Trial]  # in the table's order
    baseline: Trial
    notes: list[str]
    warnings: list[str]


def select(
    samples: Any,
    candidates: Sequence[Method] | str | None = None,
    *,
    metric: str = "rmse",
    folds: Any = "loo",
    covariates: Any = None,
    duplicates: str = "mean",
    progress: Progress | None = None,
) -> Selection:
    """Rank methods for one variable, on the same folds and the same samples.

    Parameters
    ----------
    candidates
        A list of methods, or "exhaustive" for the search of Xavier, Cecílio and Lima: these are
        ranked by the metric alone. By default, kriging with likelihood fits competes with other
        methods that estimate everywhere, and the likeliest model keeps first place unless another
        is ahead by more than noise. That choice may improve between releases; save `best` to
        pin it.
    metric
        Any score of `cross_validate`.
    folds, covariates, duplicates
        As in `cross_validate`.
    progress
        Called with the steps done and their total.

    Examples
    --------
    >>> from xinterp import IDW, TrendSurface
    >>> x, y = np.random.default_rng(0).uniform(0, 9, (2, 40))
    >>> select({"x": x, "y": y, "z": x + y}, [IDW(), TrendSurface()]).best
    TrendSurface(degree=1)
    """
    check_choice("metric", metric, METRICS)
    with holding_warnings() as warnings:
        study = Study.of(samples, "select", folds, covariates, duplicates)
    for message in warnings:
        warn(message)
    arena, steps = _arena(study.sites, study.labels)
    with one_blas_thread():
        ranking = _rank(arena, _attempts(arena, candidates), metric, progress)
    for message in ranking.warnings:
        warn(message)
    best = ranking.best
    assert best.held is not None
    return Selection(
        best=best.method,
        table=_table(ranking, metric),
        metric=metric,
        validation=validation_of(study, arena.scored, best.method, best.held, steps),
        notes=tuple(ranking.notes),
        warnings=(*warnings, *ranking.warnings),
        _samples=study.variable,
        _sites=study.sites,
        _covariates=covariates,
        _duplicates=duplicates,
    )


def choose(sites: Sites, needs_variance: bool) -> Method:
    """What `method="auto"` stands for."""
    if sites.most < FEWEST_SAMPLES and not (needs_variance or sites.covariate_names):
        warn(
            f"{sites.name} has only {counted(sites.most, 'sample')}, too few to choose by, "
            "so IDW is used. Name a method to silence this."
        )
        return IDW()._fit(sites)
    arena = _arena(sites, None)[0]
    ranking = _rank(arena, default_attempts(arena, needs_variance), "rmse", None)
    for message in ranking.warnings:
        warn(message)
    return ranking.best.method


def validation_of(
    study: Study, sites: Sites, method: Method, held: HeldOut, steps: Integers | None = None
) -> CrossValidation:
    fields = {"observed": sites.values, "estimate": held.estimate}
    fields |= {"variance": held.variance} if method._has_variance else {}
    points = study.labelled(sites, fields, steps)
    points["estimate"].attrs["xinterp_method"] = method.to_json()
    scores = score(sites.values, held, ~np.isnan(held.estimate), method._has_variance)
    return CrossValidation(method=method, points=points, scores=scores)


def _arena(sites: Sites, labels: Integers | None) -> tuple[Arena, Integers]:
    if len(sites) < 2:
        raise XinterpError(f"Cross-validation needs two samples or more, and {sites.name} has one.")
    scored, steps, kept = bounded_subset(sites)
    scored = sites if scored.values.shape == sites.values.shape else scored
    return Arena(sites, scored, None if labels is None else labels[kept]), steps


def _attempts(arena: Arena, candidates: Sequence[Method] | str | None) -> list[Attempt]:
    if candidates is None:
        return default_attempts(arena, needs_variance=False)
    if isinstance(candidates, str):
        check_choice("set of candidates", candidates, ["exhaustive"])
        return exhaustive_attempts(arena)
    methods = [candidates] if isinstance(candidates, Method) else list(candidates)
    if not methods:
        raise XinterpError("`candidates` is empty. List some methods, or leave it out.")
    return [functools.partial(lambda m: [arena.attempt(m)], as_method(each)) for each in methods]


def _rank(
    arena: Arena, attempts: list[Attempt], metric: str, progress: Progress | None
) -> _Ranking:
    trials: list[Trial] = []
    for done, attempt in enumerate(attempts, 1):
        trials += attempt()
        if progress:
            progress(done, len(attempts))
    if all(trial.held is None for trial in trials):
        raise XinterpError(f"Every candidate failed. The first said: {trials[0].error}")
    baseline = _baseline(arena)
    observed, used = arena.scored.values, _common_points([*trials, baseline])
    for trial in [*trials, baseline]:
        if trial.held is not None:
            trial.scores = score(observed, trial.held, used, trial.method._has_variance)

    # Left-out means correlate perfectly, and negatively, with what was left out: that is no skill.
    baseline.scores |= dict.fromkeys(("r2", "p_value", "c"), np.nan)

    def own_losses(trial: Trial) -> Floats:
        assert trial.held is not None
        return losses(metric, observed, trial.held, used)

    ordered = sorted([*trials, baseline], key=lambda t: (t.held is None, badness(metric, t.scores)))
    ranked = [trial for trial in ordered if trial.held is not None and trial is not baseline]
    varies = np.ptp(observed[used]) > 0
    if varies and badness(metric, ranked[0].scores) == np.inf:
        raise XinterpError(
            f"No candidate has a value of {metric}: it needs a variance, or for mape no zeros. "
            "Choose another metric."
        )
    best, notes = guarded_choice(arena, ranked, own_losses), []
    if metric not in ("rmse", "mae", "mape", "crps"):  # no test of noise applies to the others
        best = ranked[0]
    if best is not ranked[0]:
        best.note = "preferred by likelihood: no sound candidate is ahead by more than noise"
        ordered = [best, *(trial for trial in ordered if trial is not best)]
    close = [t for t in ranked if t is not best and lead(own_losses(best), own_losses(t)) < 1]
    for trial in close:
        trial.note = "; ".join(filter(None, [trial.note, "within noise of the best"]))
    if close:
        notes.append(
            f"The leaders are close: the best is within noise of {counted(len(close), 'other')}."
        )
    if (count := int(used.sum())) < (total := int(arena.sites.present.sum())):
        why = (
            "that every candidate estimates"
            if arena.scored is arena.sites
            else "in a seeded subset"
        )
        notes.append(f"All scores rest on the {count:,} of {total:,} values {why}.")

    warnings = list(best.warnings)
    # A fit to pure noise has seen the held-out samples, and gains a little from that alone.
    needed = 3 if any(NO_STRUCTURE in t.warnings for t in ranked if t.deviance is not None) else 1
    if not varies:
        notes.append("The values are constant, so every method gives the same map.")
    elif baseline.held is not None and lead(own_losses(best), own_losses(baseline)) < needed:
        warnings.append(
            f"No method beats the baseline, the plain mean of {arena.sites.name}, by more than "
            "noise, so the map shows little real structure. Sample densely, or add a covariate."
        )
    return _Ranking(best, ordered, baseline, notes, warnings)


def _baseline(arena: Arena) -> Trial:
    mean = TrendSurface(degree=0, _record=Record(arena.sites.unit))
    return arena.attempt(mean, lambda: mean)


def _common_points(trials: list[Trial]) -> Booleans:
    used = functools.reduce(
        np.logical_and, (~np.isnan(t.held.estimate) for t in trials if t.held is not None)
    )
    if not used.any():
        raise XinterpError(
            "No sample is estimated by every candidate, so they cannot be compared. "
            "Drop those with the narrowest neighbourhoods."
        )
    return np.asarray(used)


def _table(ranking: _Ranking, metric: str) -> pd.DataFrame:
    names = [metric, *(name for name in METRICS if name != metric), "n", "missing"]
    rows = [
        {"method": BASELINE if trial is ranking.baseline else repr(trial.method)}
        | {name: trial.scores.get(name, np.nan) for name in names}
        | {"note": trial.note, "error": trial.error, "candidate": trial.method}
        for trial in ranking.trials
    ]
    return pd.DataFrame(rows)
