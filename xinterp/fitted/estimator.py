"""From fitted methods to distributions: at any targets, at left-out sites, or at centroids."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from xinterp.errors import XinterpError
from xinterp.fitted.distribution import Distribution
from xinterp.fitted.local_variance import LocalVariance, Roughness
from xinterp.fitted.two_part import TwoPart
from xinterp.kernels.arrays import Booleans, Floats, Indices, Integers
from xinterp.kernels.blas import one_blas_thread
from xinterp.models import fitting
from xinterp.models.base import Method, Traits
from xinterp.models.transforms import errors_on_scale, transformed
from xinterp.samples.bulk import without_spikes
from xinterp.samples.hull import hull_targets
from xinterp.samples.sites import Samples, Sites
from xinterp.samples.tracks import each_part
from xinterp.solvers.cells import CellSolver, of_no_samples
from xinterp.solvers.estimate import Constant, Estimate, Request, Routing, Solver
from xinterp.solvers.surroundings import Surroundings
from xinterp.space.grid import Grid
from xinterp.space.targets import Targets

_ROUGHNESS_STEPS, _FEWEST_FOR_ROUGHNESS = 24, 10


class _Group(NamedTuple):
    """Maps that have the same method, and so can share its work. Each array has one entry a map."""

    method: Method
    variables: Integers
    steps: Integers
    scales: Floats  # the factor on the map's variance


def _groups(methods: Sequence[Method], samples: Samples) -> list[_Group]:
    """Group the maps that have values, given each variable's method."""
    labels = samples.places.steps or [samples.places.moment]
    members: dict[tuple[Method, int], list[tuple[np.ndarray, ...]]] = {}
    for variable, (method, values) in enumerate(zip(methods, samples.values, strict=True)):
        has_values = ~np.isnan(values).all(axis=1)
        for own, steps, scales in fitting.by_step(method, labels):
            if (kept := has_values[steps]).any():
                maps = np.full(kept.sum(), variable), steps[kept], scales[kept]
                traits = fitting.traits_of(own)
                is_apart = traits.local_variance or traits.two_part  # these depend on the values
                members.setdefault((own, variable * is_apart), []).append(maps)
    return [
        _Group(method, *map(np.concatenate, zip(*maps, strict=True)))
        for (method, _), maps in members.items()
    ]


class _Solved(NamedTuple):
    solver: Solver
    traits: Traits
    scales: Floats
    sizes: Floats  # the standard deviation of each map's values, on the method's scale
    local: LocalVariance | None = None
    gains: Floats | None = None  # of each map, if it has two parts

    @classmethod
    def of(cls, method: Method, sites: Sites, scales: Floats, with_errors: bool) -> "_Solved":
        traits = fitting.traits_of(method)
        roughness = _roughness([(method, sites, scales)]) if with_errors else None
        local = roughness.local_variance() if roughness else None
        solved = cls(
            fitting.solve(method, sites.for_scales(scales)),
            traits,
            scales,
            _sizes(traits, sites),
            local,
        )
        if not traits.two_part:
            return solved
        gains = []
        for steps in np.arange(len(scales)).reshape((-1, 1) if sites.changes else (1, -1)):
            cells = hull_targets(sites.columns(steps) if sites.changes else sites)
            over_hull = solved.distribution(cells, steps, False, False)
            assert isinstance(over_hull, TwoPart)
            gains.append(np.asarray(over_hull.keeping_the_total().gain))
        return solved._replace(gains=np.concatenate(gains))

    def distribution(
        self, targets: Targets, columns: Integers, variance: bool, flags: bool
    ) -> Distribution:
        traits = self.traits
        # Under a transform, the variance enters the estimate.
        wants_variance = traits.has_variance and (variance or traits.transform is not None)
        estimate = self.solver.estimate(targets, Request(columns, wants_variance, flags))
        found = Distribution.of(estimate, traits, self.scales[columns], self.sizes[columns])
        if estimate.chance is not None:
            gains = 1.0 if self.gains is None else self.gains[columns]
            found = TwoPart(**vars(found), chance=estimate.chance, gain=gains)
        return found.widened(self.local.at(targets)) if variance and self.local else found


def _sizes(traits: Traits, sites: Sites) -> Floats:
    if not traits.has_variance:
        return np.zeros(len(sites.values))
    has_amount = sites.values > 0 if traits.two_part else sites.present
    kept = replace(sites, values=np.where(has_amount, sites.values, np.nan))
    values = np.ma.masked_invalid(transformed(traits.transform, kept).values)
    return np.asarray(values.std(axis=1).filled(0.0))


def _held_out(estimate: Estimate, method: Method, scales: Floats) -> Distribution:
    found = Distribution.of(estimate, fitting.traits_of(method), scales)
    if estimate.chance is None:
        return found
    return TwoPart(**vars(found), chance=estimate.chance).keeping_the_total()


