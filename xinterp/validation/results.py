"""What cross-validation and selection return."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd
import xarray as xr

from xinterp.display import number
from xinterp.methods.base import Method
from xinterp.samples.sites import Sites


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class CrossValidation:
    """The result of `cross_validate`.

    Attributes
    ----------
    method
        The method as fitted to all the samples.
    points
        `observed`, `estimate` and, where the method has one, `variance`, at each sample.
    scores
        By name. `n` counts the samples scored, and `missing` those that got no estimate.
    """

    method: Method
    points: xr.Dataset
    scores: Mapping[str, float]

    def __repr__(self) -> str:
        shown = ", ".join(f"{name} {number(value)}" for name, value in self.scores.items())
        return f"<CrossValidation of {self.method!r}: {shown}>"


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Selection:
    """The result of `select`.

    Attributes
    ----------
    best
        The chosen method, with every parameter set.
    table
        One row a candidate, best first, and one for the plain mean: its `method` in words, its
        scores, a `note`, the `error` if it failed, and the `candidate` itself.
    metric
        The score that ranked them.
    validation
        The cross-validation of `best`.
    notes, warnings
        What to know about the ranking, and the warnings that it raised.
    """

    best: Method
    table: pd.DataFrame
    metric: str
    validation: CrossValidation
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    _samples: xr.DataArray
    _sites: Sites
    _covariates: Any

    def __repr__(self) -> str:
        return f"<Selection by {self.metric} among {len(self.table) - 1}: {self.best!r}>"
