"""What every method is: a frozen specification that is fitted to samples, and names a model.

The members with an underscore are hooks. Only `fitting.py` calls them from outside a method.
"""

import json
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import MISSING, dataclass, field, fields
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from xinterp.covariance.coregionalization import (
    Coregionalization,
    describe_coregionalization,
    model_to_data,
)
from xinterp.covariance.model import Variogram, describe_variogram
from xinterp.display import html_table, number
from xinterp.errors import XinterpError
from xinterp.kernels.arrays import Floats, Integers
from xinterp.models.model import Model
from xinterp.samples.lines import SurveyLines
from xinterp.samples.sites import Sites

FORMAT = 3
# What a stored method cannot hold, and is refused without.
NEEDED_AGAIN = {"background": bool, "barriers": str, "breaklines": str}
# What else a fit records as a plain value.
PLAIN_FIELDS = NEEDED_AGAIN | {"classes": bool, "bounded_ties": bool, "had_errors": bool}

StepFit = float | Variogram  # a factor on the pooled variogram, or the step's own


class Record(NamedTuple):
    """What a fit leaves behind besides the parameters."""

    unit: str | None
    covariates: tuple[str, ...] = ()
    per_step: tuple[tuple[str, StepFit], ...] = ()
    occurrence: Variogram | None = None  # of whether a value is above zero
    covariate_scale: str | None = None  # one of `SCALES`, which only the automatic choice sets
    lines: SurveyLines | None = None  # whose stripes are removed
    background: bool = False  # it describes departures from one
    barriers: str | None = None  # their digest
    breaklines: str | None = None
    classes: bool = False  # it maps those, each as ones and zeros
    bounded_ties: bool = False  # normal scores take many equal values at an end for a bound
    unused_secondary: tuple[str, ...] = ()  # the fit dropped them, so a replay may too
    vertical_stretch: float | None = None  # of a weighted mean in depth
    had_errors: bool = False  # its variogram was fitted beside them, and so leaves them out


class Traits(NamedTuple):
    """What the rest of the package may know about a method."""

    has_variance: bool = False
    takes_covariates: bool = False
    takes_errors: bool = False
    transform: str | None = None
    variogram: Variogram | None = None
    joint: Coregionalization | None = None  # of the mapped and the secondary variables
    trend: int = 0
    has_drift: bool = False  # a trend or covariates
    is_spline: bool = False
    scores_covariates: bool = False  # they enter as their normal scores
    moves: bool = False  # it solves a system in a moving neighbourhood, which may leave cliffs
    copies_values: bool = False  # every estimate is a sample's value, as classes and angles need
    overshoots: bool = False  # an estimate may be negative though no sample is
    two_part: bool = False  # a value is zero, or else an amount
    cells_are_blocks: bool = False
    statistic: str | None = None  # it gives this of the unmerged samples in each cell of a grid
    takes_depth: bool = False
    takes_bounds: bool = False
    takes_classes: bool = False  # though it does not copy values
    takes_secondary: bool = False
    takes_barriers: bool = False
    takes_breaklines: bool = False
    joins_steps: bool = False  # one model covers all the steps of a series


