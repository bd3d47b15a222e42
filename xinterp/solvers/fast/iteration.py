"""The dual weights of a system, by preconditioned conjugate gradients, with their error checked.

The system is `K w + Fᵀ β = z` with `F w = g`, for the covariances `K` and the drift `F`. The steps
use cheap sums of a low order. The residual then comes from the finer sums that will draw the map,
and is solved for in turn: how far that would move the map is the error of the first solution.
"""

import math
from typing import NamedTuple

import numpy as np

from xinterp.kernels.arrays import Floats
from xinterp.kernels.covariance import (
    PackedModel,
    RegionCovariance,
    covariance_matrix,
    plain_model,
    staging_rows,
)
from xinterp.kernels.scales import Ranking
from xinterp.progress import Progress
from xinterp.solvers.dense import squared_diagonal_of
from xinterp.solvers.fast.preconditioners import (
    Projected,
    is_mostly_noise,
    through_anchors,
    vecchia,
)
from xinterp.solvers.fast.quadtree import Shape
from xinterp.solvers.fast.sums import SumField, Summation
from xinterp.space.space import Space
from xinterp.threads import map_over_cores

ORDERS = (8, 11, 13, 16, 19)  # their squares nearly fill whole tiles
_USUAL_GAIN, _LEAST_GAIN = 6.0, 4.5  # the factor by which one more order shrinks the error
_TRIAL_STEPS, _SLOW = (
    6,
    1e-4,
)  # it is slow if, after so many steps, this share of the energy is left
_MOST_STEPS, _PATIENCE, _REFINEMENTS = 1000, 40, 6
_MENDED = 10  # times the tolerance: an error of the steps that one refinement removes
_CHECKED_STEPS = (3, 15, 40, 100)
_BATCH_NUMBERS = 1 << 20  # of the columns that are solved together
_DIRECT_SHARE = 1 << 13  # samples for a thread at a time


class DualProblem(NamedTuple):
    """Everything is in the order of the ranking's places."""

    model: PackedModel
    space: Space
    ranking: Ranking
    noise: Floats  # what each sample adds to the diagonal
    design: Floats  # (term, sample)
    probes: Floats  # (axis, probe)
    probe_design: Floats


class Solution(NamedTuple):
    weights: Floats  # (column, sample)
    trend: Floats  # (column, term)
    field: SumField
    error: float  # the largest, over what is allowed
    is_best_possible: bool  # within what is allowed, or else limited by rounding alone


class _Change(NamedTuple):
    weights: Floats
    trend: Floats
    at_probes: Floats  # the sums of the weights, without the trend


