"""Coordinate reference systems: parsing, units, and moving coordinates between them."""

import functools
import math
from typing import Any

import numpy as np
import xarray as xr
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from xinterp.errors import XinterpError, option
from xinterp.geodata.georeference import declared_crs
from xinterp.kernels.arrays import Floats

_UNIT_SYMBOLS = {"metre": "m", "meter": "m", "kilometre": "km", "foot": "ft", "degree": "degree"}


def parse_crs(crs: Any) -> CRS | None:
    """Return anything that pyproj or rasterio calls a CRS as a two-dimensional pyproj CRS."""
    if crs is None:
        return None
    try:
        parsed = CRS.from_user_input(int(crs) if isinstance(crs, np.integer) else crs)
    except (ProjError, TypeError) as error:
        raise XinterpError(
            f"{crs!r} is not a known CRS. Give an EPSG code such as 28992, WKT or a PROJ string."
        ) from error
    if parsed.is_geocentric or len(parsed.axis_info) < 2:
        raise XinterpError(f"{parsed.name} is not a map CRS. Give a projected or geographic one.")
    return parsed.to_2d() if len(parsed.axis_info) > 2 else parsed


def crs_readable(data: xr.Dataset) -> xr.Dataset:
    """Spare rioxarray its search for the CRS, which fails on points with a column `name`."""
    if "name" in data.variables and "grid_mapping" not in data.encoding:
        data = data.copy()
        data.encoding = {**data.encoding, "grid_mapping": "spatial_ref"}
    return data


def crs_of(data: xr.DataArray | xr.Dataset) -> CRS | None:
    """The CRS that an xarray object declares."""
    found = declared_crs(data)
    return found if found is None or len(found.axis_info) == 2 else parse_crs(found)


def same_crs(first: CRS | None, second: CRS | None) -> bool:
    """Whether coordinates in one need no transformation to be in the other."""
    if first is None or second is None:
        return first is second
    return first is second or first.equals(second, ignore_axis_order=True)


def crs_label(crs: CRS | None) -> str:
    """A short name for messages, such as `EPSG:28992`."""
    if crs is None:
        return "no CRS"
    authority = crs.to_authority(min_confidence=90)
    return ":".join(authority) if authority else crs.name


def coordinate_unit(crs: CRS | None) -> str | None:
    """The unit of x and y, or None without a CRS."""
    if crs is None:
        return None
    name = crs.axis_info[0].unit_name
    return _UNIT_SYMBOLS.get(name.lower(), name)


def distance_unit(crs: CRS | None) -> str | None:
    """The unit of distances: metres if geographic, else that of the coordinates."""
    return "m" if crs is not None and crs.is_geographic else coordinate_unit(crs)


def unrotated(crs: CRS) -> CRS:
    """The true longitude and latitude beneath a projection or a rotated pole."""
    while (crs.is_derived or crs.is_bound) and crs.source_crs is not None:
        crs = crs.source_crs
    return crs


def full_turn(crs: CRS | None) -> float | None:
    """The period of longitude (360 for degrees), or None unless the CRS is geographic."""
    if crs is None or not crs.is_geographic:
        return None
    return round(2 * math.pi / crs.axis_info[0].unit_conversion_factor, 6)


def transform(x: Floats, y: Floats, source: CRS | None, to: CRS | None) -> tuple[Floats, Floats]:
    """Move coordinates to another CRS. An absent CRS is taken to be the other one.

    A position that the other CRS cannot hold becomes NaN.
    """
    if source is None or to is None or same_crs(source, to):
        return x, y
    # pyproj takes an array of one element for a scalar, so those go as lists.
    inputs = (x, y) if x.size != 1 else (x.ravel().tolist(), y.ravel().tolist())
    moved = _transformer(source.to_wkt(), to.to_wkt()).transform(*inputs)
    new_x, new_y = (np.asarray(axis, dtype=np.float64).reshape(x.shape) for axis in moved)
    lost = ~(np.isfinite(new_x) & np.isfinite(new_y))
    new_x[lost] = new_y[lost] = np.nan
    return new_x, new_y


@functools.lru_cache(maxsize=16)
def _transformer(source: str, to: str) -> Transformer:
    try:
        return Transformer.from_crs(source, to, always_xy=True)
    except ProjError as error:
        raise XinterpError(
            f"No transformation leads from {CRS(source).name} to {CRS(to).name}. "
            "Give both in one CRS."
        ) from error


def check_coordinates(x: Floats, y: Floats, crs: CRS | None, what: str = "samples") -> None:
    """Refuse coordinates that cannot be longitudes and latitudes in a geographic CRS."""
    turn = full_turn(crs)
    if turn is None or not np.isfinite(x).any() or not np.isfinite(y).any():
        return
    if not fit_degrees(x, y, turn):
        raise XinterpError(
            f"The {what} are declared as longitude and latitude ({crs_label(crs)}), but "
            + why_not_degrees(x, y, turn)
        )


def farthest(values: Floats) -> float:
    """The largest magnitude, or 0 if there are no numbers."""
    return float(
        max(np.fmax.reduce(values, None, initial=0), -np.fmin.reduce(values, None, initial=0))
    )


def fit_degrees(x: Floats, y: Floats, turn: float = 360) -> bool:
    """Longitudes may start at 0, and then run on for half a turn past their seam."""
    return farthest(x) <= turn * 1.5 and farthest(y) <= turn / 4


def why_not_degrees(x: Floats, y: Floats, turn: float = 360) -> str:
    """The end of a message: how far the coordinates reach, and the likeliest remedy."""
    far_x, far_y = farthest(x), farthest(y)
    if far_x <= turn / 4 and far_y <= turn:
        cause = "The axes look swapped: x is the longitude and y the latitude."
    elif max(far_x, far_y) <= turn * 1.5:
        cause = "Check for swapped axes (x is the longitude) or a typing error."
    else:
        cause = "They look projected."
    return (
        f"x reaches {far_x:.10g} and y reaches {far_y:.10g}. {cause} If they are not degrees, "
        f"give their real CRS with {option('crs')}."
    )
