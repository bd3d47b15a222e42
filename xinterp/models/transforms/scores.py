"""Normal scores: the transform that gives values the standard normal distribution."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from xinterp.kernels.arrays import Floats, Integers
from xinterp.models.distribution import Threshold
from xinterp.models.transforms.base import Transform
from xinterp.models.transforms.ranks import Beyond, shares_of
from xinterp.samples.sites import Sites
from xinterp.thresholds import FEWEST_TIED, OFTEN_ZERO

_MOST_KNOTS = 1000
_FARTHEST_SCORE = 40.0
_OFFSETS = 8  # of the declustering cells


@dataclass(frozen=True)
class ScoreTable:
    """Values against scores, joined by straight lines. Tied values make a level stretch."""

    scores: Floats
    values: Floats

    @classmethod
    def of(cls, values: Floats, weights: Floats, sides: np.ndarray | None = None) -> "ScoreTable":
        """`sides` marks the values that are only bounds."""
        from scipy.special import ndtri

        below = above = Beyond()
        total = weights.sum()
        if sides is not None and sides.all():  # they have no ranks, so any scale will do
            limit = float(np.median(values))
            return cls(np.arange(2.0), limit + np.arange(2.0) * (abs(limit) or 1.0))._with_tails()
        if sides is not None and sides.any():
            weights, below, above = shares_of(values, sides, weights)
            values, weights, total = values[sides == 0], weights[sides == 0], 1.0
        distinct, which, counts = np.unique(values, return_inverse=True, return_counts=True)
        shares = np.bincount(which, weights) / total
        ends, inset = below.share + np.cumsum(shares), shares / (2 * counts)
        first, last = ndtri(ends - shares + inset), ndtri(ends - inset)
        if len(distinct) > _MOST_KNOTS:
            kept = np.unique(np.searchsorted(last, np.linspace(first[0], last[-1], _MOST_KNOTS)))
            distinct, counts, first, last = distinct[kept], counts[kept], first[kept], last[kept]
        is_knot = np.column_stack([counts > 0, counts > 1])
        scores, knots = np.column_stack([first, last])[is_knot], distinct.repeat(is_knot.sum(1))
        if below.share:
            scores, knots = np.r_[ndtri(below.share), scores], np.r_[below.limit, knots]
        if above.share:
            scores, knots = np.r_[scores, -ndtri(above.share)], np.r_[knots, above.limit]
        ties = (1 if below.share else counts[0]), (1 if above.share else counts[-1])
        return cls(scores, knots)._with_tails(*ties)

    def _with_tails(self, low_ties: int = 1, high_ties: int = 1) -> "ScoreTable":
        (low, lowest), (high, highest) = self._tail(0, low_ties), self._tail(-1, high_ties)
        return ScoreTable(np.r_[low, self.scores, high], np.r_[lowest, self.values, highest])

    def _tail(self, end: int, ties: int) -> tuple[float, float]:
        """The slope of the last unit of score carries on. A tie there is taken for a limit."""
        score, value, outward = self.scores[end], self.values[end], 1 if end else -1
        slope = 0.0 if ties > 1 else abs(value - float(self.back(np.array(score - outward))))
        length = _FARTHEST_SCORE
        if not end and 0 <= value < slope * length:  # values that are never negative stay so
            return score - max(value / slope, 1e-6), 0.0
        return score + outward * length, value + outward * slope * length

    def back(self, scores: Floats) -> Floats:
        return np.asarray(np.interp(scores, self.scores, self.values))

    def bound(self, values: Floats, side: int) -> Floats:
        """The score past which all lies above the values (`side` 1), or below them (-1)."""
        after = np.searchsorted(self.values, values, "right" if side > 0 else "left")
        at = after.clip(1, len(self.values) - 1)
        with np.errstate(divide="ignore", invalid="ignore"):
            share = (values - self.values[at - 1]) / np.diff(self.values)[at - 1]
        inside = self.scores[at - 1] + share * np.diff(self.scores)[at - 1]
        return np.where(after == 0, -np.inf, np.where(after == len(self.values), np.inf, inside))

    def forward(self, values: Floats) -> Floats:
        """Tied values all get the score of the middle of their share. NaN stays NaN."""
        from scipy.special import ndtr, ndtri

        middle = ndtri((ndtr(self.bound(values, -1)) + ndtr(self.bound(values, 1))) / 2)
        return np.where(np.isnan(values), np.nan, middle)

    def slopes(self, values: Floats) -> Floats:
        """The change of score for each unit of value, averaged over one unit of score."""
        scores = self.forward(values)
        rise = self.back(scores + 0.5) - self.back(scores - 0.5)
        return np.asarray(1 / np.where(rise > 0, rise, np.ptp(self.values[1:-1]) or 1.0))

    def variances(self, values: Floats, variances: Floats) -> Floats:
        """Of measurement. A table's slope is ragged, so it is taken across the error.

        A tie is a level stretch of the table, whose width is no part of the error.
        """
        values, deviations = np.nan_to_num(values), np.sqrt(variances)
        ends = (values, -1), (values - deviations, 1), (values + deviations, -1), (values, 1)
        scores = [np.clip(self.bound(*each), *self.scores[[1, -2]] + [-1, 1]) for each in ends]
        spans = np.maximum(scores[0] - scores[1], 0) + np.maximum(scores[2] - scores[3], 0)
        return np.asarray(np.nan_to_num(spans / 2) ** 2)


@dataclass(frozen=True)
class NormalScores(Transform):
    tables: tuple[ScoreTable, ...]  # one for each column

    needs_all_samples = True

    @classmethod
    def of(cls, sites: Sites) -> Self:
        return cls(score_tables(sites))

    def _by_column(self, function: Callable[..., Floats], *arrays: Floats) -> Floats:
        shape = len(self.tables), *np.broadcast_shapes(*(each.shape[1:] for each in arrays))
        rows = (np.broadcast_to(each, shape) for each in arrays)
        return np.array([function(*own) for own in zip(self.tables, *rows, strict=True)])

    def forward(self, values: Floats) -> Floats:
        return self._by_column(ScoreTable.forward, values)

    def back(self, scores: Floats) -> Floats:
        return self._by_column(ScoreTable.back, scores)

    def slopes(self, values: Floats) -> Floats:
        return self._by_column(ScoreTable.slopes, values)

    def errors(self, values: Floats, variances: Floats) -> Floats:
        return self._by_column(ScoreTable.variances, values, variances)

    def threshold(self, value: Threshold, side: int) -> Floats:
        return self._by_column(lambda table, own: table.bound(own, side), np.atleast_2d(value))

    def applied(self, sites: Sites) -> Sites:
        scored = super().applied(sites)
        if sites.bounds is None:
            return scored
        # The limit of a value below zero is where the table leaves zero.
        sides = np.where(sites.values == 0, 1, -sites.bounds)
        limits = np.where(sides > 0, *(self.threshold(sites.values, side) for side in (1, -1)))
        limits = limits.clip(-_FARTHEST_SCORE, _FARTHEST_SCORE)
        is_bounded = sites.present & (sites.bounds != 0)
        return replace(scored, values=np.where(is_bounded, limits, scored.values))

    def columns(self, chosen: Integers | slice) -> Self:
        kept = np.arange(len(self.tables))[chosen]
        return replace(self, tables=tuple(self.tables[at] for at in kept))


@dataclass(frozen=True)
class TiesAsBounds(NormalScores):
    """Many equal values at an end, such as zeros, stand for all the scores of their share.

    One score for them all would make the field too smooth and too narrow, and lose its peaks.
    """

    def applied(self, sites: Sites) -> Sites:
        if not (bounds := tied_ends(sites)).any():
            return super().applied(sites)
        return super().applied(
            replace(sites, bounds=bounds + (0 if sites.bounds is None else sites.bounds))
        )


def tied_ends(sites: Sites) -> np.ndarray:
    """An array (column, site): -1 at a least value that many share, and 1 at such a greatest."""
    low, high = (each.reduce(sites.values, axis=1, keepdims=True) for each in (np.fmin, np.fmax))
    many = np.maximum(OFTEN_ZERO * sites.present.sum(axis=1, keepdims=True), FEWEST_TIED)
    sides = np.zeros(sites.values.shape, np.int8)
    for side, end in (-1, low), (1, high):
        is_tied = (sites.values == end) & (low < high) & (sites.bounds is None or sites.bounds == 0)
        sides[is_tied & (is_tied.sum(axis=1, keepdims=True) >= many)] = side
    return sides


def score_tables(sites: Sites) -> tuple[ScoreTable, ...]:
    """One for each column. A column without values gets one that gives NaN."""
    tables = [ScoreTable(np.array([-1.0, 0, 1]), np.full(3, np.nan))] * len(sites.values)
    positions = sites.positions()
    for columns, present in sites.patterns():
        if present.any():
            weights = declustering_weights(positions[:, present])
            for column in columns:
                sides = None if sites.bounds is None else sites.bounds[column, present]
                tables[column] = ScoreTable.of(sites.values[column, present], weights, sides)
    return tuple(tables)


def declustering_weights(positions: Floats) -> Floats:
    """Samples in one cell share its weight. A cell would hold four, were they spread evenly."""
    count = positions.shape[1]
    *_, second, longest = np.sort(np.ptp(positions, axis=1))
    side = 2 * max(np.sqrt(longest * second / count), longest / count) or 1.0
    scaled, weights = (positions - positions.min(axis=1, keepdims=True)) / side, np.zeros(count)
    for offset in range(_OFFSETS):
        shift = (offset * (2 * np.arange(len(scaled)) + 1)[:, None] + 0.5) / _OFFSETS % 1
        cells = (scaled + shift).astype(np.int64)
        keys = np.ravel_multi_index(tuple(cells), tuple(cells.max(axis=1) + 1))
        _, which, counts = np.unique(keys, return_inverse=True, return_counts=True)
        weights += 1 / (counts[which] * len(counts))
    return weights
