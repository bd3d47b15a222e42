"""Where the table lies among titles, units and totals, in a text file or on a sheet."""

import functools
import re
from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from xinterp.errors import XinterpError, counted, option
from xinterp.notices import warn
from xinterp.tables.angles import read_angle
from xinterp.tables.cells import MISSING, is_position, is_unit, read_number
from xinterp.tables.columns import cell_text
from xinterp.tables.dates import looks_like_date
from xinterp.tables.names import STATIONS_HINT, axis_of, names_a_pair, role_of, unused_name, words
from xinterp.tables.side_by_side import is_key
from xinterp.tables.table import Block, Column, RowNamer, Table, Warned, list_rows

Row = list[str]
HeaderTest = Callable[[Row], bool]

HEAD_ROWS = 500
_SUMMARY = re.compile(
    r"(?:grand |sub ?)?(?:totals?|totais|totales)(?: geral| general)?|sum|soma|suma|mean|average"
    r"|avg|media|promedio|median|mediana|min|max|minimum|maximum|minimo|maximo|count|std|stdev"
)
# The row of widths and types below the header of a USGS file: `15s 10n`.
_RDB_FORMAT = re.compile(r"\d{1,3}[sndSND]")
_DEGREES = re.compile(
    r"(?:decimal |dec\.? ?)?(?:[°º]|deg(?:rees?)?|graus|grados)[ _.]?[a-z]*", re.I
)
_WHOLE = re.compile(r"\d+(?:[.,]0*)?")  # also `7.` and `7.0`, as Fortran and pandas write it
_PROJECTED = re.compile(r"-?[1-9]\d{4}")  # begins with five digits, as eastings and northings do
_FREE_NUMBER = re.compile(r"(?<![\w/^-])-?\d(?!/[a-z])")


class Layout(NamedTuple):
    """The column names, if the table has any, and the index of its first row of data."""

    header: Row | None
    start: int
    recognised: bool = False
    doubts: tuple[str, ...] = ()
    units: Row | None = None
    header_at: int = 0


def names_coordinates(x: str | None, y: str | None) -> HeaderTest:
    """A test for a row that names both coordinates."""
    given = [None if name is None else cell_text(str(name)).casefold() for name in (x, y)]
    return functools.partial(_names_coordinates, given)


def _names_coordinates(given: list[str | None], row: Row) -> bool:
    roles = {role for cell in row if not read_number(cell) and (role := axis_of(cell))}
    if any((family, 1 - axis) in roles for family, axis in roles):
        return True
    if any(map(role_of, row)) and _names_longer_pair(row):
        return True
    return any(given) and all(
        name in map(str.casefold, row) if name else any(found == axis for _, found in roles)
        for axis, name in enumerate(given)
    )


def _names_longer_pair(row: Row) -> bool:
    """`Site latitude, 52.1, Site longitude, 4.3` describes the table, and does not head it."""
    roles = [at for at, cell in enumerate(row) if role_of(cell)]
    return names_a_pair(row) and not any(map(is_datum, row[roles[0] : roles[-1]]))


def is_datum(cell: str) -> bool:
    """Whether the cell is a number, an angle, a date or a position."""
    return bool(cell) and bool(
        read_number(cell) or read_angle(cell) or looks_like_date(cell) or is_position(cell)
    )


def filled_width(row: Row) -> int:
    """The length of the row without the empty cells at its end."""
    return next((index + 1 for index in reversed(range(len(row))) if row[index]), 0)


def find_header(rows: Sequence[Row], is_header: HeaderTest) -> int | None:
    """The fullest row that passes the test, above the first run of data."""
    best, run = None, 0
    for index, row in enumerate(rows):
        if len(row) > 1 and is_header(row):
            if best is None or _words_in(row) > _words_in(rows[best]):
                best, run = index, 0
        elif best is not None:
            run = run + 1 if _is_data(row) else 0
            if run > 2:
                break
    return best


def _words_in(row: Row) -> int:
    return sum(bool(cell) and not is_datum(cell) for cell in row)


def _is_data(row: Row) -> bool:
    data = filter(is_datum, row)
    first = next(data, None)
    return first is not None and (is_position(first) or next(data, None) is not None)


