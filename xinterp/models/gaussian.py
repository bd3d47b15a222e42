"""A Gaussian field with a drift: kriging, and radial basis functions."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from xinterp.covariance.kernel_form import packed, search_space
from xinterp.covariance.structures import Covariance, Structure
from xinterp.errors import XinterpError
from xinterp.kernels.arrays import Floats, Indices, Integers
from xinterp.kernels.search import Rule
from xinterp.models.core import Core, Reading
from xinterp.models.distribution import Normal
from xinterp.samples.sites import Sites
from xinterp.samples.subsets import some_sites
from xinterp.solvers import choice
from xinterp.solvers.coefficients import Coefficients, coefficients_of
from xinterp.solvers.drift import Drift
from xinterp.solvers.estimate import Estimate, Request, Solver
from xinterp.solvers.exclusions import Discs
from xinterp.solvers.removal import SingularSystem
from xinterp.solvers.system import Block, System, takes_all
from xinterp.space.space import diagonal
from xinterp.space.targets import Targets
from xinterp.thresholds import EXACT_UP_TO, NEARBY

_NOTHING = Covariance(())


@dataclass(frozen=True)
class Gaussian(Core):
    """The parameters are those of `Kriging`."""

    covariance: Covariance
    rule: Rule
    degree: int = 0
    mean: float | None = None
    exact: bool = True
    block: Block = False
    block_points: int = 4
    tolerance: float | None = None
    # Structures that the samples have besides, which are left out of the map.
    filtered: Covariance = _NOTHING

    @property
    def is_normal(self) -> bool:
        return self.covariance.has_variance

    @property
    def noisy_nugget(self) -> float:
        return self.covariance.nugget if self.block or not self.exact else 0.0

    @property
    def noise(self) -> float:
        """The variance that a measurement has beyond what is estimated."""
        return self.noisy_nugget + self.filtered.sill

    def system(self, sites: Sites) -> System:
        covariance, rule = self.covariance, self.rule
        if covariance.is_flat:  # any model gives back a constant, and `reading` zeroes its variance
            length = diagonal(sites.positions()) or 1.0
            part = Structure("exponential", 1.0, length, vertical_range=length, time_range=length)
            covariance = Covariance((part,))
        whole = covariance + self.filtered
        space = search_space(whole, sites, mapped=covariance)
        if space.stretch is not None:  # sectors stay those of the map
            to_map = np.linalg.inv(np.reshape(space.stretch, (2, 2)))
            rule = rule._replace(to_map=tuple(to_map.flat))
        return System(
            packed(whole, space),
            space,
            rule,
            degree=self.degree,
            mean=self.mean,
            exact=self.exact,
            block=self.block,
            tolerance=self.tolerance,
            transformed=sites.is_transformed,
            block_points=self.block_points,
            filtered=len(self.filtered.structures),
        )

    def solver(self, sites: Sites) -> Solver:
        return choice.solver_with_gaps(self.system(sites), sites.unscaled())

    def leave_one_out(self, sites: Sites) -> Estimate:
        return choice.leave_one_out(self.system(sites), sites.unscaled())

    def outside(self, sites: Sites, discs: Discs) -> Estimate:
        system = self.system(sites)
        if self.is_normal:
            return choice.outside(system, sites.unscaled(), discs)
        # A spline has no nugget to steady its inverse, so each target gets a small system.
        return choice.among(system, sites, discs.for_rule(sites, self.rule, True), discs.targets)

    def from_corners(self, sites: Sites, corners: Indices, centroids: Targets) -> Estimate:
        if self.degree and not self.is_normal:  # three samples leave a spline only its plane
            return super().from_corners(sites, corners, centroids)
        return choice.among(self.system(sites), sites.unscaled(), corners, centroids)

    def coefficients(self, sites: Sites, most: int) -> Iterator[tuple[Integers, Coefficients]]:
        """For each set of columns that can have them, from at most so many of their sites."""
        for columns, present in sites.patterns():
            if present.any():
                own = some_sites(sites.columns(columns), most)
                with contextlib.suppress(SingularSystem):
                    yield columns, coefficients_of(self.system(own), own.unscaled())

    def nearby(self, sites: Sites) -> Self:
        if takes_all(self.rule, sites.most) and sites.most > EXACT_UP_TO:
            count = max(NEARBY + 4 * len(Drift.of(sites, self.degree)), self.rule.min_neighbors)
            self = replace(self, rule=self.rule._replace(neighbors=count), tolerance=None)
        return replace(self, block=False, exact=self.exact and not self.block)

    def reading(self, sites: Sites) -> Reading:
        if not self.is_normal:
            return super().reading(sites)
        spreads = np.ma.masked_invalid(sites.values).std(axis=1, keepdims=True).filled(0.0)
        return _WithVariance(self.why_empty, self, self.system(sites), sites.column_scales, spreads)

    def check_simulation(self) -> None:
        if not self.is_normal:
            super().check_simulation()
        if self.block:
            raise XinterpError(
                "Blocks cannot be simulated. Leave `block` out, simulate finer cells, and average "
                "them with `coarsen` or `zonal_statistics`."
            )


@dataclass(frozen=True)
class _WithVariance(Reading):
    """A solver's variance is that of a noisy point. This is that of a true value, or a block."""

    model: Gaussian
    system: System
    scales: Floats  # (column, 1): the factor on the variance
    spreads: Floats  # (column, 1): the standard deviation of the values

    def asks_for(self, request: Request) -> Request:
        return request

    def of(self, estimate: Estimate, targets: Targets, request: Request) -> Normal:
        model, sill = self.model, self.model.covariance.sill
        scales, spreads = self.scales[request.columns], self.spreads[request.columns]
        found = replace(
            super().of(estimate, targets, request),
            noise=model.noise * scales,
            typical=np.maximum(np.sqrt(scales * (sill if sill < math.inf else 0.0)), spreads),
            inexact=(model.tolerance or 0.0) * spreads * (self.system.model.further is None),
        )
        variance, multiplier = estimate.variance, estimate.multiplier
        if variance is None or multiplier is None:
            return found
        if model.noise:
            variance -= model.noise
        if model.block:
            variance -= self.system.within_blocks(targets)
        np.maximum(variance, 0.0, out=variance)
        if ((factors := scales * (not model.covariance.is_flat)) != 1).any():
            variance, multiplier = variance * factors, multiplier * factors
        return replace(found, kriging_variance=variance, multiplier=multiplier)
