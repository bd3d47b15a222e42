"""The default candidates, and the choice among them.

Held-out errors are noisy, so the lowest of many is mostly luck. The likelihood uses the same
samples far more efficiently, but it trusts the model and does not judge in the data's units. So
the two are added up, and the errors weigh more the more samples there are. No model is taken whose
map strays far beyond the data within the samples' bounding box.
"""

import functools
import math
from dataclasses import replace

import numpy as np

from xinterp.errors import XinterpError
from xinterp.fitted.estimator import Estimator, held_out
from xinterp.fitting.scores import badness
from xinterp.fitting.trials import Attempt, Comparison, Trial
from xinterp.fitting.zeros import is_often_zero, special_candidates, two_parts_pay
from xinterp.likelihood.families import give_up_hopeless
from xinterp.methods.automatic import Fitter
from xinterp.methods.base import Method
from xinterp.methods.fitting import fit_method, takes, traits_of
from xinterp.methods.kriging import Kriging, fitter_of, with_covariate_scale
from xinterp.methods.rbf import RBF
from xinterp.methods.weighted import IDW, MovingAverage, Nearest
from xinterp.notices import collecting
from xinterp.samples.sites import Samples, Sites
from xinterp.samples.span import Span
from xinterp.solvers.stability import Probe, beyond_data
from xinterp.space.lattice.bodies import separates
from xinterp.thresholds import (
    ERRORS_WORTH,
    EXACT_UP_TO,
    MOST_HANDICAP,
    MOST_HANDICAP_IN_DEPTH,
    MOST_WORTH,
    STOPPING_PRICE,
    TAME,
    TRANSFORM_PRICE,
)

_WEIGHTED: tuple[Method, ...] = (
    *(IDW(power=power, neighbors=count) for power in (1, 2, 3) for count in (6, 16)),
    MovingAverage(neighbors=8),
    Nearest(),
)
_SPLINES = RBF(), RBF(kernel="thin_plate_spline")


def kriging_attempts(comparison: Comparison) -> list[Attempt]:
    return [
        functools.partial(_krigings, comparison, methods)
        for methods in _specifications(comparison.sites)
    ]


def other_attempts(comparison: Comparison) -> list[Attempt]:
    """Weighted means and splines. They so seldom win that "auto" spares itself their time."""
    sites = comparison.sites
    if sites.background is not None:  # their departures would not fade away from the samples
        return []
    # A spline would go below zero. With many samples, a smooth variogram does all it could.
    splines = () if is_often_zero(sites) or sites.most > EXACT_UP_TO else _SPLINES
    methods = (each for each in _WEIGHTED + splines if takes(each, sites))
    return [functools.partial(_plain, comparison, each) for each in methods]


def _plain(comparison: Comparison, method: Method) -> list[Trial]:
    """All that these fit is the samples' spacing, which the patches show as well as all samples."""
    return [comparison.attempt(method, lambda: fit_method(method, comparison.scored))]


def _specifications(sites: Sites) -> list[list[Kriging]]:
    """Sets of krigings whose likelihoods can be compared."""
    values = sites.values[sites.present]
    if sites.background is not None:  # departures have either sign, and 0 is their mean
        sets = [[Kriging()]]
    elif not (sets := special_candidates(sites)):
        transforms = [None, "sqrt", "log"][: 1 + int(values.min() >= 0) + int(values.min() > 0)]
        sets = [[Kriging(transform=transform) for transform in transforms]]
    if not sites.covariate_names:
        return sets
    # Under a transform, a slope that is carried on would grow faster than linearly.
    return [
        [with_covariate_scale(each, "limited", sites) for each in _untransformed(some)]
        + [with_covariate_scale(each, "sampled", sites) for each in some if each.transform]
        + [with_covariate_scale(each, "scores", sites) for each in some]
        for some in sets
    ]


def _untransformed(methods: list[Kriging]) -> list[Kriging]:
    """None, if the transform is all that keeps the map above zero."""
    plain = replace(methods[0], transform=None)
    return [plain] if plain in methods or plain.zeros is True else []


