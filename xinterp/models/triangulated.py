"""Methods on triangles: projected neighbour (a TIN) and natural neighbour."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from xinterp.errors import XinterpError, counted
from xinterp.kernels.arrays import Floats, Indices
from xinterp.kernels.delaunay import Mesh, keep_triangles, triangulate_without_each
from xinterp.kernels.locate import locate_each
from xinterp.models.base import Method, Traits
from xinterp.models.neighborhood import checked_length
from xinterp.notices import warn
from xinterp.samples.sites import Sites
from xinterp.samples.triangles import as_triangles, corner_sites, required_corners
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

_EARTH_RADIUS = 6.4e6


@dataclass(frozen=True, kw_only=True, repr=False)
class _Triangulated(Method):
    _sibson: ClassVar[bool] = False

    def _traits(self) -> Traits:
        return Traits(why_empty=Flag.OUTSIDE_TRIANGLES)

    def _usable(self, sites: Sites, corners: Indices) -> np.ndarray:
        return np.ones(len(corners), bool)

    def _resolve(self, sites: Sites) -> Self:
        if sites.is_geographic and np.hypot(*sites.flattened()[1]).max() > 2 * _EARTH_RADIUS:
            warn(
                "beyond_hemisphere",
                "The samples span more than a hemisphere, which no plane holds well: triangles far "
                "from their centre are distorted, and the far side has a hole. Kriging and IDW "
                "work on the sphere itself.",
            )
        return self

    def _solve(self, sites: Sites) -> Solver:
        return by_pattern(sites, self._solver)

    def _solver(self, sites: Sites) -> MeshSolver:
        plane, points = sites.flattened()
        return self._surface(sites, plane, points, delaunay(points))

    def _surface(self, sites: Sites, plane: Plane, points: Floats, mesh: Mesh) -> MeshSolver:
        usable = self._usable(sites, mesh.corners)
        if not usable.any():
            raise XinterpError(
                "Every triangle has an edge longer than `max_edge`, so the map would be empty. "
                f"Raise it; its unit is {sites.unit or 'that of x and y'}."
            )
        mesh = mesh if usable.all() else keep_triangles(mesh, usable)
        return MeshSolver(plane, points, sites.values, mesh, self._sibson)

    def _from_corners(self, sites: Sites, corners: Indices, centroids: Targets) -> Estimate:
        mean = super()._from_corners(sites, corners, centroids).mean
        return Estimate(np.where(self._usable(sites, corners), mean, np.nan))

    def _leave_one_out(self, sites: Sites) -> Estimate:
        plane, points = sites.flattened()
        mesh, start = triangulate_without_each(points, delaunay(points))
        kept = have_area(points, mesh.corners) & self._usable(sites, mesh.corners)
        mesh, start = keep_triangles(mesh, kept), np.append(0, np.cumsum(kept))[start]
        homes = locate_each(points, mesh.corners, slack_of(points), start)
        surface = MeshSolver(plane, points, sites.values, mesh, self._sibson)
        return surface.within(homes[None], points[0], points[1], Request())


@dataclass(frozen=True, kw_only=True, repr=False)
class NaturalNeighbor(_Triangulated):
    """Sibson's interpolation: each sample weighs as the area that the target takes from its cell.

    It is smooth between the samples, never overshoots them, and is NaN outside their hull.
    """

    _name = "natural_neighbor"
    _sibson = True


@dataclass(frozen=True, kw_only=True, repr=False)
class ProjectedNeighbor(_Triangulated):
    """Feitosa's projected neighbour, which equals linear interpolation on triangles (a TIN).

    Parameters
    ----------
    triangles
        Rows of three sample positions, counted from 0 in the rows as given; Delaunay's by
        default. A fitted method holds the corners' coordinates instead.
    max_edge
        Triangles with a longer edge are left empty, as is everything outside the triangles.
    """

    _name = "projected_neighbor"
    _distances = ("max_edge",)
    # Whether a triangle is Delaunay's depends on its whole circumcircle, and a sliver's is wide.
    _reach, _halo = "max_edge", 4
    triangles: Any = None
    max_edge: float | None = None

    def __post_init__(self) -> None:
        self._set(
            triangles=None if self.triangles is None else as_triangles(self.triangles),
            max_edge=checked_length("max_edge", self.max_edge),
        )

    def _usable(self, sites: Sites, corners: Indices) -> np.ndarray:
        if self.max_edge is None:
            return super()._usable(sites, corners)
        return longest_edges(sites.positions(), corners) <= self.max_edge

    def _resolve(self, sites: Sites) -> Self:
        super()._resolve(sites)
        if self.triangles is None:
            return self
        corners = required_corners(self.triangles, sites)
        checked_triangles(sites.flattened()[1], corners)
        return replace(self, triangles=np.stack([sites.x[corners], sites.y[corners]], axis=2))

    def _solve(self, sites: Sites) -> Solver:
        if self.triangles is None:
            return super()._solve(sites)
        # The user's triangles stay as they are: a gap at a corner empties them for that step.
        plane, points = sites.flattened()
        corners = corner_sites(self.triangles, sites)
        corners = checked_triangles(points, corners[(corners >= 0).all(axis=1)])
        mesh = Mesh(corners, np.full_like(corners, -1))
        if not len(corners):
            return MeshSolver(plane, points, sites.values, mesh, False)
        return self._surface(sites, plane, points, mesh)

    def _check_holding_out(self) -> None:
        if self.triangles is not None:
            raise XinterpError(
                "A sample that is left out takes its own triangles with it, so nothing can "
                "estimate it. Cross-validate ProjectedNeighbor without `triangles`."
            )

    def _local(self) -> Self:
        if self.triangles is not None:
            raise XinterpError("Lazy samples have no row numbers for `triangles`. Leave them out.")
        return self

    def _without_triangles(self) -> tuple[Self, Any]:
        return replace(self, triangles=None), self.triangles

    def _written(self, name: str, value: Any, in_words: bool) -> str:
        if name != "triangles" or value is None:
            return super()._written(name, value, in_words)
        return str(len(value)) if in_words else f"<{counted(len(value), 'triangle')}>"
