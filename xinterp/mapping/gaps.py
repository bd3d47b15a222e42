"""The distance from each target to the nearest sample that has a value."""

from dataclasses import dataclass, replace

import numpy as np

from xinterp.kernels.arrays import Floats, Integers
from xinterp.kernels.search import Rule
from xinterp.kernels.weighted import UNIFORM
from xinterp.samples.sites import Samples, Sites
from xinterp.solvers.estimate import ByColumns, Estimate, Request, Solver, by_pattern
from xinterp.solvers.means import MeansSolver
from xinterp.space.space import Space
from xinterp.space.targets import Targets


@dataclass(frozen=True)
class _Nearest:
    finder: MeansSolver  # its one column of values numbers the samples

    @classmethod
    def of(cls, sites: Sites) -> "_Nearest":
        numbers = np.arange(len(sites), dtype=np.float64)[None]
        return cls(MeansSolver(Space(sites.crs), sites.positions(), numbers, Rule(1), (UNIFORM, 0)))

    def estimate(self, targets: Targets, request: Request) -> Estimate:
        nearest = self.finder.estimate(targets, Request()).mean[0].astype(np.int64)
        offsets = targets.positions(self.finder.space) - self.finder.points.take(nearest, axis=1)
        return Estimate(np.sqrt(np.einsum("at,at->t", offsets, offsets))[None])


@dataclass(frozen=True)
class Gaps:
    solver: Solver
    columns: Integers  # (variable, step)

    @classmethod
    def of(cls, samples: Samples) -> "Gaps":
        variables, steps = np.indices(samples.values.shape[:2])
        columns = np.arange(steps.size).reshape(steps.shape)
        if samples.parts:
            ends = np.cumsum([part.values.shape[1] for part in samples.parts])
            runs = zip(np.split(columns, ends[:-1], axis=1), samples.parts, strict=True)
            parts = [(own.ravel(), cls.of(part).solver) for own, part in runs]
            return cls(ByColumns.of(parts, steps.size), columns)
        sites = samples.maps(variables.ravel(), steps.ravel())
        sites = replace(sites, covariates=np.zeros((0, len(sites))))
        return cls(by_pattern(sites, _Nearest.of), columns)

    def at(self, targets: Targets, steps: Integers) -> Floats:
        """An array (variable, step, target), which is NaN for a step without samples."""
        columns = self.columns[:, steps]
        distances = self.solver.estimate(targets, Request(columns.ravel())).mean
        return np.broadcast_to(distances, (columns.size, len(targets))).reshape(*columns.shape, -1)
