"""The dual weights of a system, by preconditioned conjugate gradients, with their error checked.

The system is `K w + Fᵀ β = z` with `F w = g`, for the covariances `K` and the drift `F`. The steps
use cheap sums of a low order. The residual then comes from the finer sums that will draw the map,
and is solved for in turn: how far that would move the map is the error of the first solution.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from xinterp.geometry.metric import Metric
from xinterp.kernels.arrays import Floats
from xinterp.kernels.covariance import (
    Covariance,
    Model,
    covariance_matrix,
    plain_model,
    staging_rows,
)
from xinterp.kernels.scales import Ranking
from xinterp.kernels.vecchia import whitener
from xinterp.progress import Progress
from xinterp.solvers.dense import reach_of
from xinterp.solvers.fast.quadtree import Shape
from xinterp.solvers.fast.sums import Field, Summation

ORDERS = (8, 11, 16, 19)  # their squares nearly fill whole tiles
_GAIN = 0.05  # each order's error is well under this share of the one before
_NEIGHBORS = 24
_MOST_STEPS, _PATIENCE, _REFINEMENTS = 300, 15, 4
_BATCH_NUMBERS = 1 << 20  # of the columns that are solved together


class Problem(NamedTuple):
    """Everything is in the order of the ranking's places."""

    model: Model
    metric: Metric
    ranking: Ranking
    noise: Floats  # what each sample adds to the diagonal
    design: Floats  # (term, sample)
    probes: Floats  # (axis, probe)
    probe_design: Floats


class Solution(NamedTuple):
    weights: Floats  # (column, sample)
    trend: Floats  # (column, term)
    field: Field
    errors: Floats  # of each column, over what is allowed


class _Change(NamedTuple):
    weights: Floats
    trend: Floats
    at_probes: Floats


