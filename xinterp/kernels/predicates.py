"""Exact signs of the two determinants that a Delaunay triangulation rests on.

Floating point answers when its error bound allows. Otherwise the determinant is summed without
error, as a list of floats that do not overlap (Shewchuk's expansions). Differences of coordinates
must be exact, which `snap` ensures.
"""

import numpy as np

from xinterp.kernels.arrays import Floats, int64
from xinterp.kernels.compile import strict, unfused

EXPANSION_LENGTH = 100  # a circle test adds 96 floats


def snap(points: Floats) -> Floats:
    """Scale by a power of two and round to whole numbers under 2**52, which costs one bit."""
    return np.asarray(np.rint(np.ldexp(points, 52 - np.frexp(np.abs(points).max())[1])))


@unfused
def _product(a: float, b: float) -> tuple[float, float]:
    """The rounded product and its error, by Dekker's splitting."""
    big_a, big_b = 134217729.0 * a, 134217729.0 * b
    head_a, head_b = big_a - (big_a - a), big_b - (big_b - b)
    tail_a, tail_b = a - head_a, b - head_b
    rounded = a * b
    error = head_a * head_b - rounded + tail_a * head_b + head_a * tail_b + tail_a * tail_b
    return rounded, error


@strict
def _add_product(expansion: Floats, length: int, a: float, b: float) -> int:
    """Add `a * b` to an expansion, and return its new length. The last part has the sum's sign."""
    for carry in _product(a, b):
        if carry != 0:
            kept = 0
            for i in range(length):
                part = expansion[i]
                rounded = carry + part
                taken = rounded - carry
                error = (carry - (rounded - taken)) + (part - taken)
                carry, expansion[kept] = rounded, error
                kept += error != 0
            expansion[kept] = carry
            length = kept + (carry != 0)
    return length


@strict
def orientation(points: Floats, a: int, b: int, c: int, expansion: Floats) -> float:
    """Positive if `a, b, c` turn left, negative if right, and 0 on a line."""
    ax, ay = points[0, a] - points[0, c], points[1, a] - points[1, c]
    bx, by = points[0, b] - points[0, c], points[1, b] - points[1, c]
    left, right = ax * by, ay * bx
    if abs(left - right) > 4e-16 * (abs(left) + abs(right)):
        return float(left - right)
    length = _add_product(expansion, _add_product(expansion, int64(0), ax, by), -ay, bx)
    return float(expansion[length - 1]) if length else 0.0


@strict
def in_circle(points: Floats, a: int, b: int, c: int, d: int, expansion: Floats) -> bool:
    """Whether `d` is inside the circle of the anticlockwise `a, b, c`.

    Of four points on one circle, the one of highest index counts as slightly outside it. That
    makes the triangulation unique, whatever the order of insertion.
    """
    ax, ay = points[0, a] - points[0, d], points[1, a] - points[1, d]
    bx, by = points[0, b] - points[0, d], points[1, b] - points[1, d]
    cx, cy = points[0, c] - points[0, d], points[1, c] - points[1, d]
    terms = (ax, ay, bx, by, cx, cy), (bx, by, cx, cy, ax, ay), (cx, cy, ax, ay, bx, by)
    determinant = magnitude = 0.0
    for px, py, qx, qy, rx, ry in terms:
        determinant += (px * px + py * py) * (qx * ry - qy * rx)
        magnitude += (px * px + py * py) * (abs(qx * ry) + abs(qy * rx))
    if abs(determinant) > 2e-15 * magnitude:
        return determinant > 0

    length = int64(0)
    for px, py, qx, qy, rx, ry in terms:
        for lift in _product(px, px) + _product(py, py):
            for cross in _product(qx, ry) + _product(-qy, rx):
                length = _add_product(expansion, length, lift, cross)
    if length:
        return bool(expansion[length - 1] > 0)
    last = max(a, b, c)
    if d > last:
        return False
    a, b, c = d if a == last else a, d if b == last else b, d if c == last else c
    return orientation(points, a, b, c, expansion) > 0
