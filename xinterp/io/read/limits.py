"""How large an input may be. Past a limit the file is refused before it fills the memory."""

from xinterp.errors import XinterpError

MOST = {
    "rows": 50_000_000,
    "columns": 20_000,
    "cells": 500_000_000,
    # A workbook's cells pass through Python objects, at some 60 bytes each.
    "cells in a sheet": 50_000_000,
    "bytes unpacked": 2 * 2**30,
    "bytes in a line": 2**20,
    "files in an archive": 10_000,
    "layers of packing": 3,
    "records in a header": 10_000,
    # Finding the columns takes four bytes for each character.
    "characters of fixed-width text": 200_000_000,
}


def check_limit(file: str, what: str, count: int) -> None:
    """Refuse a count beyond its limit."""
    if count > MOST[what]:
        raise XinterpError(
            f"{file} is past the limit of {MOST[what]:,} {what}. Split or trim it, open it "
            "lazily with `open_points`, or load it yourself and call `as_points`."
        )


def check_shape(file: str, rows: int, columns: int) -> None:
    """Refuse a table with too many rows, columns or cells."""
    check_limit(file, "rows", rows)
    check_limit(file, "columns", columns)
    check_limit(file, "cells", rows * columns)
