"""Tell a file's format from its first bytes, and hand it to its reader."""

import codecs
import contextlib
import os
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from xinterp.errors import XinterpError
from xinterp.io.read.delimited import read_delimited
from xinterp.io.read.limits import check_limit
from xinterp.io.read.parquet import read_parquet
from xinterp.io.read.source import Source
from xinterp.io.read.text import ZIP, members
from xinterp.io.read.vector import read_vector
from xinterp.io.read.workbook import read_workbook
from xinterp.tables.table import Table

TEXT, WORKBOOK, VECTOR, PARQUET, NETCDF = "text", "workbook", "vector", "Parquet", "NetCDF"
_SIGNATURES = {
    b"\xd0\xcf\x11\xe0": WORKBOOK,
    b"SQLite format 3": VECTOR,
    b"\x00\x00\x27\x0a": VECTOR,
    b"fgb\x03": VECTOR,
    b"PAR1": PARQUET,
    b"CDF\x01": NETCDF,
    b"CDF\x02": NETCDF,
    b"CDF\x05": NETCDF,
    b"\x89HDF": NETCDF,
}
_READERS = {WORKBOOK: read_workbook, VECTOR: read_vector, PARQUET: read_parquet}
_APPLIES_TO = {
    "sheet": {WORKBOOK},
    "layer": {VECTOR},
    "delimiter": {TEXT},
    "encoding": {TEXT, VECTOR},
}


def existing_file(path: Any) -> Path:
    """The path of a file that exists."""
    if not isinstance(path, str | os.PathLike):
        raise XinterpError(
            f"Expected the path of a file, not a {type(path).__name__}. For data in memory, "
            "use `as_points`."
        )
    found = Path(os.path.expanduser(path))  # noqa: PTH111  (Path's own raises on `~name`)
    if not os.path.isfile(found):  # noqa: PTH113  (Path's own raises on a very long name)
        cause = "is not a regular file" if os.path.lexists(found) else "does not exist"
        raise XinterpError(f"{found} {cause}. Give the path of a file of points.")
    return found


@contextlib.contextmanager
def damage_reported(path: Path, kind: str) -> Iterator[None]:
    """Turn whatever another library raises on a damaged file into one clear error."""
    try:
        yield
    except (XinterpError, MemoryError, Warning):
        raise
    except PermissionError as error:
        raise XinterpError(f"{path} cannot be opened. Check its permissions.") from error
    except Exception as error:
        raise XinterpError(
            f"{path.name} cannot be read as a {kind} file ({str(error).strip()[:200]}). It may "
            "be damaged or cut short: save or copy it again."
        ) from error


def format_of(path: Path) -> str:
    """The kind of file. The extension is not trusted: many an .xls file is text."""
    with damage_reported(path, "data"), path.open("rb") as file:
        start = file.read(2**16)
    for signature, kind in _SIGNATURES.items():
        if start.startswith(signature):
            return kind
    if start.startswith(ZIP):
        return _zipped_format(path)
    text = start.removeprefix(codecs.BOM_UTF8).lstrip()
    if re.match(rb'\{\s*"|\[\s*[\[{]', text):
        if not re.search(rb'"type"\s*:\s*"Feature(?:Collection)?"', text):
            raise XinterpError(f"{path.name} is JSON without features. Save it as GeoJSON or CSV.")
        return VECTOR
    if re.match(rb"<[?!a-zA-Z]", text):
        raise XinterpError(f"{path.name} is HTML or XML. Save it as CSV, .xlsx or GeoPackage.")
    return TEXT


def _zipped_format(path: Path) -> str:
    with damage_reported(path, "zipped"), zipfile.ZipFile(path) as archive:
        check_limit(path.name, "bytes unpacked", sum(i.file_size for i in archive.infolist()))
        names = [name.lower() for name in members(archive)]
    if {"xl/workbook.xml", "xl/workbook.bin", "content.xml"} & set(names):
        return WORKBOOK
    return VECTOR if any(name.endswith(".shp") for name in names) else TEXT


def check_options_apply(path: Path, kinds: set[str], source: Source) -> None:
    """Refuse an option that would be ignored."""
    for option, applies in _APPLIES_TO.items():
        if getattr(source, option) is not None and not applies & kinds:
            raise XinterpError(
                f"`{option}` / --{option} applies to {' and '.join(sorted(applies))} files, and "
                f"{path.name} is not one. Leave it out."
            )


def read_table(path: Path, kind: str, source: Source) -> Table:
    """Read a file of any tabular format."""
    if kind == TEXT:
        return read_delimited(path, source)
    if kind not in _READERS:
        raise XinterpError(
            f"{path.name} is {kind}, which holds its stations. Leave out `stations`."
        )
    with damage_reported(path, kind):
        table = _READERS[kind](path, source)
    if not any(len(column) for column in table.columns.values()):
        raise XinterpError(f"{path.name} has no rows of data. Export it again.")
    return table
