"""Solving a system in a moving neighbourhood."""

from dataclasses import dataclass

import numpy as np

from xinterp.kernels import kriging as kernels
from xinterp.kernels.arrays import Floats, plain
from xinterp.kernels.covariance import plain_model
from xinterp.kernels.search import search
from xinterp.samples.sites import Sites
from xinterp.solvers.drift import Drift
from xinterp.solvers.estimate import Estimate, Flag, Request
from xinterp.solvers.system import System
from xinterp.space.targets import Targets


@dataclass(frozen=True)
class LocalSolver:
    """Its variance is that of a point, nugget included."""

    system: System
    drift: Drift
    points: Floats
    columns: Floats  # the drift terms, then the values less their offsets
    offsets: Floats
    noise: Floats  # what each sample adds to the diagonal

    @classmethod
    def of(cls, system: System, sites: Sites) -> "LocalSolver":
        drift, offsets = Drift.of(sites, system.degree), system.offsets(sites.values)
        columns = np.vstack([system.design(drift, sites), sites.values - offsets])
        return cls(
            system, drift, sites.positions(system.space), columns, offsets, system.noise(sites)
        )

    def estimate(self, targets: Targets, request: Request) -> Estimate:
        system, offsets = self.system, self.offsets[request.columns]
        count, flags = len(offsets), request.flags
        problem = kernels.LocalProblem(
            plain(self.points),
            plain(self._columns(request)),
            len(self.columns) - len(self.offsets),
            plain_model(system.model),
            plain_model(system.mapped),
            system.target_nugget,
            plain(self.noise),
        )
        mean = np.empty((count, len(targets)))
        details = np.empty((kernels.FALLBACKS + 1 if flags else 2 * request.variance, len(targets)))
        drift = plain(system.target_drift(self.drift, targets))
        sides = system.block_sides(targets) if system.block else None
        for found in search(problem.points, targets.tiles(system.space), system.rule):
            parts = found.coordinates[:, None]
            if sides is not None:
                positions = system.space.positions(*system.parts(targets, sides, found.slots))
                parts = positions.transpose(2, 1, 0, 3)
            kernels.krige(problem, found, plain(parts), drift, mean, details)
        mean += offsets

        marks = None
        if flags:
            fallbacks = np.nan_to_num(details[kernels.FALLBACKS :]).astype(np.uint16)
            marks = np.zeros_like(fallbacks)
            marks[fallbacks & kernels.DROPPED_DRIFT > 0] |= np.uint16(Flag.DRIFT_TERM_DROPPED)
            marks[fallbacks & kernels.DROPPED_SAMPLE > 0] |= np.uint16(
                Flag.REDUNDANT_SAMPLE_DROPPED
            )
        if not request.variance:
            return Estimate(mean, flags=marks)
        variance, multiplier = details[None, kernels.VARIANCE], details[None, kernels.MULTIPLIER]
        return Estimate(mean, variance, multiplier, marks)

    def _columns(self, request: Request) -> Floats:
        terms, chosen = len(self.columns) - len(self.offsets), np.arange(len(self.offsets))
        if np.array_equal(chosen[request.columns], chosen):
            return self.columns
        return self.columns[np.append(np.arange(terms), terms + chosen[request.columns])]
