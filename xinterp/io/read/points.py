"""Read samples, or targets, from a file."""

import contextlib
from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import xarray as xr

from xinterp.errors import XinterpError, option
from xinterp.io.read.formats import (
    NETCDF,
    check_options_apply,
    damage_reported,
    existing_file,
    identified,
    read_table,
)
from xinterp.io.read.layout import names_coordinates
from xinterp.io.read.netcdf import read_netcdf
from xinterp.io.read.source import Source
from xinterp.io.read.stations import Stations
from xinterp.io.read.text import encoding_doubted
from xinterp.samples.convert import as_points
from xinterp.samples.from_table import ColumnRoles, points_where, table_to_points
from xinterp.samples.vertical import parse_vertical
from xinterp.space.crs_choice import given_crs
from xinterp.tables.table import Spelling
from xinterp.tables.where import parse_where


def read_points(
    path: str | PathLike[str],
    *,
    x: str | None = None,
    y: str | None = None,
    crs: Any = None,
    time: str | None = None,
    vertical: str | Sequence[str] | None = None,
    positive: str | None = None,
    nodata: float | str | Sequence[float | str] | None = None,
    columns: str | Sequence[str] | None = None,
    where: Mapping[str, Any] | None = None,
    exclude: Mapping[str, Any] | None = None,
    stations: Any = None,
    detection_limit: str | None = None,
    qualifier: str | Sequence[str] | None = None,
    date_format: str | None = None,
    decimal: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    layer: str | None = None,
) -> xr.Dataset:
    """Read samples from text, a workbook, a vector file, a raster, LAS, Parquet or NetCDF.

    The format and the dialect are found from the content. Where a file can be read in two ways,
    the error names the option that settles it.

    Parameters
    ----------
    path
        The file, which may be packed with gzip, bzip2, xz, Zstandard, zip or tar. Each cell of
        a raster is a sample, and so is each vertex of a line.
    x, y
        The coordinate columns. By default they are found by their usual names.
    crs
        What the coordinates are in. Columns named as longitude and latitude imply EPSG:4326.
        `"none"` gives the points no CRS, whatever the file implies.
    time
        The column that dates the rows. The variables become `(time, point)`.
    vertical
        The column of depths or heights, which makes the samples three-dimensional. Two names are
        the ends of an interval, whose middle is named `depth` or `height`.
    positive
        `"down"` for depths or `"up"` for heights. By default their attributes or name tell.
    nodata
        A number or word that stands for a missing value, or a list of them.
    columns
        The columns to keep beside the coordinates. A bad cell in another one does no harm.
    where
        Keep only the rows that hold these values, as in `{"parameter": "ozone"}`. A list allows
        any of its values.
    exclude
        Leave out the rows that hold any of these values, as in `{"well": ["MW-3", "MW-7"]}`.
    stations
        A file, or a table in memory, that locates the stations by which `path` is laid out.
    detection_limit
        What a cell such as `<0.5` becomes: `"half"`, `"limit"`, `"zero"` or `"missing"`.
        `"censored"` keeps 0.5 as a bound, which the coordinate `NAME_censored` marks: -1 for a
        value below it, 1 for one above, and 0 for a measured one.
    qualifier
        A column of laboratory flags, in which `U`, `ND` and `<` mean below the limit and `>`
        above it. A list gives one for each of several results.
    date_format
        How the times are spelled, such as `"%d/%m/%Y"`.
    decimal
        The decimal mark, `"."` or `","`.
    delimiter, encoding
        Those of a text file. The delimiter `" "` stands for any run of spaces and tabs.
    sheet, layer
        The sheet of a workbook, by name or position from 0, or the layer of a vector file.

    Returns
    -------
    A Dataset along `point`, as `as_points` makes it.
    """
    file = existing_file(path)
    conditions = parse_where(where, exclude)
    request = ColumnRoles(x, y, given_crs(crs), time, column_names(columns), where=conditions)
    request = request._replace(
        vertical=parse_vertical(vertical, positive), qualifiers=column_names(qualifier) or ()
    )
    spelling = Spelling.from_options(nodata, decimal, date_format, detection_limit)
    is_header = names_coordinates(x, y)
    source = Source(is_header, x, y, time, sheet, layer, delimiter, decimal, encoding)
    source = source._replace(is_crs_given=crs is not None)
    if stations is not None:
        return _read_by_station(file, stations, source, request, spelling)
    if date_format is not None and time is None:
        raise XinterpError(f"{option('date_format')} needs a column named by {option('time')}.")
    return read_file(file, source, request, spelling)


def read_targets(
    path: str | PathLike[str],
    *,
    x: str | None = None,
    y: str | None = None,
    crs: Any = None,
    decimal: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    layer: str | None = None,
) -> xr.Dataset:
    """Read places to predict at. Every other column becomes a coordinate, as text if need be."""
    source = Source(names_coordinates(x, y), x, y, None, sheet, layer, delimiter, decimal, encoding)
    source = source._replace(is_crs_given=crs is not None)
    request = ColumnRoles(x, y, given_crs(crs), carry=True)
    return read_file(
        existing_file(path), source, request, Spelling.from_options(None, decimal, None, None)
    )


def column_names(columns: Any) -> list[str] | None:
    if columns is None:
        return None
    several = isinstance(columns, Iterable) and not isinstance(columns, str)
    return [str(name) for name in (columns if several else [columns])]


def read_file(file: Path, source: Source, request: ColumnRoles, spelling: Spelling) -> xr.Dataset:
    with identified(file) as (content, kind):
        check_options_apply(file, {kind}, source)
        return _read_as(kind, content, source, request, spelling)


def _read_as(
    kind: str, file: Path, source: Source, request: ColumnRoles, spelling: Spelling
) -> xr.Dataset:
    if kind != NETCDF:
        table = read_table(file, kind, source)
        with encoding_doubted(table.is_windows_1252):
            return table_to_points(table, request, spelling)
    if request.qualifiers:
        raise XinterpError(
            f"{option('qualifier')} applies to tables, not to NetCDF. Give the fit a variable of "
            f"marks with {option('censored')}."
        )
    with damage_reported(file, kind):
        if not request.where:
            return read_netcdf(file, request, spelling)
        whole = read_netcdf(file, request._replace(columns=None), spelling)
    return points_where(whole, request)


def _read_by_station(
    file: Path, stations: Any, source: Source, request: ColumnRoles, spelling: Spelling
) -> xr.Dataset:
    with contextlib.ExitStack() as stack:
        content, kind = stack.enter_context(identified(file))
        if isinstance(stations, str | PathLike):
            listing, listing_kind = stack.enter_context(identified(existing_file(stations)))
            check_options_apply(file, {kind, listing_kind}, source)
            # `sheet` belongs to the measurements if both are workbooks, which may be the same one.
            own = source._replace(time=None, sheet=None if kind == listing_kind else source.sheet)
            located = ColumnRoles(request.x, request.y, request.crs, carry=True)
            places = Stations(_read_as(listing_kind, listing, own, located, spelling))
        else:
            check_options_apply(file, {kind}, source)
            places = Stations(as_points(stations, x=request.x, y=request.y, crs=request.crs))
        source = source._replace(is_header=places.header_test(request.time), x=None, y=None)
        table = read_table(content, kind, source)
        with encoding_doubted(table.is_windows_1252):
            return places.join(table, request, spelling)
