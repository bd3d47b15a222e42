"""Delaunay triangulation by Bowyer-Watson insertion, with exact predicates.

Qhull would serve but for two things: it takes longer than all the rest of a TIN, and it settles
points on one circle arbitrarily, so that leaving one sample out could change distant triangles.

Each hull edge carries a ghost triangle whose third corner is at infinity, so that a point outside
the hull is inserted like any other.
"""

import math
from typing import NamedTuple

import numpy as np

from xinterp.kernels.arrays import Floats, Indices, Integers, int64, plain
from xinterp.kernels.compile import inline, kernel, step
from xinterp.kernels.predicates import EXPANSION_LENGTH, in_circle, orientation, snap

GHOST = -1


class Mesh(NamedTuple):
    corners: Indices  # (triangle, 3), anticlockwise
    across: Indices  # the triangle opposite each corner, or -1


class _Scratch(NamedTuple):
    visited: Indices  # for each triangle, the last point whose cavity it joined
    cavity: Indices
    rim: Indices  # the cavity's edges: start, end, and the triangle beyond
    fan: Indices  # for each point on the rim, the new triangle whose edge starts there
    expansion: Floats


def triangulate(points: Floats) -> Mesh:
    """The triangles of points given as (axis, point). There are none if they lie on a line."""
    count = points.shape[1]
    return _triangulate_groups(points, _insertion_order(points), np.array([0, count]))[0]


def triangulate_without_each(points: Floats, mesh: Mesh) -> tuple[Mesh, Integers]:
    """For each point, the triangulation of its neighbours, which fills the hole that it leaves.

    Point `p` owns the triangles `start[p]` to `start[p + 1]` of the returned mesh and `start`.
    """
    count = points.shape[1]
    links = links_of(mesh, count)
    start = np.searchsorted(links, np.arange(count + 1) * count)
    return _triangulate_groups(points, plain(links % count, np.int32), start)


def links_of(mesh: Mesh, count: int) -> Integers:
    """The edges among so many points, both ways, as `start * count + end`, in rising order."""
    ends = mesh.corners.astype(np.int64)
    return np.unique(np.concatenate([ends * count + np.roll(ends, turn, 1) for turn in (1, 2)]))


def keep_triangles(mesh: Mesh, kept: np.ndarray) -> Mesh:
    """The mesh with only the triangles where `kept` is true."""
    rows, renumbered = np.flatnonzero(kept), np.full(len(kept) + 1, -1, np.int32)
    renumbered[rows] = np.arange(len(rows), dtype=np.int32)
    return Mesh(mesh.corners.take(rows, axis=0), renumbered.take(mesh.across.take(rows, axis=0)))


def _triangulate_groups(points: Floats, order: Indices, start: Integers) -> tuple[Mesh, Integers]:
    room = 2 * len(order) + 4
    mesh = Mesh(np.full((room, 3), GHOST, np.int32), np.zeros((room, 3), np.int32))
    largest = 2 * int(np.diff(start).max()) + 4
    scratch = _Scratch(
        visited=np.full(room, -1, np.int32),
        cavity=np.zeros(largest, np.int32),
        rim=np.zeros((largest, 3), np.int32),
        fan=np.zeros(points.shape[1] + 1, np.int32),
        expansion=np.zeros(EXPANSION_LENGTH),
    )
    _triangulate(plain(snap(points)), order, plain(start, np.int64), mesh, scratch)
    real = (mesh.corners[:, 0] | mesh.corners[:, 1] | mesh.corners[:, 2]) >= 0
    return keep_triangles(mesh, real), np.append(0, np.cumsum(real))[2 * start]


