"""A likelihood as a product of terms: each is one sample's error, given some that come before it.

With few samples each is given all the earlier ones, which is exact. With many, the samples are
ordered from coarse to fine and each is given its nearest earlier ones (Vecchia, 1988). An early
sample's neighbours are far away, so the first terms speak for the long lags. The later terms are
weighted down until every scale has the same say. Otherwise the many short lags would outvote the
long ones, which fill the gaps of a map. A draw of terms stands for all, which bounds the cost.
"""

import functools
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from xinterp.covariance.kernel_form import pack_variogram
from xinterp.covariance.model import Variogram
from xinterp.kernels.arrays import LANES, Floats, Integers, aligned, plain, whole_tiles
from xinterp.kernels.covariance import Model, covariance_matrix
from xinterp.kernels.innovations import Systems, innovations
from xinterp.kernels.scales import Ranking, earlier_neighbors, rank_by_scale
from xinterp.space.space import Space, diagonal
from xinterp.thresholds import EXACT_UP_TO

_NEIGHBORS = 24
# Term `i` weighs `_HEARD / i` and is drawn with probability `_DRAWN / i`, both at most 1.
_HEARD, _DRAWN, _DRAWN_TO_SEARCH = 300, 4000, 600


class Errors(NamedTuple):
    log_deviations: Floats  # (term,)
    standardised: Floats  # (column, term)


@dataclass(frozen=True)
class ExactTerms:
    samples: Integers
    weights: Floats
    positions: Floats
    columns: Floats

    @property
    def cost(self) -> float:
        return (len(self.samples) / EXACT_UP_TO) ** 2

    def abridged(self, drift_terms: int) -> "ExactTerms":
        return self

    def errors(self, model: Model, reach: float, noise: Floats | None = None) -> Errors | None:
        from scipy.linalg import blas, lapack

        matrix = covariance_matrix(model, reach, self.positions, self.positions[None])
        matrix.flat[:: len(matrix) + 1] += model.nugget + (0 if noise is None else noise)
        factor, failed = lapack.dpotrf(matrix.T, lower=1, clean=0, overwrite_a=1)
        if failed:
            return None
        return Errors(np.log(factor.diagonal()), blas.dtrsm(1.0, factor, self.columns.T, lower=1).T)


@dataclass(frozen=True)
class NearestTerms:
    members: Integers  # (term, member): its neighbours, or -1, and last its own sample
    weights: Floats
    positions: Floats
    columns: Floats
    cost = 1.0

    @property
    def samples(self) -> Integers:
        return self.members[:, -1]

    @functools.cached_property
    def _tiled(self) -> Integers:
        shape = whole_tiles(len(self.members)), LANES, self.members.shape[1]
        return np.resize(self.members, shape).swapaxes(1, 2)

    @functools.cached_property
    def _systems(self) -> Systems:
        members = self._tiled
        places = aligned(*members.shape[:2], len(self.positions), LANES)
        places[:] = self.positions[:, members].transpose(1, 2, 0, 3)
        present = plain(((members >= 0) << np.arange(LANES)).sum(axis=2), np.int64)
        columns = plain(self.columns[:, members].swapaxes(0, 1))
        return Systems(places, columns, present, np.zeros(members.shape))

    def errors(self, model: Model, reach: float, noise: Floats | None = None) -> Errors | None:
        systems = self._systems
        if noise is not None:
            systems = systems._replace(noise=plain(noise[self._tiled]))
        if (found := innovations(model, reach, systems)) is None:
            return None
        return Errors(-np.log(found[0, : len(self.members)]), found[1:, : len(self.members)])

    def abridged(self, drift_terms: int) -> "NearestTerms":
        """Fewer terms, weighted up to stand for the rest.

        A few large errors decide the nugget, such as where two survey lines cross and disagree. So
        a term is the likelier kept, the larger its error under a rough model and a smooth one.
        """
        length, sizes = diagonal(self.positions) / 10, np.full(len(self.members), 0.5)
        for shape in 0.5, 1.5:
            trial = Variogram("matern", psill=1, range=length, nugget=1e-9, shape=shape)
            if found := self.errors(pack_variogram(trial, Space()), 1.0):
                squares = (found.standardised[drift_terms:] ** 2).sum(axis=0)
                scales = zip(*(np.array_split(each, 8) for each in (sizes, squares)), strict=True)
                for size, square in scales:
                    size += 0.25 * square / (square.mean() or 1.0)
        chances = np.minimum(self.weights * sizes * (_DRAWN_TO_SEARCH / _HEARD), 1.0)
        kept = _draw(chances)
        return replace(self, members=self.members[kept], weights=(self.weights / chances)[kept])


Terms = ExactTerms | NearestTerms


def terms_of(positions: Floats, columns: Floats) -> Terms:
    """For positions (axis, sample) and the columns (column, sample) whose errors are wanted."""
    count = positions.shape[1]
    if count <= EXACT_UP_TO:
        return ExactTerms(np.arange(count), np.ones(count), plain(positions), columns)
    ranking, ranks = ranked(positions), np.arange(1, count + 1)
    chances = np.minimum(_DRAWN / ranks, 1.0)
    drawn = _draw(chances)
    places = np.argsort(ranking.rank)[drawn]
    members = np.column_stack([earlier_neighbors(ranking, places, _NEIGHBORS), places])
    weights = (np.minimum(_HEARD / ranks, 1.0) / chances)[drawn]
    samples = np.append(ranking.samples[:count], -1).astype(np.int64)
    return NearestTerms(samples[members], weights, positions, columns)


def ranked(positions: Floats) -> Ranking:
    """From coarse to fine, and shuffled within each scale, so that any first few cover the area."""
    ranking = rank_by_scale(positions)
    shuffled = np.random.default_rng(0).permutation(len(ranking.rank))
    order = shuffled[np.argsort(-ranking.spacing[shuffled], kind="stable")]
    ranking.rank[order] = np.arange(len(order))
    return ranking


def _draw(chances: Floats) -> Integers:
    return np.flatnonzero(np.random.default_rng(0).random(len(chances)) < chances)
