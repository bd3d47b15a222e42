"""Close samples that differ by little but their noise, replaced by their mean.

A mean of `n` such samples says nearly all that they do, and a patch's work for each target falls
with the square of its samples. A mean is treated as a sample at its centre, which can put the
standard error up to 1% below the exact one.
"""

from typing import NamedTuple

import numpy as np

from xinterp.kernels.arrays import Booleans, Floats, Integers
from xinterp.kernels.covariance import PackedModel, covariance_matrix
from xinterp.solvers.dense import squared_diagonal_of
from xinterp.space.neighbours import nearest

_HIDDEN = 0.1  # the most semivariance between two that are pooled, over the sum of their noise
_BENT = 0.002  # the most variance of their mean about the field at their centre, over its noise
_LEAST_PROGRESS = 0.05  # the share of the samples that a round must save, for another to follow


class Readings(NamedTuple):
    points: Floats  # (axis, reading)
    noise: Floats
    design: Floats  # (term, reading)


def pooled(model: PackedModel, readings: Readings) -> Readings | None:
    """Pool pairs, round by round. None if that would not halve the readings."""
    random, count = np.random.default_rng(0), len(readings.noise)
    squared_diagonal = squared_diagonal_of(readings.points)
    while len(readings.noise) > 1 and readings.noise.any():
        first, second = _pairs(readings.points, random)
        alike = _are_alike(model, squared_diagonal, readings, first, second)
        readings = _joined(readings, first[alike], second[alike])
        if alike.sum() < _LEAST_PROGRESS * len(readings.noise):
            break
    return readings if 2 * len(readings.noise) <= count else None


def _pairs(points: Floats, random: np.random.Generator) -> tuple[Integers, Integers]:
    """Each of a random half asks the nearest of the rest, which takes the nearest that asks.

    Mutual nearest neighbours would be few on a lattice, where distances tie.
    """
    asking, asked = np.array_split(random.permutation(points.shape[1]), 2)
    distances, wanted = nearest(points[:, asked], points[:, asking])
    order = np.argsort(distances)
    taken, best = np.unique(wanted[order], return_index=True)
    return asking[order[best]], asked[taken]


def _are_alike(
    model: PackedModel,
    squared_diagonal: float,
    readings: Readings,
    first: Integers,
    second: Integers,
) -> Booleans:
    lags = readings.points[:, second] - readings.points[:, first]
    origin, noise = np.zeros((len(lags), 1)), readings.noise[first] + readings.noise[second]

    def semivariance(lags: Floats) -> Floats:
        targets = np.hstack([origin, lags])[None]
        covariances = covariance_matrix(model, squared_diagonal, origin, targets)[0]
        return np.asarray(covariances[0] - covariances[1:])

    own = readings.noise[second] / np.where(noise > 0, noise, 1)  # the first's weight
    other, between = 1 - own, semivariance(lags)
    bend = own * semivariance(other * lags) + other * semivariance(own * lags)
    bend = 2 * (bend - own * other * between)
    return np.asarray((np.abs(between) < _HIDDEN * noise) & (bend < _BENT * own * other * noise))


def _joined(readings: Readings, first: Integers, second: Integers) -> Readings:
    """Each pair becomes its mean, weighted by precision."""
    points, noise, design = (each.copy() for each in readings)
    own = noise[second] / (noise[first] + noise[second])
    for rows in points, design:
        rows[:, first] += (1 - own) * (rows[:, second] - rows[:, first])
    noise[first] *= own
    return Readings(*(np.delete(each, second, axis=-1) for each in (points, noise, design)))
