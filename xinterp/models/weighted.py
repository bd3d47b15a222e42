"""A weighted mean of each target's neighbours."""

from dataclasses import dataclass, replace

from xinterp.kernels.arrays import Indices
from xinterp.kernels.search import Rule
from xinterp.models.core import Core
from xinterp.samples.sites import Sites
from xinterp.solvers.estimate import Estimate, Request, Solver, by_pattern
from xinterp.solvers.exclusions import Discs
from xinterp.solvers.fast.means import within_tolerance
from xinterp.solvers.means import MeansSolver
from xinterp.space.targets import Targets


@dataclass(frozen=True)
class Weighted(Core):
    rule: Rule
    weighting: tuple[int, float]  # a kind from `kernels.weighted`, and its parameter
    tolerance: float | None = None

    def _exact(self, sites: Sites) -> MeansSolver:
        return MeansSolver(sites.space, sites.positions(), sites.values, self.rule, self.weighting)

    def _without_gaps(self, sites: Sites) -> Solver:
        if self.tolerance is None or len(sites) < self.rule.min_neighbors:
            return self._exact(sites)
        return within_tolerance(self._exact(sites), sites, self.tolerance)

    def solver(self, sites: Sites) -> Solver:
        return by_pattern(sites, self._without_gaps)

    def leave_one_out(self, sites: Sites) -> Estimate:
        means = replace(self._exact(sites), rule=self.rule._replace(leave_out=True))
        return means.estimate(sites.targets(), Request())

    def outside(self, sites: Sites, discs: Discs) -> Estimate:
        return self.from_corners(sites, discs.for_rule(sites, self.rule), discs.targets)

    def from_corners(self, sites: Sites, corners: Indices, centroids: Targets) -> Estimate:
        means = replace(self._exact(sites), rule=self.rule._replace(among=corners))
        return means.estimate(centroids, Request())
