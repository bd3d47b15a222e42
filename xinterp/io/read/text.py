"""A text file, packed or not and in any encoding, as UTF-8 with Unix line ends."""

import codecs
import contextlib
import functools
import math
import os
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from xinterp.errors import XinterpError, option
from xinterp.io.read.archives import BLOCK, is_packed, open_stream
from xinterp.io.read.limits import check_limit

# Up to this size every cell is read as text, so that all of them testify to the decimal mark.
SMALL_FILE = 2**16
_START = 2**21  # holds the header and the first rows
_CACHED = 2**18  # fits the processor's cache
_BLOCKS_KEPT = 64  # a longer stream is unpacked twice: once to measure it, and once to keep it
# Left free to guess among all encodings, the library misreads short Windows-1252 files.
_ENCODINGS = ["utf_8", "cp1252", "utf_16", "utf_16_le", "utf_16_be", "utf_32"]
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x19\x1c-\x1f]")


class Text:
    """A file's text. Bytes rather than a string, which would cost two more copies.

    A large file that needs no repair stays `on_disk`, where pandas reads it on several cores.
    """

    def __init__(self, path: Path, encoding: str | None, notes: list[str]) -> None:
        self.path, self._encoding, self._notes = path, encoding, notes
        self.is_windows_1252 = False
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
        data, encoding = as_plain_text(file, _unpack(self.path), self._encoding)
        if encoding == "cp1252" and self._encoding is None:
            self.is_windows_1252 = True
            self._notes.append(f"{file} is not UTF-8 and was read as Windows-1252.")
        return data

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
    if len(_CONTROL.findall(start)) > len(start) / 100 or start.count(0) > 0.45 * len(start):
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


def as_plain_text(file: str, data: bytes, encoding: str | None) -> tuple[bytes, str]:
    """The text in UTF-8 with Unix line ends, and the encoding that it had."""
    data, encoding = _to_utf8(file, data, encoding)
    return _repair(file, data), encoding


def _to_utf8(file: str, data: bytes, encoding: str | None) -> tuple[bytes, str]:
    if encoding is None:
        # The library would take UTF-8 with a lone `€` or `−` for Windows-1252.
        if _is_utf8(data):
            return data, "utf_8"
        from charset_normalizer import from_bytes

        # Rows of digits and signs look like noise to the library, so it may reject nothing as that.
        readings = from_bytes(data, cp_isolation=_ENCODINGS, threshold=math.inf)
        for reading in readings:
            if re.search("[\n\r]", text := str(reading)):
                return text.encode(errors="replace"), reading.encoding
        raise _not_text(file)
    try:
        return data.decode(encoding).encode(errors="replace"), encoding
    except UnicodeError as error:
        raise XinterpError(
            f"{file} is not valid {encoding}. It may be cut short; if it is in another encoding, "
            f"give that with {option('encoding')}."
        ) from error
    except (LookupError, TypeError) as error:
        raise XinterpError(
            f"Unknown {option('encoding')} {encoding!r}. Try utf-8, utf-16 or cp1252."
        ) from error


def _is_utf8(data: bytes) -> bool:
    """Whether there is nothing to convert. Zeros are valid in UTF-8, but usually mean UTF-16."""
    with contextlib.suppress(UnicodeError):
        return b"\0" not in data and (data.isascii() or bool(data.decode()))
    return False


@contextlib.contextmanager
def encoding_doubted(is_windows_1252: bool) -> Iterator[None]:
    """Nearly any bytes pass for Windows-1252, so an error that quotes them names the way out."""
    try:
        yield
    except XinterpError as error:
        if not is_windows_1252 or str(error).isascii():
            raise
        raise XinterpError(
            f"{error} The file is not UTF-8 and was read as Windows-1252. If its text looks "
            f"garbled, give its {option('encoding')}, such as gbk, cp932, cp1250 or cp1251."
        ) from error


def _not_text(file: str) -> XinterpError:
    return XinterpError(
        f"{file} is not a table in a known format. Give delimited text, a workbook, a GeoPackage, "
        "Shapefile, GeoJSON, KML, GPX, Parquet or NetCDF file, or a raster. If it is text, it may "
        f"be cut short, or need {option('encoding')}."
    )
