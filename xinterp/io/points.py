"""Read samples from a file."""

from os import PathLike
from typing import Any

import pandas as pd
import xarray as xr

from xinterp.samples.convert import as_points


def read_points(
    path: str | PathLike[str],
    *,
    x: str | None = None,
    y: str | None = None,
    crs: Any = None,
    time: str | None = None,
    nodata: float | None = None,
) -> xr.Dataset:
    """Read a CSV file of measurements."""
    table = pd.read_csv(path, na_values=None if nodata is None else [nodata])
    return as_points(table, x=x, y=y, crs=crs, time=time)
