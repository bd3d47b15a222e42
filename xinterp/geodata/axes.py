"""Which variables of an xarray object are its x and y."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xinterp.errors import XinterpError

Labelled = xr.DataArray | xr.Dataset
Marks = tuple[set[str], set[str]]  # values of standard_name, units or axis: for x, and for y
Axis = tuple[float, float]  # the step, and the first edge

# In a coordinate's encoding: a file is to call the axis by this name, not x or y.
KEEP_NAME = "xinterp_keep_name"
DEGREES: Marks = (
    {"longitude", "degrees_east", "degree_east", "degrees_E", "degree_E", "degreesE", "degreeE"},
    {"latitude", "degrees_north", "degree_north", "degrees_N", "degree_N", "degreesN", "degreeN"},
)
ROTATED: Marks = ({"grid_longitude"}, {"grid_latitude"})
PROJECTED: Marks = ({"projection_x_coordinate", "X"}, {"projection_y_coordinate", "Y"})
_DEGREE_NAMES = ("lon", "lat"), ("longitude", "latitude")
_AXIS_NAMES = ("x", "y"), *_DEGREE_NAMES, ("easting", "northing"), ("rlon", "rlat")


def variables_of(data: Labelled) -> Mapping[Hashable, xr.Variable]:
    """The coordinates, and a Dataset's data variables."""
    return data.variables if isinstance(data, xr.Dataset) else data.coords.variables


def marked(variables: Mapping[Any, xr.Variable], marks: Marks) -> tuple[str, str] | None:
    """The one pair of variables whose CF attributes carry these marks."""
    bounds = {str({**each.encoding, **each.attrs}.get("bounds")) for each in variables.values()}
    x, y = (
        [
            str(name)
            for name, variable in variables.items()
            if wanted & {str(variable.attrs.get(key)) for key in ("standard_name", "units", "axis")}
            and name not in bounds
        ]
        for wanted in marks
    )
    return (x[0], y[0]) if len(x) == len(y) == 1 else None


def _named(names: list[Hashable], pairs: tuple[tuple[str, str], ...]) -> tuple[str, str] | None:
    known = {str(name).lower(): str(name) for name in names}
    return next(((known[x], known[y]) for x, y in pairs if x in known and y in known), None)


def find_spatial_axes(raster: Labelled) -> tuple[str, str] | None:
    """The names of the x and y dimensions, if there are such."""
    along = {dim: raster.coords.variables[dim] for dim in raster.dims if dim in raster.coords}
    by_marks = (marked(along, marks) for marks in (PROJECTED, ROTATED, DEGREES))
    return _named(list(along), _AXIS_NAMES) or next(filter(None, by_marks), None)


def spatial_axes(raster: Labelled) -> tuple[str, str]:
    """The names of a raster's x and y dimensions."""
    if axes := find_spatial_axes(raster):
        return axes
    raise XinterpError(
        f"The raster's dimensions are {tuple(raster.dims)}. It needs x and y (or lon and lat), "
        "with coordinates: rename them."
    )


def degrees_by_cell(data: Labelled) -> tuple[str, str] | None:
    """The two-dimensional longitude and latitude, as models and swaths have them."""
    planes = {name: each for name, each in variables_of(data).items() if each.ndim == 2}
    return marked(planes, DEGREES) or _named(list(planes), (*_DEGREE_NAMES, ("nav_lon", "nav_lat")))


def is_index(coordinate: xr.Variable) -> bool:
    """Whether a coordinate only numbers the cells."""
    if coordinate.dtype.kind not in "iuf" or coordinate.attrs.get("units", "1") not in ("1", ""):
        return False
    values = coordinate.values.astype(np.float64)
    counts = coordinate.dtype.kind != "f" or (np.abs(np.diff(values)) == 1).all()
    # Whole numbers from 100,000 on are metres: a grid that lists its positions is never so wide.
    return bool(counts and (values % 1 == 0).all() and ((values >= 0) & (values < 1e5)).all())


def stored_axes(raster: Labelled) -> tuple[Axis | None, Axis | None]:
    """The step and first edge along x and y, as they were before any slicing."""
    for variable in variables_of(raster).values():
        if len(terms := _numbers_in(variable.attrs.get("GeoTransform", ""))) == 6:
            west, width, skew_x, north, skew_y, height = terms
            if skew_x or skew_y:
                raise XinterpError("The raster is rotated. Reproject it to a north-up one first.")
            return (width, west), (height, north)
    return None, None


def _numbers_in(attribute: Any) -> list[float]:
    """GDAL writes a transform as text, and other programs as an array. Anything else has none."""
    try:
        terms = attribute.replace(",", " ").split() if isinstance(attribute, str) else attribute
        return [float(term) for term in np.ravel(terms)]
    except (TypeError, ValueError):
        return []
