"""`select`: ranking candidate methods by cross-validation."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from xinterp.errors import XinterpError, check_choice, counted, holding_warnings, warn
from xinterp.kernels.arrays import Integers
from xinterp.kernels.blas import one_blas_thread
from xinterp.methods.base import Method
from xinterp.methods.table import as_method
from xinterp.methods.weighted import IDW
from xinterp.samples.sites import Sites
from xinterp.validation.defaults import default_attempts
from xinterp.validation.exhaustive import exhaustive_attempts
from xinterp.validation.holdout import HeldOut, Progress
from xinterp.validation.inputs import Study, bounded_subset
from xinterp.validation.ranking import rank, ranking_table
from xinterp.validation.results import CrossValidation, Selection
from xinterp.validation.scores import METRICS, score
from xinterp.validation.trials import Arena, Attempt
from xinterp.variogram.likelihood import FEWEST_SAMPLES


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
        ranking = rank(arena, _attempts(arena, candidates), metric, progress)
    for message in ranking.warnings:
        warn(message)
    best = ranking.best
    assert best.held is not None
    return Selection(
        best=best.method,
        table=ranking_table(ranking, metric),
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
    ranking = rank(arena, default_attempts(arena, needs_variance), "rmse", None)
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
