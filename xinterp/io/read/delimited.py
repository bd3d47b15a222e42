"""Delimited text. pandas splits the cells; what it would pass over in silence is checked here."""

import csv
import io
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from xinterp.errors import XinterpError, counted, option
from xinterp.io.read.dialect import (
    SPACES,
    Dialect,
    check_delimiter,
    find_dialect,
    is_comment,
    split_lines,
)
from xinterp.io.read.layout import HEAD_ROWS, build_table, filled_width, is_datum
from xinterp.io.read.limits import MOST, check_limit, check_shape
from xinterp.io.read.repairs import (
    fixed_width_to_tabs,
    has_survey_lines,
    with_literal_quotes,
    without_survey_lines,
)
from xinterp.io.read.source import Source
from xinterp.io.read.text import Text, as_plain_text, count, encoding_doubted
from xinterp.tables.cells import MISSING, decimal_mark, is_position, read_number
from xinterp.tables.degrees import has_minutes
from xinterp.tables.names import is_free_text, is_identifier
from xinterp.tables.table import Column, RowNamer, Table, list_rows

_COMMON_GAPS = ["", "NA", "NaN", "nan", "N/A", "n/a", "null", "NULL", "#N/A", "-"]
_NO_MARK = "\x01"


def read_delimited(path: Path, source: Source) -> Table:
    """Read a CSV, TSV, XYZ or GeoEAS file."""
    notes: list[str] = []
    delimiter = None if source.delimiter is None else check_delimiter(source.delimiter)
    text = Text(path, source.encoding, notes)
    if not text.start.strip():
        raise XinterpError(f"{path.name} is empty. Export it again.")
    if has_survey_lines(text.start[: 2**16]):
        text.rewrite(without_survey_lines(text.data))
    try:
        with encoding_doubted(text.is_windows_1252):
            return _read(text, delimiter, source, notes)
    except (csv.Error, pd.errors.ParserError) as error:
        raise XinterpError(
            f"{path.name} cannot be split into cells ({str(error).strip()}). Look for a quotation "
            "mark that is never closed, or a file that was cut short."
        ) from error


def lines_above_rows(file: str, head: bytes, source: Source) -> int:
    """The number of lines before the first row of data, from the start of a file."""
    delimiter = None if source.delimiter is None else check_delimiter(source.delimiter)
    text = as_plain_text(file, head, source.encoding)[0]
    text = without_survey_lines(text) if has_survey_lines(text[: 2**16]) else text
    return find_dialect(file, _head(file, text), delimiter, source.is_header, []).lines_above


class _Misfit(XinterpError):
    """A row has too many cells or too few."""


def _read(text: Text, delimiter: str | None, source: Source, notes: list[str]) -> Table:
    file, before = text.path.name, len(notes)
    dialect = find_dialect(file, _head(file, text.start), delimiter, source.is_header, notes)
    try:
        return _Body(text, dialect, notes).read(source)
    except _Misfit as error:
        # Spaces cannot split rows that have empty cells, or names of two words.
        layout, tabbed = dialect.layout, None
        if dialect.delimiter == SPACES and layout.header is not None and not dialect.is_geoeas:
            tabbed = fixed_width_to_tabs(file, text.data.decode(), layout.header_at, layout.start)
        if tabbed is None:
            raise XinterpError(str(error)) from None
    text.rewrite(tabbed.encode())
    notes[before:] = [f"The columns of {file} have fixed widths."]
    table = _read(text, "\t", source, notes)
    table.delimiter = SPACES
    return table


def _end_of_lines(data: bytes, lines: int, stop_after: int | None = None) -> int:
    end = 0
    for _ in range(lines):
        end = data.find(b"\n", end) + 1 or len(data)
        if end == len(data) or (stop_after is not None and end > stop_after):
            break
    return end


