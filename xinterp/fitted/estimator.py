"""From fitted methods to distributions: at any targets, or at samples that are held out."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from xinterp.errors import XinterpError
from xinterp.kernels.arrays import Floats, Integers
from xinterp.methods.base import Method
from xinterp.methods.fitting import by_step, model_of, traits_of
from xinterp.models.core import Reading, Solved, core_of
from xinterp.models.distribution import Distribution
from xinterp.models.model import Model, Posterior
from xinterp.samples.sites import Samples, Sites
from xinterp.samples.timeline import in_time
from xinterp.samples.tracks import each_part
from xinterp.solvers.cells import CellSolver, of_no_samples
from xinterp.solvers.estimate import Constant, Request, Routing
from xinterp.solvers.exclusions import Exclusions
from xinterp.space.grid import Grid
from xinterp.space.targets import Targets
from xinterp.threads import one_blas_thread


class _Group(NamedTuple):
    """Maps that have the same model, and so can share its work. Each array has one entry a map."""

    model: Model
    variables: Integers
    steps: Integers
    scales: Floats  # the factor on the map's variance


def groups_of(methods: Sequence[Method], samples: Samples, with_errors: bool) -> list[_Group]:
    """Group the maps that have values, given each variable's method."""
    labels = samples.places.steps or [samples.places.moment]
    members: dict[tuple[Method, int], list[tuple[np.ndarray, ...]]] = {}
    for variable, (method, values) in enumerate(zip(methods, samples.values, strict=True)):
        has_values, is_apart = ~np.isnan(values).all(axis=1), model_of(method).joins_columns
        has_values |= traits_of(method).joins_steps and has_values.any()
        for own, steps, scales in by_step(method, labels):
            if (kept := has_values[steps]).any():
                maps = np.full(kept.sum(), variable), steps[kept], scales[kept]
                members.setdefault((own, variable if is_apart else -1), []).append(maps)
    groups = []
    for (method, _), maps_of in members.items():
        model = model_of(method) if with_errors else model_of(method).for_estimates()
        groups.append(_Group(model, *map(np.concatenate, zip(*maps_of, strict=True))))
    return groups


@dataclass(frozen=True)
class Estimator:
    """Methods solved for samples. It is all that a worker needs, and holds no more."""

    posteriors: tuple[Posterior, ...]
    routing: Routing  # over (variable, step)

    @classmethod
    def of(
        cls, methods: Sequence[Method], samples: Samples, with_errors: bool = True
    ) -> "Estimator":
        """Unless `with_errors`, the work that only changes the variance is left out."""

        def of_run(run: Samples) -> Estimator:
            groups = groups_of(methods, run, with_errors)
            posteriors = tuple(
                model.fit(replace(run.maps(variables, steps), scales=scales))
                for model, variables, steps, scales in groups
            )
            members = [(group.variables, group.steps) for group in groups]
            return cls(posteriors, Routing.of(run.values.shape[:2], members))

        with one_blas_thread():
            if samples.parts and traits_of(methods[0]).joins_steps:
                model, steps = model_of(methods[0]), np.arange(samples.values.shape[1])
                routing = Routing.of((1, len(steps)), [(0 * steps, steps)])
                return cls(
                    (model.fit(in_time(*(run.variable(0) for run in samples.runs))),), routing
                )
            return cls._joined(each_part(samples.runs, of_run))

    @classmethod
    def _joined(cls, runs: Sequence["Estimator"]) -> "Estimator":
        """For the steps of one run after another."""
        posteriors: list[Posterior] = []
        numbers = []
        for run in runs:
            numbers.append(np.where(run.routing.part < 0, -1, run.routing.part + len(posteriors)))
            posteriors += run.posteriors
        positions = np.hstack([run.routing.position for run in runs])
        return cls(tuple(posteriors), Routing(np.hstack(numbers), positions))

    @classmethod
    def without_samples(cls, method: Method) -> "Estimator":
        """For one map, in a part of it that no sample reaches."""
        value, core = of_no_samples(traits_of(method).statistic), core_of(model_of(method))
        solved = Solved(Constant(value), Reading(core.why_empty))
        return cls((solved,), Routing.of((1, 1), [([0], [0])]))

    def for_grid(self, grid: Grid) -> "Estimator":
        """With the statistics of this grid's cells, for the methods that give those."""
        posteriors = (
            replace(each, solver=each.solver.for_grid(grid))
            if isinstance(each, Solved) and isinstance(each.solver, CellSolver)
            else each
            for each in self.posteriors
        )
        return replace(self, posteriors=tuple(posteriors))

    def of_variable(self, variable: int) -> "Estimator":
        return replace(self, routing=Routing(*(each[[variable]] for each in self.routing)))

    @property
    def variables(self) -> int:
        return len(self.routing.part)

    def batches(self, steps: Integers) -> list[Integers]:
        """The steps, cut where one part needs none of the solves that another has yet to make."""
        return [steps]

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
                own = self.posteriors[part].predict(targets, Request(columns, variance, flags))
            yield *np.divmod(maps, len(steps)), own


def held_out(
    method: Method, sites: Sites, exclusions: Exclusions, with_errors: bool = True
) -> Iterator[tuple[Integers, Distribution]]:
    """Each target from the sites that it may use: some steps, and their distribution."""
    groups, failures = groups_of([method], Samples.of(sites), with_errors), []
    for model, _, steps, scales in groups:
        own = replace(sites.only(steps), scales=scales)
        try:
            with one_blas_thread():
                found = model.held_out(own, exclusions.of_columns(steps))
        except XinterpError as error:  # a thin step must not stop a series
            failures.append(error)
        else:
            yield steps, found
    if failures and len(failures) == len(groups):
        raise failures[-1]
