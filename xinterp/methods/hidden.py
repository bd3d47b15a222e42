"""The likelihood of samples of which some are only bounds.

It is that of their made-up values, which depend on the variogram. So the two are fitted in turns.
"""

import math
from dataclasses import replace

import numpy as np

from xinterp.covariance.model import Variogram, is_flat
from xinterp.errors import XinterpError, counted, option
from xinterp.kernels.arrays import Floats
from xinterp.likelihood.kinds import automatic_fit, likelihood_of
from xinterp.likelihood.restricted import FEWEST_SAMPLES, Likelihood
from xinterp.methods.kriging_parameters import KrigingParameters
from xinterp.models.bounds.bounded import bounded_columns, has_bounds, with_made_up
from xinterp.models.bounds.propagation import MadeUp, field_variance, first_guess, propagate
from xinterp.models.bounds.truncated import Intervals, marginal_fit
from xinterp.models.gaussian import Gaussian
from xinterp.notices import warn
from xinterp.samples.bulk import strays
from xinterp.samples.sites import Sites
from xinterp.samples.spacing import in_a_cube
from xinterp.samples.subsets import by_lot_and_in_patches, some_steps
from xinterp.solvers.drift import Drift
from xinterp.space.lattice.bodies import separates
from xinterp.thresholds import BOUNDED_FIT_SITES, BOUNDED_FIT_STEPS, REFITS, REFITS_UNTIL

_PATCHES = 6
_SILL_TURNS, _SILL_SETTLED, _LEAST_SLOWING = 3, 0.01, 0.1


def hidden_likelihood(method: KrigingParameters, sites: Sites) -> Likelihood:
    """For sites as the core sees them, with their limits."""
    every = _telling(_bounded_in_number(sites.where(~strays(sites))))
    if not every.most:
        raise XinterpError(
            f"Every value of {sites.name} is only a bound, so nothing shows how it varies. Report "
            f"the limit, or give a {option('variogram')} and a {option('mean')} from elsewhere."
        )
    some = every.columns(some_steps(every, BOUNDED_FIT_STEPS))
    # Each turn would take several solves of a lattice, so those with barriers come last.
    in_the_open = replace(some, known=replace(some.known, barriers=None))
    variogram, made_up, likelihood = _in_turns(method, in_the_open)
    if separates(some.known.barriers):
        likelihood = _likelihood(method, some, made_up)
        variogram = automatic_fit(likelihood).fits()[0].variogram
        scaled = replace(some, scales=np.array(likelihood.step_scales(variogram)))
        likelihood = _likelihood(
            method, some, _propagated(_core(method, variogram), scaled, made_up)
        )
    if len(some.values) == len(every.values):
        return likelihood
    return _likelihood(method, every, _of_each_step(method, variogram, every))


def _in_turns(
    method: KrigingParameters, sites: Sites
) -> tuple[Variogram, dict[int, MadeUp], Likelihood]:
    made_up = {column: _unrelated(own) for column, own in bounded_columns(sites)}
    likelihood, last = _likelihood(method, sites, made_up), math.inf
    named = method.variogram if isinstance(method.variogram, str) else None
    # The exponential finds its way from a poor start. The last values must suit any other model.
    models = ["exponential"] * (REFITS - 2) + [named] * 2
    while models:
        variogram = automatic_fit(likelihood, models[0]).fits()[0].variogram
        if last == math.inf:
            scales = _marginal_scales(method, variogram, sites)
        else:
            scales = np.array(likelihood.step_scales(variogram))
        made_up, likelihood = _with_best_sills(method, variogram, sites, made_up, scales)
        deviance = likelihood.deviance(variogram) - 2 * likelihood.log_jacobian(None)
        is_settled = abs(last - deviance) < REFITS_UNTIL
        models, last = models[1:], deviance
        if is_settled:
            models = models[-2:] if len(models) > 1 and named != "exponential" else []
    return variogram, made_up, likelihood


def _with_best_sills(
    method: KrigingParameters,
    variogram: Variogram,
    sites: Sites,
    made_up: dict[int, MadeUp],
    scales: Floats,
) -> tuple[dict[int, MadeUp], Likelihood]:
    """Made-up values mostly repeat the sill that they were made under, and plain turns would creep
    towards the true one. So the rest of the way is judged from how fast they slow down.
    """
    core, moved, last_pull = _core(method, variogram), None, np.zeros(len(scales))
    most = _largest_scales(method, variogram, sites)
    scales = np.minimum(scales, most)
    for turn in range(_SILL_TURNS):
        made_up = _propagated(core, replace(sites, scales=scales), made_up)
        likelihood = _likelihood(method, sites, made_up)
        if turn == _SILL_TURNS - 1:
            break
        with np.errstate(divide="ignore", invalid="ignore"):
            pull = np.nan_to_num(np.log(likelihood.step_scales(variogram) / scales)).clip(-1, 1)
            slowing = 0.5 if moved is None else np.nan_to_num((last_pull - pull) / moved, nan=1)
        if np.abs(pull).max() < _SILL_SETTLED:
            break
        moved, last_pull = (pull / np.clip(slowing, _LEAST_SLOWING, 1)).clip(-1, 1), pull
        scales = np.minimum(scales * np.exp(moved), most)
    return made_up, likelihood


