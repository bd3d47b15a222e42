"""The delimiter and the header of a text file, from its first lines."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from operator import length_hint
from typing import NamedTuple

from xinterp.errors import XinterpError, option
from xinterp.io.read.layout import (
    HeaderTest,
    Layout,
    Row,
    filled_width,
    find_header,
    find_layout,
    is_datum,
)
from xinterp.io.read.limits import check_limit
from xinterp.tables.cells import read_number
from xinterp.tables.columns import cell_text

SPACES = " "
_DELIMITERS = (";", "\t", ",", "|", SPACES)
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": SPACES, "comma": ",", "semicolon": ";"}
_SEP_LINE = re.compile(r'"?sep=(.)"?[,;\t]*', re.IGNORECASE)
_SURE_COMMENT = ("# ", "##", "% ", "//")
_COMMENT_MARK = re.compile(r"^\s*(?:#+|//|%)\s*(?:(?:columns|fields):)?\s*", re.IGNORECASE)


class Dialect(NamedTuple):
    """How a text file is laid out, and its first rows of data."""

    delimiter: str
    layout: Layout
    rows: list[Row]
    lines_above: int
    is_geoeas: bool = False


def check_delimiter(delimiter: str) -> str:
    """One character, which may be given by its name."""
    found = _DELIMITER_NAMES.get(delimiter, delimiter) if isinstance(delimiter, str) else ""
    if len(found) != 1 or not found.isascii() or found.isalnum() or found in '"\r\n\0':
        raise XinterpError(
            f"{option('delimiter')} must be one sign, 'tab' or 'space', not {delimiter!r}."
        )
    return found


def split_lines(lines: Iterable[str], delimiter: str) -> Iterator[Row]:
    """Split lines into cells. A space stands for any run of spaces and tabs."""
    if delimiter == SPACES:
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def is_comment(line: str, delimiter: str, width: int) -> bool:
    """Whether a line is a comment. `#N/A,1,2` and `#7,1,2` are rows of a table of three."""
    line = line.strip()
    if not line.startswith(("#", "//", "%", "```")) or line.count('"') % 2:
        return False
    cells = next(split_lines([line], delimiter))
    is_row = len(cells) == width or sum(map(is_datum, cells)) > 1
    return line.startswith(_SURE_COMMENT) or not is_row


def find_dialect(
    file: str, head: str, delimiter: str | None, is_header: HeaderTest, notes: list[str]
) -> Dialect:
    """Work out the dialect from the first lines of the file."""
    lines = io.StringIO(head).readlines()
    if lines and (declared := _SEP_LINE.fullmatch(lines[0].rstrip("\n"))):
        delimiter, lines[0] = delimiter or check_delimiter(declared[1]), "\n"
    if geoeas := _geoeas(lines, delimiter):
        return geoeas
    bare = ["\n" if line.lstrip().startswith(_SURE_COMMENT) else line for line in lines]
    delimiter = delimiter or _guess_delimiter(bare, is_header)
    rows, ends = _rows(bare, delimiter)
    check_limit(file, "columns", max(map(len, rows), default=0))
    layout = find_layout(rows, is_header, notes)
    if layout is None:
        raise XinterpError(
            f"No table of coordinates and values was found in {file}. It needs two columns of "
            f"numbers or more. If it has them, set {option('delimiter')}."
        )
    lines_above = ends[layout.start - 1] if layout.start else 0
    data = [row for row in rows[layout.start :] if any(row)]
    header = layout.header
    if not layout.recognised and data:
        header = _header_among(lines[:lines_above], filled_width(data[0]), is_header) or header
        if header is not layout.header:
            layout = layout._replace(units=None)
    if header is not None:
        header = _tidy_header(header, delimiter, lines[lines_above:][:1], data)
    return Dialect(delimiter, layout._replace(header=header), data, lines_above)


def _rows(lines: list[str], delimiter: str) -> tuple[list[Row], list[int]]:
    """The rows, and the count of lines up to the end of each: a quoted cell may span several."""
    remaining = iter(lines)
    rows, ends = [], []
    for row in split_lines(remaining, delimiter):
        rows.append([cell_text(cell) for cell in row])
        ends.append(len(lines) - length_hint(remaining))
    return rows, ends


def _guess_delimiter(lines: list[str], is_header: HeaderTest) -> str:
    text = "".join(lines)
    splits = {d: _rows(lines, d)[0] for d in _DELIMITERS if d == SPACES or d in text}
    headers = {
        d: at for d, rows in splits.items() if (at := find_header(rows, is_header)) is not None
    }
    # A title such as `Values at x and y` passes for a header, but no rows fit below it.
    fits = {d: _share_fitting(splits[d][at], splits[d][at + 1 :]) for d, at in headers.items()}
    signs = [d for d in fits if d != SPACES]
    if signs:
        best = max(signs, key=lambda d: fits[d])
        aligned_with_tabs = best == "\t" and fits[best] < fits.get(SPACES, 0) == 1
        if aligned_with_tabs or fits[best] > 0:
            return SPACES if aligned_with_tabs else best
    scores = {d: _share_numeric(rows) for d, rows in splits.items()}
    if fits.get(SPACES) == 1 and 2 * scores[SPACES] >= max(scores.values()):
        return SPACES
    return max(scores, key=lambda d: (scores[d], d in headers))


def _share_fitting(header: Row, rows: list[Row]) -> float:
    fit = [
        filled_width(r) <= len(header) and filled_width(header) <= len(r) for r in rows if any(r)
    ]
    return sum(fit) / len(fit) if fit else 1.0


def _share_numeric(rows: list[Row]) -> float:
    """The mean share of numbers in the last rows. A row that was not split scores nothing."""
    filled = [cells for row in rows if (cells := [cell for cell in row[:50] if cell])][-50:]
    return sum(sum(map(is_datum, cells)) / len(cells) for cells in filled if len(cells) > 1)


def _geoeas(lines: list[str], delimiter: str | None) -> Dialect | None:
    """GeoEAS and GSLIB files: a title, the count of columns, then one name a line."""
    match = re.fullmatch(r"\s*([0-9]{1,3})(?:\s+[-+.\deE]+)*\s*", lines[1]) if lines[1:] else None
    count = int(match[1]) if match else 0
    names = [cell_text(line) for line in lines[2 : 2 + count]]
    if (
        count < 2
        or len(lines) <= 2 + count
        or not all(name and not read_number(name.split()[0]) for name in names)
    ):
        return None
    delimiter = delimiter or _guess_delimiter(lines[2 + count :], lambda row: False)
    rows = [row for row in _rows(lines[2 + count :], delimiter)[0] if any(row)]
    if not rows or any(sum(map(is_datum, name.split())) > 1 for name in names):
        return None
    # A unit or a description may follow the name, in a column of its own.
    names = [re.split(r"\s{2,}|\t", name)[0] for name in names]
    return Dialect(delimiter, Layout(names, 2 + count, True), rows, 2 + count, True)


def _header_among(lines: list[str], width: int, is_header: HeaderTest) -> Row | None:
    """A header that is commented out, or that has a delimiter of its own."""
    for line in reversed(lines):
        text = _COMMENT_MARK.sub("", line, count=1)
        for delimiter in _DELIMITERS:
            for row in _rows([text], delimiter)[0]:
                names = _join_units(row) if delimiter == SPACES else row
                if filled_width(names) == width and is_header(names):
                    return names
    return None


def _join_units(header: Row) -> Row:
    """Spaces split `x (m)` in two."""
    joined: Row = []
    for cell in header:
        if joined and cell.startswith(("(", "[")):
            joined[-1] += f" {cell}"
        else:
            joined.append(cell)
    return joined


def _tidy_header(header: Row, delimiter: str, first_line: list[str], data: list[Row]) -> Row:
    header = [header[0].lstrip("#") or header[0], *header[1:]]
    if delimiter == SPACES:
        header = _join_units(header)
    # R's `write.table` quotes its row names and gives them no heading.
    one_more = all(filled_width(row) == len(header) + 1 for row in data)
    if (
        data
        and one_more
        and first_line[0].startswith('"1"')
        and first_line[0].count('"') < 2 * len(data[0])
    ):
        return ["", *header]
    return header
