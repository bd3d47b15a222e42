"""LiDAR point clouds in LAS and LAZ, through laspy."""

import contextlib
import struct
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from xinterp.errors import XinterpError, option, require
from xinterp.io.read.las_crs import header_crs
from xinterp.io.read.limits import check_limit, check_shape
from xinterp.io.read.source import Source, among
from xinterp.space.boxes import Bounds
from xinterp.tables.names import Axes
from xinterp.tables.table import Column, RowNamer, Table

_LASZIP = 22204  # the record that holds the settings of the compression
_RECORD_HEADER, _EXTENDED_HEADER = 54, 60  # bytes


class Header(NamedTuple):
    size: int
    bounds: Bounds | None
    first: tuple[float, float] | None  # the first point, by which to test the bounds


def read_header(path: Path) -> Header:
    with _opened(path) as reader:
        header = reader.header
    bounds = (*header.mins[:2].tolist(), *header.maxs[:2].tolist())
    # Some programs never fill in the bounds.
    is_filled = np.isfinite(bounds).all() and (header.mins[:2] < header.maxs[:2]).any()
    return Header(header.point_count, bounds if is_filled else None, _first_point(path, header))


def _first_point(path: Path, header: Any) -> tuple[float, float] | None:
    """LAZ stores it unpacked too, after the position of the chunk table."""
    with path.open("rb") as file:
        file.seek(header.offset_to_point_data + 8 * header.are_points_compressed)
        stored = file.read(8)
    if len(stored) < 8 or not header.point_count:
        return None
    x, y = np.frombuffer(stored, "<i4") * header.scales[:2] + header.offsets[:2]
    return float(x), float(y)


def read_las(
    path: Path, source: Source, rows: range | None = None, wanted: Collection[str] | None = None
) -> Table:
    """Some rows or all, and some fields beside the coordinates or all."""
    if {source.x, source.y} - {None, "x", "y", "X", "Y"}:
        raise XinterpError(
            f"{path.name} has its own coordinates. Leave out {option('x')} and {option('y')}."
        )
    with _opened(path) as reader:
        header = reader.header
        rows = range(header.point_count) if rows is None else rows
        names = among(["z", *list(header.point_format.dimension_names)[3:]], wanted)
        check_shape(path.name, len(rows), len(names) + 2)
        check_limit(path.name, "bytes unpacked", len(rows) * header.point_format.size)
        records = _records(path, reader, rows)
    if len(records) < len(rows):
        raise _cut_short(path)
    with np.errstate(all="ignore"):
        fields: dict[str, Column] = {name: np.asarray(records[name]) for name in ("x", "y", *names)}
    columns = {name: field for name, field in fields.items() if field.ndim == 1}
    for name, code in _codes_for_no_data(header).items():
        if name in columns:
            columns[name] = np.where(records.array[name] == code, np.nan, columns[name])
    crs, vertical, is_unreadable = header_crs(header)
    if is_unreadable and not source.is_crs_given:
        raise XinterpError(
            f"The CRS in the header of {path.name} cannot be read. Say what the points are in "
            f"with {option('crs')}."
        )
    row_name = RowNamer("point", rows.start + 1)
    return Table(columns, row_name, path.name, Axes("x", "y"), crs, vertical)


def _codes_for_no_data(header: Any) -> dict[str, Any]:
    """Of the extra fields, as they are stored: before any scale and offset."""
    fields = (each for at in header.vlrs.get("ExtraBytesVlr") for each in at.extra_bytes_structs)
    typed = (each for each in fields if each.data_type)  # type 0 is bytes without a meaning
    return {each.format_name(): each.no_data for each in typed if each.no_data is not None}


def _records(path: Path, reader: Any, rows: range) -> Any:
    import laspy

    header = reader.header
    if not rows:  # the reader would start the decoder, which fails on a damaged file
        return laspy.ScaleAwarePointRecord.zeros(0, header=header)
    if header.are_points_compressed:
        chunks = _chunks_holding(path, header, rows)
        if rows.start and _lazrs().LazVlr(_compression(header)).uses_variable_size_chunks():
            return _unpacked(path, header, chunks, rows)
    elif path.stat().st_size < (
        header.offset_to_point_data + header.point_count * header.point_format.size
    ):
        raise _cut_short(path)
    if rows.start:
        reader.seek(rows.start)
    return reader.read_points(len(rows))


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


class _Chunk(NamedTuple):
    """Points of a LAZ file that are compressed together."""

    rows: range
    at: int
    length: int  # in bytes


def _lazrs() -> Any:
    return require("lazrs", package="lazrs", extra="clouds", purpose="Reading LAZ")


def _compression(header: Any) -> bytes:
    (settings,) = (each.record_data for each in header.vlrs if each.record_id == _LASZIP)
    return bytes(settings)


def _chunks_holding(path: Path, header: Any, rows: range) -> list[_Chunk]:
    """Checked first: the decoder allocates any length it reads, and aborts Python if it cannot."""
    size, start = path.stat().st_size, header.offset_to_point_data
    with path.open("rb") as file:

        def numbers(at: int, layout: str) -> tuple[int, ...]:
            file.seek(at)
            return struct.unpack(layout, file.read(struct.calcsize(layout)))

        # A writer that could not seek back leaves -1, and puts the table's position at the end.
        (table,) = numbers(size - 8 if numbers(start, "<q") == (-1,) else start, "<q")
        if not start <= table <= size - 8 or numbers(table + 4, "<I")[0] > size:
            raise _cut_short(path)
        file.seek(start)
        chunks, at, first = [], start + 8, 0
        for count, length in _lazrs().read_chunk_table(file, _lazrs().LazVlr(_compression(header))):
            if count and rows.start - count < first < rows.stop:
                chunks.append(_Chunk(range(first, first + count), at, length))
            at, first = at + length, first + count
        if at > size or first < header.point_count:
            raise _cut_short(path)
        # From point format 6 on, a chunk has one raw point, a count, and its layers' lengths.
        for chunk in chunks if header.point_format.id >= 6 else ():
            if sum(numbers(chunk.at + header.point_format.size + 4, "<9I")) > chunk.length:
                raise _cut_short(path)
    return chunks


def _unpacked(path: Path, header: Any, chunks: list[_Chunk], rows: range) -> Any:
    """By whole chunks: where those differ in size, as in COPC, lazrs seeks to the wrong point."""
    import laspy

    first, form = chunks[0].rows.start, header.point_format
    size = (chunks[-1].rows.stop - first) * form.size
    check_limit(path.name, "bytes unpacked", size)
    packed, unpacked = [], bytearray(size)
    with path.open("rb") as file:
        for chunk in chunks:
            file.seek(chunk.at)
            packed.append(file.read(chunk.length))
    table = [(len(chunk.rows), chunk.length) for chunk in chunks]
    _lazrs().decompress_points_with_chunk_table(
        b"".join(packed), _compression(header), unpacked, table
    )
    points = np.frombuffer(unpacked, form.dtype())[rows.start - first : rows.stop - first]
    return laspy.ScaleAwarePointRecord(points, form, header.scales, header.offsets)