def _krigings(comparison: Comparison, methods: list[Kriging]) -> list[Trial]:
    """One trial for each transform and family of variograms."""
    trials, fitters, sites = [], list[Fitter[Kriging]](), comparison.sites
    with collecting() as warnings:
        for method in methods:
            try:
                fitters.append(fitter_of(method, sites))
            except XinterpError as error:
                trials.append(Trial(method, error=str(error)))
        give_up_hopeless(
            {
                each.automatic: each.likelihood.log_jacobian(each.method.transform)
                for each in fitters
            }
        )
        firsts = {each: each.proposals()[0].deviance for each in fitters}
        doubt = min((each.automatic.doubt for each in fitters), default=1.0)
        prices = {each: doubt * _price(each.method, sites) for each in fitters}
        likeliest = sorted(fitters, key=lambda each: firsts[each] + prices[each])
        for fitter in likeliest[:1]:  # nested models are costly, so no other transform gets them
            fitter.nest()
    for fitter, most in _shortlist(likeliest, sites).items():
        for proposal in fitter.proposals()[:most]:
            trials.append(trial := comparison.attempt(proposal.method, proposal.fit))
            trial.deviance = proposal.deviance + prices[fitter]
            trial.doubt = fitter.automatic.doubt
            trial.warnings += dict.fromkeys(warnings)
    return trials


def _shortlist(likeliest: list[Fitter[Kriging]], sites: Sites) -> dict[Fitter[Kriging], int | None]:
    """How many of each transform's fits are tried. With many samples, a trial takes time."""
    if sites.most <= EXACT_UP_TO or sites.further:  # in depth there are only a few anyway
        return dict.fromkeys(likeliest)
    if separates(sites.known.barriers):
        # A trial takes as long as the map. The one without a transform is for if the first is wild.
        plain = [each for each in likeliest if not each.method.transform]
        return dict.fromkeys(likeliest[:1] + plain[:1], 1)
    return {each: None if each is likeliest[0] else 2 for each in likeliest}


def _price(method: Kriging, sites: Sites) -> float:
    traits = traits_of(method)
    stops = sites.covariate_names and (traits.transform or traits.scores_covariates)
    return STOPPING_PRICE if stops else TRANSFORM_PRICE * bool(traits.transform)


def guarded_choice(comparison: Comparison, ranked: list[Trial], metric: str) -> Trial:
    """The best by likelihood and errors together. Without a likelihood, the best by errors."""
    if all(trial.deviance is None for trial in ranked):
        return ranked[0]
    probe = Probe(comparison.sites, margin=0.0)
    # The likelihoods of one part and of two are of different things, and cannot be compared.
    plain, with_zeros = (
        _soundest(_in_order(some, metric, comparison.sites), probe) if some else None
        for some in (
            [trial for trial in ranked if traits_of(trial.method).two_part == two_part]
            for two_part in (False, True)
        )
    )
    if with_zeros and (plain is None or two_parts_pay(comparison, with_zeros, plain)):
        return with_zeros
    return plain or ranked[0]


def _in_order(trials: list[Trial], metric: str, sites: Sites) -> list[Trial]:
    fits = [(trial.deviance, trial.doubt) for trial in trials if trial.deviance is not None]
    least, doubt = min(fits, default=(0.0, 1.0))
    weight = 1 / (1 / (ERRORS_WORTH * sites.most) + 1 / MOST_WORTH)
    most = MOST_HANDICAP_IN_DEPTH if sites.further else MOST_HANDICAP

    def by_errors(trial: Trial) -> float:
        """The deviance of so many normal errors of that size."""
        return 2 * weight * math.log(max(badness(metric, trial.scores), 1e-300))

    def by_likelihood(deviance: float) -> float:
        behind = (deviance - least) / doubt
        return most * behind / (most + behind)

    # A method without a likelihood must beat the best of the others by the whole handicap.
    _, handicap = min(
        (
            (by_errors(trial) + (own := by_likelihood(trial.deviance)), own + MOST_HANDICAP)
            for trial in trials
            if trial.deviance is not None
        ),
        default=(0.0, 0.0),
    )
    return sorted(
        trials,
        key=lambda at: (
            by_errors(at) + (handicap if at.deviance is None else by_likelihood(at.deviance))
        ),
    )


def _soundest(trials: list[Trial], probe: Probe) -> Trial:
    """The first whose map is tame, or else the least wild."""
    strays = []
    for trial in trials:
        strays.append(_strays(trial.method, probe))
        if strays[-1] <= TAME:
            return trial
        trial.is_wild = True
    return trials[int(np.argmin(strays))]


def _strays(method: Method, probe: Probe) -> float:
    """Held-out samples lie among the others, so they cannot show what empty corners will hold."""
    sites = probe.sites
    if sites.most + sum(own.most for own in sites.known.secondary) > EXACT_UP_TO:
        found = [each for _, each in held_out(method, sites, probe.around, with_errors=False)]
    else:
        with collecting():
            estimator = Estimator.of([method], Samples.of(sites), with_errors=False)
        steps = np.arange(len(sites.values))
        found = [each for *_, each in estimator.distributions(probe.around.targets, steps, False)]
    span = Span.of([probe.given])
    return max(beyond_data(span.closed(each.estimate()), span.values[None]) for each in found)
