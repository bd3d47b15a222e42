"""The CF metadata that Zarr and NetCDF files share."""

import dataclasses
import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xinterp.geodata.bounds import is_bound, joined_bounds
from xinterp.geodata.storage import holds_dates
from xinterp.io.write.attributes import file_attributes, portable, stored_attributes
from xinterp.io.write.packing import Packing
from xinterp.io.write.stack import MapStack
from xinterp.notices import warn
from xinterp.samples.axes import VERTICAL_MARK
from xinterp.space.cf_attributes import axis_attributes, mapping_attributes
from xinterp.tables.names import unused_name

_LONGEST_NAME = 240  # bytes: in Zarr a name is a folder's, and NetCDF takes hardly more
_LENGTHS = ("m", "cm", "mm", "km", "ft")
_STANDARD_NAMES: dict[Any, dict[str, str]] = {
    (name, way): {"standard_name": name}
    for name, way in (("depth", "down"), ("height", "up"), ("altitude", "up"))
}
_LEAP_SECOND_CALENDARS = ("standard", "gregorian", "proleptic_gregorian", "julian")


def with_legal_names(
    stack: MapStack, packings: dict[str, Packing]
) -> tuple[MapStack, dict[str, Packing]]:
    """Rename what the formats cannot name: to them `Zn (mg/kg)` is a path through a group."""
    taken = [*stack.dataset.variables, *stack.dataset.dims]
    names: dict[Any, str] = {}
    for name in dict.fromkeys(taken):
        legal = re.sub(r"^\W|^$|[/\\\x00-\x1f\x7f]|\s$", "_", str(name))
        legal = legal.encode(errors="replace")[:_LONGEST_NAME].decode(errors="ignore").rstrip()
        if legal != name:
            names[name] = unused_name(legal, [*taken, *names.values()])
            warn(
                "renamed",
                f"{name!r} cannot be a name in Zarr or NetCDF, so it is written as "
                f"{names[name]!r}.",
            )
    dataset = stack.dataset.rename(names).copy()
    for variable in dataset.variables.values():
        if linked := variable.attrs.get("ancillary_variables"):
            linked = [names.get(name, name) for name in str(linked).split()]
            variable.attrs["ancillary_variables"] = " ".join(linked)
    dataset = dataset if stack.transform is None else dataset.rename(stack.kept_names)
    renamed = dataclasses.replace(stack, dataset=dataset)
    return renamed, dict(zip(renamed.variables, packings.values(), strict=True))


def skeleton(stack: MapStack, growing: str | None = None) -> xr.Dataset:
    """The coordinates and their bounds, the grid mapping and the global attributes. No map.

    Dates along the dimension `growing` are in seconds, so that later ones fit the same unit.
    """
    given = dict(stack.dataset.coords.variables)
    bounds = joined_bounds(given)
    coords: dict[Any, xr.Variable] = {
        name: _coordinate(name, each) for name, each in given.items() if not is_bound(each)
    }
    for axis, attrs in axis_attributes(stack.crs).items() if stack.transform is not None else ():
        name = stack.kept_names.get(axis, axis)
        coords[name] = xr.Variable(
            name, given[name].values.astype(float), attrs, {"_FillValue": None}
        )
    edges = {}
    for dim, (name, variable) in bounds.items():
        coords[dim].attrs["bounds"] = name
        edges[name] = xr.Variable(
            variable.dims, variable.values, encoding={"_FillValue": None, "coordinates": None}
        )
    for dim, coordinate in coords.items():
        if holds_dates(coordinate):
            _encode_dates(
                coordinate,
                edges.get(coords[dim].attrs.get("bounds", "")),
                growing in coordinate.dims,
            )
    mapping = {"long_name": "coordinate reference system"}
    if stack.transform is not None:
        mapping["GeoTransform"] = " ".join(map(repr, stack.transform.to_gdal()))
    if (crs := stack.whole_crs) is not None:
        mapping |= mapping_attributes(crs) | {"spatial_ref": crs.to_wkt()}
    coords["spatial_ref"] = xr.Variable((), np.int32(0), mapping)
    attrs = file_attributes(stack) | {"Conventions": "CF-1.11"}
    maps = [name for name in stack.variables if name not in stack.positions]
    attrs.setdefault("title", f"Maps of {', '.join(maps)}")
    earlier = f"{attrs['history']}\n" if "history" in attrs else ""
    attrs["history"] = f"{earlier}Written by xinterp"
    return xr.Dataset(edges, coords, attrs)


def _coordinate(name: Hashable, given: xr.Variable) -> xr.Variable:
    attrs = {key: value for key, value in portable(given.attrs).items() if key != "bounds"}
    if name == "time" and holds_dates(given):
        attrs = {"standard_name": "time", "long_name": "time"} | attrs
        attrs |= {"axis": "T"} if given.dims == ("time",) else {}
    elif "standard_name" not in attrs:
        attrs.setdefault("long_name", str(name))
        if VERTICAL_MARK in attrs and attrs.get("units") in _LENGTHS:
            attrs |= _STANDARD_NAMES.get((str(name).casefold(), attrs.get("positive")), {})
    encoding = {"_FillValue": None} if given.dims == (name,) else {}
    return xr.Variable(given.dims, given.values, attrs, encoding)


def _encode_dates(dates: xr.Variable, edges: xr.Variable | None, in_seconds: bool) -> None:
    """Choose one unit for the dates and their bounds, as CF requires."""
    both = np.concatenate([each.values.ravel() for each in (dates, edges) if each is not None])
    chosen = xr.coders.CFDatetimeCoder().encode(xr.Variable("dates", both)).attrs
    if in_seconds:
        chosen["units"] = re.sub("^(days|hours|minutes)", "seconds", chosen["units"])
    for variable in filter(lambda each: each is not None, (dates, edges)):
        variable.encoding |= {"units": chosen["units"], "calendar": chosen["calendar"]}  # type: ignore[union-attr]
    if chosen["calendar"] in _LEAP_SECOND_CALENDARS:
        dates.attrs.setdefault("units_metadata", "leap_seconds: none")


def variable_attributes(stack: MapStack, name: str, packing: Packing) -> dict[str, Any]:
    """A map's attributes. None of them names a variable that is not in the file."""
    variable = stack.variables[name]
    if name in stack.positions:
        return dict(variable.attrs)
    coords = variable.coords.variables
    labels = [str(key) for key in coords if key not in variable.dims and not is_bound(coords[key])]
    labels += stack.positions
    attrs = stored_attributes(variable, packing)
    if "standard_name" not in attrs:
        attrs.setdefault("long_name", name)
    attrs["grid_mapping"] = "spatial_ref"
    attrs["coordinates"] = " ".join([*(key for key in labels if " " not in key), "spatial_ref"])
    linked = str(attrs.pop("ancillary_variables", "")).split()
    if linked := [other for other in linked if other in stack.variables]:
        attrs["ancillary_variables"] = " ".join(linked)
    attrs.pop("cell_measures", None)
    if packing.is_scaled:
        attrs |= {"scale_factor": packing.scale, "add_offset": packing.offset}
    return attrs
