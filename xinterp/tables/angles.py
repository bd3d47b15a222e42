"""Longitudes and latitudes written with minutes, seconds or a hemisphere."""

import re
from typing import NamedTuple

from xinterp.tables.cells import plain

_PART = r"([0-9]{1,3}(?:[.,][0-9]+)?)"
_ANGLE = re.compile(
    rf"([NSEWOL])? ?([-+])?{_PART}"
    rf"(?:(?: ?[°º˚d:] ?| ){_PART}(?:(?: ?['′´‘:] ?| ){_PART} ?(?:[\"″”“]|''|´´|′′)?| ?['′´‘])?"
    r"| ?[°º˚])? ?([NSEWOLnsewol])?"
)
_NAMED_HEMISPHERE = (
    re.compile(r"[(\[](?:°|º|deg(?:rees)?)?[ _]?(?:w|west|oeste)[)\]]", re.IGNORECASE),
    re.compile(r"[(\[](?:°|º|deg(?:rees)?)?[ _]?(?:s|south|sul|sur)[)\]]", re.IGNORECASE),
)
# O and L are the oeste and leste of Portuguese and Spanish.
HEMISPHERES = ("EWOL", "NS")


class Angle(NamedTuple):
    """Signed degrees, and the letter that was written with them."""

    degrees: float
    hemisphere: str


def read_angle(text: str, expected: bool = False) -> Angle | None:
    """Read `23°33'01.8"S`, `W 46 38.2` or `-23:33:02`. Anything else gives None.

    Numbers with only spaces between them count only where an angle is `expected`.
    """
    match = _ANGLE.fullmatch(plain(text))
    if match is None:
        return None
    before, sign, *written, after = match.groups("")
    parts = [float(part.replace(",", ".")) for part in written if part]
    hemisphere = (before + after).upper()
    negative = hemisphere in ("S", "W", "O")
    marked = hemisphere or re.search(r"[°º˚d]|:.*:", text) or (expected and len(parts) == 3)
    if (
        not marked
        or len(hemisphere) > 1
        or (sign and hemisphere and negative != (sign == "-"))
        or any(part >= 60 for part in parts[1:])
        or not all(part.is_integer() for part in parts[:-1])
    ):
        return None
    size = sum(part / 60**place for place, part in enumerate(parts))
    return Angle(-size if negative or sign == "-" else size, hemisphere)


def counts_west_or_south(name: str, axis: int) -> bool:
    """Whether a header such as `Longitude (°W)` carries the sign of its column."""
    return bool(_NAMED_HEMISPHERE[axis].search(name))
