"""The CF metadata that Zarr and NetCDF files share."""

from typing import Any

import numpy as np
import xarray as xr

from xinterp.errors import XinterpError
from xinterp.io.output.attributes import file_attributes, portable
from xinterp.io.output.packing import Packing
from xinterp.io.output.raster import Raster


def skeleton(raster: Raster) -> xr.Dataset:
    """The coordinates, the grid mapping and the global attributes, with no variable."""
    for name in map(str, {*raster.dataset.variables, *raster.dataset.dims}):
        if not (name[:1].isalnum() or name[:1] == "_") or set(name) & set("/\\\0"):
            raise XinterpError(
                f"{name!r} cannot name a variable in Zarr or NetCDF, where a name starts with a "
                "letter or digit and holds no slash. Rename it, or write a GeoTIFF."
            )
    coords = {
        key: xr.Variable(coordinate.dims, coordinate.values, portable(coordinate.attrs))
        for key, coordinate in raster.dataset.coords.items()
    }
    for axis, attrs in _axis_attributes(raster).items():
        centres = coords[axis].values.astype(np.float64)
        coords[axis] = xr.Variable(axis, centres, attrs, {"_FillValue": None})
    mapping = {"GeoTransform": " ".join(map(repr, raster.transform.to_gdal()))}
    if raster.crs is not None:
        mapping |= raster.crs.to_cf() | {"spatial_ref": raster.crs.to_wkt()}
    coords["spatial_ref"] = xr.Variable((), np.int32(0), mapping)
    return xr.Dataset(coords=coords, attrs=file_attributes(raster) | {"Conventions": "CF-1.11"})


def variable_attributes(variable: xr.DataArray, packing: Packing) -> dict[str, Any]:
    labels = [str(name) for name in variable.coords if name not in variable.dims]
    attrs = portable(variable.attrs)
    attrs["grid_mapping"] = "spatial_ref"
    attrs["coordinates"] = " ".join([*(name for name in labels if " " not in name), "spatial_ref"])
    if packing.is_scaled:
        attrs |= {"scale_factor": packing.scale, "add_offset": packing.offset}
    return attrs


def _axis_attributes(raster: Raster) -> dict[str, dict[str, Any]]:
    attrs = {
        axis: {"axis": axis.upper(), "standard_name": f"projection_{axis}_coordinate"}
        for axis in "xy"
    }
    if raster.crs is None:
        return attrs
    if raster.crs.is_geographic and not raster.crs.is_derived:
        if raster.crs.axis_info[0].unit_name.lower() == "degree":
            attrs["x"] |= {"standard_name": "longitude", "units": "degrees_east"}
            attrs["y"] |= {"standard_name": "latitude", "units": "degrees_north"}
    elif raster.crs.is_projected:
        metres = raster.crs.axis_info[0].unit_conversion_factor
        units = {1.0: "m", 1000.0: "km"}.get(metres, f"{metres!r} metre")
        for axis in "xy":
            attrs[axis]["units"] = units
    return attrs
