"""Triangles over open ground, cut apart along barriers and breaklines."""

from dataclasses import dataclass

import numpy as np

from xinterp.kernels.arrays import Booleans, Floats, Integers, plain
from xinterp.kernels.delaunay import Mesh, keep_triangles
from xinterp.kernels.triangle_sizes import triangle_sizes
from xinterp.space.barriers import Barriers
from xinterp.space.breaklines import Breaklines
from xinterp.space.crs import transform
from xinterp.space.segments import groups_of, noded
from xinterp.space.space import Plane
from xinterp.space.triangulation import constrained


@dataclass(frozen=True)
class CutMesh:
    """A vertex on a line is a point of its own for each side, so that nothing joins the sides."""

    plane: Plane
    points: Floats  # (axis, point)
    mesh: Mesh
    origins: Integers  # the given place that each point is, or -1
    heights: Floats  # of the points on a breakline, or NaN

    @classmethod
    def of(
        cls,
        plane: Plane,
        places: Floats,
        barriers: Barriers | None,
        walls: Floats,
        lines: Breaklines | None = None,
    ) -> "CutMesh":
        """`places` (axis, place) and `walls`, which `walls_on` gives, are on the plane.

        The triangles that any `barriers` block are left out.
        """
        segments, ends = walls, np.full((len(walls), 2), np.nan)
        if lines is not None:
            segments = np.vstack([walls, plane.positions(lines.x, lines.y).T[lines.edges]])
            ends = np.vstack([ends, lines.heights[lines.edges]])
        vertices, edges, parents, shares = noded(segments)
        along = ends[parents, :1] + shares * np.diff(ends[parents])
        heights, count = np.full(places.shape[1] + vertices.shape[1], np.nan), places.shape[1]
        heights[edges[~np.isnan(along)] + count] = along[~np.isnan(along)]

        points = np.hstack([places, vertices])
        mesh = constrained(points, edges + count)
        if barriers is not None:
            x, y = points[:, mesh.corners].mean(axis=2)
            mesh = keep_triangles(mesh, ~barriers.blocks(*transform(x, y, plane.crs, plane.source)))
        sides, vertex = _sides(mesh)
        # A line that ends on a barrier has its height only on its own side.
        rims = np.stack([sides.corners, np.roll(sides.corners, 1, axis=1)], axis=2).reshape(-1, 2)
        rims, key = rims[~np.isnan(heights[vertex[rims]]).any(axis=1)], [1, len(heights)]
        own = np.sort(edges[~np.isnan(along[:, 0])] + count) @ key
        on_line = np.isin(np.arange(len(vertex)), rims[np.isin(np.sort(vertex[rims]) @ key, own)])
        origins = np.where(vertex < count, vertex, -1)
        heights = np.where(on_line, heights[vertex], np.nan)
        return cls(plane, plain(points[:, vertex]), sides, origins, heights)

    def are_corners(self) -> Booleans:
        """Whether a shortest path can bend at each point: on a line, with a half turn of room."""
        (corners, across), count = self.mesh, self.points.shape[1]
        x, y = self.points[:, corners]
        places = x + 1j * y
        turns = (np.roll(places, 1, axis=1) - places) / (np.roll(places, -1, axis=1) - places)
        room = np.bincount(corners.ravel(), np.abs(np.angle(turns)).ravel(), count)
        on_line = np.bincount(corners[np.roll(across, 1, axis=1) < 0], minlength=count) > 0
        return np.asarray(on_line & (room > np.pi - 1e-9))

    def beside(self, chosen: Integers) -> tuple[Floats, Floats]:
        """The x and y of places just inside these points' own triangles."""
        corners = self.mesh.corners
        by_area = np.argsort(triangle_sizes(self.points, corners)[1])
        largest = np.zeros(self.points.shape[1], np.int64)
        largest[corners[by_area]] = by_area[:, None]
        own, centroids = self.points[:, chosen], self.points[:, corners[largest[chosen]]].mean(2)
        x, y = own + 1e-5 * (centroids - own)
        return transform(x, y, self.plane.crs, self.plane.source)


def _sides(mesh: Mesh) -> tuple[Mesh, Integers]:
    """With a point for each fan of neighbouring triangles around a vertex, and those vertices."""
    vertices = mesh.corners.ravel()
    following = np.roll(mesh.across, -1, axis=1).ravel().astype(np.int64)
    own = np.flatnonzero(following >= 0)
    there = (mesh.corners[following[own]] == vertices[own, None]).argmax(axis=1)
    firsts, fans = groups_of(np.array([own, 3 * following[own] + there]), len(vertices))
    order = np.argsort(vertices[firsts], kind="stable")  # by which ties are settled, as before
    corners = np.argsort(order)[fans].reshape(-1, 3)
    return Mesh(plain(corners, np.int32), mesh.across), vertices[firsts[order]].astype(np.int64)
