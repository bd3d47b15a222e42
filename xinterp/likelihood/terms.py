"""A likelihood as a product of terms: each is one sample's error, given some that come before it.

With few samples each is given all the earlier ones, which is exact and needs only LAPACK. With
many, the samples are ordered from coarse to fine and each is given its nearest earlier ones
(Vecchia, 1988). An early sample's neighbours are far away, so the first terms speak for the long
lags. A weighted draw of terms stands for all, which bounds the cost.
"""

import functools
import hashlib
import weakref
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol

import numpy as np

from xinterp.kernels.arrays import LANES, Floats, Indices, Integers, plain
from xinterp.kernels.scales import Ranking, earlier_neighbors, rank_by_scale
from xinterp.kernels.vecchia import PairedSystems, errors_and_slopes, paired_systems, rows_of, tiled
from xinterp.likelihood.pairs import PairCovariance, Pairs
from xinterp.threads import map_over_cores
from xinterp.thresholds import (
    EXACT_UP_TO,
    TERM_NEIGHBORS,
    TERMS_HEARD,
    TERMS_TO_COMPARE,
    TERMS_TO_SEARCH,
)

_BATCH = 6 * LANES  # terms for a thread at a time: enough to share pairs, yet within the cache
_MOST_KEPT = 20_000  # terms


class Slopes(NamedTuple):
    """Of a deviance. The curvature is an estimate that is never negative, as Fisher's is."""

    slope: Floats  # (parameter,)
    curvature: Floats  # (parameter, parameter)


class Whitened(NamedTuple):
    """Some columns of numbers, one for each sample, as the terms see them under one covariance.

    `slopes(drift, steps)` takes two sets of combinations of the columns, each (combination,
    column). It gives the slopes of the weighted sum of all their squared errors, plus the log
    determinant once for each step. The first parameter is the log of a factor on the whole
    covariance, and the others are those of the `PairCovariance`.
    """

    log_deviations: Floats  # (term,)
    errors: Floats  # (column, term), each over its deviation
    slopes: Callable[[Floats, Floats], Slopes]
    has_slopes: bool  # whether the covariance gave any


class ExactTerms:
    def __init__(self, positions: Floats, samples: Integers | None = None) -> None:
        """For some of the samples, or for all."""
        self.samples = np.arange(positions.shape[1]) if samples is None else samples
        self.weights = np.ones(count := len(self.samples))
        self.cost = (count / EXACT_UP_TO) ** 2
        # In the order of LAPACK's packed lower triangle.
        pairs = self.samples.astype(np.int32)[np.array(np.triu_indices(count))]
        self.pairs = Pairs(positions, pairs)

    def whiten(self, covariance: PairCovariance, columns: Floats) -> Whitened | None:
        """None if the matrix is singular."""
        from scipy.linalg import blas, lapack

        covariances, count = covariance(self.pairs), len(self.samples)
        matrix = lapack.dtpttr(count, covariances[0], uplo="L")[0]
        factor, failed = lapack.dpotrf(matrix, lower=1, clean=0, overwrite_a=1)
        if failed:
            return None
        errors = blas.dtrsm(1.0, factor, columns[:, self.samples].T, lower=1).T
        slopes = functools.partial(self._slopes, covariances, factor, errors)
        return Whitened(np.log(factor.diagonal()), errors, slopes, len(covariances) > 1)

    def _slopes(
        self, covariances: Floats, factor: Floats, errors: Floats, drift: Floats, steps: Floats
    ) -> Slopes:
        from scipy.linalg import blas, lapack

        mixed = np.vstack([steps, drift]) @ errors
        solved = blas.dtrsm(1.0, factor, mixed.T, lower=1, trans_a=1)
        # The slope by the matrix is its inverse for each step, less `a aᵀ` for each `a = C⁻¹ z`.
        # A pair off the diagonal stands for two entries.
        inverse = lapack.dpotri(factor, lower=1)[0]
        twice = blas.dsyrk(-2.0, solved, 2.0 * len(steps), inverse, lower=1, overwrite_c=1)
        by_pair = lapack.dtrttp(twice, uplo="L")[0]
        by_pair[self.pairs.diagonal] /= 2
        # The average information of Gilmour, Thompson and Cullis (1995) costs no matrix product.
        moved = [
            blas.dspmv(len(factor), 1.0, by_parameter, step, lower=1)
            for by_parameter in covariances
            for step in solved.T[: len(steps)]
        ]
        shifts = blas.dtrsm(1.0, factor, np.transpose(moved), lower=1).T
        basis = mixed[len(steps) :]
        shifts = (shifts - shifts @ basis.T @ basis / len(steps)).reshape(len(covariances), -1)
        return Slopes(covariances @ by_pair, shifts @ shifts.T)


class _Batch(NamedTuple):
    systems: PairedSystems
    pairs: Pairs