@dataclass(frozen=True, kw_only=True, repr=False)
class Method(ABC):
    """The base of the interpolation methods, for annotations and `isinstance`."""

    _name: ClassVar[str]
    _distances: ClassVar[tuple[str, ...]] = ()  # the parameters that are in the unit of distance
    _always_shown: ClassVar[tuple[str, ...]] = ()  # those worth showing even at their default
    _reach: ClassVar[str | None] = None  # the parameter beyond which no sample counts
    _halo: ClassVar[float] = 1  # how many reaches of samples a piece of the map needs around it

    _record: Record | None = field(default=None, compare=False)

    @property
    def _covariate_scale(self) -> str | None:
        return self._record.covariate_scale if self._record else None

    @property
    def _follows_lines(self) -> bool:
        return bool(self._record and self._record.breaklines)

    def _traits(self) -> Traits:
        return Traits()

    def _resolve(self, sites: Sites) -> Self:
        """Set every automatic parameter, and check what can be checked."""
        return self

    @abstractmethod
    def _model(self) -> Model:
        """The parts that this method stands for. Before a fit, they only tell how it is built."""

    def _for_cells(self, side: float, sites: Sites) -> Self:
        """This method for a grid whose cells are its blocks."""
        return self

    def _by_step(self, steps: Sequence[str | None]) -> list[tuple[Self, Integers, Floats]]:
        """The methods for a series, each with its steps and the factors on their variances."""
        return [(self, np.arange(len(steps)), np.ones(len(steps)))]

    def _with_steps(self, sites: Sites, was_fitted: bool) -> Self:
        """Extend the fit to further steps of its series. `was_fitted` is false of a replay."""
        return self

    def _check_holding_out(self) -> None:
        """Refuse cross-validation, if it makes no sense for this method."""
        return

    def _local(self) -> Self:
        """This method without what samples beyond its reach would change, for lazy samples."""
        return self

    def _unfitted(self) -> Self:
        """This method as it was before its parameters were fitted."""
        raise XinterpError(f"{type(self).__name__} has nothing to refit. Leave `refit` out.")

    def _without_triangles(self) -> tuple[Self, Any]:
        """This method without any triangles of its own, and those triangles."""
        return self, None

    def _family(self) -> str:
        """A name that this method shares with those that differ from it only in numbers."""
        return type(self).__name__

    def _label(self) -> str:
        """A description that is short enough for a figure's axis."""
        return repr(self)

    def _set(self, **checked: object) -> None:
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def _parameters(self) -> dict[str, Any]:
        return {f.name: getattr(self, f.name) for f in fields(self) if f.name != "_record"}

    def _shown(self) -> dict[str, Any]:
        """The parameters worth a reader's time: the main ones, and any off their default."""
        defaults = {f.name: f.default for f in fields(self)}
        return {
            name: value
            for name, value in self._parameters().items()
            if defaults[name] is MISSING
            or value != defaults[name]
            or (value not in (None, "auto") and name in self._always_shown)
        }

    def to_json(self) -> str:
        """The method as text that `method_from_json` reads back."""
        parameters, record = self._parameters(), self._record
        per_step = {}
        if record is not None:
            parameters |= {"distance_unit": record.unit, "covariates": record.covariates}
            others = "occurrence", "covariate_scale", "unused_secondary", "vertical_stretch"
            for name in *others, *PLAIN_FIELDS:
                parameters |= {name: getattr(record, name)} if getattr(record, name) else {}
            if record.lines:
                parameters["survey_lines"] = record.lines._asdict()
            for step, fit in record.per_step:
                per_step[step] = {"variogram" if isinstance(fit, Variogram) else "scale": fit}
        document = {"format": FORMAT, "method": self._name, "parameters": parameters}
        return json.dumps(document | {"per_step": per_step}, default=model_to_data)

    def _written(self, name: str, value: Any, in_words: bool) -> str:
        """A parameter's value for people, with its unit, or else as it is typed."""
        unit = self._record.unit if self._record and in_words else None
        if isinstance(value, float):
            return number(value, unit if name in self._distances else None)
        if isinstance(value, Variogram) and in_words:
            return describe_variogram(value, unit)
        if isinstance(value, Coregionalization) and in_words:
            return describe_coregionalization(value, unit)
        return str(value) if in_words else repr(value)

    def _in_words(self, parameters: dict[str, Any]) -> dict[str, str]:
        words = {name: self._written(name, value, True) for name, value in parameters.items()}
        if self._record and self._record.covariates:
            words["covariates"] = ", ".join(self._record.covariates)
            words["covariates"] += " (as normal scores)" * (self._covariate_scale == "scores")
        if self._record and self._record.per_step:
            words["fitted steps"] = str(len(self._record.per_step))
        return words

    def describe(self) -> str:
        """One line for people, with units. Its wording may change; `to_json` is for programs."""
        words = "; ".join(f"{name} {text}" for name, text in self._in_words(self._shown()).items())
        return type(self).__name__ + (f": {words}" if words else "")

    def __repr__(self) -> str:
        shown = ", ".join(f"{n}={self._written(n, at, False)}" for n, at in self._shown().items())
        return f"{type(self).__name__}({shown})"

    def _repr_html_(self) -> str:
        return html_table(type(self).__name__, self._in_words(self._parameters()))
