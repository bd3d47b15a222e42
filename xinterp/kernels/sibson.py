"""Natural-neighbour interpolation with Sibson's exact area weights, a tile of targets at a time.

A target's *cavity* is the triangles whose circles hold it. Its own Voronoi cell takes from each of
their corners a polygon through the circumcentres, and that area splits into one term for each edge
of each triangle, so the triangles need no ordering. For an edge `e` from `a` to `b`, with the
target as the origin, `a` gets `w e·b` and `b` gets `-w e·a`. Here `w` is the cotangent of the
triangle's angle opposite the edge, less, on the cavity's rim, that of the angle at the target.

Between survey lines a cavity has thousands of triangles, and inside a ring of samples all of them.
Nearby targets have nearly the same ones, so a tile visits each triangle once for all its lanes.
"""

import math
from typing import NamedTuple

import numpy as np

from xinterp.kernels.arrays import LANES, Floats, Indices, Integers, aligned, int64, plain, unsigned
from xinterp.kernels.compile import inline, kernel, step
from xinterp.kernels.delaunay import Mesh
from xinterp.kernels.lanes import load, maximum, minimum, splat, store, where
from xinterp.kernels.tiles import Tiles, scatter, tile_points


class _Surface(NamedTuple):
    points: Floats
    mesh: Mesh
    slack: float
    values: Floats


class _Scratch(NamedTuple):
    """The masks are by triangle. They end in a spare 0, which stands for beyond the hull."""

    listed: Indices  # the triangles that the tile has looked at
    is_listed: np.ndarray
    circles: Integers  # the lanes that a triangle's circle holds
    cavities: Integers  # those of them that reach it from their home triangle
    sums: Floats  # (column, lane)
    limits: Floats  # (column, lane): the estimates of targets on an edge


def natural_neighbors(
    points: Floats, mesh: Mesh, slack: float, values: Floats, homes: Indices, targets: Floats
) -> Floats:
    """Estimates (column, target) at targets (axis, target) whose home triangles are known."""
    out = np.full((len(values), len(homes)), np.nan)
    inside = np.flatnonzero(homes >= 0)
    tiled, slots = tile_points(targets.take(inside, axis=1))
    room = len(mesh.corners) + 1
    scratch = _Scratch(
        listed=np.empty(room, np.int32),
        is_listed=np.zeros(room, bool),
        circles=np.zeros(room, np.int64),
        cavities=np.zeros(room, np.int64),
        sums=aligned(len(values), LANES),
        limits=aligned(len(values), LANES),
    )
    tiles = Tiles(tiled, plain(inside[slots], np.int32))
    _natural_neighbors(_Surface(points, mesh, slack, values), tiles, homes, scratch, out)
    return out


@kernel
def _natural_neighbors(
    surface: _Surface, tiles: Tiles, homes: Indices, scratch: _Scratch, out: Floats
) -> None:
    for tile in range(len(tiles.slots)):
        targets, size = tiles.coordinates[tile], int64(0)
        for lane in range(LANES):
            home = int64(homes[tiles.slots[tile, lane]])
            if not scratch.is_listed[home]:
                size = _flood(surface, targets, home, size, scratch)
            scratch.cavities[home] |= 1 << lane
        _connect(surface.mesh, size, scratch)
        _weigh(surface, targets, size, scratch)
        for column in range(len(out)):
            scatter(load(scratch.sums, column), tiles.slots, tile, out, column, scratch.limits)
        for triangle in scratch.listed[:size]:
            scratch.is_listed[triangle], scratch.cavities[triangle] = False, 0


@inline
def _corner(surface: _Surface, triangle: int, corner: int) -> tuple[int, float, float]:
    """A corner's sample, and its place."""
    column = unsigned(corner if corner < 3 else corner - 3)
    sample = unsigned(surface.mesh.corners[unsigned(triangle), column])
    return sample, surface.points[0, sample], surface.points[1, sample]


