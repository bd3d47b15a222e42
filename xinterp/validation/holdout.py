"""Estimating samples that are held out."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from xinterp.engine.outputs import NO_CLIP, Output, derive
from xinterp.engine.plan import group_columns
from xinterp.errors import XinterpError, holding_warnings
from xinterp.geometry.targets import Targets
from xinterp.kernels.arrays import Floats, Integers
from xinterp.methods.base import Method
from xinterp.methods.estimate import Detail, Estimate
from xinterp.methods.kriging import Kriging
from xinterp.samples.sites import Sites
from xinterp.validation.distribution import continuous_ranked_score, within_interval
from xinterp.variogram.model import Variogram

Progress = Callable[[int, int], object]


class HeldOut(NamedTuple):
    """Arrays (column, site) in the data's units, NaN where there is no estimate.

    The last three judge the distribution of a measurement, so they count the nugget even where
    the method's own variance leaves it out.
    """

    estimate: Floats
    variance: Floats
    squared_z: Floats
    covered: Floats
    crps: Floats


def hold_out(
    method: Method,
    sites: Sites,
    labels: Integers | None,
    refit: Callable[[Sites], Method] | None = None,
    progress: Progress | None = None,
) -> HeldOut:
    """Estimate each fold from the others. Without `labels`, each site is a fold."""
    if getattr(method, "block", False) is True:
        raise XinterpError(
            "`block=True` means the grid's cell, and samples have none. Give (width, height)."
        )
    if len(sites) < 2:
        raise XinterpError(f"Cross-validation needs two samples or more, and {sites.name} has one.")
    result = np.full((len(HeldOut._fields), *sites.values.shape), np.nan)
    if labels is None and refit is None:
        _leave_each_out(method, sites, result)
        if progress:
            progress(1, 1)
    else:
        labels = np.arange(len(sites)) if labels is None else labels
        folds = np.unique(labels)
        for done, fold in enumerate(folds, 1):
            with holding_warnings():
                _estimate_fold(method, sites, labels == fold, refit, result)
            if progress:
                progress(done, len(folds))
    result[:, ~sites.present] = np.nan
    return HeldOut(*result)


def _leave_each_out(method: Method, sites: Sites, result: Floats) -> None:
    failure = None
    for group in group_columns([method] * len(sites.values), sites):
        for some, present in replace(sites, values=sites.values[group.columns]).patterns():
            part = group._replace(columns=group.columns[some], scales=group.scales[some])
            own = sites.columns(part.columns)
            try:
                estimate = part.scaled(part.method._leave_one_out(own))
            except XinterpError as error:  # a thin step must not stop a series
                failure = error
                continue
            place = np.ix_(np.arange(len(result)), part.columns, np.flatnonzero(present))
            result[place] = _judge(part.method, estimate, part.scales, own.values)
    if failure and np.isnan(result[0]).all():
        raise failure


def _estimate_fold(
    method: Method,
    sites: Sites,
    held: np.ndarray,
    refit: Callable[[Sites], Method] | None,
    result: Floats,
) -> None:
    if getattr(method, "triangles", None) is not None:
        method._leave_one_out(sites)  # raises the error that explains why not
    training = sites.where(~held)
    method = refit(training) if refit else method
    targets = Targets(sites.x[held], sites.y[held], covariates=sites.covariates[:, held])
    for group in group_columns([method] * len(sites.values), training):
        predictor = group.method._prepare(training.columns(group.columns))
        estimate = group.scaled(predictor.estimate(targets, Detail.MULTIPLIER, False))
        place = np.ix_(np.arange(len(result)), group.columns, np.flatnonzero(held))
        result[place] = _judge(
            group.method, estimate, group.scales, sites.values[group.columns][:, held]
        )


def _judge(method: Method, estimate: Estimate, scales: Floats, observed: Floats) -> Floats:
    """The fields of `HeldOut`."""
    transform = getattr(method, "transform", None)
    fields = np.full((len(HeldOut._fields), *observed.shape), np.nan)
    fields[0] = derive(Output("estimate"), estimate, transform, NO_CLIP)
    if not isinstance(method, Kriging) or estimate.variance is None:
        return fields
    assert isinstance(method.variogram, Variogram)
    fields[1] = derive(Output("variance"), estimate, transform, NO_CLIP)
    noise = 0.0 if method.exact and not method.block else method.variogram.nugget
    measured = estimate._replace(variance=(variance := estimate.variance + noise * scales))
    spread = derive(Output("variance"), measured, transform, NO_CLIP)
    fields[2] = (observed - fields[0]) ** 2 / np.where(spread > 0, spread, np.nan)
    fields[3] = within_interval(observed, estimate.mean, np.sqrt(variance), transform)
    fields[4] = continuous_ranked_score(observed, estimate.mean, np.sqrt(variance), transform)
    return fields
