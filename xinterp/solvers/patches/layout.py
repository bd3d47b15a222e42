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
from xinterp.kernels.covering import AROUND, WIDENING, Cover, Crowding, cover_of
from xinterp.kernels.dyadic import Horizon
from xinterp.solvers.patches.lattice import ROOT, SPAN, Lattice
from xinterp.solvers.patches.probes import PatchProbes
from xinterp.solvers.system import System
from xinterp.threads import map_over_cores

_MOST = 384  # samples of a patch
_FOR_A_STRUCTURE, _FOR_A_VARIABLE = 128, 48  # more candidates
_TOO_FEW = 3  # candidates for each that was taken from outside a patch
_OF_THE_NUGGET = 0.05  # a variance that no user would notice beside it
_FLATTEST = 1 / 16  # the least weight of an axis in the search for a structure
_BATCH = 32  # patches for a thread at a time
_MOST_KEPT = 150_000  # patches, of under a kilobyte each


class _Size(NamedTuple):
    inside: int  # the most samples in a patch
    candidates: tuple[int, ...]  # from outside it: at first, and then if those were too few
    enough: float  # as in `Weighing`


_ON_A_SURFACE, _IN_A_VOLUME = _Size(112, (96, 448), 0.004), _Size(176, (384,), 0.01)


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
        self._probes = PatchProbes(system.space, lattice, ground.points)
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
        usual = np.quantile(self.scaled.scales, 0.96)  # the side of a usual box
        finest = np.maximum(2 * shortest[:, 0], 0.6 * usual)
        axes = len(lattice.origin) - system.space.is_globe
        self._size = _ON_A_SURFACE if axes == 2 else _IN_A_VOLUME
        around = round(1.5 * self._size.inside * (AROUND / WIDENING) ** axes)
        self._crowding = Crowding(ROOT, self._size.inside, around, horizon.widest, weights, finest)
        searches = np.unique(weights.clip(min=_FLATTEST), axis=0)
        self._weights = np.vstack([np.ones(weights.shape[1]), searches])
        others = [_FOR_A_STRUCTURE] * len(searches)
        firsts = (count + _FOR_A_VARIABLE * (variables - 1) for count in self._size.candidates)
        self._offers = [np.array([first, *others], np.int32) for first in firsts]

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
            self._size.enough,
            _MOST,
        )
        rows, waiting = np.empty((len(patches), _MOST), np.int32), np.arange(len(patches))
        for wanted in self._offers:
            offer = choosing.Offer(patches[waiting], self._weights, wanted, frame.horizon)
            candidates = choosing.candidates_for(self.scaled, offer, self._size.inside)
            probes = self._probes.within(spans[waiting], candidates)
            rows[waiting] = choosing.chosen_from(weighing, candidates, probes)
            outside = (rows[waiting] >= 0).sum(axis=1) - candidates.inside
            if not len(waiting := waiting[_TOO_FEW * outside > wanted.sum()]):
                break
        return rows
