"""Station data in NetCDF."""

import math
from collections.abc import Hashable
from pathlib import Path
from types import ModuleType

import numpy as np
import xarray as xr

from xinterp.errors import XinterpError, require
from xinterp.geodata.cf_files import with_netcdf_lock
from xinterp.geodata.storage import MISSING_KEYS, Storage
from xinterp.io.read.limits import check_limit
from xinterp.samples.convert import as_points
from xinterp.samples.from_table import ColumnRoles
from xinterp.samples.ragged import with_observations_of
from xinterp.tables.columns import is_sentinel, labels_of
from xinterp.tables.names import find_column
from xinterp.tables.table import Spelling


def read_netcdf(path: Path, request: ColumnRoles, spelling: Spelling) -> xr.Dataset:
    """Read orthogonal or ragged station data, and close the file."""
    netcdf = require("netCDF4", package="netCDF4", extra="netcdf", purpose="Reading NetCDF")
    data = _decoded(with_netcdf_lock(lambda: _load(netcdf, path)))
    stored = {name: variable.dtype for name, variable in data.variables.items()}
    ends, positive = request.vertical or (None, None)
    x, y, time = request.x, request.y, request.time
    if request.columns is not None:
        data = with_observations_of(data, [*request.columns, *(ends or ()), x, y, time])
    points = as_points(data, x=x, y=y, crs=request.crs, time=time, vertical=ends, positive=positive)
    if request.columns is not None:
        known = [str(name) for name in points.variables if name != "spatial_ref"]
        wanted = {find_column(name, known, "columns") for name in request.columns}
        points = points.drop_vars([name for name in points.data_vars if name not in wanted])
    for name, values in list(points.data_vars.items()):
        missing = is_sentinel(values.values, stored.get(name, values.dtype), spelling)
        points[name] = values.variable.copy(data=np.where(missing, np.nan, values.values))
    if request.carry:
        points = points.set_coords(list(points.data_vars))
        points = points.drop_dims([dim for dim in points.dims if dim != "point"])
    return points


def _load(netcdf: ModuleType, path: Path) -> xr.Dataset:
    # xarray loads the index coordinates as it opens a file, so the sizes are checked first.
    with netcdf.Dataset(path.resolve()) as file:
        sizes = [(math.prod(v.shape), np.dtype(v.dtype).itemsize) for v in file.variables.values()]
    check_limit(path.name, "cells", sum(cells for cells, _ in sizes))
    check_limit(path.name, "bytes unpacked", sum(cells * width for cells, width in sizes))
    _check_complete(path)
    with xr.open_dataset(path.resolve(), engine="netcdf4", decode_cf=False, lock=False) as raw:
        return raw.load()


def _decoded(raw: xr.Dataset) -> xr.Dataset:
    """Decode as xarray does, which by itself knows only the fill values that a file declares."""
    undated, numeric_times = {}, _numeric_times(raw)
    for name in numeric_times:
        del raw.variables[name].attrs["units"]
    for name, variable in list(raw.variables.items()):
        if variable.dtype.kind not in "iuf" or not variable.ndim:
            continue
        missing, values = Storage.of(variable).is_missing(variable.values), variable.values
        attrs = {key: value for key, value in variable.attrs.items() if key not in MISSING_KEYS}
        if missing.any() and " since " in str(attrs.get("units")):
            # In a model's calendar a missing time would be decoded as some date.
            undated[name], values = (
                missing,
                np.where(missing, values.flat[missing.argmin()], values),
            )
            values = values * ~missing.all()
        elif missing.any():
            attrs["_FillValue"] = values[missing][0]
            values = np.where(missing, attrs["_FillValue"], values)
        raw[name] = xr.Variable(variable.dims, values, attrs)
    data = xr.decode_cf(raw, decode_timedelta=False).load()
    for name, units in numeric_times.items():
        data.variables[name].attrs["units"] = units
    for name, variable in list(data.variables.items()):
        if name in undated:
            data[name] = xr.DataArray(variable.to_base_variable()).where(~undated[name]).variable
        elif variable.dtype.kind == "S":
            labels = labels_of(variable.values.ravel().astype(object)).reshape(variable.shape)
            data[name] = (variable.dims, labels, variable.attrs)
    return data


def _numeric_times(raw: xr.Dataset) -> dict[Hashable, str]:
    """The times whose units give no dates, such as months of no fixed length, or a year 0."""
    found = {}
    for name, variable in raw.variables.items():
        if " since " in str(variable.attrs.get("units")):
            attrs = {k: variable.attrs[k] for k in ("units", "calendar") if k in variable.attrs}
            try:
                xr.decode_cf(xr.Dataset({"probe": ((), 0, attrs)}))
            except ValueError:
                found[name] = attrs["units"]
    return found


def _check_complete(path: Path) -> None:
    """The classic format reads zeros past the end of a file that was cut short."""
    with path.open("rb") as file:
        if file.read(4) not in (b"CDF\x01", b"CDF\x02"):
            return
    from scipy.io import netcdf_file

    try:
        netcdf_file(path, mmap=False).close()
    except (ValueError, TypeError, IndexError) as error:
        raise XinterpError(f"{path.name} is cut short. Get a new copy.") from error
