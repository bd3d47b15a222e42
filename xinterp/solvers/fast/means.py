"""Inverse distance weighting over any number of samples: one fast sum divided by another."""

import math
from dataclasses import dataclass

import numpy as np

from xinterp.kernels.arrays import Floats
from xinterp.kernels.covariance import GAIN, STRUCTURE_COLUMNS, TABLE_TERMS, PackedModel
from xinterp.kernels.expansions import INVERSE_POWER
from xinterp.samples.sites import Sites
from xinterp.solvers.estimate import Estimate, Request, Solver
from xinterp.solvers.fast.iteration import ORDERS
from xinterp.solvers.fast.probes import probes
from xinterp.solvers.fast.quadtree import Shape
from xinterp.solvers.fast.solver import at_nearest
from xinterp.solvers.fast.sums import SumField, Summation
from xinterp.solvers.means import MeansSolver
from xinterp.space.space import diagonal
from xinterp.space.targets import Targets

_FEWEST_SAMPLES = 200
_HIGHEST_POWER = 16  # beyond it, weights can overflow where the map is not yet flat
_PROBE_MARGIN = 4  # the worst place is seldom a probe


@dataclass(frozen=True)
class FastMeans:
    exact: MeansSolver
    offsets: Floats
    field: SumField  # of the values less their offsets, and last of ones

    def estimate(self, targets: Targets, request: Request) -> Estimate:
        columns, exact = np.arange(len(self.offsets))[request.columns], self.exact
        positions = targets.positions(exact.space)
        sums = self.field.at(positions, np.append(columns, len(self.offsets)))
        means = sums[:-1]
        with np.errstate(all="ignore"):
            means /= sums[-1]
            means += self.offsets[columns]
            on_samples = np.flatnonzero(~np.isfinite(means.sum(axis=0) + sums[-1]))
        if len(on_samples):
            means[:, on_samples] = at_nearest(
                exact.points, exact.values[columns], positions[:, on_samples]
            )
        return Estimate(means)


def within_tolerance(exact: MeansSolver, sites: Sites, tolerance: float) -> Solver:
    """Fast sums of the lowest order that agrees with the direct ones, or else those themselves."""
    power, values = exact.weighting[1], exact.values
    if len(sites) < _FEWEST_SAMPLES or power > _HIGHEST_POWER:
        return exact
    structure = np.zeros((1, STRUCTURE_COLUMNS))
    structure[0, :GAIN] = INVERSE_POWER, 1, 1 / diagonal(exact.points), power, 0
    model = PackedModel(structure, np.zeros((0, TABLE_TERMS)), 0.0)
    shape = Shape(int(min(max(math.sqrt(len(sites)) / 2, 64) * math.sqrt(len(values)), 512)))
    summation = Summation(model, 1.0, exact.space, exact.points, shape)

    offsets = values.min(axis=1, keepdims=True) / 2 + values.max(axis=1, keepdims=True) / 2
    weights, places = np.vstack([values - offsets, np.ones(len(sites))]), probes(sites)
    expected = exact.estimate(places, Request()).mean
    allowed = tolerance * values.std(axis=1, keepdims=True) + 1e-14 * np.abs(offsets)
    for order in ORDERS:
        fast = FastMeans(exact, offsets, summation.field(weights, order))
        if (_PROBE_MARGIN * abs(fast.estimate(places, Request()).mean - expected) <= allowed).all():
            return fast
    return exact
