"""Fitting a model to an empirical variogram by weighted least squares.

The nugget and the partial sill enter linearly, so for any range they have a closed form. That
leaves a search over one number, done on a grid that zooms in: it needs no starting point and
cannot stall in a local minimum.
"""

from dataclasses import replace

import numpy as np
import xarray as xr

from xinterp.covariance.advice import NO_STRUCTURE, RUNAWAY_RANGE
from xinterp.covariance.model import MODELS, Variogram, unit_semivariance
from xinterp.covariance.structures import UNBOUNDED, ranges_to_sill
from xinterp.errors import XinterpError, check_choice, check_flag
from xinterp.kernels.arrays import Floats
from xinterp.notices import warn

WEIGHTS = ("pairs_per_distance_squared", "pairs", "equal")
LONGEST_RANGE = 10  # effective ranges, in units of the largest lag
_LEAST_BOUNDED_NUGGET = 1e-8  # of the largest semivariance


def fit_variogram(
    empirical: xr.Dataset,
    model: str | Variogram,
    *,
    weights: str = "pairs_per_distance_squared",
    bounded: bool = False,
) -> Variogram:
    """Fit a model to the result of `empirical_variogram`.

    Parameters
    ----------
    model
        A model's name. Or a `Variogram`, which may be nested, as the starting point: its sills,
        ranges and nugget are fitted, and its shapes and anisotropy kept.
    weights
        "pairs_per_distance_squared" (gstat's default), "pairs" or "equal".
    bounded
        Keep the range within the largest lag, the nugget above 0, and the sill at or below the
        largest semivariance.

    Examples
    --------
    >>> truth = Variogram("spherical", psill=2, range=6, nugget=1)
    >>> h = np.arange(1.0, 10)
    >>> lags = {"distance": h, "semivariance": truth(h), "pairs": np.full(9, 50)}
    >>> fit_variogram(xr.Dataset({name: ("lag", at) for name, at in lags.items()}), "spherical")
    Variogram('spherical', psill=2, range=6, nugget=1)
    """
    check_choice("weights", weights, WEIGHTS)
    try:
        pairs, h, gamma = (
            np.asarray(empirical[name], np.float64)
            for name in ("pairs", "distance", "semivariance")
        )
    except (KeyError, TypeError, IndexError) as error:
        raise XinterpError("fit_variogram takes the result of empirical_variogram.") from error
    if h.ndim != 1 or not (np.isfinite([pairs, h, gamma]).all() and (h > 0).all()):
        raise XinterpError("Each lag needs a positive distance and a semivariance. Drop the rest.")
    weight = {WEIGHTS[0]: pairs / h**2, "pairs": pairs, "equal": np.ones(len(h))}[weights]

    if not isinstance(model, Variogram):
        check_choice("variogram model", model, MODELS)
        fitted = fit_lags(h, gamma, weight, model, check_flag("bounded", bounded))
    elif bounded:
        raise XinterpError("A bounded fit takes a model's name, not a Variogram to start from.")
    else:
        fitted = _refine(h, gamma, weight, model, empirical.attrs.get("azimuth"))

    first, second, last = fitted([h.min(), np.sort(h)[1], h.max()])
    if last > 0 and (first >= 0.75 * last or (second >= 0.9 * last and pairs[h.argmin()] < 30)):
        warn("no_structure", NO_STRUCTURE)
    elif 0.5 * LONGEST_RANGE * h.max() <= fitted.effective_range < np.inf:
        warn("runaway_range", RUNAWAY_RANGE)
    return fitted


def _check_lags(h: Floats, unknowns: int) -> None:
    if len(h) < unknowns:
        raise XinterpError(
            f"This fit needs at least {unknowns} lags, and there are {len(h)}. Raise `lags` or "
            "`max_distance`, or add samples."
        )


