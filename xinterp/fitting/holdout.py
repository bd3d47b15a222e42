"""Estimating samples that are held out."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from xinterp.errors import XinterpError
from xinterp.fitted.estimator import Estimator, held_out
from xinterp.fitting.judging import of_bounds, of_classes
from xinterp.kernels.arrays import Floats, Integers
from xinterp.methods.base import Method
from xinterp.methods.fitting import check_holding_out, traits_of
from xinterp.models.distribution import Distribution
from xinterp.notices import collecting
from xinterp.samples.sites import Samples, Sites
from xinterp.solvers.exclusions import Discs, LeaveOneOut
from xinterp.threads import one_blas_thread
from xinterp.workers import map_over_workers

Progress = Callable[[int, int], object]
Folds = Integers | Discs | None
"""Each site's fold, or each reading's as (column, site); discs; or each site by itself."""


class HeldOut(NamedTuple):
    """Arrays (column, site or disc) in the data's units, NaN where there is no estimate.

    The third to fifth judge the distribution of a measurement, so they count the nugget even where
    the method's own variance leaves it out.
    """

    estimate: Floats
    variance: Floats
    squared_z: Floats
    covered: Floats
    crps: Floats
    implied: Floats | None = None  # the value that stands for a bound, and NaN for a measurement
    probability: Floats | None = None  # of the bound, or of the class
    brier: Floats | None = None


def observed_in(sites: Sites, folds: Folds) -> Floats:
    """The values that `hold_out` estimates, with any background."""
    return _at_targets(sites.whole_values, folds)


def _at_targets(by_site: Floats, folds: Folds) -> Floats:
    return by_site[:, folds.centres] if isinstance(folds, Discs) else by_site


def hold_out(
    method: Method,
    sites: Sites,
    folds: Folds,
    refit: Callable[[Sites], Method] | None = None,
    progress: Progress | None = None,
    with_errors: bool = True,
) -> HeldOut:
    """Estimate each fold from the others. Unless `with_errors`, only the estimates are made."""
    check_holding_out(method)
    check_enough(sites)
    if isinstance(folds, np.ndarray) and folds.ndim == 2 and not traits_of(method).joins_steps:
        folds = folds[0]  # every step has the same groups
    observed = _at_targets(sites.values, folds)
    result = {name: np.full(observed.shape, np.nan) for name in HeldOut._fields[:5]}
    errors = sides = None
    if sites.bounds is not None:
        sides = _at_targets(sites.bounds.astype(np.float64), folds)
    if sites.errors is not None:
        errors = _at_targets(sites.errors + 0 * sites.values, folds)

    def enter(
        steps: Integers, held: Integers, distribution: Distribution, wanted: Any = True
    ) -> None:
        place = np.ix_(steps, held)
        own = distribution, observed[place], None if errors is None else errors[place]
        fields = {"estimate": distribution.estimate()}
        if sites.classes:
            fields |= of_classes(*own[:2])
        elif with_errors:
            fields |= zip(HeldOut._fields[1:], _judge(*own), strict=False)
        if sides is not None:
            for name, values in of_bounds(*own, sides[place], with_errors).items():
                fields[name] = np.where(sides[place], values, fields.get(name, np.nan))
        for name, values in fields.items():
            field = result.setdefault(name, np.full(observed.shape, np.nan))
            field[place] = np.where(wanted, values, field[place])

    if isinstance(folds, Discs) or (folds is None and refit is None):
        exclusions = LeaveOneOut.of(sites) if folds is None else folds
        for steps, distribution in held_out(method, sites, exclusions, with_errors):
            enter(steps, np.arange(observed.shape[1]), distribution)
        if progress:
            progress(1, 1)
    else:
        labels = np.arange(len(sites)) if folds is None else folds
        distinct = np.unique(labels)
        of_fold = functools.partial(_from_the_others, method, sites, labels, refit, with_errors)
        for done, (held, found) in enumerate(map_over_workers(of_fold, distinct), 1):
            for some, distribution in found:
                own = np.broadcast_to(labels, observed.shape)[np.ix_(some, held)]
                enter(some, held, distribution, own == distinct[done - 1])
            if progress:
                progress(done, len(distinct))
    if sites.background is not None:
        for name in {"estimate", "implied"} & set(result):
            result[name] += _at_targets(sites.background, folds)
    return HeldOut(**{name: at + 0 * observed for name, at in result.items()})


def _from_the_others(
    method: Method,
    sites: Sites,
    labels: Integers,
    refit: Callable[[Sites], Method] | None,
    with_errors: bool,
    fold: int,
) -> tuple[Integers, list[tuple[Integers, Distribution]]]:
    """The sites of one fold, and their distributions at some steps each."""
    is_held = np.atleast_2d(labels == fold)
    with collecting(), one_blas_thread():
        training = replace(sites, values=np.where(is_held, np.nan, sites.values))
        training = training.where(np.asarray(~is_held.all(axis=0)))
        own = refit(training) if refit else method
        estimator = Estimator.of([own], Samples.of(training), with_errors)
    held, steps = np.flatnonzero(is_held.any(axis=0)), np.arange(len(sites.values))
    found = estimator.distributions(sites.targets().only(held), steps, with_errors)
    return held, [(some, distribution) for _, some, distribution in found]


def check_enough(sites: Sites) -> None:
    if len(sites) < 2:
        raise XinterpError(f"Cross-validation needs two samples or more, and {sites.name} has one.")


def _judge(distribution: Distribution, observed: Floats, errors: Floats | None) -> Iterator[Floats]:
    """The fields of `HeldOut` after the estimate, if the distribution has a variance."""
    if not np.isnan(distribution.normal.spread).all():
        measured = distribution.of_a_measurement(observed, errors)
        spread = measured.variance()
        yield distribution.variance()
        yield (observed - distribution.estimate()) ** 2 / np.where(spread > 0, spread, np.nan)
        yield measured.covers(observed)
        yield measured.crps(observed)
