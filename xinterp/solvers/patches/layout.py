"""The patches over one set of samples, and the samples that each takes.

These depend on the samples' places and on the model, but not on the values. A patch's samples are
chosen when a target first falls in it, and are kept for later chunks, levels and realizations.
"""

import functools
import hashlib
import math
import threading
import weakref
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xinterp.kernels import choosing, dyadic
from xinterp.kernels.arrays import LANES, Floats, Indices, Integers, plain
from xinterp.kernels.blending import Chosen
from xinterp.kernels.covariance import (
    PackedModel,
    RegionCovariance,
    covariance_matrix,
    plain_model,
    point_variance,
    staging_rows,
)
from xinterp.kernels.covering import WIDENING, Cover, Crowding, cover_of
from xinterp.solvers.patches.lattice import ROOT, SPAN, Lattice
from xinterp.solvers.system import System
from xinterp.threads import map_over_cores

_MOST_INSIDE, _MOST_AROUND, _MOST = 96, 400, 384  # samples of a patch, and around it
_CANDIDATES, _FOR_A_STRUCTURE, _FOR_A_VARIABLE = 384, 96, 64
_ENOUGH = 0.01  # see `Weighing`
_OF_THE_NUGGET = 0.05  # a variance that no user would notice beside it
_FLATTEST = 1 / 16  # the least weight of an axis in the search for a structure
_BATCH = 32  # patches for a thread at a time
_MOST_KEPT = 150_000  # patches, of under a kilobyte each


class Horizon(NamedTuple):
    """Limits on how far samples count, so that a part of them gives a part of the map exactly."""

    fine: float = math.inf  # the first two are those of `NearQuery`
    in_scales: float = math.inf
    widest: float = math.inf  # as in `Crowding`


class Frame(NamedTuple):
    """What the layouts over all parts of a survey must have in common."""

    system: System
    squared_diagonal: float
    lattice: Lattice
    horizon: Horizon

    def covariance(self, model: PackedModel, nugget: float = 0.0) -> RegionCovariance:
        return RegionCovariance(
            plain_model(model), self.squared_diagonal, float(nugget), staging_rows()
        )


@dataclass(frozen=True)
class Ground:
    """What a layout is made from."""

    frame: Frame
    points: Floats
    noise: Floats

    @functools.cached_property
    def digest(self) -> bytes:
        system, squared_diagonal, lattice, horizon = self.frame
        numbers = squared_diagonal, horizon, system.model.nugget, system.space.kinds
        structures = system.model.structures, system.mapped.structures
        digest, further = hashlib.sha256(repr(numbers).encode()), system.mapped.further or ()
        for array in (*structures, *further, *lattice, self.points, self.noise):
            digest.update(np.ascontiguousarray(array).data)
        return digest.digest()

    def own_variances(self) -> Floats:
        """Of each sample, without its noise."""
        system, squared_diagonal = self.frame[:2]
        variables = (self.points[-1] * system.space.has_variables).astype(np.int64)
        origins = np.zeros((len(self.points), variables.max() + 1))
        origins[-1] = np.arange(origins.shape[1])
        matrix = covariance_matrix(system.model, squared_diagonal, origins, origins[None])
        return np.asarray(matrix.diagonal()[variables])


_in_use: "weakref.WeakValueDictionary[bytes, Layout]" = weakref.WeakValueDictionary()
_lock = threading.Lock()


def layout_of(ground: Ground) -> "Layout":
    """Solvers for other values at the same places share one, as a simulation's do."""
    with _lock:
        found = _in_use.get(ground.digest)
    if found is None:
        found = Layout(ground)
        with _lock:
            found = _in_use.setdefault(ground.digest, found)
    return found


