"""Surfaces on a mesh of triangles: flat within each, or Sibson's."""

from dataclasses import dataclass

import numpy as np

from xinterp.kernels.arrays import Floats, Indices, plain
from xinterp.kernels.barycentric import blend
from xinterp.kernels.delaunay import Mesh
from xinterp.kernels.locate import locate_cells, locate_points
from xinterp.kernels.sibson import natural_neighbors
from xinterp.solvers.estimate import Estimate, Request
from xinterp.space.space import Plane
from xinterp.space.targets import Targets
from xinterp.space.triangulation import slack_of


@dataclass(frozen=True)
class MeshSolver:
    plane: Plane
    points: Floats
    values: Floats
    mesh: Mesh
    sibson: bool

    def estimate(self, targets: Targets, request: Request) -> Estimate:
        triangles = plain(self.points), plain(self.mesh.corners, np.int32), slack_of(self.points)
        if targets.on_axes and not self.plane.is_projection:
            x, y = targets.given_x, targets.given_y
            homes = locate_cells(*triangles, x, y).reshape(len(y), len(x))
            if self.sibson:
                x, y = targets.x, targets.y
        else:
            # The point opposite the centre of the projection has no place on the plane.
            x, y = np.nan_to_num(self.plane.positions(targets.x, targets.y), nan=1e100)
            homes = locate_points(*triangles, x, y)[None]
        return self.within(homes, x, y, request)

    def within(self, homes: Indices, x: Floats, y: Floats, request: Request) -> Estimate:
        points, values = plain(self.points), plain(self.values[request.columns])
        corners = plain(self.mesh.corners, np.int32)
        if self.sibson:
            mesh, slack = Mesh(corners, plain(self.mesh.across, np.int32)), slack_of(points)
            places = np.stack([x, y])
            return Estimate(natural_neighbors(points, mesh, slack, values, homes.ravel(), places))
        out = np.empty((len(values), homes.size))
        blend(points, corners, values, homes, plain(x), plain(y), out)
        return Estimate(out)
