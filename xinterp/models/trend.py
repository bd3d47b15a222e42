"""Least-squares polynomial trend surfaces."""

from dataclasses import dataclass

import numpy as np

from xinterp.errors import XinterpError, check_count, counted
from xinterp.kernels.arrays import Floats, Indices
from xinterp.models.base import Method, Traits
from xinterp.samples.sites import Sites
from xinterp.solvers.drift import Drift, independent_terms
from xinterp.solvers.estimate import Estimate, Solver, by_pattern
from xinterp.solvers.polynomial import PolynomialSolver
from xinterp.solvers.surroundings import Surroundings
from xinterp.space.space import Space
from xinterp.space.targets import Targets

_MOST_SUMMED = 2000


@dataclass(frozen=True, kw_only=True, repr=False)
class TrendSurface(Method):
    """The polynomial in x and y of a `degree` from 0 to 8 that fits the samples best.

    It does not pass through the samples. Degree 0 is their mean.
    """

    _name = "trend_surface"
    _always_shown = ("degree",)
    degree: int = 1

    def __post_init__(self) -> None:
        self._set(degree=check_count("degree", self.degree, least=0, most=8))

    def _traits(self) -> Traits:
        return Traits(overshoots=self.degree > 0)

    def _factor(self, sites: Sites) -> tuple[Drift, Floats, Floats]:
        drift = Drift.of(sites, self.degree)
        design = drift.design(sites)
        if len(independent_terms(design)) < len(design):
            raise XinterpError(
                f"A surface of degree {self.degree} has {len(design)} terms, which these "
                f"{counted(len(sites), 'sample')} cannot settle: they are too few, or lie on a "
                "line or curve. Lower `degree`, or use IDW."
            )
        basis, triangle = np.linalg.qr(design.T)
        return drift, basis, triangle

    def _solve(self, sites: Sites) -> Solver:
        return by_pattern(sites, self._solver)

    def _solver(self, sites: Sites) -> PolynomialSolver:
        drift, basis, triangle = self._factor(sites)
        first = sites.values[:, :1]  # taken off, so that a constant comes back exactly
        coefficients = np.linalg.solve(triangle, ((sites.values - first) @ basis).T).T
        coefficients[:, :1] += first
        return PolynomialSolver(drift, np.asarray(coefficients, np.float64))

    def _from_corners(self, sites: Sites, corners: Indices, centroids: Targets) -> Estimate:
        if self.degree > 1:
            raise XinterpError(
                "Three corners settle a surface of degree 1 at most. Lower `degree`."
            )
        return super()._from_corners(sites, corners, centroids)

    def _from_surroundings(self, sites: Sites, around: Surroundings) -> Estimate:
        """Every sample counts alike, so the normal equations are summed outside each disc."""
        from scipy.spatial.distance import cdist

        sites = sites.where(np.arange(len(sites)) % (len(sites) // _MOST_SUMMED + 1) == 0)
        (drift, basis, triangle), at = self._factor(sites), around.targets
        apart = cdist(at.positions(Space(sites.crs)).T, sites.positions().T)
        outside = (apart > around.radii[:, None] * (1 + 1e-9)).astype(float)
        normal = np.tensordot(outside, basis[:, :, None] * basis[:, None], 1)
        terms = np.vstack([np.ones(len(at)), drift.at(at.x, at.y, np.zeros(0))])
        wanted = np.linalg.solve(triangle.T, terms).T[:, None] @ np.linalg.pinv(normal)
        return Estimate(sites.values @ (outside * (wanted[:, 0] @ basis.T)).T)

    def _leave_one_out(self, sites: Sites) -> Estimate:
        _, basis, _ = self._factor(sites)
        centred = sites.values - sites.values[:, :1]
        residuals = centred - (centred @ basis) @ basis.T
        spare = 1 - (basis * basis).sum(axis=1)  # one minus each sample's leverage
        return Estimate(sites.values - residuals / np.where(spare > 1e-10, spare, np.nan))
