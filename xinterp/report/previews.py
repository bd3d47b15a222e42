"""What a report draws besides the scores: the variogram behind a method, and a small map."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from xinterp.covariance.empirical import lags_of
from xinterp.covariance.model import Variogram, is_anisotropic
from xinterp.methods.base import Method
from xinterp.methods.fitting import traits_of
from xinterp.methods.residuals import less_drift
from xinterp.samples.convert import as_points
from xinterp.samples.gather import further_dims
from xinterp.samples.sites import Sites
from xinterp.samples.subsets import some_sites, some_steps
from xinterp.space.grid import Grid

_MAP_SIDE = 400
_MOST_SITES, _MOST_STEPS = 5_000, 100  # few enough for all their pairs to be counted at once


def as_samples(sites: Sites) -> xr.DataArray:
    """The first column of the sites, as points."""
    points = as_points({"x": sites.x, "y": sites.y, "value": sites.values[0]}, crs=sites.crs)
    return points["value"].rename(sites.name)


def lags_behind(method: Method, sites: Sites, units: str | None) -> list[xr.Dataset]:
    """The empirical variogram of what the method's own variogram describes.

    For kriging that is the transformed values less their drift, along both axes of an anisotropy.
    """
    few = some_sites(sites.columns(some_steps(sites, _MOST_STEPS)), _MOST_SITES)
    sites, traits, azimuths = less_drift(method, few), traits_of(method), [None]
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
