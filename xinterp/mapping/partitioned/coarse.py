"""The coarse levels of a whole survey, from which kriging fills the gaps of every piece.

They are one sample for each cell of a lattice: the one with the lowest lot. A patch takes the other
samples only from nearby, so a piece needs just its own, a halo, and the coarse ones.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from xinterp.fitted.estimator import Estimator
from xinterp.kernels.arrays import Floats
from xinterp.kernels.dyadic import lots_of, scaled_tree
from xinterp.mapping.partitioned.rows import RowReader
from xinterp.methods.base import Method
from xinterp.methods.fitting import model_of
from xinterp.models.in_pieces import InPieces
from xinterp.models.model import Model
from xinterp.samples.lazy.points import Partitions
from xinterp.samples.lazy.subset import Subset
from xinterp.samples.sites import Samples, Sites
from xinterp.solvers.estimate import Routing
from xinterp.solvers.patches.lattice import SPAN
from xinterp.solvers.patches.layout import Frame
from xinterp.space.space import Space
from xinterp.threads import one_blas_thread

MOST_COARSE = 500_000
_LEAST_CELL, _LEAST_HALO = 3, 100  # in spacings of the samples


@dataclass(frozen=True)
class Coarse:
    """For one variable."""

    model: Model
    halo: float
    rows: Floats
    positions: Floats
    reaches: Floats  # of each row: no target farther along any axis needs it

    @classmethod
    def of(
        cls, method: Method, points: Partitions, reader: RowReader, subset: Subset, sites: Sites
    ) -> "Coarse":
        """`sites` are those of the subset. This reads all the samples once more."""
        with one_blas_thread():
            core = InPieces.of(model_of(method), sites, *_lengths_for(subset))
        frame, horizon = core.frame, core.frame.horizon
        of_part = functools.partial(_usable_winners, frame, reader, sites.name)
        rows = points.reduced(of_part, functools.partial(_winners, frame))
        places = _places(frame, rows)
        lots, scales = lots_of(places), np.empty(rows.shape[1])
        scaled = scaled_tree(places, lots, SPAN)
        scales[scaled.tree.cloud.order] = scaled.scales
        scales = pd.Series(scales).groupby(lots).transform("max").to_numpy()  # repeats go together
        # A turned lattice reaches farther along the map's axes than along its own.
        length = (1.5 if frame.system.space.stretch else 1.0) / frame.lattice.factors[0, 0]
        # A sample's scale rests on others of its cell, so those must come with it.
        reaches = np.where(scales == scales.max(), math.inf, (horizon.in_scales + 4) * scales)
        positions, halo = Space(points.crs).positions(*rows[:2]), horizon.fine + horizon.cell
        return cls(core.within(model_of(method)), halo * length, rows, positions, reaches * length)

    def added_to(self, rows: Floats, box: Floats) -> Floats:
        """A piece's rows, and the coarse ones that the targets in a box need besides."""
        away = np.maximum(box[0] - self.positions.T, self.positions.T - box[1]).max(axis=1)
        coarse = self.rows[:, ~(away > self.reaches)]
        own = rows[:, pd.Series(rows[0]).isin(coarse[0]).to_numpy()]
        is_new = ~np.isin(coarse[0] + 1j * coarse[1], own[0] + 1j * own[1])
        return np.hstack([rows, coarse[:, is_new]])

    def estimator(self, samples: Samples) -> Estimator:
        with one_blas_thread():
            posterior = self.model.fit(samples.variable(0))
        return Estimator((posterior,), Routing.of((1, 1), [([0], [0])]))


def _lengths_for(subset: Subset) -> tuple[float, float]:
    """The least side at which few enough cells hold a sample, and the least halo."""
    spacings, most = subset.spacings, min(MOST_COARSE, subset.total / 4)
    usual = float(np.median(spacings)) or float(spacings.max()) or 1.0
    cell = _LEAST_CELL * usual
    while subset.total * np.minimum((spacings / cell) ** 2, 1).mean() > most:
        cell *= 1.25
    return cell, _LEAST_HALO * usual


def _places(frame: Frame, rows: Floats) -> Floats:
    return frame.lattice.places(frame.system.space.positions(rows[0], rows[1]))


def _usable_winners(frame: Frame, reader: RowReader, name: str, rows: Floats) -> Floats:
    return _winners(frame, rows[:, reader.are_usable(rows, name)])


def _winners(frame: Frame, *parts: Floats) -> Floats:
    """The rows with their cell's lowest lot, in their order. Those at one place share a lot."""
    if not (rows := np.hstack(parts)).shape[1]:
        return rows
    places = _places(frame, rows)
    lots, cells = pd.Series(lots_of(places)), (places / frame.horizon.cell).astype(np.int64)
    return rows[:, (lots == lots.groupby(list(cells), sort=False).transform("min")).to_numpy()]
