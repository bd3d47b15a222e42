"""Typed columns to a Dataset of points. Every kind of input ends here."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from pyproj import CRS

from xinterp.errors import XinterpError, counted, warn
from xinterp.geometry.crs import (
    check_coordinates,
    coordinate_unit,
    crs_label,
    crs_readable,
    same_crs,
)
from xinterp.samples.notes import notes_of, with_notes
from xinterp.samples.series import pivot
from xinterp.tables.names import Axes, axis_of, unused_name
from xinterp.tables.table import RowNamer, by_position, list_rows


def settle_crs(own: CRS | None, given: CRS | None) -> CRS | None:
    """The data's own CRS, which `crs=` may supply or repeat but not contradict."""
    if own is None or given is None:
        return given if own is None else own
    # A Shapefile spells a CRS in its own way, so the authority's code counts too.
    code = None if same_crs(own, given) else own.to_authority()
    if same_crs(own, given) or (code is not None and code == given.to_authority()):
        return given
    raise XinterpError(
        f"The data are in {crs_label(own)}, but `crs` / --crs says {crs_label(given)}. Leave it "
        "out. To change the CRS, use `reproject` or --to-crs."
    )


def with_crs(points: xr.Dataset, crs: CRS | None) -> xr.Dataset:
    """Store the CRS as rioxarray does, or none."""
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
    attrs = crs.to_cf()
    attrs["spatial_ref"] = attrs["crs_wkt"]
    for name in points.data_vars:
        points.variables[name].encoding["grid_mapping"] = "spatial_ref"
    return points.assign_coords(spatial_ref=xr.Variable((), 0, attrs))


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
    crs: CRS | None,
    time: str | None = None,
    row_name: RowNamer = by_position,
) -> xr.Dataset:
    """Name the coordinates of a table along `point`, check them and attach the CRS."""
    notes = notes_of(table)
    crs = _crs_from_names(table, axes, crs, notes)
    _check_unit(axes, crs)
    table = table.set_coords(list(axes))
    wanted = {axes.x: "x", axes.y: "y"} | ({} if time is None else {time: "time"})
    table = _rename(table, wanted)
    for axis in "xy":
        table = table.assign_coords({axis: table[axis].variable.astype(float, copy=False).load()})
    x, y = table["x"].values, table["y"].values
    keep = np.isfinite(x) & np.isfinite(y)
    if not keep.all():
        _refuse_infinite(np.isinf(x) | np.isinf(y), row_name)
        _report_dropped(~keep, "coordinates", row_name, notes)
    if time is not None:
        undated = table["time"].isnull().values & keep
        _report_dropped(undated, "a time", row_name, notes)
        keep &= ~undated
    if not keep.all():
        if not keep.any():
            raise XinterpError("No row is left. Check the columns of the coordinates and times.")
        table = table.isel(point=keep)
    check_coordinates(table["x"].values, table["y"].values, crs)
    if time is not None:
        table = pivot(table, notes)
    return with_notes(with_crs(table, crs), notes)


def _rename(table: xr.Dataset, wanted: dict[str, str]) -> xr.Dataset:
    """Rename variables, moving aside any others that hold the reserved names."""
    taken = {*table.variables, *table.dims}
    for name in set(wanted.values()) & taken - set(wanted):
        wanted = wanted | {name: unused_name(f"{name}_original", taken)}
    return table.rename({old: new for old, new in wanted.items() if old != new})


def _crs_from_names(table: xr.Dataset, axes: Axes, crs: CRS | None, notes: list[str]) -> CRS | None:
    roles = axis_of(axes.x), axis_of(axes.y)
    if roles == (("degrees", 1), ("degrees", 0)):
        warn(f"`x` is {axes.x} and `y` is {axes.y}, but x is the longitude. Are they swapped?")
    elif roles != (("degrees", 0), ("degrees", 1)):
        return crs
    if crs is None:
        notes.append(f"The columns {axes.x} and {axes.y} imply EPSG:4326.")
        return CRS.from_epsg(4326)
    beyond_degrees = (abs(table[axes.x]) > 360).any() or (abs(table[axes.y]) > 90).any()
    if not crs.is_geographic and not beyond_degrees:
        raise XinterpError(
            f"The columns {axes.x} and {axes.y} hold degrees, but {crs_label(crs)} is projected. "
            "`crs` / --crs says what the points are in. To change it, use `reproject` or --to-crs."
        )
    return crs


def _check_unit(axes: Axes, crs: CRS | None) -> None:
    if coordinate_unit(crs) == "m" and re.search(r"[^a-z]km\b", axes.x.casefold()):
        raise XinterpError(
            f"The column {axes.x} is in kilometres, but {crs_label(crs)} is in metres. Convert "
            "the coordinates, or leave out `crs` / --crs."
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
        notes.append(note)
        warn(f"{note} Positions in `triangles` count only the rows that remain.")
