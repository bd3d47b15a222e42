"""A weighted mean of each target's neighbours."""

from dataclasses import dataclass, replace

import numpy as np

from xinterp.kernels.arrays import Floats, Indices
from xinterp.kernels.search import Rule
from xinterp.models.core import Core
from xinterp.samples.sites import Sites
from xinterp.solvers.estimate import Estimate, Request, Solver, by_pattern
from xinterp.solvers.exclusions import Discs
from xinterp.solvers.fast.means import within_tolerance
from xinterp.solvers.means import MeansSolver
from xinterp.solvers.path_means import PathMeans
from xinterp.solvers.system import rule_in
from xinterp.space.neighbours import tree_of
from xinterp.space.space import Space
from xinterp.space.targets import Targets


@dataclass(frozen=True)
class Weighted(Core):
    rule: Rule
    weighting: tuple[int, float]  # a kind from `kernels.weighted`, and its parameter
    tolerance: float | None = None
    stretch: float | None = None  # the distance on the ground that a unit of depth counts as

    @property
    def joins_columns(self) -> bool:
        """Methods that differ only in their stretch are equal, so each variable must go alone."""
        return self.stretch is not None

    def _exact(self, sites: Sites) -> MeansSolver:
        space = sites.space
        if sites.axes:
            space = Space(sites.crs, kinds=("vertical",), scales=(self.stretch or 1.0,))
        rule = rule_in(space, self.rule)
        return MeansSolver(space, sites.positions(space), sites.values, rule, self.weighting)

    def _without_gaps(self, sites: Sites) -> Solver:
        if self.tolerance is None or sites.axes or len(sites) < self.rule.min_neighbors:
            return self._exact(sites)
        return within_tolerance(self._exact(sites), sites, self.tolerance)

    def solver(self, sites: Sites) -> Solver:
        if sites.known.barriers:
            return PathMeans.of(sites, self.rule, self.weighting)
        return by_pattern(sites, self._without_gaps)

    def _around_barriers(self, sites: Sites, targets: Targets, radii: Floats) -> Estimate:
        """Each target without the sites in a disc around it."""
        places, rims = targets.positions(sites.space).T, radii.clip(0) * (1 + 1e-9)
        inside = tree_of(sites.positions()).query_ball_point(places, rims, return_length=True)
        means = PathMeans.of(sites, self.rule, self.weighting)
        return means.outside(targets, Request(), radii, int(inside.max()))

    def leave_one_out(self, sites: Sites) -> Estimate:
        if sites.known.barriers:
            return self._around_barriers(sites, sites.targets(), np.zeros(len(sites)))
        means = replace(self, rule=self.rule._replace(leave_out=True))._exact(sites)
        return means.estimate(sites.targets(), Request())

    def outside(self, sites: Sites, discs: Discs) -> Estimate:
        if sites.known.barriers:
            return self._around_barriers(sites, discs.targets, discs.radii)
        return self.from_corners(sites, discs.for_rule(sites, self.rule), discs.targets)

    def from_corners(self, sites: Sites, corners: Indices, centroids: Targets) -> Estimate:
        means = replace(self, rule=self.rule._replace(among=corners))._exact(sites)
        return means.estimate(centroids, Request())