def find_layout(rows: Sequence[Row], is_header: HeaderTest, notes: list[str]) -> Layout | None:
    """Find the header by its names, or else as the row of words above the first numbers."""
    at = find_header(rows, is_header)
    if at is not None:
        return _below_header(rows, at, notes)._replace(recognised=True)
    data = [index for index, row in enumerate(rows) if _is_data(row)]
    if not data:
        return None
    width = Counter(filled_width(rows[index]) for index in data).most_common(1)[0][0]
    above = [index for index in range(data[0]) if sum(map(bool, rows[index])) >= max(width - 1, 2)]
    above = [index for index in above if not rows[index][0].startswith("#")]
    worded = [index for index in above if not any(map(is_datum, rows[index]))]
    fitting = [index for index in worded if len(rows[index]) == len(rows[data[0]])]
    # Three bare columns are XYZ under any title. With more, words that do not fit are an error.
    if fitting or (worded and width > 3):
        # A title may have as many words as the table has columns. The header is below it.
        named = [index for index in fitting or worded if not _is_units(rows[index])]
        return _below_header(rows, named[-1] if named else (fitting or worded)[0], notes)
    partial = [index for index in above if len(rows[index]) == len(rows[data[0]])]
    return Layout(None, min(partial + data[:1]))


def _below_header(rows: Sequence[Row], at: int, notes: list[str]) -> Layout:
    """Step over the rows of units, or of names under a merged heading."""
    header, start = list(rows[at]), at + 1
    doubts, units = [], None
    for index in [i for i in range(at + 1, len(rows)) if any(rows[i])][:2]:
        if all(map(_RDB_FORMAT.fullmatch, rows[index])):
            start = index + 1
            continue
        if not _is_heading(rows[index], rows[index + 1 :][:20]):
            break
        units = rows[index] if any(map(str.strip, rows[index], ["-="] * len(header))) else units
        pairs = list(zip(header, rows[index] + [""] * len(header), strict=False))
        note = f"Row {index + 1} holds no numbers and was read as part of the header."
        if not _is_units(rows[index]):
            if any(below and not top for top, below in pairs[1:]):
                header = [top if axis_of(top) else below or top for top, below in pairs]
            else:
                doubts.append(note)
        notes.append(Warned(note) if note in doubts else note)
        start = index + 1
    return Layout(header, start, doubts=tuple(doubts), units=units, header_at=at)


def _is_units(row: Row) -> bool:
    return any(is_unit(cell) or _DEGREES.fullmatch(cell) for cell in row)


def _is_heading(row: Row, following: Sequence[Row]) -> bool:
    if any(_FREE_NUMBER.search(cell) or is_datum(cell) for cell in row):
        return False
    if any(cell.casefold() in MISSING and cell.strip("-") for cell in row):
        return False
    return any(
        cell and is_datum(below)
        for other in following
        for cell, below in zip(row, other, strict=False)
    )


def build_table(
    file: str, layout: Layout, columns: list[Column], x: str | None, notes: list[str]
) -> Table:
    """Name the columns, and drop the empty rows and the footer. Rows keep their numbers."""
    for doubt in layout.doubts:
        warn("doubtful_layout", doubt)
    size = len(columns[0]) if columns else 0
    blank = np.arange(0) if not columns else np.flatnonzero(_is_empty(columns[0]))
    for column in columns[1:]:
        blank = blank[_is_empty(column[blank])]
    # Most files have no empty row, and a large one should not pay for an index.
    row_name = RowNamer("row", layout.start + 1)
    if blank.size:
        kept = np.delete(np.arange(size), blank)
        columns, row_name, size = (
            [column[kept] for column in columns],
            row_name.take(kept),
            len(kept),
        )
    end = size
    while end > max(size - 50, 1) and _is_footer([cell_text(c[end - 1]) for c in columns]):
        end -= 1
    if end < size:
        footer = np.arange(end, size)
        note = (
            f"Left out {counted(len(footer), 'row')} of totals or notes below the table in "
            f"{file}: {list_rows(footer, row_name)}."
        )
        notes.append(Warned(note))
        warn("skipped_lines", note)
    if not end:
        raise XinterpError(f"{file} has a header but no rows of data. Export it again.")
    columns = [column[:end] for column in columns]
    if layout.header is None:
        named = _without_header(file, columns, x, notes)
        blocks: list[Block] = []
    else:
        named, blocks = _with_header(file, layout.header, columns)
    unit_of = {id(column): unit for column, unit in zip(columns, layout.units or [], strict=False)}
    units = {name: unit_of.get(id(column), "") for name, column in named.items()}
    return Table(named, row_name, file, notes=notes, units=units, blocks=blocks)


