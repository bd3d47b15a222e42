"""The one place that decides which CRS some coordinates are in.

Readers only gather evidence. In order, it is: `crs="none"`; the CRS that the data declare and the
one that the user gives, which must agree; and any sign that the coordinates are degrees.
"""

import enum
from typing import Any, Final, NamedTuple

import numpy as np
from pyproj import CRS

from xinterp.errors import XinterpError, option
from xinterp.kernels.arrays import Floats
from xinterp.notices import warn
from xinterp.space.crs import (
    crs_label,
    farthest,
    fit_degrees,
    parse_crs,
    same_crs,
    why_not_degrees,
)
from xinterp.space.heights import (
    best_known,
    compound,
    heights_disagree,
    heights_label,
    parse_compound,
    vertical_part,
)


class _Absent(enum.StrEnum):
    """Tested by identity: comparing a CRS with text searches PROJ's database, which takes 25 ms."""

    CRS = "none"


# None leaves the CRS to the data. This says that there is none, whatever the data imply.
NO_CRS: Final = _Absent.CRS
GivenCRS = CRS | _Absent | None


class Sign(enum.Enum):
    """What suggests that two columns are longitude and latitude."""

    ANGLES = enum.auto()  # cells such as 52°N, which can be nothing else
    MARKS = enum.auto()  # CF's attributes. xarray keeps them through arithmetic, so a CRS overrules
    NAMES = enum.auto()  # `lon` and `lat`, which projected numbers often keep
    LONGER_NAMES = enum.auto()  # such as `grid_longitude`: weaker evidence than the numbers


class Degrees(NamedTuple):
    """Two columns that seem to be longitude and latitude."""

    sign: Sign
    names: tuple[str, str]
    x: Floats = np.empty(0)  # the numbers are needed only to judge names
    y: Floats = np.empty(0)


def given_crs(crs: Any) -> GivenCRS:
    """The option `crs` of the functions that read samples."""
    return (
        NO_CRS if isinstance(crs, str) and crs.strip().casefold() == NO_CRS else parse_compound(crs)
    )


def decide_crs(
    own: CRS | None, given: GivenCRS, degrees: Degrees | None = None, notes: list[str] | None = None
) -> CRS | None:
    """The CRS of data that declare `own`. What had to be assumed is added to `notes`."""
    if given is NO_CRS:
        return None
    horizontal = _agreed(parse_crs(own), parse_crs(given))
    crs = compound(horizontal, _agreed_heights(vertical_part(own), vertical_part(given)))
    if degrees is None:
        return crs
    if crs is None:
        return _implied(degrees, [] if notes is None else notes)
    if degrees.sign is Sign.MARKS:
        return crs
    are_small = farthest(degrees.x) <= 360 and farthest(degrees.y) <= 90
    if are_small and not crs.is_geographic:
        raise XinterpError(
            f"The columns {' and '.join(degrees.names)} hold degrees, but {crs_label(crs)} is "
            f"projected. {option('crs')} says what the points are in. To change it, use "
            f"{option('reproject', 'to-crs')}."
        )
    return crs


def vector_crs(declared: Any, x: Floats, y: Floats, *, is_geojson: bool) -> CRS | None:
    """What a vector file declares, unless that only stands for a CRS that was never set."""
    crs = parse_compound(declared)
    if crs is None or crs.name.casefold().startswith("undefined"):  # GeoPackage's word for none
        return None
    if not (is_geojson and crs.is_geographic):
        return crs
    # GeoJSON claims degrees unless it says otherwise. Numbers up to 360 are believed even if the
    # latitudes are impossible, so that swapped axes are refused and not taken for metres.
    is_small = max(farthest(x), farthest(y)) <= 360
    return crs if is_small or (fit_degrees(x, y) and np.ptp(x) <= 360) else None


def _agreed(own: CRS | None, given: CRS | None) -> CRS | None:
    """`crs=` may supply or repeat the data's own CRS, but not contradict it."""
    if own is None or given is None:
        return given if own is None else own
    # A Shapefile spells a CRS in its own way, so the authority's code counts too.
    code = None if same_crs(own, given) else own.to_authority()
    if same_crs(own, given) or (code is not None and code == given.to_authority()):
        return given
    raise XinterpError(
        f"The data are in {crs_label(own)}, but {option('crs')} says {crs_label(given)}. Leave it "
        f"out. To change the CRS, use {option('reproject', 'to-crs')}."
    )


def _agreed_heights(own: CRS | None, given: CRS | None) -> CRS | None:
    if own and given and heights_disagree(own, given):
        raise XinterpError(
            f"The heights are in {heights_label(own)}, but {option('crs')} says "
            f"{heights_label(given)}. Heights are never converted, so leave that part out."
        )
    return best_known(given, own)


def _implied(degrees: Degrees, notes: list[str]) -> CRS | None:
    """EPSG:4326, unless the numbers rule it out."""
    sign, names, x, y = degrees
    columns = " and ".join(names)
    # An infinite coordinate is refused later, with its row.
    if fit_degrees(x, y) or np.isinf(farthest(x) + farthest(y)):
        what = "degrees in" if sign is Sign.ANGLES else "columns"
        notes.append(f"The {what} {columns} imply EPSG:4326.")
        return CRS.from_epsg(4326)
    found = f"The headers {columns} imply longitude and latitude (EPSG:4326), but"
    none = option('crs="none"', "crs none")
    message = f"{found} {why_not_degrees(x, y)} If they have no CRS, give {none}."
    if sign is Sign.NAMES:
        raise XinterpError(message)
    warn("no_crs", f"{message} They were given no CRS.")
    return None
