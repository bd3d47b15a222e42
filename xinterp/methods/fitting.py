"""All that other layers may ask of a method. They call no hook themselves, and test no type."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from xinterp.errors import XinterpError, option
from xinterp.kernels.arrays import Floats, Integers
from xinterp.methods.base import Method, Record, Traits
from xinterp.models.model import Model
from xinterp.notices import warn
from xinterp.samples.sites import Sites
from xinterp.samples.tracks import each_part


def traits_of(method: Method) -> Traits:
    return method._traits()


def fit_method(method: Method, sites: Sites) -> Method:
    """The method with every parameter set, and a record of what it was fitted to."""
    if sites.covariate_names and not method._traits().takes_covariates:
        raise XinterpError(
            f"{type(method).__name__} would ignore the covariates. Use Kriging, or drop them."
        )
    if sites.errors is not None and not method._traits().takes_errors:
        raise XinterpError(
            f"{type(method).__name__} would ignore the samples' errors. Use Kriging, or leave "
            f"{option('errors')} out."
        )
    if method._record is not None:
        _check_replay(method._record, sites)
    resolved = method._resolve(sites)
    record = resolved._record or Record(None)
    record = record._replace(unit=sites.unit, covariates=sites.covariate_names)
    return replace(resolved, _record=record)


def in_unit(method: Method, unit: str | None, covariates: Sequence[str] = ()) -> Method:
    """The method, marked so that it is refused for samples with another unit or covariates."""
    return replace(method, _record=Record(unit, tuple(covariates)))


def unfitted(method: Method) -> Method:
    return method._unfitted()


def by_step(method: Method, steps: Sequence[str | None]) -> list[tuple[Method, Integers, Floats]]:
    return list(method._by_step(steps))


def with_steps(method: Method, given: Method | None, parts: Sequence[Sites]) -> Method:
    """`method`, which is `given` fitted to some steps of a series, fitted to the others too."""
    was_fitted = given is None or given._traits().variogram is None
    fits = [method]
    each_part(filter(len, parts), lambda at: fits.append(fits.pop()._with_steps(at, was_fitted)))
    return fits[0]


def model_of(method: Method) -> Model:
    return method._model()


def check_simulation(method: Method) -> None:
    if not method._traits().has_variance:
        raise XinterpError(
            f"{type(method).__name__} has no model of its errors, so it cannot be simulated. "
            "Use Kriging."
        )
    method._model().check_simulation()


def check_holding_out(method: Method) -> None:
    method._check_holding_out()


def for_cells(method: Method, side: float, sites: Sites) -> Method:
    return method._for_cells(side, sites)


def without_triangles(method: Method) -> tuple[Method, Any]:
    return method._without_triangles()


def family_and_label(method: Method) -> tuple[str, str]:
    return method._family(), method._label()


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
                "unknown_unit",
                f"The method's unit of distance is {record.unit}, and the samples have no CRS to "
                f"check that against. Give their {option('crs')}.",
            )
    if set(record.covariates) != set(sites.covariate_names):
        raise XinterpError(
            f"The method was fitted with the covariates {list(record.covariates)}, but "
            f"{list(sites.covariate_names)} are given. Give the same ones, or fit it again."
        )
