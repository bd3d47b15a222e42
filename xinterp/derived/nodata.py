"""Noticing a code for no data, such as -9999, that a raster does not declare."""

from collections.abc import Iterable

import numpy as np
import xarray as xr

from xinterp.kernels.arrays import Floats
from xinterp.notices import warn
from xinterp.samples.screening.sentinels import find_sentinels
from xinterp.samples.screening.subject import Locations, Variable

_ORDINARY = 32  # values kept beside the extremes: the screening judges a gap only among twenty


def telling_values(values: Floats) -> Floats:
    """A few values that stand for all: the two lowest, the two highest, and some between."""
    flat = values.ravel()
    if len(flat) <= _ORDINARY:
        return flat
    low, high = np.fmin.reduce(flat), np.fmax.reduce(flat)
    inner = np.where((flat > low) & (flat < high), flat, np.nan)
    ends = low, np.fmin.reduce(inner), np.fmax.reduce(inner), high
    return np.concatenate([ends, flat[:: len(flat) // _ORDINARY]])


def warn_of_codes(telling: Iterable[Floats]) -> None:
    """Screen the `telling_values` of a raster's chunks as the values of samples are screened."""
    # Each value once: chunks and zones overlap, so a repeat here need not be one in the raster.
    values = np.unique(np.concatenate([np.empty(0), *telling]))
    if not len(values := values[np.isfinite(values)]):
        return
    points = xr.Dataset(dict.fromkeys(["x", "y", "value"], ("point", values)))
    found = find_sentinels(Variable("value", Locations(points)))
    # Only at the ends is it known that a gap among these values is one in the raster.
    for code in (each for each in found if each in values[:2] or each in values[-2:]):
        text = repr(code).removesuffix(".0")
        warn(
            "nodata_code",
            f"The raster has values of {text}, which looks like a code for no data but is used as "
            "a measurement. To leave it out, make it the raster's nodata value, as "
            f"`raster.rio.write_nodata({text})` or GDAL's `gdal_edit` does.",
        )
