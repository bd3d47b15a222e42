"""`cross_validate` and `select`: how well methods estimate samples that they were not given."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

from xinterp.api.fitted import Fitted, fit_inputs
from xinterp.api.gather import gather, gather_to_select
from xinterp.errors import check_choice, check_flag
from xinterp.fitted.inputs import Extras
from xinterp.fitting.cross import validate, validation_of
from xinterp.fitting.folds import folds_of, without_repeats
from xinterp.fitting.holdout import Progress
from xinterp.fitting.ranking import ranking_table
from xinterp.fitting.results import CrossValidation, Selection
from xinterp.fitting.scores import CLASS_METRICS, METRICS, metric_for
from xinterp.fitting.selection import choose, compare
from xinterp.methods.base import Method
from xinterp.methods.fitting import fit_method, recorded, unfitted
from xinterp.notices import announce, collecting
from xinterp.samples.sites import Sites


def cross_validate(
    samples: Any,
    method: Method | str,
    *,
    folds: Any = "loo",
    target: Any = None,
    mask: Any = None,
    refit: bool = False,
    covariates: Any = None,
    categorical: str | Sequence[str] = (),
    errors: Any = None,
    censored: Any = None,
    secondary: Any = None,
    background: Any = None,
    barriers: Any = None,
    within: Any = None,
    breaklines: Any = None,
    duplicates: str = "mean",
    progress: Progress | None = None,
) -> CrossValidation:
    """Estimate each sample of one variable from the others, and score the estimates.

    Parameters
    ----------
    folds
        "loo" leaves one sample out at a time. "like_map" leaves out discs, so that the errors are
        as they will be at the cells of `target` within `mask`, or else in the samples' hull.
        A count makes that many random folds, "blocks" 16 compact ones, and `("blocks", size)` folds
        of squares. For samples with depths, all of these hold out whole holes. Labels, one a
        sample, or the name of a coordinate that holds them, make your own.
    refit
        Fit the variogram, or make the automatic choice, again in each fold. Without it the fit has
        seen the held-out samples, which makes the scores a little optimistic.
    covariates, categorical, errors, duplicates
        As in `interpolate`.
    censored, secondary, background, barriers, within, breaklines
        As in `interpolate` too. Secondary samples all stay, except under "like_map", which holds
        them out as the targets lack them.
    progress
        Called with the folds done and their total.

    Examples
    --------
    >>> from xinterp import Nearest
    >>> line = {"x": [0, 1, 3], "y": [0, 0, 0], "z": [1, 2, 6]}
    >>> cross_validate(line, Nearest()).scores["mae"]
    2.0
    """
    known = secondary, background, barriers, within, breaklines
    extras = Extras(covariates, categorical, errors, duplicates, censored, *known)
    inputs = gather(samples, method, extras, only_for="cross_validate", besides=_labels(folds))
    scored, (given,) = inputs.scored(folds), inputs.methods.values()
    again: Callable[[Sites], Method] | None = None
    if check_flag("refit", refit):
        again = functools.partial(choose, needs_variance=False)
        again = again if given is None else functools.partial(fit_method, unfitted(given))
    fitted = fit_inputs(inputs, False).method
    return validate(scored, fitted, folds, again, progress, target, mask)


def select(
    samples: Any,
    candidates: Sequence[Method] | str | None = None,
    *,
    metric: str = "rmse",
    folds: Any = "loo",
    covariates: Any = None,
    categorical: str | Sequence[str] = (),
    errors: Any = None,
    censored: Any = None,
    secondary: Any = None,
    background: Any = None,
    barriers: Any = None,
    within: Any = None,
    breaklines: Any = None,
    duplicates: str = "mean",
    progress: Progress | None = None,
) -> Selection:
    """Rank methods for one variable, on the same folds and the same samples.

    Parameters
    ----------
    candidates
        A list of methods, or "exhaustive" for the search of Xavier, Cecílio and Lima: these are
        ranked by the metric alone. By default, kriging with likelihood fits competes with other
        methods that estimate everywhere, and its likelihood and its held-out errors
        decide together. That choice may improve between releases; save `best` to
        pin it.
    metric
        Any score of `cross_validate`.
    folds, covariates, categorical, errors, duplicates
        As in `cross_validate`.
    censored, secondary, background, barriers, within, breaklines
        As in `interpolate`.
    progress
        Called with the steps done and their total.

    Examples
    --------
    >>> from xinterp import IDW, TrendSurface
    >>> import numpy as np
    >>> x, y = np.random.default_rng(0).uniform(0, 9, (2, 40))
    >>> select({"x": x, "y": y, "z": x + y}, [IDW(), TrendSurface()]).best
    TrendSurface(degree=1)
    """
    check_choice("metric", metric, METRICS + CLASS_METRICS)
    known = secondary, background, barriers, within, breaklines
    extras = Extras(covariates, categorical, errors, duplicates, censored, *known)
    with collecting() as warnings:
        inputs, candidates = gather_to_select(samples, candidates, extras, folds, _labels(folds))
    announce(warnings)
    ((name, sites),) = inputs.sites().items()
    distinct, metric = without_repeats(sites), metric_for(sites, metric)
    labels = folds_of(folds, distinct, inputs.points)
    ranking, comparison = compare(sites, distinct, labels, candidates, metric, progress)
    announce(inputs.about_all(ranking.warnings))
    best, variable = ranking.best, inputs.points[name]
    assert best.held is not None
    fitted = Fitted(inputs.in_memory(), (recorded(best.method, sites),))
    return Selection(
        best=fitted.method,
        table=ranking_table(ranking, metric),
        metric=metric,
        validation=validation_of(
            variable, comparison.scored, best.method, best.held, comparison.folds, comparison.steps
        ),
        notes=tuple(ranking.notes),
        warnings=tuple(each.text for each in (*warnings, *ranking.warnings)),
        _notices=(*warnings, *ranking.warnings),
        _samples=variable,
        _sites=sites,
        _predict=fitted.predict,
        _exceedance=functools.partial(_exceedance, fitted),
        _extras=extras,
    )


def _exceedance(fitted: Fitted, *asked: Any) -> Any:
    from xinterp.api.exceedance import exceedance  # it loads Dask, which a ranking does not need

    return exceedance(fitted, *asked)


def _labels(folds: Any) -> list[str]:
    """The column that `folds` may name, which is then no variable to validate."""
    return [folds] if isinstance(folds, str) else []
