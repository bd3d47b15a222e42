"""Values that are often exactly zero, as two maps: whether there is any, and how much if so."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from xinterp.errors import XinterpError, counted
from xinterp.kernels.arrays import Booleans, Floats, Indices
from xinterp.models.base import Method
from xinterp.samples.sites import Sites
from xinterp.solvers.estimate import Estimate, Request, Solver
from xinterp.solvers.surroundings import Surroundings
from xinterp.space.targets import Targets

_SURE = 1e-3  # a chance this near 0 or 1 is taken for it, since a fast solve is not exact


def amounts_of(sites: Sites) -> Sites:
    """With a gap for each zero."""
    if negative := int((sites.values < 0).sum()):
        raise XinterpError(
            f"`zeros` is for amounts, but {sites.name} has {counted(negative, 'negative value')}. "
            "Correct them, or leave `zeros` out."
        )
    return replace(sites, values=np.where(sites.values > 0, sites.values, np.nan))


def occurrences_of(sites: Sites) -> Sites:
    return replace(sites, values=np.sign(sites.values), errors=None)


@dataclass(frozen=True)
class TwoParts:
    """A method for the amounts at the wet sites, and one for whether a site is wet."""

    amount: Method
    occurrence: Method

    def solve(self, sites: Sites) -> Solver:
        amount = self.amount._solve(amounts_of(sites))
        return _TwoPartSolver(amount, self.occurrence._solve(occurrences_of(sites)))

    def leave_one_out(self, sites: Sites) -> Estimate:
        def amounts(own: Sites, wet: Booleans) -> Floats:
            fields = np.full((3, len(own.values), len(sites)), np.nan)
            dry = Targets(sites.x[~wet], sites.y[~wet], covariates=sites.covariates[:, ~wet])
            if len(own) > 1:
                fields[..., wet] = _fields(self.amount._leave_one_out(own))
            if len(dry):
                found = self.amount._solve(own).estimate(dry, Request(variance=True))
                fields[..., ~wet] = _fields(found)
            return fields

        return _by_wet_sites(sites, amounts, self.occurrence._leave_one_out(occurrences_of(sites)))

    def from_surroundings(self, sites: Sites, around: Surroundings) -> Estimate:
        occurrence = self.occurrence._from_surroundings(occurrences_of(sites), around)
        return _by_wet_sites(
            sites, lambda own, _: _fields(self.amount._from_surroundings(own, around)), occurrence
        )

    def from_corners(self, sites: Sites, corners: Indices, targets: Targets) -> Estimate:
        def amounts(own: Sites, wet: Booleans) -> Floats:
            among = np.where(wet, np.cumsum(wet) - 1, -1).astype(np.int32)[corners]
            return _fields(self.amount._from_corners(own, among, targets))

        occurrence = self.occurrence._from_corners(occurrences_of(sites), corners, targets)
        return _by_wet_sites(sites, amounts, occurrence)


def _fields(found: Estimate) -> Floats:
    """The mean, the variance and the Lagrange term, as one array."""
    return np.array(np.broadcast_arrays(*(0.0 if each is None else each for each in found[:3])))


def _by_wet_sites(
    sites: Sites, amounts: Callable[[Sites, Booleans], Floats], occurrence: Estimate
) -> Estimate:
    fields, positive = np.full((3, *occurrence.mean.shape), np.nan), amounts_of(sites)
    for columns, wet in positive.patterns():
        if wet.any():
            fields[:, columns] = amounts(positive.columns(columns), wet)
    return _joined(Estimate(fields[0], fields[1], fields[2]), occurrence)


def _joined(amount: Estimate, occurrence: Estimate) -> Estimate:
    return amount._replace(chance=np.clip((occurrence.mean - _SURE) / (1 - 2 * _SURE), 0, 1))


@dataclass(frozen=True)
class _TwoPartSolver:
    amount: Solver
    occurrence: Solver

    def estimate(self, targets: Targets, request: Request) -> Estimate:
        occurrence = self.occurrence.estimate(targets, Request(request.columns))
        return _joined(self.amount.estimate(targets, request._replace(variance=True)), occurrence)
