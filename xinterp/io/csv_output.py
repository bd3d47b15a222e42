"""CSV output that a spreadsheet cannot mistake for formulas."""

import os
import re
import secrets
from pathlib import Path
from typing import Any, TextIO

import pandas as pd

from xinterp.errors import XinterpError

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
    if not overwrite and path.exists():
        raise XinterpError(f"{path} exists. Choose another name, or replace it with --overwrite.")
    try:
        if path.exists() and not path.is_file():
            # A pipe or a device must be written to, not replaced.
            _write_file(table, path)
        else:
            _replace(table, path.resolve())
    except OSError as error:
        raise XinterpError(
            f"{path} cannot be written ({error.strerror}). Check the folder and its free space."
        ) from error


def _replace(table: pd.DataFrame, path: Path) -> None:
    draft = path.with_name(f".{path.name[:100]}.{secrets.token_hex(4)}.partial")
    try:
        _write_file(table, draft)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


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
