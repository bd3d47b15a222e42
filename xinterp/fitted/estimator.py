"""From fitted methods to distributions: at any targets, at left-out sites, or at centroids."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from xinterp.errors import XinterpError
from xinterp.fitted.distribution import Distribution
from xinterp.geometry.grid import Grid
from xinterp.geometry.targets import Targets
from xinterp.kernels.arrays import Booleans, Floats, Indices, Integers
from xinterp.kernels.blas import one_blas_thread
from xinterp.methods import fitting
from xinterp.methods.base import Method, Traits
from xinterp.samples.sites import Samples, Sites
from xinterp.solvers.cells import CellSolver, of_no_samples
from xinterp.solvers.estimate import Constant, Request, Routing, Solver


class _Group(NamedTuple):
    """Maps that have the same method, and so can share its work. Each array has one entry a map."""

    method: Method
    variables: Integers
    steps: Integers
    scales: Floats  # the factor on the map's variance


def _groups(methods: Sequence[Method], samples: Samples) -> list[_Group]:
    """Group the maps that have values, given each variable's method."""
    labels = samples.places.steps or [samples.places.moment]
    members: dict[Method, list[tuple[np.ndarray, ...]]] = {}
    for variable, (method, values) in enumerate(zip(methods, samples.values, strict=True)):
        has_values = ~np.isnan(values).all(axis=1)
        for own, steps, scales in fitting.by_step(method, labels):
            if (kept := has_values[steps]).any():
                maps = np.full(kept.sum(), variable), steps[kept], scales[kept]
                members.setdefault(own, []).append(maps)
    return [
        _Group(method, *map(np.concatenate, zip(*maps, strict=True)))
        for method, maps in members.items()
    ]


class _Solved(NamedTuple):
    solver: Solver
    traits: Traits
    scales: Floats


@dataclass(frozen=True)
class Estimator:
    """Methods solved for samples. It is all that a worker needs, and holds no more."""

    solved: tuple[_Solved, ...]
    routing: Routing  # over (variable, step)

    @classmethod
    def of(cls, methods: Sequence[Method], samples: Samples) -> "Estimator":
        groups, solved = _groups(methods, samples), []
        with one_blas_thread():
            for method, variables, steps, scales in groups:
                solver = fitting.solve(method, samples.maps(variables, steps))
                solved.append(_Solved(solver, fitting.traits_of(method), scales))
        members = [(group.variables, group.steps) for group in groups]
        return cls(tuple(solved), Routing.of(samples.values.shape[:2], members))

    @classmethod
    def without_samples(cls, method: Method) -> "Estimator":
        """For one map, in a part of it that no sample reaches."""
        traits = fitting.traits_of(method)
        solved = _Solved(Constant(of_no_samples(traits.statistic)), traits, np.ones(1))
        return cls((solved,), Routing.of((1, 1), [([0], [0])]))

    def for_grid(self, grid: Grid) -> "Estimator":
        """With the statistics of this grid's cells, for the methods that give those."""
        solved = (
            each._replace(solver=each.solver.for_grid(grid))
            if isinstance(each.solver, CellSolver)
            else each
            for each in self.solved
        )
        return replace(self, solved=tuple(solved))

    @property
    def variables(self) -> int:
        return len(self.routing.part)

    def distributions(
        self, targets: Targets, steps: Integers, variance: bool, flags: bool = False
    ) -> Iterator[tuple[Integers, Integers, Distribution]]:
        """By group: the variables, the positions in `steps`, and their distribution."""
        for part, maps, columns in Routing(*(each[:, steps] for each in self.routing)).split():
            solver, traits, scales = self.solved[part]
            # Under a transform, the variance enters the estimate.
            wants_variance = traits.has_variance and (variance or traits.transform is not None)
            request = Request(columns, wants_variance, flags)
            with one_blas_thread():
                estimate = solver.estimate(targets, request)
            yield *np.divmod(maps, len(steps)), Distribution.of(estimate, traits, scales[columns])


def left_out(method: Method, sites: Sites) -> Iterator[tuple[Integers, Booleans, Distribution]]:
    """Each site estimated from the others: some steps, the sites they have, the distribution."""
    failure, is_first = None, True
    for own, _, steps, scales in _groups([method], Samples.of(sites)):
        for some, present in replace(sites, values=sites.values[steps]).patterns():
            try:
                estimate = fitting.leave_one_out(own, sites.columns(steps[some]))
            except XinterpError as error:  # a thin step must not stop a series
                failure = error
                continue
            is_first = False
            traits = fitting.traits_of(own)
            yield steps[some], present, Distribution.of(estimate, traits, scales[some])
    if failure and is_first:
        raise failure


def at_centroids(method: Method, sites: Sites, corners: Indices, centroids: Targets) -> Floats:
    """Each triangle estimated from its corners alone: NaN where one is -1, or has a gap."""
    added = np.full((len(sites.values), len(corners)), np.nan)
    for own, _, steps, scales in _groups([method], Samples.of(sites)):
        values = sites.values[steps]
        # Any value can stand in a gap: the triangles that touch it are blanked below.
        filled = replace(sites, values=np.where(np.isnan(values), np.nanmax(values), values))
        estimate = fitting.from_corners(own, filled, np.maximum(corners, 0), centroids)
        mean = Distribution.of(estimate, fitting.traits_of(own), scales).estimate()
        whole = (corners >= 0).all(axis=1) & ~np.isnan(values[:, corners]).any(axis=2)
        added[steps] = np.where(whole, mean, np.nan)
    return added