def _head(file: str, data: bytes) -> str:
    head = data[: _end_of_lines(data, HEAD_ROWS, stop_after=MOST["bytes in a line"] // 2)]
    check_limit(file, "bytes in a line", max(map(len, head.split(b"\n"))))
    return head.decode()


class _Body:
    """The rows below the header."""

    def __init__(self, text: Text, dialect: Dialect, notes: list[str]) -> None:
        self.file, self.text, self.notes = text.path.name, text, notes
        self.delimiter, self.layout = dialect.delimiter, dialect.layout
        self.lines_above = dialect.lines_above
        self.offset = _end_of_lines(text.start, dialect.lines_above)
        # pandas counts the lines above the table otherwise if they hold quotes that span lines.
        above = text.start[: self.offset].splitlines()
        self.on_disk = text.on_disk and not any(line.count(b'"') % 2 for line in above)
        self.sample = [row for row in dialect.rows if sum(map(bool, row)) > 1][:200]
        self.sample = [row for row in self.sample if not row[0].startswith("#")] or self.sample
        header = self.layout.header
        if header is None:
            widths = [len(row) for row in self.sample]
            header = [""] * max(widths, key=widths.count)
        self.names = header
        self.width = len(header)
        self.samples = [
            [
                row[index]
                for row in self.sample
                if row[index:] and row[index].casefold() not in MISSING
            ]
            for index in range(self.width)
        ]
        self.numeric = [
            2 * sum(read_number(cell) is not None for cell in cells) >= len(cells)
            for cells in self.samples
        ]

    def read(self, source: Source) -> Table:
        """Split the rows, check their lengths and name the columns."""
        check_shape(self.file, self.text.lines, self.width)
        self._blank_comments()
        marks = self._marks()
        columns = self._split(self._decimal(source, marks), source.time)
        table = build_table(self.file, self.layout, columns, source.x, self.notes)
        table.delimiter, table.marks_seen = self.delimiter, marks
        table.is_windows_1252 = self.text.is_windows_1252
        return table

    def _stream(self) -> io.BytesIO:
        stream = io.BytesIO(self.text.data)
        stream.seek(self.offset)
        return stream

    def _blank_comments(self) -> None:
        """Empty the comment lines, so that the other rows keep their numbers."""
        if self.text.last_comment_sign < self.offset:
            return
        skipped = []

        def blank(match: re.Match[bytes]) -> bytes:
            if not is_comment(match[0].decode(), self.delimiter, self.width):
                return match[0]
            skipped.append(match.start())
            return b"\n"

        body = re.sub(rb"\n *(?:#|//|%|```)[^\n]*", blank, b"\n" + self._stream().read())
        if skipped:
            self.notes.append(f"Skipped {counted(len(skipped), 'comment')} among the rows.")
            self.text.data, self.offset, self.on_disk = body, 1, False

    def _marks(self) -> frozenset[str]:
        """The decimal marks that the first rows prove."""
        return frozenset(
            mark
            for name, cells, numeric in zip(self.names, self.samples, self.numeric, strict=True)
            if numeric and not (is_identifier(name) or is_free_text(name))
            for cell in cells
            if (number := read_number(cell)) and (mark := decimal_mark(number))
        )

    def _decimal(self, source: Source, marks: frozenset[str]) -> str | None:
        """The mark that pandas may rely on, or None to keep every cell as text."""
        if self.text.is_small:
            return None
        mark = source.decimal or (min(marks) if len(marks) == 1 else _NO_MARK)
        if source.decimal is None and not marks and self.delimiter in (",", SPACES):
            mark = "."
        return _NO_MARK if mark == self.delimiter else mark

    def _split(self, decimal: str | None, time: str | None) -> list[Column]:
        as_text = [decimal is None or self._is_text(index, time) for index in range(self.width)]
        options: dict[str, Any] = {
            "sep": r"\s+" if self.delimiter == SPACES else self.delimiter,
            "header": None,
            "names": range(self.width),
            "index_col": False,
            "skip_blank_lines": False,
            "skipinitialspace": True,
            "decimal": decimal or ".",
            "dtype": {index: object for index, text in enumerate(as_text) if text},
            "keep_default_na": False,
            # The first column keeps its NA, so that a row of them is not taken for an empty one.
            "na_values": {
                i: [""] if text or not i else _COMMON_GAPS for i, text in enumerate(as_text)
            },
        }
        frame = self._try_to_parse(options)
        lines = self.text.lines - self.lines_above + (not self.text.ends_with_newline)
        if (frame is None or len(frame) < lines) and self._escape_stray_quotes():
            frame = self._try_to_parse(options)
        if frame is None or self._may_have_short_rows(frame):
            self._check_rows()
        if frame is None:
            frame = self._parse(options | {"usecols": range(self.width)})
        return [_writable(column.to_numpy()) for _, column in frame.items()]

    def _try_to_parse(self, options: dict[str, Any]) -> pd.DataFrame | None:
        try:
            return self._parse(options)
        except (pd.errors.ParserError, pd.errors.ParserWarning):
            return None

    def _escape_stray_quotes(self) -> bool:
        """Rewrite the rows if a quotation mark joins several of them into one cell."""

        def is_row(cells: list[str]) -> bool:
            data = sum(is_datum(cell.strip(' "')) + is_position(cell.strip(' "')) for cell in cells)
            return self.width - 1 <= len(cells) <= self.width + 1 and data > 1

        if self.text.data.find(b'"', self.offset) < 0:
            return False
        body, changed = with_literal_quotes(self._stream().read().decode(), self.delimiter, is_row)
        if changed:
            rows = list_rows(np.array(changed), RowNamer("row", self.layout.start + 1))
            self.notes.append(f"A quotation mark that opens no cell was read as text: {rows}.")
            self.text.data, self.offset, self.on_disk = body.encode(), 0, False
        return bool(changed)

    def _is_text(self, index: int, time: str | None) -> bool:
        name, cells = self.names[index], self.samples[index]
        padded = is_identifier(name) and any(re.match(r"0\d", cell) for cell in cells)
        # Whole degrees beside a column of minutes may be -0, which no integer holds.
        whole = all(cell.lstrip("-").isdecimal() for cell in cells)
        padded |= whole and has_minutes(self.names[index + 1 :][:1])
        return padded or not self.numeric[index] or name.casefold() == str(time).casefold()

    def _parse(self, options: dict[str, Any]) -> pd.DataFrame:
        with warnings.catch_warnings():
            # Columns of mixed types are sorted out later, and surplus cells must not be cut off.
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            warnings.simplefilter("error", pd.errors.ParserWarning)
            if not self.on_disk:
                return pd.read_csv(self._stream(), **options)
            path = self.text.path.resolve()
            return pd.read_csv(path, skiprows=self.lines_above, compression=None, **options)

    def _may_have_short_rows(self, frame: pd.DataFrame) -> bool:
        """pandas pads a short row with gaps, so only a gap in the last column can hide one."""
        if not frame[self.width - 1].hasnans:
            return False
        if self.delimiter == SPACES or self.text.data.find(b'"', self.offset) >= 0:
            return True
        body = memoryview(self.text.data)[self.offset :]
        return count(body, self.delimiter.encode()) != len(frame) * (self.width - 1)

    def _check_rows(self) -> None:
        """Refuse a row whose cells cannot be matched to the columns."""
        # Cells left off the end of a row do no harm if they hold only remarks.
        measured = [i for i in range(self.width) if self.numeric[i] and self.samples[i]]
        needed = self.width if self.delimiter == SPACES else max(measured, default=0) + 1
        lines = io.TextIOWrapper(self._stream(), encoding="utf-8", newline="\n")
        previous: list[str] = []
        row, number = previous, 0
        for number, current in enumerate(split_lines(lines, self.delimiter), self.layout.start + 1):
            previous, row = row, current
            if needed <= len(row) <= self.width:
                continue
            cells = [cell.strip() for cell in row]
            lone_note = sum(map(bool, cells)) == 1 and not any(map(is_datum, cells))
            if filled_width(cells) > self.width or (
                len(row) < needed and any(cells) and not lone_note
            ):
                raise self._misfit(number, cells)
        if (
            any(previous)
            and 0 < len(row) < needed
            and not self.text.data.endswith(b"\n")
            and row[0].strip()
        ):
            raise self._misfit(number, row)

    def _misfit(self, number: int, cells: list[str]) -> XinterpError:
        remedy = "The file may be cut short. Complete the row, with NA for what is missing."
        if self.delimiter == SPACES and self.layout.header is None:
            remedy = (
                "If the columns have fixed widths, add a header with a name above each. Otherwise "
                "complete the row, with NA for what is missing."
            )
        elif len(cells) > self.width:
            remedy = (
                "Put quotes around cells that hold the delimiter, such as decimal commas, or set "
                f"{option('delimiter')}."
            )
        return _Misfit(
            f"In {self.file}, row {number} has {counted(len(cells), 'cell')} where the table has "
            f"{counted(self.width, 'column')}: {self.delimiter.join(cells)[:80]!r}. {remedy}"
        )


def _writable(column: Column) -> Column:
    """pandas lends its arrays read-only. Nobody else holds the frame, so they need no copy."""
    try:
        column.flags.writeable = True
    except ValueError:
        return column.copy()
    return column
