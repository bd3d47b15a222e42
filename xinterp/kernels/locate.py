"""Which triangle holds each target, found triangle by triangle.

Targets lie in horizontal strips, each sorted by x, so that a triangle covers one run of each strip
that it crosses. On a grid the strips are the rows, and this is scan conversion. A target within
`slack` of a triangle counts as inside it, and one in no triangle gets -1.
"""

import math
from typing import NamedTuple

import numpy as np

from xinterp.kernels.arrays import Floats, Indices, Integers, int64, plain
from xinterp.kernels.compile import inline, kernel


class _Strips(NamedTuple):
    x: Floats  # (strip, place), or one row that all strips share
    y: Floats  # the same, or empty if every strip is level
    bottom: Floats
    top: Floats


def locate_cells(points: Floats, corners: Indices, slack: float, x: Floats, y: Floats) -> Indices:
    """Locate the cells of a grid, row by row."""
    across, down = (1 if axis[0] <= axis[-1] else -1 for axis in (x, y))
    rows = plain(y[::down])
    homes = np.full((len(y), len(x)), -1, np.int32)
    strips = _Strips(plain(x[None, ::across]), np.zeros((0, 0)), rows, rows)
    _scan(points, corners, slack, strips, down < 0, homes)
    return plain(homes[:, ::across], np.int32).ravel()


def locate_points(points: Floats, corners: Indices, slack: float, x: Floats, y: Floats) -> Indices:
    """Locate scattered targets."""
    width = max(math.isqrt(len(x)), 1)
    order = np.pad(np.argsort(y), (0, -len(x) % width), mode="edge").reshape(-1, width)
    bottom, top = y[order[:, 0]], y[order[:, -1]]
    order = np.take_along_axis(order, np.argsort(x[order], axis=1), axis=1)
    found = np.full(order.shape, -1, np.int32)
    _scan(points, corners, slack, _Strips(x[order], y[order], bottom, top), False, found)
    homes = np.empty(len(x), np.int32)
    homes[order] = found
    return homes


def locate_each(points: Floats, corners: Indices, slack: float, start: Integers) -> Indices:
    """Locate point `p` among the triangles `start[p]` to `start[p + 1]` alone."""
    owner = np.repeat(np.arange(len(start) - 1), np.diff(start))
    inside = np.ones(len(owner), bool)
    for corner in range(3):
        tail, head = points[:, corners[:, corner - 1]], points[:, corners[:, corner]]
        edge, offset = head - tail, points[:, owner] - tail
        inside &= edge[0] * offset[1] - edge[1] * offset[0] >= -slack * np.hypot(*edge)
    homes = np.full(len(start) - 1, -1, np.int32)
    homes[owner[inside]] = np.flatnonzero(inside)
    return homes


@inline
def _first_from(sorted_values: Floats, value: float, guess: int) -> int:
    """The first position that holds at least `value`, galloping outward from a guess."""
    count = len(sorted_values)
    lo = hi = min(max(guess, 0), count)
    stride = 1
    while lo > 0 and sorted_values[lo - 1] >= value:
        lo, hi, stride = max(lo - stride, 0), lo - 1, stride * 2
    while hi < count and sorted_values[hi] < value:
        lo, hi, stride = hi + 1, min(hi + stride, count), stride * 2
    while lo < hi:
        middle = (lo + hi) >> 1
        lo, hi = (middle + 1, hi) if sorted_values[middle] < value else (lo, middle)
    return lo


@inline
def _side(points: Floats, a: int, b: int, slack: float) -> tuple[float, float, float, float, float]:
    """An edge as its start, its direction, and the least cross product that counts as inside."""
    dx, dy = points[0, b] - points[0, a], points[1, b] - points[1, a]
    return points[0, a], points[1, a], dx, dy, -slack * math.sqrt(dx * dx + dy * dy)


@kernel
def _scan(
    points: Floats, corners: Indices, slack: float, strips: _Strips, flipped: bool, homes: Indices
) -> None:
    count, width = homes.shape
    level = len(strips.y) == 0
    leftmost, rightmost = math.inf, -math.inf
    for row in range(len(strips.x)):
        leftmost, rightmost = min(leftmost, strips.x[row, 0]), max(rightmost, strips.x[row, -1])
    density = (width - 1) / (rightmost - leftmost) if rightmost > leftmost else 0.0
    first = int64(0)
    for triangle in range(len(corners)):
        a, b, c = corners[triangle, 0], corners[triangle, 1], corners[triangle, 2]
        west = max(min(points[0, a], points[0, b], points[0, c]) - slack, leftmost)
        east = min(max(points[0, a], points[0, b], points[0, c]) + slack, rightmost)
        south = min(points[1, a], points[1, b], points[1, c]) - slack
        north = max(points[1, a], points[1, b], points[1, c]) + slack
        if west > east or north < strips.bottom[0] or south > strips.top[-1]:
            continue
        sides = _side(points, a, b, slack), _side(points, b, c, slack), _side(points, c, a, slack)
        first = _first_from(strips.top, south, first)
        for strip in range(first, count):
            if strips.bottom[strip] > north:
                break
            left, right = west, east
            for x, y, dx, dy, least in sides:
                room = dx * ((strips.top[strip] if dx > 0 else strips.bottom[strip]) - y) - least
                right = min(right, x + room / dy) if dy > 0 else right
                left = max(left, x + room / dy) if dy < 0 else left
            if left > right:
                continue
            along = strips.x[0 if level else strip]
            place = _first_from(along, left, math.ceil((left - leftmost) * density))
            row = count - 1 - strip if flipped else strip
            while place < width and along[place] <= right:
                inside = True
                if not level:
                    for x, y, dx, dy, least in sides:
                        cross = dx * (strips.y[strip, place] - y) - dy * (along[place] - x)
                        inside &= cross >= least
                if inside:
                    homes[row, place] = triangle
                place += 1
