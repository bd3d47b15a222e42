"""What every model is: something that is fitted to sites, and gives distributions.

A `Core` has a solver. A `Wrapper` changes what its inner model sees and what that gives back, and
knows nothing of solvers, folds or simulation.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from xinterp.kernels.arrays import Floats
from xinterp.models.distribution import Distribution
from xinterp.samples.sites import Sites
from xinterp.solvers.estimate import Request
from xinterp.solvers.exclusions import Exclusions
from xinterp.space.targets import Targets

Errors = Callable[[Targets], Floats]
"""Random errors (realization, target) of the core's estimate, at targets as the core sees them."""


class Posterior(Protocol):
    """A model that has seen its samples. It is immutable, and it pickles."""

    def predict(self, targets: Targets, request: Request) -> Distribution: ...

    def realize(self, targets: Targets, column: int, errors: Errors) -> Floats:
        """One column's realizations, as an array (realization, target)."""


class Model(ABC):
    """Every parameter is set."""

    @abstractmethod
    def fit(self, sites: Sites) -> Posterior: ...

    @abstractmethod
    def held_out(self, sites: Sites, exclusions: Exclusions) -> Distribution:
        """Each target from the sites that it may use."""

    @abstractmethod
    def check_simulation(self) -> None:
        """Refuse, unless the core's errors make true realizations."""

    def seen_by_core(self, sites: Sites) -> Sites:
        return sites

    @property
    def is_normal(self) -> bool:
        """Whether its distributions are normal, with a variance."""
        return False

    @property
    def joins_columns(self) -> bool:
        """Whether one column's result depends on the others, so that variables must go apart."""
        return False

    def for_estimates(self) -> "Model":
        """Without the parts that change only the variance."""
        return self


@dataclass(frozen=True)
class Wrapper(Model):
    inner: Model

    def inward(self, sites: Sites) -> Sites:
        """The sites as the inner model sees them."""
        return sites

    def seen_by_core(self, sites: Sites) -> Sites:
        return self.inner.seen_by_core(self.inward(sites))

    def check_simulation(self) -> None:
        self.inner.check_simulation()

    @property
    def is_normal(self) -> bool:
        return self.inner.is_normal

    @property
    def joins_columns(self) -> bool:
        return self.inner.joins_columns
