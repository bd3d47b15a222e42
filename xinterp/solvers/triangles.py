"""Surfaces on a mesh of triangles: flat within each, or Sibson's."""

from dataclasses import dataclass

import numpy as np

from xinterp.kernels.arrays import Booleans, Floats, Indices, plain
from xinterp.kernels.barycentric import blend
from xinterp.kernels.delaunay import Mesh
from xinterp.kernels.locate import locate_cells, locate_points
from xinterp.kernels.sibson import natural_neighbors
from xinterp.samples.skeleton import Skeleton, shrunk
from xinterp.solvers.estimate import Estimate, Request, Solver
from xinterp.space.barriers import Barriers
from xinterp.space.breaklines import Breaklines
from xinterp.space.space import Plane
from xinterp.space.targets import Targets
from xinterp.space.triangulation import slack_of


@dataclass(frozen=True)
class Enclosures:
    """Barriers that lie wholly inside a triangle, and may shut a part of it off."""

    barriers: Barriers
    x: Floats
    y: Floats
    holds_one: Booleans  # for each triangle, and last for none

    @classmethod
    def of(cls, skeleton: Skeleton, corners: Indices) -> "Enclosures | None":
        if (barriers := skeleton.barriers) is None or not len(barriers.segments):
            return None
        places = np.nan_to_num(skeleton.plane.positions(*barriers.segments[:, 0].T), nan=1e100)
        homes = locate_points(plain(skeleton.points), plain(corners, np.int32), 0.0, *places)
        holds_one = np.bincount(homes[homes >= 0], minlength=len(corners) + 1) > 0
        return cls(barriers, skeleton.x, skeleton.y, holds_one) if holds_one.any() else None

    def empty(self, homes: Indices, corners: Indices, targets: Targets) -> None:
        """Take the home from each target that can see none of its corners."""
        at = np.flatnonzero(self.holds_one[homes.ravel()])
        own = corners[homes.flat[at]]
        ends = shrunk(self.x[own], self.y[own], self.barriers)
        starts = self.barriers.freed(targets.x[at], targets.y[at])
        hidden = [self.barriers.crosses(*starts, *end) for end in np.transpose(ends, (2, 0, 1))]
        homes.flat[at[np.all(hidden, axis=0)]] = -1


@dataclass(frozen=True)
class WithLines:
    """A surface with its lines and flat polygons filled in, also where it has no triangle."""

    surface: Solver
    lines: Breaklines

    def estimate(self, targets: Targets, request: Request) -> Estimate:
        mean = self.surface.estimate(targets, request).mean
        levels = self.lines.level_at(targets.x, targets.y)
        empty = np.flatnonzero(np.isnan(levels) & np.isnan(mean).any(axis=0))
        levels[empty] = self.lines.height_at(targets.x[empty], targets.y[empty])
        return Estimate(np.where(np.isnan(levels), mean, levels))


@dataclass(frozen=True)
class MeshSolver:
    plane: Plane
    points: Floats
    values: Floats
    mesh: Mesh
    sibson: bool
    enclosures: Enclosures | None = None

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
        if self.enclosures:
            self.enclosures.empty(homes, self.mesh.corners, targets)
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
