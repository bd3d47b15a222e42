"""One cell of text as a number, under each of the two decimal marks."""

import functools
import math
import re
from typing import NamedTuple

MISSING = frozenset(
    {"", "-", "--", "---", "–", "—", ".", "..", "...", "?", "na", "n/a", "n.a.", "n.a", "<na>"}
    | {"nan", "-nan", "nat", "null", "none", "nodata", "no data", "missing", "\\n"}
    | {"#n/a", "#na", "#n/d", "#nv", "s/d", "sem dados", "sin datos"}
)

# Not Unicode's compatibility form, which would turn 10² into 102.
_PLAIN = str.maketrans(
    {chr(0xFEE0 + code): chr(code) for code in range(0x21, 0x7F)}
    | dict.fromkeys("\u2212\u2010\u2011\u2012\u2013", "-")
    | dict.fromkeys("\u00a0\u2007\u2009\u202f\u3000", " ")
    | dict.fromkeys("\u200b\u200e\u200f\ufeff", "")
    | {"’": "'"}
)
_CURRENCY = r"(?:R|US|A|C)?\$|[€£¥]"
_UNIT = (
    r"[%‰]|[°º] ?[CF]|℃|pp[mbt]|[kcmµμ]?m[23²³]?|ha|ft|[kmµμ]g|[hkM]?Pa|mbar|dB"
    r"|[a-zA-Zµμ]{1,4}/[a-zA-Z]{1,3}[23²³]?|(?<= )(?:[gtKlL]|in|ml|EUR|USD|BRL)"
)
_CELL = re.compile(
    rf"(?P<below><=?|≤)? ?(?P<sign>[-+(])?(?:(?P<prefix>{_CURRENCY}) ?(?P<inner>[-(])?)? ?"
    r"(?P<digits>[.,]?[0-9](?:[0-9.,' ]*[0-9])?\.?)(?P<power>[eE][-+]?[0-9]+|[dD][-+][0-9]+)?"
    rf"(?P<end>[-)])?(?: ?(?P<suffix>{_CURRENCY}|{_UNIT}))?"
)

WKT = re.compile(
    r"(?:SRID=(\d{1,9});)? ?(?:MULTI)?(?:POINT|LINESTRING|POLYGON) ?(?:ZM?|M)? ?(?:\(|EMPTY)", re.I
)
_DECIMAL = r"[-+]?\d{1,9}\.\d{1,20}°? ?[NSEW]?"
_DECIMAL_PAIR = re.compile(rf"[(\[]? ?{_DECIMAL}(?:[,;/] ?| ){_DECIMAL} ?[)\]]?")


def _digits(mark: str, group: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}([{group} '])\d{{3}}(?:\1\d{{3}})*"
    lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if group == "," else ""
    return re.compile(rf"(?:\d+|{grouped}{lakhs})(?:[{mark}]\d*)?|[{mark}]\d+")


_WITH_POINT, _WITH_COMMA = _digits(".", ","), _digits(",", ".")
_POINT_TO_FLOAT = str.maketrans("", "", ", '")
_COMMA_TO_FLOAT = str.maketrans(",", ".", ". '")


class Number(NamedTuple):
    """A cell's value if the decimal mark is a point, and if it is a comma. NaN rules one out."""

    point: float
    comma: float
    unit: str = ""
    below: bool = False
    bracketed: bool = False


def plain(text: str) -> str:
    """Replace typographic signs, spaces and digits with the keyboard's."""
    return (text if text.isascii() else text.translate(_PLAIN)).strip()


@functools.lru_cache(maxsize=4096)  # the first rows are read again for each guess at the dialect
def read_number(text: str) -> Number | None:
    """Read `1.234,5`, `−3`, `$12`, `<0.5` and the like. Anything else gives None."""
    match = _CELL.fullmatch(plain(text)) if len(text) < 400 else None
    if match is None:
        return None
    below, sign, prefix, inner, digits, power, end, suffix = match.groups("")
    signs = sign + inner + end
    if signs not in ("", "+", "-", "()"):
        return None
    head, tail = "-" if signs in ("-", "()") else "", power and "e" + power[1:]
    point = comma = math.nan
    if _WITH_POINT.fullmatch(digits):
        point = float(head + digits.translate(_POINT_TO_FLOAT) + tail)
    if _WITH_COMMA.fullmatch(digits):
        comma = float(head + digits.translate(_COMMA_TO_FLOAT) + tail)
    if math.isnan(point) and math.isnan(comma):
        return None
    if power and not math.isnan(point + comma):
        # Nobody groups the thousands of 1.234E+05.
        point, comma = (math.nan if "," in digits else point, math.nan if "." in digits else comma)
    return Number(point, comma, prefix + suffix, bool(below), signs == "()")


def is_position(text: str) -> bool:
    """Whether one cell holds both coordinates beyond doubt, as `POINT (5 52)` or `52.1, 5.1`."""
    return bool(WKT.match(text) or _DECIMAL_PAIR.fullmatch(text))


def is_unit(text: str) -> bool:
    """Whether the text is one that a row of units would hold."""
    return bool(re.fullmatch(rf"-+|[(\[].*[)\]]|[°º].?|deg(?:rees)?|{_CURRENCY}|{_UNIT}", text))


def decimal_mark(number: Number) -> str | None:
    """The decimal mark that this cell proves, if it proves one."""
    return "." if math.isnan(number.comma) else "," if math.isnan(number.point) else None
