"""The default candidates, and the guard that keeps luck from choosing between them.

Leave-one-out errors are noisy, so the lowest of many is mostly luck. The likelihood uses the same
samples far more efficiently. It names a favourite among the kriging models, and another candidate
takes its place only by a lead that noise would seldom give. Neither may be one whose map strays
far beyond the data within the samples' bounding box.
"""

import functools
from collections.abc import Callable

import numpy as np

from xinterp.errors import XinterpError, holding_warnings
from xinterp.fitted.estimator import Estimator
from xinterp.kernels.arrays import Floats
from xinterp.methods.base import Method
from xinterp.methods.fitting import fit_method
from xinterp.methods.kriging import Kriging, proposals
from xinterp.methods.rbf import RBF
from xinterp.methods.weighted import IDW, MovingAverage, Nearest
from xinterp.samples.sites import Samples, Sites
from xinterp.solvers.stability import TAME, beyond_data, probe
from xinterp.validation.scores import lead
from xinterp.validation.trials import Attempt, Comparison, Trial

CONVINCING_LEAD = 2.0  # standard errors
_SKEWED = 0.5
_WITHOUT_VARIANCE: tuple[Method, ...] = (
    *(IDW(power=power, neighbors=count) for power in (1, 2, 3) for count in (6, 16)),
    MovingAverage(neighbors=8),
    Nearest(),
    RBF(),
    RBF(kernel="thin_plate_spline"),
)


def default_attempts(comparison: Comparison, needs_variance: bool) -> list[Attempt]:
    attempts: list[Attempt] = [
        functools.partial(_krigings, comparison, Kriging(transform=transform))
        for transform in _transforms(comparison.sites)
    ]
    if not (needs_variance or comparison.sites.covariate_names):
        attempts += [functools.partial(_plain, comparison, method) for method in _WITHOUT_VARIANCE]
    return attempts


def _plain(comparison: Comparison, method: Method) -> list[Trial]:
    """All that these fit is the samples' spacing, which the patches show as well as all samples."""
    return [comparison.attempt(method, lambda: fit_method(method, comparison.scored))]


def _transforms(sites: Sites) -> list[str | None]:
    values = sites.values[sites.present]
    centred = values - values.mean()
    if values.min() < 0 or (centred**3).mean() <= _SKEWED * (centred**2).mean() ** 1.5:
        return [None]
    return [None, "sqrt", "log"] if values.min() > 0 else [None, "sqrt"]


def _krigings(comparison: Comparison, method: Kriging) -> list[Trial]:
    """One trial for each family of variograms."""
    try:
        with holding_warnings() as warnings:
            proposed = proposals(method, comparison.sites)
    except XinterpError as error:
        return [Trial(method, error=str(error))]
    trials = []
    for proposal in proposed:
        trials.append(trial := comparison.attempt(proposal.method, proposal.fit))
        trial.deviance = proposal.deviance
        trial.warnings += warnings
    return trials


def guarded_choice(
    comparison: Comparison, ranked: list[Trial], losses: Callable[[Trial], Floats]
) -> Trial:
    """The favourite, unless a candidate that ranks above it has a convincing lead."""

    @functools.cache
    def is_tame(place: int) -> bool:
        trial = ranked[place]
        if _strays(trial.method, comparison) > TAME:
            trial.note = "strays far beyond the data between or around the samples"
        return not trial.note

    likely = [place for place, trial in enumerate(ranked) if trial.deviance is not None]
    if not likely:
        return ranked[0]
    likely.sort(key=lambda place: ranked[place].deviance or 0.0)
    favourite = next(filter(is_tame, likely), likely[0])
    own = losses(ranked[favourite])
    ahead = (at for at in range(favourite) if lead(losses(ranked[at]), own) > CONVINCING_LEAD)
    return ranked[next(filter(is_tame, ahead), favourite)]


def _strays(method: Method, comparison: Comparison) -> float:
    """Held-out samples lie among the others, so they cannot show what empty corners will hold."""
    sites = comparison.scored
    if sites.covariate_names:  # there are none at the probe, and they may rightly lead far
        return 0.0
    if (
        len(sites) < len(comparison.sites) / 2
    ):  # patches would leave holes that the map does not have
        sites = comparison.sites.fullest_step()
    with holding_warnings():
        estimator = Estimator.of([method], Samples.of(sites))
    found = estimator.distributions(probe(sites, margin=0.0), np.arange(len(sites.values)), False)
    values = comparison.sites.values.reshape(1, -1)
    return max(beyond_data(distribution.estimate(), values) for *_, distribution in found)
