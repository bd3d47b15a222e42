"""The structures that several variables share, as a function of the numbers that a search moves.

A *point* has a row for each structure: the logs of its ranges on the ground, in depth and in time,
and then its anisotropy as `parameters` has it. A range of 0 or infinity stays as it is.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xinterp import thresholds
from xinterp.covariance.model import Variogram, covariance_of
from xinterp.covariance.ranges import RANGE_NAMES, duration
from xinterp.covariance.structures import ranges_to_sill
from xinterp.kernels.arrays import Booleans, Floats
from xinterp.likelihood.correlations import correlations
from xinterp.likelihood.pairs import Pairs
from xinterp.likelihood.parameters import Forms, metric_of
from xinterp.thresholds import SHARED_RANGE_SPREADS

_RANGES, _STRETCH = slice(None, -2), slice(-2, None)
_FAR = 1e4  # a squared distance in ranges, at which nothing is left of any model
_WIDEST_MOVE = 6.0  # of a range from the prior's middle, on the log scale


@dataclass(frozen=True)
class SharedShapes:
    variograms: tuple[Variogram, ...]  # with sills of 1, at the middle of the prior
    kinds: tuple[str, ...]  # of the further axes
    stretches: bool = False  # whether the anisotropy is free

    @property
    def start(self) -> Floats:
        rows = []
        for variogram in self.variograms:
            part = covariance_of(variogram).structures[0]
            strength, angle = -math.log(part.ratio), math.radians(2 * part.azimuth)
            lengths = [part.range * math.sqrt(part.ratio), *map(part.range_along, self.kinds)]
            with np.errstate(divide="ignore"):
                logs = np.log(np.array(lengths, float))
            rows.append([*logs, strength * math.cos(angle), strength * math.sin(angle)])
        return np.array(rows)

    @property
    def free(self) -> Booleans:
        free = np.isfinite(self.start)
        free[:, _STRETCH] = self.stretches & free[:, :1]
        return np.asarray(free)

    def with_forms(self, forms: Forms, at: Floats) -> tuple["SharedShapes", Floats]:
        """Other models, and the point at which they have the same effective ranges."""
        variograms, at = [], at.copy()
        for row, old, (model, shape) in zip(at, self.variograms, forms, strict=True):
            factor = ranges_to_sill(old.model, old.shape) / ranges_to_sill(model, shape)
            variograms.append(replace(old, model=model, shape=shape, range=old.range * factor))
            row[0] += math.log(factor)
        return replace(self, variograms=tuple(variograms)), at

    def settled(self, at: Floats) -> Floats:
        at, middle = at.copy(), self.start[:, _RANGES]
        strengths = np.hypot(*at[:, _STRETCH].T) / -math.log(thresholds.LEAST_RATIO)
        at[:, _STRETCH] /= np.maximum(strengths, 1.0)[:, None]
        at[:, _RANGES] = np.clip(at[:, _RANGES], middle - _WIDEST_MOVE, middle + _WIDEST_MOVE)
        return at

    def prior(self, at: Floats) -> tuple[Floats, Floats]:
        """For the free parameters: numbers whose squares add up to a deviance, and their slopes."""
        middle, slopes = self.start, np.full(at.shape, 1 / SHARED_RANGE_SPREADS[bool(self.kinds)])
        middle[:, _STRETCH], slopes[:, _STRETCH] = 0.0, 1 / thresholds.STRETCH_SPREAD
        free = self.free
        return (at[free] - middle[free]) * slopes[free], slopes[free]

    def functions(self, at: Floats, pairs: Pairs, with_slopes: bool) -> Floats:
        """An array (function, pair): the nugget, each structure, then each free one's slope."""
        free, count = self.free & with_slopes, len(self.variograms)
        out = np.zeros((1 + count + free.sum(), pairs.samples.shape[1]))
        out[0, pairs.diagonal] = 1.0
        (ground, further), slopes = self._squares(pairs), iter(out[1 + count :])
        for values, row, is_free, own in zip(out[1:], at, free, self.variograms, strict=False):
            weights = np.minimum(np.exp(-2 * np.maximum(row[_RANGES], -100)), 1e80)
            metric = weights[0] * metric_of(*row[_STRETCH])[:, : len(ground)]
            parts = [metric[0] @ ground, *(weights[1:, None] * further)]
            squared = np.minimum(sum(parts[1:], parts[0]), _FAR)
            values[:], falls = correlations(own.model, own.shape, squared, is_free.any())
            for place in np.flatnonzero(is_free):
                turn = place - len(parts) + 1
                rise = parts[place] if turn < 1 else -0.5 * metric[turn] @ ground
                assert falls is not None
                np.multiply(rise, falls, out=next(slopes))
        return out

    def _squares(self, pairs: Pairs) -> tuple[Floats, Floats]:
        """As `Pairs.squares` on the ground, and the squared lag along each further axis."""
        if not (count := len(self.kinds)):
            return pairs.squares, np.zeros((0, 1))
        ground, further = np.split(pairs.positions, [-count])
        lags = Pairs(further, pairs.samples).offsets()
        return Pairs(ground, pairs.samples).squares, lags**2

    def at(self, point: Floats) -> list[Variogram]:
        found = []
        for old, (*logs, east, north) in zip(self.variograms, point.tolist(), strict=True):
            strength, ranges = math.hypot(east, north), dict[str, Any]()
            for kind, log in zip(self.kinds, logs[1:], strict=True):
                is_duration = isinstance(getattr(old, RANGE_NAMES[kind]), str)
                ranges[RANGE_NAMES[kind]] = (duration if is_duration else float)(math.exp(log))
            azimuth = math.degrees(math.atan2(north, east) / 2) % 180 if strength else 0.0
            length, ratio = math.exp(logs[0] + strength / 2), math.exp(-strength)
            found.append(replace(old, range=length, azimuth=azimuth, ratio=ratio, **ranges))
        return found


def shapes_of(parts: Sequence[Variogram], kinds: Sequence[str]) -> SharedShapes:
    units = tuple(replace(part, psill=1, nugget=0) for part in parts)
    return SharedShapes(units, tuple(kinds))
