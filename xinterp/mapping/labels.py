"""Attaching coordinates, the CRS and the fitted method to results."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from pyproj import CRS

from xinterp.errors import XinterpError
from xinterp.geodata.axes import KEEP_NAME
from xinterp.geodata.storage import decoded
from xinterp.mapping.outputs import Output
from xinterp.space.cf_attributes import axis_attributes, mapping_attributes
from xinterp.space.crs import crs_of
from xinterp.space.curvilinear import position_names
from xinterp.space.grid import (
    Grid,
    ModelGrid,
    labels_of,
    own_coordinates,
)
from xinterp.space.heights import compound, vertical_crs_of

_ERRORS = ("variance", "stderr", "flags")
# Global attributes that describe the samples' file, and would be false of a map.
_OF_THE_SAMPLES = re.compile(
    r"featureType|cdm_.*|Conventions|geospatial_.*|external_variables|id|uuid|tracking_id|crs|"
    r"coordinates|grid_mapping|_.*"
)


def _mapping(crs: CRS | None) -> dict[str, Any]:
    if crs is None:
        return {}
    # GDAL's dialect of WKT, as rioxarray writes it, keeps the EPSG code in a GeoTIFF.
    from rasterio.crs import CRS as GdalCRS

    wkt = GdalCRS.from_wkt(crs.to_wkt()).to_wkt()
    return mapping_attributes(crs) | {"crs_wkt": wkt, "spatial_ref": wkt}


def _unbounded(attrs: dict[Any, Any]) -> dict[Any, Any]:
    return {key: value for key, value in attrs.items() if key != "bounds"}


def grid_coordinates(grid: Grid, crs: CRS | None) -> dict[Any, Any]:
    """`x`, `y` and `spatial_ref`, as rioxarray and the CF conventions read them."""
    reference = _mapping(crs)
    reference["GeoTransform"] = " ".join(repr(float(at)) for at in grid.transform.to_gdal())
    centres = {"y": grid.y, "x": grid.x}
    axes = {axis: xr.Variable(axis, at, axis_attributes(crs)[axis]) for axis, at in centres.items()}
    names = {own.dim: axis for axis, own in zip("xy", labels_of(grid), strict=False)}
    for axis, own in zip("xy", labels_of(grid), strict=False):
        attrs = axes[axis].attrs | _unbounded(own.attrs)
        axes[axis] = xr.Variable(axis, own.values, attrs, {KEEP_NAME: own.dim})
    marks = axis_attributes(CRS.from_epsg(4326)).values() if own_coordinates(grid) else ()
    for (name, plane), usual in zip(own_coordinates(grid).items(), marks, strict=True):
        attrs = {key: at for key, at in usual.items() if key != "axis"} | _unbounded(plane.attrs)
        dims = [names.get(str(dim), dim) for dim in plane.dims]
        axes[name] = xr.Variable(dims, plane.data, attrs)
    return {**axes, "spatial_ref": ((), 0, reference)}


def model_coordinates(grid: ModelGrid, crs: CRS | None) -> dict[Any, Any]:
    """The template's own, marked as CF asks where it left that out."""
    coords = {}
    for name, own in own_coordinates(grid).items():
        own = own if own.ndim == 1 else decoded(own).astype(np.result_type(own.dtype, np.float32))
        coords[name] = xr.Variable(own.dims, own.values, _unbounded(own.attrs))
    for name, usual in zip(grid.names, axis_attributes(crs).values(), strict=True):
        kept = {key: at for key, at in usual.items() if key != "axis" or not grid.is_curvilinear}
        coords[name].attrs = kept | coords[name].attrs
    mapped = xr.Dataset(coords={**coords, "spatial_ref": ((), 0, _mapping(crs))})
    # Beside axes in some unknown projection, the CRS of the longitudes would be taken for theirs.
    is_clear = not grid.is_curvilinear or position_names(mapped) == grid.names
    return {**coords, "spatial_ref": ((), 0, _mapping(crs if is_clear else None))}


def labelled_variable(data: Any, dims: tuple[str, ...], attrs: dict[str, Any]) -> xr.Variable:
    encoding: dict[str, Any] = {"grid_mapping": "spatial_ref"}
    if "flag_masks" in attrs:
        data = data.astype(attrs["flag_masks"].dtype)
    elif "point" not in dims:
        encoding["_FillValue"] = np.nan
    return xr.Variable(dims, data, attrs, encoding)


def described(result: xr.Dataset, points: xr.Dataset, outputs: Sequence[Output]) -> xr.Dataset:
    """Add what CF says of a result as a whole, its vertical CRS, and its template's axis names."""
    if (vertical := vertical_crs_of(points)) is not None and "spatial_ref" in result.coords:
        reference = result.variables["spatial_ref"]
        attrs = reference.attrs | _mapping(compound(crs_of(result), vertical))
        result = result.assign_coords(spatial_ref=((), reference.values, attrs))
    result.attrs = {
        key: at for key, at in points.attrs.items() if not _OF_THE_SAMPLES.fullmatch(str(key))
    }
    if "point" not in result.dims:
        # Listed as a coordinate, the CRS follows a variable out of a file that xarray wrote.
        labels = [str(name) for name in result.coords if name not in result.dims]
        for name in result.data_vars:
            along = (
                key
                for key in labels
                if set(result.variables[key].dims) <= set(result.variables[name].dims)
                and " " not in key
            )
            result.variables[name].encoding["coordinates"] = " ".join(along)
    values = set(points.data_vars)
    known = {*result.dims, *result.coords, "time", "area"}
    for name, samples in points.variables.items():
        own = {each.kind: result.variables.get(each.variable(str(name))) for each in outputs}
        if (estimate := own.get("estimate")) is None or name not in values:
            continue
        if errors := [each.variable(str(name)) for each in outputs if each.kind in _ERRORS]:
            estimate.attrs["ancillary_variables"] = " ".join(errors)
        if methods := _cell_methods(samples, known):
            estimate.attrs["cell_methods"] = methods
        if units := samples.attrs.get("units_metadata"):
            estimate.attrs["units_metadata"] = units
    names = {
        axis: result[axis].encoding.get(KEEP_NAME, axis) for axis in "xy" if axis in result.dims
    }
    for name in set(names.values()) - set(names):
        if name in result.variables or name in result.dims:
            raise XinterpError(
                f"{name} names both an axis of the template and data. Rename the data."
            )
    return result.rename({axis: name for axis, name in names.items() if axis != name})


def _cell_methods(samples: xr.Variable, names: set[Any]) -> str:
    """Such as `time: sum`, without the entries for dimensions that the result lacks."""
    entries = re.findall(
        r"((?:\w+: *)+)((?:\([^)]*\)|(?!\b\w+:)[^(])*)", str(samples.attrs.get("cell_methods", ""))
    )
    return "".join(
        dims + how for dims, how in entries if set(re.findall(r"\w+", dims)) <= names
    ).strip()


def further_coordinates(points: xr.Dataset, dims: set[str]) -> dict[Any, Any]:
    """The samples' coordinates that do not depend on the point, such as time."""
    return {
        name: coordinate.variable
        for name, coordinate in points.coords.items()
        if set(coordinate.dims) <= dims
        and "crs_wkt" not in coordinate.attrs
        and name != "spatial_ref"
    }
