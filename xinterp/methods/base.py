"""What every method is: a frozen specification that is fitted to samples, then prepared."""

import json
from abc import ABC, abstractmethod
from dataclasses import MISSING, dataclass, field, fields, replace
from typing import Any, ClassVar, NamedTuple, Self

from xinterp.display import html_table, number
from xinterp.errors import XinterpError, counted, warn
from xinterp.geometry.targets import Targets
from xinterp.kernels.arrays import Indices
from xinterp.methods.estimate import Estimate, Flag, Predictor
from xinterp.samples.sites import Sites
from xinterp.variogram.model import Variogram, describe_variogram, variogram_to_data

FORMAT = 1
_DISTANCES = {"radius", "bandwidth", "max_edge", "scale"}

StepFit = float | Variogram  # a factor on the pooled variogram, or the step's own


class Record(NamedTuple):
    """What a fit leaves behind besides the parameters."""

    unit: str | None
    covariates: tuple[str, ...] = ()
    per_step: tuple[tuple[str, StepFit], ...] = ()


@dataclass(frozen=True, kw_only=True, repr=False)
class Method(ABC):
    """The base of the interpolation methods, for annotations and `isinstance`."""

    _name: ClassVar[str]
    _has_variance: ClassVar[bool] = False
    _takes_covariates: ClassVar[bool] = False
    _why_empty: ClassVar[Flag] = Flag.TOO_FEW_NEIGHBORS

    _record: Record | None = field(default=None, compare=False)

    def _resolve(self, sites: Sites) -> Self:
        """Set every automatic parameter, and check what can be checked."""
        return self

    @abstractmethod
    def _prepare(self, sites: Sites) -> Predictor:
        """The state that estimates. `by_pattern` serves a method that cannot work with gaps."""

    @abstractmethod
    def _leave_one_out(self, sites: Sites) -> Estimate:
        """Each site, of sites without gaps, estimated from all the others."""

    def _from_corners(self, sites: Sites, corners: Indices, centroids: Targets) -> Estimate:
        """Each triangle's centroid from its corners alone. This is what a plane gives there."""
        return Estimate(sites.values[:, corners].mean(axis=2))

    def _fit(self, sites: Sites) -> Self:
        """This method with every parameter set, and a record of what it was fitted to."""
        if sites.covariate_names and not self._takes_covariates:
            raise XinterpError(
                f"{type(self).__name__} would ignore the covariates. Use Kriging, or drop them."
            )
        if self._record is not None:
            _check_replay(self._record, sites)
        resolved = self._resolve(sites)
        per_step = resolved._record.per_step if resolved._record else ()
        return replace(resolved, _record=Record(sites.unit, sites.covariate_names, per_step))

    def _at_step(self, step: str | None) -> tuple[Self, float]:
        """The method for one step of a series, and the factor on its variance."""
        return self, 1.0

    def _set(self, **checked: object) -> None:
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def _parameters(self) -> dict[str, Any]:
        return {f.name: getattr(self, f.name) for f in fields(self) if f.name != "_record"}

    def _shown(self) -> dict[str, Any]:
        """The parameters worth a reader's time: the first, and those changed from the default."""
        defaults = {f.name: f.default for f in fields(self)}
        return {
            name: value
            for name, value in self._parameters().items()
            if defaults[name] is MISSING
            or value != defaults[name]
            or (value not in (None, "auto") and name in ("power", "neighbors", "kernel", "degree"))
        }

    def to_json(self) -> str:
        """The method as text that `method_from_json` reads back."""
        parameters, record = self._parameters(), self._record
        per_step = {}
        if record is not None:
            parameters |= {"distance_unit": record.unit, "covariates": record.covariates}
            for step, fit in record.per_step:
                per_step[step] = {"variogram" if isinstance(fit, Variogram) else "scale": fit}
        document = {"format": FORMAT, "method": self._name, "parameters": parameters}
        return json.dumps(document | {"per_step": per_step}, default=variogram_to_data)

    def _in_words(self, parameters: dict[str, Any]) -> dict[str, str]:
        unit = self._record.unit if self._record else None
        words = {}
        for name, value in parameters.items():
            if isinstance(value, Variogram):
                words[name] = describe_variogram(value, unit)
            elif isinstance(value, float):
                words[name] = number(value, unit if name in _DISTANCES else None)
            else:
                words[name] = str(len(value) if name == "triangles" and value else value)
        if self._record and self._record.covariates:
            words["covariates"] = ", ".join(self._record.covariates)
        if self._record and self._record.per_step:
            words["fitted steps"] = str(len(self._record.per_step))
        return words

    def describe(self) -> str:
        """One line for people, with units. Its wording may change; `to_json` is for programs."""
        words = "; ".join(f"{name} {text}" for name, text in self._in_words(self._shown()).items())
        return type(self).__name__ + (f": {words}" if words else "")

    def __repr__(self) -> str:
        def written(name: str, value: Any) -> str:
            if name == "triangles":
                return f"<{counted(len(value), 'triangle')}>"
            return number(value) if isinstance(value, float) else repr(value)

        shown = ", ".join(f"{name}={written(name, at)}" for name, at in self._shown().items())
        return f"{type(self).__name__}({shown})"

    def _repr_html_(self) -> str:
        return html_table(type(self).__name__, self._in_words(self._parameters()))


def _check_replay(record: Record, sites: Sites) -> None:
    if record.unit != sites.unit:
        if record.unit and sites.unit:
            raise XinterpError(
                f"The method was fitted with distances in {record.unit}, but these samples measure "
                f"them in the unit {sites.unit}. Reproject the samples, or fit the method again."
            )
        if sites.is_geographic:
            raise XinterpError(
                "The method was fitted to samples without a CRS, in an unknown unit, but these are "
                "in longitude and latitude, measured in metres. Fit the method again."
            )
        if record.unit:
            warn(
                f"The method's unit of distance is {record.unit}, and the samples have no CRS to "
                "check that against. Give their `crs` (--crs)."
            )
    if set(record.covariates) != set(sites.covariate_names):
        raise XinterpError(
            f"The method was fitted with the covariates {list(record.covariates)}, but "
            f"{list(sites.covariate_names)} are given. Give the same ones, or fit it again."
        )
