"""Values that are often exactly zero, as two maps: whether there is any, and how much if so."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from xinterp.errors import XinterpError, counted
from xinterp.geometry.targets import Targets
from xinterp.kernels.arrays import Booleans, Floats, Indices, Integers
from xinterp.methods.base import Method
from xinterp.samples.sites import Sites
from xinterp.solvers.estimate import Estimate, Request, Solver
from xinterp.solvers.surroundings import Surroundings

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


def amounts_left_out(amount: Method, sites: Sites) -> Estimate:
    """At each site, dry or not, the amount that the other wet ones give."""
    fields = np.full((3, *sites.values.shape), np.nan)
    for columns, own, wet in _wet_sites(sites):
        dry = Targets(sites.x[~wet], sites.y[~wet], covariates=sites.covariates[:, ~wet])
        if len(own) > 1:
            _enter(fields, columns, wet, amount._leave_one_out(own))
        if len(dry):
            _enter(fields, columns, ~wet, amount._solve(own).estimate(dry, Request(variance=True)))
    return _estimate(fields)


def amounts_around(amount: Method, sites: Sites, around: Surroundings) -> Estimate:
    fields = np.full((3, len(sites.values), len(around.targets)), np.nan)
    for columns, own, _ in _wet_sites(sites):
        _enter(fields, columns, np.arange(fields.shape[2]), amount._from_surroundings(own, around))
    return _estimate(fields)


def amounts_among(amount: Method, sites: Sites, corners: Indices, targets: Targets) -> Estimate:
    fields = np.full((3, len(sites.values), len(targets)), np.nan)
    for columns, own, wet in _wet_sites(sites):
        among = np.where(wet, np.cumsum(wet) - 1, -1).astype(np.int32)[corners]
        _enter(fields, columns, np.arange(len(targets)), amount._from_corners(own, among, targets))
    return _estimate(fields)


def _estimate(fields: Floats) -> Estimate:
    return Estimate(fields[0], fields[1], fields[2])


def _wet_sites(sites: Sites) -> Iterator[tuple[Integers, Sites, Booleans]]:
    amounts = amounts_of(sites)
    return ((some, amounts.columns(some), wet) for some, wet in amounts.patterns() if wet.any())


def _enter(fields: Floats, columns: Integers, targets: np.ndarray, estimate: Estimate) -> None:
    for field, values in zip(fields, estimate, strict=False):
        field[np.ix_(columns, targets)] = 0.0 if values is None else values


def joined(amount: Estimate, occurrence: Estimate) -> Estimate:
    return amount._replace(chance=np.clip((occurrence.mean - _SURE) / (1 - 2 * _SURE), 0, 1))


@dataclass(frozen=True)
class TwoPartSolver:
    amount: Solver
    occurrence: Solver

    def estimate(self, targets: Targets, request: Request) -> Estimate:
        occurrence = self.occurrence.estimate(targets, Request(request.columns))
        return joined(self.amount.estimate(targets, request._replace(variance=True)), occurrence)
