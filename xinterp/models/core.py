"""The innermost model, which has a solver. It deals with gaps, so that no wrapper has to."""

import contextlib
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from xinterp.errors import XinterpError
from xinterp.kernels.arrays import Booleans, Floats, Indices
from xinterp.models.distribution import Normal
from xinterp.models.model import Errors, Model, Wrapper
from xinterp.notices import collecting
from xinterp.samples.sites import Sites
from xinterp.solvers.estimate import Estimate, Flag, Request, Solver
from xinterp.solvers.exclusions import Corners, Discs, Exclusions, LeaveOneOut
from xinterp.space.targets import Targets

_SURROUNDINGS = 64  # samples, for a solver that must be built anew for each target


@dataclass(frozen=True)
class Reading:
    """How a solver's numbers are read as a distribution. These are plain estimates."""

    why_empty: Flag

    def of(self, estimate: Estimate, targets: Targets, request: Request) -> Normal:
        return Normal(estimate.mean, fallbacks=estimate.flags, why_empty=self.why_empty)

    def asks_for(self, request: Request) -> Request:
        return request._replace(variance=False)


@dataclass(frozen=True)
class Solved:
    """The posterior of a core."""

    solver: Solver
    reading: Reading

    def predict(self, targets: Targets, request: Request) -> Normal:
        estimate = self.solver.estimate(targets, self.reading.asks_for(request))
        return self.reading.of(estimate, targets, request)

    def realize(self, targets: Targets, column: int, errors: Errors) -> Floats:
        drawn = errors(targets)
        drawn += self.solver.estimate(targets, Request(np.array([column]))).mean
        return drawn


class Core(Model):
    """A subclass gives `solver` and `leave_one_out`. Only `solver` meets sites with gaps."""

    why_empty = Flag.TOO_FEW_NEIGHBORS

    @abstractmethod
    def solver(self, sites: Sites) -> Solver:
        """`by_pattern` serves a solver that cannot work with gaps."""

    @abstractmethod
    def leave_one_out(self, sites: Sites) -> Estimate:
        """Each site from all the others."""

    def outside(self, sites: Sites, discs: Discs) -> Estimate:
        """Each target from the sites outside its disc, here by a solve for each."""
        around = discs.surroundings(sites, _SURROUNDINGS)
        used = np.unique(around[around >= 0])
        sites = sites.where(np.isin(np.arange(len(sites)), used))
        sites = replace(sites, rows=sites.rows[:0], steps=())
        means = np.full((len(sites.values), len(around)), np.nan)
        for at, own in enumerate(around):
            with contextlib.suppress(XinterpError), collecting():
                solver = self.solver(sites.where(np.isin(used, own)))
                found = solver.estimate(discs.targets.only(np.array([at])), Request())
                means[:, at] = found.mean[:, 0]
        return Estimate(means)

    def from_corners(self, sites: Sites, corners: Indices, centroids: Targets) -> Estimate:
        """Each triangle's centroid from its corners alone. This is what a plane gives there."""
        return Estimate(np.where(corners >= 0, sites.values[:, corners], np.nan).mean(axis=2))

    def nearby(self, sites: Sites) -> Self:
        """A variant with much the same leave-one-out errors, at a small cost for each site."""
        return self

    def reading(self, sites: Sites) -> Reading:
        return Reading(self.why_empty)

    def check_simulation(self) -> None:
        raise XinterpError(
            "This method has no model of its errors, so it cannot be simulated. Use Kriging."
        )

    def fit(self, sites: Sites) -> Solved:
        return Solved(self.solver(sites), self.reading(sites))

    def held_out(self, sites: Sites, exclusions: Exclusions) -> Normal:
        fields = np.full((3, len(sites.values), len(exclusions.targets)), np.nan)
        failures, patterns = [], [each for each in sites.patterns() if each[1].any()]
        for columns, present in patterns:
            try:
                own = sites.columns(columns), present, exclusions.of_columns(columns)
                for where, found in self._held_out(*own):
                    for field, values in zip(fields, found[:3], strict=True):
                        field[np.ix_(columns, where)] = np.nan if values is None else values
            except XinterpError as error:  # a thin step must not stop a series
                failures.append(error)
        if failures and len(failures) == len(patterns):
            raise failures[-1]
        request = Request(variance=True)
        return self.reading(sites).of(Estimate(*fields), exclusions.targets, request)

    def _held_out(
        self, sites: Sites, present: Booleans, exclusions: Exclusions
    ) -> Iterator[tuple[Booleans, Estimate]]:
        """For the `present` ones among all sites: some of the targets, and their estimates."""
        targets, every = exclusions.targets.at_step(0), np.ones(len(exclusions.targets), bool)
        match exclusions:
            case Discs():
                yield every, self.outside(sites, replace(exclusions, targets=targets))
            case Corners():
                renumbered = np.append(np.where(present, np.cumsum(present) - 1, -1), -1)
                corners = renumbered[exclusions.corners].astype(np.int32)
                yield every, self.from_corners(sites, corners, targets)
            case LeaveOneOut():
                if len(sites) > 1:
                    yield present, self.leave_one_out(sites)
                # Where a wrapper has made a gap, there is nothing to leave out.
                if (gaps := exclusions.wanted.any(axis=0) & ~present).any():
                    others = targets.only(np.flatnonzero(gaps))
                    yield gaps, self.solver(sites).estimate(others, Request(variance=True))


def core_of(model: Model) -> Core:
    while isinstance(model, Wrapper):
        model = model.inner
    assert isinstance(model, Core)
    return model
