"""A Matérn field with a sill of 1 on a cut lattice, after Lindgren, Rue and Lindström.

With `K = 1 - range² Δ` and no flow across a shore, white noise that has passed `shape + 1` times
through the square root of `K⁻¹` is a Matérn field in the open, and a valid one everywhere.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from xinterp.covariance.sparse import SparseFactor
from xinterp.covariance.structures import Structure
from xinterp.kernels.arrays import Floats
from xinterp.space.lattice.mesh import CutLattice, Sparse
from xinterp.space.lattice.nodes import Detail
from xinterp.space.space import Matrix, stretch_matrix
from xinterp.thresholds import FADING, LEFT_AT_SHORES, SAMPLED_SHORE

SHAPES = range(1, 9)
_EDGES = 2.3, 6.0  # between samples: more where the samples are few
# In one body, for shape 1. The most take some seconds and under a gigabyte to factor.
_USUAL_NODES, _MOST_NODES = 16_000, 135_000
# Digits that the factor may lose where no sample holds the field. Above shape 2, most edges are as
# short as that allows, and cut triangles lose more.
_DIGITS, _DIGITS_IF_SMOOTH = 16.0, 14.0
_NUDGE = 0.02  # of the masses, for a slope by differences
_OPEN = 1.07  # how far a lattice alone seems to pen noise in
# Measured against exact kriging in the open: see `without_excess`.
_EXCESS = {1: (0.75, 0.0), 2: (0.55, 0.5)}


def detail_for(structure: Structure, count: int) -> Detail:
    """For a body with so many samples."""
    shape, reach = structure.shape or 1, structure.effective_range
    fewer = (2 / (shape + 1)) ** 2  # a smoother field needs fewer nodes, and each costs more
    edges = float(np.clip(math.sqrt(fewer * _USUAL_NODES / 2 / count), *_EDGES))
    return Detail(
        edges=edges,
        extent=1.1 * FADING[1] * reach,
        most=int(fewer * _MOST_NODES),
        longest=1.4 / max(edges, 3.5) * math.sqrt(shape) * structure.range,
        reach=reach,
        shortest=shortest_edge(structure),
        on_samples=shape <= 2,
    )


def shortest_edge(structure: Structure) -> float:
    """The precision's condition is about (6 range² / edge²) to the power of shape + 1."""
    shape = structure.shape or 1
    digits = _DIGITS if shape <= 2 else _DIGITS_IF_SMOOTH
    return float(math.sqrt(6) * 10 ** (-digits / (2 * shape + 2)) * structure.range)


def without_excess(variances: Floats, precisions: Floats, shape: int) -> Floats:
    """Kriging variances at the nodes, as they would be on a lattice that is infinitely fine.

    A lattice is rougher from node to node than the field that it stands for, by an amount that
    follows from the diagonal of its precision. Left in, that would show where the edges change
    their length. Far from the samples, the damping has already taken it out.
    """
    factor, power = _EXCESS.get(shape, (0.0, 0.0))
    own = np.maximum(variances * precisions, 1e-300)
    excess = factor * own ** (power - 1) * np.maximum(1 - variances, 0)
    return np.asarray(variances / (1 + excess * (1 + excess / (1 + excess))))


def stretch_of(structure: Structure) -> Matrix | None:
    return stretch_matrix(structure.azimuth, structure.ratio) if structure.ratio < 1 else None


@dataclass(frozen=True, eq=False)
class Diffusion:
    """The fields of one range. Their precision is `Rᵀ S R`, where `R` is a power of `K`, and `S`
    is that of the noise that drives them: white for an odd shape, and like `K` for an even one."""

    lattice: CutLattice
    range: float

    @functools.cached_property
    def _masses(self) -> Floats:
        return self.lattice.areas / self.range**2

    @functools.cached_property
    def _operator(self) -> Sparse:
        return self.lattice.stiffness + _diagonal(self._masses)

    @functools.cached_property
    def _factor(self) -> SparseFactor:
        return SparseFactor(self._operator)

    @functools.cached_property
    def _damping(self) -> Floats:
        """By which the noise's variance is divided at each node.

        Shores pen the noise in, which doubles a variance beside a coast and multiplies it in a
        channel. This is that factor, for the lags that kriging rests on: the samples' spacing, or
        the range if that is shorter. The variance of shape 1 is the slope of `K⁻¹` by the masses.
        """
        lattice = self.lattice
        masses = lattice.areas / np.minimum(lattice.spacings, self.range) ** 2
        low, high = (
            SparseFactor(lattice.stiffness + _diagonal(masses * (1 + by * lattice.wetness)))
            for by in (-_NUDGE, _NUDGE)
        )
        slopes = (low.variances()[0] - high.variances()[0]) / (2 * _NUDGE)
        penning = 4 * math.pi * np.maximum(slopes, 1e-6) / lattice.wetness
        # A field is flat across a shore, and so smoother there than its variogram. Between samples
        # that are close, it needs some of that noise to be as uncertain.
        around = 1 / low.solve((masses / penning)[:, None])[:, 0]
        is_sampled = np.interp(lattice.spacings / self.range, SAMPLED_SHORE, (1, 0))
        return np.asarray(penning / np.clip((around / _OPEN) ** 2, 1, LEFT_AT_SHORES) ** is_sampled)

    def _drive(self, shape: int) -> Sparse:
        """A matrix whose square is `S`."""
        from scipy.sparse import vstack

        damping = self._damping / (4 * math.pi * shape)
        white = _diagonal(np.sqrt(self._masses * damping))
        if shape % 2:
            return white
        of_pieces = np.tile(damping[self.lattice.surface.corners].min(axis=1), 2)
        return vstack([white, _diagonal(np.sqrt(of_pieces)) @ self.lattice.gradient]).tocsr()

    def roots(self, shape: int) -> list[Sparse]:
        """Matrices that turn the field into white noise, one after the other."""
        step = (_diagonal(1 / self._masses) @ self._operator).tocsr()
        return [step] * ((shape + 1) // 2) + [self._drive(shape)]

    def covariance(self, shape: int, readings: Sparse) -> Floats:
        """Between the rows of `readings`."""
        spread, drive = readings.toarray().T, self._drive(shape)
        for _ in range((shape + 1) // 2):
            spread = self._factor.solve(spread)
            spread *= self._masses[:, None]
        if shape % 2:
            spread /= drive.diagonal()[:, None]
            return np.asarray(spread.T @ spread)
        return np.asarray(spread.T @ SparseFactor(drive.T @ drive).solve(spread))

    def draw(self, shape: int, randoms: list[np.random.Generator]) -> Floats:
        """An array (node, field)."""
        drive = self._drive(shape)
        fields = np.column_stack([drive.T @ each.normal(size=drive.shape[0]) for each in randoms])
        fields = SparseFactor(drive.T @ drive).solve(fields)
        for _ in range((shape + 1) // 2):
            fields = self._factor.solve(self._masses[:, None] * fields)
        return fields


def presence(lattice: CutLattice, structure: Structure) -> Floats:
    """The lattice's part in the field at each node. It falls smoothly to 0 before the lattice ends,
    where correlations are too small to matter, and a field that no sample informs takes over."""
    way = np.interp(lattice.distances / structure.effective_range, FADING, (1, 0))
    return np.asarray(way * way * (3 - 2 * way))


def _diagonal(entries: Floats) -> Sparse:
    from scipy.sparse import diags_array

    return diags_array(entries, format="csr")
