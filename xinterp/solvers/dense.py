"""Solving a system over all samples: factor once, then matrix products on runs of targets.

With `C = L Lᵀ`, the drift `F`, `L⁻¹F = QR` and `H = L⁻ᵀQ`, the kriging weights of a target with
covariances `c` and drift `f` are `P c + H g`, where `P = C⁻¹ - H Hᵀ` and `g = R⁻ᵀ f`. An estimate
is one product with the dual weights `P z`. Leaving samples out needs no new factor (see `removal`),
so time steps with different gaps share all this.
"""

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from xinterp.kernels.arrays import LANES, Booleans, Floats, Indices, Integers
from xinterp.kernels.covariance import (
    GAIN,
    INVERSE_RANGE,
    KIND,
    SPHERICAL,
    PackedModel,
    covariance_matrix,
    point_variance,
)
from xinterp.samples.sites import Sites, patterns_of
from xinterp.solvers.boxes import Boxes, boxes_repay, whitened
from xinterp.solvers.drift import Drift, independent_terms
from xinterp.solvers.estimate import Estimate, Flag, Request
from xinterp.solvers.remade import Remade
from xinterp.solvers.removal import Removal, SingularSystem
from xinterp.solvers.system import System, own_errors
from xinterp.space.space import diagonal
from xinterp.space.targets import Targets

_RUN_PAIRS = 1 << 18
_LONG_SERIES = 16  # columns
_GAP_NUMBERS = 1 << 21  # held at a time, for the corrections of steps with gaps


class Factors:
    """The matrices of the module's docstring. Each is made when it is first needed."""

    def __init__(self, model: PackedModel, points: Floats, design: Floats, noise: Floats) -> None:
        from scipy.linalg import lapack, solve_triangular

        matrix = covariance_matrix(model, squared_diagonal_of(points), points, points[None])
        self.sill = float(point_variance(model, squared_diagonal_of(points)))
        own_nuggets = noise if model.further and model.further.variables > 1 else model.nugget
        floors = 1e-15 * (matrix.diagonal() + own_nuggets)
        matrix.flat[:: len(matrix) + 1] += noise
        self.lower, failed = lapack.dpotrf(matrix.T, lower=1, overwrite_a=1)
        if failed or (self.lower.diagonal() ** 2 < floors).any():
            raise SingularSystem(
                "The system is singular: the model is too smooth for samples this close together. "
                "Add a nugget or smoothing, shorten the range or scale, or merge close samples."
            )
        self.basis, triangle = np.linalg.qr(solve_triangular(self.lower, design.T, lower=True))
        self.to_basis: Floats = np.linalg.inv(triangle).T  # R⁻ᵀ

    @functools.cached_property
    def whitener(self) -> Floats:
        """L⁻¹"""
        from scipy.linalg import lapack

        return np.asarray(lapack.dtrtri(self.lower, lower=1)[0])

    @functools.cached_property
    def spread(self) -> Floats:
        """H"""
        return np.asarray(self.whitener.T @ self.basis)

    @functools.cached_property
    def inverse(self) -> Floats:
        """C⁻¹"""
        return self.whitener.T @ self.whitener

    def precision(self, rows: Integers) -> Floats:
        """Some rows of P."""
        return self.whitener[:, rows].T @ self.whitener - self.spread[rows] @ self.spread.T

    def duals(self, values: Floats) -> Floats:
        """By triangular solves, which keep more digits than products with an inverse."""
        from scipy.linalg import solve_triangular

        solve = functools.partial(solve_triangular, self.lower, lower=True, check_finite=False)
        white = solve(values.T)
        trend = self.basis.T @ white
        return np.vstack([solve(white - self.basis @ trend, trans="T"), trend]).T


def squared_diagonal_of(points: Floats) -> float:
    return diagonal(points) ** 2 or 1.0


