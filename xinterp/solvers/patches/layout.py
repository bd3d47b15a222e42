"""The patches over one set of samples, and the samples that each takes.

These depend on the samples' places and on the model, but not on the values. A patch's samples are
chosen when a target first falls in it, and are kept for later chunks, levels and realizations.
"""

import functools
import hashlib
import threading
import weakref
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xinterp.kernels import choosing, dyadic
from xinterp.kernels.arrays import Floats, Indices, Integers, plain
from xinterp.kernels.blending import Chosen
from xinterp.kernels.covariance import (
    PackedModel,
    RegionCovariance,
    covariance_matrix,
    plain_model,
    point_variance,
    staging_rows,
)
from xinterp.kernels.covering import AROUND, CORE, WIDENING, Cover, Crowding, cover_of
from xinterp.kernels.dyadic import Horizon
from xinterp.solvers.patches.lattice import ROOT, SPAN, PatchLattice
from xinterp.solvers.patches.probes import PatchProbes
from xinterp.solvers.system import System
from xinterp.threads import map_over_cores

_INSIDE, _INSIDE_A_VOLUME = 112, 176  # the most samples in a patch
_FOR_A_STRUCTURE, _FOR_A_VARIABLE = 128, 48  # more candidates
_TOO_FEW = 2  # candidates for each that was taken from outside a patch
_OF_THE_NUGGET = 0.05  # a variance that no user would notice beside it
_FLATTEST = 1 / 16  # the least weight of an axis in the search for a structure
_BATCH = 32  # patches for a thread at a time
_MOST_KEPT = 150_000  # patches, of under a kilobyte each


class _Effort(NamedTuple):
    candidates: tuple[int, ...]  # from outside a patch: at first, and then if those were too few
    enough: float  # as in `Weighing`
    most: int  # samples
    probed: float = 1.0  # the share of the patch's side that has probes


_IN_A_VOLUME = _Effort((384,), 0.012, 384)
# With few samples a patch spans many cells, which makes it cheap and lets its flaws show.
_IN_A_SPARSE_VOLUME, _SPARSE = _Effort((576,), 0.005, 384), 50_000
_AMONG_SAMPLES = _Effort((64, 448), 0.008, 384, CORE / WIDENING)
# A map is smooth in a gap, so that the least difference between its patches would show.
_IN_A_GAP = _Effort((1500,), 0.0005, 384)


class Frame(NamedTuple):
    """What the layouts over all parts of a survey must have in common."""

    system: System
    squared_diagonal: float
    lattice: PatchLattice
    horizon: Horizon

    def covariance(self, model: PackedModel, nugget: float = 0.0) -> RegionCovariance:
        return RegionCovariance(
            plain_model(model), self.squared_diagonal, float(nugget), staging_rows()
        )


@dataclass(frozen=True)
class Placed:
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


_in_use: "weakref.WeakValueDictionary[bytes, PatchLayout]" = weakref.WeakValueDictionary()
_lock = threading.Lock()


def layout_of(placed: Placed) -> "PatchLayout":
    """Solvers for other values at the same places share one, as a simulation's do."""
    with _lock:
        found = _in_use.get(placed.digest)
    if found is None:
        found = PatchLayout(placed)
        with _lock:
            found = _in_use.setdefault(placed.digest, found)
    return found


class PatchLayout:
    def __init__(self, placed: Placed) -> None:
        self.placed, (system, _, lattice, horizon) = placed, placed.frame
        places, self._space = lattice.places(placed.points), system.space
        self._probes = PatchProbes(system.space, lattice, placed.points)
        lots, variables = dyadic.lots_of(places), 1
        if system.space.has_variables:
            # Each variable has scales of its own. The others say most beside the mapped one, so
            # they are likeliest to be coarse where it is.
            numbers, is_shared = placed.points[-1], np.isin(lots, lots[placed.points[-1] == 0])
            lots, variables = (lots + ~is_shared) / 2, int(numbers.max()) + 1
            places = np.vstack([places, numbers * 2 * ROOT])
        self.scaled = dyadic.scaled_tree(places, lots, SPAN)
        self._variances = placed.own_variances() + placed.noise
        self._kept: dict[bytes, Indices] = {}

        shortest = lattice.lengths.min(axis=1, keepdims=True)
        weights = plain(shortest / lattice.lengths)
        usual = np.quantile(self.scaled.scales, 0.96)  # the side of a usual box
        finest = np.maximum(2 * shortest[:, 0], 0.6 * usual)
        axes = len(lattice.origin) - system.space.is_globe
        self._is_solid, self._inside = axes > 2, _INSIDE_A_VOLUME if axes > 2 else _INSIDE
        around = round(1.5 * self._inside * (AROUND / WIDENING) ** axes)
        self._crowding = Crowding(ROOT, self._inside, around, horizon.widest, weights, finest)
        searches = np.unique(weights.clip(min=_FLATTEST), axis=0)
        self._weights = np.vstack([np.ones(weights.shape[1]), searches])
        self._wanted = [_FOR_A_VARIABLE * (variables - 1), *[_FOR_A_STRUCTURE] * len(searches)]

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
        """An array (patch, sample), filled up with -1."""
        if self._is_solid:
            is_sparse = len(self._variances) <= _SPARSE
            return self._with(_IN_A_SPARSE_VOLUME if is_sparse else _IN_A_VOLUME, patches, spans)
        rows = np.full((len(patches), _IN_A_GAP.most), -1, np.int32)
        in_gap = self._probes.find_gaps(patches, self._candidates(patches, 1))
        for effort, some in (_IN_A_GAP, in_gap), (_AMONG_SAMPLES, ~in_gap):
            rows[some, : effort.most] = self._with(effort, patches[some], spans[some])
        return rows

    def _with(self, effort: _Effort, patches: Floats, spans: Floats) -> Indices:
        rows, waiting = np.empty((len(patches), effort.most), np.int32), np.arange(len(patches))
        for count in effort.candidates:
            if not len(waiting):
                break
            candidates = self._candidates(patches[waiting], count)
            probes = self._probes.within(spans[waiting] * [[1], [effort.probed]], candidates)
            rows[waiting] = choosing.chosen_from(self._weighing(effort), candidates, probes)
            outside = (rows[waiting] >= 0).sum(axis=1) - candidates.inside
            waiting = waiting[_TOO_FEW * outside > count + sum(self._wanted)]
        return rows

    def _candidates(self, patches: Floats, count: int) -> choosing.Candidates:
        wanted = np.array([count + self._wanted[0], *self._wanted[1:]], np.int32)
        offer = choosing.Offer(patches, self._weights, wanted, self.placed.frame.horizon)
        return choosing.candidates_for(self.scaled, offer, self._inside)

    def _weighing(self, effort: _Effort) -> choosing.Weighing:
        frame, system = self.placed.frame, self.placed.frame.system
        nugget = float(system.model.nugget)
        variance = float(point_variance(system.mapped, frame.squared_diagonal)) - nugget
        return choosing.Weighing(
            frame.covariance(system.model),
            frame.covariance(system.mapped),
            plain(self.placed.points),
            self._variances,
            variance,
            negligible=1e-12 * variance + _OF_THE_NUGGET * nugget,
            floor=1e-13 * (variance + nugget),
            enough=effort.enough,
            most=effort.most,
        )
