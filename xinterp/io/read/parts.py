"""Cutting a file into parts, each of which one task can read."""

import contextlib
import functools
import itertools
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from pyproj import CRS

from xinterp.io.read import las
from xinterp.io.read.archives import is_packed
from xinterp.io.read.delimited import lines_above_rows
from xinterp.io.read.formats import (
    LAS,
    PARQUET,
    TEXT,
    check_options_apply,
    damage_reported,
)
from xinterp.io.read.parquet import Keys, opened_parquet, read_stretch
from xinterp.io.read.points import read_file
from xinterp.io.read.source import Source
from xinterp.notices import collecting
from xinterp.samples.from_table import ColumnRoles, table_crs, table_to_points, with_axes
from xinterp.samples.lazy.frames import without_rows
from xinterp.samples.lazy.points import Part
from xinterp.space.boxes import Bounds
from xinterp.space.heights import compound_of, vertical_part
from xinterp.tables.angles import counts_west_or_south
from xinterp.tables.degrees import has_minutes
from xinterp.tables.names import Axes, names_degrees
from xinterp.tables.table import Spelling, Table

PART_ROWS = 2_000_000
PART_BYTES = 2**26  # of text
# The start of the first file, which tells what the columns of all hold.
_HEAD_BYTES, _HEAD_ROWS = 2**19, 10_000


class ReadOptions(NamedTuple):
    """The options that all the files share."""

    source: Source
    request: ColumnRoles
    spelling: Spelling

    def points(self, table: Table, columns: Sequence[str]) -> xr.Dataset:
        return table_to_points(table, self.request._replace(columns=columns), self.spelling)

    def described(self, head: Table) -> xr.Dataset:
        return without_rows(head, self.request, self.spelling)


class OpenedFile(NamedTuple):
    parts: list[Part]
    describe: Callable[[], xr.Dataset]  # gives the file's variables and CRS
    declares_crs: bool = False  # in a header, so that it can be checked before any point is read
    crs: CRS | None = None
    vertical: CRS | None = None


def open_file(path: Path, kind: str | None, reading: ReadOptions, keys: Keys) -> OpenedFile:
    """Read no more than the file's header. `keys` are the columns that its folders spell out."""
    if kind in (LAS, PARQUET):
        check_options_apply(path, {kind}, reading.source)
        with damage_reported(path, kind):
            return _open_las(path, reading) if kind == LAS else _open_parquet(path, reading, keys)
    with damage_reported(path, "data"):
        return _open_other(path, kind, reading)


