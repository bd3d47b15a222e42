"""The CF metadata that Zarr and NetCDF files share."""

import dataclasses
import re
from typing import Any

import numpy as np
import xarray as xr

from xinterp.errors import warn
from xinterp.geometry.crs import axis_attributes
from xinterp.io.write.attributes import file_attributes, portable
from xinterp.io.write.packing import Packing
from xinterp.io.write.stack import MapStack
from xinterp.tables.names import unused_name


def with_legal_names(
    stack: MapStack, packings: dict[str, Packing]
) -> tuple[MapStack, dict[str, Packing]]:
    """Rename what the formats cannot name: to them `Zn (mg/kg)` is a path through a group."""
    taken = [*stack.dataset.variables, *stack.dataset.dims]
    names: dict[Any, str] = {}
    for name in dict.fromkeys(taken):
        legal = re.sub(r"^\W|^$|[/\\\x00-\x1f\x7f]|\s$", "_", str(name))
        if legal != name:
            names[name] = unused_name(legal, [*taken, *names.values()])
            warn(
                f"{name!r} cannot be a name in Zarr or NetCDF, so it is written as {names[name]!r}."
            )
    renamed = dataclasses.replace(stack, dataset=stack.dataset.rename(names))
    return renamed, dict(zip(renamed.variables, packings.values(), strict=True))


def skeleton(stack: MapStack) -> xr.Dataset:
    """The coordinates, the grid mapping and the global attributes, with no variable."""
    coords = {
        key: xr.Variable(coordinate.dims, coordinate.values, portable(coordinate.attrs))
        for key, coordinate in stack.dataset.coords.items()
    }
    for axis, attrs in axis_attributes(stack.crs).items():
        centres = coords[axis].values.astype(np.float64)
        coords[axis] = xr.Variable(axis, centres, attrs, {"_FillValue": None})
    mapping = {"GeoTransform": " ".join(map(repr, stack.transform.to_gdal()))}
    if stack.crs is not None:
        mapping |= stack.crs.to_cf() | {"spatial_ref": stack.crs.to_wkt()}
    coords["spatial_ref"] = xr.Variable((), np.int32(0), mapping)
    return xr.Dataset(coords=coords, attrs=file_attributes(stack) | {"Conventions": "CF-1.11"})


def variable_attributes(variable: xr.DataArray, packing: Packing) -> dict[str, Any]:
    labels = [str(name) for name in variable.coords if name not in variable.dims]
    attrs = portable(variable.attrs)
    attrs["grid_mapping"] = "spatial_ref"
    attrs["coordinates"] = " ".join([*(name for name in labels if " " not in name), "spatial_ref"])
    if packing.is_scaled:
        attrs |= {"scale_factor": packing.scale, "add_offset": packing.offset}
    return attrs
