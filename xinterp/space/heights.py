"""The vertical part of a CRS: the datum and the unit of heights.

It belongs to the samples. Distances, grids and masks use the horizontal part alone, which is all
that `parse_crs` and `crs_of` give. Heights are never converted, so a result takes its horizontal
CRS from the target and its vertical one from the samples.
"""

import functools
import math
from typing import Any

import xarray as xr
from pyproj import CRS
from pyproj.crs import CompoundCRS

from xinterp.geodata.georeference import declared_crs
from xinterp.space.crs import parse_crs

UNKNOWN_DATUM = "unknown"  # as PROJ and GDAL name it, where a file gives only a unit
# By their length in metres, as UDUNITS spells them.
_UNITS = {1.0: "m", 0.3048: "ft", 1200 / 3937: "US_survey_foot"}


def vertical_part(crs: CRS | None) -> CRS | None:
    """The vertical CRS within a compound one."""
    parts = (unbound(part) for part in (crs.sub_crs_list if crs is not None else ()))
    return next((part for part in parts if part.is_vertical), None)


def unbound(crs: CRS) -> CRS:
    """Without the hint on how to reach WGS 84, such as a geoid's file, that old WKT may add."""
    return crs.source_crs if crs.is_bound and crs.source_crs is not None else crs


def vertical_crs_of(data: xr.DataArray | xr.Dataset) -> CRS | None:
    """The vertical CRS that an xarray object declares."""
    return vertical_part(declared_crs(data))


def compound(horizontal: CRS | None, vertical: CRS | None) -> CRS | None:
    """A CRS with this vertical part, in place of any that it had."""
    if horizontal is None or vertical is None:
        return horizontal
    return _joined(horizontal, vertical)


@functools.lru_cache(maxsize=16)
def _joined(horizontal: CRS, vertical: CRS) -> CRS:
    flat = parse_crs(horizontal)
    assert flat is not None
    parts = [_with_code(flat), _with_code(vertical)]
    return CRS(CompoundCRS(f"{flat.name} + {vertical.name}", parts).to_wkt())


def _with_code(part: CRS) -> CRS:
    """The WKT of EPSG:7415 has no codes for its parts, but a GeoTIFF names a datum only by code."""
    authority = part.to_authority(min_confidence=90)
    return CRS.from_authority(*authority) if authority else part


def parse_compound(crs: Any) -> CRS | None:
    """As `parse_crs`, but a vertical part stays."""
    horizontal = parse_crs(crs)
    if horizontal is None or (isinstance(crs, CRS) and not crs.is_compound):
        return horizontal
    return compound(horizontal, vertical_part(CRS.from_user_input(crs)))


def compound_of(data: xr.DataArray | xr.Dataset) -> CRS | None:
    """As `crs_of`, but a vertical part stays."""
    return parse_compound(declared_crs(data))


def has_datum(vertical: CRS | None) -> bool:
    """As opposed to a unit alone."""
    datum = vertical and vertical.datum
    return vertical is not None and (datum is None or datum.name.lower() not in ("", UNKNOWN_DATUM))


def height_unit(vertical: CRS) -> str:
    """The unit, as the attribute `units` spells it."""
    metres = vertical.axis_info[0].unit_conversion_factor
    named = (name for length, name in _UNITS.items() if math.isclose(length, metres, rel_tol=1e-7))
    return next(named, f"{metres!r} m")


def heights_disagree(first: CRS | None, second: CRS | None) -> bool:
    """Whether the same number is another height in each. What is not stated cannot disagree."""
    if first is None or second is None:
        return False
    if height_unit(first) != height_unit(second):
        return True
    if not (has_datum(first) and has_datum(second)) or first.equals(second):
        return False
    # Programs spell a datum in their own ways, so the authority's code counts too.
    return first.to_authority() is None or first.to_authority() != second.to_authority()


def best_known(*verticals: CRS | None) -> CRS | None:
    """The first with a datum, or else the first with a unit."""
    return max(filter(None, verticals), key=has_datum, default=None)


def heights_label(vertical: CRS) -> str:
    """For messages, such as `NAVD88 height (metre)`."""
    unit = vertical.axis_info[0].unit_name
    return f"{vertical.name} ({unit})" if has_datum(vertical) else f"the unit {unit}"
