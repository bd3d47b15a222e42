"""Forcing edges into a Delaunay triangulation, which then is the constrained one.

The edges in a constraint's way are flipped until none is left, as Sloan does. Lawson's flips then
restore the rule of the empty circle everywhere but across a constraint.
"""

from typing import NamedTuple

import numpy as np

from xinterp.kernels.arrays import Booleans, Floats, Indices, Integers, int64, plain
from xinterp.kernels.compile import inline, kernel, step
from xinterp.kernels.delaunay import Mesh
from xinterp.kernels.predicates import EXPANSION_LENGTH, in_circle, orientation, snap


class _Work(NamedTuple):
    points: Floats
    mesh: Mesh
    homes: Indices  # for each point, one of its triangles
    is_fixed: Booleans  # (triangle, corner): of the edge opposite
    in_the_way: Indices  # a ring of edges, each as its two ends
    changed: Indices  # a stack of triangles, whose height is its last entry
    is_changed: Booleans
    expansion: Floats


def constrain(points: Floats, mesh: Mesh, edges: Integers) -> tuple[Mesh, int]:
    """The mesh with these edges (edge, end), across which no triangle has a neighbour.

    The number is that of an edge which crosses another or leaves the mesh, or else -1.
    """
    count = len(mesh.corners)
    mesh = Mesh(np.array(mesh.corners, np.int32), np.array(mesh.across, np.int32))
    work = _Work(
        plain(snap(points)),
        mesh,
        homes_of(mesh, points.shape[1]),
        is_fixed=np.zeros((count, 3), bool),
        in_the_way=np.zeros((count + 1, 2), np.int32),
        changed=np.zeros(count + 1, np.int32),
        is_changed=np.zeros(count, bool),
        expansion=np.zeros(EXPANSION_LENGTH),
    )
    failed = _constrain(work, plain(edges, np.int64))
    mesh.across[work.is_fixed] = -1
    return mesh, int(failed)


def homes_of(mesh: Mesh, count: int) -> Indices:
    """For each of so many points, one of its triangles, or -1."""
    homes = np.full(count, -1, np.int32)
    homes[mesh.corners] = np.arange(len(mesh.corners), dtype=np.int32)[:, None]
    return homes


@inline
def after(corner: int) -> int:
    return corner + 1 if corner < 2 else 0


@inline
def before(corner: int) -> int:
    return corner - 1 if corner else 2


@inline
def position(table: Indices, triangle: int, wanted: int) -> int:
    """Where one triangle's three corners, or its three neighbours, hold `wanted`."""
    return int64(table[triangle, 1] == wanted) + 2 * int64(table[triangle, 2] == wanted)


@step
def first_around(mesh: Mesh, home: int, point: int) -> int:
    """The triangle from which an anticlockwise turn around a point meets all the others."""
    triangle = home
    while True:
        earlier = int64(mesh.across[triangle, before(position(mesh.corners, triangle, point))])
        if earlier < 0 or earlier == home:
            return triangle
        triangle = earlier


@kernel
def _constrain(work: _Work, edges: Integers) -> int:
    for edge in range(len(edges)):
        start, end = edges[edge, 0], edges[edge, 1]
        while start != end:
            start = _advance(work, start, end) if work.homes[start] >= 0 else -1
            if start < 0:
                return edge
    while work.changed[-1]:
        work.changed[-1] -= 1
        triangle = int64(work.changed[work.changed[-1]])
        work.is_changed[triangle] = False
        for corner in range(3):
            if work.mesh.across[triangle, corner] >= 0 and not work.is_fixed[triangle, corner]:
                apex, a, b, beyond = _quadrilateral(work.mesh, triangle, corner)
                if in_circle(work.points, apex, a, b, beyond, work.expansion):
                    _flip(work, triangle, corner)
                    break
    return -1


