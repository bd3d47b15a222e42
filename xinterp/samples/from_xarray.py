"""xarray objects, such as CF station data, to a table along `point`."""

from typing import Any

import numpy as np
import xarray as xr
from pyproj import CRS
from pyproj.exceptions import CRSError

from xinterp.errors import XinterpError
from xinterp.geometry.crs import crs_of, parse_crs
from xinterp.samples.assemble import settle_crs
from xinterp.tables.names import Axes, find_axes, spare_axes, unused_name

_CF_DEGREES = (
    {"longitude", "degrees_east", "degree_east", "degrees_E", "degree_E"},
    {"latitude", "degrees_north", "degree_north", "degrees_N", "degree_N"},
)
_CF_PROJECTED = ({"projection_x_coordinate", "X"}, {"projection_y_coordinate", "Y"})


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
        and _grid_mappings(data) <= {"spatial_ref"}
        and "spatial_ref" not in data.data_vars
        and (
            "spatial_ref" in data.coords or not (_marked(data, _CF_DEGREES) or "crs" in data.attrs)
        )
    )


def labelled_table(
    data: xr.Dataset, x: Any, y: Any, crs: CRS | None
) -> tuple[xr.Dataset, Axes, CRS | None]:
    """Find the coordinates and the CRS, and name the dimension that they run along `point`."""
    crs = settle_crs(_own_crs(data), crs)
    data = data.drop_vars(_grid_mappings(data), errors="ignore")
    axes = _find_axes(data, x, y, crs)
    if crs is None and axes == _marked(data, _CF_DEGREES):
        crs = CRS.from_epsg(4326)
    for name in axes:
        if data[name].dtype.kind not in "fiu":
            raise XinterpError(f"The coordinate {name} does not hold numbers. Convert it first.")
    data = _along_point(data.set_coords([*axes, *spare_axes(map(str, data.variables))]), axes)
    data = data.drop_vars([name for name in data.data_vars if "point" not in data[name].dims])
    data = data.set_coords([name for name in data.data_vars if data[name].dtype.kind not in "fiub"])
    floats = {name: data[name].variable.astype(float, copy=False) for name in data.data_vars}
    return data.assign(floats).transpose(..., "point"), axes, crs


def unragged(data: xr.Dataset) -> xr.Dataset:
    """Repeat each station's variables along its observations, if CF ragged arrays hold them."""
    for name, variable in data.variables.items():
        if (station := variable.attrs.get("instance_dimension")) in data.dims:
            index = variable.values.astype(int)
            observation = variable.dims[0]
        elif (observation := variable.attrs.get("sample_dimension")) in data.dims:
            index = np.repeat(np.arange(variable.size), variable.values.astype(int))
            station = variable.dims[0]
        else:
            continue
        of_station = [key for key in data.data_vars if data[key].dims == (station,)]
        data = data.set_coords(of_station).drop_vars([name])
        return data.isel({station: xr.Variable(observation, index)})
    return data


def _grid_mappings(data: xr.Dataset) -> set[str]:
    marks = {"grid_mapping_name", "crs_wkt", "spatial_ref"}
    return {
        str(name)
        for name, variable in data.variables.items()
        if marks & set(variable.attrs) or (name == "spatial_ref" and not variable.dims)
    }


def _own_crs(data: xr.Dataset) -> CRS | None:
    # rioxarray finds a grid mapping only while a variable still points to it.
    mappings = _grid_mappings(data)
    if len(mappings) == 1 and mappings != {"spatial_ref"}:
        name = mappings.pop()
        try:
            return parse_crs(CRS.from_cf(data[name].attrs))
        except (CRSError, KeyError) as error:
            raise XinterpError(
                f"The grid mapping {name} is not a usable CRS ({error}). Drop it and give `crs`."
            ) from error
    return crs_of(data.set_coords(list(mappings)))


def _marked(data: xr.Dataset, marks: tuple[set[str], set[str]]) -> Axes | None:
    """The one pair of variables whose CF attributes carry these marks."""
    found = [
        [
            str(name)
            for name, variable in data.variables.items()
            if wanted & {str(variable.attrs.get(key)) for key in ("standard_name", "units", "axis")}
        ]
        for wanted in marks
    ]
    return Axes(found[0][0], found[1][0]) if len(found[0]) == len(found[1]) == 1 else None


def _find_axes(data: xr.Dataset, x: Any, y: Any, crs: CRS | None) -> Axes:
    if x is None and y is None:
        if has_point_axes(data):
            return Axes("x", "y")
        degrees, projected = _marked(data, _CF_DEGREES), _marked(data, _CF_PROJECTED)
        if degrees and (crs is None or crs.is_geographic):
            return degrees
        if projected:
            return projected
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
