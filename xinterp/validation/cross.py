"""`cross_validate`: how well a method estimates samples that it was not given."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from xinterp.errors import XinterpError, check_flag, counted, warn
from xinterp.kernels.blas import one_blas_thread
from xinterp.methods.base import Method
from xinterp.methods.kriging import Kriging
from xinterp.methods.rbf import RBF
from xinterp.methods.table import as_method
from xinterp.samples.sites import Sites
from xinterp.validation.holdout import Progress, hold_out
from xinterp.validation.inputs import Study
from xinterp.validation.results import CrossValidation
from xinterp.validation.selection import choose, validation_of
from xinterp.variogram.model import Variogram

MAX_REFITS = 2_000


def cross_validate(
    samples: Any,
    method: Method | str,
    *,
    folds: Any = "loo",
    refit: bool = False,
    covariates: Any = None,
    duplicates: str = "mean",
    progress: Progress | None = None,
) -> CrossValidation:
    """Estimate each sample of one variable from the others, and score the estimates.

    Parameters
    ----------
    folds
        "loo" leaves one sample out at a time. A count makes that many random folds, "blocks" 16
        compact ones, and `("blocks", size)` folds of squares. Labels, one a sample, or the name
        of a coordinate that holds them, make your own.
    refit
        Fit the variogram, or make the automatic choice, again in each fold. Without it the fit has
        seen the held-out samples, which makes the scores a little optimistic.
    covariates, duplicates
        As in `interpolate`.
    progress
        Called with the folds done and their total.

    Examples
    --------
    >>> from xinterp import Nearest
    >>> line = {"x": [0, 1, 3], "y": [0, 0, 0], "z": [1, 2, 6]}
    >>> cross_validate(line, Nearest()).scores["mae"]
    2.0
    """
    given = None if isinstance(method, str) and method == "auto" else as_method(method)
    again = _refitter(given) if check_flag("refit", refit) else None
    study = Study.of(samples, "cross_validate", folds, covariates, duplicates)
    sites = study.sites
    count = len(sites) if study.labels is None else int(study.labels.max()) + 1
    if again and count > MAX_REFITS:
        raise XinterpError(
            f"`refit` would fit {count:,} times, past the limit of {MAX_REFITS:,}. "
            "Set `folds` to a count such as 10."
        )
    with one_blas_thread():
        fitted = choose(sites, False) if given is None else given._fit(sites)
        held = hold_out(fitted, sites, study.labels, again, progress)
    if np.isnan(held.estimate).all():
        raise XinterpError(
            f"{type(fitted).__name__} can estimate no sample from the others, so there is nothing "
            "to score. Widen its neighbourhood, or add samples."
        )
    validation = validation_of(study, sites, fitted, held)
    if missing := int(validation.scores["missing"]):
        warn(
            f"{type(fitted).__name__} gives no estimate for {counted(missing, 'sample')}, so the "
            f"scores rest on the other {validation.scores['n']:,}. Use `select` to compare methods "
            "on the same samples."
        )
    return validation


def _refitter(method: Method | None) -> Callable[[Sites], Method]:
    if method is None:
        return lambda training: choose(training, False)
    if isinstance(method, Kriging):
        if isinstance(method.variogram, Variogram):
            if len(method.variogram.structures) > 1:
                raise XinterpError("A nested variogram cannot be refitted. Leave `refit` out.")
            method = replace(method, variogram=method.variogram.model, _record=None)
    elif not (isinstance(method, RBF) and method.scale is None):
        raise XinterpError(f"{type(method).__name__} has nothing to refit. Leave `refit` out.")
    return method._fit
