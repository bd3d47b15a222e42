"""Natural-neighbour interpolation with Sibson's exact area weights.

A target's own Voronoi cell takes area from the corners of the triangles whose circles hold it. The
piece taken from corner `v` is a polygon through those triangles' circumcentres, closed by the
bisector of `v` and the target. Its shoelace sum about a point of that bisector splits into one term
a triangle, so the triangles need no ordering. Any point of an inner edge's bisector can end one
term and begin the next, and its midpoint stays finite where the target lies on the edge.
"""

import math

import numpy as np

from xinterp.kernels.arrays import Floats, Indices
from xinterp.kernels.compile import inline, kernel
from xinterp.kernels.delaunay import Mesh


def natural_neighbors(
    points: Floats, mesh: Mesh, slack: float, values: Floats, homes: Indices, targets: Floats
) -> Floats:
    """Estimates (column, target) at targets (axis, target) whose home triangles are known."""
    out = np.zeros((len(values), len(homes)))
    visited = np.full(len(mesh.corners), -1, np.int32)
    cavity = np.empty(len(mesh.corners), np.int32)
    _natural_neighbors(points, mesh, slack, values, homes, targets, visited, cavity, out)
    return out


@inline
def _corner(
    points: Floats, mesh: Mesh, triangle: int, corner: int, x: float, y: float
) -> tuple[int, float, float]:
    """A corner's sample, and its offset from the target."""
    sample = mesh.corners[triangle, corner if corner < 3 else corner - 3]
    return sample, points[0, sample] - x, points[1, sample] - y


@inline
def _circumcentre(ax: float, ay: float, bx: float, by: float) -> tuple[float, float]:
    """Of the origin, `a` and `b`."""
    half = 0.5 / (ax * by - ay * bx)
    to_a, to_b = ax * ax + ay * ay, bx * bx + by * by
    return (to_a * by - to_b * ay) * half, (to_b * ax - to_a * bx) * half


@inline
def _holds(points: Floats, mesh: Mesh, triangle: int, x: float, y: float) -> bool:
    determinant = 0.0
    for corner in range(3):
        _, ax, ay = _corner(points, mesh, triangle, corner, x, y)
        _, bx, by = _corner(points, mesh, triangle, corner + 1, x, y)
        _, cx, cy = _corner(points, mesh, triangle, corner + 2, x, y)
        determinant += (ax * ax + ay * ay) * (bx * cy - by * cx)
    return determinant > 0


@kernel
def _natural_neighbors(
    points: Floats,
    mesh: Mesh,
    slack: float,
    values: Floats,
    homes: Indices,
    targets: Floats,
    visited: Indices,
    cavity: Indices,
    out: Floats,
) -> None:
    for target in range(len(homes)):
        x, y, home = targets[0, target], targets[1, target], homes[target]
        size = done = 0
        if home >= 0:
            cavity[0], visited[home], size = home, target, 1
        while done < size:
            for corner in range(3):
                beyond = mesh.across[cavity[done], corner]
                if beyond >= 0 and visited[beyond] != target and _holds(points, mesh, beyond, x, y):
                    cavity[size], visited[beyond] = beyond, target
                    size += 1
            done += 1

        area, tail, head, share = 0.0, -1, -1, 0.0
        for i in range(size):
            triangle = cavity[i]
            for corner in range(3):
                a, ax, ay = _corner(points, mesh, triangle, corner + 1, x, y)
                b, bx, by = _corner(points, mesh, triangle, corner + 2, x, y)
                _, cx, cy = _corner(points, mesh, triangle, corner, x, y)
                centre_x, centre_y = _circumcentre(ax - cx, ay - cy, bx - cx, by - cy)
                centre_x, centre_y = centre_x + cx, centre_y + cy
                beyond = mesh.across[triangle, corner]
                joint_x, joint_y = 0.5 * (ax + bx), 0.5 * (ay + by)
                if beyond < 0 or visited[beyond] != target:
                    length = math.sqrt((bx - ax) * (bx - ax) + (by - ay) * (by - ay))
                    if ax * by - ay * bx <= slack * length:
                        # On the hull or on a sample, the weights tend to linear along this edge.
                        along = (ax * (ax - bx) + ay * (ay - by)) / (length * length)
                        tail, head, share = a, b, min(max(along, 0.0), 1.0)
                    joint_x, joint_y = _circumcentre(ax, ay, bx, by)
                from_a = (joint_x - 0.5 * ax) * (centre_y - 0.5 * ay)
                from_a -= (joint_y - 0.5 * ay) * (centre_x - 0.5 * ax)
                from_b = (centre_x - 0.5 * bx) * (joint_y - 0.5 * by)
                from_b -= (centre_y - 0.5 * by) * (joint_x - 0.5 * bx)
                area += from_a + from_b
                for column in range(len(values)):
                    out[column, target] += from_a * values[column, a] + from_b * values[column, b]

        for column in range(len(values)):
            if tail >= 0:
                start = values[column, tail]
                out[column, target] = start + share * (values[column, head] - start)
            else:
                out[column, target] /= area  # 0 / 0 outside the hull