def _is_empty(column: Column) -> Column:
    empty: Column = pd.isna(column)
    return empty


def _is_footer(row: Row) -> bool:
    filled = [cell for cell in row if cell]
    if not filled or is_datum(filled[0]):
        return not filled
    return len(filled) == 1 or bool(_SUMMARY.fullmatch(words(filled[0])))


def _with_header(
    file: str, header: Row, columns: list[Column]
) -> tuple[dict[str, Column], list[Block]]:
    """The columns by name, and the blocks that an empty column or a repeated key begins."""
    named: dict[str, Column] = {}
    blocks: list[Block] = [{}]
    names = [" ".join(cell.split()) for cell in header] + [""] * len(columns)
    for index, (name, column) in enumerate(zip(names, columns, strict=False)):
        if not name and _is_empty(column).all():
            blocks.append({})
            continue
        heading = name
        if name in blocks[-1].values() and is_key(name):
            blocks.append({})
        if not name.strip("#"):
            # pandas and R save their row numbers under no name.
            name = unused_name("index" if index == 0 else f"column_{index + 1}", names)
        if name in named:
            first, name = name, unused_name(name, [*names, *named])
            warn(
                "renamed",
                f"Two columns of {file} are named {first!r}. The later one is now {name!r}.",
            )
        named[name], blocks[-1][name] = column, heading
    return named, [block for block in blocks if block]


def _without_header(
    file: str, columns: list[Column], x: str | None, notes: list[str]
) -> dict[str, Column]:
    columns = [column for column in columns if not _is_empty(column).all()]
    names = [f"column_{index + 1}" for index in range(len(columns))]
    corner = [cell_text(column[0]) for column in columns[:2]]
    if not any(is_datum(cell) or cell.casefold() in MISSING for cell in corner) and x not in names:
        raise XinterpError(
            f"No header with coordinates was found in {file}. Name their columns with "
            f"{option('x')} and {option('y')}. Without a header, choose from: "
            f"{', '.join(names[:40])}. " + STATIONS_HINT
        )
    if x not in names:
        if _begins_with_labels(columns):
            raise XinterpError(
                f"{file} has no header, and its first column seems to name or number the points. "
                f"Name the coordinates with {option('x')} and {option('y')}: surveyors often put "
                f"y, the northing, first. Choose from: {', '.join(names[:40])}. {STATIONS_HINT}"
            )
        names = ["x", "y", "value", *(f"value_{n}" for n in range(2, len(columns) - 1))]
        notes.append(f"{file} has no header: its columns are {', '.join(names[: len(columns)])}.")
    return dict(zip(names, columns, strict=False))


def _begins_with_labels(columns: list[Column]) -> bool:
    """Whether the first column holds names, or point numbers, which may have gaps and repeats."""
    first, *others = ([cell_text(cell) for cell in column[:50]] for column in columns[:3])
    numbers = [cell for cell in first if read_number(cell) or read_angle(cell)]
    if not numbers:
        return True
    if len(columns) < 4 or len(numbers) < 2 or not all(map(_WHOLE.fullmatch, numbers)):
        return False
    if len(set(numbers)) <= 0.8 * len(numbers):
        return False
    is_projected = all(_PROJECTED.match(cell) for cells in others for cell in cells if cell)
    if is_projected and not _PROJECTED.match(numbers[0]):
        return True
    if not all(map(str.isdecimal, numbers)):
        return False
    # The x of a grid or a transect may be whole too, but then y recurs, or is whole as well.
    counts_up = np.mean(np.diff([float(cell) for cell in numbers]) == 1) >= 0.5
    before_fractions = all(re.search(r"[.,]\d*[1-9]", " ".join(cells)) for cells in others)
    return bool(counts_up or (before_fractions and 2 * len(set(others[0])) > len(first)))
