"""Random errors of kriging with barriers: a field on the lattice, less its own kriged map."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from xinterp.covariance.structures import Covariance
from xinterp.kernels.arrays import Floats, Integers
from xinterp.samples.sites import Sites
from xinterp.solvers.estimate import Estimate, Request, Solver
from xinterp.solvers.fields import Fields, Key
from xinterp.solvers.lattice.solver import LatticeSolver
from xinterp.solvers.lattice.system import LatticeSystem
from xinterp.solvers.remade import Remade
from xinterp.space.targets import Targets


@dataclass(frozen=True)
class _Drawings:
    """Its estimates are the errors of some realizations, each a column."""

    kriged: LatticeSolver
    keys: list[Key]
    fields: dict[int, Floats]  # (node, realization)
    presence: dict[int, Floats]  # (node, 1)
    at_samples: dict[int, Floats]  # (sample, realization): the noise that is part of the truth
    nugget: Fields
    far: Fields  # what takes over where no sample has any influence

    def estimate(self, targets: Targets, request: Request) -> Estimate:
        keys = [self.keys[at] for at in np.arange(len(self.keys))[request.columns]]
        places = list(self.kriged.reader.places(targets))
        errors = -self.kriged.at(targets, places, Request(request.columns)).mean
        for some in places:
            surface, own = self.kriged.reader.surfaces[some.body], targets.only(some.chosen)
            drawn = self.nugget.at(own, keys)
            drawn[:, some.hits] = self.at_samples[some.body][some.samples][:, request.columns].T
            drawn += (some.weights @ surface.expanded(self.fields[some.body][:, request.columns])).T
            present = (some.weights @ surface.expanded(self.presence[some.body]))[:, 0]
            if len(far := np.flatnonzero(present < 1 - 1e-9)):
                field = self.far.at(own.only(far), [(*key, some.body, 1) for key in keys])
                drawn[:, far] += field * np.sqrt(1 - present[far] ** 2)
            errors[:, some.chosen] += drawn
        return Estimate(errors)


@dataclass(frozen=True)
class LatticeErrors:
    """Those of one map: a variable at a step."""

    covariance: Covariance
    sites: Sites  # as the core sees them
    degree: int
    has_known_mean: bool
    exact: bool
    key: Key

    batch = 25  # realizations that are solved together

    def solve(self, batch: int) -> Solver:
        sites, mean = self.sites.unscaled(), 0.0 if self.has_known_mean else None
        system = LatticeSystem.of(self.covariance, sites, self.degree, mean, self.exact)
        keys = [(*self.key, at) for at in range(batch * self.batch, (batch + 1) * self.batch)]
        psill, nugget = system.structure.psill, self.covariance.nugget
        measured, fields, presence, at_samples = np.zeros((len(sites), len(keys))), {}, {}, {}
        for body, prior in system.priors.items():
            own = system.members[body]
            randoms = [_random((*key, body, 0)) for key in keys]
            drawn = prior.diffusion.draw(prior.shape, randoms) * math.sqrt(psill)
            true, false = np.stack([each.normal(size=(2, len(own))) for each in randoms], axis=2)
            errors = np.zeros(len(own)) if sites.errors is None else sites.errors[0, own]
            at_samples[body] = (
                true * np.sqrt(psill * prior.unresolved + nugget * self.exact)[:, None]
            )
            measured[own] = prior.readings @ drawn + at_samples[body]
            measured[own] += false * np.sqrt(errors + nugget * (not self.exact))[:, None]
            presence[body] = prior.presence[:, None]
            fields[body] = drawn * presence[body]
        system = replace(system, sites=sites.with_values(measured.T, np.zeros(len(keys), np.int64)))
        kriged = LatticeSolver.of(system, system.patterns())
        far = Fields.of(Covariance((system.structure,)), sites)
        white = Fields.of(
            Covariance((replace(system.structure, psill=0),), nugget * self.exact), sites
        )
        return _Drawings(kriged, keys, fields, presence, at_samples, white, far)

    def at(self, numbers: Integers, solvers: Sequence[Remade[Solver]], targets: Targets) -> Floats:
        """An array (realization, target), given a solver for each batch."""
        errors = np.empty((len(numbers), len(targets)))
        batches, columns = np.divmod(numbers, self.batch)
        for batch in np.unique(batches):
            some = batches == batch
            errors[some] = solvers[batch].get().estimate(targets, Request(columns[some])).mean
        return errors * np.sqrt(self.sites.column_scales * (not self.covariance.is_flat))


def _random(key: Key) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(key[0], spawn_key=key[1:]))
