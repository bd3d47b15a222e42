"""Boxes among the positions in which distance is Euclidean, as arrays (low or high, axis).

Geographic positions are Earth-centred, so their boxes know no antimeridian and no pole.
"""

from collections.abc import Sequence

import numpy as np
from pyproj import CRS

from xinterp.kernels.arrays import Booleans, Floats
from xinterp.space.crs import transform
from xinterp.space.space import Space

Bounds = tuple[float, float, float, float]  # west, south, east, north


def box_of(positions: Floats) -> Floats:
    """Around positions (axis, ...). Where there are none, its lows lie above its highs."""
    flat = positions.reshape(len(positions), positions[0].size)
    return np.stack(
        [np.fmin.reduce(flat, 1, initial=np.inf), np.fmax.reduce(flat, 1, initial=-np.inf)]
    )


def lattice_over(bounds: Sequence[float], side: int = 9) -> tuple[Floats, Floats]:
    west, south, east, north = bounds
    x, y = np.meshgrid(np.linspace(west, east, side), np.linspace(south, north, side))
    return x, y


def box_over(bounds: Bounds, crs: CRS | None, to: CRS | None) -> Floats:
    """Around the whole of a rectangle in `crs`, among the positions of `to`."""
    for side in 9, 129:  # finely where the rectangle crosses the edge of what `to` can hold
        positions = Space(to).positions(*transform(*lattice_over(bounds, side), crs, to))
        if not np.isnan(positions).any():
            break
    # Between the lattice's points the rectangle bulges by less than the lattice bends.
    order = 1 if np.isnan(positions).any() else 2
    bends = (np.abs(np.diff(positions, order, axis)) for axis in (1, 2))
    return grown(box_of(positions), sum(np.fmax.reduce(at, (1, 2), initial=0) for at in bends))


def grown(boxes: Floats, margin: Floats | float) -> Floats:
    """By the margin on every side, and by enough more that rounding leaves nothing out."""
    hair = 1e-12 * np.abs(np.nan_to_num(boxes, posinf=0, neginf=0)).max(initial=0)
    return np.asarray(boxes + np.array([[-1], [1]]) * (margin * (1 + 1e-9) + hair))


def meet(boxes: Floats, box: Floats) -> Booleans:
    return np.asarray(((boxes[..., 0, :] <= box[1]) & (box[0] <= boxes[..., 1, :])).all(axis=-1))


def within(positions: Floats, box: Floats) -> Booleans:
    return np.asarray(((box[0, :, None] <= positions) & (positions <= box[1, :, None])).all(axis=0))
