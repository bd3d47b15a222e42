"""A Dask DataFrame as lazy samples."""

import functools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import xarray as xr

from xinterp.errors import XinterpError
from xinterp.notices import collecting
from xinterp.samples.from_table import ColumnRoles, table_to_points
from xinterp.samples.lazy.points import LazyPoints, Part, Partitions, partitions_of
from xinterp.space.crs import crs_of
from xinterp.space.heights import vertical_crs_of
from xinterp.tables.columns import ColumnReader
from xinterp.tables.frames import frame_table, is_dask_frame
from xinterp.tables.names import find_column
from xinterp.tables.table import Spelling, Table


def as_lazy(samples: Any) -> Partitions | None:
    """The partitions of lazy samples or of a Dask DataFrame. Anything else gives None."""
    if isinstance(samples, LazyPoints):
        return partitions_of(samples)
    if is_dask_frame(samples):
        return replace(open_frame(samples, ColumnRoles(is_part=True), Spelling()), is_dataset=False)
    return samples if isinstance(samples, Partitions) else None


def open_frame(frame: Any, request: ColumnRoles, spelling: Spelling) -> Partitions:
    frame = frame.optimize()
    read = functools.partial(_read_partition, request, spelling)
    parts = tuple(
        Part(f"Partition {number} of the DataFrame", read, key=key)
        for number, key in enumerate(frame.__dask_keys__())
    )
    described = without_rows(frame_table(frame._meta, request.x, request.y), request, spelling)
    graph = dict(frame.__dask_graph__())
    return lazy_points(
        parts, frame.__dask_keys__()[0][0], described, request, spelling, graph=graph
    )


def _read_partition(
    request: ColumnRoles, spelling: Spelling, columns: Sequence[str], frame: Any
) -> xr.Dataset:
    table = frame_table(frame, request.x, request.y)
    return table_to_points(table, request._replace(columns=columns), spelling)


def without_rows(head: Table, request: ColumnRoles, spelling: Spelling) -> xr.Dataset:
    """What a table will give, from the types of its columns and from any first rows."""
    reader, columns = ColumnReader(head, spelling), dict(head.columns)
    with collecting():  # they are raised when the rows are read
        for name, column in head.columns.items():
            if column.dtype.kind == "O" and len(column):
                columns[name] = reader.leniently(name)
    asked = {find_column(name, columns, "columns") for name in request.columns or ()}
    texts = {name for name, column in columns.items() if column.dtype.kind not in "fiub"}
    columns |= {name: head.columns[name] for name in asked}
    empty = replace(head, columns={name: column[:0] for name, column in columns.items()})
    points = table_to_points(empty, request._replace(columns=None), spelling)
    return points.drop_vars(texts - asked - {"x", "y"}, errors="ignore")


def lazy_points(
    parts: tuple[Part, ...],
    identity: Any,
    described: xr.Dataset,
    request: ColumnRoles,
    spelling: Spelling,
    **more: Any,
) -> Partitions:
    """`described` has the variables and the CRS, and `identity` changes when the parts do."""
    from dask.base import tokenize

    if further := [str(dim) for dim in described.dims if dim != "point"]:
        raise XinterpError(
            f"Lazy samples have no steps, but these run along {further[0]}. Give one file, and in "
            "Python read it with `read_points`."
        )
    known, crs = tuple(map(str, described.data_vars)), crs_of(described)
    if not known:
        raise XinterpError("The samples have no column of numbers beside the coordinates. Add one.")
    options = request.x, request.y, str(request.crs), request.where, spelling.missing_numbers
    token = tokenize(identity, options, sorted(spelling.missing_words), spelling.detection_limit)
    is_filtered = bool(request.where or spelling.missing_numbers)
    more = {"vertical": vertical_crs_of(described)} | more
    points = Partitions(parts, token, known, known, crs, crs, is_filtered, **more)
    return points if request.columns is None else points[request.columns]
