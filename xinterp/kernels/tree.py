"""A k-d tree over the samples, which grows only where a search goes.

A node is cut at the middle of its longest side when it is first visited. So a chunk of a map pays
for the samples near it, and nothing has to be built beforehand or sent to workers.
"""

from typing import NamedTuple

import numpy as np

from xinterp.kernels.arrays import Floats, Indices, Integers, int64
from xinterp.kernels.compile import step
from xinterp.kernels.ordering import Cloud, cloud_of, extremes, partition

FIRST, STOP, CHILDREN = range(3)  # the columns of `Tree.nodes`
LEAF, UNVISITED = 0, -1  # in place of a first child
DEEPEST = 5 * 2100  # a side cannot be halved more often than floats have octaves

_LEAF_SIZE = 32


class Tree(NamedTuple):
    cloud: Cloud
    nodes: Indices  # (node, column): a run of the cloud, and the first of two children
    boxes: Floats  # (node, low or high, axis)
    size: Integers  # one number: the nodes so far


def seedling(points: Floats) -> Tree:
    """The root alone, over points given as (axis, point)."""
    axes, count = points.shape
    room = count // 4 + 64  # thrice the usual need. If it runs out, leaves are larger
    nodes, boxes = np.empty((room, 3), np.int32), np.empty((room, 2, axes))
    nodes[0], boxes[0] = (0, count, UNVISITED), (points.min(axis=1), points.max(axis=1))
    return Tree(cloud_of(points), nodes, boxes, np.ones(1, np.int64))


@step
def grow(tree: Tree, node: int) -> None:
    """Give an unvisited node its children, or make it a leaf."""
    first, stop, child = int64(tree.nodes[node, FIRST]), int64(tree.nodes[node, STOP]), tree.size[0]
    tree.nodes[node, CHILDREN] = LEAF
    if stop - first <= _LEAF_SIZE or child + 2 > len(tree.nodes):
        return
    longest, low, high = int64(0), 0.0, 0.0
    for axis in range(tree.boxes.shape[2]):
        if tree.boxes[node, 1, axis] - tree.boxes[node, 0, axis] > high - low:
            longest, low, high = axis, tree.boxes[node, 0, axis], tree.boxes[node, 1, axis]
    middle = partition(tree.cloud, first, stop, longest, 0.5 * low + 0.5 * high)
    if not first < middle < stop:
        return
    tree.nodes[node, CHILDREN], tree.size[0] = child, child + 2
    for new, lo, hi in (child, first, middle), (child + 1, middle, stop):
        tree.nodes[new, FIRST], tree.nodes[new, STOP], tree.nodes[new, CHILDREN] = lo, hi, UNVISITED
        for axis in range(tree.boxes.shape[2]):
            low, high = extremes(tree.cloud.places[axis, lo:], hi - lo)
            tree.boxes[new, 0, axis], tree.boxes[new, 1, axis] = low, high
