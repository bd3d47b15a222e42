"""A solved system as it is kept and sent to workers: values at the nodes, and no factors."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xinterp.covariance.lattice import without_excess
from xinterp.errors import counted
from xinterp.kernels.arrays import Floats, Integers
from xinterp.notices import warn
from xinterp.solvers.estimate import Estimate, Flag, Request, Routing
from xinterp.solvers.lattice.system import BodyFit, LatticeSystem, Pattern, SharedDrift
from xinterp.space.lattice.bodies import Bodies
from xinterp.space.lattice.mesh import Sparse, Surface
from xinterp.space.targets import Targets
from xinterp.thresholds import COARSE_EDGE, UNRESOLVED_SHARE

_AT_A_TIME = 1 << 15  # targets, whose weights then stay in the cache


class Located(NamedTuple):
    """Some targets, all in one body."""

    body: int
    chosen: Integers
    weights: Sparse
    hits: Integers  # those of the chosen that lie on a sample
    samples: Integers  # and which one, among the body's


@dataclass(frozen=True)
class Reader:
    """Finds targets on the lattices."""

    bodies: Bodies
    surfaces: dict[int, Surface]
    samples: dict[int, Floats]  # on the plane, as complex numbers

    @classmethod
    def of(cls, system: LatticeSystem) -> "Reader":
        surfaces = {body: prior.lattice.surface for body, prior in system.priors.items()}
        places = system.points[0] + 1j * system.points[1]
        return cls(system.bodies, surfaces, {at: places[own] for at, own in system.members.items()})

    def places(self, targets: Targets) -> Iterator[Located]:
        found, points = self.bodies.locate(targets.x, targets.y)
        for body, inside, _ in Routing(found, found).split() if len(found) else ():
            if body not in self.surfaces:
                continue
            order = np.argsort(samples := self.samples[body])
            for chosen in np.array_split(inside, len(inside) // _AT_A_TIME + 1):
                own = points[:, chosen]
                at = own[0] + 1j * own[1]
                nearest = order[np.minimum(samples[order].searchsorted(at), len(order) - 1)]
                hits = np.flatnonzero(samples[nearest] == at)
                yield Located(
                    body, chosen, self.surfaces[body].weights(own)[0], hits, nearest[hits]
                )


class _Nodal(NamedTuple):
    """A `BodyFit` without its factors."""

    centre: Floats
    covariance: Floats
    coefficients: Floats
    terms: Floats  # (node, term)
    residuals: Floats  # (node, column)
    variances: Floats  # (node, 1)
    # A target on a sample shares a part of that sample's noise, and so of what the field misses.
    noise: Floats
    shares: Floats
    misses: Floats  # (sample, column)

    @classmethod
    def of(cls, fit: BodyFit, nugget: float) -> "_Nodal":
        prior, weights = fit.field.prior, fit.field.weights
        kept = prior.presence[:, None]
        noise = 1 / np.where(weights > 0, weights, np.inf)
        variances = without_excess(fit.field.spreads[0], prior.precision.diagonal(), prior.shape)
        variances = prior.lattice.evened(np.sqrt(variances)) ** 2
        return cls(
            fit.centre,
            fit.covariance,
            fit.coefficients,
            fit.terms.fields * kept,
            fit.residuals.fields * kept,
            1 + kept**2 * (variances[:, None] - 1),
            noise,
            (prior.unresolved + nugget) * weights,
            fit.residuals.duals * noise[:, None],
        )


@dataclass(frozen=True)
class LatticeSolver:
    """Its variance is that of a point, nugget included."""

    reader: Reader
    patterns: tuple[tuple[SharedDrift, dict[int, _Nodal]], ...]
    routing: Routing
    psill: float
    nugget: float  # over that
    exact: bool
    drops_terms: bool  # whether a term that is not used is a fallback

    @classmethod
    def of(cls, system: LatticeSystem, patterns: Iterable[Pattern]) -> "LatticeSolver":
        solved, members = [], []
        for pattern in patterns:
            own = system.nugget * system.exact
            nodal = {body: _Nodal.of(fit, own) for body, fit in pattern.fits.items()}
            solved.append((pattern.terms, nodal))
            members.append(pattern.columns)
        routing, psill = Routing.of(len(system.sites.values), members), system.structure.psill
        switches = system.exact, system.mean is None
        return cls(Reader.of(system), tuple(solved), routing, psill, system.nugget, *switches)

    def estimate(self, targets: Targets, request: Request) -> Estimate:
        return self.at(targets, self.reader.places(targets), request)

    def at(self, targets: Targets, places: Iterable[Located], request: Request) -> Estimate:
        wanted = Routing(*(each[request.columns] for each in self.routing))
        parts = [(*self.patterns[part], rows, columns) for part, rows, columns in wanted.split()]
        mean = np.full((len(wanted.part), len(targets)), np.nan)
        is_shared = len(parts) == 1 and len(parts[0][2]) == len(mean)
        shape = 1 if is_shared else len(mean), len(targets)
        details = np.full((2 * request.variance, *shape), np.nan)
        flags = np.zeros(shape, np.uint16) if request.flags else None
        for some in places:
            own, surface = targets.only(some.chosen), self.reader.surfaces[some.body]
            for terms, bodies, rows, columns in parts:
                if (nodal := bodies.get(some.body)) is None:
                    continue
                design = np.column_stack([np.ones(len(own)), terms.at(own) - nodal.centre])
                found = some.weights @ surface.expanded(nodal.residuals[:, columns])
                found += design @ nodal.coefficients[:, columns]
                found[some.hits] += (nodal.shares[:, None] * nodal.misses)[some.samples][:, columns]
                mean[rows[:, None], some.chosen] = found.T
                cells = rows[: shape[0], None], some.chosen
                if request.variance:
                    details[0][cells], details[1][cells] = self._details(nodal, some, design)
                if flags is not None and self.drops_terms and len(terms.used) < len(terms.drift):
                    flags[cells] = Flag.DRIFT_TERM_DROPPED
        if not request.variance:
            return Estimate(mean, flags=flags)
        return Estimate(mean, details[0], details[1], flags)

    def _details(self, nodal: _Nodal, some: Located, design: Floats) -> tuple[Floats, Floats]:
        """The variance, and the Lagrange term."""
        surface = self.reader.surfaces[some.body]
        shortfall = design - some.weights @ surface.expanded(nodal.terms)
        spread = shortfall @ nodal.covariance
        # The variance is read between the nodes as a field is. That of a reading would dip in each
        # triangle, and draw the lattice. Beyond the lattice, no part of it is explained.
        expanded = surface.expanded_above_zero(nodal.variances)
        expanded[: len(nodal.variances)] -= 1
        variance = np.maximum(1 + (some.weights @ expanded)[:, 0], 0)
        variance += np.einsum("ti,ti->t", spread, shortfall)
        multiplier = np.einsum("ti,ti->t", spread, design)
        shares, noise = nodal.shares[some.samples], nodal.noise[some.samples]
        on_samples = (1 - shares) * ((1 - shares) * variance[some.hits] + shares * noise)
        variance += self.nugget
        variance[some.hits] = on_samples + self.nugget * ((noise == 0) | (not self.exact))
        multiplier[some.hits] *= 1 - shares
        return variance * self.psill, multiplier * self.psill


def stacked(estimate: Estimate) -> Floats:
    """An array (mean or variance or multiplier, column, target)."""
    assert estimate.variance is not None and estimate.multiplier is not None
    return np.stack(np.broadcast_arrays(estimate.mean, estimate.variance, estimate.multiplier))


def warn_if_coarse(system: LatticeSystem) -> None:
    """Where samples lie between the nodes, the lattice takes their finest detail for noise."""
    errors, count = system.sites.errors, 0
    for body, prior in system.priors.items():
        own = 0.0 if errors is None else np.nanmedian(errors[:, system.members[body]])
        noise = system.nugget + own / system.structure.psill + prior.unresolved
        is_noisier = ~prior.is_on_node & (prior.unresolved > UNRESOLVED_SHARE * noise)
        edges = prior.readings @ (np.sqrt(prior.lattice.areas) / prior.lattice.spacings)
        count += int((is_noisier & (edges > COARSE_EDGE)).sum())
    if count > UNRESOLVED_SHARE * len(system.sites):
        warn(
            "coarse_lattice",
            f"Kriging with barriers is solved on a lattice, which is too coarse for "
            f"{counted(count, 'sample')} of {system.sites.name}. The map smooths over their finest "
            "detail. Map a smaller area at a time, or use the TIN, which keeps every sample.",
        )
