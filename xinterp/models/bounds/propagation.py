"""Expectation propagation (Minka, 2001): each bound becomes a made-up value with an error.

The other samples give a bounded one a normal distribution, its *cavity*. The bound cuts that off.
The made-up value is the measurement that would lead to the same mean and variance as the cut does.
Each changes the others' cavities, so all are updated together until they settle. Any solver that
takes errors of measurement can then use them.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from xinterp.covariance.model import Variogram
from xinterp.covariance.structures import UNBOUNDED, Covariance
from xinterp.kernels.arrays import Floats
from xinterp.kernels.search import Rule
from xinterp.models.bounds.truncated import Intervals, marginal_fit
from xinterp.models.gaussian import Gaussian
from xinterp.samples.sites import Sites
from xinterp.samples.subsets import some_sites
from xinterp.solvers.exclusions import LeaveOneOut
from xinterp.solvers.system import takes_all
from xinterp.space.lattice.bodies import separates
from xinterp.space.space import diagonal
from xinterp.thresholds import EXACT_UP_TO, NEARBY, SETTLED, SETTLED_AMONG_MANY, USUAL_NEIGHBORS

_MOST_ROUNDS, _MOST_ROUNDS_AMONG_MANY = 60, 12
_LONGEST_STEP, _SHORTEST_STEP = 0.85, 0.05
_LARGEST_ERROR = 1e5  # in sills, for a bound that says nothing. More would cost the cavity digits
_SITES_FOR_DRIFT = 300


class MadeUp(NamedTuple):
    """For the bounded sites of one map."""

    values: Floats
    precisions: Floats
    log_factors: Floats  # from the density of a made-up value to the chance of its bound


def propagate(core: Gaussian, sites: Sites, start: MadeUp | None = None) -> MadeUp:
    """For one column without gaps. `start` is the result under a similar model."""
    assert sites.bounds is not None
    sides, values = sites.bounds[0], sites.values[0]
    sill = field_variance(core, sites)
    intervals = Intervals.of(values, sides, math.sqrt(sill))
    usual = marginal_fit(values, sides)[0] if core.mean is None else core.mean
    made_up, precisions, _ = start or first_guess(intervals, usual, sill)
    least, cavities = 1 / (_LARGEST_ERROR * sill), _cavities(core, sites)
    is_few = len(sites) <= EXACT_UP_TO
    steps, last = np.full(len(made_up), _LONGEST_STEP), np.zeros(len(made_up))
    for _ in range(_MOST_ROUNDS if is_few else _MOST_ROUNDS_AMONG_MANY):
        mean, variance = cavities(made_up, precisions)
        # A drift may rest on this sample alone, and the others then say nothing of it.
        is_known = np.isfinite(mean + variance)
        mean = np.where(is_known, mean, usual)
        variance = np.where(is_known, np.maximum(variance, 1e-10 * sill), 9 * sill)
        cut = intervals.moments(mean, variance)
        wanted, wanted_precisions = _as_measured(mean, variance, cut.mean, cut.variance, least)
        gain = precisions * variance / (1 + precisions * variance)
        off = (cut.mean - mean - gain * (made_up - mean)) / np.sqrt(cut.variance)
        wider = np.log(variance * (1 - gain) / cut.variance) / 2
        # Close samples all make the same move at once, and overshoot. These take shorter steps.
        steps = np.clip(steps * np.where(off * last < 0, 0.6, 1.2), _SHORTEST_STEP, _LONGEST_STEP)
        blended = precisions + steps * (wanted_precisions - precisions)
        made_up = made_up + (wanted - made_up) * (steps * wanted_precisions / blended)
        precisions, last, misses = blended, off, np.hypot(off, wider)
        if misses.max() < SETTLED or (not is_few and np.mean(misses**2) < SETTLED_AMONG_MANY**2):
            break
    total = variance + 1 / precisions
    log_density = -((made_up - mean) ** 2 / total + np.log(total)) / 2
    log_factors = cut.log_chance - log_density + math.log(2 * math.pi) / 2
    if not takes_all(core.rule, len(sites)):
        # A neighbourhood of weak bounds alone would not know its own mean. Together they are made
        # to count as one sample, and at the expected values, so that no estimate moves.
        floor = 1 / (min(core.rule.neighbors, USUAL_NEIGHBORS) * sill)
        raised = np.maximum(precisions, floor)
        made_up, precisions = cut.mean + (made_up - cut.mean) * (precisions / raised), raised
    return MadeUp(made_up, precisions, log_factors)


def first_guess(intervals: Intervals, mean: float, variance: float) -> MadeUp:
    """As if the samples were unrelated."""
    cut = intervals.moments(mean, variance)
    least = 1 / (_LARGEST_ERROR * variance)
    return MadeUp(*_as_measured(mean, variance, cut.mean, cut.variance, least), cut.log_chance)


def _as_measured(
    mean: Floats | float, variance: Floats | float, after: Floats, left: Floats, least: float
) -> tuple[Floats, Floats]:
    """The value and precision of the measurement that takes a distribution to the next."""
    precisions = np.maximum(1 / left - 1 / variance, least)
    return after + (after - mean) / (precisions * variance), precisions


def entered(sites: Sites, values: Floats, precisions: Floats) -> Sites:
    """One column, with made-up values in place of its limits. `bounds` still marks them."""
    assert sites.bounds is not None
    is_bounded, every = sites.bounds != 0, sites.values.copy()
    errors = np.zeros(every.shape) if sites.errors is None else sites.errors.copy()
    every[is_bounded] = values
    errors[is_bounded] += 1 / precisions
    return replace(sites, values=every, errors=errors)


def field_variance(core: Gaussian, sites: Sites) -> float:
    """For one column. A structure without a sill counts by its rise across the samples."""
    whole, extent = core.covariance + core.filtered, diagonal(sites.positions()[:2]) or 1.0
    sills = (
        float(Variogram(part.model, psill=part.psill, range=part.range, shape=part.shape)(extent))
        if part.model in UNBOUNDED
        else part.psill
        for part in whole.structures
    )
    return (whole.nugget + sum(sills)) * float(sites.column_scales[0, 0])


def _cavities(core: Gaussian, sites: Sites) -> Callable[[Floats, Floats], tuple[Floats, Floats]]:
    """From made-up values and precisions to the mean and variance of each bounded measurement."""
    assert sites.bounds is not None
    is_bounded = sites.bounds[0] != 0
    real_errors = 0.0 if sites.errors is None else sites.errors[0, is_bounded]
    model = replace(
        core,
        covariance=core.covariance + core.filtered,
        filtered=Covariance(()),
        rule=Rule(len(sites) + sum(map(len, sites.known.secondary))),
        exact=True,
        block=False,
        tolerance=None,
    )
    drift = np.zeros(len(sites))
    if separates(sites.known.barriers):
        pass  # a lattice takes all samples at once, and each body of water has its own mean
    elif len(sites) > EXACT_UP_TO:
        # A few neighbours, all of them bounded, could not tell their own mean.
        if core.mean is None and model.covariance.sill < math.inf and not sites.known.secondary:
            drift, sites = _drift(model, sites), sites.without_covariates()
            sites = replace(sites, values=sites.values - drift)
            model = replace(model, mean=0.0, degree=0)
        model = model.nearby(sites)
    elif len(sites) + sum(map(len, sites.known.secondary)) > EXACT_UP_TO:
        model = replace(model, rule=Rule(NEARBY))
    drift, each_left_out = drift[is_bounded], LeaveOneOut.of(sites)

    def cavities(values: Floats, precisions: Floats) -> tuple[Floats, Floats]:
        found = model.held_out(entered(sites, values - drift, precisions), each_left_out)
        return found.centre[0, is_bounded] + drift, found.spread[0, is_bounded] + real_errors

    return cavities


def _drift(model: Gaussian, sites: Sites) -> Floats:
    """At every site, from as few as can be solved together."""
    some = some_sites(sites, _SITES_FOR_DRIFT)
    assert some.bounds is not None and sites.bounds is not None
    if some.bounds.any():
        some = entered(some, *propagate(model, some)[:2])
    for _, found in model.coefficients(some, _SITES_FOR_DRIFT):
        return np.asarray(found.estimates[0] @ found.drift.design(sites))
    return np.full(len(sites), marginal_fit(sites.values[0], sites.bounds[0])[0])
