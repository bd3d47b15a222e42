"""Which of the data's attributes go into a file, and in what form."""

import json
import re
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xinterp.io.write.packing import Packing
from xinterp.io.write.stack import MapStack

METHOD = "xinterp_method"
_LONGEST_NAME = 255  # bytes, in NetCDF
# These describe how some earlier file stored the values. Readers act on them, so copying them
# would shift, scale or blank the new map.
_STORAGE = re.compile(
    r"_.*|statistics_.*|netcdf_.*|area_or_point|scale_factor|add_offset|missing_value|nodata|"
    r"nodatavals|scales|offsets|valid_(min|max|range)|grid_mapping|coordinates|transform|crs"
    r"|xinterp_dimensions",
    re.IGNORECASE,
)


def portable(attrs: Mapping[Hashable, Any]) -> dict[str, Any]:
    """The attributes as text, numbers and arrays, under names that every format takes."""
    return {
        re.sub(r"[^\w.-]|^[.-]|^$", "_", str(name))
        .encode()[:_LONGEST_NAME]
        .decode(errors="ignore"): _portable_value(value)
        for name, value in attrs.items()
        if value is not None and not _STORAGE.fullmatch(str(name))
    }


def stored_attributes(variable: xr.DataArray, packing: Packing) -> dict[str, Any]:
    """A map's own attributes. CF gives the codes of flags and classes in the stored type."""
    attrs = portable(variable.attrs)
    for key in {"flag_values", "flag_masks"} & set(attrs):
        if not isinstance(attrs[key], str):
            codes = (np.asarray(attrs[key], float) - packing.offset) / packing.scale
            attrs[key] = (codes if packing.dtype.kind == "f" else np.rint(codes)).astype(
                packing.dtype
            )
    return attrs


def file_attributes(stack: MapStack) -> dict[str, Any]:
    """The Dataset's own attributes, and the method if all variables share it."""
    attrs = portable(stack.dataset.attrs)
    maps = [each for name, each in stack.variables.items() if name not in stack.positions]
    methods = {str(variable.attrs.get(METHOD, "")) for variable in maps}
    if len(methods) > 1:
        attrs.pop(METHOD, None)
    elif method := methods.pop():
        attrs[METHOD] = method
    return attrs


def _portable_value(value: Any) -> Any:
    if isinstance(value, str):
        return value.replace("\0", "")
    if isinstance(value, Mapping):
        return json.dumps({str(key): item for key, item in value.items()}, default=str)
    try:
        array = np.asarray(value)
    except ValueError:  # ragged
        return str(value)
    return array[()] if array.dtype.kind in "iuf" and array.ndim <= 1 else str(value)