class Layout:
    def __init__(self, ground: Ground) -> None:
        self.ground, (system, _, lattice, horizon) = ground, ground.frame
        places, self._space = lattice.places(ground.points), system.space
        self._bounds = np.stack([places.min(axis=1), places.max(axis=1)])
        lots, variables = dyadic.lots_of(places), 1
        if system.space.has_variables:
            # Each variable has scales of its own. The others say most beside the mapped one, so
            # they are likeliest to be coarse where it is.
            numbers, is_shared = ground.points[-1], np.isin(lots, lots[ground.points[-1] == 0])
            lots, variables = (lots + ~is_shared) / 2, int(numbers.max()) + 1
            places = np.vstack([places, numbers * 2 * ROOT])
        self.scaled = dyadic.scaled_tree(places, lots, SPAN)
        self._variances = ground.own_variances() + ground.noise
        self._kept: dict[bytes, Indices] = {}

        shortest = lattice.lengths.min(axis=1, keepdims=True)
        weights = plain(shortest / lattice.lengths)
        usual = np.quantile(self.scaled.scales, 1 - 4 / _MOST_INSIDE)  # the side of a usual box
        finest = np.maximum(2 * shortest[:, 0], 0.6 * usual)
        self._crowding = Crowding(ROOT, _MOST_INSIDE, _MOST_AROUND, horizon.widest, weights, finest)
        searches = np.unique(weights.clip(min=_FLATTEST), axis=0)
        self._weights = np.vstack([np.ones(weights.shape[1]), searches])
        first = _CANDIDATES + _FOR_A_VARIABLE * (variables - 1)
        self._wanted = np.array([first] + [_FOR_A_STRUCTURE] * len(searches), np.int32)

    def coarse_to_fine(self) -> Integers:
        """The samples, in such an order that the first few are evenly spread."""
        order = np.argsort(-self.scaled.scales)
        return np.asarray(self.scaled.tree.cloud.order[order], np.int64)

    def cover(self, places: Floats) -> Cover:
        return cover_of(self.scaled.tree, self._crowding, places)

    def chosen(self, boxes: Floats, spill: float = 0.0) -> Chosen:
        """For targets that reach up to `spill` along the ground, as blocks do."""
        spans = boxes * [[1], [WIDENING]]
        spans[:, 1, : self._space.ground_axes] += spill
        keys = [span.tobytes() for span in spans]
        found = {key: self._kept.get(key) for key in keys}
        lacking = np.array([at for at, key in enumerate(keys) if found[key] is None], np.int64)
        batches = [lacking[at : at + _BATCH] for at in range(0, len(lacking), _BATCH)]
        if len(self._kept) > _MOST_KEPT:
            self._kept.clear()

        def choose(batch: Integers) -> None:
            rows = self._choose(boxes[batch] * [[1], [WIDENING]], spans[batch])
            for at, row in zip(batch.tolist(), rows, strict=True):
                found[keys[at]] = self._kept[keys[at]] = row[row >= 0]

        map_over_cores(choose, batches)
        rows = [row for row in found.values() if row is not None]
        return Chosen(np.cumsum([0, *map(len, rows)]), np.concatenate(rows))

    def _choose(self, patches: Floats, spans: Floats) -> Indices:
        frame, system = self.ground.frame, self.ground.frame.system
        offer = choosing.Offer(plain(patches), self._weights, self._wanted, *frame.horizon[:2])
        candidates = choosing.candidates_for(self.scaled, offer, _MOST_INSIDE)
        nugget = float(system.model.nugget)
        variance = float(point_variance(system.mapped, frame.squared_diagonal)) - nugget
        weighing = choosing.Weighing(
            frame.covariance(system.model),
            frame.covariance(system.mapped),
            plain(self.ground.points),
            self._variances,
            variance,
            1e-12 * variance + _OF_THE_NUGGET * nugget,
            1e-13 * (variance + nugget),
            _ENOUGH,
            _MOST,
        )
        return choosing.chosen_from(weighing, candidates, self._probes(spans, candidates))

    def _probes(self, spans: Floats, candidates: choosing.Candidates) -> Floats:
        """Positions (patch, probe, axis) that stand for each patch's targets."""
        points, space, axes = self.ground.points, self._space, spans.shape[2]
        level, further = slice(space.ground_axes), slice(space.ground_axes, axes)
        ends = np.stack([spans[:, 0] - spans[:, 1], spans[:, 0] + spans[:, 1]])
        # Few maps go far beyond the samples' depths and times.
        bounds = self._bounds[:, None] + [[[-0.1]], [[0.1]]] * spans[:, 1]
        ends[..., further] = bounds.clip(*ends)[..., further]
        low, high = ends[:, :, None]
        probes = self.ground.frame.lattice.positions(low + _spread(axes) * (high - low))
        if space.is_globe and space.crs is not None and (shape := space.crs.ellipsoid) is not None:
            radii = shape.semi_major_metre, shape.semi_major_metre, shape.semi_minor_metre
            probes[..., level] /= np.linalg.norm(probes[..., level] / radii, axis=2, keepdims=True)
        if axes > space.ground_axes:
            # Targets may lie in a hole, or on a step. Structures of range 0 matter only there.
            has = candidates.inside > 0
            picks = np.arange(LANES) * candidates.inside[has, None] // LANES
            lent = points.T[np.take_along_axis(candidates.samples[has], picks, 1)]
            probes[has, ::2, level] = lent[:, ::2, level]
            probes[has, 1::4, further] = lent[:, 1::4, further]
        return np.pad(probes, ((0, 0), (0, 0), (0, len(points) - axes)))


@functools.cache
def _spread(axes: int) -> Floats:
    """Evenly in the unit cube (probe, axis), but fewer near its faces, where a patch fades out."""
    root = 2.0
    for _ in range(30):
        root = (1 + root) ** (1 / (axes + 1))
    even = (0.5 + np.arange(1, LANES + 1)[:, None] / root ** np.arange(1, axes + 1)) % 1
    return np.asarray(0.05 + 0.9 * even)
