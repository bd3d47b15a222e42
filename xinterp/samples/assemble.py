"""Typed columns to a Dataset of points. Every kind of input ends here."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from pyproj import CRS

from xinterp.errors import XinterpError, counted, option
from xinterp.notices import warn
from xinterp.samples.axes import vertical_of
from xinterp.samples.origin import Origin, with_origin
from xinterp.samples.series import pivot
from xinterp.samples.vertical import VerticalRequest, warn_if_depth_poses_as_time, with_vertical
from xinterp.space.cf_attributes import mapping_attributes
from xinterp.space.crs import (
    check_coordinates,
    coordinate_unit,
    crs_label,
    crs_readable,
)
from xinterp.space.crs_choice import NO_CRS, Degrees, GivenCRS, Sign, decide_crs
from xinterp.space.heights import has_datum, height_unit, vertical_part
from xinterp.tables.names import Axes, is_degrees, names_degrees, role_of, unused_name
from xinterp.tables.table import RowNamer, Warned, list_rows


def with_crs(points: xr.Dataset, crs: CRS | None) -> xr.Dataset:
    """Store the CRS as rioxarray does, or none. A vertical part also gives `z` its unit."""
    import rioxarray  # noqa: F401  (registers the accessor)

    points = points.drop_vars("spatial_ref", errors="ignore").copy()
    parts: list[xr.Dataset | xr.Variable] = [points, *points.variables.values()]
    for labelled in parts:
        labelled.attrs.pop("grid_mapping", None)
        labelled.attrs.pop("crs", None)
        labelled.encoding.pop("grid_mapping", None)
    points = crs_readable(points)
    if crs is None:
        return points
    if (vertical := vertical_part(crs)) is not None:
        set_height_unit(points, vertical)
        crs = crs if has_datum(vertical) else crs.to_2d()
    attrs = mapping_attributes(crs)
    attrs["spatial_ref"] = attrs["crs_wkt"]
    for name in points.data_vars:
        points.variables[name].encoding["grid_mapping"] = "spatial_ref"
    return points.assign_coords(spatial_ref=xr.Variable((), 0, attrs))


def set_height_unit(points: xr.Dataset, vertical: CRS | None) -> None:
    """Give `z` its unit, in a Dataset that the caller has just made."""
    for name in {"z", "Z"} & set(points.data_vars):
        if vertical is not None:
            points.variables[name].attrs.setdefault("units", height_unit(vertical))


def from_columns(columns: Mapping[str, NDArray[Any]]) -> xr.Dataset:
    """Columns of floats become variables, and all others coordinates."""
    variables = {name: xr.Variable("point", values) for name, values in columns.items()}
    labels = {name for name, values in columns.items() if values.dtype.kind != "f"} | {"point"}
    return xr.Dataset(
        {name: variable for name, variable in variables.items() if name not in labels},
        {name: variable for name, variable in variables.items() if name in labels},
    )


def assemble(
    table: xr.Dataset,
    axes: Axes,
    crs: GivenCRS,
    time: str | None = None,
    origin: Origin | None = None,
    *,
    is_part: bool = False,
    vertical: VerticalRequest | None = None,
) -> xr.Dataset:
    """Name the coordinates of a table along `point`, check them and attach the CRS."""
    notes, origin = list[str](), origin or Origin()
    row_name = origin.row_name
    known = decide_crs(None, crs, None if crs is NO_CRS else _named_degrees(table, axes), notes)
    check_unit(axes.x, known)
    table = table.set_coords(list(axes))
    table = table if vertical is None else with_vertical(table, vertical)
    if time is not None and vertical is None:
        warn_if_depth_poses_as_time(time, table.variables[time])
    wanted = {axes.x: "x", axes.y: "y"} | ({} if time is None else {time: "time"})
    table = _rename(table, wanted)
    for axis in "xy":
        table = table.assign_coords({axis: table[axis].variable.astype(float, copy=False).load()})
    x, y = table["x"].values, table["y"].values
    keep = np.isfinite(x) & np.isfinite(y)
    if not keep.all():
        _refuse_infinite(np.isinf(x) | np.isinf(y), row_name)
        if not origin.is_raster:
            _report_dropped(~keep, "coordinates", row_name, notes)
    if upright := vertical_of(table):
        z = table[upright.name].values
        _refuse_infinite(np.isinf(z), row_name)
        _report_dropped(np.isnan(z) & keep, f"a value of {upright.name}", row_name, notes)
        keep &= ~np.isnan(z)
    if time is not None:
        undated = table["time"].isnull().values & keep
        _report_dropped(undated, "a time", row_name, notes)
        keep &= ~undated
    if not keep.all():
        if not (keep.any() or is_part):
            raise XinterpError("No row is left. Check the columns of the coordinates and times.")
        table, row_name = table.isel(point=keep), row_name.take(np.flatnonzero(keep))
    check_coordinates(table["x"].values, table["y"].values, known)
    if time is not None:
        table, first_rows = pivot(table, notes)
        row_name = row_name.take(first_rows)
    return with_origin(with_crs(table, known), replace(origin.noting(notes), row_name=row_name))


def _rename(table: xr.Dataset, wanted: dict[str, str]) -> xr.Dataset:
    """Rename variables, moving aside any others that hold the reserved names."""
    taken = {*table.variables, *table.dims}
    for name in set(wanted.values()) & taken - set(wanted):
        wanted = wanted | {name: unused_name(f"{name}_original", taken)}
    return table.rename({old: new for old, new in wanted.items() if old != new})


def _named_degrees(table: xr.Dataset, axes: Axes) -> Degrees | None:
    if not names_degrees(axes):
        return None
    if (role := role_of(axes.x)) and role.axis == 1:
        warn(
            "swapped_axes",
            f"{option('x')} is {axes.x} and {option('y')} is {axes.y}, but x is the longitude. "
            "Are they swapped?",
        )
    sign = Sign.NAMES if all(map(is_degrees, axes)) else Sign.LONGER_NAMES
    return Degrees(sign, axes, *(np.asarray(table[name], float) for name in axes))


def check_unit(heading: str, crs: CRS | None) -> None:
    """Refuse a coordinate that is headed as kilometres, in a CRS of metres."""
    if coordinate_unit(crs) == "m" and re.search(r"[^a-z](km|kilomet\w+)\b", heading.casefold()):
        raise XinterpError(
            f"The column {heading} is in kilometres, but {crs_label(crs)} is in metres. Convert "
            f"the coordinates, or leave out {option('crs')}."
        )


def _refuse_infinite(infinite: NDArray[np.bool_], row_name: RowNamer) -> None:
    if infinite.any():
        rows = list_rows(np.flatnonzero(infinite), row_name)
        raise XinterpError(f"A coordinate is infinite ({rows}). Correct or remove it.")


def _report_dropped(
    dropped: NDArray[np.bool_], lacking: str, row_name: RowNamer, notes: list[str]
) -> None:
    rows = np.flatnonzero(dropped)
    if len(rows):
        note = (
            f"Dropped {counted(len(rows), 'row')} without {lacking}: {list_rows(rows, row_name)}."
        )
        notes.append(Warned(note))
        warn("dropped_rows", f"{note} Positions in `triangles` count only the rows that remain.")
