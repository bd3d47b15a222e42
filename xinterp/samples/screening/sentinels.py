"""Values that stand for no data, such as -999."""

import re
from collections.abc import Iterator

import numpy as np

from xinterp.errors import counted, option
from xinterp.kernels.arrays import Floats
from xinterp.samples.screening.subject import Variable
from xinterp.thresholds import CODE_ISOLATION

# Runs of 9, 8 or 7, the well logs' -999.25, and the limits of 16-bit and 32-bit integers.
_CODE = re.compile(
    r"-?(?:9{2,}(?:\.9+)?|9\.9{2,}|8{3,}(?:\.8+)?|7{3,}(?:\.7+)?|999\.25|9{3,}[78]|3276[678]|65535"
    r"|214748364[78]|4294967295)|-9\.9|-10{3,}"
)
_HUGE = 1e19
_MOST_CODES = 3  # at each end
_USUAL_CODES = (-99, -999, -9999, -99999, 9999, 99999)


def find_sentinels(variable: Variable) -> dict[float, str]:
    """Each value that looks like a code for no data, with its warning."""
    values, found = variable.values.ravel(), {}
    for value in dict.fromkeys([*_sentinels(values, variable.ends), *_isolated_codes(variable)]):
        cells, text = np.flatnonzero(values == value), _written(value)
        found[value] = (
            f"{variable.name} has {counted(len(cells), 'value')} of {text}, which looks like a "
            f"code for no data but is used as a measurement: {variable.name_cells(cells)}. To "
            f"drop it, give {option('nodata=' + text)} when reading."
        )
    return found


def _written(value: float) -> str:
    """The shortest text. Single precision turns -999.9 into -999.9000244140625."""
    with np.errstate(over="ignore"):
        single = np.float32(value)
    exact = value.is_integer() and abs(value) < _HUGE
    return (str(single) if float(single) == value and not exact else repr(value)).removesuffix(".0")


def _is_code(value: float) -> bool:
    return abs(value) >= _HUGE or bool(_CODE.fullmatch(_written(value)))


def _isolated_codes(variable: Variable) -> Iterator[float]:
    """Codes with no real value near them, even if one lies beyond, as the Dead Sea does of -99."""
    (low, high), some = variable.ends, variable.some
    for usual in _USUAL_CODES:
        start, end = sorted(usual * (1 + side * CODE_ISOLATION) for side in (-1, 1))
        # The few values rule out most real data, and spare a pass over all of them.
        if start <= high and low <= end and _are_codes(some[(some >= start) & (some <= end)]):
            near = variable.values[(variable.values >= start) & (variable.values <= end)]
            yield from np.unique(near).tolist() if _are_codes(near) else ()


def _are_codes(values: Floats) -> bool:
    """Not -1000, which may be a contour."""
    return all(_is_code(value) and value % 10 for value in map(float, np.unique(values)))


def _sentinels(values: Floats, ends: tuple[float, float]) -> list[float]:
    low, high = ends
    if low == high:
        return [low] if _is_code(low) and (low <= -99 or low >= 9999) else []
    # Clean data end on two values that occur once, and cost no more than this.
    suspects = [end for end in ends if _is_code(end) or np.count_nonzero(values == end) > 1]
    if not suspects:
        return []
    # One code can hide behind another, as -888 does behind -999, so all are set aside first.
    rest, codes = values[~np.isnan(values)], []
    for extreme in (np.min, np.max):
        for _ in range(_MOST_CODES):
            if len(rest) and _is_code(end := float(extreme(rest))):
                codes.append(end)
                rest = rest[rest != end]
    if not len(rest):
        return [code for code in codes if (code <= -99 or code >= 9999) and abs(code) < _HUGE]
    found = [code for code in codes if _code_stands_apart(code, values, rest)]
    rest = values[~np.isnan(values) & ~np.isin(values, found)] if found != codes else rest
    return found + [
        end for end in (float(rest.min()), float(rest.max())) if _repeats_far_out(end, rest)
    ]


def _code_stands_apart(code: float, values: Floats, rest: Floats) -> bool:
    low, high = float(rest.min()), float(rest.max())
    gap, count = max(low - code, code - high), np.count_nonzero(values == code)
    if code <= -99 and low >= 0:
        return True
    if abs(code) >= _HUGE and max(-low, high) >= _HUGE / 1e3:
        return gap > 1e3 * (high - low)
    # 99 may well be a percentage, and -9.9 a temperature. -9999 is hardly ever a measurement.
    if abs(code) < 100 and count == 1:
        return gap > 2 * (high - low) and (code <= -99 or len(rest) >= 20)
    sure = code <= -9999 or abs(code) >= _HUGE or (count > 1 and abs(code) > 100)
    return bool(gap > (0.25 if sure else 2) * (high - low) and (abs(code) > 100 or len(rest) > 4))


def _repeats_far_out(end: float, values: Floats) -> bool:
    """Whether any other value is repeated beyond a wide gap."""
    others = values[values != end]
    count = len(values) - len(others)
    # A value that most samples share is a fact, as no rain is.
    if count < 2 or count > (0.25 if end == 0 else 0.9) * len(values):
        return False
    low, high = float(others.min()), float(others.max())
    gap = max(low - end, end - high)
    is_only_negative = end <= -1 and low >= 0 and end % 1 == 0
    if gap <= high - low and not is_only_negative:
        return False
    distinct = np.unique(others[:: len(others) // 10_000 + 1])
    if len(distinct) < 8:
        return False
    if is_only_negative and gap >= 5 * np.median(np.diff(distinct[:10])):
        return True
    return bool(gap > (2 if count == 2 else 1) * (high - low))
