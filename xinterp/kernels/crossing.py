"""Whether straight paths cross any of many segments, which sit in a binary tree of boxes.

Every path counts as shifted east by an infinitely small step, and north by a smaller one still.
It then never just touches a segment: a place on a line belongs to one side of it, and no path
slips through the point where two segments meet.
"""

from typing import NamedTuple

import numpy as np

from xinterp.kernels.arrays import Booleans, Floats, Integers, plain
from xinterp.kernels.compile import strict, strict_kernel, unfused

LEAF = 4  # segments


class SegmentTree(NamedTuple):
    """Node 1 is the root, and node `n` has the children `2n` and `2n + 1`."""

    boxes: Floats  # (node, 4): west, south, east, north. The second half are the leaves
    segments: Floats  # (segment, 4): x and y of one end, and of the other, leaf after leaf
    order: Integers  # the position of each as it was given


def segment_tree(segments: Floats) -> SegmentTree:
    """From an array (segment, 4)."""
    leaves = 1 << max(-(-len(segments) // LEAF) - 1, 0).bit_length()
    order = _z_order(segments[:, :2] + segments[:, 2:])
    segments = segments[order]
    low, high = np.full((2, leaves * LEAF, 2), np.inf) * np.array([1, -1])[:, None, None]
    low[: len(segments)] = np.minimum(segments[:, :2], segments[:, 2:])
    high[: len(segments)] = np.maximum(segments[:, :2], segments[:, 2:])
    boxes, size = np.zeros((2 * leaves, 4)), leaves
    while size:
        low, high = low.reshape(size, -1, 2).min(axis=1), high.reshape(size, -1, 2).max(axis=1)
        boxes[size : 2 * size] = np.hstack([low, high])
        size //= 2
    return SegmentTree(boxes, plain(segments), order)


def _z_order(places: Floats) -> Integers:
    """An order in which places that follow each other are mostly close."""
    if not len(places):
        return np.zeros(0, np.int64)
    steps = (places - places.min(axis=0)) * ((2**20 - 1) / (np.ptp(places, axis=0).max() or 1))
    bits = steps.astype(np.int64)
    for shift, kept in (
        (16, 0x0000FFFF0000FFFF),
        (8, 0x00FF00FF00FF00FF),
        (4, 0x0F0F0F0F0F0F0F0F),
        (2, 0x3333333333333333),
        (1, 0x5555555555555555),
    ):
        bits = (bits | bits << shift) & kept
    return np.argsort(bits[:, 0] | bits[:, 1] << 1, kind="stable")


def crossing(tree: SegmentTree, x0: Floats, y0: Floats, x1: Floats, y1: Floats) -> Booleans:
    """For each path, whether it crosses a segment."""
    found = np.zeros(len(x0), bool)
    _crossing(tree, plain(x0), plain(y0), plain(x1), plain(y1), found)
    return found


@unfused
def _is_left(dx: float, dy: float, x: float, y: float, shift: float) -> bool:
    """Whether an offset is left of a direction, once it is shifted (1) or the line is (-1)."""
    side = dx * y - dy * x
    if side == 0:
        side = shift * (-dy if dy != 0 else dx)
    return side > 0


@unfused
def cuts(segments: Floats, at: int, x0: float, y0: float, x1: float, y1: float) -> bool:
    """Whether one segment crosses the path."""
    ax, ay, bx, by = segments[at, 0], segments[at, 1], segments[at, 2], segments[at, 3]
    dx, dy = x1 - x0, y1 - y0
    if _is_left(dx, dy, ax - x0, ay - y0, -1.0) == _is_left(dx, dy, bx - x0, by - y0, -1.0):
        return False
    dx, dy = bx - ax, by - ay
    return _is_left(dx, dy, x0 - ax, y0 - ay, 1.0) != _is_left(dx, dy, x1 - ax, y1 - ay, 1.0)


@strict
def first_cut(tree: SegmentTree, x0: float, y0: float, x1: float, y1: float) -> int:
    """A segment that crosses the path, or -1."""
    boxes, leaves = tree.boxes, len(tree.boxes) // 2
    west, east, south, north = min(x0, x1), max(x0, x1), min(y0, y1), max(y0, y1)
    dx, dy = x1 - x0, y1 - y0
    # The corners of a box that lie farthest to the left and to the right of the path.
    left_x, left_y = 0 if dy > 0 else 2, 3 if dx > 0 else 1
    right_x, right_y = 2 - left_x, 4 - left_y
    node = 1
    while node:
        if (
            boxes[node, 0] <= east
            and boxes[node, 2] >= west
            and boxes[node, 1] <= north
            and boxes[node, 3] >= south
            and dx * (boxes[node, left_y] - y0) >= dy * (boxes[node, left_x] - x0)
            and dx * (boxes[node, right_y] - y0) <= dy * (boxes[node, right_x] - x0)
        ):
            if node < leaves:
                node *= 2
                continue
            first = (node - leaves) * LEAF
            for at in range(first, min(first + LEAF, len(tree.segments))):
                if cuts(tree.segments, at, x0, y0, x1, y1):
                    return at
        while node & 1:
            node >>= 1
        node += node > 0
    return -1


@strict_kernel
def _crossing(
    tree: SegmentTree, x0: Floats, y0: Floats, x1: Floats, y1: Floats, found: Booleans
) -> None:
    for path in range(len(found)):
        found[path] = first_cut(tree, x0[path], y0[path], x1[path], y1[path]) >= 0
