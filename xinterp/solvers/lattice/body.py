"""Simple kriging in one body of water. Variances are in units of the partial sill.

With the field's precision `Q`, the samples' readings `A` and their noise `1 / D`, the nodes have
the covariance `Σ = (Q + Aᵀ D A)⁻¹` and the mean `Σ Aᵀ D z`. The samples' own covariance `C` is
never formed: `C⁻¹ = D - D A Σ Aᵀ D`.
"""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xinterp.covariance.lattice import Diffusion, detail_for, presence, stretch_of
from xinterp.covariance.sparse import SparseFactor
from xinterp.covariance.structures import Structure
from xinterp.kernels.arrays import Booleans, Floats, Integers
from xinterp.solvers.removal import Removal
from xinterp.space.lattice.bodies import Bodies
from xinterp.space.lattice.mesh import CutLattice, Sparse

_ON_A_NODE = 1e-4  # of the variance that a node has beside its neighbours: as good as no noise


@dataclass(frozen=True, eq=False)
class Prior:
    """The field in one body, and how its samples read it."""

    diffusion: Diffusion
    shape: int
    roots: list[Sparse]
    precision: Sparse
    readings: Sparse  # (sample, node)
    firmness: Floats  # the precision's diagonal, at each sample
    unresolved: Floats  # the variance that each sample has between the nodes
    is_on_node: Booleans
    presence: Floats

    @classmethod
    def of(cls, bodies: Bodies, body: int, samples: Floats, structure: Structure) -> "Prior":
        detail = detail_for(structure, samples.shape[1])
        lattice = CutLattice.of(bodies, body, samples, detail, stretch_of(structure))
        diffusion, shape = Diffusion(lattice, structure.range), int(structure.shape or 1)
        roots = diffusion.roots(shape)
        root = functools.reduce(lambda first, then: then @ first, roots)
        precision = (root.T @ root).tocsc()
        readings, shares = lattice.surface.reading(samples)
        between = (1 - (shares**2).sum(axis=1)) ** 2
        firmness = abs(readings) @ precision.diagonal()
        unresolved = np.maximum(between, _ON_A_NODE) / firmness
        on_node, kept = between < _ON_A_NODE, presence(lattice, structure)
        return cls(
            diffusion, shape, roots, precision, readings, firmness, unresolved, on_node, kept
        )

    @property
    def lattice(self) -> CutLattice:
        return self.diffusion.lattice

    def expanded(self, fields: Floats) -> Floats:
        """Values at the nodes, ready for the weights of targets."""
        return self.lattice.surface.expanded(fields * self.presence[:, None])

    def forces(self, fields: Floats) -> Floats:
        """`Q @ fields`, through the roots, which keep the digits that `Q` itself has lost."""
        for matrix in [*self.roots, *(each.T for each in self.roots[::-1])]:
            fields = matrix @ fields
        return fields


class Smoothed(NamedTuple):
    """What kriging makes of some columns of values."""

    fields: Floats  # (node, column)
    duals: Floats  # (sample, column): C⁻¹ times the values


class Conditioned:
    """The field given those samples whose `noise` is finite."""

    def __init__(self, prior: Prior, noise: Floats) -> None:
        self.prior, self.weights = prior, 1 / (noise + prior.unresolved)
        self._pulls = prior.readings.T.multiply(self.weights).tocsr()
        self._factor = SparseFactor(prior.precision + self._pulls @ prior.readings)

    def smooth(self, values: Floats) -> Smoothed:
        """A second solve wins back the digits that exact samples and short edges cost the first."""
        readings = self.prior.readings
        fields = self._factor.solve(self._pulls @ values)
        misses = values - readings @ fields
        change = self._factor.solve(self._pulls @ misses - self.prior.forces(fields))
        return Smoothed(fields + change, self.weights[:, None] * (misses - readings @ change))

    def of_each(self, samples: Integers) -> Smoothed:
        """Their kriging weights at every node, and their columns of C⁻¹."""
        units = np.zeros((len(self.weights), len(samples)))
        units[samples, np.arange(len(samples))] = 1.0
        return self.smooth(units)

    @functools.cached_property
    def spreads(self) -> tuple[Floats, Floats]:
        """The variance at each node, and the diagonal of C⁻¹."""
        nodes, samples = self._factor.variances(self.prior.readings)
        return nodes, self.weights * (1 - self.weights * samples)


class Noisier:
    """The same with more noise at a few samples, by an update in place of another factorisation.

    It is that of `removal`, since a gap is a sample with infinite noise.
    """

    def __init__(self, whole: Conditioned, added: Floats, influence: Smoothed) -> None:
        self.prior, self.weights = whole.prior, 1 / (1 / whole.weights + added)
        self._whole, self._changed, self._influence = whole, np.flatnonzero(added), influence
        self._removal = Removal.of(influence.duals[self._changed] + np.diag(1 / added[added > 0]))

    def _without(self, smoothed: Smoothed) -> Smoothed:
        misses = self._removal.misses(smoothed.duals[self._changed])
        return Smoothed(*(a - b @ misses for a, b in zip(smoothed, self._influence, strict=True)))

    def smooth(self, values: Floats) -> Smoothed:
        return self._without(self._whole.smooth(values))

    def of_each(self, samples: Integers) -> Smoothed:
        return self._without(self._whole.of_each(samples))

    @functools.cached_property
    def spreads(self) -> tuple[Floats, Floats]:
        nodes, samples = (((at @ self._removal.whitener.T) ** 2).sum(1) for at in self._influence)
        return self._whole.spreads[0] + nodes, self._whole.spreads[1] - samples