class Iteration:
    def __init__(self, problem: Problem, is_roomy: bool, report: Progress) -> None:
        """`is_roomy` lets the map's sums take more memory, to be evaluated faster."""
        self.problem, self.report = problem, report
        self.points = np.ascontiguousarray(problem.ranking.points)
        self.targets = np.hstack([self.points, problem.probes])
        model, count, reach = problem.model, self.points.shape[1], reach_of(self.points)
        covariance = Covariance(plain_model(model), reach, 0.0, staging_rows())
        self.whitener = whitener(covariance, problem.ranking, problem.noise, _NEIGHBORS)
        report(5, 100)
        basis, triangle = np.linalg.qr(self.whitener.times(problem.design).T)
        self.basis, self.to_trend = np.ascontiguousarray(basis.T), np.linalg.inv(triangle)
        # The drift cancels the constant of a model without a sill. A small one keeps more digits.
        self.reach = reach / 64
        # Few targets a sample want large leaves, and a map's many want small ones.
        fine = Shape((64 if count < 20_000 else 256) if is_roomy else 512)
        self.coarse, self.fine = (
            Summation(model, self.reach, problem.metric, self.points, shape)
            for shape in (Shape(900, above=2), fine)
        )

    def trend_variances(self) -> Floats:
        """Roughly, from the preconditioner."""
        return np.asarray((self.to_trend**2).sum(axis=1))

    def solve(self, values: Floats, constraints: Floats, allowed: Floats) -> Solution:
        """The first solution whose errors are within `allowed`, or else the best one."""
        best = None
        for coarse, fine in itertools.pairwise(ORDERS):
            with np.errstate(all="ignore"):  # a system that is all but singular may overflow
                found = self._refined(values, constraints, allowed, (coarse, fine))
            if best is None or found.errors.max() < best.errors.max():
                best = found
            if best.errors.max() <= 1:
                break
        assert best is not None
        return best

    def _refined(
        self, values: Floats, constraints: Floats, allowed: Floats, orders: tuple[int, int]
    ) -> Solution:
        problem, (coarse, fine), count = self.problem, orders, values.shape[1]
        weights, trend = np.zeros(values.shape), np.zeros(constraints.shape)
        residual, bound = values.copy(), np.flatnonzero(constraints.any(axis=1))
        if len(bound):
            start = constraints[bound] @ self.to_trend @ self.basis
            weights[bound] = self.whitener.transposed_times(start)
            residual[bound] -= self._product(weights[bound], coarse)[0]
        change = self._descend(residual, allowed, coarse)
        errors, open_ = np.full(len(values), np.inf), np.arange(len(values))
        induced = None
        for _ in range(_REFINEMENTS):
            weights[open_] += change.weights
            trend[open_] += change.trend
            field = self.fine.field(weights, fine)
            sums = field.at(self.targets, open_)
            residual = values[open_] - sums[:, :count] - trend[open_] @ problem.design
            residual -= problem.noise * weights[open_]
            change = self._descend(residual, allowed[open_], coarse)
            left = np.maximum(_largest(residual), _largest(change.at_probes))
            # The fine sums err as the coarse ones do, but less.
            induced = _GAIN * left if induced is None else induced
            # The worst place is seldom a probe, hence the factors.
            floor = induced[open_] + 3 * _largest(sums[:, count:] - self._direct(weights[open_]))
            earlier = errors[open_]
            errors[open_] = np.nan_to_num((1.5 * left + floor) / allowed[open_], nan=np.inf)
            goes_on = errors[open_] > 1
            is_stuck = (floor > allowed[open_]) | (errors[open_] >= earlier / 2)
            if not goes_on.any() or (is_stuck & goes_on).any():
                break
            open_, change = open_[goes_on], _Change(*(each[goes_on] for each in change))
        return Solution(weights, trend, field, errors)

    def _direct(self, weights: Floats) -> Floats:
        """The sums at the probes, pair by pair."""
        model, probes = self.problem.model, self.problem.probes[None]
        runs = (slice(at, at + 512) for at in range(0, weights.shape[1], 512))
        return np.asarray(
            sum(
                weights[:, run] @ covariance_matrix(model, self.reach, self.points[:, run], probes)
                for run in runs
            )
        )

    def _product(self, weights: Floats, order: int) -> tuple[Floats, Floats]:
        """`K w`, and the sums at the probes."""
        sums, count = self.coarse.field(weights, order).at(self.targets), weights.shape[1]
        return sums[:, :count] + self.problem.noise * weights, sums[:, count:]

    def _precondition(self, residual: Floats) -> tuple[Floats, Floats]:
        """Take the drift out of a residual. Return a direction that keeps `F w`, and that trend."""
        whitened = self.whitener.times(residual)
        along = whitened @ self.basis.T
        trend = along @ self.to_trend.T
        residual -= trend @ self.problem.design
        return self.whitener.transposed_times(whitened - along @ self.basis), trend

    def _descend(self, residual: Floats, allowed: Floats, order: int) -> _Change:
        size = max(_BATCH_NUMBERS // residual.shape[1], 1)
        batches = [
            self._descend_together(residual[at : at + size].copy(), allowed[at : at + size], order)
            for at in range(0, len(residual), size)
        ]
        return _Change(*map(np.vstack, zip(*batches, strict=True)))

    def _descend_together(self, residual: Floats, allowed: Floats, order: int) -> _Change:
        """Each column stops when it is ready, so that it does not depend on the others."""
        direction, trend = self._precondition(residual)
        change = _Change(np.zeros(residual.shape), trend, trend @ self.problem.probe_design)
        energy, open_ = _dots(residual, direction), np.arange(len(residual))
        lowest, idle, start = energy.copy(), np.zeros(len(energy), int), 0.0
        for _ in range(_MOST_STEPS):
            product, at_probes = self._product(direction, order)
            curvature = _dots(direction, product)
            is_sound = (curvature > 0) & (energy > 0)
            length = np.where(is_sound, energy / curvature, 0.0)[:, None]
            residual -= length * product
            steepest, trend = self._precondition(residual)
            moved = length * at_probes + trend @ self.problem.probe_design
            for total, part in zip(change, (length * direction, trend, moved), strict=True):
                total[open_] += part
            # Polak and Ribière's turn, which forgives sums that are not quite symmetric.
            turn = -_dots(steepest, product) / curvature
            direction, energy = steepest + turn[:, None] * direction, _dots(residual, steepest)

            idle, lowest = np.where(energy < lowest / 2, 0, idle + 1), np.minimum(energy, lowest)
            excess = np.maximum(3 * _largest(residual), 2 * _largest(moved)) / allowed[open_]
            goes_on = is_sound & (excess > 1) & (idle < _PATIENCE)
            if not goes_on.any():
                break
            start = max(start, remaining := math.log(min(excess[goes_on].max(), 1e300)))
            self.report(10 + int(80 * (1 - remaining / start)), 100)
            open_, residual, direction = open_[goes_on], residual[goes_on], direction[goes_on]
            energy, lowest, idle = energy[goes_on], lowest[goes_on], idle[goes_on]
        return change


def _dots(first: Floats, second: Floats) -> Floats:
    return np.asarray(np.einsum("cs,cs->c", first, second))


def _largest(columns: Floats) -> Floats:
    return np.asarray(np.abs(columns).max(axis=1))