def fit_lags(
    h: Floats, gamma: Floats, weight: Floats, model: str, bounded: bool, rounds: int = 5
) -> Variogram:
    """The best single model. Each round after the first narrows the range twentyfold."""
    _check_lags(h, 2 if model == "linear" else 3)
    weight, top = weight / weight.sum(), float(h.max())
    ceiling = float(gamma.max()) if bounded else None

    def search(shape: float | None) -> tuple[float, Variogram]:
        if model in UNBOUNDED:
            low, high = (0.01, 1.99) if model == "power" else (1.0, 1.0)
        else:
            factor = ranges_to_sill(model, shape)
            low, high = h.min() / 2 / factor, top if bounded else LONGEST_RANGE * top / factor
        for points in [2] if model == "linear" else [160] + [41] * (rounds - 1):
            trials = np.minimum(low * (high / low) ** (np.arange(points) / (points - 1)), high)
            if model in UNBOUNDED:
                curves = (h / top) ** trials[:, None]
            else:
                curves = unit_semivariance(model, h / trials[:, None], shape)
            errors, nuggets, psills = _best_sills(curves, gamma, weight, ceiling)
            best = int(errors.argmin())
            low, high = trials[max(best - 1, 0)], trials[min(best + 1, points - 1)]
        psill, scale = psills[best], trials[best]
        if model in UNBOUNDED:
            psill, scale, shape = psill / top**scale, 1.0, scale if model == "power" else None
        fit = Variogram(model, psill=psill, range=scale, nugget=nuggets[best], shape=shape)
        return float(errors[best]), fit

    if model != "matern":
        return search(None)[1]
    from scipy.optimize import minimize_scalar

    best = minimize_scalar(lambda log: search(np.exp(log))[0], bounds=np.log([0.2, 10]))
    return search(float(np.exp(best.x)))[1]


def _best_sills(
    curves: Floats, gamma: Floats, weight: Floats, ceiling: float | None
) -> tuple[Floats, Floats, Floats]:
    """Each curve's least error, nugget and partial sill. Under limits, the best lies on one."""
    floor = _LEAST_BOUNDED_NUGGET * (ceiling or 0.0)
    room = np.inf if ceiling is None else (ceiling - floor) * (1 - 1e-15)
    gamma = gamma - floor
    mean, curve_mean = float(weight @ gamma), curves @ weight
    centred = curves - curve_mean[:, None]
    spread, covariance = (centred * centred) @ weight, centred @ (weight * gamma)

    nuggets, psills = np.zeros((2, 3 if ceiling is None else 4, len(curves)))
    nuggets[0] = min(max(mean, 0.0), room)
    psills[1] = (covariance + curve_mean * mean) / (spread + curve_mean**2 + 1e-300)
    psills[2] = covariance / (spread + 1e-20)
    if ceiling is not None:
        shortfall = 1 - curve_mean
        psills[3] = (covariance + shortfall * (room - mean)) / (spread + shortfall**2 + 1e-20)
    np.clip(psills, 0.0, room, out=psills)
    nuggets[2] = np.clip(mean - psills[2] * curve_mean, 0.0, room - psills[2])
    nuggets[3:] = room - psills[3:]

    errors = (nuggets[..., None] + psills[..., None] * curves - gamma) ** 2 @ weight
    best = errors.argmin(axis=0), np.arange(len(curves))
    return errors[best], nuggets[best] + floor, psills[best]


def _refine(
    h: Floats, gamma: Floats, weight: Floats, start: Variogram, azimuth: float | None
) -> Variogram:
    """Search the ranges from those of `start`, with the sills by non-negative least squares."""
    from scipy.optimize import minimize, nnls

    parts = [replace(part, psill=1, nugget=0) for part in start.structures]
    _check_lags(h, 1 + 2 * len(parts))
    root, scale = np.sqrt(weight / weight.sum()), float(gamma.max()) or 1.0

    def solve(logs: Floats) -> tuple[float, Variogram]:
        trial = [
            part if part.model in UNBOUNDED else replace(part, range=np.exp(log))
            for part, log in zip(parts, logs, strict=True)
        ]
        curves = np.stack([np.ones(len(h)), *(part(h, azimuth=azimuth) for part in trial)])
        sills, error = nnls((curves * root).T, gamma * root)
        first, *rest = (replace(p, psill=at) for p, at in zip(trial, sills[1:], strict=True))
        return error / scale, sum(rest, replace(first, nugget=sills[0]))

    limits = np.log([h.min() / 10, LONGEST_RANGE * h.max()])
    logs = np.clip(np.log([part.range for part in parts]), *limits)
    options = {"xatol": 1e-7, "fatol": 1e-12}
    found = minimize(
        lambda at: solve(at)[0],
        logs,
        method="Nelder-Mead",
        bounds=[limits] * len(logs),
        options=options,
    )
    return solve(found.x)[1]
