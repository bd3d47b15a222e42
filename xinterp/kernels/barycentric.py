"""Linear interpolation within triangles."""

import math

from xinterp.kernels.arrays import Floats, Indices, unsigned
from xinterp.kernels.compile import kernel


@kernel
def blend(
    points: Floats,
    corners: Indices,
    values: Floats,
    homes: Indices,
    x: Floats,
    y: Floats,
    out: Floats,
) -> None:
    """Fill `out` (column, target) from the plane through each target's home triangle.

    `homes` is (row, place), `x` has one row, and `y` has one value a row or a place.
    """
    rows, width = homes.shape
    for column in range(len(values)):
        z = values[column]
        for row in range(rows):
            home = -1
            origin_x = origin_y = slope_x = slope_y = 0.0
            base = math.nan
            for place in range(width):
                if homes[row, place] != home:
                    home, base = homes[row, place], math.nan
                    if home >= 0:
                        a, b, c = corners[home, 0], corners[home, 1], corners[home, 2]
                        origin_x, origin_y, base = points[0, a], points[1, a], z[a]
                        bx, by, bz = points[0, b] - origin_x, points[1, b] - origin_y, z[b] - base
                        cx, cy, cz = points[0, c] - origin_x, points[1, c] - origin_y, z[c] - base
                        inverse = 1 / (bx * cy - by * cx)
                        slope_x = (bz * cy - cz * by) * inverse
                        slope_y = (cz * bx - bz * cx) * inverse
                rise = slope_y * (y[row if len(y) == rows else place] - origin_y)
                value = base + slope_x * (x[place] - origin_x) + rise
                out[column, unsigned(row * width + place)] = value
