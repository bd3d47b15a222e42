"""Trying candidates on the same folds, where the failure of one stops nothing."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from xinterp.errors import XinterpError
from xinterp.fitting.holdout import Folds, HeldOut, hold_out, observed_in
from xinterp.kernels.arrays import Floats, Integers
from xinterp.methods.base import Method
from xinterp.methods.fitting import fit_method, recorded
from xinterp.notices import Notice, collecting
from xinterp.samples.sites import Sites


@dataclass
class Trial:
    method: Method  # fitted, unless that failed
    held: HeldOut | None = None
    error: str = ""
    note: str = ""
    is_wild: bool = False  # its map strays far beyond the data
    warnings: list[Notice] = field(default_factory=list)
    scores: dict[str, float] = field(default_factory=dict)
    deviance: float | None = None  # of a likelihood fit, comparable between transforms
    doubt: float = 1.0  # the factor by which heavy tails inflate differences in deviance


@dataclass(frozen=True)
class Comparison:
    """Candidates are fitted to all the `sites`, and scored on `scored`, which may be fewer."""

    sites: Sites
    scored: Sites
    folds: Folds
    steps: Integers  # those that `scored` keeps
    with_errors: bool = True  # whether variances are scored too

    @property
    def observed(self) -> Floats:
        return observed_in(self.scored, self.folds)

    def again(self, trial: Trial) -> Trial:
        """A trial from other folds, on these."""
        if trial.held is None:
            return trial
        new = self.attempt(trial.method, lambda: trial.method)
        return replace(trial, held=new.held, error=new.error, note="")

    def attempt(self, method: Method, fit: Callable[[], Method] | None = None) -> Trial:
        """Fit `method`, or call `fit` in its place, and hold the samples out."""
        trial = Trial(method)
        with collecting() as trial.warnings:
            try:
                sites = self.sites
                trial.method = recorded(fit(), sites) if fit else fit_method(method, sites)
                held = hold_out(trial.method, self.scored, self.folds, with_errors=self.with_errors)
            except (XinterpError, np.linalg.LinAlgError) as error:
                trial.error = str(error)
                return trial
        if np.isnan(held.estimate).all():
            trial.error = "It can estimate no sample from the others."
        elif np.isinf(held.estimate).any():
            trial.error = "Some of its estimates overflow."
        else:
            trial.held = held
        return trial


Attempt = Callable[[], list[Trial]]
"""A unit of the search, by which progress is counted."""
