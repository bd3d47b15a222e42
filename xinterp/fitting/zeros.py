"""The automatic candidates for values that are often zero or only bounds, and their choice."""

import numpy as np

from xinterp.fitted.estimator import held_out
from xinterp.fitting.trials import Comparison, Trial
from xinterp.methods.kriging import Kriging
from xinterp.models.bounds.dry_ground import TrialPlaces
from xinterp.models.bounds.zeros import is_binary
from xinterp.samples.sites import Sites
from xinterp.samples.subsets import by_lot
from xinterp.solvers.exclusions import Discs
from xinterp.thresholds import (
    FEWEST_AMOUNTS,
    HIGH_DETECTIONS,
    LOST_DETECTIONS,
    MOST_BIAS,
    NEARLY_AS_DRY,
    OFTEN_ZERO,
    STAND_IN_STEPS,
    ZEROS_MAY_COST,
)


def is_often_zero(sites: Sites) -> bool:
    values = sites.values[sites.present]
    return bool(values.min() == 0 and (values == 0).sum() >= max(OFTEN_ZERO * len(values), 2))


def special_candidates(sites: Sites) -> list[list[Kriging]]:
    """Sets of krigings whose likelihoods can be compared. None, for ordinary values."""
    values = sites.values[sites.present]
    if sites.background is not None or sites.known.breaklines:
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


def steps_to_choose_by(sites: Sites) -> Sites:
    """Each candidate would make up values for every step, so some steps stand for a long series."""
    if len(sites.values) <= STAND_IN_STEPS or not special_candidates(sites):
        return sites
    varies = np.fmax.reduce(sites.values, axis=1) > np.fmin.reduce(sites.values, axis=1)
    steps = np.flatnonzero(varies)[by_lot(int(varies.sum()), STAND_IN_STEPS)]
    some = sites.columns(steps) if len(steps) else sites
    return some if special_candidates(some) == special_candidates(sites) else sites


def two_parts_pay(comparison: Comparison, two_part: Trial, one_field: Trial) -> bool:
    """They do where the amount has little to do with whether there is any."""
    own, other = two_part.scores, one_field.scores
    # If dry is likelier everywhere, the map is all zero.
    keeps_total = abs(own["bias"]) < MOST_BIAS * np.nanmean(comparison.observed)
    # A true dry area is worth some error, if the one field does not give it.
    assert two_part.held is not None and one_field.held is not None
    dry, own_dry, other_dry = (
        int((at == 0).sum())
        for at in (comparison.observed, two_part.held.estimate, one_field.held.estimate)
    )
    price = ZEROS_MAY_COST if other_dry < NEARLY_AS_DRY * dry <= own_dry else 1.0
    is_better = own["mae"] < other["mae"] and own["rmse"] < price * other["rmse"]
    return bool(keeps_total and is_better and _keeps_detections(two_part, comparison.scored))


def _keeps_detections(trial: Trial, sites: Sites) -> bool:
    survey = TrialPlaces.of(sites)
    beside = survey.targets.only(np.arange(-survey.amounts.shape[1], 0))
    discs, is_lost = Discs(beside, np.full(len(beside), -1.0)), np.zeros(survey.amounts.shape, bool)
    for steps, found in held_out(trial.method, sites, discs, with_errors=False):
        is_lost[steps] = found.estimate() == 0
    amounts, is_lost = survey.amounts[survey.amounts > 0], is_lost[survey.amounts > 0]
    is_high = amounts >= np.quantile(amounts, HIGH_DETECTIONS)
    return bool(is_lost.mean() <= LOST_DETECTIONS and not is_lost[is_high].any())
