"""Exact shortest paths from one sample around barriers, on a mesh that is cut along them.

Such a path is straight but for bends at the barriers' corners. So the sample shines *beams* through
the triangles, and each corner that they reach shines on into its own shadow, the nearest first. A
beam goes out once it is too far from home to be among anyone's neighbours.
"""

import math
from typing import NamedTuple

import numpy as np

from xinterp.kernels.arrays import Booleans, Floats, Indices, Integers, int64, unsigned
from xinterp.kernels.compile import inline, step
from xinterp.kernels.constraints import after, before, position
from xinterp.kernels.delaunay import Mesh
from xinterp.kernels.heap import Heap, heap_of, pop, push

_GRAZE = 1e-8  # radians: a beam reaches what lies so little beside it

Direction = tuple[float, float]


class OpenGround(NamedTuple):
    points: Floats  # (axis, point) on a plane
    positions: Floats  # the same, where distance is true
    least_scale: Floats  # of a true distance to one on the plane, at each point
    mesh: Mesh
    homes: Indices  # a triangle of each point
    is_corner: Booleans
    limits: Floats  # (triangle, corner): the longest path that matters, on the edge opposite


class PathEnds(NamedTuple):
    """Targets in the order of their triangles, and what the current sample has reached of them."""

    start: Integers  # triangle `t` holds those from `start[t]` to `start[t + 1]`
    points: Floats
    positions: Floats
    slack: float  # how far one may lie outside its triangle
    lengths: Floats  # of the shortest path so far
    lit: Integers  # the triangles that have been reached, and last their number
    is_lit: Booleans


class Beams(NamedTuple):
    """Each waits at an edge, numbered `3 * triangle + corner`, to enter that triangle."""

    sides: Floats  # (beam, 4): the directions of its right side and of its left
    next: Integers  # another beam at the same edge, or -1. The last entry counts those in use
    first: Integers  # at each edge
    edges: Heap
    corners: Heap
    lengths: Floats  # to each corner
    owners: Integers  # the sample whose path that is
    via: Integers  # (corner, 2): the triangle through which it came, and its last bend


def beams_for(ground: OpenGround, room: int) -> Beams:
    count, edges = ground.points.shape[1], ground.mesh.corners.size
    return Beams(
        np.empty((room, 4)),
        np.zeros(room + 1, np.int64),
        np.full(edges, -1),
        heap_of(edges),
        heap_of(room),
        np.zeros(count),
        np.full(count, -1),
        np.zeros((count, 2), np.int64),
    )


@step
def shine(ground: OpenGround, sample: int, beams: Beams, spots: PathEnds) -> bool:
    """Set the `lengths` of the spots that a point reaches. False if `beams` lacked the room."""
    beams.lengths[sample], beams.owners[sample] = 0.0, sample
    beams.via[sample, 0], beams.via[sample, 1] = ground.homes[sample], sample
    push(beams.corners, 0.0, sample)
    while beams.corners.state[0]:
        length, root = pop(beams.corners)
        if length > beams.lengths[root]:
            continue
        beams.next[-1] = 0
        if _light_fan(ground, root, int64(1), beams, spots):
            _light_fan(ground, root, int64(-1), beams, spots)
        while beams.edges.state[0]:
            edge = pop(beams.edges)[1]
            beam, beams.first[edge] = beams.first[edge], -1
            while beam >= 0:
                _enter(ground, root, edge, beam, beams, spots)
                beam = beams.next[beam]
    return not beams.corners.state[1]


@inline
def apart(first: Floats, a: int, second: Floats, b: int) -> float:
    """The distance between two positions, of two axes or three."""
    squared = (first[0, a] - second[0, b]) ** 2 + (first[1, a] - second[1, b]) ** 2
    if len(first) > 2:
        squared += (first[2, a] - second[2, b]) ** 2
    return math.sqrt(squared)


@inline
def _toward(ground: OpenGround, start: int, end: int) -> Direction:
    x = ground.points[0, end] - ground.points[0, start]
    y = ground.points[1, end] - ground.points[1, start]
    scale = 1 / math.sqrt(x * x + y * y)
    return x * scale, y * scale


@inline
def _sine(right: Direction, left: Direction) -> float:
    return right[0] * left[1] - right[1] * left[0]


@step
def _light_fan(ground: OpenGround, root: int, turn: int, beams: Beams, spots: PathEnds) -> bool:
    """Go around a root, anticlockwise (1) or not, to a barrier. False if it meets none.

    Only what lies past the straight way on is in a corner's shadow. A sample lights all.
    """
    corners, across = ground.mesh
    triangle, bend = beams.via[root, 0], beams.via[root, 1]
    is_dark = bend == root
    onward = (1.0, 0.0) if is_dark else _toward(ground, bend, root)
    while triangle >= 0:
        at = position(corners, triangle, root)
        a, b = int64(corners[triangle, after(at)]), int64(corners[triangle, before(at)])
        right, left = _toward(ground, root, a), _toward(ground, root, b)
        if not is_dark and min(_sine(right, onward), _sine(onward, left)) >= -1e-15:
            is_dark = True
            right, left = (onward, left) if turn > 0 else (right, onward)
        if is_dark:
            _paint(ground, root, triangle, right, left, beams, spots)
            _reach(ground, root, a, triangle, beams)
            _reach(ground, root, b, triangle, beams)
            # A corner on a straight shore casts no shadow but for rounding.
            if bend == root or abs(right[0] - left[0]) + abs(right[1] - left[1]) > _GRAZE / 2:
                _leave(ground, root, triangle, at, right, left, beams)
        triangle = int64(across[triangle, after(at) if turn > 0 else before(at)])
        if triangle == beams.via[root, 0]:
            return False
    return True