def _insertion_order(points: Floats) -> Indices:
    """Random rounds of growing size keep cavities small; a snaking path keeps walks short."""
    shuffled = np.random.default_rng(0).permutation(points.shape[1]).astype(np.int32)
    stop, height = len(shuffled), np.ptp(points[1]) if len(shuffled) else 0.0
    while stop > 64:
        batch = shuffled[stop // 4 : stop]
        batch[:] = batch[np.argsort(points[0, batch])]
        strip = np.arange(len(batch)) // int(2 * math.sqrt(len(batch)))
        along = np.where(strip & 1, -1, 1) * (points[1, batch] - points[1, 0]) / (height or 1)
        batch[:] = batch[np.argsort(strip + along / 4)]
        stop //= 4
    return shuffled


@kernel
def _triangulate(
    points: Floats, order: Indices, start: Integers, mesh: Mesh, scratch: _Scratch
) -> None:
    """Triangulate each group of `order` by itself, into the rows from `2 * start[group]`."""
    for group in range(len(start) - 1):
        lo, hi = start[group], start[group + 1]
        second = third = lo + 1
        while second < hi and _coincide(points, int64(order[lo]), int64(order[second])):
            second += 1
        turn = 0.0
        while turn == 0 and second < hi and third + 1 < hi:
            third += 1
            a, b, c = int64(order[lo]), int64(order[second]), int64(order[third])
            turn = orientation(points, a, b, c, scratch.expansion)
        if turn == 0:
            continue

        first = 2 * lo
        seed = (a, b, c) if turn > 0 else (a, c, b)
        for i in range(3):
            ghost = first + 1 + i
            mesh.corners[first, i], mesh.across[first, i] = seed[i], ghost
            mesh.corners[ghost, 0], mesh.corners[ghost, 1] = seed[(i + 2) % 3], seed[(i + 1) % 3]
            mesh.across[ghost, 0] = first + 1 + (i + 2) % 3
            mesh.across[ghost, 1] = first + 1 + (i + 1) % 3
            mesh.across[ghost, 2] = first
        latest, free = first, first + 4
        for i in range(lo + 1, hi):
            if i != second and i != third:
                point = int64(order[i])
                home = _walk(points, mesh, latest, point, scratch.expansion)
                if home >= 0:
                    latest = _insert(points, mesh, home, point, free, scratch)
                    free += 2


@inline
def _coincide(points: Floats, a: int, b: int) -> bool:
    return bool(points[0, a] == points[0, b] and points[1, a] == points[1, b])


@inline
def _edge(mesh: Mesh, triangle: int, corner: int) -> tuple[int, int]:
    """The edge opposite a corner, anticlockwise."""
    after, before = corner + 1 if corner < 2 else 0, corner - 1 if corner else 2
    return int64(mesh.corners[triangle, after]), int64(mesh.corners[triangle, before])


@inline
def _ghost_corner(mesh: Mesh, triangle: int) -> int:
    for corner in range(3):
        if mesh.corners[triangle, corner] == GHOST:
            return corner
    return -1


@step
def _walk(points: Floats, mesh: Mesh, triangle: int, point: int, expansion: Floats) -> int:
    """The triangle that holds a point, or a ghost that sees it, or -1 if it is already a corner."""
    ghost = _ghost_corner(mesh, triangle)
    if ghost >= 0:
        triangle = mesh.across[triangle, ghost]
    while _ghost_corner(mesh, triangle) < 0:
        for corner in range(3):
            a, b = _edge(mesh, triangle, corner)
            if _coincide(points, a, point):
                return -1
            if orientation(points, a, b, point, expansion) < 0:
                triangle = mesh.across[triangle, corner]
                break
        else:
            break
    return triangle


@step
def _conflicts(points: Floats, mesh: Mesh, triangle: int, point: int, expansion: Floats) -> bool:
    """Whether a triangle's circle holds the point. A ghost's circle is the side beyond its edge."""
    ghost = _ghost_corner(mesh, triangle)
    a, b = _edge(mesh, triangle, max(ghost, 0))
    if ghost < 0:
        return in_circle(points, a, b, int64(mesh.corners[triangle, 0]), point, expansion)
    side = orientation(points, a, b, point, expansion)
    between = (points[0, a] - points[0, point]) * (points[0, b] - points[0, point])
    between += (points[1, a] - points[1, point]) * (points[1, b] - points[1, point])
    return bool(side > 0 or (side == 0 and between < 0))


@step
def _insert(points: Floats, mesh: Mesh, home: int, point: int, free: int, scratch: _Scratch) -> int:
    """Replace the triangles in conflict with a point by a fan around it. Return one of the fan."""
    cavity, rim = scratch.cavity, scratch.rim
    cavity[0], scratch.visited[home] = home, point
    size, done, edges = 1, 0, 0
    while done < size:
        triangle = int64(cavity[done])
        done += 1
        for corner in range(3):
            beyond = int64(mesh.across[triangle, corner])
            if scratch.visited[beyond] == point:
                continue
            if _conflicts(points, mesh, beyond, point, scratch.expansion):
                cavity[size], scratch.visited[beyond] = beyond, point
                size += 1
            else:
                rim[edges, 0], rim[edges, 1] = _edge(mesh, triangle, corner)
                rim[edges, 2] = beyond
                edges += 1

    cavity[size], cavity[size + 1] = free, free + 1
    for edge in range(edges):
        new, start, end, beyond = cavity[edge], rim[edge, 0], rim[edge, 1], rim[edge, 2]
        mesh.corners[new, 0], mesh.corners[new, 1], mesh.corners[new, 2] = start, end, point
        mesh.across[new, 2], scratch.fan[start] = beyond, new
        for corner in range(3):
            if mesh.corners[beyond, corner] != start and mesh.corners[beyond, corner] != end:
                mesh.across[beyond, corner] = new
    for edge in range(edges):
        following = scratch.fan[rim[edge, 1]]
        mesh.across[cavity[edge], 0], mesh.across[following, 1] = following, cavity[edge]
    return free
