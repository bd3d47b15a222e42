"""The coordinates in which patches are laid: about equally steep in covariance along every axis."""

import math
from typing import NamedTuple

import numpy as np

from xinterp.kernels.arrays import Floats
from xinterp.kernels.covariance import PackedModel, covariance_matrix
from xinterp.solvers.dense import squared_diagonal_of
from xinterp.space.space import Space

SPAN = 2.0**30  # of the samples along their longest axis
ROOT = SPAN * 2**12  # the side of the first box. Targets beyond it take the patch at its edge
_HOME = SPAN * 0x555  # in every larger cube the samples lie a third of the way along
_LAGS = np.append(0, np.geomspace(1e-9, 1e3, 160))  # in extents of the samples
_AT_EXTENT = np.searchsorted(_LAGS, 1.0)
_SLIGHT = 0.03  # a share of the variation that has no say in the shape of patches
_UNLIKE = 2.0  # a structure's longest length on the lattice over its shortest
_FLATTEST = 1e-4  # the least extent of the samples along an axis, over the greatest


class PatchLattice(NamedTuple):
    origin: Floats  # (axis, 1)
    factors: Floats  # (axis, 1). An axis of variables is no part of the lattice
    # For each structure whose shape is unlike the lattice's, as a layer's is: the lags (structure,
    # axis) over which it changes by as much as matters. They are infinite where it never does.
    lengths: Floats

    @classmethod
    def of(cls, model: PackedModel, space: Space, points: Floats) -> "PatchLattice":
        own, ground = points[: len(points) - space.has_variables], space.ground_axes
        extents = np.ptp(own, axis=1)
        extents[:ground] = extents[:ground].max()
        extents[extents == 0] = extents.max() or 1.0
        lags = extents[:, None] * _LAGS
        for axis in range(ground, len(own)):  # what fades within one step is as good as white
            steps = np.diff(np.unique(own[axis]))
            lags[axis, 1:] = lags[axis, 1:].clip(min=np.median(steps) / 2 if len(steps) else 0)
        rises = _semivariances(model, points, lags)
        # A strong layer would make every patch thin, though it has a search of its own.
        each = _slopes(rises, lags, ground), _slopes(_of_the_bulk(rises, ground), lags, ground)
        slopes = min(each, key=lambda own: own[-1] / own[0] if own[0] else math.inf)
        spans = slopes * extents if slopes.any() else np.ones(len(extents))
        factors = SPAN * (spans / spans.max()).clip(min=_FLATTEST) / extents
        lengths = _lengths_of_structures(rises, lags) * factors
        lengths[:, :ground] = lengths[:, :ground].min(axis=1, keepdims=True)
        is_unlike = lengths.max(axis=1) > _UNLIKE * lengths.min(axis=1)
        return cls(own.min(axis=1, keepdims=True), factors[:, None], lengths[is_unlike])

    def places(self, positions: Floats) -> Floats:
        """An array (axis, place)."""
        places = (positions[: len(self.origin)] - self.origin) * self.factors + _HOME
        return np.asarray(places.clip(0, ROOT, out=places))

    def positions(self, places: Floats) -> Floats:
        """From and to an array (..., axis)."""
        return np.asarray((places - _HOME) / self.factors[:, 0] + self.origin[:, 0])


def _semivariances(model: PackedModel, points: Floats, lags: Floats) -> Floats:
    """Those of the mapped variable, without the nugget: (structure, axis, lag)."""
    along = (np.eye(len(points), len(lags))[..., None] * lags).reshape(1, len(points), -1)
    squared_diagonal, origin = squared_diagonal_of(points), np.zeros((len(points), 1))
    firsts = (model.structures[:count] for count in range(1, len(model.structures) + 1))
    sums = np.array(
        [
            covariance_matrix(model._replace(structures=each), squared_diagonal, origin, along)
            for each in firsts
        ]
    ).reshape(-1, *lags.shape)
    return np.diff(sums[..., :1] - sums, axis=0, prepend=0)


def _slopes(rises: Floats, lags: Floats, ground: int) -> Floats:
    """For each axis, one over the lag at which some structures' sum has risen by a like amount."""
    whole = rises.sum(axis=0)
    whole[:ground] -= whole[:ground, 1:2]  # each hole's own adds as much at any distance from it
    plateaus = whole[:, _AT_EXTENT].clip(min=0)
    slopes = 1 / _lag_at(whole, lags, plateaus[plateaus >= _SLIGHT * plateaus.max()].min() / 2)
    slopes[:ground] = slopes[:ground].max()
    return np.asarray(slopes)


def _of_the_bulk(rises: Floats, ground: int) -> Floats:
    """The structures that vary along every axis, unless they are slight."""
    plateaus, sills = rises[..., _AT_EXTENT].copy(), rises[..., _AT_EXTENT].max(axis=1)
    plateaus[:, :ground] -= rises[:, :ground, 1]
    is_bulk = plateaus.min(axis=1) > _SLIGHT * sills
    return rises[is_bulk] if sills[is_bulk].sum() > _SLIGHT * (sills.sum() - sills.max()) else rises


def _lag_at(rises: Floats, lags: Floats, level: float) -> Floats:
    """For each axis, the first lag at which a semivariance passes a level."""
    return np.asarray(np.where(rises > level, lags, math.inf)[:, 1:].min(axis=1))


def _lengths_of_structures(rises: Floats, lags: Floats) -> Floats:
    """A structure that outweighs the others must be followed down to their size."""
    sills = rises[..., _AT_EXTENT].max(axis=1)
    others = np.maximum(sills.sum() - sills, _SLIGHT * sills)
    counts = sills > _SLIGHT * others
    levels = np.minimum(sills, others)[counts] / 2
    lengths = [_lag_at(own, lags, level) for own, level in zip(rises[counts], levels, strict=True)]
    return np.reshape(lengths, (-1, len(lags)))
