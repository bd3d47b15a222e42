"""What a report draws besides the scores: the variogram behind a method, and a small map."""

import math
from typing import Any

import numpy as np
import xarray as xr

from xinterp.engine.covariates import read_covariates
from xinterp.engine.labels import grid_coordinates, labelled_variable
from xinterp.engine.outputs import NO_CLIP, Output
from xinterp.engine.placing import Placing
from xinterp.engine.plan import Plan
from xinterp.errors import XinterpError
from xinterp.geometry.grid import Grid
from xinterp.methods.base import Method
from xinterp.methods.drift import Drift
from xinterp.methods.kriging import Kriging
from xinterp.methods.transforms import transformed
from xinterp.samples.convert import as_points
from xinterp.samples.sites import Sites
from xinterp.validation.inputs import bounded_subset
from xinterp.variogram.empirical import empirical_variogram
from xinterp.variogram.model import Variogram, is_anisotropic

_MAP_SIDE = 200


def as_samples(sites: Sites) -> xr.DataArray:
    """The first column of the sites, as points."""
    points = as_points({"x": sites.x, "y": sites.y, "value": sites.values[0]}, crs=sites.crs)
    return points["value"].rename(sites.name)


def lags_behind(method: Method, sites: Sites, units: str | None) -> list[xr.Dataset]:
    """The empirical variogram of what the method's own variogram describes.

    For kriging that is the transformed values less their drift, along both axes of an anisotropy.
    """
    sites, name, azimuths = bounded_subset(sites)[0], sites.name, [None]
    values = sites.values
    if isinstance(method, Kriging):
        values = transformed(method.transform, sites).values.copy()
        if method.transform:
            name, units = f"{method.transform}({name})", None
        if method.trend or sites.covariate_names:
            name, design = f"residuals of {name}", Drift.of(sites, method.trend).design(sites).T
            for column, present in zip(values, sites.present, strict=True):
                column -= design @ np.linalg.lstsq(design[present], column[present])[0]
        if isinstance(model := method.variogram, Variogram) and is_anisotropic(model):
            azimuths = [round(model.azimuth + turn) % 180 for turn in (0, 90)]  # type: ignore[misc]
    series = xr.DataArray(
        values,
        as_samples(sites).coords,
        ("step", "point"),
        attrs={"units": units} if units else {},
    )
    return [empirical_variogram(series, azimuth=at).assign_attrs(variable=name) for at in azimuths]


def small_map(method: Method, step: Sites, samples: xr.DataArray, covariates: Any) -> xr.Dataset:
    """The estimate, and its standard error if there is one, on a coarse grid around the samples."""
    rasters = []
    if step.covariate_names:
        carried = {
            name: ("point", np.zeros(samples.sizes["point"])) for name in step.covariate_names
        }
        sources = read_covariates(covariates, samples.coords.to_dataset().assign(carried)).sources
        rasters = [source for source in sources.values() if source is not None]
        if len(rasters) < len(sources):
            raise XinterpError("A covariate is known only at the samples. Give a raster of it.")
    fine = Grid.around(samples)
    grid = Grid.around(samples, fine.resolution[0] * math.ceil(max(fine.shape) / _MAP_SIDE))
    outputs = (Output("estimate"), Output("stderr"))[: 1 + method._has_variance]
    block = grid.resolution if getattr(method, "block", False) is True else None
    placing = Placing(step.crs, step.crs, None, tuple(rasters), block)
    layers = placing.run_on_cells(Plan.of([method], step, outputs, NO_CLIP), grid.x, grid.y)
    variables = {
        output.variable(step.name): labelled_variable(
            layer.reshape(grid.shape), ("y", "x"), samples, output, method
        )
        for output, layer in zip(outputs, layers, strict=True)
    }
    return xr.Dataset(variables, grid_coordinates(grid, step.crs))