def _largest_scales(method: KrigingParameters, variogram: Variogram, sites: Sites) -> Floats:
    """A bound suits any sill, however large, so only measured values hold it down.

    The drift uses up one for each term. With `k` left, the field's deviation may be `k` times that
    of the values themselves, which soon ceases to be any limit.
    """
    measured = (sites.present & (sites.bounds == 0)).sum(axis=1)
    terms = len(Drift.of(sites, method.trend).design(sites)) * (method.mean is None)
    most = _marginal_scales(method, variogram, sites) * np.maximum(measured - terms, 1) ** 2
    return np.where((measured > 0) & (measured < sites.present.sum(axis=1)), most, np.inf)


def with_limits(method: KrigingParameters, sites: Sites) -> Sites:
    """As the core sees them, but with the limits and not yet made-up values."""
    return replace(method, variogram=None)._model().seen_by_core(sites)


def with_hidden_values(method: KrigingParameters, sites: Sites) -> Sites:
    """As the core sees them, for fitting each step's scale under the method's variogram."""
    assert isinstance(method.variogram, Variogram)
    seen = with_limits(method, sites)
    if not has_bounds(seen) or is_flat(method.variogram):
        return seen
    seen = _telling(seen)
    return with_made_up(seen, _of_each_step(method, method.variogram, seen))


def warn_of_few_measured(method: KrigingParameters, sites: Sites) -> None:
    """A mean takes one measured value, and a variogram that is yet to be fitted a few more."""
    needs_fit = not isinstance(method.variogram, Variogram)
    if sites.bounds is None or (method.mean is not None and not needs_fit):
        return
    measured = (sites.present & (sites.bounds == 0)).sum(axis=1)
    has_values, tells = (each.present.any(axis=1) for each in (sites, _telling(sites)))
    if method.mean is None and len(steps := np.flatnonzero(has_values & ~tells)):
        subject = f"Every value of {sites.name} is only a bound"
        if sites.steps:
            subject += f" at {counted(len(steps), 'step')}, the first being {sites.steps[steps[0]]}"
    elif needs_fit and has_bounds(sites) and 0 < measured.sum() < FEWEST_SAMPLES:
        subject = f"All values of {sites.name} but {measured.sum()} are only bounds"
    else:
        return
    warn(
        "only_bounds",
        f"{subject}. The samples do not say how far beyond its limit it lies, so trust the "
        "probabilities at that limit, and not the estimate.",
    )


def _telling(sites: Sites) -> Sites:
    """With gaps for the steps that have only bounds from one side, which show no variation."""
    assert sites.bounds is not None
    has = [(sites.present & (sites.bounds == side)).any(axis=1) for side in (-1, 0, 1)]
    is_telling = has[1] | (has[0] & has[2])
    return replace(sites, values=np.where(is_telling[:, None], sites.values, np.nan))


def _bounded_in_number(sites: Sites) -> Sites:
    """Some from all over for the long lags, and patches around measured ones for the short."""
    if sites.most <= BOUNDED_FIT_SITES:
        return sites
    centres = np.flatnonzero((sites.present & (sites.bounds == 0)).any(axis=0))
    centres = centres if len(centres) else np.arange(len(sites))
    return sites.where(
        by_lot_and_in_patches(in_a_cube(sites), centres, BOUNDED_FIT_SITES, _PATCHES)
    )


def _core(method: KrigingParameters, variogram: Variogram) -> Gaussian:
    every = replace(method, variogram=variogram, neighbors="all", radius=None, sectors=1)
    return replace(every, min_neighbors=1)._core()


def _unrelated(step: Sites) -> MadeUp:
    assert step.bounds is not None
    mean, variance = marginal_fit(step.values[0], step.bounds[0])
    intervals = Intervals.of(step.values[0], step.bounds[0], math.sqrt(variance))
    return first_guess(intervals, mean, variance)


def _marginal_scales(method: KrigingParameters, variogram: Variogram, sites: Sites) -> Floats:
    """Made-up values move only slowly from a wrong sill, so it starts from the values' spread."""
    core, scales = _core(method, variogram), np.ones(len(sites.values))
    for column, own in bounded_columns(sites):
        assert own.bounds is not None
        sill = field_variance(core, replace(own, scales=None))
        scales[column] = marginal_fit(own.values[0], own.bounds[0])[1] / (sill or 1.0)
    return scales


def _of_each_step(
    method: KrigingParameters, variogram: Variogram, sites: Sites
) -> dict[int, MadeUp]:
    scaled = replace(sites, scales=_marginal_scales(method, variogram, sites))
    return _propagated(_core(method, variogram), scaled, {})


def _propagated(core: Gaussian, sites: Sites, starts: dict[int, MadeUp]) -> dict[int, MadeUp]:
    return {
        column: propagate(core, own, starts.get(column))
        if field_variance(core, own)
        else _unrelated(own)
        for column, own in bounded_columns(sites)
    }


def _likelihood(method: KrigingParameters, sites: Sites, made_up: dict[int, MadeUp]) -> Likelihood:
    assert sites.bounds is not None
    log_factors = np.zeros(sites.values.shape)
    for column, own in made_up.items():
        log_factors[column, sites.present[column] & (sites.bounds != 0)[column]] = own.log_factors
    design = Drift.of(sites, method.trend).design(sites)
    likelihood = likelihood_of(with_made_up(sites, made_up), design, method.mean)
    likelihood.log_factors = log_factors
    return likelihood
