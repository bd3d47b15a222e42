"""Radial basis functions, solved as kriging with a fixed generalised covariance."""

from dataclasses import dataclass, replace
from typing import Literal, Self

from xinterp.covariance.structures import Covariance, Structure
from xinterp.errors import XinterpError, check_choice, check_number
from xinterp.kernels.covariance import MULTIQUADRIC, THIN_PLATE
from xinterp.likelihood.restricted import Likelihood
from xinterp.likelihood.search import likeliest_smoothing
from xinterp.methods.base import Method, Traits
from xinterp.methods.breaklines import checked_with_lines
from xinterp.methods.neighborhood import (
    Neighbors,
    checked_length,
    checked_neighbors,
    checked_tolerance,
    resolve_all,
    search_rule,
)
from xinterp.models.flattened import Flattened
from xinterp.models.following import Following
from xinterp.models.gaussian import Gaussian
from xinterp.models.model import Model
from xinterp.samples.bulk import bulk_of
from xinterp.samples.sites import Sites
from xinterp.solvers import choice
from xinterp.solvers.drift import Drift, check_drift, independent_terms
from xinterp.space.neighbours import spacings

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
        return Traits(
            takes_covariates=True,
            takes_breaklines=True,
            trend=self._degree,
            has_drift=bool(self._degree or (self._record and self._record.covariates)),
            is_spline=True,
            moves=isinstance(self.neighbors, int),
            overshoots=True,
        )

    def _resolve(self, sites: Sites) -> Self:
        model = checked_with_lines(self, sites)._model()
        first = sites.only([0])
        plane = Drift.of(first, self._degree).design(first)[: 3 * self._degree]
        if len(independent_terms(plane)) < len(plane):
            raise XinterpError(
                "A thin-plate spline needs three samples that are not on a line. "
                "Use the multiquadric kernel, or IDW."
            )
        if sites.covariate_names:
            check_drift(sites, self._degree, self.neighbors)
        flat, scale = model.seen_by_core(sites), self.scale or _mean_spacing(sites)
        resolved = replace(self, scale=scale)
        if self.smoothing == "auto":
            bulk = bulk_of(flat)
            likelihood = Likelihood(bulk, Drift.of(bulk, self._degree).design(bulk))
            smoothing = likeliest_smoothing(likelihood, KERNELS[self.kernel], scale)
            resolved = replace(resolved, smoothing=smoothing)
        if isinstance(self.neighbors, str):
            found = resolve_all(self.neighbors, self.tolerance, sites)
            resolved = replace(resolved, **found) if found["neighbors"] == "all" else resolved
        choice.check_size(resolved._core().rule, sites)
        return resolved

    def _unfitted(self) -> Self:
        return self if self.scale is None else super()._unfitted()

    def _core(self) -> Gaussian:
        """Smoothing plays the part of the nugget."""
        smoothing = 0.0 if self.smoothing == "auto" else self.smoothing
        covariance = Covariance((Structure(self.kernel, 1.0, self.scale or 1.0),), smoothing)
        # A fit leaves "auto" only past the limit of a solve over all samples.
        rule = choice.AROUND if self.neighbors == "auto" else search_rule(self.neighbors, None)
        return Gaussian(covariance, rule, self._degree, exact=False, tolerance=self.tolerance)

    def _model(self) -> Model:
        # The thin-plate spline and its linear terms must share one plane.
        model: Model = Flattened(self._core()) if self._degree else self._core()
        return Following(model) if self._follows_lines else model


def _checked_smoothing(smoothing: object) -> object:
    if isinstance(smoothing, str):
        return check_choice("smoothing (a number, or a word)", smoothing, ["auto"])
    return check_number("smoothing", smoothing, least=0)


def _mean_spacing(sites: Sites) -> float:
    # One sample gives a constant at any scale.
    return float(spacings(sites.positions()).mean()) if len(sites) > 1 else 1.0
