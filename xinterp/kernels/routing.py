"""Which points lie in each of many boxes, which may overlap."""

import math
from typing import NamedTuple

import numpy as np

from xinterp.kernels.arrays import Floats, Indices, Integers, int64, plain
from xinterp.kernels.compile import inline, kernel

_MOST_CELLS_A_SIDE = 1024


class Router(NamedTuple):
    """The boxes, and a lattice along two axes whose cells each list those that they touch."""

    boxes: Floats  # (box, low or high, axis). The faces are inside
    axes: Integers
    origin: Floats
    scale: Floats  # cells to a unit of length
    side: int
    start: Integers  # where each cell's list begins
    listed: Indices


def router_of(boxes: Floats) -> Router:
    low, high = boxes[:, 0].min(axis=0), boxes[:, 1].max(axis=0)
    axes = np.sort(np.argsort(low - high)[:2])
    span = np.maximum(high - low, 1e-100)[axes]
    # Cells much smaller than the boxes would make long lists and spare few tests.
    usual = np.maximum(np.median(boxes[:, 1] - boxes[:, 0], axis=0)[axes], 1e-100)
    side = int(min(4 * (span / usual).max(), 16 * math.sqrt(len(boxes)), _MOST_CELLS_A_SIDE)) + 1
    origin, scale = low[axes], side / span
    ends = np.minimum((boxes[..., axes] - origin) * scale, side - 1).astype(np.int64)
    cells = [
        np.add.outer(np.arange(first[0], last[0] + 1) * side, np.arange(first[1], last[1] + 1))
        for first, last in ends
    ]
    touched = np.concatenate(cells, axis=None)
    owners = np.repeat(np.arange(len(boxes), dtype=np.int32), [each.size for each in cells])
    start = np.append(0, np.cumsum(np.bincount(touched, minlength=side * side)))
    listed = owners[np.argsort(touched, kind="stable")]
    return Router(boxes, axes, origin, scale, side, start, listed)


def route(router: Router, points: Floats) -> list[Indices]:
    """For each box, the points (axis, point) in it, in their order."""
    # Arrays that came over a network are read-only.
    router = Router(*(plain(at, at.dtype) if isinstance(at, np.ndarray) else at for at in router))  # type: ignore[arg-type]
    points, ends = plain(points), np.zeros(len(router.boxes), np.int64)
    _route(router, points, ends, np.empty(0, np.int32))
    members = np.empty(ends.sum(), np.int32)
    ends = np.cumsum(ends) - ends
    if len(members):
        _route(router, points, ends, members)
    return np.split(members, ends[:-1])


@inline
def _place(router: Router, points: Floats, point: int, along: int) -> int:
    share = (points[router.axes[along], point] - router.origin[along]) * router.scale[along]
    return int64(min(max(share, 0.0), router.side - 1.0))


@kernel
def _route(router: Router, points: Floats, ends: Integers, members: Indices) -> None:
    """Advance each box's end for each of its points, and list them if there is room."""
    boxes = router.boxes
    for point in range(points.shape[1]):
        cell = _place(router, points, point, 0) * router.side + _place(router, points, point, 1)
        for entry in range(router.start[cell], router.start[cell + 1]):
            box, inside = router.listed[entry], True
            for axis in range(len(points)):
                at = points[axis, point]
                inside &= (boxes[box, 0, axis] <= at) & (at <= boxes[box, 1, axis])
            if inside:
                if len(members):
                    members[ends[box]] = point
                ends[box] += 1
