"""What a reader is told about the file."""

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