@step
def _advance(work: _Work, start: int, end: int) -> int:
    """Fix an edge that leads toward `end`, or else make one. Return where to go on, or -1."""
    points, mesh = work.points, work.mesh
    triangle = first = first_around(mesh, int64(work.homes[start]), start)
    while True:
        corner = position(mesh.corners, triangle, start)
        right = int64(mesh.corners[triangle, after(corner)])
        left = int64(mesh.corners[triangle, before(corner)])
        to_right = orientation(points, start, end, right, work.expansion)
        to_left = orientation(points, start, end, left, work.expansion)
        if to_right <= 0 and to_left >= 0:
            if to_right < 0 and to_left > 0:
                return start if _clear(work, triangle, corner, end) else -1
            opposite = before(corner) if to_right == 0 else after(corner)
            work.is_fixed[triangle, opposite] = True
            beyond = int64(mesh.across[triangle, opposite])
            if beyond >= 0:
                work.is_fixed[beyond, position(mesh.across, beyond, triangle)] = True
            return right if to_right == 0 else left
        triangle = int64(mesh.across[triangle, after(corner)])
        if triangle < 0 or triangle == first:
            return -1


@step
def _clear(work: _Work, triangle: int, corner: int, end: int) -> bool:
    """Flip away the edges between a corner and the first point on its way to `end`."""
    points, mesh, ring = work.points, work.mesh, work.in_the_way
    start, count, side = int64(mesh.corners[triangle, corner]), 0, 1.0
    while side != 0:
        beyond = int64(mesh.across[triangle, corner])
        if beyond < 0 or work.is_fixed[triangle, corner]:
            return False
        _, right, left, apex = _quadrilateral(mesh, triangle, corner)
        ring[count, 0], ring[count, 1] = right, left
        count += 1
        side = orientation(points, start, end, apex, work.expansion)
        triangle, corner = beyond, position(mesh.corners, beyond, right if side < 0 else left)

    at = 0
    while count:
        a, b = int64(ring[at, 0]), int64(ring[at, 1])
        triangle = first_around(mesh, int64(work.homes[a]), a)
        while mesh.corners[triangle, after(position(mesh.corners, triangle, a))] != b:
            triangle = int64(mesh.across[triangle, after(position(mesh.corners, triangle, a))])
        corner = before(position(mesh.corners, triangle, a))
        near, _, _, far = _quadrilateral(mesh, triangle, corner)
        is_in_the_way = True
        if (
            orientation(points, near, a, far, work.expansion) > 0
            and orientation(points, far, b, near, work.expansion) > 0
        ):
            _flip(work, triangle, corner)
            a, b = near, far
            side = orientation(points, start, end, a, work.expansion)
            is_in_the_way = side * orientation(points, start, end, b, work.expansion) < 0
        if is_in_the_way:
            last = (at + count) % len(ring)
            ring[last, 0], ring[last, 1] = a, b
        else:
            count -= 1
        at = (at + 1) % len(ring)
    return True


@step
def _quadrilateral(mesh: Mesh, triangle: int, corner: int) -> tuple[int, int, int, int]:
    """A triangle's points from one corner on, and the point beyond the edge opposite that."""
    beyond, own = int64(mesh.across[triangle, corner]), mesh.corners[triangle]
    far = mesh.corners[beyond, position(mesh.across, beyond, triangle)]
    return int64(own[corner]), int64(own[after(corner)]), int64(own[before(corner)]), int64(far)


@step
def _flip(work: _Work, triangle: int, corner: int) -> None:
    """Swap the edge opposite a corner for the other diagonal of its two triangles."""
    corners, across = work.mesh
    other = int64(across[triangle, corner])
    far = position(across, other, triangle)
    first = triangle, corner, other, corners[other, far]
    second = other, far, triangle, corners[triangle, corner]
    # Each takes over one outer edge of the other.
    first_gains = across[other, after(far)], work.is_fixed[other, after(far)]
    second_gains = across[triangle, after(corner)], work.is_fixed[triangle, after(corner)]
    for (own, at, twin, apex), (beyond, is_fixed) in (first, first_gains), (second, second_gains):
        corners[own, before(at)] = apex
        across[own, at], work.is_fixed[own, at] = beyond, is_fixed
        across[own, after(at)], work.is_fixed[own, after(at)] = twin, False
        work.homes[corners[own, after(at)]] = own
        if beyond >= 0:  # by its corners, since it may lie beside both triangles
            across[beyond, after(position(corners, beyond, int64(corners[own, after(at)])))] = own
        if not work.is_changed[own]:
            work.is_changed[own], work.changed[work.changed[-1]] = True, own
            work.changed[-1] += 1
