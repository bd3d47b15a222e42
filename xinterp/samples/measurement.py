"""Each sample's own measurement error: read as a standard deviation, and kept as a variance."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xinterp.errors import XinterpError, counted, suggest
from xinterp.kernels.arrays import Floats, Integers
from xinterp.samples.convert import as_points


def error_columns(errors: Any) -> list[str]:
    """The samples' columns that `errors` names. They are not interpolated."""
    given = errors.values() if isinstance(errors, Mapping) else [errors]
    return [each for each in given if isinstance(each, str)]


def with_errors(
    points: xr.Dataset, names: Sequence[str], errors: Any
) -> tuple[xr.Dataset, dict[str, str]]:
    """The points with any arrays of errors as columns, and the column of each variable."""
    if errors is None:
        return points, {}
    if not isinstance(errors, Mapping):
        if len(names) > 1:
            raise XinterpError(
                f"`errors` is in one variable's units, but there are {', '.join(names)}. Pick one "
                f"variable, or give a mapping such as {{{names[0]!r}: its errors}}."
            )
        errors = {names[0]: errors}
    columns = {}
    for name, given in errors.items():
        if name not in names:
            raise XinterpError(
                f"`errors` has {name!r}, which is not mapped. {suggest(name, names)}"
            )
        if isinstance(given, str):
            columns[name] = _checked_column(points, name, given)
        elif given is not None:
            columns[name] = f"xinterp_errors_of_{name}"
            points = points.assign({columns[name]: _as_column(given, points.variables[name])})
    return points, columns


def _checked_column(points: xr.Dataset, name: str, column: str) -> str:
    dims = set(points.variables[name].dims)
    usable = [
        str(key)
        for key, each in points.variables.items()
        if each.dtype.kind in "iuf" and set(each.dims) <= dims and key not in (name, "x", "y")
    ]
    if column not in usable:
        raise XinterpError(
            f"The samples carry no numbers {column!r} to serve as the errors of {name}. Keep that "
            f"column with them, or give `errors` an array. {suggest(column, usable) * bool(usable)}"
        )
    return column


def _as_column(given: Any, values: xr.Variable) -> xr.Variable:
    if isinstance(given, xr.DataArray) and given.ndim > 1 and "point" not in given.dims:
        (given,) = as_points(given).data_vars.values()
    try:
        numbers = np.asarray(given, np.float64)
    except (TypeError, ValueError) as error:
        raise XinterpError("`errors` takes a column's name, or numbers.") from error
    dims = values.dims if numbers.ndim == values.ndim else ("point",)[: numbers.ndim]
    if isinstance(given, xr.DataArray) and set(given.dims) <= set(values.dims):
        dims = given.dims
    if numbers.shape != tuple(values.sizes[dim] for dim in dims):
        raise XinterpError(
            f"`errors` has the shape {numbers.shape}, but the samples have {dict(values.sizes)}. "
            "Give one for each point or each value, or name the column that holds them."
        )
    return xr.Variable(dims, numbers)


def variances_of(deviations: Floats, values: Floats, name: str) -> Floats:
    """For deviations and values of one shape."""
    is_sound = np.isfinite(deviations) & (deviations >= 0)
    if bad := int((~is_sound & ~np.isnan(values)).sum()):
        raise XinterpError(
            f"The error is missing, negative or infinite for {counted(bad, 'value')} of {name}. "
            "Give each a standard deviation, or 0 where it is exact, or drop those samples."
        )
    return np.where(is_sound, deviations, 0.0) ** 2


def merged_by_errors(values: Floats, variances: Floats, groups: Integers) -> tuple[Floats, Floats]:
    """Each group's mean by inverse variance, and its variance. Exact values outweigh all others."""
    has, count = ~np.isnan(values), int(groups.max()) + 1

    def sums(terms: Floats) -> Floats:
        return np.array([np.bincount(groups, row, count) for row in np.where(has, terms, 0.0)])

    is_exact = sums((variances == 0) * 1.0) > 0
    with np.errstate(divide="ignore", invalid="ignore"):
        weights = np.where(is_exact[:, groups], variances == 0, 1 / variances)
        total = sums(weights)
        return sums(weights * values) / total, np.where(is_exact | (total == 0), 0.0, 1 / total)


def shared_if_alike(variances: Floats, values: Floats) -> Floats:
    """One row, if each site has the same error at all its steps. These then share a solve."""
    own = np.where(np.isnan(values), 0.0, variances)
    largest = own.max(axis=0, keepdims=True)
    return largest if ((own == largest) | np.isnan(values)).all() else own
