"""A surface on triangles: flat within each, or Sibson's."""

import contextlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xinterp.errors import XinterpError
from xinterp.kernels.arrays import Booleans, Floats, Indices
from xinterp.kernels.delaunay import Mesh, keep_triangles
from xinterp.kernels.locate import locate_each
from xinterp.models.core import Core
from xinterp.samples.sites import Sites
from xinterp.samples.skeleton import Skeleton
from xinterp.samples.triangles import corner_sites
from xinterp.solvers.estimate import Estimate, Flag, Request, Solver, by_pattern
from xinterp.solvers.exclusions import Discs
from xinterp.solvers.triangles import Enclosures, MeshSolver, WithLines
from xinterp.space.targets import Targets
from xinterp.space.triangulation import (
    checked_triangles,
    delaunay,
    have_area,
    slack_of,
    without_each,
)

_NEAREST = 64  # samples, from which a target that is held out gets its triangle


@dataclass(frozen=True)
class Triangulated(Core):
    sibson: bool = False
    max_edge: float | None = None
    triangles: Any = None  # the user's own, or else Delaunay's

    why_empty = Flag.OUTSIDE_TRIANGLES

    def _usable(self, skeleton: Skeleton, corners: Indices) -> Booleans:
        return skeleton.are_short(corners, self.max_edge) & skeleton.are_open(corners)

    def solver(self, sites: Sites) -> Solver:
        if self.triangles is None:
            solver, lines = by_pattern(sites, self._on_delaunay), sites.known.breaklines
            return WithLines(solver, lines) if lines else solver
        # The user's triangles stay as they are: a gap at a corner empties them for that step.
        skeleton, corners = Skeleton.of(sites), corner_sites(self.triangles, sites)
        corners = checked_triangles(skeleton.points, corners[(corners >= 0).all(axis=1)])
        return self._surface(sites, skeleton, Mesh(corners, np.full_like(corners, -1)))

    def _on_delaunay(self, sites: Sites) -> MeshSolver:
        skeleton = Skeleton.of(sites, self.max_edge, self.sibson)
        return self._surface(sites, skeleton, delaunay(skeleton.points, skeleton.edges))

    def _surface(self, sites: Sites, skeleton: Skeleton, mesh: Mesh) -> MeshSolver:
        usable = self._usable(skeleton, mesh.corners)
        if len(usable) and not usable.any():
            if skeleton.are_short(mesh.corners, self.max_edge).any():
                raise XinterpError(
                    "A barrier crosses every triangle, so the map would be empty. Use Kriging or "
                    "IDW, which find a way around."
                )
            raise XinterpError(
                "Every triangle has an edge longer than `max_edge`, so the map would be empty. "
                f"Raise it; its unit is {sites.unit or 'that of x and y'}."
            )
        mesh = mesh if usable.all() else keep_triangles(mesh, usable)
        enclosures = Enclosures.of(skeleton, mesh.corners)
        plane, points, values = skeleton.plane, skeleton.points, skeleton.values
        return MeshSolver(plane, points, values, mesh, self.sibson, enclosures)

    def outside(self, sites: Sites, discs: Discs) -> Estimate:
        """Each target's own mesh takes only the breaklines among its nearest samples."""
        if (lines := sites.known.breaklines) is None:
            return super().outside(sites, discs)
        positions, places = sites.positions(), discs.targets.positions(sites.space)
        means = np.full((len(sites.values), len(discs.targets)), np.nan)
        for at, around in enumerate(discs.surroundings(sites, _NEAREST)):
            around, place = around[around >= 0], places[:, at]
            if len(around):
                reach = np.abs(positions[:, around[:_NEAREST]].T - place).max()
                known = replace(sites.known, breaklines=lines.near(np.array([place] * 2), reach))
                own = replace(sites.taken(np.sort(around)), known=known)
                with contextlib.suppress(XinterpError):
                    target = discs.targets.only(np.array([at]))
                    means[:, at] = self._on_delaunay(own).estimate(target, Request()).mean[:, 0]
        heights = lines.height_at(discs.targets.x, discs.targets.y)
        return Estimate(np.where(np.isnan(heights), means, heights))

    def from_corners(self, sites: Sites, corners: Indices, centroids: Targets) -> Estimate:
        mean = super().from_corners(sites, corners, centroids).mean
        return Estimate(np.where(self._usable(Skeleton.of(sites), corners), mean, np.nan))

    def leave_one_out(self, sites: Sites) -> Estimate:
        skeleton = Skeleton.of(sites, self.max_edge, self.sibson)
        plane, points, values = skeleton.plane, skeleton.points, skeleton.values
        free = np.arange(0 if skeleton.edges is None else skeleton.kept.sum())
        mesh, start = without_each(points, delaunay(points, skeleton.edges), free)
        kept = have_area(points, mesh.corners) & self._usable(skeleton, mesh.corners)
        mesh, start = keep_triangles(mesh, kept), np.append(0, np.cumsum(kept))[start]
        homes = locate_each(points, mesh.corners, slack_of(points), start)
        surface = MeshSolver(plane, points, values, mesh, self.sibson)
        found = surface.within(homes[None], points[0], points[1], Request())
        if (lines := sites.known.breaklines) is None:
            return found
        # The others lie where the lines settle the surface.
        means: Floats = np.empty(sites.values.shape)
        means[:, skeleton.kept] = found.mean[:, : skeleton.kept.sum()]
        means[:, ~skeleton.kept] = lines.height_at(sites.x[~skeleton.kept], sites.y[~skeleton.kept])
        return Estimate(means)
