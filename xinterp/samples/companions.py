"""Arguments that give a number for each value, such as `errors`: a column's name, or an array."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xinterp.errors import XinterpError, suggest
from xinterp.samples.convert import as_points


def named_columns(*arguments: Any) -> list[str]:
    """The samples' columns that these arguments name. They are not interpolated."""
    given = (at.values() if isinstance(at, Mapping) else [at] for at in arguments)
    return [each for own in given for each in own if isinstance(each, str)]


def by_variable(names: Sequence[str], given: Any, argument: str) -> dict[str, Any]:
    """An argument that belongs to one variable, or a mapping from several to theirs."""
    if given is None:
        return {}
    if not isinstance(given, Mapping) or isinstance(given, xr.Dataset):
        if len(names) > 1:
            raise XinterpError(
                f"`{argument}` belongs to one variable, but there are {', '.join(names)}. Pick one "
                f"variable, or give a mapping such as {{{names[0]!r}: its {argument}}}."
            )
        return {names[0]: given}
    for name in set(given) - set(names):
        raise XinterpError(
            f"`{argument}` has {name!r}, which is not mapped. {suggest(name, names)}"
        )
    return {name: own for name, own in given.items() if own is not None}


def with_companions(
    points: xr.Dataset, names: Sequence[str], given: Any, argument: str
) -> tuple[xr.Dataset, dict[str, str]]:
    """The points with any arrays as columns, and the column of each variable."""
    columns = {}
    for name, own in by_variable(names, given, argument).items():
        if isinstance(own, str):
            columns[name] = _checked_column(points, name, own, argument)
        else:
            columns[name] = f"xinterp_{argument}_of_{name}"
            column = _as_column(own, points.variables[name], argument)
            points = points.assign({columns[name]: column})
    return points, columns


def _checked_column(points: xr.Dataset, name: str, column: str, argument: str) -> str:
    dims = set(points.variables[name].dims)
    usable = [
        str(key)
        for key, each in points.variables.items()
        if each.dtype.kind in "biuf" and set(each.dims) <= dims and key not in (name, "x", "y")
    ]
    if column not in usable:
        raise XinterpError(
            f"The samples carry no numbers {column!r} to serve as the {argument} of {name}. Keep "
            f"that column with them, or give `{argument}` an array. "
            f"{suggest(column, usable) * bool(usable)}"
        )
    return column


def _as_column(given: Any, values: xr.Variable, argument: str) -> xr.Variable:
    if isinstance(given, xr.DataArray) and given.ndim > 1 and "point" not in given.dims:
        (given,) = as_points(given).data_vars.values()
    try:
        numbers = np.asarray(given)
        numbers = numbers if numbers.dtype.kind == "b" else numbers.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise XinterpError(f"`{argument}` takes a column's name, or numbers.") from error
    dims = values.dims if numbers.ndim == values.ndim else ("point",)[: numbers.ndim]
    if isinstance(given, xr.DataArray) and set(given.dims) <= set(values.dims):
        dims = given.dims
    if numbers.shape != tuple(values.sizes[dim] for dim in dims):
        raise XinterpError(
            f"`{argument}` has the shape {numbers.shape}, but the samples have "
            f"{dict(values.sizes)}. Give one for each point or each value, or name the column "
            "that holds them."
        )
    return xr.Variable(dims, numbers)