@inline
def _in_circle(surface: _Surface, triangle: int, targets: Floats) -> int:
    """The lanes that a triangle's circle holds."""
    _, ax, ay = _corner(surface, triangle, int64(0))
    _, bx, by = _corner(surface, triangle, int64(1))
    _, cx, cy = _corner(surface, triangle, int64(2))
    ax, ay, bx, by = ax - cx, ay - cy, bx - cx, by - cy
    to_a, to_b, area = ax * ax + ay * ay, bx * bx + by * by, ax * by - ay * bx
    x, y = load(targets, 0) - cx, load(targets, 1) - cy
    return int64(x * (x * area - (to_a * by - to_b * ay)) < y * (to_b * ax - to_a * bx - y * area))


@step
def _flood(surface: _Surface, targets: Floats, home: int, size: int, scratch: _Scratch) -> int:
    """List the triangles from `home` outward, while their circles hold any lane."""
    done, scratch.listed[size], scratch.is_listed[home] = size, home, True
    size += 1
    while done < size:
        triangle = int64(scratch.listed[done])
        done += 1
        scratch.circles[triangle] = _in_circle(surface, triangle, targets)
        if scratch.circles[triangle]:
            for beyond in surface.mesh.across[triangle]:
                if beyond >= 0 and not scratch.is_listed[beyond]:
                    scratch.listed[size], scratch.is_listed[beyond] = beyond, True
                    size += 1
    return size


@step
def _connect(mesh: Mesh, size: int, scratch: _Scratch) -> None:
    """Spread each lane from its home through the circles that hold it, sweeping to and fro.

    A circle that holds a target by rounding alone may lie apart from the rest, and must not count.
    """
    cavities, backward, spread = scratch.cavities, True, -1
    while spread:
        spread = 0
        for i in range(size):
            triangle = unsigned(scratch.listed[size - 1 - i if backward else i])
            near = cavities[mesh.across[triangle, 0]] | cavities[mesh.across[triangle, 1]]
            near |= cavities[mesh.across[triangle, 2]]
            spread |= near & scratch.circles[triangle] & ~cavities[triangle]
            cavities[triangle] |= near & scratch.circles[triangle]
        backward = not backward


@step
def _weigh(surface: _Surface, targets: Floats, size: int, scratch: _Scratch) -> None:
    """Leave the estimates in `sums`."""
    values, sums, limits = surface.values, scratch.sums, scratch.limits
    area, on_edges = splat(0.0), 0
    for column in range(len(values)):
        store(sums, column, 0.0)
    for triangle in scratch.listed[:size]:
        lanes = scratch.cavities[triangle]
        for corner in range(3 if lanes else 0):
            a, ax, ay = _corner(surface, int64(triangle), corner + 1)
            b, bx, by = _corner(surface, int64(triangle), corner + 2)
            _, cx, cy = _corner(surface, int64(triangle), corner)
            ex, ey = bx - ax, by - ay
            squared = ex * ex + ey * ey
            cosine = (ax - cx) * (bx - cx) + (ay - cy) * (by - cy)
            weight = where(lanes, cosine / ((ax - cx) * (by - cy) - (ay - cy) * (bx - cx)), 0.0)
            x, y = ax - load(targets, 0), ay - load(targets, 1)
            along = x * ex + y * ey
            rim = lanes & ~scratch.cavities[surface.mesh.across[triangle, corner]]
            if rim:
                sine = x * ey - y * ex
                weight = where(rim, weight - (x * x + y * y + along) / sine, weight)
                on_edge = rim & (sine <= surface.slack * math.sqrt(squared))
                if on_edge:  # on the hull or on a sample, the weights tend to linear along the edge
                    share = minimum(maximum(along / -squared, 0.0), 1.0)
                    for column in range(len(values)):
                        limit = values[column, a] + share * (values[column, b] - values[column, a])
                        store(limits, column, where(on_edge, limit, load(limits, column)))
                    on_edges |= on_edge
            area += weight * squared
            for column in range(len(values)):
                term = squared * values[column, a] + along * (values[column, a] - values[column, b])
                store(sums, column, load(sums, column) + weight * term)
    for column in range(len(values)):
        store(sums, column, where(on_edges, load(limits, column), load(sums, column) / area))