@inline
def _enter(
    ground: OpenGround, root: int, edge: int, beam: int, beams: Beams, spots: PathEnds
) -> None:
    """Pass a beam through a triangle, whose far corner may split it."""
    triangle, at, sides = edge // 3, edge % 3, beams.sides
    right, left = (sides[beam, 0], sides[beam, 1]), (sides[beam, 2], sides[beam, 3])
    _paint(ground, root, triangle, right, left, beams, spots)
    apex = int64(ground.mesh.corners[triangle, at])
    middle = _toward(ground, root, apex)
    to_right, to_left = _sine(right, middle), _sine(middle, left)
    if min(to_right, to_left) >= -_GRAZE:
        _reach(ground, root, apex, triangle, beams)
    if to_right > 0:
        _leave(ground, root, triangle, after(at), right, middle if to_left > 0 else left, beams)
    if to_left > 0:
        _leave(ground, root, triangle, before(at), middle if to_right > 0 else right, left, beams)


@inline
def _reach(ground: OpenGround, root: int, point: int, triangle: int, beams: Beams) -> None:
    if ground.is_corner[point]:
        length = beams.lengths[root] + apart(ground.positions, root, ground.positions, point)
        if beams.owners[point] != beams.owners[root] or length < beams.lengths[point]:
            beams.lengths[point], beams.owners[point] = length, beams.owners[root]
            beams.via[point, 0], beams.via[point, 1] = triangle, root
            push(beams.corners, length, point)


@inline
def _leave(
    ground: OpenGround,
    root: int,
    triangle: int,
    at: int,
    right: Direction,
    left: Direction,
    beams: Beams,
) -> None:
    """Send a beam across the edge opposite a corner, unless that is a barrier or too far."""
    (corners, across), points = ground.mesh, ground.points
    beyond = int64(across[triangle, at])
    if beyond < 0 or _sine(right, left) <= 0:
        return
    a, b = corners[triangle, after(at)], corners[triangle, before(at)]
    x, y = points[0, root] - points[0, a], points[1, root] - points[1, a]
    bx, by = points[0, b] - points[0, a], points[1, b] - points[1, a]
    if bx * y - by * x <= 1e-15 * (abs(bx * y) + abs(by * x)):
        return  # seen edge on, where rounding could send a beam back toward its root
    squared = bx * bx + by * by
    share = min(max((x * bx + y * by) / squared, 0.0), 1.0)
    scale = min(ground.least_scale[root], ground.least_scale[a], ground.least_scale[b])
    least = scale * math.sqrt((x - share * bx) ** 2 + (y - share * by) ** 2)
    if beams.lengths[root] + least > ground.limits[triangle, at]:
        return

    far = position(across, beyond, triangle)
    edge, sides = 3 * beyond + far, beams.sides
    beam = beams.first[edge]
    while beam >= 0:  # two parts of a beam that a sample has split become one again
        for end, (meets, other) in enumerate(((left, right), (right, left))):
            if sides[beam, 2 * end] == meets[0] and sides[beam, 2 * end + 1] == meets[1]:
                sides[beam, 2 * end], sides[beam, 2 * end + 1] = other
                return
        beam = beams.next[beam]
    beam = beams.next[-1]
    if beam == len(sides):
        beams.corners.state[1] = 1
        return
    if beams.first[edge] < 0:
        # Along any ray, the root's power with respect to the triangles' circles rises. In that
        # order, all the parts of a beam have reached an edge before any of them goes on.
        apex = corners[beyond, far]
        cx, cy = points[0, apex] - points[0, a], points[1, apex] - points[1, a]
        lift = (cx * cx + cy * cy) * (bx * y - by * x) - squared * (cx * y - cy * x)
        push(beams.edges, x * x + y * y - lift / (bx * cy - by * cx), edge)
    beams.next[-1] += 1
    sides[beam, 0], sides[beam, 1], sides[beam, 2], sides[beam, 3] = right + left
    beams.next[beam], beams.first[edge] = beams.first[edge], beam


@inline
def _paint(
    ground: OpenGround,
    root: int,
    triangle: int,
    right: Direction,
    left: Direction,
    beams: Beams,
    spots: PathEnds,
) -> None:
    """Offer a path to the spots of a triangle that lie in a beam."""
    first, stop = spots.start[triangle], spots.start[triangle + 1]
    if first < stop and not spots.is_lit[triangle]:
        spots.is_lit[triangle], spots.lit[spots.lit[-1]] = True, triangle
        spots.lit[-1] += 1
    x, y, so_far = ground.points[0, root], ground.points[1, root], beams.lengths[root]
    for spot in range(unsigned(first), unsigned(stop)):
        offset = spots.points[0, spot] - x, spots.points[1, spot] - y
        slack = spots.slack + _GRAZE * (abs(offset[0]) + abs(offset[1]))
        if min(_sine(right, offset), _sine(offset, left)) >= -slack:
            length = so_far + apart(ground.positions, root, spots.positions, spot)
            spots.lengths[spot] = min(spots.lengths[spot], length)