def leave_one_out(system: System, sites: Sites) -> Estimate:
    """A sample has a weight of 1 in its own estimate, and no variance until it is removed."""
    if system.hides_some:  # which spreads that weight
        return without_each(system, sites, sites.targets(), np.eye(len(sites), dtype=bool))
    design = system.design(Drift.of(sites, system.degree), sites)
    design = design[independent_terms(design)]
    factors = Factors(system.model, sites.positions(system.space), design, system.noise(sites))
    whitener, spread = factors.whitener, factors.spread
    full = np.einsum("ij,ij->j", whitener, whitener)
    precision = full - np.einsum("ij,ij->i", spread, spread)
    precision[precision <= 1e-12 * full] = np.nan  # the drift cannot do without this sample
    values = sites.values - system.offsets(sites.values)
    duals = (values @ whitener.T) @ whitener - (values @ spread) @ spread.T
    drifted = np.einsum("it,ti->i", spread, factors.to_basis @ design)[:, None, None]
    each = Removal(precision[:, None, None] ** -0.5)
    variance, multiplier = each.gains(np.ones(drifted.shape), drifted)[..., 0]
    mean = sites.values - each.misses(duals.T[:, None])[:, 0].T
    return Estimate(mean, (variance - own_errors(sites))[None], multiplier[None])


def without_each(system: System, sites: Sites, targets: Targets, removed: Booleans) -> Estimate:
    """Each target from all the sites but those in its row of `removed`."""
    solver = DenseSolver.of(system, sites)
    factors, points = solver.factors.get(), solver.points
    mean, variance, multiplier = solver.estimate(targets, Request(variance=True))[:3]
    assert variance is not None and multiplier is not None
    parts, nugget = targets.positions(system.space)[None], system.target_nugget
    covariances = covariance_matrix(
        system.mapped, squared_diagonal_of(points), points, parts, nugget
    )
    drift = np.vstack([np.ones(len(targets)), system.target_drift(solver.drift, targets)])
    drifted = factors.spread @ solver.to_basis @ drift[solver.terms]
    precision = factors.precision(np.arange(len(sites)))
    weights, counts = precision @ covariances + drifted, removed.sum(axis=1)
    for count in np.unique(counts[counts > 0]):
        some = np.flatnonzero(counts == count)
        lost = np.nonzero(removed[some])[1].reshape(-1, count)
        each = Removal.of(precision[lost[..., None], lost[:, None]])
        own, own_drifted = (at[lost, some[:, None], None] for at in (weights, drifted))
        mean[:, some] -= (own * each.misses(solver.duals.T[lost])).sum(axis=1).T
        gains = each.gains(own, own_drifted)[..., 0]
        variance[:, some] += gains[0]
        multiplier[:, some] += gains[1]
    return Estimate(mean, variance, multiplier)


class _Gaps(NamedTuple):
    """What corrects the variance of some columns for the samples that they lack."""

    weights: Floats  # the rows of [P, H] of the samples that any of them lacks
    # For each pattern: its columns, its rows of `weights`, and their removal.
    patterns: list[tuple[Integers, Integers, Removal]]


