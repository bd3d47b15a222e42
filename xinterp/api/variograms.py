"""The variogram of what kriging works on: the values, transformed and less their drift."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import xarray as xr

from xinterp.covariance.empirical import lags_of
from xinterp.covariance.kernel_form import directed_space
from xinterp.covariance.model import MODELS, Variogram
from xinterp.errors import check_choice, check_flag
from xinterp.fitted.inputs import Extras, Inputs
from xinterp.likelihood.families import likeliest
from xinterp.likelihood.layered import LayeredLikelihood
from xinterp.likelihood.layers import likeliest_structure
from xinterp.methods.automatic import likelihood_for
from xinterp.methods.fitting import model_of
from xinterp.methods.kriging import Kriging
from xinterp.methods.residuals import less_drift
from xinterp.models.bounds.bounded import has_bounds
from xinterp.notices import warn
from xinterp.samples.bulk import bulk_of
from xinterp.samples.convert import as_points
from xinterp.samples.gather import gather_sites, only_variable
from xinterp.samples.lazy.subset import subset_if_lazy
from xinterp.samples.sites import Sites
from xinterp.samples.tracks import computed_once
from xinterp.solvers.drift import check_drift


def empirical_variogram(
    samples: Any,
    *,
    lags: int = 15,
    max_distance: float | None = None,
    min_pairs: int = 1,
    estimator: str = "matheron",
    azimuth: float | None = None,
    tolerance: float = 22.5,
    transform: str | None = None,
    trend: int = 0,
    covariates: Any = None,
    categorical: str | Sequence[str] = (),
) -> xr.Dataset:
    """Half the mean squared difference between samples, by class of distance.

    Parameters
    ----------
    lags, max_distance
        The number of equal classes `(lower, upper]` and where they end: by default at a third of
        the diagonal of the samples' bounding box.
    min_pairs
        Classes with fewer pairs are dropped.
    estimator
        "matheron", or "cressie", which resists outliers.
    azimuth, tolerance
        Keep the pairs within `tolerance` degrees of a direction, clockwise from north.
    transform, trend, covariates, categorical
        As for kriging. The variogram is then that of the transformed values, less their
        least-squares fit to the trend and the covariates.

    Returns
    -------
    A Dataset over `lag` with each class's mean `distance`, `semivariance` and `pairs`. A series
    pools the pairs of its steps. Samples with depths give the horizontal variogram, of pairs that
    are at most the attribute `vertical_tolerance` apart in depth.

    Examples
    --------
    >>> line = {"x": [0, 1, 2], "y": [0, 0, 0], "z": [0, 2, 4]}
    >>> empirical_variogram(line, lags=2, max_distance=2)["semivariance"].values
    array([2., 8.])
    """
    method = Kriging(transform=transform, trend=trend)
    sites, units = _sites("empirical_variogram", samples, trend, covariates, categorical)
    if has_bounds(sites):
        warn(
            "bounds_as_values",
            f"Some values of {sites.name} are only bounds, and the classes take each at its limit. "
            "`fit_variogram_reml` and kriging treat them as bounds.",
        )
    sites, units = less_drift(method, sites), None if transform else units
    return lags_of(sites, units, lags, max_distance, min_pairs, estimator, azimuth, tolerance)


def fit_variogram_reml(
    samples: Any,
    model: str,
    *,
    anisotropy: bool = False,
    transform: str | None = None,
    trend: int = 0,
    covariates: Any = None,
    categorical: str | Sequence[str] = (),
) -> Variogram:
    """Fit a model by restricted maximum likelihood, which needs no classes of distance.

    With `anisotropy`, the azimuth and ratio are fitted too. Above 500 samples the likelihood is
    Vecchia's approximation, over all scales. Matérn's shape is the best of 0.5, 1, 1.5, 2.5 and 5.
    Samples with depths get a `vertical_range` too. The other arguments are as for kriging.

    Examples
    --------
    >>> import numpy as np
    >>> x, y = np.random.default_rng(0).uniform(0, 100, (2, 80))
    >>> waves = {"x": x, "y": y, "z": np.sin(x / 10) + 0.1 * np.sin(y / 10)}
    >>> fit_variogram_reml(waves, "exponential", anisotropy=True).ratio < 0.5
    True
    """
    check_choice("variogram model", model, MODELS)
    method = Kriging(transform=transform, trend=trend)
    sites = _sites("fit_variogram_reml", samples, trend, covariates, categorical)[0]
    sites = model_of(method).seen_by_core(sites)
    if check_flag("anisotropy", anisotropy):
        directed_space(bulk_of(sites))
    likelihood = likelihood_for(replace(method, variogram=model), sites)
    if isinstance(likelihood, LayeredLikelihood):
        return likeliest_structure(likelihood, model, anisotropy)
    return likeliest(likelihood, model, anisotropy)


def _sites(
    caller: str, samples: Any, trend: int, covariates: Any, categorical: Any
) -> tuple[Sites, str | None]:
    """One variable, and its units."""
    points = computed_once(as_points(subset_if_lazy(samples)))
    if covariates is None and not categorical:
        sites = gather_sites(points, only_variable(points, caller))
    else:
        inputs = Inputs.of(points, Kriging(), Extras(covariates, categorical), caller)
        (sites,) = inputs.sites().values()
    if trend or sites.covariate_names:
        check_drift(sites, trend, "all")
    return sites, points[sites.name].attrs.get("units")
