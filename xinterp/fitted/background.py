"""A background field. The method maps the samples' departures from it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from xinterp.errors import XinterpError, counted
from xinterp.fitted.covariates import at_samples
from xinterp.notices import warn
from xinterp.samples.companions import by_variable
from xinterp.space.raster import Raster, as_raster
from xinterp.space.steps import check_dims

WHAT = "The background"


def backgrounds_of(names: Sequence[str], background: Any) -> dict[str, Raster]:
    rasters = {n: as_raster(at) for n, at in by_variable(names, background, "background").items()}
    if any(raster.is_of_classes for raster in rasters.values()):
        raise XinterpError("A `background` holds numbers, not classes. Give it as a covariate.")
    return rasters


def under_samples(raster: Raster, points: xr.Dataset, name: str) -> xr.Variable:
    """Along `point`, and any dimension along which it changes."""
    found, values = at_samples(raster, points, WHAT, bilinear=True), points.variables[name]
    check_dims(found, tuple(map(str, values.dims)), WHAT)
    lost, count = int((found.isnull() & values.notnull()).sum()), int(values.notnull().sum())
    if lost and lost == count:
        raise XinterpError(
            f"The background has no value at any sample of {name}. Check that it covers them, and "
            "that both have the right CRS."
        )
    if lost:
        warn(
            "background_missing",
            f"The background is missing (nodata, or outside the raster) under "
            f"{counted(lost, 'sample')} of {name}, which had to be dropped. Fill or extend it.",
        )
    return found.astype(np.float64)
