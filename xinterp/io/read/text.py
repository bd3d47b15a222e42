"""A text file, packed or not and in any encoding, as UTF-8 with Unix line ends."""

import codecs
import functools
import os
import re
from pathlib import Path

import numpy as np

from xinterp.errors import XinterpError
from xinterp.io.read.archives import BLOCK, is_packed, open_stream
from xinterp.io.read.limits import check_limit

# Up to this size every cell is read as text, so that all of them testify to the decimal mark.
SMALL_FILE = 2**16
_START = 2**21
_CACHED = 2**18
_BLOCKS_KEPT = 64
# UTF-32 comes first, as its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x19\x1c-\x1f]")


class Text:
    """A file's text. Bytes rather than a string, which would cost two more copies.

    A large file that needs no repair stays `on_disk`, where pandas reads it on several cores.
    """

    def __init__(self, path: Path, encoding: str | None, notes: list[str]) -> None:
        self.path, self._encoding, self._notes = path, encoding, notes
        survey = _survey(path) if encoding is None and path.stat().st_size > SMALL_FILE else None
        self.on_disk = survey is not None
        if survey is None:
            self.start = self.data[:_START]
            self.lines, self.last_comment_sign = count(self.data, b"\n"), _last_sign(self.data)
            self.ends_with_newline = self.data.endswith(b"\n")
        else:
            with path.open("rb") as file:
                self.start = _repair(path.name, file.read(_START))
                file.seek(-1, os.SEEK_END)
                self.ends_with_newline = file.read() == b"\n"
            self.lines, self.last_comment_sign = survey
        self.is_small = len(self.start) <= SMALL_FILE

    @functools.cached_property
    def data(self) -> bytes:
        """The whole text."""
        file = self.path.name
        return _repair(file, _to_utf8(file, _unpack(self.path), self._encoding, self._notes))

    def rewrite(self, data: bytes) -> None:
        """Take other text, of as many lines, in place of the file's."""
        self.data, self.start, self.on_disk = data, data[:_START], False
        self.last_comment_sign = _last_sign(data)


def count(data: bytes | memoryview, sign: bytes) -> int:
    """Count one byte. NumPy compares many at once, and is several times faster than `bytes`."""
    values = np.frombuffer(data, np.uint8)
    blocks = (values[start : start + _CACHED] for start in range(0, len(values), _CACHED))
    return sum(int(np.count_nonzero(block == sign[0])) for block in blocks)


def _last_sign(data: bytes) -> int:
    return max(data.rfind(sign) for sign in (b"#", b"/", b"%", b"`"))


def _survey(path: Path) -> tuple[int, int] | None:
    """The count of lines and the last place where a comment could begin, if the file is UTF-8."""
    check_limit(path.name, "bytes unpacked", path.stat().st_size)
    decoder = codecs.getincrementaldecoder("utf-8")()
    lines, last_sign = 0, -1
    with path.open("rb") as file:
        while block := file.read(_CACHED):
            try:
                if not block.isascii() or decoder.getstate()[0]:
                    decoder.decode(block, final=len(block) < _CACHED)
            except UnicodeError:
                return None
            lines += count(block, b"\n")
            if b"\0" in block or block.endswith(b"\x1a") or not lines:
                return None
            # Old tools double the carriage return, and pandas would see empty rows.
            if file.tell() <= _CACHED and b"\r\r" in block:
                return None
            if (at := _last_sign(block)) >= 0:
                last_sign = file.tell() - len(block) + at
    return lines, last_sign


def _repair(file: str, data: bytes) -> bytes:
    data = data.removeprefix(codecs.BOM_UTF8)
    start = data[:4096]
    if len(_CONTROL.findall(start)) > len(start) / 100 or start.count(0) > len(start) / 2:
        raise _not_text(file)
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if b"\0" in data:
        # Padding after a label is dropped. Elsewhere it marks damage, and must spoil the cell.
        data = re.sub(rb"(?<=[^\0\d.])\0+(?=[,;\t|\"\n]|\Z)", b"", data)
        data = re.sub(rb"\0+", "\ufffd".encode(), data)
    return data.removesuffix(b"\x1a")


def _unpack(path: Path) -> bytes:
    with path.open("rb") as file:
        if is_packed(file.read(16)):
            return _read_within_limits(path)
    check_limit(path.name, "bytes unpacked", path.stat().st_size)
    return path.read_bytes()


def _read_within_limits(path: Path) -> bytes:
    """Measure a large stream before keeping it, so that refusing one takes little memory."""
    kept: list[bytes] = []
    size = rows = line = 0
    with open_stream(path) as stream:
        while block := stream.read(BLOCK):
            size += len(block)
            rows += block.count(b"\n")
            line = 0 if b"\n" in block or b"\r" in block else line + len(block)
            check_limit(path.name, "bytes unpacked", size)
            check_limit(path.name, "rows", rows)
            check_limit(path.name, "bytes in a line", line)
            if len(kept) < _BLOCKS_KEPT:
                kept.append(block)
    if size == sum(map(len, kept)):
        return b"".join(kept)
    with open_stream(path) as stream:
        return bytes(stream.read(size))


def _to_utf8(file: str, data: bytes, encoding: str | None, notes: list[str]) -> bytes:
    known = encoding or _evident_encoding(data)
    if known is None and data.isascii():
        return data
    for candidate in [known] if known else ["utf-8", "windows-1252"]:
        try:
            text = data.decode(candidate)
        except UnicodeError:
            continue
        except (LookupError, TypeError) as error:
            raise XinterpError(
                f"Unknown `encoding` / --encoding {encoding!r}. Try utf-8, utf-16 or cp1252."
            ) from error
        if candidate == "windows-1252" and not known:
            notes.append(f"{file} is not UTF-8 and was read as Windows-1252.")
        return data if candidate == "utf-8" else text.encode(errors="replace")
    if known:
        raise XinterpError(
            f"{file} is not valid {known}. It may be cut short; if it is in another encoding, "
            "give that with `encoding` / --encoding."
        )
    raise _not_text(file)


def _evident_encoding(data: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    # Digits and delimiters in UTF-16 have a zero in every other byte.
    start = data[:4096]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _not_text(file: str) -> XinterpError:
    return XinterpError(
        f"{file} is not a table in a known format. Give delimited text, a workbook, a GeoPackage, "
        "Shapefile, GeoJSON, KML, GPX, Parquet or NetCDF file, or a raster. If it is text, set "
        "`encoding` / --encoding."
    )
