"""Solving a system over all samples: factor once, then matrix products on blocks of targets.

With `C = L Lᵀ`, the drift `F`, `L⁻¹F = QR` and `H = L⁻ᵀQ`, the kriging weights of a target with
covariances `c` and drift `f` are `P c + H g`, where `P = C⁻¹ - H Hᵀ` and `g = R⁻ᵀ f`. An estimate
is one product with the dual weights `P z`. Leaving out the samples `M` needs no new factor: it is
a correction through the small block `P[M, M]`, so time steps with different gaps share all this.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xinterp.errors import XinterpError
from xinterp.geometry.metric import diagonal
from xinterp.geometry.targets import Targets
from xinterp.kernels.arrays import LANES, Floats, Indices, Integers
from xinterp.kernels.covariance import (
    GAIN,
    INVERSE_RANGE,
    KIND,
    SPHERICAL,
    Model,
    covariance_matrix,
)
from xinterp.methods.drift import Drift, independent_terms
from xinterp.methods.estimate import Detail, Estimate, Flag
from xinterp.methods.system import System
from xinterp.samples.sites import Sites

_BLOCK_PAIRS = 1 << 18
_PANEL = 128


class SingularSystem(XinterpError):
    """The covariance matrix cannot be factored."""


class _Gap(NamedTuple):
    columns: Integers
    rows: Integers  # the missing samples, as rows of `gap_weights`
    whitener: Floats  # the inverse Cholesky factor of P[M, M]


class _Factors(NamedTuple):
    drift: Drift
    terms: list[int]  # those of the design that are independent
    reach: float
    sill: float
    lower: Floats  # L
    to_basis: Floats  # R⁻ᵀ
    basis: Floats  # Q


def _factor(system: System, sites: Sites) -> _Factors:
    from scipy.linalg import lapack, solve_triangular

    points, drift = sites.positions(system.metric), Drift.of(sites, system.degree)
    design = system.design(drift, sites)
    terms, reach = independent_terms(design), diagonal(points) ** 2 or 1.0
    matrix = covariance_matrix(system.model, reach, points, points[None])
    matrix.flat[:: len(sites) + 1] += system.model.nugget
    sill = float(matrix[0, 0])
    lower, failed = lapack.dpotrf(matrix.T, lower=1, overwrite_a=1)
    if failed or lower.diagonal().min() ** 2 < 1e-15 * sill:
        raise SingularSystem(
            "The system is singular: the model is too smooth for samples this close together. "
            "Add a nugget or smoothing, shorten the range or scale, or merge close samples."
        )
    basis, triangle = np.linalg.qr(solve_triangular(lower, design[terms].T, lower=True))
    return _Factors(drift, terms, reach, sill, lower, np.linalg.inv(triangle).T, basis)


def _invert(lower: Floats) -> Floats:
    from scipy.linalg import lapack

    return np.asarray(lapack.dtrtri(lower, lower=1)[0])


def leave_one_out(system: System, sites: Sites) -> Estimate:
    """Residual `i` is `(P z)[i] / P[i, i]`, and its variance `1 / P[i, i]`."""
    factors = _factor(system, sites)
    whitener = _invert(factors.lower)
    spread = whitener.T @ factors.basis
    full = np.einsum("ij,ij->j", whitener, whitener)
    precision = full - np.einsum("ij,ij->i", spread, spread)
    precision[precision <= 1e-12 * full] = np.nan  # the drift cannot do without this sample
    values = sites.values - system.offsets(sites.values)
    duals = (values @ whitener.T) @ whitener - (values @ spread) @ spread.T
    drift = factors.to_basis @ system.design(factors.drift, sites)[factors.terms]
    multiplier = np.einsum("it,ti->i", spread, drift) / precision
    return Estimate(sites.values - duals / precision, 1 / precision[None], multiplier[None])


@dataclass(frozen=True)
class DenseSolver:
    """Its variance is that of a point, nugget included."""

    system: System
    factors: _Factors  # with L⁻¹ in the place of L
    points: Floats
    duals: Floats  # (column, samples and then drift terms and then 1)
    spread: Floats  # H
    gaps: tuple[_Gap, ...]
    gap_weights: Floats  # the rows of [P, H] of the samples that some column lacks
    support: float | None  # beyond which covariances vanish, where that is worth using
    inverse: Floats | None  # C⁻¹, if there is a support

    @classmethod
    def of(cls, system: System, sites: Sites) -> "DenseSolver":
        factors = _factor(system, sites)
        whitener = _invert(factors.lower)
        spread = whitener.T @ factors.basis
        offsets = system.offsets(sites.values)
        values = np.nan_to_num(sites.values - offsets)

        lacking = np.flatnonzero(~sites.present.all(axis=0))
        precision = whitener[:, lacking].T @ whitener - spread[lacking] @ spread.T
        gaps = []
        for columns, present in sites.patterns():
            rows, missing = np.flatnonzero(~present[lacking]), np.flatnonzero(~present)
            small = np.zeros((0, 0))
            if len(rows):
                small = _whiten(precision[np.ix_(rows, missing)])
                # A gap filled with its own kriged value has a dual weight of zero.
                shortfall = values[columns] @ precision[rows].T
                values[np.ix_(columns, missing)] -= shortfall @ small.T @ small
            gaps.append(_Gap(columns, rows, small))

        duals = _duals(factors, values)
        points = sites.positions(system.metric)
        support = _useful_support(system.model, points, len(values))
        return cls(
            system=system,
            factors=factors._replace(lower=whitener),
            points=points,
            duals=np.hstack([duals, offsets]),
            spread=spread,
            gaps=tuple(gaps) if len(lacking) else (),
            gap_weights=np.hstack([precision, spread[lacking]]),
            support=support,
            inverse=None if support is None else whitener.T @ whitener,
        )

    def estimate(self, targets: Targets, detail: Detail, flags: bool) -> Estimate:
        system, count = self.system, self.points.shape[1]
        positions = targets.positions(system.metric)
        drift = system.target_drift(self.factors.drift, targets)
        sides = system.block_sides(targets) if system.block else None
        mean = np.empty((len(self.duals), len(targets)))
        details = np.empty((2, len(self.duals) if self.gaps else 1, len(targets) if detail else 0))

        for chosen in self._blocks(targets, detail):
            parts = (
                positions[None, :, chosen]
                if isinstance(chosen, slice)
                else positions.take(chosen, 1)[None]
            )
            if sides is not None:
                parts = system.metric.positions(*system.parts(targets, sides, chosen)).swapaxes(
                    0, 1
                )
            near = self._within_support(parts)
            covariances = covariance_matrix(
                system.model, self.factors.reach, self.points[:, near], parts, system.target_nugget
            )
            ones = np.ones((1, parts.shape[2]))
            terms = self.factors.to_basis @ np.vstack([ones, drift[:, chosen]])[self.factors.terms]
            tail = np.vstack([terms, ones])
            if len(self.duals) > 4 and isinstance(chosen, slice):
                np.matmul(self.duals, np.vstack([covariances, tail]), out=mean[:, chosen])
            else:
                weights = self.duals[:, :count][:, near]
                mean[:, chosen] = weights @ covariances + self.duals[:, count:] @ tail
            if detail:
                details[:, :, chosen] = self._variances(covariances, terms, near)

        dropped = len(self.factors.terms) <= len(self.factors.drift) and system.mean is None
        marks = (
            np.full((1, len(targets)), Flag.DRIFT_TERM_DROPPED * dropped, np.uint8)
            if flags
            else None
        )
        return Estimate(mean, details[0] if detail else None, details[1] if detail else None, marks)

    def _blocks(self, targets: Targets, detail: Detail) -> Iterator[Indices | slice]:
        if self.support is not None:
            slots = targets.tiles(self.system.metric).slots
            return (slots[start : start + 16].ravel() for start in range(0, len(slots), 16))
        # An odd number of tiles keeps the rows of a block from sharing cache lines' addresses.
        tiles = max(_BLOCK_PAIRS // LANES // max(self.duals.shape), 7 if detail else 1) | 1
        return (slice(at, at + tiles * LANES) for at in range(0, len(targets), tiles * LANES))

    def _within_support(self, parts: Floats) -> Integers | slice:
        if self.support is None:
            return slice(None)
        low, high = parts.min(axis=(0, 2))[:, None], parts.max(axis=(0, 2))[:, None]
        beyond = self.points - np.clip(self.points, low, high)
        near = np.flatnonzero(np.einsum("as,as->s", beyond, beyond) <= self.support**2)
        return near if 2 * len(near) < self.points.shape[1] else slice(None)

    def _variances(self, covariances: Floats, terms: Floats, near: Integers | slice) -> Floats:
        """The variances and the Lagrange terms: (2, column or 1, target)."""
        shortfall = terms - self.spread[near].T @ covariances
        variance = self.factors.sill + _products(shortfall, shortfall)
        if isinstance(near, slice) or self.inverse is None:
            for top in range(0, len(covariances), _PANEL):  # by panels, to skip the zero triangle
                stop = top + _PANEL
                whitened = self.factors.lower[top:stop, :stop] @ covariances[:stop]
                variance -= _products(whitened, whitened)
        else:
            variance -= _products(covariances, self.inverse[np.ix_(near, near)] @ covariances)
        shared = np.stack([variance, _products(shortfall, terms)])[:, None]
        if not self.gaps:
            return shared

        count = self.points.shape[1]
        drifted = self.gap_weights[:, count:] @ terms
        weights = self.gap_weights[:, :count][:, near] @ covariances + drifted
        each = np.repeat(shared, len(self.duals), axis=1)
        for columns, rows, whitener in self.gaps:
            lost = whitener @ weights[rows]
            each[0, columns] += _products(lost, lost)
            each[1, columns] += _products(lost, whitener @ drifted[rows])
        return each


def _products(first: Floats, second: Floats) -> Floats:
    return np.asarray(np.einsum("it,it->t", first, second))


def _whiten(matrix: Floats) -> Floats:
    try:
        return _invert(np.asarray(np.linalg.cholesky(matrix), np.float64))
    except np.linalg.LinAlgError as error:
        raise SingularSystem("The system is singular without its gaps. Add a nugget.") from error


def _duals(factors: _Factors, values: Floats) -> Floats:
    """By triangular solves, which keep more digits than products with an inverse."""
    from scipy.linalg import solve_triangular

    whitened = solve_triangular(factors.lower, values.T, lower=True, check_finite=False)
    trend = factors.basis.T @ whitened
    residual = whitened - factors.basis @ trend
    duals = solve_triangular(factors.lower, residual, lower=True, trans="T", check_finite=False)
    return np.vstack([duals, trend]).T


def _useful_support(model: Model, points: Floats, columns: int) -> float | None:
    """The spherical model ends at its range, so a block of targets can skip the samples beyond."""
    structures = model.structures
    if (structures[:, KIND] != SPHERICAL).any() or structures[:, GAIN].any():
        return None
    support = float(1 / structures[:, INVERSE_RANGE].min())
    worthwhile = points.shape[1] >= 256 and columns <= 16 and support < diagonal(points) / 4
    return support if worthwhile else None
