"""Cheap stand-ins for the inverse of the covariance matrix `K`, which make the iteration short.

Vecchia's suits most samples. It fails where many close samples differ by little but their noise,
since a few neighbours then say far less than all do. There the field is smooth enough to be known
from a coarse set of *anchors*, and `K` is close to `B Q⁻¹ Bᵀ + R`: `Q` is the sparse inverse of
the anchors' covariance, `B` kriges the samples from them, and `R` is the noise and what `B` misses.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from xinterp.kernels.arrays import Floats, Integers
from xinterp.kernels.covariance import RegionCovariance, covariance_matrix
from xinterp.kernels.scales import Ranking, earlier_neighbors
from xinterp.kernels.vecchia import Whitener, whitener
from xinterp.threads import map_over_cores

Inverse = Callable[[Floats], Floats]  # applied to each of (column, place)

_NEIGHBORS = 24
_SCALE_POWER = 0.8  # with the nearest neighbours alone, smooth models stall on survey lines
_MOST_ANCHORS, _SAMPLES_AN_ANCHOR = 40_000, 3
_ANCHOR_ENTRIES = 150_000
_WORTH_AN_ANCHOR = 0.1  # the variance that it explains in all its samples, over their noise
_TOO_MUCH_LEFT = 3.0  # the same, for the best place that the limit leaves out
_MOSTLY_NOISE = 0.1  # the semivariance across a sample's neighbours, over the noise
_RUN = 1 << 14  # samples for a thread at a time
_LATENT_NOISE = 1e-4  # of the noise: enough to keep the anchors' systems regular


def vecchia(covariance: RegionCovariance, ranking: Ranking, noise: Floats) -> Inverse:
    factor = _factor(covariance, ranking, noise, np.arange(len(noise)))
    return lambda columns: factor.transposed_times(factor.times(columns))


def _factor(
    covariance: RegionCovariance,
    ranking: Ranking,
    noise: Floats,
    rows: Integers,
    neighbors: int = _NEIGHBORS,
) -> Whitener:
    earlier = earlier_neighbors(ranking, rows, neighbors, _SCALE_POWER)
    return whitener(covariance, ranking, noise, np.column_stack([earlier, rows.astype(np.int32)]))


def is_mostly_noise(covariance: RegionCovariance, ranking: Ranking, noise: Floats) -> bool:
    """Whether a usual sample's neighbours differ by so little else that Vecchia's will fail."""
    lags = np.zeros((1, len(ranking.points), 3))
    lags[0, 0, 1] = lags[0, 1, 2] = _NEIGHBORS**0.5 * np.median(ranking.spacing)
    sill, *apart = covariance_matrix(
        covariance.model, covariance.squared_diagonal, lags[0, :, :1], lags
    )[0]
    return bool(sill - min(apart) < _MOSTLY_NOISE * np.median(noise))


def through_anchors(
    covariance: RegionCovariance, ranking: Ranking, noise: Floats
) -> Inverse | None:
    """None if the samples are not noisy and dense enough for it."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    count, noise = len(noise), np.maximum(noise, 1e-3 * np.median(noise))
    if not noise.all() or (anchors := _anchors(covariance, ranking, noise)) is None:
        return None
    # All other samples come last together, so that they find anchors alone as their neighbours.
    rank, spacing = np.full(count, count, np.int32), np.full(count, ranking.spacing[anchors].min())
    rank[anchors], spacing[anchors] = ranking.rank[anchors], ranking.spacing[anchors]
    ranking = ranking._replace(rank=rank, spacing=spacing)
    places, weights = _factor(covariance, ranking, _LATENT_NOISE * noise, np.arange(count))
    number = np.zeros(count, np.int32)
    number[anchors] = np.arange(len(anchors))

    def matrix(entries: Floats, columns: np.ndarray) -> Any:
        starts = np.arange(0, entries.size + 1, entries.shape[1], dtype=np.int32)
        shape = len(entries), len(anchors)
        return sparse.csr_array((entries.ravel(), number.take(columns.ravel()), starts), shape)

    # The fewer the anchors, the smoother the field, and the more neighbours each can afford.
    neighbors = int(np.clip(_ANCHOR_ENTRIES // len(anchors), _NEIGHBORS, 4 * _NEIGHBORS))
    among = _factor(covariance, ranking, _LATENT_NOISE * noise, anchors, neighbors)
    root, own = matrix(among.weights, among.places), weights[:, -1].copy()
    own[anchors] = np.inf
    deviations = np.sqrt(noise + own**-2.0)
    weights /= -(own * deviations)[:, None]
    weights[:, -1] = np.where(rank < count, 1 / deviations, 0.0)
    runs = [slice(at, at + _RUN) for at in range(0, count, _RUN)]
    spreads = map_over_cores(lambda run: matrix(weights[run], places[run]), runs)  # B, scaled
    grams = map_over_cores(lambda rows: rows.T @ rows, [root, *spreads])
    posterior = sparse.csc_array(grams[0] + sum(grams[1:]))
    try:
        options = {"SymmetricMode": True}
        solve = splu(posterior, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options).solve
    except RuntimeError:
        return None

    def inverse(columns: Floats) -> Floats:
        scaled, parts = (columns / deviations).T, range(len(runs))
        latent = solve(sum(map_over_cores(lambda at: spreads[at].T @ scaled[runs[at]], parts)))
        explained = np.vstack(map_over_cores(lambda spread: spread @ latent, spreads))
        return np.ascontiguousarray((scaled - explained).T / deviations)

    return inverse


def _anchors(covariance: RegionCovariance, ranking: Ranking, noise: Floats) -> Integers | None:
    """The places that coarser ones do not explain to well within the noise of their samples."""
    count = len(noise)
    most = min(count // _SAMPLES_AN_ANCHOR, _MOST_ANCHORS)
    tried = np.flatnonzero(ranking.rank < 2 * most)
    unexplained = _factor(covariance, ranking, _LATENT_NOISE * noise, tried).weights[:, -1] ** -2.0
    stands_for, spacing = np.empty(len(tried)), ranking.spacing[tried]
    for own in np.unique(spacing):  # places are in the tree's order, so gaps count near samples
        coarse = np.concatenate([[0], np.flatnonzero(ranking.spacing >= own), [count]])
        at = np.searchsorted(coarse[1:], tried[spacing == own]) + 1
        low, high = np.maximum(at - 3, 0), np.minimum(at + 3, len(coarse) - 1)
        stands_for[spacing == own] = (coarse[high] - coarse[low]) / (high - low)
    worth = unexplained * stands_for / noise[tried]
    least = max(np.sort(worth)[-most], _WORTH_AN_ANCHOR)
    if not least < _TOO_MUCH_LEFT:
        return None
    return np.asarray(tried[(worth >= least) | (ranking.rank[tried] <= _NEIGHBORS)])


class Projected:
    """An inverse for the system with its drift `F`: its results leave `F w` as it is."""

    def __init__(self, inverse: Inverse, design: Floats) -> None:
        basis, triangle = np.linalg.qr(design.T)
        self._inverse, self._basis = inverse, np.ascontiguousarray(basis.T)
        self._spread = inverse(self._basis) if len(design) else self._basis
        self._covariance = np.linalg.pinv(self._spread @ basis, rcond=0)
        self._to_terms = np.linalg.inv(triangle)

    def trend_variances(self) -> Floats:
        return np.asarray(np.abs(np.diag(self._to_terms @ self._covariance @ self._to_terms.T)))

    def meeting(self, constraints: Floats) -> Floats:
        """Weights for which `F w` is each row of the constraints."""
        return np.asarray(constraints @ self._to_terms @ self._covariance @ self._spread)

    def direction(self, residual: Floats) -> tuple[Floats, Floats]:
        """Take the drift out of a residual, in place. Return a step for it, and that trend."""
        along = residual @ self._spread.T @ self._covariance
        residual -= along @ self._basis
        step = self._inverse(residual)
        step -= step @ self._basis.T @ self._covariance @ self._spread  # only rounding is left
        return step, along @ self._to_terms.T
