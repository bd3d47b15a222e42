"""Overlapping boxes that cover space, each with few samples, and the targets in each.

A box is halved until it is no longer crowded. That depends on the samples alone, so a map cannot
depend on its chunks. Only the boxes that hold a target are ever made.
"""

from typing import NamedTuple

import numpy as np

from xinterp.kernels.arrays import Floats, Indices, Integers, int64, plain, unsigned
from xinterp.kernels.compile import kernel, step
from xinterp.kernels.dyadic import holds_more
from xinterp.kernels.tree import DEEPEST, Tree

# Sides, over that of a box:
WIDENING = 1.75  # of its patch. Narrower overlaps show in a hillshade
CORE = 1.25  # of the part where the patch gives the variance, which is dearer and differs less
AROUND = 3.0  # of its surroundings, which make boxes shrink by steps towards the samples


class Crowding(NamedTuple):
    """When a box is halved."""

    root: float  # the side of the first box, whose corner is the origin
    most_inside: int  # samples in a patch
    most_around: int  # samples in its surroundings
    widest: float  # a wider box must have no sample in its surroundings
    # A structure that is far longer one way than another is crowded in its own measure:
    weights: Floats  # (structure, axis)
    finest: Floats  # for each, the half side at which it stops asking


class Cover(NamedTuple):
    boxes: Floats  # (patch, centre or half the box's side, axis)
    starts: Integers  # where each patch's run of `members` starts, and where the last one stops
    members: Indices  # targets
    in_core: Integers  # so many of each patch's members, its first, lie in its core


class _Walk(NamedTuple):
    places: Floats  # (axis, target)
    bounds: Floats  # of all the targets: (least or greatest, axis)
    order: Indices
    boxes: Floats  # a stack
    parents: Integers  # for each of those: its parent's number of targets, and the axis of the cut
    halves: Floats
    stack: Indices


def cover_of(tree: Tree, crowding: Crowding, places: Floats) -> Cover:
    """For targets at `places` (axis, target), which lie in the first box."""
    axes, count = places.shape
    depth, room = 64 * axes, 8 * count + 4096
    while True:
        walk = _Walk(
            plain(places),
            np.stack([places.min(axis=1), places.max(axis=1)]),
            np.arange(count, dtype=np.int32),
            np.empty((depth, 2, axes)),
            np.empty((depth, 2), np.int64),
            np.empty(axes),
            np.empty(DEEPEST + 2, np.int32),
        )
        boxes, starts = np.empty((room // 32, 2, axes)), np.zeros(room // 32 + 1, np.int64)
        cover = Cover(boxes, starts, np.empty(room, np.int32), np.empty_like(starts))
        if (patches := _cover(tree, crowding, walk, cover)) >= 0:
            return cover._replace(boxes=boxes[:patches], starts=starts[: patches + 1])
        room *= 4


@step
def _bring_forward(walk: _Walk, count: int, axis: int, centre: float, half: float) -> int:
    """Move those of the first `count` targets that lie in a span to the front. Count them."""
    low, high = walk.bounds[0, axis] - centre, walk.bounds[1, axis] - centre
    if low >= half or high <= -half:
        return int64(0)
    if low > -half and high < half:
        return count
    order, along, end = walk.order, walk.places[axis], unsigned(0)
    for i in range(unsigned(count)):
        is_inside = abs(along[unsigned(order[i])] - centre) < half
        order[i], order[end] = order[end], order[i]
        end += unsigned(is_inside)
    return int64(end)


@step
def _axis_to_cut(tree: Tree, crowding: Crowding, box: Floats, walk: _Walk) -> int:
    """-1 if the box is fine as it is."""
    halves, longest = walk.halves, int64(0)
    for axis in range(len(halves)):
        longest = axis if box[1, axis] > box[1, longest] else longest
    if box[1, longest] <= 1:
        return int64(-1)
    around = crowding.most_around if 2 * box[1, longest] <= crowding.widest else int64(0)
    for factor, most in (AROUND, around), (WIDENING, crowding.most_inside):
        for axis in range(len(halves)):
            halves[axis] = factor * box[1, axis]
        if holds_more(tree, box[0], halves, most, walk.stack):
            return longest
    for structure in range(len(crowding.finest)):
        weights, length = crowding.weights[structure], 0.0
        for axis in range(len(halves)):
            if box[1, axis] * weights[axis] > length:
                longest, length = axis, box[1, axis] * weights[axis]
        if length > crowding.finest[structure]:
            for axis in range(len(halves)):
                halves[axis] = AROUND * length / weights[axis]
            if holds_more(tree, box[0], halves, crowding.most_around, walk.stack):
                return longest
    return int64(-1)


@kernel
def _cover(tree: Tree, crowding: Crowding, walk: _Walk, cover: Cover) -> int:
    """Return the number of patches, or -1 if there is no room for them."""
    boxes, parents, axes, patches, depth = walk.boxes, walk.parents, len(walk.halves), 0, 1
    for axis in range(axes):
        boxes[0, 0, axis] = boxes[0, 1, axis] = crowding.root / 2
    parents[0, 0], parents[0, 1] = len(walk.order), 0
    while depth:
        depth -= 1
        box, last = boxes[depth], parents[depth, 1]
        half = WIDENING * box[1, last]
        count = _bring_forward(walk, parents[depth, 0], last, box[0, last], half)
        if not count:
            continue
        cut = _axis_to_cut(tree, crowding, box, walk)
        if cut >= 0:
            box[1, cut] /= 2
            for axis in range(axes):
                boxes[depth + 1, 0, axis], boxes[depth + 1, 1, axis] = box[0, axis], box[1, axis]
            boxes[depth, 0, cut] += box[1, cut]
            boxes[depth + 1, 0, cut] -= box[1, cut]
            parents[depth, 0] = parents[depth + 1, 0] = count
            parents[depth, 1] = parents[depth + 1, 1] = cut
            depth += 2
            continue
        start = cover.starts[patches]
        if patches == len(cover.boxes) or start + count > len(cover.members):
            return -1
        in_core = count
        for axis in range(axes):
            in_core = _bring_forward(walk, in_core, axis, box[0, axis], CORE * box[1, axis])
            cover.boxes[patches, 0, axis] = box[0, axis]
            cover.boxes[patches, 1, axis] = box[1, axis]
        for at in range(count):
            cover.members[start + at] = walk.order[at]
        cover.in_core[patches], patches = in_core, patches + 1
        cover.starts[patches] = start + count
    return patches
