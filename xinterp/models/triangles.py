"""A surface on triangles: flat within each, or Sibson's."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from xinterp.errors import XinterpError
from xinterp.kernels.arrays import Booleans, Floats, Indices
from xinterp.kernels.delaunay import Mesh, keep_triangles, triangulate_without_each
from xinterp.kernels.locate import locate_each
from xinterp.models.core import Core
from xinterp.samples.sites import Sites
from xinterp.samples.triangles import corner_sites
from xinterp.solvers.estimate import Estimate, Flag, Request, Solver, by_pattern
from xinterp.solvers.triangles import MeshSolver
from xinterp.space.space import Plane
from xinterp.space.targets import Targets
from xinterp.space.triangulation import (
    checked_triangles,
    delaunay,
    have_area,
    longest_edges,
    slack_of,
)


@dataclass(frozen=True)
class Triangulated(Core):
    sibson: bool = False
    max_edge: float | None = None
    triangles: Any = None  # the user's own, or else Delaunay's

    why_empty = Flag.OUTSIDE_TRIANGLES

    def _usable(self, sites: Sites, corners: Indices) -> Booleans:
        if self.max_edge is None:
            return np.ones(len(corners), bool)
        return longest_edges(sites.positions(), corners) <= self.max_edge

    def solver(self, sites: Sites) -> Solver:
        if self.triangles is None:
            return by_pattern(sites, self._on_delaunay)
        # The user's triangles stay as they are: a gap at a corner empties them for that step.
        plane, points = sites.flattened()
        corners = corner_sites(self.triangles, sites)
        corners = checked_triangles(points, corners[(corners >= 0).all(axis=1)])
        return self._surface(sites, plane, points, Mesh(corners, np.full_like(corners, -1)))

    def _on_delaunay(self, sites: Sites) -> MeshSolver:
        plane, points = sites.flattened()
        return self._surface(sites, plane, points, delaunay(points))

    def _surface(self, sites: Sites, plane: Plane, points: Floats, mesh: Mesh) -> MeshSolver:
        usable = self._usable(sites, mesh.corners)
        if len(usable) and not usable.any():
            raise XinterpError(
                "Every triangle has an edge longer than `max_edge`, so the map would be empty. "
                f"Raise it; its unit is {sites.unit or 'that of x and y'}."
            )
        mesh = mesh if usable.all() else keep_triangles(mesh, usable)
        return MeshSolver(plane, points, sites.values, mesh, self.sibson)

    def from_corners(self, sites: Sites, corners: Indices, centroids: Targets) -> Estimate:
        mean = super().from_corners(sites, corners, centroids).mean
        return Estimate(np.where(self._usable(sites, corners), mean, np.nan))

    def leave_one_out(self, sites: Sites) -> Estimate:
        plane, points = sites.flattened()
        mesh, start = triangulate_without_each(points, delaunay(points))
        kept = have_area(points, mesh.corners) & self._usable(sites, mesh.corners)
        mesh, start = keep_triangles(mesh, kept), np.append(0, np.cumsum(kept))[start]
        homes = locate_each(points, mesh.corners, slack_of(points), start)
        surface = MeshSolver(plane, points, sites.values, mesh, self.sibson)
        return surface.within(homes[None], points[0], points[1], Request())
