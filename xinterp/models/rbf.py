"""Radial basis functions, solved as kriging with a fixed generalised covariance."""

from dataclasses import dataclass, replace
from typing import Literal, Self

from xinterp.covariance.kernel_form import pack_basis
from xinterp.errors import XinterpError, check_choice, check_number
from xinterp.kernels.arrays import Indices
from xinterp.kernels.covariance import MULTIQUADRIC, THIN_PLATE
from xinterp.likelihood.restricted import Likelihood
from xinterp.likelihood.search import likeliest_smoothing
from xinterp.models.base import Method, Traits
from xinterp.models.neighborhood import (
    Neighbors,
    checked_length,
    checked_neighbors,
    checked_tolerance,
    resolve_all,
    search_rule,
)
from xinterp.samples.bulk import bulk_of
from xinterp.samples.sites import Sites
from xinterp.solvers import choice
from xinterp.solvers.drift import Drift, check_drift, independent_terms
from xinterp.solvers.estimate import Estimate, Solver
from xinterp.solvers.plane import OnPlane
from xinterp.solvers.stability import warn_of_overshoot
from xinterp.solvers.surroundings import Surroundings
from xinterp.solvers.system import System
from xinterp.space.space import Plane, Space
from xinterp.space.targets import Targets

KERNELS = {"multiquadric": MULTIQUADRIC, "thin_plate_spline": THIN_PLATE}


@dataclass(frozen=True, kw_only=True, repr=False)
class RBF(Method):
    """A radial basis function, as SciPy's `RBFInterpolator` defines it.

    Parameters
    ----------
    kernel
        "multiquadric", or "thin_plate_spline" ("thin_plate" for short).
    scale
        The inverse of SciPy's `epsilon`. The default is the mean distance from a sample to its
        nearest neighbour.
    smoothing
        0 passes through the samples, and more passes further from them. "auto" takes the
        likeliest, which gives a smoothing spline. Covariates enter as linear terms.
    neighbors
        A count, "all", or "auto", which is all samples too.
    tolerance
        With all samples: how far the estimate may be from the exact one, as in `Kriging`.
    """

    _name = "rbf"
    _distances = ("scale",)
    _always_shown = ("kernel", "neighbors")
    kernel: str = "multiquadric"
    scale: float | None = None
    smoothing: float | Literal["auto"] = 0
    neighbors: Neighbors = "auto"
    tolerance: float | None = None

    def __post_init__(self) -> None:
        kernel = "thin_plate_spline" if self.kernel in ("thin_plate", "thin-plate") else self.kernel
        self._set(
            kernel=check_choice("kernel", kernel, KERNELS),
            scale=checked_length("scale", self.scale),
            smoothing=_checked_smoothing(self.smoothing),
            neighbors=checked_neighbors(self.neighbors),
            tolerance=checked_tolerance(self.tolerance, isinstance(self.neighbors, str)),
        )
        if self._degree and isinstance(self.neighbors, int) and self.neighbors < 3:
            raise XinterpError("A thin-plate spline needs at least 3 `neighbors`. Raise them.")

    @property
    def _degree(self) -> int:
        return int(self.kernel == "thin_plate_spline")

    def _traits(self) -> Traits:
        moves = isinstance(self.neighbors, int)
        return Traits(takes_covariates=True, trend=self._degree, moves=moves, overshoots=True)

    def _resolve(self, sites: Sites) -> Self:
        first = sites.only([0])
        plane = Drift.of(first, self._degree).design(first)[: 3 * self._degree]
        if len(independent_terms(plane)) < len(plane):
            raise XinterpError(
                "A thin-plate spline needs three samples that are not on a line. "
                "Use the multiquadric kernel, or IDW."
            )
        if sites.covariate_names:
            check_drift(sites, self._degree, self.neighbors)
        flat, scale = self._flat(sites)[1], self.scale or _mean_spacing(sites)
        resolved = replace(self, scale=scale)
        if self.smoothing == "auto":
            bulk = bulk_of(flat)
            likelihood = Likelihood(bulk, Drift.of(bulk, self._degree).design(bulk))
            smoothing = likeliest_smoothing(likelihood, KERNELS[self.kernel], scale)
            resolved = replace(resolved, smoothing=smoothing)
        if isinstance(self.neighbors, str):
            found = resolve_all(self.neighbors, self.tolerance, sites)
            resolved = replace(resolved, **found) if found["neighbors"] == "all" else resolved
        choice.check_size(resolved._system(sites).rule, sites)
        warn_of_overshoot(resolved._system(flat), flat)
        return resolved

    def _unfitted(self) -> Self:
        return self if self.scale is None else super()._unfitted()

    def _system(self, sites: Sites) -> System:
        assert self.scale is not None and self.smoothing != "auto"
        model = pack_basis(KERNELS[self.kernel], self.scale, self.smoothing)
        rule = search_rule(self.neighbors, None)
        if self.neighbors == "auto":  # left so only past the limit of a solve over all samples
            rule = choice.AROUND
        space = Space(sites.crs)
        return System(model, space, rule, self._degree, exact=False, tolerance=self.tolerance)

    def _flat(self, sites: Sites) -> tuple[Plane | None, Sites]:
        """The thin-plate spline and its linear terms must share one plane."""
        if not (self._degree and sites.is_geographic):
            return None, sites
        plane, (x, y) = sites.flattened()
        return plane, replace(sites, x=x, y=y, crs=None)

    def _solve(self, sites: Sites) -> Solver:
        plane, sites = self._flat(sites)
        solver = choice.solver_with_gaps(self._system(sites), sites)
        return solver if plane is None else OnPlane(plane, solver)

    def _from_corners(self, sites: Sites, corners: Indices, centroids: Targets) -> Estimate:
        if self._degree:
            return super()._from_corners(sites, corners, centroids)
        return choice.among(self._system(sites), sites, corners, centroids)

    def _from_surroundings(self, sites: Sites, around: Surroundings) -> Estimate:
        plane, flat = self._flat(sites)
        system, at = self._system(flat), around.targets
        near = around.for_rule(sites, system.rule, is_system=True)
        if plane is not None:
            x, y = plane.positions(at.x, at.y)
            at = Targets(x, y, covariates=at.covariates)
        return Estimate(choice.among(system, flat, near, at).mean)

    def _leave_one_out(self, sites: Sites) -> Estimate:
        sites = self._flat(sites)[1]
        return Estimate(choice.leave_one_out(self._system(sites), sites).mean)


def _checked_smoothing(smoothing: object) -> object:
    if isinstance(smoothing, str):
        return check_choice("smoothing (a number, or a word)", smoothing, ["auto"])
    return check_number("smoothing", smoothing, least=0)


def _mean_spacing(sites: Sites) -> float:
    from scipy.spatial import KDTree

    if len(sites) < 2:
        return 1.0  # one sample gives a constant at any scale
    positions = sites.positions().T
    return float(KDTree(positions, balanced_tree=False).query(positions, [2])[0].mean())
