"""Any gridded xarray object, put into the one layout that the writers take."""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from affine import Affine
from pyproj import CRS

from xinterp.errors import XinterpError
from xinterp.geometry.crs import crs_of

_AXIS_NAMES = {"x": ("x", "lon", "longitude", "easting"), "y": ("y", "lat", "latitude", "northing")}
# How far a centre may lie from its place on a regular grid, in cells.
_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Raster:
    """North-up variables with the dimensions `(..., y, x)`, and their georeference."""

    dataset: xr.Dataset
    transform: Affine
    crs: CRS | None

    @property
    def variables(self) -> dict[str, xr.DataArray]:
        return {str(name): variable for name, variable in self.dataset.data_vars.items()}

    @property
    def shape(self) -> tuple[int, int]:
        return self.dataset.sizes["y"], self.dataset.sizes["x"]


def as_raster(data: object) -> Raster:
    """Check that `data` lies on a regular grid, and turn it north-up without computing it."""
    if not isinstance(data, xr.DataArray | xr.Dataset):
        raise XinterpError(
            f"Only an xarray DataArray or Dataset can be written, not {type(data).__name__}. "
            "Pass the result of `interpolate` first and the path second."
        )
    dataset = _as_dataset(data)
    holders = _grid_mappings(dataset)
    dataset = dataset.set_coords(holders)
    dataset = dataset.rename({_find_axis(dataset, axis): axis for axis in "xy"})
    _check_variables(dataset)
    crs, stored = crs_of(dataset), _stored_transform(dataset, holders)

    if dataset["x"].values[0] > dataset["x"].values[-1]:
        dataset = dataset.isel(x=slice(None, None, -1))
    if dataset["y"].values[0] < dataset["y"].values[-1]:
        dataset = dataset.isel(y=slice(None, None, -1))
    west, width = _measure("x", dataset["x"].values, stored and (stored.c, stored.a))
    # Negated, y ascends as x does.
    south_of_zero, height = _measure("y", -dataset["y"].values, stored and (-stored.f, stored.e))
    zoned = {dim: index for dim, index in dataset.indexes.items() if getattr(index, "tz", None)}
    dataset = dataset.assign_coords({dim: index.tz_convert(None) for dim, index in zoned.items()})
    dataset = dataset.drop_vars(holders).transpose(..., "y", "x")
    return Raster(dataset, Affine(width, 0, west, 0, -height, 0.0 - south_of_zero), crs)


def is_flags(variable: xr.DataArray) -> bool:
    """Whether the variable holds CF flags, which no packing or averaging may change."""
    return variable.dtype.kind in "iu" and "flag_meanings" in variable.attrs


def _as_dataset(data: xr.DataArray | xr.Dataset) -> xr.Dataset:
    if isinstance(data, xr.Dataset):
        return data
    name = "value" if data.name is None else str(data.name)
    if name in data.coords:
        raise XinterpError(f"The array has the name of its coordinate {name!r}. Rename the array.")
    return data.to_dataset(name=name)


def _grid_mappings(dataset: xr.Dataset) -> list[Hashable]:
    """The scalar variables that hold a CRS or a transform."""
    marks = {"crs_wkt", "spatial_ref", "GeoTransform", "grid_mapping_name"}
    return [
        name
        for name, variable in dataset.variables.items()
        if variable.ndim == 0 and (name == "spatial_ref" or marks & set(variable.attrs))
    ]


def _find_axis(dataset: xr.Dataset, axis: str) -> Hashable:
    labelled = [dim for dim in dataset.dims if dim in dataset.coords]
    for name in _AXIS_NAMES[axis]:
        for dim in labelled:
            if str(dim).lower() == name and (dim == axis or axis not in dataset.variables):
                return dim
    raise XinterpError(
        f"A raster needs the dimensions y and x, with coordinates, but the data has "
        f"({', '.join(map(str, dataset.dims))}). Interpolate onto a Grid, or rename the "
        "dimensions. To keep one row or column, select it with a list: `isel(y=[0])`."
    )


def _check_variables(dataset: xr.Dataset) -> None:
    if not dataset.data_vars:
        raise XinterpError("The Dataset has no variable to write.")
    for name, variable in dataset.data_vars.items():
        if not {"x", "y"} <= set(variable.dims) or variable.dtype.kind not in "biuf":
            raise XinterpError(
                f"The variable {name!r} is not a map of real numbers. Leave it out with "
                f"`drop_vars({name!r})`."
            )
        if variable.size == 0:
            raise XinterpError(
                f"The variable {name!r} has no cells. If it was sliced, note that y runs from "
                "north to south: `sel(y=slice(north, south))`."
            )
    for axis in "xy":
        if dataset[axis].dtype.kind not in "if":
            raise XinterpError(
                f"The {axis} coordinates must be signed numbers. Cast them to float."
            )


def _stored_transform(dataset: xr.Dataset, holders: list[Hashable]) -> Affine | None:
    for name in holders:
        if text := dataset[name].attrs.get("GeoTransform"):
            stored = Affine.from_gdal(*map(float, text.split()))
            if stored.b or stored.d:
                raise XinterpError("The grid is rotated. Reproject it to a north-up one first.")
            return stored
    return None


def _measure(
    axis: str, coordinates: np.ndarray[Any, Any], stored: tuple[float, float] | None
) -> tuple[float, float]:
    """The first edge and the cell size of ascending cell centres.

    The coordinates decide, because slicing leaves the stored transform stale. Where the stored
    edge and size still agree with them they are used, because they carry no rounding.
    """
    centres = coordinates.astype(np.float64)
    count = len(centres)
    rounding = 2 * float(np.spacing(np.abs(coordinates).max())) if centres.any() else 0.0
    sizes = [float(centres[-1] - centres[0]) / (count - 1)] if count > 1 else []
    if stored and stored[1]:
        stride = sizes[0] / abs(stored[1]) if sizes else 1
        sizes.insert(0, abs(stored[1]) * (round(stride) if math.isfinite(stride) else 1))
    if not sizes:
        raise XinterpError(
            f"The grid has one cell along {axis} and no transform, so the cell size is unknown. "
            "Set it with `rio.write_transform`."
        )
    for size in sizes:
        # Rounding in float32 coordinates must not hide a missing row.
        slack = min(_TOLERANCE * size + rounding, size / 4)
        edge = float(centres[0]) - size / 2
        if size > 0 and np.abs(centres - centres[0] - size * np.arange(count)).max() <= slack:
            if stored:
                snapped = stored[0] + round((edge - stored[0]) / size) * size
                edge = snapped if abs(snapped - edge) <= slack else edge
            return edge, size
    raise XinterpError(
        f"The {axis} coordinates are not evenly spaced, so they are not a raster. Select with a "
        "slice, or interpolate onto a Grid."
    )
