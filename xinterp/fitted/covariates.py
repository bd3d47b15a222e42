"""Covariates: their values at the samples, and where those at the targets come from."""

import os
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xinterp.errors import XinterpError, counted, suggest, warn
from xinterp.geodata.georeference import with_mapping
from xinterp.geometry.crs import crs_of
from xinterp.geometry.distortion import warn_of_ballpark
from xinterp.geometry.raster import Raster, as_raster
from xinterp.kernels.arrays import Floats

Sources = dict[str, Raster | None]  # None: carried by the samples and the targets themselves


class Covariates(NamedTuple):
    sources: Sources
    at_samples: dict[str, Floats]


def read_covariates(covariates: Any, points: xr.Dataset) -> Covariates:
    sources, at_samples = covariate_sources(covariates), {}
    for name, raster in sources.items():
        if raster is None:
            at_samples[name] = carried(points, name, "samples")
            _check_coverage(name, at_samples[name], np.zeros(0, bool))
        else:
            place = points["x"].to_numpy(), points["y"].to_numpy(), crs_of(points)
            warn_of_ballpark(*place, raster.crs)
            at_samples[name] = raster.sample(*place)
            _check_coverage(name, at_samples[name], np.isnan(raster.sample(*place, bilinear=False)))
    return Covariates(sources, at_samples)


def covariate_sources(covariates: Any) -> Sources:
    """Take a name, a list of names, or a mapping from names to rasters, paths or None."""
    if covariates is None:
        covariates = {}
    elif isinstance(covariates, xr.Dataset):
        covariates = dict(with_mapping(covariates).data_vars)
    elif not isinstance(covariates, Mapping):
        names = covariates if isinstance(covariates, list | tuple) else [covariates]
        if not all(isinstance(name, str) for name in names):
            raise XinterpError('`covariates` needs names, as in {"elevation": raster_or_path}.')
        covariates = dict.fromkeys(names)

    sources: Sources = {}
    for name, source in sorted(((str(k), v) for k, v in covariates.items()), key=lambda kv: kv[0]):
        is_carried = source is None or (isinstance(source, str | os.PathLike) and source == name)
        sources[name] = None if is_carried else as_raster(source)
    return sources


def carried(points: xr.Dataset, name: str, whose: str) -> Floats:
    """A covariate that points hold as a coordinate or a variable."""
    numeric = [
        str(key)
        for key, variable in points.variables.items()
        if variable.dims == ("point",) and variable.dtype.kind in "biuf"
    ]
    if name not in numeric:
        raise XinterpError(
            f"The {whose} carry no covariate {name!r} with one number a point. Assign it as a "
            f"coordinate, or map the name to a raster. {suggest(name, numeric)}"
        )
    return np.asarray(points[name], np.float64)


def _check_coverage(name: str, values: Floats, on_nodata: np.ndarray) -> None:
    lost = int((~np.isfinite(values)).sum())
    if lost == len(values):
        raise XinterpError(
            f"The covariate {name} has no value at any sample. Check that it covers them, and that "
            "both have the right CRS."
        )
    mended = max(int(on_nodata.sum()) - lost, 0)
    fates = [f"{counted(lost, 'sample')} had to be dropped"] * bool(lost)
    fates += [f"{counted(mended, 'sample')} took the value of the cells beside"] * bool(mended)
    if fates:
        warn(
            f"The covariate {name} is missing (nodata, or outside the raster) under some samples: "
            f"{' and '.join(fates)}. Fill or extend the covariate to use them as they are."
        )
