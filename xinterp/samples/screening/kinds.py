"""Numbers that cannot be averaged: codes of classes, and angles that wrap around."""

import math
import re
from collections.abc import Iterator

import numpy as np

from xinterp.errors import option
from xinterp.samples.screening.subject import Variable, listed
from xinterp.tables.names import parts

NEAREST = option("Nearest", "method nearest")
_CLASS_WORD = re.compile(
    r"class[a-z]*|klasse|clase|categor[a-z]*|cat|type|typ|tipo|code|codigo|zone|zona|group|facies"
    r"|litho[a-z]*|land(?:use|cover)|use|cover|lulc|soil|unit|formation|species|geology"
)
_AMOUNT_WORD = re.compile(
    r"count|n|num|number|catch|abundance|elev[a-z]*|alt[a-z]*|height|level|contour|depth|temp[a-z]*"
    r"|ph|rain[a-z]*|precip[a-z]*|speed|pct|percent|score|rating|age|days|moisture|thickness|mm|cm|m"
)
_ANGLE_WORD = re.compile(
    r"dir|direction|direcao|direccion|richtung|wind(?:dir|richtung)[a-z]*|[wm]w?d(?:ir)?|dd|drct"
    r"|az|azi|azimuth?e?|aspect|bearing|heading|course|strike|orientation|angle|phase|rumo"
)


def _named(variable: Variable, word: re.Pattern[str]) -> bool:
    names = (
        variable.name,
        *(variable.attrs.get(key, "") for key in ("standard_name", "long_name")),
    )
    return any(word.fullmatch(part) for name in names if name for part in parts(str(name)))


def classes(variable: Variable) -> Iterator[str]:
    """A few whole numbers that recur, under a name or in a pattern that suggests classes."""
    some = variable.some
    if some[0] % 1 or (some % 1).any():
        return
    codes = np.unique(some)
    steps = np.diff(codes)
    if "flag_values" in variable.attrs:
        likely = True
    elif _named(variable, _AMOUNT_WORD):
        likely = False
    elif _named(variable, _CLASS_WORD):
        likely = len(codes) <= min(40, len(some) / 2)
    else:
        # Counts begin at 0, and contours and rounded amounts are evenly spaced.
        uneven = len(set(steps)) > 1 and np.count_nonzero(steps > 1) >= len(steps) / 2
        likely = len(codes) <= min(12, len(some) / 8) and codes[0] > 0
        likely = likely and bool(uneven or codes[-1] == len(codes) <= 8)
    # The mean of 0 and 1 is a probability, which is worth mapping.
    if likely and len(codes) > 1 and codes.tolist() != [0, 1]:
        shown = listed([f"{code:.0f}" for code in codes[:8]], len(codes))
        yield (
            f"{variable.name} holds only the whole numbers {shown}, which look like codes of "
            f"classes. A mean of codes is no class. If they are, name the variable in "
            f"{option('categorical')} to get each class's probability, or map them with {NEAREST}."
        )


def angles(variable: Variable) -> Iterator[str]:
    """Directions on both sides of the place where the circle closes."""
    (low, high), some = variable.ends, variable.some
    if low < -180 or high > 360 or high - low < 0.75 * math.pi:
        return
    named = _named(variable, _ANGLE_WORD)
    turn = math.tau if named and high <= math.tau + 0.01 else 360
    start = -turn / 2 if low < 0 else 0
    if low < start - 0.01 or high > start + turn + 0.01 or high - low < 0.75 * turn:
        return
    first, middle, last = np.diff(
        np.searchsorted((some - start) / turn, [[-1, 1 / 6], [1 / 3, 2 / 3], [5 / 6, 2]])
    ).ravel() / len(some)
    # Without a telling name, only values that crowd both ends of the circle are evidence.
    crowded = min(first, last) >= 0.1 and first + last > 0.7 and middle < 0.05
    crowded = crowded and high - low > 0.95 * turn and len(np.unique(some)) >= 15
    if named or crowded:
        cells = np.array([np.nanargmin(variable.values), np.nanargmax(variable.values)])
        yield (
            f"{variable.name} looks like a direction, with values on both sides of where the "
            f"circle closes: {variable.name_cells(cells, with_values=True)}. Their mean points "
            "the opposite way. Map the sine and the cosine and join them with arctan2, or use "
            f"{NEAREST}."
        )
