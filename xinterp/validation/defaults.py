"""The default candidates, and the guard that keeps luck from choosing between them.

Leave-one-out errors are noisy, so the lowest of many is mostly luck. The likelihood uses the same
samples far more efficiently. It names a favourite among the kriging models, and another candidate
takes its place only by a lead that noise would seldom give.
"""

import functools
from collections.abc import Callable
from dataclasses import replace

from xinterp.kernels.arrays import Floats
from xinterp.methods.base import Method
from xinterp.methods.kriging import Kriging
from xinterp.methods.rbf import RBF
from xinterp.methods.transforms import transformed
from xinterp.methods.weighted import IDW, MovingAverage, Nearest
from xinterp.samples.sites import Sites
from xinterp.validation.scores import lead
from xinterp.validation.trials import Arena, Attempt, Trial
from xinterp.variogram.likelihood import DEFAULT_FAMILIES, Family, Likelihood

CONVINCING_LEAD = 2.0  # standard errors
_SKEWED = 0.5
_WITHOUT_VARIANCE: tuple[Method, ...] = (
    *(IDW(power=power, neighbors=count) for power in (1, 2, 3) for count in (6, 16)),
    MovingAverage(neighbors=8),
    Nearest(),
    RBF(),
    RBF(kernel="thin_plate_spline"),
)


def default_attempts(arena: Arena, needs_variance: bool) -> list[Attempt]:
    attempts: list[Attempt] = []
    for transform in _transforms(arena.sites):
        method = Kriging(transform=transform)
        likelihood = functools.cache(functools.partial(_likelihood, method, arena.sites))
        attempts += [
            functools.partial(_kriging, arena, method, likelihood, family)
            for family in DEFAULT_FAMILIES
        ]
    if not (needs_variance or arena.sites.covariate_names):
        attempts += [functools.partial(_plain, arena, method) for method in _WITHOUT_VARIANCE]
    return attempts


def _plain(arena: Arena, method: Method) -> list[Trial]:
    if isinstance(method, RBF) and arena.scored is not arena.sites:
        # Its scale is the samples' spacing, which the patches show as well as all the samples.
        return [arena.attempt(method, lambda: method._fit(arena.scored))]
    return [arena.attempt(method)]


def _transforms(sites: Sites) -> list[str | None]:
    values = sites.values[sites.present]
    centred = values - values.mean()
    if values.min() < 0 or (centred**3).mean() <= _SKEWED * (centred**2).mean() ** 1.5:
        return [None]
    return [None, "sqrt", "log"] if values.min() > 0 else [None, "sqrt"]


def _likelihood(method: Kriging, sites: Sites) -> Likelihood:
    return method._likelihood(transformed(method.transform, sites))


def _kriging(
    arena: Arena, method: Kriging, likelihood: Callable[[], Likelihood], family: Family
) -> list[Trial]:
    deviances = []

    def fit() -> Method:
        method._check_drift(arena.sites)
        variogram, deviance = likelihood().fit([family])[0]
        deviances.append(deviance - 2 * likelihood().log_jacobian(method.transform))
        return method._with_fit(likelihood(), variogram)

    trial = arena.attempt(replace(method, variogram=family[0]), fit)
    trial.deviance = deviances[0] if deviances else None
    return [trial]


def guarded_choice(ranked: list[Trial], losses: Callable[[Trial], Floats]) -> Trial:
    """The favourite, unless a candidate that ranks above it has a convincing lead."""
    likely = [trial for trial in ranked if trial.deviance is not None]
    if not likely:
        return ranked[0]
    favourite = min(likely, key=lambda trial: trial.deviance or 0.0)
    own = losses(favourite)
    return next(t for t in ranked if t is favourite or lead(losses(t), own) > CONVINCING_LEAD)
