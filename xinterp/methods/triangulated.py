"""Methods on triangles: projected neighbour (a TIN) and natural neighbour."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from xinterp.errors import XinterpError, counted
from xinterp.methods.base import Method, Traits
from xinterp.methods.neighborhood import checked_length
from xinterp.models.model import Model
from xinterp.models.triangles import Triangulated
from xinterp.notices import warn
from xinterp.samples.sites import Sites
from xinterp.samples.triangles import as_triangles, required_corners
from xinterp.space.triangulation import (
    checked_triangles,
)

_EARTH_RADIUS = 6.4e6


@dataclass(frozen=True, kw_only=True, repr=False)
class _OnTriangles(Method):
    def _traits(self) -> Traits:
        return Traits(takes_barriers=True, takes_breaklines=True)

    def _resolve(self, sites: Sites) -> Self:
        if sites.is_geographic and np.hypot(*sites.flattened()[1]).max() > 2 * _EARTH_RADIUS:
            warn(
                "beyond_hemisphere",
                "The samples span more than a hemisphere, which no plane holds well: triangles far "
                "from their centre are distorted, and the far side has a hole. Kriging and IDW "
                "work on the sphere itself.",
            )
        return self


@dataclass(frozen=True, kw_only=True, repr=False)
class NaturalNeighbor(_OnTriangles):
    """Sibson's interpolation: each sample weighs as the area that the target takes from its cell.

    It is smooth between the samples, never overshoots them, and is NaN outside their hull. It
    creases along breaklines, and is NaN in the triangles that a barrier crosses.
    """

    _name = "natural_neighbor"

    def _model(self) -> Model:
        return Triangulated(sibson=True)


@dataclass(frozen=True, kw_only=True, repr=False)
class ProjectedNeighbor(_OnTriangles):
    """Feitosa's projected neighbour, which equals linear interpolation on triangles (a TIN).

    Breaklines become edges of the triangles. A triangle that a barrier crosses is left empty.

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

    def _resolve(self, sites: Sites) -> Self:
        super()._resolve(sites)
        if self.triangles is None:
            return self
        if sites.known.breaklines:
            raise XinterpError(
                "Given `triangles` cannot follow breaklines. Leave one or the other out."
            )
        corners = required_corners(self.triangles, sites)
        checked_triangles(sites.flattened()[1], corners)
        return replace(self, triangles=np.stack([sites.x[corners], sites.y[corners]], axis=2))

    def _model(self) -> Model:
        return Triangulated(max_edge=self.max_edge, triangles=self.triangles)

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
