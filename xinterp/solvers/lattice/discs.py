"""Each target from the samples outside its disc, by the update that `removal` describes."""

import contextlib
from dataclasses import replace

import numpy as np

from xinterp.kernels.arrays import Floats, Integers
from xinterp.solvers.estimate import Estimate, Request
from xinterp.solvers.exclusions import Discs
from xinterp.solvers.lattice.solver import LatticeSolver, Reader, stacked
from xinterp.solvers.lattice.system import LatticeSystem, Pattern
from xinterp.solvers.removal import Removal, SingularSystem
from xinterp.space.targets import Targets

_MOST_LOST = 3000  # samples, between all of which the precision is held at one time
_AT_A_TIME = 128


def outside(system: LatticeSystem, pattern: Pattern, discs: Discs) -> Estimate:
    """For the pattern's columns."""
    homes = system.bodies.locate(discs.targets.x, discs.targets.y)[0]
    lost = [
        _lost(system, pattern, *each) for each in zip(_inside(system, discs), homes, strict=True)
    ]
    found = np.full((3, len(pattern.columns), len(homes)), np.nan)
    waiting = [np.array([at for at, own in enumerate(lost) if own is not None], np.int64)]
    while waiting:
        if not len(some := waiting.pop()):
            continue
        own = [each for each in map(lost.__getitem__, some) if each is not None]
        targets = discs.targets.only(some)
        if len(used := np.unique(np.concatenate(own))) <= _MOST_LOST:
            found[:, :, some] = _updated(system, pattern, targets, used, own)
        elif len(some) > 1:
            along = max(targets.x, targets.y, key=np.ptp)
            waiting += np.array_split(some[np.argsort(along, kind="stable")], 2)
        else:
            values = system.sites.values[pattern.columns]
            values[:, used] = np.nan
            rest = replace(system, sites=replace(system.sites.only(pattern.columns), values=values))
            solver = LatticeSolver.of(rest, rest.patterns())
            anew = solver.estimate(targets, Request(variance=True))
            found[:, :, some] = stacked(anew)
    return Estimate(*found)


def _inside(system: LatticeSystem, discs: Discs) -> list[Integers]:
    """The sites in each disc."""
    found: list[Integers] = []
    for some in np.array_split(np.arange(len(discs.radii)), len(discs.radii) // _AT_A_TIME + 1):
        part = replace(discs, targets=discs.targets.only(some), radii=discs.radii[some])
        found += map(np.flatnonzero, part.inside(system.sites))
    return found


def _lost(system: LatticeSystem, pattern: Pattern, inside: Integers, home: int) -> Integers | None:
    """None, if that leaves the target's body without samples."""
    if home not in pattern.fits:
        return None
    lost = inside[pattern.present[inside]]
    for body in pattern.fits if len(lost) else ():
        own = system.members[body][pattern.present[system.members[body]]]
        if len(own) <= len(lost) and np.isin(own, lost).all():
            if body == home:
                return None
            lost = lost[lost != own[0]]  # alone, it tells of nothing but its own body's mean
    return lost


def _updated(
    system: LatticeSystem, pattern: Pattern, targets: Targets, used: Integers, lost: list[Integers]
) -> Floats:
    """An array (estimate or variance or multiplier, column, target). `used` holds all `lost`."""
    none = np.zeros(0, np.int64)
    places = [at._replace(hits=none, samples=none) for at in Reader.of(system).places(targets)]
    solver = LatticeSolver.of(system, [pattern])
    plain = solver.at(targets, places, Request(pattern.columns, variance=True))
    found = stacked(plain)
    # The coefficients are the means of the bodies that matter here, and then the drift's.
    count, shared = len(pattern.fits), pattern.terms.covariance
    covariance = np.pad(shared, (count, 0))
    spread, duals = np.zeros((len(used), len(covariance))), np.zeros((len(used), len(found[0])))
    design, shortfall = np.zeros((2, len(targets), len(covariance)))
    precision, weights = np.zeros((len(used), len(used))), np.zeros((len(targets), len(used)))
    for number, (body, fit) in enumerate(pattern.fits.items()):
        terms, prior = np.r_[number, count : len(covariance)], fit.field.prior
        covariance[number, number] = fit.covariance[0, 0]
        _, rows, own = np.intersect1d(used, system.members[body], return_indices=True)
        spread[np.ix_(rows, terms)], duals[rows] = (
            fit.terms.duals[own],
            fit.residuals.duals[own],
        )
        here = [at for at in places if at.body == body]
        for at in here:
            full = fit.design(pattern.terms.at(targets.only(at.chosen)))
            design[np.ix_(at.chosen, terms)] = full
            shortfall[np.ix_(at.chosen, terms)] = full - at.weights @ prior.expanded(
                fit.terms.fields
            )
        for start in range(0, len(own), _AT_A_TIME):
            some = slice(start, start + _AT_A_TIME)
            influence = fit.field.of_each(own[some])
            precision[np.ix_(rows, rows[some])] = influence.duals[own]
            for at in here:
                weights[np.ix_(at.chosen, rows[some])] = at.weights @ prior.expanded(
                    influence.fields
                )
    to_sites = covariance @ spread.T
    precision -= spread @ to_sites
    for target, own in enumerate(lost):
        if len(rows := used.searchsorted(own)):
            weight = (weights[target, rows] + shortfall[target] @ to_sites[:, rows])[:, None]
            change = np.full((3, len(found[0])), np.nan)
            with contextlib.suppress(SingularSystem):  # the drift cannot do without them
                removal = Removal.of(precision[np.ix_(rows, rows)])
                gains = removal.gains(weight, (design[target] @ to_sites[:, rows])[:, None])
                change[0] = -weight[:, 0] @ removal.misses(duals[rows])
                change[1:] = gains * system.structure.psill
            found[:, :, target] += change
    return found
