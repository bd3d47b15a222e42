"""Estimating samples that are held out."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from xinterp.errors import XinterpError
from xinterp.fitted.distribution import Distribution
from xinterp.fitted.estimator import Estimator, from_surroundings, left_out, roughness_of
from xinterp.fitting.discs import Discs
from xinterp.kernels.arrays import Floats, Integers
from xinterp.kernels.blas import one_blas_thread
from xinterp.models.base import Method
from xinterp.models.fitting import check_holding_out, traits_of
from xinterp.models.transforms import errors_on_scale
from xinterp.notices import collecting
from xinterp.samples.sites import Samples, Sites
from xinterp.space.targets import Targets

Progress = Callable[[int, int], object]
Folds = Integers | Discs | None  # each site's fold; discs; or each site by itself


class HeldOut(NamedTuple):
    """Arrays (column, site or disc) in the data's units, NaN where there is no estimate.

    The last three judge the distribution of a measurement, so they count the nugget even where
    the method's own variance leaves it out.
    """

    estimate: Floats
    variance: Floats
    squared_z: Floats
    covered: Floats
    crps: Floats


def observed_in(sites: Sites, folds: Folds) -> Floats:
    """The values that `hold_out` estimates."""
    return sites.values[:, folds.centres] if isinstance(folds, Discs) else sites.values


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
    observed = observed_in(sites, folds)
    result = np.full((len(HeldOut._fields), *observed.shape), np.nan)
    if (errors := errors_on_scale(traits_of(method).transform, sites)) is not None:
        errors = observed_in(replace(sites, values=errors + 0 * sites.values), folds)

    def enter(steps: Integers, held: Integers, distribution: Distribution) -> None:
        place = np.ix_(steps, held)
        distribution = distribution.noisier(None if errors is None else errors[place])
        for field, values in zip(result, _judge(distribution, observed[place]), strict=False):
            field[place] = values
            if not with_errors:
                break

    with one_blas_thread():
        if isinstance(folds, Discs):
            roughness = roughness_of(method, sites) if with_errors else None
            factors = roughness.held_out(folds.centres, folds.radii) if roughness else None
            for steps, distribution in from_surroundings(method, sites, folds.around):
                enter(steps, np.arange(len(folds.centres)), distribution.widened(factors))
        elif folds is None and refit is None:
            roughness = roughness_of(method, sites) if with_errors else None
            for steps, present, distribution in left_out(method, sites):
                held = np.flatnonzero(present)
                factors = roughness.held_out(held) if roughness else None
                enter(steps, held, distribution.widened(factors))
        else:
            labels = np.arange(len(sites)) if folds is None else folds
            for done, fold in enumerate(distinct := np.unique(labels), 1):
                with collecting():
                    training = sites.where(labels != fold)
                    own = refit(training) if refit else method
                    estimator = Estimator.of([own], Samples.of(training), with_errors)
                held, steps = np.flatnonzero(labels == fold), np.arange(len(sites.values))
                at = Targets(sites.x[held], sites.y[held], covariates=sites.covariates[..., held])
                for _, some, distribution in estimator.distributions(at, steps, with_errors):
                    enter(some, held, distribution)
                if progress:
                    progress(done, len(distinct))
    if progress and (isinstance(folds, Discs) or (folds is None and refit is None)):
        progress(1, 1)
    result[:, np.isnan(observed)] = np.nan
    return HeldOut(*result)


def check_enough(sites: Sites) -> None:
    if len(sites) < 2:
        raise XinterpError(f"Cross-validation needs two samples or more, and {sites.name} has one.")


def _judge(distribution: Distribution, observed: Floats) -> Iterator[Floats]:
    """The fields of `HeldOut`, as far as the distribution has them."""
    yield (estimate := distribution.estimate())
    if not np.isnan(distribution.spread).all():
        measured = distribution.of_a_measurement()
        spread = measured.variance()
        yield distribution.variance()
        yield (observed - estimate) ** 2 / np.where(spread > 0, spread, np.nan)
        yield measured.covers(observed)
        yield measured.crps(observed)