@dataclass(frozen=True)
class DenseSolver:
    """Its variance is that of a point, nugget included."""

    system: System
    drift: Drift
    terms: list[int]  # those of the design that are independent
    to_basis: Floats
    sill: float
    points: Floats
    duals: Floats  # (column, samples and then drift terms and then 1)
    present: Booleans | None  # (column, sample), if there are gaps
    cutoff: float | None  # beyond which covariances vanish, where that is worth using
    factors: Remade[Factors]  # only the variance needs them

    @classmethod
    def of(cls, system: System, sites: Sites, keep: bool = True) -> "DenseSolver":
        points, drift = sites.positions(system.space), Drift.of(sites, system.degree)
        design = system.design(drift, sites)
        terms = independent_terms(design)
        remade = Remade(
            functools.partial(Factors, system.model, points, design[terms], system.noise(sites)),
            keep,
        )
        factors, offsets = remade.get(), system.offsets(sites.values)
        values = np.nan_to_num(sites.values - offsets)
        if len(lacking := np.flatnonzero(~sites.present.all(axis=0))):
            precision = factors.precision(lacking)
            for columns, present in sites.patterns():
                if len(missing := np.flatnonzero(~present)):
                    # A gap filled with its own kriged value has a dual weight of zero.
                    rows = precision[~present[lacking]]
                    misses = Removal.of(rows[:, missing]).misses(rows @ values[columns].T)
                    values[np.ix_(columns, missing)] -= misses.T
        duals = np.hstack([factors.duals(values), offsets])
        cutoff = _useful_cutoff(system.model, points, len(values))
        gaps = sites.present if len(lacking) else None
        to_basis, sill = factors.to_basis, factors.sill
        return cls(system, drift, terms, to_basis, sill, points, duals, gaps, cutoff, remade)

    def estimate(self, targets: Targets, request: Request) -> Estimate:
        duals, marks = self.duals[request.columns], None
        if request.flags:
            dropped = len(self.terms) <= len(self.drift) and self.system.mean is None
            marks = np.full((1, len(targets)), Flag.DRIFT_TERM_DROPPED * dropped, np.uint16)
        mean = np.empty((len(duals), len(targets)))
        if not request.variance:
            self._fill(targets, duals, mean)
            return Estimate(mean, flags=marks)
        factors = self.factors.get()
        details = np.empty((2, 1 if self.present is None else len(duals), len(targets)))
        if self.present is None:
            self._fill(targets, duals, mean, (factors, None, details))
        else:
            for some, gaps in _gaps_in_batches(factors, self.present[request.columns]):
                self._fill(targets, duals[some], mean[some], (factors, gaps, details[:, some]))
        return Estimate(mean, details[0], details[1], marks)

    def _fill(
        self,
        targets: Targets,
        duals: Floats,
        mean: Floats,
        variance: tuple[Factors, _Gaps | None, Floats] | None = None,
    ) -> None:
        count, drift = self.points.shape[1], self.system.target_drift(self.drift, targets)
        rows, of_terms, whitener = duals[:, :count], duals[:, count:], None
        if variance is not None:
            factors, gaps, details = variance
            lacking = [] if gaps is None else [gaps.weights[:, :count]]
            rows, whitener = np.vstack([rows, factors.spread.T, *lacking]), factors.whitener

        def terms_at(chosen: Integers | Indices | slice) -> Floats:
            """The drift in the basis of the duals, and then 1."""
            terms = drift[:, chosen]
            ones = np.ones((1, terms.shape[1]))
            return np.vstack([self.to_basis @ np.vstack([ones, terms])[self.terms], ones])

        def finish(chosen: Any, products: Floats, explained: Floats | None) -> None:
            tail = terms_at(chosen)
            mean[:, chosen] = products[: len(duals)] + of_terms @ tail
            if explained is not None:
                terms = tail[:-1]
                spread, weights = np.split(products[len(duals) :], [len(terms)])
                shortfall = terms - spread
                details[0][:, chosen] = self.sill - explained + _products(shortfall, shortfall)
                details[1][:, chosen] = _products(shortfall, terms)
                if gaps is not None:
                    details[:, :, chosen] += _for_gaps(gaps, len(duals), weights, terms)

        if not self._goes_by_tiles and boxes_repay(self.system, count, targets):
            boxes = Boxes(
                self.system, self.points, squared_diagonal_of(self.points), self.sill, targets
            )
            for sums in boxes.sums(rows, whitener):
                finish(*sums)
            return
        for chosen, near, covariances in self._covariances(targets, len(duals), bool(variance)):
            if variance is not None:
                finish(chosen, rows[:, near] @ covariances, _explained(factors, covariances, near))
            elif len(duals) > 4 and isinstance(chosen, slice):  # a series is worth sparing a copy
                own = duals if isinstance(near, slice) else np.hstack([rows[:, near], of_terms])
                np.matmul(own, np.vstack([covariances, terms_at(chosen)]), out=mean[:, chosen])
            else:
                finish(chosen, rows[:, near] @ covariances, None)

    def _covariances(
        self, targets: Targets, columns: int, variance: bool
    ) -> Iterator[tuple[Indices | slice, Integers | slice, Floats]]:
        """Runs of targets, each with the samples that matter to it and the covariances between."""
        system, squared_diagonal = self.system, squared_diagonal_of(self.points)
        positions = targets.positions(system.space)
        sides = system.block_sides(targets) if system.block else None
        for chosen in self._runs(targets, columns, variance):
            if sides is None:
                parts = positions[:, chosen][None]
            else:
                parts = system.space.positions(*system.parts(targets, sides, chosen))
                parts = parts.swapaxes(0, 1)
            near = self._within_cutoff(parts)
            points, nugget = self.points[:, near], system.target_nugget
            yield (
                chosen,
                near,
                covariance_matrix(system.mapped, squared_diagonal, points, parts, nugget),
            )

    @property
    def _goes_by_tiles(self) -> bool:
        """Tiles have the fewest samples in reach, but a long series is written faster by rows."""
        return self.cutoff is not None and len(self.duals) <= _LONG_SERIES

    def _runs(self, targets: Targets, columns: int, variance: bool) -> Iterator[Indices | slice]:
        if self._goes_by_tiles:
            slots = targets.tiles(self.system.space).slots
            return (slots[start : start + 16].ravel() for start in range(0, len(slots), 16))
        # An odd number of tiles keeps the rows of a run from sharing cache lines' addresses.
        longest = max(columns, self.duals.shape[1])
        tiles = max(_RUN_PAIRS // LANES // longest, 7 if variance else 1) | 1
        return (slice(at, at + tiles * LANES) for at in range(0, len(targets), tiles * LANES))

    def _within_cutoff(self, parts: Floats) -> Integers | slice:
        if self.cutoff is None:
            return slice(None)
        low, high = parts.min(axis=(0, 2))[:, None], parts.max(axis=(0, 2))[:, None]
        beyond = self.points - np.clip(self.points, low, high)
        near = np.flatnonzero(np.einsum("as,as->s", beyond, beyond) <= self.cutoff**2)
        return near if 2 * len(near) < self.points.shape[1] else slice(None)


def _explained(factors: Factors, covariances: Floats, near: Integers | slice) -> Floats:
    """`cᵀ C⁻¹ c` for each target."""
    if isinstance(near, slice):
        covariances = whitened(factors.whitener, covariances)
        return _products(covariances, covariances)
    return _products(covariances, factors.inverse[np.ix_(near, near)] @ covariances)


def _gaps_in_batches(factors: Factors, present: Booleans) -> Iterator[tuple[slice, _Gaps]]:
    size = max(_GAP_NUMBERS // max(int((~present).sum(axis=1).max()), 1) ** 2, 1)
    lacking = np.flatnonzero(~present.all(axis=0))
    precision = factors.precision(lacking)
    weights = np.hstack([precision, factors.spread[lacking]])
    for start in range(0, len(present), size):
        patterns = []
        for columns, own in patterns_of(present[start : start + size]):
            if len(rows := np.flatnonzero(~own[lacking])):
                removal = Removal.of(precision[np.ix_(rows, lacking[rows])])
                patterns.append((columns, rows, removal))
        yield slice(start, start + size), _Gaps(weights, patterns)


def _for_gaps(gaps: _Gaps, columns: int, weights: Floats, terms: Floats) -> Floats:
    """What each column's gaps add to its variance and Lagrange term: (2, column, target).

    `weights` holds the product of the lacking samples' rows of P with the covariances.
    """
    drifted = gaps.weights[:, gaps.weights.shape[1] - len(terms) :] @ terms
    weights = weights + drifted
    added = np.zeros((2, columns, terms.shape[1]))
    for chosen, rows, removal in gaps.patterns:
        added[:, chosen] = removal.gains(weights[rows], drifted[rows])[:, None]
    return added


def _products(first: Floats, second: Floats) -> Floats:
    return np.asarray(np.einsum("it,it->t", first, second))


def _useful_cutoff(model: PackedModel, points: Floats, columns: int) -> float | None:
    """The spherical model ends at its range, so a run of targets can skip the samples beyond."""
    structures = model.structures
    if (structures[:, KIND] != SPHERICAL).any() or structures[:, GAIN].any():
        return None
    inverses = structures[:, INVERSE_RANGE]
    if model.further is not None:
        inverses = inverses * np.sqrt(model.further.weights.min(axis=1).clip(max=1))
    cutoff = float(1 / inverses.min()) if inverses.all() else np.inf
    is_much_work = points.shape[1] >= 256 or columns > _LONG_SERIES
    return cutoff if is_much_work and cutoff < diagonal(points) / 4 else None
