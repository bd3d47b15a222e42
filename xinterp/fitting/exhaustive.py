"""The whole search of Xavier, Cecílio and Lima: every binning and model, power and count."""

import functools

import numpy as np

from xinterp.covariance.empirical import lag_classes
from xinterp.covariance.least_squares import fit_lags
from xinterp.covariance.radius import covering_radius
from xinterp.errors import XinterpError
from xinterp.fitting.holdout import HeldOut
from xinterp.fitting.trials import Attempt, Comparison, Trial
from xinterp.kernels.arrays import Floats
from xinterp.methods.base import Method
from xinterp.methods.fitting import fit_method
from xinterp.methods.kriging import Kriging
from xinterp.methods.weighted import IDW
from xinterp.solvers.exclusions import Discs

MAX_SAMPLES = 2_000
_MODELS = ("spherical", "exponential", "gaussian", "linear")
_LAGS, _POWERS, _NEIGHBORS_IN_RADIUS = range(8, 21), range(1, 7), 16


def exhaustive_attempts(comparison: Comparison) -> list[Attempt]:
    sites = comparison.scored if len(comparison.sites) <= MAX_SAMPLES else comparison.sites
    if len(sites) > MAX_SAMPLES or sites.steps or sites.covariate_names or sites.errors is not None:
        raise XinterpError(
            f"The exhaustive search takes one map of at most {MAX_SAMPLES:,} samples, without "
            "covariates. Use the default candidates, which also predict better."
        )
    if sites.further:
        raise XinterpError(
            "The exhaustive search is for samples on a plane, and these have depths. Use the "
            "default candidates."
        )
    positions = sites.positions()
    distances = np.sqrt(sum((along[:, None] - along) ** 2 for along in positions))
    widest = float(distances.max())
    first = min(covering_radius(sites, min(_NEIGHBORS_IN_RADIUS, len(sites))), 0.8 * widest)
    limits = np.arange(first, 0.8 * widest * (1 + 1e-9), 0.1 * widest)
    attempts: list[Attempt] = [
        functools.partial(_krigings, comparison, lags, float(limit))
        for limit in limits
        for lags in _LAGS
    ]
    return [*attempts, functools.partial(_inverse_distances, comparison, distances)]


def _krigings(comparison: Comparison, lags: int, limit: float) -> list[Trial]:
    classes = lag_classes(comparison.sites, lags, limit)
    _, h, gamma = classes[:, classes[0] > 0]

    def fit(model: str) -> Method:
        variogram = fit_lags(h, gamma, np.ones(len(h)), model, bounded=True, rounds=3)
        return fit_method(Kriging(variogram=variogram), comparison.sites)

    trials = [comparison.attempt(Kriging(variogram=m), functools.partial(fit, m)) for m in _MODELS]
    for trial in trials:
        trial.note = f"{lags} lags up to {limit:.4g}"
    return trials


def _inverse_distances(comparison: Comparison, distances: Floats) -> list[Trial]:
    """One sorted list of neighbours and running sums give every neighbour count at once."""
    if isinstance(folds := comparison.folds, Discs):
        distances = distances[folds.centres]
        held = distances <= folds.radii[:, None] * (1 + 1e-9)
    else:
        labels = np.arange(len(distances)) if folds is None else folds
        held = labels[:, None] == labels
    distances = np.where(held, np.inf, distances)
    order = np.argsort(distances, axis=1, kind="stable")[:, :-1]
    nearest = np.take_along_axis(distances, order, axis=1)
    values, none = comparison.scored.values[0, order], np.full((1, len(order)), np.nan)
    trials = []
    for power in _POWERS:
        weights = (nearest[:, :1] / nearest) ** power
        estimates = np.cumsum(weights * values, axis=1) / np.cumsum(weights, axis=1)
        for count, estimate in enumerate(estimates.T, 1):
            method = fit_method(IDW(power=power, neighbors=count), comparison.sites)
            trials.append(Trial(method, HeldOut(estimate[None], none, none, none, none)))
    return trials