@dataclass(frozen=True)
class Estimator:
    """Methods solved for samples. It is all that a worker needs, and holds no more."""

    solved: tuple[_Solved, ...]
    routing: Routing  # over (variable, step)

    @classmethod
    def of(
        cls, methods: Sequence[Method], samples: Samples, with_errors: bool = True
    ) -> "Estimator":
        """Unless `with_errors`, the work that only a local variance needs is left out."""
        if samples.parts:
            parts = each_part(samples.parts, lambda part: cls.of(methods, part, with_errors))
            return cls._joined(parts)
        groups, solved = _groups(methods, samples), []
        with one_blas_thread():
            for method, variables, steps, scales in groups:
                sites = samples.maps(variables, steps)
                solved.append(_Solved.of(method, sites, scales, with_errors))
        members = [(group.variables, group.steps) for group in groups]
        return cls(tuple(solved), Routing.of(samples.values.shape[:2], members))

    @classmethod
    def _joined(cls, parts: Sequence["Estimator"]) -> "Estimator":
        """For the steps of one part after another."""
        solved: list[_Solved] = []
        numbers = []
        for each in parts:
            numbers.append(np.where(each.routing.part < 0, -1, each.routing.part + len(solved)))
            solved += each.solved
        positions = np.hstack([each.routing.position for each in parts])
        return cls(tuple(solved), Routing(np.hstack(numbers), positions))

    @classmethod
    def without_samples(cls, method: Method) -> "Estimator":
        """For one map, in a part of it that no sample reaches."""
        traits = fitting.traits_of(method)
        solved = _Solved(Constant(of_no_samples(traits.statistic)), traits, np.ones(1), np.zeros(1))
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

    def of_variable(self, variable: int) -> "Estimator":
        return replace(self, routing=Routing(*(each[[variable]] for each in self.routing)))

    @property
    def variables(self) -> int:
        return len(self.routing.part)

    def distributions(
        self, targets: Targets, steps: Integers, variance: bool, flags: bool = False
    ) -> Iterator[tuple[Integers, Integers, Distribution]]:
        """By group: the variables, the positions in `steps`, and their distribution."""
        if targets.covariates.ndim == 3:
            for at in range(len(steps)):
                found = self.distributions(targets.at_step(at), steps[[at]], variance, flags)
                yield from ((variables, places + at, each) for variables, places, each in found)
            return
        for part, maps, columns in Routing(*(each[:, steps] for each in self.routing)).split():
            with one_blas_thread():
                distribution = self.solved[part].distribution(targets, columns, variance, flags)
            yield *np.divmod(maps, len(steps)), distribution


def left_out(method: Method, sites: Sites) -> Iterator[tuple[Integers, Booleans, Distribution]]:
    """Each site estimated from the others: some steps, the sites they have, the distribution."""
    failure, is_first = None, True
    for own, _, steps, scales in _groups([method], Samples.of(sites)):
        for some, present in sites.only(steps).patterns():
            try:
                estimate = fitting.leave_one_out(
                    own, sites.columns(steps[some]).for_scales(scales[some])
                )
            except XinterpError as error:  # a thin step must not stop a series
                failure = error
                continue
            is_first = False
            yield steps[some], present, _held_out(estimate, own, scales[some])
    if failure and is_first:
        raise failure


def from_surroundings(
    method: Method, sites: Sites, around: Surroundings
) -> Iterator[tuple[Integers, Distribution]]:
    """Each target estimated from the sites around it: some steps, and their distribution."""
    for own, _, steps, scales in _groups([method], Samples.of(sites)):
        for some, _ in sites.only(steps).patterns():
            with contextlib.suppress(XinterpError):  # a thin step must not stop a series
                at = around.targets.at_step(steps[some[0]])
                near = around if at is around.targets else replace(around, targets=at)
                scaled = sites.columns(steps[some]).for_scales(scales[some])
                estimate = fitting.from_surroundings(own, scaled, near)
                yield steps[some], _held_out(estimate, own, scales[some])


def roughness_of(method: Method, sites: Sites) -> Roughness | None:
    """The evidence for a local variance, if the method has one."""
    groups = _groups([method], Samples.of(sites))
    some = (sites.only(group.steps) for group in groups)
    return _roughness([(g.method, own, g.scales) for g, own in zip(groups, some, strict=True)])


def _roughness(groups: Sequence[tuple[Method, Sites, Floats]]) -> Roughness | None:
    """From the leave-one-out errors of a bounded number of steps."""
    if not groups or not fitting.traits_of(groups[0][0]).local_variance:
        return None
    sums, counts = np.zeros((2, len(groups[0][1])))
    stride = sum(len(scales) for *_, scales in groups) // _ROUGHNESS_STEPS + 1
    for method, sites, scales in groups[:: stride if len(groups) > _ROUGHNESS_STEPS else 1]:
        traits, quick = fitting.traits_of(method), fitting.nearby(method, sites)
        some = without_spikes(sites.only(np.arange(0, len(scales), stride)))
        values, scales = some.values, scales[::stride]
        some = replace(
            some,
            values=np.where(values > 0, values, np.nan) if traits.two_part else values,
            steps=(),
        )
        for columns, present in some.patterns():
            if present.sum() < _FEWEST_FOR_ROUGHNESS:
                continue
            own = some.columns(columns)
            with contextlib.suppress(XinterpError):
                estimate = fitting.leave_one_out(quick, own.for_scales(scales[columns]))
                found = Distribution.of(estimate, traits, scales[columns])
                found = found.noisier(errors_on_scale(traits.transform, own)).of_a_measurement()
                errors = transformed(traits.transform, own).values - found.centre
                squares = errors**2 / np.where(found.spread > 0, found.spread, np.nan)
                sums[present] += np.nansum(squares, axis=0)
                counts[present] += (~np.isnan(squares)).sum(axis=0)
    return Roughness(groups[0][1], sums, counts) if sums.any() else None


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
