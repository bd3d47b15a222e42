"""A Gaussian field that no influence carries across a barrier."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from xinterp.errors import XinterpError
from xinterp.kernels.arrays import Integers
from xinterp.models.distribution import Normal
from xinterp.models.gaussian import Gaussian
from xinterp.samples.sites import Sites
from xinterp.solvers.coefficients import Coefficients
from xinterp.solvers.estimate import Estimate, Request, Solver
from xinterp.solvers.exclusions import Discs, Exclusions, LeaveOneOut
from xinterp.solvers.fields import Key
from xinterp.solvers.lattice.discs import outside
from xinterp.solvers.lattice.errors import LatticeErrors
from xinterp.solvers.lattice.solver import LatticeSolver, stacked, warn_if_coarse
from xinterp.solvers.lattice.system import LatticeSystem, Pattern
from xinterp.space.lattice.bodies import separates


@dataclass(frozen=True)
class Barred(Gaussian):
    """Barriers that separate nothing are only a mask, and leave it a plain Gaussian field."""

    def _lattice(self, sites: Sites) -> LatticeSystem:
        parameters = self.degree, self.mean, self.exact
        return LatticeSystem.of(self.covariance, sites.unscaled(), *parameters)

    def solver(self, sites: Sites) -> Solver:
        if not separates(sites.known.barriers):
            return super().solver(sites)
        warn_if_coarse(system := self._lattice(sites))
        return LatticeSolver.of(system, system.patterns())

    def nearby(self, sites: Sites) -> Self:
        return self if separates(sites.known.barriers) else super().nearby(sites)

    def leave_one_out(self, sites: Sites) -> Estimate:
        if not separates(sites.known.barriers):
            return super().leave_one_out(sites)
        system = self._lattice(sites)
        return system.leave_one_out(next(system.patterns()))

    def held_out(self, sites: Sites, exclusions: Exclusions) -> Normal:
        """The patterns of gaps share their lattices."""
        if not separates(sites.known.barriers):
            return super().held_out(sites, exclusions)
        system = self._lattice(sites)
        fields = np.full((3, len(sites.values), len(exclusions.targets)), np.nan)
        for pattern in system.patterns():
            found = _held_out(system, pattern, exclusions.of_columns(pattern.columns))
            fields[:, pattern.columns] = stacked(found)
        request = Request(variance=True)
        return self.reading(sites).of(Estimate(*fields), exclusions.targets, request)

    def coefficients(self, sites: Sites, most: int) -> Iterator[tuple[Integers, Coefficients]]:
        """From all the sites. Several bodies have no one intercept."""
        if not separates(sites.known.barriers):
            yield from super().coefficients(sites, most)
            return
        system = self._lattice(sites)
        for pattern in system.patterns():
            if pattern.fits:
                yield pattern.columns, _coefficients(system, pattern)


def own_errors_of(core: Gaussian, sites: Sites, key: Key) -> LatticeErrors | None:
    """Random errors for a core whose field is not stationary."""
    if not separates(sites.known.barriers):
        return None
    parameters = core.degree, core.mean is not None, core.exact
    return LatticeErrors(core.covariance, sites, *parameters, key)


def _held_out(system: LatticeSystem, pattern: Pattern, exclusions: Exclusions) -> Estimate:
    targets = exclusions.targets.at_step(0)
    if isinstance(exclusions, Discs):
        return outside(system, pattern, replace(exclusions, targets=targets))
    if not isinstance(exclusions, LeaveOneOut):
        raise XinterpError(
            "Kriging with barriers holds out single samples, folds or discs. Use one of those."
        )
    found = system.leave_one_out(pattern)
    # Where a wrapper has made a gap, there is nothing to leave out.
    if len(gaps := np.flatnonzero(exclusions.wanted.any(axis=0) & ~pattern.present)):
        request = Request(pattern.columns, variance=True)
        others = LatticeSolver.of(system, [pattern]).estimate(targets.only(gaps), request)
        for field, values in zip(found[:3], others[:3], strict=True):
            assert field is not None
            field[:, gaps] = values
    return found


def _coefficients(system: LatticeSystem, pattern: Pattern) -> Coefficients:
    (drift, used, _), fit = pattern.terms, next(iter(pattern.fits.values()))
    # From the body's mean and the slopes that are used, to the intercept and all slopes.
    change = np.zeros((len(drift) + 1, len(used) + 1))
    change[[0, *(term + 1 for term in used)], np.arange(len(used) + 1)] = 1.0
    change[0, 1:] = -fit.centre
    is_used = np.asarray(change.any(axis=1))
    is_used[0] = len(pattern.fits) == 1
    squares = np.zeros(len(pattern.columns))
    for body, each in pattern.fits.items():
        values = system.sites.values[np.ix_(pattern.columns, system.members[body])].T
        squares += np.nansum((values - each.coefficients[0]) * each.residuals.duals, axis=0)
    freedom = max(int(pattern.present.sum()) - len(used) - len(pattern.fits), 1)
    psill = system.structure.psill
    covariance, misfits = psill * change @ fit.covariance @ change.T, squares / freedom / psill
    return Coefficients(drift, (change @ fit.coefficients).T, covariance, is_used, misfits[:, None])
