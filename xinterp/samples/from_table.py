"""A table from any source to samples."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

import xarray as xr
from pyproj import CRS

from xinterp.errors import XinterpError, option
from xinterp.kernels.arrays import Floats
from xinterp.notices import warn
from xinterp.samples.assemble import (
    assemble,
    check_unit,
    from_columns,
    set_height_unit,
)
from xinterp.samples.bounded import doubts_in_table, read_flags, with_marks
from xinterp.samples.origin import Origin, origin_of, with_origin
from xinterp.samples.repeats import find_separators
from xinterp.samples.vertical import VerticalRequest
from xinterp.space.crs_choice import NO_CRS, Degrees, GivenCRS, Sign, decide_crs
from xinterp.space.heights import compound, vertical_part
from xinterp.tables.clock import read_moments
from xinterp.tables.columns import ColumnReader
from xinterp.tables.degrees import read_axes, whole_degree_axes
from xinterp.tables.names import (
    Axes,
    axis_of,
    find_axes,
    find_column,
    is_degrees,
    look_for_axes,
    names_degrees,
    spare_axes,
    worded_pairs,
)
from xinterp.tables.positions import with_positions
from xinterp.tables.side_by_side import check_one_table
from xinterp.tables.table import BY_POSITION, Column, Spelling, Table, Warned
from xinterp.tables.where import Conditions, matching, rows_where

_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", " ": "spaces", "|": "bars"}


class ColumnRoles(NamedTuple):
    """Which columns play which part. With `carry`, all others only label the points."""

    x: str | None = None
    y: str | None = None
    crs: GivenCRS = None
    time: str | None = None
    columns: Sequence[str] | None = None
    carry: bool = False
    where: Conditions = {}  # noqa: RUF012  (a read-only view would not pickle)
    is_part: bool = False  # of more samples, so that no row of it need meet the conditions
    vertical: VerticalRequest | None = None
    qualifiers: Sequence[str] = ()


def table_to_points(table: Table, request: ColumnRoles, spelling: Spelling) -> xr.Dataset:
    """Find the coordinates, read the cells and assemble the Dataset."""
    given = None if request.crs is NO_CRS else request.crs
    table, axes = with_axes(rows_where(table, request.where, request.is_part), request, given)
    crs, vertical = table_crs(table, request.crs)
    check_unit(table.heading(axes.x), crs)
    names = list(table.columns)
    time = None if request.time is None else find_column(request.time, names, "time")
    if time in axes:
        raise XinterpError(f"{option('time')} names the coordinate {time!r}. Name the dates.")

    reader = ColumnReader(table, spelling)
    in_degrees = (crs is not None and crs.is_geographic) or axes == whole_degree_axes(names)
    (x, y), used = read_axes(reader, axes, in_degrees)
    typed: dict[str, Column] = {axes.x: x, axes.y: y}
    if time is not None:
        typed[time], clock = read_moments(reader, time, x + 1j * y)
        names = [name for name in names if name != clock]
    levels = request.vertical and request.vertical.among(names, [*axes, time])
    ends = levels.columns if levels else ()
    typed |= {name: reader.level(name) for name in ends}
    others = {name: table.columns[name] for name in names if name not in {*typed, *used}}
    if request.columns is not None:
        names = [find_column(name, names, "columns") for name in request.columns]
    if not request.carry:
        check_one_table(table, axes, {*names, *typed})
    spare = _spare(table, request, axes, crs)
    carried = set(names) if request.carry else (spare | used) if request.columns is None else set()
    typed |= read_flags(reader, request.qualifiers, [n for n in others if n not in spare], names)
    for name in names:
        if name not in typed:
            typed[name] = reader.leniently(name) if name in carried else reader.any_kind(name)
    if reader.saw_angles and request.crs is not NO_CRS:
        crs = decide_crs(None, crs, Degrees(Sign.ANGLES, axes), table.notes)
    others = {} if request.is_part else others
    further = [typed[name] for name in (time, *ends) if name]
    carried |= set(reader.bounds.limit_columns) & set(typed) if request.columns is None else set()
    origin = describe_origin(reader, x, y, further, others, typed)
    points = with_marks(from_columns(typed).set_coords(list(carried)), reader.bounds.marks)
    set_height_unit(points, vertical)
    for name in ends:
        if unit := table.units.get(name, "").strip("()[] "):
            points.variables[name].attrs["units"] = unit
        if name == "z" and table.axes:  # the third coordinate of a geometry
            points.variables[name].attrs["positive"] = "up"
    return assemble(
        points,
        axes,
        NO_CRS if request.crs is NO_CRS else crs,
        time,
        origin,
        is_part=request.is_part,
        vertical=levels,
    )


def table_crs(table: Table, given: GivenCRS) -> tuple[CRS | None, CRS | None]:
    """The CRS, and that of the heights, which may be known though the other is not."""
    if given is NO_CRS:
        return None, None
    own = table.crs if table.vertical is None else compound(table.crs or given, table.vertical)
    crs = decide_crs(own, given)
    return crs, vertical_part(crs) or table.vertical


def points_where(points: xr.Dataset, request: ColumnRoles) -> xr.Dataset:
    """The rows and columns that are asked for, of samples that were never one table."""
    origin = origin_of(points)
    known = [str(name) for name, variable in points.variables.items() if variable.ndim == 1]
    kept_along: dict[Hashable, Column] = {}
    for given, condition in request.where.items():
        column = points[find_column(given, known, condition.argument)]
        meets = matching(str(column.name), column.values, condition, request.is_part)
        kept_along[column.dims[0]] = meets & kept_along.get(column.dims[0], True)
    if not (request.is_part or all(meets.any() for meets in kept_along.values())):
        raise XinterpError("No sample meets all the conditions. Give fewer.")
    points = points.isel(kept_along)
    if request.columns is not None:
        kept = {find_column(n, map(str, points.variables), "columns") for n in request.columns}
        points = points.drop_vars([name for name in points.data_vars if name not in kept])
    origin = replace(origin, row_name=BY_POSITION, separators=None, is_as_read=False)
    return with_origin(points, origin)


def describe_origin(
    reader: ColumnReader,
    x: Floats,
    y: Floats,
    further: list[Column],
    others: dict[str, Column],
    typed: dict[str, Column],
) -> Origin:
    """What is known of the rows only now, while the columns that were not asked for are here."""
    table = reader.table
    results = {name: typed[name] for name in others if name in typed and typed[name].dtype == float}
    heeded = {flags for flags, _ in reader.bounds.flags.values()} | set(reader.bounds.limit_columns)
    others = {name: column for name, column in others.items() if name not in heeded}
    # One column beside the coordinates is the measurement.
    several = len(others) > 1 and not table.is_raster
    separators = find_separators(x, y, further, others, table.row_name) if several else ()
    dialect, assumptions = [], table.assumptions
    if table.delimiter is not None:
        between = _SEPARATORS.get(table.delimiter, repr(table.delimiter))
        mark = "comma" if reader.marks_used == {","} else "point"
        mark = "point in some columns and a comma in others" if reader.marks_used > {","} else mark
        dialect = [f"The cells are separated by {between}, and the decimal mark is a {mark}."]
        if assumptions or (table.delimiter, mark) != (",", "point"):
            assumptions = dialect + assumptions
    return Origin(
        dialect=tuple(dialect),
        assumptions=tuple(dict.fromkeys(assumptions)),
        is_raster=table.is_raster,
        is_windows_1252=table.is_windows_1252,
        row_name=table.row_name,
        separators=separators,
        is_as_read=True,
        doubts=doubts_in_table(reader, results, others),
    ).noting(table.notes)


def with_axes(table: Table, request: ColumnRoles, crs: CRS | None) -> tuple[Table, Axes]:
    """The coordinates come from a geometry, from two columns, or from one that holds both."""
    names, x, y = list(table.columns), request.x, request.y
    if table.axes:
        return table, table.axes
    if (x, y) == (None, None):
        axes = _usual_axes(names, crs)
        if axes and not axis_of(axes.x):
            table.notes.append(f"The coordinates are {axes.x} and {axes.y}.")
        if axes:
            return table, axes
    if x not in names and not (x and axis_of(x)):
        table = with_positions(table, x, y) or table
    return table, table.axes or find_axes(list(table.columns), x, y, crs)


def _usual_axes(names: list[str], crs: CRS | None) -> Axes | None:
    axes = look_for_axes(names, None, None, crs)
    # Beside `LatD`, `LatM` is not a latitude in metres.
    return axes if axes and not names_degrees(axes) else whole_degree_axes(names) or axes


def _spare(table: Table, request: ColumnRoles, axes: Axes, crs: CRS | None) -> set[str]:
    """A second pair of coordinates, which labels the points unless it was asked for."""
    spare = spare_axes(table.columns) - set(axes)
    degrees = worded_pairs(set(table.columns) - set(axes), "degrees")
    taken = f"The coordinates are {axes.x} and {axes.y}"
    left_to_us = (request.x, request.y, request.crs, crs) == (None,) * 4 and not request.carry
    if degrees and left_to_us and not names_degrees(axes):
        x, y = min(degrees)
        how = (
            option("crs=4326", "crs 4326") if is_degrees(x) else f"{option('x')} and {option('y')}"
        )
        table.notes.append(Warned(f"{taken}, which have no CRS."))
        warn(
            "no_crs",
            f"{table.notes[-1]} Give theirs with {option('crs')}, or take {x} and {y} with {how}.",
        )
    elif spare:
        table.notes.append(f"{taken}.")
    return spare
