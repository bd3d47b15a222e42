"""The distance from each target to the nearest sample that has a value, along the ground."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from xinterp.kernels.arrays import Floats, Integers
from xinterp.samples.sites import Samples, Sites
from xinterp.solvers.estimate import ByColumns, Estimate, Request, Solver, by_pattern
from xinterp.space.neighbours import tree_of
from xinterp.space.space import Space
from xinterp.space.targets import Targets


@dataclass(frozen=True)
class _Nearest:
    space: Space
    tree: Any

    @classmethod
    def of(cls, sites: Sites) -> "_Nearest":
        ground = sites.space.positions(sites.x, sites.y)
        return cls(sites.space, tree_of(np.unique(ground, axis=1) if sites.further else ground))

    def estimate(self, targets: Targets, request: Request) -> Estimate:
        ground = self.space.positions(targets.x, targets.y)
        return Estimate(self.tree.query(ground.T)[0][None])


@dataclass(frozen=True)
class Gaps:
    solver: Solver
    columns: Integers  # (variable, step)

    @classmethod
    def of(cls, samples: Samples, joins_steps: bool = False) -> "Gaps":
        """Where steps inform each other, a sample of any step counts."""
        variables, steps = np.indices(samples.values.shape[:2])
        columns = np.arange(steps.size).reshape(steps.shape)
        if joins_steps:
            return cls(_Nearest.of(samples.places), columns)
        if samples.parts:
            ends = np.cumsum([part.values.shape[1] for part in samples.parts])
            runs = zip(np.split(columns, ends[:-1], axis=1), samples.parts, strict=True)
            parts = [(own.ravel(), cls.of(part).solver) for own, part in runs]
            return cls(ByColumns.of(parts, steps.size), columns)
        sites = samples.maps(variables.ravel(), steps.ravel())
        return cls(by_pattern(sites.without_covariates(), _Nearest.of), columns)

    def at(self, targets: Targets, steps: Integers) -> Floats:
        """An array (variable, step, target), which is NaN for a step without samples."""
        columns = self.columns[:, steps]
        distances = self.solver.estimate(targets, Request(columns.ravel())).mean
        return np.broadcast_to(distances, (columns.size, len(targets))).reshape(*columns.shape, -1)
