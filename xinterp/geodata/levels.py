"""A cube's vertical dimension, and how a GeoTIFF, which has only bands, remembers it."""

import contextlib
import json
import zlib
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

DIMENSIONS = "xinterp_dimensions"
_USUAL_NAMES = ("depth", "height", "elevation", "altitude", "level", "lev", "z")


def is_vertical(coordinate: xr.Variable | xr.DataArray) -> bool:
    """By CF's attributes, which xinterp's own levels have too."""
    attrs = coordinate.attrs
    return coordinate.dtype.kind in "iuf" and (attrs.get("axis") == "Z" or "positive" in attrs)


def vertical_dims(dims: Sequence[Hashable], coords: Mapping[Any, xr.Variable]) -> list[Hashable]:
    """Those that say that they are vertical, or else those that are named so."""
    numbered = [dim for dim in dims if dim in coords and coords[dim].dtype.kind in "iuf"]
    marked = [dim for dim in numbered if is_vertical(coords[dim])]
    return marked or [dim for dim in numbered if str(dim).casefold() in _USUAL_NAMES]


def _checksum(descriptions: Sequence[str | None]) -> int:
    return zlib.crc32("\n".join(map(str, descriptions)).encode(errors="replace"))


def dimensions_tag(
    variables: Mapping[str, xr.DataArray], descriptions: Sequence[str]
) -> dict[str, str]:
    """What `restored` needs, for maps that have levels. Others are plain bands."""
    labels = {str(dim): each[dim] for each in variables.values() for dim in each.dims[:-2]}
    if not any(map(is_vertical, labels.values())):
        return {}

    def some(attrs: Mapping[Any, Any]) -> dict[str, str]:
        return {key: str(attrs[key]) for key in ("axis", "positive", "units") if key in attrs}

    layout = {
        "bands": _checksum(descriptions),
        "variables": {
            name: {"dims": list(map(str, each.dims[:-2])), "attrs": some(each.attrs)}
            for name, each in variables.items()
        },
        "coordinates": {
            dim: {
                "values": each.values.astype(str).tolist(),
                "dtype": str(each.dtype) if each.dtype.kind in "iufM" else "str",
                "attrs": some(each.attrs),
            }
            for dim, each in labels.items()
        },
    }
    return {DIMENSIONS: json.dumps(layout)}


def levels_of(file: Any) -> "pd.Index | None":
    """The level of each band of an open raster file, if it holds one cube and nothing else."""
    if (layout := restored(file)) is None or len(layout.sizes) != 1 or len(layout.data_vars) != 1:
        return None
    return layout.get_index(next(iter(layout.sizes)))


def restored(file: Any) -> xr.Dataset | None:
    """The number of each map's band, from 0, over the dimensions that it was written with.

    `file` is open in rasterio. None if it has no such record, or its bands have since changed.
    """
    with contextlib.suppress(KeyError, ValueError, TypeError, AttributeError):
        layout = json.loads(file.tags()[DIMENSIONS])
        coords = {
            dim: xr.Variable(dim, np.array(each["values"]).astype(each["dtype"]), each["attrs"])
            for dim, each in layout["coordinates"].items()
        }
        variables, left = {}, np.arange(file.count)
        for name, each in layout["variables"].items():
            shape = [len(coords[dim]) for dim in each["dims"]]
            own, left = np.split(left, [int(np.prod(shape))])
            variables[name] = xr.Variable(each["dims"], own.reshape(shape), each["attrs"])
        if layout["bands"] == _checksum(file.descriptions):
            return xr.Dataset(variables, coords)
    return None
