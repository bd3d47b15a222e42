"""The CRS in a LAS header. Of GeoTIFF keys, laspy reads neither the units nor the vertical ones."""

import contextlib
import re
from typing import Any, NamedTuple

from pyproj import CRS
from pyproj.crs import Datum, VerticalCRS  # type: ignore[attr-defined]
from pyproj.database import get_units_map
from pyproj.exceptions import CRSError

from xinterp.space.crs import parse_crs
from xinterp.space.heights import UNKNOWN_DATUM, unbound, vertical_part

_WKT, _KEYS = "WktCoordinateSystemVlr", "GeoKeyDirectoryVlr"
# The numbers of GeoTIFF's keys.
_LINEAR_UNIT, _VERTICAL_CRS, _VERTICAL_DATUM, _VERTICAL_UNIT = 3076, 4096, 4098, 4099
_OLD_VERTICAL_CODES = range(5101, 5107)  # GeoTIFF 1.0 named a vertical CRS by its datum's code
# EPSG's name for a CRS in another unit is the same, but for these endings.
_ENDINGS = {"metre": "", "foot": " (ft)", "US survey foot": " (ftUS)"}
_FARTHEST_LONGITUDE = 540


class HeaderCRS(NamedTuple):
    """Either part may come alone: a local projection has no code, but its heights have a unit."""

    horizontal: CRS | None = None
    vertical: CRS | None = None
    is_unreadable: bool = False  # the header has a horizontal CRS, which PROJ does not understand


def header_crs(header: Any) -> HeaderCRS:
    """From the WKT, and from the keys for what that does not give."""
    records = {type(each).__name__: each for each in (*header.vlrs, *(header.evlrs or ()))}
    # Some programs write two quotes for no WKT.
    wkt = records[_WKT].string.strip("'\" \0\r\n") if _WKT in records else ""
    written = _from_wkt(wkt) if wkt else HeaderCRS()
    if written.horizontal or _KEYS not in records:
        return written
    keyed = _from_keys(records[_KEYS], header)
    is_unreadable = not keyed.horizontal and (written.is_unreadable or keyed.is_unreadable)
    return HeaderCRS(keyed.horizontal, written.vertical or keyed.vertical, is_unreadable)


def _from_wkt(wkt: str) -> HeaderCRS:
    try:
        whole = CRS.from_wkt(wkt)
    except CRSError:
        return HeaderCRS(is_unreadable=True)
    if len(whole.axis_info) == 1 and unbound(whole).is_vertical:
        return HeaderCRS(vertical=unbound(whole))
    horizontal = parse_crs(whole)
    # A registered CRS is the same one with TOWGS84 as without. Any other needs that shift.
    if horizontal is not None and horizontal.is_bound and unbound(horizontal).to_authority():
        horizontal = unbound(horizontal)
    return HeaderCRS(horizontal, vertical_part(unbound(whole)))


def _from_keys(record: Any, header: Any) -> HeaderCRS:
    keys = {key.id: key.value_offset for key in record.geo_keys if not key.tiff_tag_location}
    try:
        horizontal = parse_crs(record.parse_crs())
    except CRSError:
        return HeaderCRS(None, _vertical(keys), is_unreadable=True)
    if horizontal is not None and horizontal.is_projected:
        horizontal = _in_unit(horizontal, keys.get(_LINEAR_UNIT))
    elif abs(header.maxs[:2]).max() > _FARTHEST_LONGITUDE:
        horizontal = None  # a projection without an EPSG code, of which laspy gives only the datum
    return HeaderCRS(horizontal, _vertical(keys))


def _vertical(keys: dict[int, int]) -> CRS | None:
    code, unit = keys.get(_VERTICAL_CRS, 0), keys.get(_VERTICAL_UNIT)
    with contextlib.suppress(CRSError):  # the code stands for "undefined", or for an ellipsoid
        if code not in _OLD_VERTICAL_CODES and CRS.from_epsg(code).is_vertical:
            return _in_unit(CRS.from_epsg(code), unit)
    with contextlib.suppress(CRSError):
        datum = Datum.from_epsg(
            code if code in _OLD_VERTICAL_CODES else keys.get(_VERTICAL_DATUM, 0)
        )
        return _in_unit(_registered(CRS(VerticalCRS(datum.name, datum).to_wkt())), unit)
    if _unit(unit) is None:
        return None
    unknown = {"type": "VerticalReferenceFrame", "name": UNKNOWN_DATUM}
    return _in_unit(CRS(VerticalCRS(UNKNOWN_DATUM, unknown).to_wkt()), unit)


def _unit(code: int | None) -> Any:
    lengths = get_units_map("EPSG", "linear").values()
    return next((unit for unit in lengths if unit.code == str(code)), None)


def _in_unit(crs: CRS, code: int | None) -> CRS:
    """Surveys in feet often give the code of the CRS in metres, and their unit beside it."""
    unit = _unit(code)
    if unit is None or unit.name == crs.axis_info[0].unit_name:
        return crs
    described = crs.to_json_dict()
    described.pop("id", None)
    plain = re.sub(r" \((m|ft|ftUS)\)$", "", crs.name)
    described["name"] = plain + _ENDINGS.get(unit.name, f" ({unit.name})")
    for axis in described["coordinate_system"]["axis"]:
        axis["unit"] = {
            "type": "LinearUnit",
            "name": unit.name,
            "conversion_factor": unit.conv_factor,
        }
    described["coordinate_system"].pop("id", None)
    return _registered(CRS.from_json_dict(described))


def _registered(crs: CRS) -> CRS:
    """EPSG's own form, if any. Its false easting in feet is rounded, so an equal name will do."""
    for match in crs.list_authority("EPSG", min_confidence=25):
        found = CRS.from_epsg(match.code)
        is_same = match.confidence >= 70 or found.name == crs.name
        if is_same and found.axis_info[0].unit_name == crs.axis_info[0].unit_name:
            return found
    return crs
