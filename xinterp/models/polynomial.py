"""A polynomial in x and y, fitted by least squares."""

from dataclasses import dataclass

import numpy as np

from xinterp.errors import XinterpError, counted
from xinterp.kernels.arrays import Floats, Indices
from xinterp.models.core import Core
from xinterp.samples.sites import Sites
from xinterp.samples.subsets import some_sites
from xinterp.solvers.drift import Drift, independent_terms
from xinterp.solvers.estimate import Estimate, Solver, by_pattern
from xinterp.solvers.exclusions import Discs
from xinterp.solvers.polynomial import PolynomialSolver
from xinterp.space.targets import Targets

_MOST_SUMMED = 2000


@dataclass(frozen=True)
class Polynomial(Core):
    degree: int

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

    def solver(self, sites: Sites) -> Solver:
        return by_pattern(sites, self._without_gaps)

    def _without_gaps(self, sites: Sites) -> PolynomialSolver:
        drift, basis, triangle = self._factor(sites)
        first = sites.values[:, :1]  # taken off, so that a constant comes back exactly
        coefficients = np.linalg.solve(triangle, ((sites.values - first) @ basis).T).T
        coefficients[:, :1] += first
        return PolynomialSolver(drift, np.asarray(coefficients, np.float64))

    def from_corners(self, sites: Sites, corners: Indices, centroids: Targets) -> Estimate:
        if self.degree > 1:
            raise XinterpError(
                "Three corners settle a surface of degree 1 at most. Lower `degree`."
            )
        return super().from_corners(sites, corners, centroids)

    def outside(self, sites: Sites, discs: Discs) -> Estimate:
        """Every sample counts alike, so the normal equations are summed outside each disc."""
        sites = some_sites(sites, _MOST_SUMMED)
        (drift, basis, triangle), at = self._factor(sites), discs.targets
        outside = (~discs.inside(sites)).astype(float)
        normal = np.tensordot(outside, basis[:, :, None] * basis[:, None], 1)
        terms = np.vstack([np.ones(len(at)), drift.at(at.x, at.y, np.zeros(0))])
        wanted = np.linalg.solve(triangle.T, terms).T[:, None] @ np.linalg.pinv(normal)
        return Estimate(sites.values @ (outside * (wanted[:, 0] @ basis.T)).T)

    def leave_one_out(self, sites: Sites) -> Estimate:
        _, basis, _ = self._factor(sites)
        centred = sites.values - sites.values[:, :1]
        residuals = centred - (centred @ basis) @ basis.T
        spare = 1 - (basis * basis).sum(axis=1)  # one minus each sample's leverage
        return Estimate(sites.values - residuals / np.where(spare > 1e-10, spare, np.nan))
