"""Conditional simulation: the kriged map, plus the error that kriging makes on a random field.

The field has the model's variogram, so that error has the size and the pattern of the true one. It
is 0 at a sample, and the trend and covariates enter through the kriging.
"""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from xinterp.fitted.estimator import Estimator
from xinterp.kernels.arrays import Floats, Integers
from xinterp.methods import fitting
from xinterp.methods.base import Method
from xinterp.models.barred import own_errors_of
from xinterp.models.cokriging import as_solved
from xinterp.models.core import core_of
from xinterp.models.distribution import Distribution, Normal
from xinterp.models.gaussian import Gaussian
from xinterp.samples.sites import Samples, Sites
from xinterp.samples.timeline import in_time
from xinterp.solvers import choice
from xinterp.solvers.estimate import Request, Solver
from xinterp.solvers.fields import Fields, Key
from xinterp.solvers.lattice.errors import LatticeErrors
from xinterp.solvers.remade import Remade
from xinterp.solvers.system import own_errors
from xinterp.space.targets import Targets
from xinterp.threads import one_blas_thread

# Fields are kriged in whole batches of a size that the samples set. An iterative solver's last
# digits depend on the columns that it gets, and those of a realization must not.
_LARGEST_BATCH, _BATCH_NUMBERS = 25, 2_000_000


@dataclass(frozen=True)
class _Errors:
    """Those of one map: a variable at a step."""

    core: Gaussian
    sites: Sites  # as the core sees them
    key: Key

    @functools.cached_property
    def fields(self) -> Fields:
        covariance = self.core.covariance
        if self.core.noisy_nugget:
            covariance = replace(covariance, nugget=0.0, nuggets=None)
        return Fields.of(covariance, self.sites)

    @property
    def batch(self) -> int:
        return min(max(_BATCH_NUMBERS // len(self.sites), 1), _LARGEST_BATCH)

    def solve(self, batch: int) -> Solver:
        numbers = np.arange(batch * self.batch, (batch + 1) * self.batch)
        sites, known_mean = self.sites.unscaled(), None if self.core.mean is None else 0.0
        system = replace(self.core.system(sites), mean=known_mean, transformed=False)
        hidden, nugget = self.core.filtered, self.core.noisy_nugget
        if nugget and self.core.covariance.nuggets:  # the variables at one place share this noise
            hidden, nugget = hidden + replace(self.core.covariance, structures=()), 0.0
        noise = np.sqrt(nugget + own_errors(sites))
        measured = self.fields.at(sites.targets(), self._keys(numbers), noise)
        if not hidden.is_flat:
            keys = [(*key, 0) for key in self._keys(numbers)]
            measured += Fields.of(hidden, self.sites).at(sites.targets(), keys)
        return choice.solver(system, replace(sites, values=measured), keep=False)

    def at(self, numbers: Integers, solvers: Sequence[Remade[Solver]], targets: Targets) -> Floats:
        """An array (realization, target), given a solver for each batch."""
        errors = self.fields.at(targets, self._keys(numbers))
        batches, columns = np.divmod(numbers, self.batch)
        for batch in np.unique(batches):
            some = batches == batch
            errors[some] -= solvers[batch].get().estimate(targets, Request(columns[some])).mean
        errors *= np.sqrt(self.sites.column_scales)
        return errors

    def _keys(self, numbers: Integers) -> list[Key]:
        return [(*self.key, number) for number in numbers.tolist()]

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "fields"}


def _with_solvers(
    method: Method, sites: Sites, key: Key, realizations: int
) -> tuple[_Errors | LatticeErrors, list[Remade[Solver]]]:
    core = core_of(model := fitting.model_of(method))
    assert isinstance(core, Gaussian)
    core, seen = as_solved(core, model.seen_by_core(sites))
    errors = own_errors_of(core, seen, key) or _Errors(core, seen, key)
    batches = range(-(-realizations // errors.batch))
    return errors, [Remade(functools.partial(errors.solve, at)) for at in batches]


@dataclass(frozen=True)
class Simulator(Estimator):
    """Its steps run through the samples' steps for each realization in turn."""

    errors: dict[tuple[int, int], tuple[_Errors | LatticeErrors, list[Remade[Solver]]]]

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
        labels = samples.places.steps or [samples.places.moment]
        errors: dict[tuple[int, int], tuple[_Errors | LatticeErrors, list[Remade[Solver]]]] = {}
        for variable, (method, key) in enumerate(zip(methods, keys, strict=True)):
            if fitting.traits_of(method).joins_steps:
                series = in_time(*(run.variable(variable) for run in samples.runs))
                shared = _with_solvers(method, series, (*key, 0), realizations)
                errors |= {(variable, step): shared for step in range(len(labels))}
                continue
            for own, steps, scales in fitting.by_step(method, labels):
                for step, scale in zip(steps.tolist(), scales.tolist(), strict=True):
                    if len(sites := samples.maps(np.array([variable]), np.array([step]))):
                        sites = replace(sites, steps=(), scales=np.array([scale]))
                        errors[variable, step] = _with_solvers(
                            own, sites, (*key, step), realizations
                        )
        return cls(**vars(estimator), errors=errors)

    def batches(self, steps: Integers) -> list[Integers]:
        size = max((errors.batch for errors, _ in self.errors.values()), default=_LARGEST_BATCH)
        numbers = steps // self.routing.part.shape[1]
        return np.split(steps, np.flatnonzero(np.diff(numbers // size)) + 1)

    def distributions(
        self, targets: Targets, steps: Integers, variance: bool, flags: bool = False
    ) -> Iterator[tuple[Integers, Integers, Distribution]]:
        numbers, steps = np.divmod(steps, self.routing.part.shape[1])
        for variable in range(self.variables):
            for step in np.unique(steps).tolist():
                if (part := self.routing.part[variable, step]) < 0:
                    continue
                (errors, solvers), wanted = (
                    self.errors[variable, step],
                    np.flatnonzero(steps == step),
                )
                draw = functools.partial(errors.at, numbers[wanted], solvers)
                column = int(self.routing.position[variable, step])
                with one_blas_thread():
                    drawn = self.posteriors[part].realize(targets, column, draw)
                yield np.full(len(wanted), variable), wanted, Normal(drawn)
