"""What a reader is told about the file."""

from collections.abc import Collection
from typing import NamedTuple

from xinterp.io.read.layout import HeaderTest


class Source(NamedTuple):
    """The options that choose and split a table, and a test that recognises its header."""

    is_header: HeaderTest
    x: str | None = None
    y: str | None = None
    time: str | None = None
    sheet: str | int | None = None
    layer: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    is_crs_given: bool = False  # so that one in the file need not be readable


def among(names: list[str], wanted: Collection[str] | None) -> list[str]:
    """The columns to read. If a wanted one is absent that is all, so the error can list them."""
    folded = {name.casefold() for name in wanted or ()}
    if wanted is None or not folded <= {name.casefold() for name in names}:
        return names
    return [name for name in names if name.casefold() in folded]
