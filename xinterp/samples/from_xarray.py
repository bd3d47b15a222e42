"""xarray objects, such as CF station data, to a table along `point`."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr
from pyproj import CRS

from xinterp.errors import XinterpError
from xinterp.geodata.axes import (
    DEGREES,
    PROJECTED,
    ROTATED,
    Marks,
    degrees_by_cell,
    find_spatial_axes,
    marked,
)
from xinterp.geodata.bounds import with_split_bounds
from xinterp.geodata.georeference import curvilinear_axes, grid_mappings, unit_factor
from xinterp.geodata.storage import Storage, decoded, holds_dates
from xinterp.samples.ragged import spread_incomplete, spread_ragged
from xinterp.space.crs import crs_of, unrotated
from xinterp.space.crs_choice import Degrees, Sign, decide_crs
from xinterp.tables.names import Axes, find_axes, spare_axes, unused_name


def to_dataset(data: xr.DataArray | xr.Dataset) -> xr.Dataset:
    """A DataArray as the only variable of a Dataset."""
    if isinstance(data, xr.Dataset):
        return data
    if data.dtype.kind not in "fiub":
        raise XinterpError(
            f"{data.name or 'The variable'} holds {'dates' if data.dtype.kind in 'mM' else 'text'}"
            ", not numbers. Choose a column of measurements."
        )
    unnamed = data.name is None or data.name in data.coords or data.name in data.dims
    return data.to_dataset(name=unused_name("value", data.coords) if unnamed else data.name)


def has_point_axes(data: xr.Dataset) -> bool:
    """Whether `x` and `y` are coordinates along `point`."""
    return all(axis in data.coords and data.variables[axis].dims == ("point",) for axis in "xy")


def is_points(data: xr.Dataset) -> bool:
    """Whether the Dataset already is what `as_points` makes."""
    if not has_point_axes(data) or "x" in data.xindexes or "y" in data.xindexes:
        return False
    variables = [data.variables[name] for name in (*data.data_vars, "x", "y")]
    return (
        all(item.dtype == np.float64 and item.dims[-1:] == ("point",) for item in variables)
        and all(np.isfinite(data.variables[axis].values).all() for axis in "xy")
        and all(Storage.of(item) == Storage() for item in variables)
        and set(grid_mappings(data)) <= {"spatial_ref"}
        and "spatial_ref" not in data.data_vars
        and (
            unit_factor(variables[-2], variables[-1], crs_of(data)) == 1
            if "spatial_ref" in data.coords
            else not (_marked(data, DEGREES) or crs_of(data))
        )
    )


def labelled_table(
    data: xr.Dataset, x: Any, y: Any, crs: CRS | None
) -> tuple[xr.Dataset, Axes, CRS | None]:
    """Find the coordinates and the CRS, and name the dimension that they run along `point`."""
    own = crs_of(data)
    axes = _find_axes(data, x, y, own or crs)
    in_degrees = marked({name: data.variables[name] for name in axes}, DEGREES) == axes
    if own is not None and own.is_derived and (in_degrees or axes == degrees_by_cell(data)):
        own = unrotated(own)  # the grid mapping describes other coordinates than these
    for name in axes:
        if data[name].dtype.kind not in "fiu":
            raise XinterpError(f"The coordinate {name} does not hold numbers. Convert it first.")
    crs = decide_crs(own, crs, Degrees(Sign.MARKS, axes) if in_degrees else None)
    data = data.drop_vars(grid_mappings(data))
    data = with_split_bounds(data, set(data.dims) - {dim for a in axes for dim in data[a].dims})
    data = _along_point(data.set_coords([*axes, *spare_axes(map(str, data.variables))]), axes)
    data = data.drop_vars(
        [name for name in data.data_vars if "point" not in data.variables[name].dims]
    )
    data = data.set_coords(
        [name for name in data.data_vars if data.variables[name].dtype.kind not in "fiub"]
    )
    data = data.assign({name: decoded(data.variables[name]) for name in data.data_vars})
    return _in_crs_units(data, axes, crs).transpose(..., "point"), axes, crs


def _in_crs_units(data: xr.Dataset, axes: Axes, crs: CRS | None) -> xr.Dataset:
    x, y = (decoded(data.variables[name]) for name in axes)
    if (factor := unit_factor(x, y, crs)) != 1:
        x, y = (xr.Variable(each.dims, each.data * factor) for each in (x, y))
    return data.assign_coords({axes.x: x, axes.y: y})


def unragged(data: xr.Dataset, x: Any, y: Any, time: Any) -> tuple[xr.Dataset, Any]:
    """A row for each observation where CF's stations have times of their own, and the `time`."""
    data = spread_ragged(data)
    for name, variable in data.variables.items():
        if variable.ndim != 2 or not holds_dates(variable) or not _dates_the_values(data, name):
            continue
        station = {dim for axis in _find_axes(data, x, y, None) for dim in data[axis].dims}
        dims = set(data[name].dims)
        if len(station) == 1 and station < dims:
            return spread_incomplete(data, name, station.pop()), time or name
    return data, time


def _dates_the_values(data: xr.Dataset, name: Hashable) -> bool:
    """As opposed to bounds, or to dates of something else along a common axis of time."""
    dims = data[name].dims
    if any(dim in data.coords and holds_dates(data.variables[dim]) for dim in dims):
        return False
    return any(set(each.dims) >= set(dims) and each.dtype.kind in "fiu" for each in data.values())


def _marked(data: xr.Dataset, marks: Marks) -> Axes | None:
    return (found := marked(data.variables, marks)) and Axes(*found)


def _find_axes(data: xr.Dataset, x: Any, y: Any, crs: CRS | None) -> Axes:
    if x is None and y is None:
        if has_point_axes(data):
            return Axes("x", "y")
        on_grid, by_cell = find_spatial_axes(data), curvilinear_axes(data)
        degrees, projected = _marked(data, DEGREES), _marked(data, PROJECTED)
        if crs is not None and crs.is_derived:  # projected, or with a rotated pole
            choices = [_marked(data, ROTATED), projected, on_grid]
            choices += [degrees] * (crs.is_geographic or not {"x", "y"} <= set(data.variables))
        else:
            choices = [by_cell if on_grid else None, degrees, projected, on_grid]
        if found := next(filter(None, choices), None):
            return Axes(*found)
    return find_axes([str(name) for name in data.variables], x, y, crs)


def _along_point(data: xr.Dataset, axes: Axes) -> xr.Dataset:
    dims = list(dict.fromkeys([*data[axes.y].dims, *data[axes.x].dims]))
    if dims != ["point"] and ("point" in data.dims or "point" in data.variables):
        data = data.rename(point=unused_name("point_original", data.variables))
        return _along_point(data, axes)
    if not dims:
        data = data.expand_dims("point")
        return data.assign_coords({name: ("point", [data[name].item()]) for name in axes})
    if len(dims) > 1:
        return data.stack(point=dims, create_index=False)
    if dims == ["point"] and not set(axes) & set(data.xindexes):
        return data
    indexed = [name for name in data.xindexes if data[name].dims == (dims[0],)]
    if len(indexed) > 1:
        data = data.reset_index(dims[0])
    elif indexed:
        data = data.drop_indexes(indexed)
    return data if dims == ["point"] else data.rename_dims({dims[0]: "point"})
