"""The nearest point on any of many segments."""

import numpy as np

from xinterp.kernels.arrays import Floats, Integers, plain
from xinterp.kernels.compile import inline, kernel
from xinterp.kernels.crossing import LEAF, SegmentTree


def nearest_segments(
    tree: SegmentTree, x: Floats, y: Floats, reach: float
) -> tuple[Integers, Floats, Floats]:
    """For each place: a segment within reach or -1, the share of the way along it, the distance."""
    found, shares, squares = np.full(len(x), -1), np.zeros(len(x)), np.full(len(x), reach * reach)
    _nearest_segments(tree, plain(x), plain(y), found, shares, squares, np.zeros(64, np.int64))
    return np.append(tree.order, -1)[found], shares, np.sqrt(squares)


@inline
def _squared_to_box(boxes: Floats, node: int, x: float, y: float) -> float:
    dx = max(boxes[node, 0] - x, x - boxes[node, 2], 0.0)
    dy = max(boxes[node, 1] - y, y - boxes[node, 3], 0.0)
    return float(dx * dx + dy * dy)


@kernel
def _nearest_segments(
    tree: SegmentTree,
    xs: Floats,
    ys: Floats,
    found: Integers,
    shares: Floats,
    squares: Floats,
    stack: Integers,
) -> None:
    boxes, segments, leaves = tree.boxes, tree.segments, len(tree.boxes) // 2
    for place in range(len(xs)):
        x, y, height = xs[place], ys[place], 1
        stack[0] = 1
        while height:
            height -= 1
            node = stack[height]
            if not _squared_to_box(boxes, node, x, y) <= squares[place]:
                continue
            if node < leaves:  # the nearer child goes on top
                left, right = 2 * node, 2 * node + 1
                swap = _squared_to_box(boxes, left, x, y) < _squared_to_box(boxes, right, x, y)
                stack[height], stack[height + 1] = left + swap, right - swap
                height += 2
                continue
            first = (node - leaves) * LEAF
            for at in range(first, min(first + LEAF, len(segments))):
                ax, ay = x - segments[at, 0], y - segments[at, 1]
                dx, dy = segments[at, 2] - segments[at, 0], segments[at, 3] - segments[at, 1]
                share = min(max((ax * dx + ay * dy) / max(dx * dx + dy * dy, 1e-300), 0.0), 1.0)
                squared = (ax - share * dx) ** 2 + (ay - share * dy) ** 2
                if squared <= squares[place]:
                    found[place], shares[place], squares[place] = at, share, squared
