"""Longitudes and latitudes written with minutes, seconds or a hemisphere."""

import re
from typing import NamedTuple

from xinterp.tables.cells import plain
from xinterp.tables.names import parts

_PART = r"([0-9]{1,3}(?:[.,][0-9]+)?)"
_ANGLE = re.compile(
    rf"([NSEWOL])? ?([-+])?{_PART}"
    rf"(?:(?: ?[°º˚d:] ?| ){_PART}(?:(?: ?['′´‘:] ?| ){_PART} ?(?:[\"″”“]|''|´´|′′)?| ?['′´‘])?"
    r"| ?[°º˚])? ?([NSEWOLnsewol])?"
)
_WEST_OR_SOUTH = (
    re.compile(r"(?:deg(?:rees?)?)?(?:w|west|oeste|ouest|o)"),
    re.compile(r"(?:deg(?:rees?)?)?(?:s|south|sul|sur|sud)"),
)
_EAST_OR_NORTH = (
    re.compile(r"(?:deg(?:rees?)?)?(?:e|east|este|leste|est|l)"),
    re.compile(r"(?:deg(?:rees?)?)?(?:n|north|norte|nord)"),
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
    sizes = [float(part.replace(",", ".")) for part in written if part]
    hemisphere = (before + after).upper()
    negative = hemisphere in ("S", "W", "O")
    marked = hemisphere or re.search(r"[°º˚d]|:.*:", text) or (expected and len(sizes) == 3)
    if (
        not marked
        or len(hemisphere) > 1
        or (sign and hemisphere and negative != (sign == "-"))
        or any(part >= 60 for part in sizes[1:])
        or not all(part.is_integer() for part in sizes[:-1])
    ):
        return None
    size = sum(part / 60**place for place, part in enumerate(sizes))
    return Angle(-size if negative or sign == "-" else size, hemisphere)


def side_of(word: str, axis: int) -> int:
    """-1 for a word that means west (axis 0) or south (axis 1), 1 for the opposite, else 0."""
    word = word.casefold().strip("°º. ")
    return bool(_EAST_OR_NORTH[axis].fullmatch(word)) - bool(_WEST_OR_SOUTH[axis].fullmatch(word))


def counts_west_or_south(heading: str, axis: int) -> bool:
    """Whether a heading such as `Longitude (°W)` or `LAT_S` carries the sign of its column."""
    # `Longitude (west is negative)` explains a sign that the numbers carry themselves.
    if re.search(r"negativ|minus|[(\[ ]-|-[)\]]", heading, re.IGNORECASE):
        return False
    found = parts(re.sub(r"[()\[\]]", " ", heading))
    return {side_of(word, axis) for word in found} - {0} == {-1}
