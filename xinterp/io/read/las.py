"""LiDAR point clouds in LAS and LAZ, through laspy."""

import contextlib
import struct
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from pyproj import CRS

from xinterp.errors import XinterpError, require
from xinterp.io.read.limits import check_limit, check_shape
from xinterp.io.read.source import Source
from xinterp.space.boxes import Bounds
from xinterp.space.crs import parse_crs
from xinterp.tables.names import Axes
from xinterp.tables.table import Column, RowNamer, Table

_LASZIP = 22204  # the record that holds the settings of the compression
_RECORD_HEADER, _EXTENDED_HEADER = 54, 60  # bytes


class Header(NamedTuple):
    size: int
    bounds: Bounds | None
    crs: CRS | None


def read_header(path: Path) -> Header:
    with _opened(path) as reader:
        header = reader.header
        bounds = (*header.mins[:2].tolist(), *header.maxs[:2].tolist())
        # Some programs never fill in the bounds.
        is_filled = np.isfinite(bounds).all() and (header.mins[:2] < header.maxs[:2]).any()
        return Header(header.point_count, bounds if is_filled else None, _crs(header))


def read_las(
    path: Path, source: Source, rows: range | None = None, wanted: Collection[str] | None = None
) -> Table:
    """Some rows or all, and some fields beside the coordinates or all."""
    if {source.x, source.y} - {None, "x", "y", "X", "Y"}:
        raise XinterpError(
            f"{path.name} has its own coordinates. Leave out `x` / --x and `y` / --y."
        )
    with _opened(path) as reader:
        header = reader.header
        rows = range(header.point_count) if rows is None else rows
        names = ["z", *list(header.point_format.dimension_names)[3:]]
        if wanted is not None:
            folded = {name.casefold() for name in wanted}
            # A name that is not there calls for all, so that the error can list them.
            if folded <= {name.casefold() for name in names}:
                names = [name for name in names if name.casefold() in folded]
        check_shape(path.name, len(rows), len(names) + 2)
        check_limit(path.name, "bytes unpacked", len(rows) * header.point_format.size)
        if rows:
            _check_points(path, header, rows)
        if rows.start:
            reader.seek(rows.start)
        records = reader.read_points(len(rows))
    if len(records) < len(rows):
        raise _cut_short(path)
    with np.errstate(all="ignore"):
        fields: dict[str, Column] = {name: np.asarray(records[name]) for name in ("x", "y", *names)}
    columns = {name: field for name, field in fields.items() if field.ndim == 1}
    return Table(
        columns, RowNamer("point", rows.start + 1), path.name, Axes("x", "y"), _crs(header)
    )


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[Any]:
    laspy = require("laspy", package="laspy[lazrs]", extra="clouds", purpose=f"Reading {path.name}")
    with path.open("rb") as file:
        _check_records(path, file)
        file.seek(0)
        try:
            # Dask supplies the threads.
            with laspy.open(file, closefd=False, laz_backend=laspy.LazBackend.Lazrs) as reader:
                yield reader
        except BaseException as error:
            # The decoder's panics derive from BaseException, and would pass every handler.
            if type(error).__name__ == "PanicException":
                raise ValueError(str(error)) from None
            raise


def _cut_short(path: Path) -> XinterpError:
    return XinterpError(f"{path.name} is cut short or damaged. Get a new copy.")


def _check_records(path: Path, file: BinaryIO) -> None:
    """laspy believes the header's counts and lengths, and would read or allocate without end."""
    size, start = path.stat().st_size, file.read(375)
    if len(start) < 227:
        raise _cut_short(path)
    points_at, records = struct.unpack_from("<II", start, 96)
    if not records * _RECORD_HEADER <= points_at <= size:
        raise _cut_short(path)
    at, extended = struct.unpack_from("<QI", start, 235) if start[25] >= 4 else (0, 0)
    check_limit(path.name, "records in a header", max(records, extended))
    for _ in range(extended):
        file.seek(min(at + 20, size))
        at += _EXTENDED_HEADER + int.from_bytes(file.read(8), "little")
        if at > size:
            raise _cut_short(path)


def _check_points(path: Path, header: Any, rows: range) -> None:
    size, start = path.stat().st_size, header.offset_to_point_data
    if header.are_points_compressed:
        with path.open("rb") as file:
            is_whole = _has_sound_chunks(file, size, header, rows)
    else:
        is_whole = size >= start + header.point_count * header.point_format.size
    if not is_whole:
        raise _cut_short(path)


def _has_sound_chunks(file: BinaryIO, size: int, header: Any, rows: range) -> bool:
    """The decoder makes room for whatever lengths it reads, and ends the process if it cannot."""
    lazrs = require("lazrs", package="lazrs", extra="clouds", purpose="Reading LAZ")

    def numbers(at: int, layout: str) -> tuple[int, ...]:
        file.seek(at)
        return struct.unpack(layout, file.read(struct.calcsize(layout)))

    start = header.offset_to_point_data
    (table,) = numbers(size - 8 if numbers(start, "<q") == (-1,) else start, "<q")
    if not start <= table <= size - 8 or numbers(table + 4, "<I")[0] > size:
        return False
    (settings,) = (each.record_data for each in header.vlrs if each.record_id == _LASZIP)
    file.seek(start)
    at, first = start + 8, 0
    for count, length in lazrs.read_chunk_table(file, lazrs.LazVlr(settings)):
        # From point format 6 on, a chunk has one raw point, a count, and its layers' lengths.
        is_layered = header.point_format.id >= 6 and rows.start - count < first < rows.stop
        if is_layered and sum(numbers(at + header.point_format.size + 4, "<9I")) > length:
            return False
        at, first = at + length, first + count
    return bool(at <= size and first >= header.point_count)


def _crs(header: Any) -> CRS | None:
    crs = parse_crs(header.parse_crs())
    # Of a projection that has no EPSG code, laspy reads only the datum.
    is_datum = crs is not None and crs.is_geographic and np.abs(header.maxs[:2]).max() > 540
    return None if is_datum else crs
