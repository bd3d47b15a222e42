"""A structure's ranges along depth and time: checked, converted and written."""

import contextlib
import datetime
import math
import numbers
import re

import numpy as np

from xinterp.display import number
from xinterp.errors import XinterpError

# The argument of `Variogram` for each kind of axis.
RANGE_NAMES = {"vertical": "vertical_range", "time": "time_range"}
TimeRange = float | str | datetime.timedelta | np.timedelta64

_IN_DAYS = re.compile(r"(\d+\.?\d*(?:e[+-]?\d+)?)D")
_DAY = np.timedelta64(1, "D")


def checked_range(name: str, value: object) -> float:
    """A length from 0 to infinity, which JSON spells "inf"."""
    if isinstance(value, str) and value == "inf":
        return math.inf
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        with contextlib.suppress(OverflowError):
            if float(value) >= 0:
                return float(value)
    raise XinterpError(f'{name} must be a number of at least 0, or "inf", not {value!r:.40}.')


def checked_time_range(value: object) -> float | str:
    """A duration as text, or a plain number."""
    if isinstance(value, datetime.timedelta | np.timedelta64):
        return duration(_days(value))
    if not isinstance(value, str) or value == "inf":
        return checked_range("time_range", value)
    _days(value)
    return value


def duration(days: float) -> str:
    """Text that gives back the same number of days, to the last digit."""
    return f"{float(days)!r}".removesuffix(".0") + "D"


def in_days(time_range: TimeRange | None) -> float | None:
    """A plain number stays as it is."""
    return time_range if time_range is None or isinstance(time_range, float) else _days(time_range)


def _days(value: object) -> float:
    if isinstance(value, str) and (found := _IN_DAYS.fullmatch(value)):
        return float(found[1])
    import pandas as pd

    # Without a unit, pandas would count nanoseconds.
    if not isinstance(value, str) or re.search("[A-Za-z:]", value):
        with contextlib.suppress(ValueError, OverflowError, TypeError):
            if (days := pd.Timedelta(value).to_timedelta64() / _DAY) >= 0:
                return float(days)
    raise XinterpError(
        f'time_range must be a duration such as "3D", "6h" or "30min", not {value!r:.40}. '
        "Write months and years in days. For steps that are numbers, give a number."
    )


def rounded(length: TimeRange) -> str:
    """A range to four digits, for people."""
    if not isinstance(length, str):
        return number(in_days(length) or 0.0)
    return number(float(found[1])) + "D" if (found := _IN_DAYS.fullmatch(length)) else length


def as_argument(length: TimeRange) -> str:
    """A range as it would be typed."""
    return (
        repr(rounded(length)) if isinstance(length, str) or length == math.inf else rounded(length)
    )
