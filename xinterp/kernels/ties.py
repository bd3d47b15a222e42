"""The order of points by x and then y."""

import numpy as np

from xinterp.kernels.arrays import Floats, Integers
from xinterp.kernels.compile import kernel

_FEW = 50_000  # points, for which the kernel would never repay its compilation


def by_x_then_y(x: Floats, y: Floats) -> Integers:
    """As `np.lexsort((y, x))`, which is slow. Coordinates rounded to centimetres tie briefly."""
    order = np.argsort(x)
    ordered = x[order]
    if not (ordered[1:] == ordered[:-1]).any():
        return order
    if len(x) <= _FEW:
        return np.lexsort((y, x))
    _sort_ties(ordered, y[order], order)
    return order


@kernel
def _sort_ties(x: Floats, y: Floats, order: Integers) -> None:
    """Shell's sort within each run of one x. Repeats keep the order of their rows."""
    start = 0
    for stop in range(1, len(x) + 1):
        if stop < len(x) and x[stop] == x[start]:
            continue
        gap = stop - start
        while gap > 1:
            gap = gap * 5 // 13 | 1 if gap > 12 else 1
            for at in range(start + gap, stop):
                value, row, place = y[at], order[at], at
                while place - gap >= start and (y[place - gap], order[place - gap]) > (value, row):
                    y[place], order[place] = y[place - gap], order[place - gap]
                    place -= gap
                y[place], order[place] = value, row
        start = stop
