"""The automatic candidates for values that are often zero or only bounds, and their choice."""

import numpy as np

from xinterp.covariance.model import Variogram
from xinterp.fitted.estimator import held_out
from xinterp.fitting.trials import Comparison, Trial
from xinterp.methods.base import Method
from xinterp.methods.kriging import Kriging
from xinterp.methods.trend import TrendSurface
from xinterp.models.bounds.dry_ground import Survey
from xinterp.models.bounds.truncated import marginal_fit
from xinterp.models.bounds.zeros import is_binary
from xinterp.samples.sites import Sites
from xinterp.solvers.exclusions import Discs
from xinterp.space.space import diagonal
from xinterp.thresholds import FEWEST_AMOUNTS, LOST_DETECTIONS, MOST_BIAS, OFTEN_ZERO


def is_often_zero(sites: Sites) -> bool:
    values = sites.values[sites.present]
    return bool(values.min() == 0 and (values == 0).sum() >= max(OFTEN_ZERO * len(values), 2))


def special_candidates(sites: Sites) -> list[list[Kriging]]:
    """Sets of krigings whose likelihoods can be compared. None, for ordinary values."""
    values = sites.values[sites.present]
    if sites.background is not None:
        return []
    if is_binary(sites):
        return [[Kriging(zeros="censored")]]
    if is_often_zero(sites) and values.any():
        sets = [[Kriging(transform=each, zeros="censored") for each in ("sqrt", None)]]
        if sites.bounds is None and (sites.values > 0).sum(axis=1).max() >= FEWEST_AMOUNTS:
            # Amounts fall to zero at the wet area's edge, where their logarithm would run away.
            sets.append([Kriging(transform="sqrt", zeros=True)])
        return sets
    if sites.bounds is not None and (sites.bounds < 0).any() and values.min() > 0:
        # Without a transform, a concentration below its limit would be taken to be negative.
        return [[Kriging(transform=each) for each in ("sqrt", "log")]]
    return []


def plain_mean(sites: Sites) -> Method:
    """The baseline. For classes it is their shares, and only kriging takes those, or bounds."""
    if not sites.classes and sites.bounds is None:
        return TrendSurface(degree=0)
    variance = 1.0
    if sites.bounds is not None:
        variance = marginal_fit(sites.values[sites.present], sites.bounds[sites.present])[1]
    extent, vertical = diagonal(sites.positions()), None if sites.along("vertical") is None else 1.0
    noise = Variogram(
        "exponential", psill=0, range=extent, nugget=variance, vertical_range=vertical
    )
    return Kriging(variogram=noise)


def two_parts_pay(comparison: Comparison, two_part: Trial, one_field: Trial) -> bool:
    """They do where the amount has little to do with whether there is any."""
    own, other = two_part.scores, one_field.scores
    # If dry is likelier everywhere, the map is all zero.
    keeps_total = abs(own["bias"]) < MOST_BIAS * np.nanmean(comparison.observed)
    is_better = own["mae"] < other["mae"] and own["rmse"] < other["rmse"]
    return bool(keeps_total and is_better and _keeps_detections(two_part, comparison.scored))


def _keeps_detections(trial: Trial, sites: Sites) -> bool:
    survey, lost = Survey.of(sites), 0
    beside = survey.targets.only(np.arange(-survey.amounts.shape[1], 0))
    discs = Discs(beside, np.full(len(beside), -1.0))
    for steps, found in held_out(trial.method, sites, discs, with_errors=False):
        lost += int(((found.estimate() == 0) & (survey.amounts[steps] > 0)).sum())
    return bool(lost <= LOST_DETECTIONS * (survey.amounts > 0).sum())
