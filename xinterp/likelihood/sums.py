"""Sums of structures over the ground and further axes, as a function of what a search moves.

A point has a row for each structure, as in `parameters`, and one more column for each further axis:
the log of the effective range along it over the samples' extent.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from xinterp.covariance.model import Variogram
from xinterp.covariance.ranges import RANGE_NAMES, duration
from xinterp.covariance.structures import ranges_to_sill
from xinterp.kernels.arrays import Booleans, Floats, Integers
from xinterp.likelihood.correlations import correlations, powers
from xinterp.likelihood.pairs import PairCovariance, Pairs
from xinterp.likelihood.parameters import (
    LEVEL,
    SCALE,
    STRETCH,
    Family,
    Form,
    long_tailed,
    metric_of,
    sills_of,
)
from xinterp.samples.axes import Axis
from xinterp.samples.spacing import Spacing
from xinterp.thresholds import (
    LEAST_NUGGET_OF_A_SUM,
    LONGEST_RANGE,
    LONGEST_SMOOTH_RANGE,
    SUM_SPREAD,
)

_SHORTEST_IN_STEPS = 0.01
_UNBOUNDED_RANGES = 0.6, 1e3  # in extents. `powers` holds for distances up to the root of 10


class Term(NamedTuple):
    """One structure of a sum."""

    form: Form
    ranges: tuple[float | None, ...]  # on the ground and each further axis: 0, inf, or None to fit
    is_short: bool = False  # it is expected to end before the next hole


class SumFamily(Family):
    """Only the first structure may have a direction on the ground."""

    def __init__(
        self,
        terms: tuple[Term, ...],
        spacing: Spacing,
        axes: tuple[Axis, ...],
        has_prior: bool = True,
    ) -> None:
        self.terms, self.axes = terms, axes
        self.extents = np.where(spacing.extents > 0, spacing.extents, 1.0)
        steps = np.where(spacing.steps > 0, spacing.steps / self.extents, 1.0)
        super().__init__(tuple(term.form for term in terms), self.extents[0], 1, has_prior)
        self._scales = [SCALE, *range(4, 4 + len(axes))]
        self.limits = np.pad(self.limits, [(0, 0), (0, 0), (0, len(axes))])
        self.limits[0, :, LEVEL] = math.log(LEAST_NUGGET_OF_A_SUM)
        self.limits[1, 1:, LEVEL] = -math.log(LEAST_NUGGET_OF_A_SUM)
        self.middle = np.zeros(self.limits.shape[1:])
        self._free = np.zeros(self.middle.shape, bool)
        for row, ((model, shape), ranges, is_short) in enumerate(terms):
            is_smooth = model == "gaussian" or (shape or 0) > 1
            longest = 2 * LONGEST_SMOOTH_RANGE if is_smooth else LONGEST_RANGE
            shortest = _SHORTEST_IN_STEPS * steps
            if self.is_unbounded:
                shortest[:], longest = _UNBOUNDED_RANGES
            self.limits[0, row, self._scales] = np.log(shortest)
            self.limits[1, row, self._scales] = math.log(longest)
            # Halfway between the step and the extent, on the log scale. Layers span the extent.
            if not self.is_unbounded and ranges[0] != math.inf:
                self.middle[row, self._scales] = np.log(steps) / 2
            if is_short:
                self.middle[row, SCALE] = math.log(steps[0] / 2)
            self._free[row, [LEVEL, *self._scales]] = [True, *(each is None for each in ranges)]

    def free(self, stretch: bool) -> Booleans:
        free = self._free.copy()
        free[0, STRETCH] = stretch
        return free

    def moved(self, at: Floats, nugget: float, ranges: float) -> Floats:
        """With so much more of each, on the log scale."""
        at = at.copy()
        at[:, self._scales] += ranges
        at[0, LEVEL] += nugget
        return at

    def prior(self, at: Floats) -> tuple[Floats, Floats]:
        roots, slopes = (
            np.pad(each, [(0, 0), (0, len(self.axes))]) for each in super().prior(at[:, :4])
        )
        own = np.ones(at.shape, bool)
        own[0, LEVEL] = own[:, STRETCH] = False
        slopes[own] = self._free[own] * self.has_prior / SUM_SPREAD
        roots[own] = ((at - self.middle) * slopes)[own]
        for row in range(1, len(at) * self.has_prior):  # one structure may be all but everything
            roots[row, LEVEL], slopes[row, LEVEL] = long_tailed(at[row, LEVEL], SUM_SPREAD)
        return roots, slopes

    def _ranges(self, term: Term, row: Floats) -> list[float]:
        """On the ground, the geometric mean of the major and the minor range."""
        to_sill = 1.0 if self.is_unbounded else ranges_to_sill(*term.form)
        fitted = (self.extents * np.exp(row[self._scales]) / to_sill).tolist()
        return [
            own if given is None else given for own, given in zip(fitted, term.ranges, strict=True)
        ]

    def variogram(self, at: Floats) -> Variogram:
        parts: list[Variogram] = []
        for term, row, sill in zip(self.terms, at, sills_of(at), strict=True):
            (ground, *further), (east, north) = self._ranges(term, row), row[STRETCH].tolist()
            strength = math.hypot(east, north)
            part = Variogram(
                term.form[0],
                psill=sill,
                range=ground * math.exp(strength / 2),
                nugget=0.0 if parts else math.exp(row[LEVEL]),
                shape=term.form[1],
                azimuth=math.degrees(math.atan2(north, east) / 2) % 180 if strength else 0.0,
                ratio=math.exp(-strength),
                **ranges_along(self.axes, further),
            )
            parts.append(part)
        return sum(parts[1:], parts[0])

    def covariance(self, at: Floats, free: Booleans | None = None) -> PairCovariance:
        sills, nugget = sills_of(at), math.exp(at[0, LEVEL])
        wanted = np.zeros(at.shape, bool) if free is None else free
        places = np.where(wanted, np.cumsum(wanted).reshape(at.shape), 0)  # in the result, or 0

        def covariances(pairs: Pairs) -> Floats:
            out = np.empty((1 + wanted.sum(), pairs.samples.shape[1]))
            parts = [
                self._term(*each, pairs, out)
                for each in zip(self.terms, at, sills, places, strict=True)
            ]
            out[0] = sum(parts[1:], parts[0])
            if wanted.any():
                for place, part, sill in list(zip(places[:, LEVEL], parts, sills, strict=True))[1:]:
                    np.subtract(part, sill * out[0], out=out[place])
                out[places[0, LEVEL]] = 0.0
                out[places[0, LEVEL], pairs.diagonal] = nugget
            out[0, pairs.diagonal] += nugget
            return out

        return covariances

    def _term(
        self, term: Term, row: Floats, sill: float, places: Integers, pairs: Pairs, out: Floats
    ) -> Floats:
        """Its covariances. Their slopes by its ranges go to their `places` in `out`."""
        ground, further = pairs.squares_apart(len(self.axes))
        ranges, lags = self._ranges(term, row), [ground[0], *further]
        metric = metric_of(*row[STRETCH])
        if row[STRETCH].any():
            lags[0] = metric[0] @ ground
        along = {
            column: lag * length**-2
            for column, lag, length in zip(self._scales, lags, ranges, strict=True)
            if 0 < length < math.inf
        }
        first, *others = along.values()
        squared, (model, shape) = sum(others, first), term.form
        falls: Floats | None
        if self.is_unbounded:
            values, falls, _ = powers(shape or 1.0, squared)
        else:
            values, falls = correlations(model, shape, squared, with_falls=bool(places.any()))
        factor = sill * (ground[0] == 0) if ranges[0] == 0 else sill
        if places.any():
            assert falls is not None
            falls *= factor
            for column, part in along.items():
                np.multiply(part, falls, out=out[places[column]])
            for place, weights in zip(places[STRETCH], metric[1:], strict=True):
                if place:
                    np.multiply(-0.5 / ranges[0] ** 2 * weights @ ground, falls, out=out[place])
        return np.asarray(np.multiply(values, factor, out=values))


def ranges_along(axes: tuple[Axis, ...], lengths: list[float]) -> dict[str, Any]:
    """As arguments of `Variogram`."""
    found: dict[str, Any] = {}
    for axis, length in zip(axes, lengths, strict=True):
        is_duration = (axis.kind, axis.unit) == ("time", "days") and length < math.inf
        found[RANGE_NAMES[axis.kind]] = duration(length) if is_duration else length
    return found
