"""Results as laboratories write them, such as `ND (0.5)`, `1.2 J` and `>2000`, and their flags."""

import functools
import re
from typing import NamedTuple

from xinterp.tables.cells import Number, plain, read_number

BELOW, MEASURED, ABOVE = -1, 0, 1
REJECTED = 2  # by whoever validated the data, so that the number must not be used

_NOT_FOUND = (
    r"n[./]?d\.?|n\.[nb]\.|b[dqr]l|bld|bloq|not detected|non[- ]?detect(?:ed)?|undetected"
    r"|[<≤]=? ?[a-z][a-z.]{1,5}"
)
# Not among the missing, since what was not detected is known to be low.
UNDETECTED = re.compile(_NOT_FOUND, re.IGNORECASE)
_NUMBER = r"(?P<number>[-+]?[.,]?[0-9].*?)"
_SIGNED = re.compile(
    rf"(?:(?P<below>(?:{_NOT_FOUND}|lt|less than|below|u(?= ))[ (\[:@]*(?:at )?[<≤]?=?"
    r"|[(\[]?[<≤]=?)"
    rf"|[(\[]?(?:[>≥]=?|gt|greater than|above))[ (\[]*{_NUMBER}[ )\]]*",
    re.IGNORECASE,
)
_FLAGGED = re.compile(
    r"(?P<result>.*?[0-9.)lLg]) ?[(\[]?(?P<flag>(?:ND|[UJBDEHNPQRX*][-+,/ ]?){1,4})[)\]]?"
)
_BELOW_FLAG = re.compile(
    rf"{_NOT_FOUND}|[<≤]=?|lt|.*\b(?:below|less than|not detected)\b.*"
    r"|[jbdhnqx*,;/ ]*(?:u|nd)[jbdhlnqx*,;/ +-]*",
    re.IGNORECASE,
)
_ABOVE_FLAG = re.compile(r"[>≥]=? ?[a-z]*|gt|.*\b(?:above|greater than)\b.*", re.IGNORECASE)
_REJECTED_FLAG = re.compile(r"[uj]?r|rejected", re.IGNORECASE)


class Result(NamedTuple):
    number: Number
    digits: str  # the number alone, as it was written
    side: int
    flag: str = ""


@functools.lru_cache(maxsize=256)
def side_of(flag: str) -> int:
    """What a flag says of the number beside it. Most, such as J for an estimate, change nothing."""
    for side, pattern in (REJECTED, _REJECTED_FLAG), (BELOW, _BELOW_FLAG), (ABOVE, _ABOVE_FLAG):
        if pattern.fullmatch(plain(flag[:100])):
            return side
    return MEASURED


def read_result(text: str, *, is_from_a_laboratory: bool) -> Result | None:
    """A number with a sign or a flag. In any other table `12 B` is more likely a label."""
    if len(text) > 60:
        return None
    text, flag = plain(text), ""
    if flagged := _FLAGGED.fullmatch(text):
        text, flag = flagged["result"], flagged["flag"]
    side = side_of(flag)
    if signed := _SIGNED.fullmatch(text):
        text = signed["number"]
        side = side if side == REJECTED else BELOW if signed["below"] else ABOVE
    elif not (side == BELOW or "J" in flag or (flag and is_from_a_laboratory)):
        return None
    number = read_number(text)
    return number and Result(number, text, side, flag)