@dataclass(frozen=True)
class NearestTerms:
    positions: Floats
    members: Indices  # (term, member): its neighbours, or -1, and last its own sample
    weights: Floats
    ranks: Integers
    _rows: dict[Hashable, Floats] = field(default_factory=dict)
    cost = 1.0

    @property
    def samples(self) -> Indices:
        return self.members[:, -1]

    @functools.cached_property
    def _batches(self) -> list[_Batch]:
        def batch(start: int) -> _Batch:
            systems = paired_systems(tiled(self.members[start : start + _BATCH]))
            return _Batch(systems, Pairs(self.positions, systems.pairs))

        return map_over_cores(batch, range(0, len(self.members), _BATCH))

    def _pairs_of(self, batch: _Batch) -> Pairs:
        """Pairs keep their distances, which for a million samples would take 200 MB."""
        return replace(batch.pairs) if len(self.members) > _MOST_KEPT else batch.pairs

    def errors(self, name: Hashable, covariance: PairCovariance, columns: Floats) -> Floats | None:
        """As `whiten` gives them, but None only if a term's own sample repeats its neighbours.

        The solves are kept under `name`, for other transforms.
        """

        def of_batch(batch: _Batch) -> Floats:
            return rows_of(batch.systems, covariance(self._pairs_of(batch))[0])

        if name not in self._rows:
            rows = np.concatenate(map_over_cores(of_batch, self._batches))
            self._rows[name] = rows[: len(self.members)]
        if not (rows := self._rows[name])[:, -1].all():
            return None
        return np.asarray(np.einsum("tm,ctm->ct", rows, columns[:, self.members]))

    def whiten(self, covariance: PairCovariance, columns: Floats) -> Whitened | None:
        """None if a system is singular."""
        columns = plain(columns)

        def of_batch(batch: _Batch) -> Floats | None:
            return errors_and_slopes(batch.systems, covariance(self._pairs_of(batch)), columns)

        pieces = [each for each in map_over_cores(of_batch, self._batches) if each is not None]
        if len(pieces) < len(self._batches):
            return None
        found = np.concatenate(pieces, axis=2)[..., : len(self.members)]
        slopes = functools.partial(self._slopes, found)
        return Whitened(-np.log(found[0, 0]), found[0, 1:], slopes, len(found) > 1)

    def _slopes(self, found: Floats, drift: Floats, steps: Floats) -> Slopes:
        changes = np.concatenate([-0.5 * found[:1], found[1:]])
        widening, mix = -changes[:, 0] / found[0, 0], np.vstack([steps, drift])
        errors, moves = mix @ found[0, 1:], mix @ changes[:, 1:]
        slope = 2 * (len(steps) * widening + (moves * errors).sum(axis=1)) @ self.weights
        # Gauss and Newton's curvature. Its expectation is Fisher's, but it heeds heavy tails.
        root, count = np.sqrt(2 * self.weights), len(steps)
        shifts = (moves[:, :count] * root).reshape(len(found), -1)
        widening *= root * np.linalg.norm(errors[:count], axis=0)
        return Slopes(slope, shifts @ shifts.T + widening @ widening.T)

    def abridged(self, squares: list[Floats]) -> "NearestTerms":
        """Fewer terms, weighted up to stand for the rest.

        A few large errors decide the nugget, such as where two survey lines cross and disagree. So
        a term is the likelier kept, the larger its `squares` are among those of its scale.
        """
        sizes = np.full(len(self.members), 0.5)
        order = np.argsort(self.ranks)
        for square in squares:
            for scale in np.array_split(order, 8):
                sizes[scale] += 0.5 / len(squares) * square[scale] / (square[scale].mean() or 1.0)
        chances = np.minimum(self.weights * sizes * (TERMS_TO_SEARCH / TERMS_HEARD), 1.0)
        kept = np.sort(order[_draw(chances[order])])
        weights = (self.weights / chances)[kept]
        return NearestTerms(self.positions, self.members[kept], weights, self.ranks[kept])


class Terms(Protocol):
    @property
    def samples(self) -> Integers | Indices:
        """The sample whose error each term is."""

    @property
    def weights(self) -> Floats: ...

    @property
    def cost(self) -> float:
        """Of an evaluation, where 1 is the most."""

    def whiten(self, covariance: PairCovariance, columns: Floats) -> Whitened | None: ...


_in_use: weakref.WeakValueDictionary[tuple[bytes, int], Terms] = weakref.WeakValueDictionary()


def terms_of(positions: Floats, of_many: Callable[[Floats], Terms] | None = None) -> Terms:
    """For positions (axis, sample). The likelihoods of several transforms share their terms."""
    positions, count = plain(positions), positions.shape[1]
    key = hashlib.sha256(positions.data).digest(), count
    if (terms := _in_use.get(key)) is None:
        of_many = of_many or nearest_terms
        terms = ExactTerms(positions) if count <= EXACT_UP_TO else of_many(positions)
        _in_use[key] = terms
    return terms


def nearest_terms(positions: Floats) -> NearestTerms:
    count, ranking = positions.shape[1], ranked(positions)
    ranks = _draw(TERMS_TO_COMPARE / np.arange(1, count + 1))
    by_rank = np.empty(count, np.int64)
    by_rank[ranking.rank] = np.arange(count)
    places = by_rank[ranks]
    # Terms share pairs if they are of a like scale and near each other, as they are in the tree.
    order = np.lexsort([places, np.log(1 + ranks // _BATCH) // np.log(8)])
    ranks, places = ranks[order] + 1, places[order]
    members = np.column_stack([earlier_neighbors(ranking, places, TERM_NEIGHBORS), places])
    weights = np.minimum(TERMS_HEARD / ranks, 1.0) / np.minimum(TERMS_TO_COMPARE / ranks, 1.0)
    samples = np.append(ranking.samples[:count], -1).astype(np.int32)
    return NearestTerms(positions, samples[members], weights, ranks)


def ranked(positions: Floats) -> Ranking:
    """From coarse to fine, and shuffled within each scale, so that any first few cover the area."""
    ranking = rank_by_scale(positions)
    shuffled = np.random.default_rng(0).permutation(len(ranking.rank))
    order = shuffled[np.argsort(-ranking.spacing[shuffled], kind="stable")]
    ranking.rank[order] = np.arange(len(order))
    return ranking


def _draw(chances: Floats) -> Integers:
    return np.flatnonzero(np.random.default_rng(0).random(len(chances)) < chances)
