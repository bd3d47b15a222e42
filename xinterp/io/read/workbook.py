"""Excel and OpenDocument workbooks."""

import html
import re
import zipfile
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from xinterp.errors import XinterpError, option, require, suggest
from xinterp.io.read.layout import HEAD_ROWS, Layout, build_table, find_layout
from xinterp.io.read.limits import check_limit
from xinterp.io.read.source import Source
from xinterp.tables.columns import cell_text
from xinterp.tables.table import Column, Table

_REFERENCE = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]+)([0-9]+)"')
_ERROR_CELL = re.compile(
    rb'<c (?=[^>]*\bt="e")[^>]*?\br="([A-Z]+)([0-9]+)"[^>]*(?<!/)>'
    rb"(?:<f[^>]*>(?:[^<]*</f>)?)?<v>([^<]*)"
)


def read_workbook(path: Path, source: Source) -> Table:
    """Read the chosen sheet, or the only one that holds a table."""
    calamine = require(
        "python_calamine", package="python-calamine", extra="excel", purpose="Reading a workbook"
    )
    # From an open file the format is told by the content, whatever the extension says.
    with path.open("rb") as file, calamine.CalamineWorkbook.from_filelike(file) as book:
        names = [
            sheet.name
            for sheet in book.sheets_metadata
            if sheet.typ == calamine.SheetTypeEnum.WorkSheet
            and (source.sheet is not None or sheet.visible == calamine.SheetVisibleEnum.Visible)
        ]
        tables: dict[str, tuple[Layout, list[list[Any]], list[str]]] = {}
        for name in names if source.sheet is None else [_named_sheet(source.sheet, names)]:
            rows, notes = _cells(path, book, name), list[str]()
            head = [[cell_text(cell) for cell in row] for row in rows[:HEAD_ROWS]]
            if layout := find_layout(head, source.is_header, notes):
                tables[name] = layout, rows, notes
    candidates = [name for name in tables if tables[name][0].recognised] or list(tables)
    if len(candidates) != 1:
        found = "Several sheets hold a table" if candidates else "No table of numbers was found"
        raise XinterpError(
            f"{found} in {path.name}. Name a sheet with {option('sheet')}. "
            + suggest("", candidates or names)
        )
    layout, rows, notes = tables[candidates[0]]
    label = path.name
    if len(names) > 1:
        label = f"{path.name} (sheet {candidates[0]})"
        notes.append(f"Read the sheet {candidates[0]}.")
    columns = [_column(cells) for cells in zip(*rows[layout.start :], strict=True)]
    return build_table(label, layout, columns, source.x, notes)


def _named_sheet(sheet: str | int, names: list[str]) -> str:
    if isinstance(sheet, int) and not isinstance(sheet, bool) and 0 <= sheet < len(names):
        return names[sheet]
    for name in names:
        if name.strip().casefold() == str(sheet).strip().casefold():
            return name
    raise XinterpError(
        f"No sheet is named {sheet!r}, for {option('sheet')}. {suggest(sheet, names)}"
    )


def _cells(path: Path, book: Any, name: str) -> list[list[Any]]:
    xml = _sheet_xml(path, name)
    # The reader allocates the whole rectangle, which one stray cell can make enormous.
    letters, height = {b"A"}, 0
    for match in _REFERENCE.finditer(xml):
        letters.add(match[1])
        height = max(height, int(match[2]))
    check_limit(path.name, "cells in a sheet", height * max(map(_column_number, letters)))
    sheet = book.get_sheet_by_name(name)
    last_row, last_column = sheet.end or (0, 0)
    check_limit(path.name, "cells in a sheet", (last_row + 1) * (last_column + 1))
    rows: list[list[Any]] = sheet.to_python(skip_empty_area=False)
    if b't="e"' in xml:
        # The reader gives #DIV/0! as an empty cell, which would pass for a missing value.
        for column, row, content in _ERROR_CELL.findall(xml):
            rows[int(row) - 1][_column_number(column) - 1] = html.unescape(content.decode())
    return rows


def _sheet_xml(path: Path, name: str) -> bytes:
    """The sheet's part of an .xlsx file. Other formats give nothing."""
    if not zipfile.is_zipfile(path):
        return b""
    with zipfile.ZipFile(path) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            return b""
        sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
        sheet = next(item for item in sheets if item.get("name") == name)
        link = next(value for key, value in sheet.items() if key.endswith("}id"))
        links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        target = next(item.attrib["Target"] for item in links if item.get("Id") == link)
        return archive.read("xl/" + target.lstrip("/").removeprefix("xl/"))


def _column_number(letters: bytes) -> int:
    return sum(int(26**place) * (letter - 64) for place, letter in enumerate(reversed(letters)))


def _column(cells: tuple[Any, ...]) -> Column:
    values = [None if isinstance(cell, str) and not cell.strip() else cell for cell in cells]
    numbers = all(value is None or type(value) in (float, int) for value in values)
    return np.array(values, dtype=float if numbers else object)
