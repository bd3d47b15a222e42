"""The longest edge and the area of each triangle of a mesh."""

import math

import numpy as np

from xinterp.kernels.arrays import Floats, Indices, int64, plain
from xinterp.kernels.compile import kernel, unfused


def triangle_sizes(points: Floats, corners: Indices) -> Floats:
    """The longest edges, and twice the areas along the first two axes: negative if clockwise."""
    sizes = np.empty((2, len(corners)))
    _measure(plain(points), plain(corners, np.int32), sizes)
    return sizes


@unfused
def _sizes(points: Floats, a: int, b: int, c: int) -> tuple[float, float]:
    ab = bc = ca = 0.0
    for axis in range(len(points)):
        at_a, at_b, at_c = points[axis, a], points[axis, b], points[axis, c]
        ab, bc, ca = ab + (at_b - at_a) ** 2, bc + (at_c - at_b) ** 2, ca + (at_a - at_c) ** 2
    bx, by = points[0, b] - points[0, a], points[1, b] - points[1, a]
    cx, cy = points[0, c] - points[0, a], points[1, c] - points[1, a]
    return math.sqrt(max(ab, bc, ca)), bx * cy - by * cx


@kernel
def _measure(points: Floats, corners: Indices, sizes: Floats) -> None:
    for at in range(len(corners)):
        a, b, c = int64(corners[at, 0]), int64(corners[at, 1]), int64(corners[at, 2])
        sizes[0, at], sizes[1, at] = _sizes(points, a, b, c)
