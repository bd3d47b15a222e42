"""Conditional simulation: the kriged map, plus the error that kriging makes on a random field.

The field has the model's variogram, so that error has the size and the pattern of the true one. It
is 0 at a sample, and the trend and covariates enter through the kriging.
"""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from xinterp.fitted.distribution import Distribution
from xinterp.fitted.estimator import Estimator
from xinterp.kernels.arrays import Floats, Integers
from xinterp.kernels.blas import one_blas_thread
from xinterp.models import fitting
from xinterp.models.base import Method
from xinterp.samples.sites import Samples, Sites
from xinterp.solvers.estimate import Request, Solver
from xinterp.solvers.fields import Fields, Key
from xinterp.solvers.remade import Remade
from xinterp.space.targets import Targets

# Fields are kriged in whole batches of a size that the samples set. An iterative solver's last
# digits depend on the columns that it gets, and those of a realization must not.
_LARGEST_BATCH, _BATCH_NUMBERS = 25, 2_000_000


@dataclass(frozen=True)
class _Errors:
    """Those of one map: a variable at a step."""

    method: Method
    sites: Sites
    scale: float  # the factor on the step's variance
    key: Key

    @functools.cached_property
    def fields(self) -> Fields:
        traits = fitting.traits_of(self.method)
        assert traits.variogram is not None
        return Fields.of(traits.variogram, traits.variogram.nugget - traits.noise, self.sites)

    @property
    def batch(self) -> int:
        return min(max(_BATCH_NUMBERS // len(self.sites), 1), _LARGEST_BATCH)

    def solve(self, batch: int) -> Solver:
        numbers = np.arange(batch * self.batch, (batch + 1) * self.batch)
        measure = functools.partial(
            self.fields.at, Targets(self.sites.x, self.sites.y), self._keys(numbers)
        )
        return fitting.solve_fields(self.method, self.sites, self.scale, measure)

    def at(self, targets: Targets, numbers: Integers, solver: Solver) -> Floats:
        """For some realizations of one batch, before any factor on the variance."""
        errors = self.fields.at(targets, self._keys(numbers))
        errors -= solver.estimate(targets, Request(numbers % self.batch)).mean
        return errors

    def _keys(self, numbers: Integers) -> list[Key]:
        return [(*self.key, number) for number in numbers.tolist()]

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "fields"}


@dataclass(frozen=True)
class Simulator(Estimator):
    """Its steps run through the samples' steps for each realization in turn."""

    errors: dict[tuple[int, int], tuple[_Errors, list[Remade[Solver]]]]

    @classmethod
    def around(
        cls,
        estimator: Estimator,
        methods: Sequence[Method],
        samples: Samples,
        keys: Sequence[Key],
        realizations: int,
    ) -> "Simulator":
        """`keys` holds one for each variable. A batch is solved when and where it is needed."""
        labels, errors = samples.places.steps or [samples.places.moment], {}
        for variable, (method, key) in enumerate(zip(methods, keys, strict=True)):
            for own, steps, scales in fitting.by_step(method, labels):
                for step, scale in zip(steps.tolist(), scales.tolist(), strict=True):
                    if len(sites := samples.maps(np.array([variable]), np.array([step]))):
                        one = _Errors(own, replace(sites, steps=()), scale, (*key, step))
                        batches = range(-(-realizations // one.batch))
                        solvers = [Remade(functools.partial(one.solve, at)) for at in batches]
                        errors[variable, step] = one, solvers
        return cls(**vars(estimator), errors=errors)

    def distributions(
        self, targets: Targets, steps: Integers, variance: bool, flags: bool = False
    ) -> Iterator[tuple[Integers, Integers, Distribution]]:
        numbers, steps = np.divmod(steps, self.routing.part.shape[1])
        distinct = np.unique(steps)
        for variables, places, kriged in super().distributions(targets, distinct, False):
            local = self.solved[self.routing.part[variables[0], distinct[places[0]]]].local
            widths = np.sqrt(local.at(targets)) if local else 1.0
            for row, (variable, step) in enumerate(zip(variables, distinct[places], strict=True)):
                errors, solvers = self.errors[variable, step]
                wanted = np.flatnonzero(steps == step)
                for batch in np.unique(numbers[wanted] // errors.batch):
                    some = wanted[numbers[wanted] // errors.batch == batch]
                    with one_blas_thread():
                        drawn = errors.at(targets, numbers[some], solvers[batch].get())
                    drawn *= widths * errors.scale**0.5
                    yield np.full(len(some), variable), some, kriged.realized(row, drawn)
