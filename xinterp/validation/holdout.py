"""Estimating samples that are held out."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from xinterp.errors import XinterpError, holding_warnings
from xinterp.fitted.distribution import Distribution
from xinterp.fitted.estimator import Estimator, left_out
from xinterp.geometry.targets import Targets
from xinterp.kernels.arrays import Booleans, Floats, Integers
from xinterp.kernels.blas import one_blas_thread
from xinterp.methods.base import Method
from xinterp.methods.fitting import check_holding_out
from xinterp.samples.sites import Samples, Sites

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
    check_holding_out(method)
    check_enough(sites)
    result = np.full((len(HeldOut._fields), *sites.values.shape), np.nan)
    with one_blas_thread():
        if labels is None and refit is None:
            for steps, present, distribution in left_out(method, sites):
                _judge(distribution, sites, steps, present, result)
            if progress:
                progress(1, 1)
        else:
            labels = np.arange(len(sites)) if labels is None else labels
            folds = np.unique(labels)
            for done, fold in enumerate(folds, 1):
                with holding_warnings():
                    training = sites.where(labels != fold)
                    own = refit(training) if refit else method
                    estimator = Estimator.of([own], Samples.of(training))
                _estimate_fold(estimator, sites, labels == fold, result)
                if progress:
                    progress(done, len(folds))
    result[:, ~sites.present] = np.nan
    return HeldOut(*result)


def check_enough(sites: Sites) -> None:
    if len(sites) < 2:
        raise XinterpError(f"Cross-validation needs two samples or more, and {sites.name} has one.")


def _estimate_fold(estimator: Estimator, sites: Sites, held: Booleans, result: Floats) -> None:
    targets = Targets(sites.x[held], sites.y[held], covariates=sites.covariates[:, held])
    every_step = np.arange(len(sites.values))
    for _, steps, distribution in estimator.distributions(targets, every_step, variance=True):
        _judge(distribution, sites, steps, held, result)


def _judge(
    distribution: Distribution, sites: Sites, steps: Integers, held: Booleans, result: Floats
) -> None:
    """Enter the fields of `HeldOut` for some steps and sites."""
    place = np.ix_(steps, np.flatnonzero(held))
    observed, estimate = sites.values[place], distribution.estimate()
    result[0][place] = estimate
    if not np.isnan(distribution.spread).all():
        measured = distribution.of_a_measurement()
        spread = measured.variance()
        result[1][place] = distribution.variance()
        result[2][place] = (observed - estimate) ** 2 / np.where(spread > 0, spread, np.nan)
        result[3][place], result[4][place] = measured.covers(observed), measured.crps(observed)
