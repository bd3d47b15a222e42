"""What a report draws besides the scores: the variogram behind a method, and a small map."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from xinterp.covariance.empirical import lags_of
from xinterp.covariance.model import Variogram, is_anisotropic
from xinterp.models.base import Method
from xinterp.models.fitting import traits_of
from xinterp.models.transforms import less_drift
from xinterp.models.zeros import amounts_of
from xinterp.samples.convert import as_points
from xinterp.samples.gather import further_dims
from xinterp.samples.screening.subject import spread_out
from xinterp.samples.sites import Sites
from xinterp.space.grid import Grid

_MAP_SIDE = 400
_MOST_SITES, _MOST_STEPS = 5_000, 100


def as_samples(sites: Sites) -> xr.DataArray:
    """The first column of the sites, as points."""
    points = as_points({"x": sites.x, "y": sites.y, "value": sites.values[0]}, crs=sites.crs)
    return points["value"].rename(sites.name)


def _thinned(sites: Sites) -> Sites:
    """Few enough samples for all their pairs to be counted at once."""
    filled = np.flatnonzero(sites.present.any(axis=1))
    sites = sites.columns(filled[spread_out(len(filled), _MOST_STEPS)])
    kept = np.zeros(len(sites), bool)
    kept[spread_out(len(sites), _MOST_SITES)] = True
    return sites.where(kept)


def lags_behind(method: Method, sites: Sites, units: str | None) -> list[xr.Dataset]:
    """The empirical variogram of what the method's own variogram describes.

    For kriging that is the transformed values less their drift, along both axes of an anisotropy.
    """
    sites, traits, azimuths = _thinned(sites), traits_of(method), [None]
    if traits.two_part:
        sites = amounts_of(sites)
    sites = less_drift(traits.transform, traits.trend, sites)
    if isinstance(model := traits.variogram, Variogram) and is_anisotropic(model):
        azimuths = [round(model.azimuth + turn) % 180 for turn in (0, 90)]  # type: ignore[misc]
    return [lags_of(sites, None if traits.transform else units, azimuth=at) for at in azimuths]


def small_map(
    predict: Callable[..., Any], method: Method, samples: xr.DataArray, step: int, mask: Any = None
) -> xr.Dataset:
    """One step's estimate, and any standard error, on a coarse grid within the mask."""
    fine, dims = Grid.around(samples), further_dims(samples)
    grid = Grid.around(samples, fine.resolution[0] * math.ceil(max(fine.shape) / _MAP_SIDE))
    outputs = ["estimate", "stderr"][: 1 + traits_of(method).has_variance]
    maps: xr.Dataset = predict(grid, output=outputs, mask=mask, chunks=dict.fromkeys(dims, 1))
    place = np.unravel_index(step, [samples.sizes[dim] for dim in dims])
    return maps.isel(dict(zip(dims, place, strict=True)), drop=True).compute()