def _stretches(count: int, most: int) -> list[range]:
    """As few as will do, of about equal length."""
    number = -(-count // most)
    return [range(count * at // number, count * (at + 1) // number) for at in range(number)]


def _label(path: Path, stretch: range, unit: str, is_whole: bool) -> str:
    return str(path) if is_whole else f"{path} (from {unit} {stretch.start + 1:,})"


def _open_las(path: Path, reading: ReadOptions) -> OpenedFile:
    count, bounds, first = las.read_header(path)
    parts = [
        Part(
            _label(path, rows, "point", len(rows) == count),
            functools.partial(_read_las, path, rows, reading),
            len(rows),
            bounds,
        )
        for rows in _stretches(count, PART_ROWS)
    ]
    if parts and first:
        # A file that is skipped for its bounds is never read, so this is their only test.
        parts[0].check_holds(*np.reshape(first, (2, 1)))
    empty = las.read_las(path, reading.source, range(0))
    crs, vertical = table_crs(empty, reading.request.crs)
    return OpenedFile(parts, functools.partial(reading.described, empty), True, crs, vertical)


def _read_las(path: Path, rows: range, reading: ReadOptions, columns: Sequence[str]) -> xr.Dataset:
    with damage_reported(path, LAS):
        table = las.read_las(path, reading.source, rows, [*columns, *reading.request.where])
    return reading.points(table, columns)


def _open_parquet(path: Path, reading: ReadOptions, keys: Keys) -> OpenedFile:
    with opened_parquet(path) as file:
        meta = file.metadata
    empty = read_stretch(path, reading.source, range(0), keys)
    with collecting():  # those of the first file are raised when it is described
        crs = compound_of(reading.described(empty))
    axes = _plain_axes(empty, reading, crs)
    sizes = [meta.row_group(index).num_rows for index in range(meta.num_row_groups)]
    starts, parts = [0, *itertools.accumulate(sizes)], []
    for groups in _runs(sizes):
        first, count = starts[groups.start], starts[groups.stop] - starts[groups.start]
        bounds = _parquet_bounds(meta, groups, axes)
        for some in _stretches(count, PART_ROWS):
            rows = range(first + some.start, first + some.stop)
            read = functools.partial(_read_parquet, path, rows, keys, axes, reading)
            parts.append(
                Part(_label(path, rows, "row", len(rows) == starts[-1]), read, len(rows), bounds)
            )

    def describe() -> xr.Dataset:
        if not empty.axes and all(at.dtype.kind != "O" for at in empty.columns.values()):
            return reading.described(empty)
        # Only rows tell whether a geometry has heights, and whether text holds numbers.
        rows, needs_z = range(min(meta.num_rows, _HEAD_ROWS)), _has_z(reading.request.columns)
        with damage_reported(path, PARQUET):
            head = read_stretch(path, reading.source, rows, keys, None, needs_z)
        return reading.described(head)

    return OpenedFile(parts, describe, True, crs, vertical_part(crs))


def _has_z(columns: Sequence[str] | None) -> bool:
    return "z" in map(str.casefold, columns or ())


def _runs(sizes: list[int]) -> list[range]:
    """Consecutive row groups that together fill at most one part, or else one group."""
    runs, first, count = [], 0, 0
    for at, size in enumerate(sizes):
        if count and count + size > PART_ROWS:
            runs.append(range(first, at))
            first, count = at, 0
        count += size
    return [*runs, range(first, len(sizes))]


def _plain_axes(table: Table, reading: ReadOptions, crs: CRS | None) -> Axes | None:
    """The coordinates' columns, unless their numbers need converting, as `12 W` or minutes do."""
    names, kinds = list(table.columns), {n: at.dtype.kind for n, at in table.columns.items()}
    found, axes = with_axes(table, reading.request, crs)
    if found.axes or any(kinds[name] not in "fiu" for name in axes):
        return None
    if not (names_degrees(axes) or (crs and crs.is_geographic)):
        return axes
    is_signed = any(counts_west_or_south(name, axis) for axis, name in enumerate(axes))
    return None if is_signed or has_minutes(names) or "O" in kinds.values() else axes


def _parquet_bounds(meta: Any, groups: range, axes: Axes | None) -> Bounds | None:
    """From the statistics of the row groups."""
    if axes is None:
        return None
    ends = []
    with contextlib.suppress(AttributeError, ValueError, TypeError):  # there are no statistics
        paths = [meta.schema.column(at).path for at in range(meta.num_columns)]
        for name in axes:
            found = [meta.row_group(at).column(paths.index(name)).statistics for at in groups]
            ends.append((float(min(at.min for at in found)), float(max(at.max for at in found))))
        return ends[0][0], ends[1][0], ends[0][1], ends[1][1]
    return None


def _read_parquet(
    path: Path,
    rows: range,
    keys: Keys,
    axes: Axes | None,
    reading: ReadOptions,
    columns: Sequence[str],
) -> xr.Dataset:
    wanted = axes and [*axes, *columns, *reading.request.where]
    with damage_reported(path, PARQUET):
        table = read_stretch(path, reading.source, rows, keys, wanted, _has_z(columns))
    return reading.points(table, columns)


def _open_other(path: Path, kind: str | None, reading: ReadOptions) -> OpenedFile:
    """Plain text is cut between lines, and each part gets the header. Other files stay whole."""
    size, above = path.stat().st_size, None
    if kind == TEXT and size > PART_BYTES:
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
        if not is_packed(head) and b"\0" not in head and b"\n" in head:
            above = lines_above_rows(path.name, head[: head.rindex(b"\n")], reading.source)
    if above is None:
        read = functools.partial(_read_whole, path, reading)
        return OpenedFile([Part(str(path), read)], functools.partial(read, None))
    parts = [
        Part(
            _label(path, at, "byte", False),
            functools.partial(_read_lines, path, above, at, reading),
        )
        for at in _stretches(size, PART_BYTES)
    ]
    first = range(_HEAD_BYTES)
    return OpenedFile(parts, functools.partial(_read_lines, path, above, first, reading, None))


def _read_whole(path: Path, reading: ReadOptions, columns: Sequence[str] | None) -> xr.Dataset:
    request = reading.request._replace(columns=columns or reading.request.columns)
    return read_file(path, reading.source, request, reading.spelling)


def _read_lines(
    path: Path, above: int, stretch: range, reading: ReadOptions, columns: Sequence[str] | None
) -> xr.Dataset:
    """The lines that begin within a stretch of bytes."""
    with tempfile.TemporaryDirectory(prefix="xinterp-") as folder:
        with damage_reported(path, TEXT), path.open("rb") as file:
            header = b"".join(file.readline() for _ in range(above))
            if stretch.start > file.tell():
                file.seek(stretch.start - 1)
                file.readline()
            lines = file.read(max(stretch.stop - file.tell(), 0))
            lines += file.readline() if lines[-1:] not in (b"", b"\n") else b""
            Path(folder, path.name).write_bytes(header + lines)
        return _read_whole(Path(folder, path.name), reading, columns)
