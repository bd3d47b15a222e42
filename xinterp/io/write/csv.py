"""CSV output that a spreadsheet cannot mistake for formulas."""

import os
import re
from pathlib import Path
from typing import Any, TextIO

import pandas as pd

from xinterp.staging import reporting, staged

# A spreadsheet set to another delimiter starts a new cell after a semicolon, tab or line break.
_FORMULA_START = re.compile(
    r"(?:^|(?<=[;\t\n]))(?=[\s\"]*[-=+@\uff0b\uff0d\uff1d\uff20])|^(?=[\t\n])"
)
_NUMBER = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")


def write_csv(
    table: pd.DataFrame, destination: str | os.PathLike[str] | TextIO, *, overwrite: bool = True
) -> None:
    """Write the columns, without the index, to a stream or atomically to a UTF-8 file.

    Text that could start a formula gets a leading apostrophe. Numbers keep every digit, and a
    missing value is an empty cell.
    """
    if not isinstance(destination, str | os.PathLike):
        _write(table, destination)
        return
    path = Path(destination)
    with reporting(path):
        if overwrite and (path.is_fifo() or path.is_char_device()):  # written to, not replaced
            _write_file(table, path)
        else:
            with staged(path, overwrite=overwrite) as draft:
                _write_file(table, draft)


def _write_file(table: pd.DataFrame, path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="") as stream:
        _write(table, stream)


def _write(table: pd.DataFrame, stream: TextIO) -> None:
    safe = table.copy(deep=False)
    for index, dtype in enumerate(table.dtypes):
        if dtype.kind not in "fiubM":
            safe.isetitem(
                index, table.iloc[:, index].astype(object).map(_defuse, na_action="ignore")
            )
    header = [_defuse(name) for name in table.columns]
    safe.to_csv(stream, header=header, index=False, lineterminator="\n")


def _defuse(cell: Any) -> str:
    # A bare carriage return would not be quoted, and would break the row.
    text = re.sub(r"\r\n?", "\n", str(cell))
    return text if _NUMBER.fullmatch(text) else _FORMULA_START.sub("'", text)
