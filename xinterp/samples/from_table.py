"""A table from any source to samples."""

from collections.abc import Sequence
from typing import NamedTuple

import xarray as xr
from pyproj import CRS

from xinterp.errors import XinterpError
from xinterp.samples.assemble import assemble, from_columns, settle_crs
from xinterp.samples.notes import with_notes
from xinterp.tables.columns import ColumnReader
from xinterp.tables.dates import read_times
from xinterp.tables.names import Axes, find_axes, find_column, spare_axes
from xinterp.tables.table import Spelling, Table


class Request(NamedTuple):
    """Which columns play which part. With `carry`, all others only label the points."""

    x: str | None = None
    y: str | None = None
    crs: CRS | None = None
    time: str | None = None
    columns: Sequence[str] | None = None
    carry: bool = False


def table_to_points(table: Table, request: Request, spelling: Spelling) -> xr.Dataset:
    """Find the coordinates, read the cells and assemble the Dataset."""
    names = list(table.columns)
    crs = settle_crs(table.crs, request.crs)
    axes = table.axes or find_axes(names, request.x, request.y, crs)
    time = None if request.time is None else find_column(request.time, names, "time")
    if time in axes:
        raise XinterpError(f"`time` / --time names the coordinate {time!r}. Name the dates.")
    if request.columns is not None:
        names = [find_column(name, names, "columns", "--value") for name in request.columns]

    reader = ColumnReader(table, spelling)
    typed = {name: reader.coordinate(name, axis) for axis, name in enumerate(axes)}
    if time is not None:
        typed[time] = read_times(reader, time)
    carried = set(names) if request.carry else _spare(table, request, axes)
    for name in names:
        if name not in typed:
            typed[name] = reader.leniently(name) if name in carried else reader.any_kind(name)
    if reader.saw_angles:
        crs = _crs_of_angles(table, axes, crs)
    points = with_notes(from_columns(typed).set_coords(list(carried)), table.notes)
    return assemble(points, axes, crs, time, table.row_name)


def _spare(table: Table, request: Request, axes: Axes) -> set[str]:
    """A second pair of coordinates labels the points, unless it was asked for."""
    spare = spare_axes(table.columns) - set(axes) if request.columns is None else set()
    if spare:
        table.notes.append(f"The coordinates are {axes.x} and {axes.y}.")
    return spare


def _crs_of_angles(table: Table, axes: Axes, crs: CRS | None) -> CRS:
    if crs is None:
        table.notes.append(f"The degrees in {axes.x} and {axes.y} imply EPSG:4326.")
        return CRS.from_epsg(4326)
    if not crs.is_geographic:
        raise XinterpError(
            f"The columns {axes.x} and {axes.y} hold degrees, but {crs.name} is projected. "
            "`crs` / --crs says what the points are in. To change it, use `reproject` or --to-crs."
        )
    return crs