class Iteration:
    def __init__(self, problem: DualProblem, is_roomy: bool, report: Progress) -> None:
        """`is_roomy` lets the map's sums take more memory, to be evaluated faster."""
        self.problem, self.report, self.order = problem, report, ORDERS[0]
        self.points = np.ascontiguousarray(problem.ranking.points)
        self.targets = np.hstack([self.points, problem.probes])
        model, count = problem.model, self.points.shape[1]
        squared_diagonal = squared_diagonal_of(self.points)
        covariance = RegionCovariance(plain_model(model), squared_diagonal, 0.0, staging_rows())
        self._samples, self._may_anchor = (covariance, problem.ranking, problem.noise), True
        if not (is_mostly_noise(*self._samples) and self._finds_anchors()):
            self.inverse = Projected(vecchia(*self._samples), problem.design)
        report(5, 100)
        # The drift cancels the constant of a model without a sill. A small one keeps more digits.
        self.squared_diagonal = squared_diagonal / 64
        covariances = covariance_matrix(
            model, self.squared_diagonal, self.points[:, :1], self.targets[None, :, count - 1 :]
        )
        self.last_digit = float(np.abs(covariances).max()) * 2.0**-53
        self.near_in_map = (64 if count < 20_000 else 200) if is_roomy else 512
        self._summations: dict[Shape, Summation] = {}

    def field_of(self, model: PackedModel, weights: Floats) -> SumField:
        """The sums of a solution's weights under a part of its model."""
        order = next(order for order in ORDERS if order > self.order)
        shape = Shape(self.near_in_map * order**2 // ORDERS[1] ** 2)
        summation = Summation(model, self.squared_diagonal, self.problem.space, self.points, shape)
        return summation.field(weights, order)

    def _field(self, weights: Floats, order: int, for_map: bool = False) -> SumField:
        """A map's many targets want small leaves. High orders want large ones, and so few."""
        shape = Shape(420 * order**2 // ORDERS[0] ** 2, above=2)
        if for_map:
            shape = Shape(self.near_in_map * order**2 // ORDERS[1] ** 2)
        if shape not in self._summations:
            model, space = self.problem.model, self.problem.space
            self._summations[shape] = Summation(
                model, self.squared_diagonal, space, self.points, shape
            )
        return self._summations[shape].field(weights, order)

    def solve(self, values: Floats, constraints: Floats, allowed: Floats) -> Solution:
        """For values (column, sample), with the largest error `allowed` in each column."""
        with np.errstate(all="ignore"):  # a system that is all but singular may overflow
            residual, weights = values.copy(), np.zeros(values.shape)
            if len(bound := np.flatnonzero(constraints.any(axis=1))):
                weights[bound] = self.inverse.meeting(constraints[bound])
                residual[bound] -= self._product(weights[bound], ORDERS[1])[0]
            change = self._descend(residual, allowed)
            return self._refined(values, weights + change.weights, change.trend, allowed)

    def _refined(self, values: Floats, weights: Floats, trend: Floats, allowed: Floats) -> Solution:
        problem, count, open_ = self.problem, values.shape[1], np.arange(len(values))
        solved_with, finer = self.order, [order for order in ORDERS if order > self.order]
        errors, induced = np.full(len(values), np.inf), np.zeros(len(values))
        for attempts_left in reversed(range(_REFINEMENTS)):
            field = self._field(weights, finer[0], for_map=True)
            sums = field.at(self.targets, open_, is_all=True)
            residual = values[open_] - sums[:, :count] - trend[open_] @ problem.design
            residual -= problem.noise * weights[open_]
            change = self._descend(residual, allowed[open_])
            moved = change.at_probes + change.trend @ problem.probe_design
            left = np.maximum(_largest(residual), _largest(moved))
            if solved_with < finer[0]:  # these sums mislead the weights as the last did, but less
                induced[open_] = left * _LEAST_GAIN ** (solved_with - finer[0])
            # The worst place is seldom a probe, hence the factors.
            floor = induced[open_] + 3 * self._error(weights[open_], sums[:, count:])
            rounding, earlier = self._rounding(weights) / allowed, errors[open_]
            errors[open_] = (1.5 * left + floor) / allowed[open_] + rounding[open_]
            errors[np.isnan(errors)] = np.inf
            goes_on = errors[open_] > 1
            is_stuck = (errors[open_] >= earlier / 2) & goes_on
            if not (goes_on.any() and attempts_left) or is_stuck.any():
                break
            needs_order = (floor / allowed[open_] > 0.5 + rounding[open_]) & goes_on
            open_, solved_with = open_[goes_on], finer[0]
            weights[open_] += change.weights[goes_on]
            trend[open_] += change.trend[goes_on]
            if needs_order.any() and len(finer) > 1:
                finer.pop(0)
        is_best_possible = bool((errors <= 1 + 20 * rounding).all())
        return Solution(weights, trend, field, float(errors.max()), is_best_possible)

    def _rounding(self, weights: Floats) -> Floats:
        """About the error of any sum of these weights in float64, a dense solver's too."""
        return np.asarray(self.last_digit * np.sqrt(_dots(weights, weights)))

    def _error(self, weights: Floats, at_probes: Floats) -> Floats:
        """How far fast sums are from direct ones, beyond the rounding errors of those."""
        difference = _largest(at_probes - self._direct(weights))
        return np.maximum(difference - 10 * self._rounding(weights), 0.0)

    def _direct(self, weights: Floats) -> Floats:
        """The sums at the probes, pair by pair."""
        model, probes = self.problem.model, self.problem.probes[None]

        def of_runs(first: int) -> Floats:
            stop = min(first + _DIRECT_SHARE, weights.shape[1])
            runs = (slice(at, at + 512) for at in range(first, stop, 512))
            parts = (
                weights[:, run]
                @ covariance_matrix(model, self.squared_diagonal, self.points[:, run], probes)
                for run in runs
            )
            return np.asarray(sum(parts))

        return np.asarray(sum(map_over_cores(of_runs, range(0, weights.shape[1], _DIRECT_SHARE))))

    def _product(self, weights: Floats, order: int) -> tuple[Floats, Floats]:
        """`K w`, and the sums at the probes."""
        sums, count = self._field(weights, order).at(self.targets, is_all=True), weights.shape[1]
        return sums[:, :count] + self.problem.noise * weights, sums[:, count:]

    def _descend(self, residual: Floats, allowed: Floats) -> _Change:
        size, batches = max(_BATCH_NUMBERS // residual.shape[1], 1), []
        for some in (slice(at, at + size) for at in range(0, len(residual), size)):
            while (change := self._descend_together(residual[some].copy(), allowed[some])) is None:
                pass
            batches.append(change)
        return _Change(*map(np.vstack, zip(*batches, strict=True)))

    def _raises_order(self, change: _Change, allowed: Floats) -> bool:
        """Large weights need finer sums. The highest order is kept for checking the others."""
        excess = (self._error(change.weights, change.at_probes) / allowed).max() / _MENDED
        order, finer = self.order, [order for order in ORDERS[:-1] if order >= self.order]
        self.order = next((at for at in finer if excess <= _USUAL_GAIN ** (at - order)), finer[-1])
        return self.order > order

    def _finds_anchors(self) -> bool:
        """Try, once, the preconditioner for dense and noisy samples."""
        inverse = through_anchors(*self._samples) if self._may_anchor else None
        self._may_anchor = False
        if inverse is not None:
            self.inverse = Projected(inverse, self.problem.design)
        return inverse is not None

    def _descend_together(self, residual: Floats, allowed: Floats) -> _Change | None:
        """Each column stops when it is ready. None asks for a new start, with better means."""
        direction, trend = self.inverse.direction(residual)
        at_probes = np.zeros((len(residual), self.problem.probes.shape[1]))
        change = _Change(np.zeros(residual.shape), trend, at_probes)
        energy, open_ = _dots(residual, direction), np.arange(len(residual))
        first, lowest, idle, start = energy, energy, np.zeros(len(energy), int), 0.0
        for number in range(1, _MOST_STEPS):
            product, at_probes = self._product(direction, self.order)
            curvature = _dots(direction, product)
            is_sound = (curvature > 0) & (energy > 0)
            length = np.where(is_sound, energy / curvature, 0.0)[:, None]
            residual -= length * product
            steepest, trend = self.inverse.direction(residual)
            step = _Change(length * direction, trend, length * at_probes)
            moved = step.at_probes + trend @ self.problem.probe_design
            for total, part in zip(change, step, strict=True):
                total[open_] += part
            # Polak and Ribière's turn, which forgives sums that are not quite symmetric.
            turn = -_dots(steepest, product) / curvature
            direction, energy = steepest + turn[:, None] * direction, _dots(residual, steepest)

            idle, lowest = np.where(energy < lowest / 2, 0, idle + 1), np.minimum(energy, lowest)
            excess = np.maximum(3 * _largest(residual), 2 * _largest(moved)) / allowed[open_]
            goes_on = is_sound & (excess > 1) & (idle < _PATIENCE)
            is_due = (number in _CHECKED_STEPS and goes_on.any()) or (~goes_on & (excess > 1)).any()
            if is_due and self._raises_order(change, allowed):
                return None
            is_slow = number == _TRIAL_STEPS and (energy > _SLOW * first[open_])[goes_on].any()
            if is_slow and self._finds_anchors():
                return None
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
