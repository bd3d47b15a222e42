"""Which variables to interpolate, when the user names some or none."""

from collections.abc import Sequence

import xarray as xr

from xinterp.errors import XinterpError, suggest
from xinterp.samples.classes import as_classes, holds_names
from xinterp.tables.cells import MISSING, read_number
from xinterp.tables.names import COLUMNS, find_column, is_identifier


def pick_values(points: xr.Dataset, names: Sequence[str] = ()) -> list[str]:
    """The variables that `names` mean, or without names the only one that holds measurements."""
    variables = [str(name) for name in points.data_vars]
    if names:
        return list(dict.fromkeys(_named(points, name, variables) for name in names))
    filled = [name for name in variables if points[name].notnull().any()]
    others = [str(name) for name in points.variables if name not in ("x", "y", "spatial_ref")]
    return [only_measured(filled, others)]


def only_measured(variables: Sequence[str], columns: Sequence[str]) -> str:
    """The one variable that holds measurements. Of LiDAR's many fields, that is the height."""
    if {"z", "intensity", "return_number"} <= set(variables):
        return "z"
    measured = [name for name in variables if not is_identifier(name)]
    if len(measured) == 1:
        return measured[0]
    if measured:
        raise XinterpError(f"Say which column to use with {COLUMNS}. {suggest('', measured)}")
    raise XinterpError(
        "No column holds measurements beside the coordinates"
        + (
            f" (there are: {', '.join(columns)}). Name one with {COLUMNS}."
            if columns
            else ". Add one."
        )
    )


def with_named_classes(points: xr.Dataset, names: Sequence[str]) -> xr.Dataset:
    """Make variables of the coordinates among `names`: classes, and numbers fixed in time."""
    wanted = {name.casefold() for name in names} - {str(n).casefold() for n in points.data_vars}
    for name, column in list(points.coords.items()):
        if str(name).casefold() in wanted and "point" in column.dims and holds_names(column):
            points = points.drop_vars([name]).assign({name: as_classes(column).variable})
        elif str(name).casefold() in wanted - {"x", "y"} and _is_fixed_in_time(points, column):
            steps = column.variable.set_dims({"time": points.sizes["time"], **column.sizes})
            points = points.drop_vars([name]).assign({name: steps.copy()})
    return points


def _is_fixed_in_time(points: xr.Dataset, column: xr.DataArray) -> bool:
    return "time" in points.dims and column.dims == ("point",) and column.dtype.kind == "f"


def _named(points: xr.Dataset, name: str, variables: list[str]) -> str:
    labels = {str(label).casefold(): label for label in points.coords}
    if name.casefold() not in labels or name.casefold() in map(str.casefold, variables):
        return find_column(name, variables, "columns")
    cells = points[labels[name.casefold()]].values.ravel()
    texts = (cell for cell in cells if isinstance(cell, str) and cell.casefold() not in MISSING)
    word = next((text for text in texts if read_number(text) is None), None)
    holds = "locates or labels the points" if word is None else f"holds text such as {word!r}"
    raise XinterpError(
        f"The column {name!r} {holds}. Name one of measurements with {COLUMNS}."
        + (f" {suggest('', variables)}" if variables else "")
    )
