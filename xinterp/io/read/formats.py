"""Tell a file's format from its first bytes, and hand it to its reader."""

import codecs
import contextlib
import os
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from xinterp.errors import XinterpError, option
from xinterp.geodata.inputs import note_input
from xinterp.io.read.archives import ZIP, is_packed, open_stream, unpack, zipped_names
from xinterp.io.read.delimited import read_delimited
from xinterp.io.read.las import read_las
from xinterp.io.read.limits import check_limit
from xinterp.io.read.parquet import PARQUET_START, read_parquet
from xinterp.io.read.raster import opens_as_raster, read_raster
from xinterp.io.read.source import Source
from xinterp.io.read.vector import has_layers, read_vector
from xinterp.io.read.workbook import read_workbook
from xinterp.space.vector_files import vector_suffix
from xinterp.tables.table import Table

TEXT, WORKBOOK, VECTOR, PARQUET, NETCDF = "text", "workbook", "vector", "Parquet", "NetCDF"
RASTER, LAS = "raster", "LAS"
_START = 2**16
_TEXT_RASTER = re.compile(
    rb"(?i:(?:ncols|nrows|[xy]ll(?:corner|center)|cellsize)\s+[-+.\de]+\s+){3}"
    rb"|(?i:(?:north|south|east|west):\s*\S+\s+){4}(?i:rows|cols):"
    rb"|DSAA\s|DatasetHeader Begin|<VRTDataset"
)
_SIGNATURES = {
    b"\xd0\xcf\x11\xe0": WORKBOOK,
    **dict.fromkeys([b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"], RASTER),
    PARQUET_START: PARQUET,
    b"LASF": LAS,
    b"CDF\x01": NETCDF,
    b"CDF\x02": NETCDF,
    b"CDF\x05": NETCDF,
    b"\x89HDF": NETCDF,
}
_READERS = {
    WORKBOOK: read_workbook,
    VECTOR: read_vector,
    PARQUET: read_parquet,
    RASTER: read_raster,
    LAS: read_las,
}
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
        several = "*" in str(found) or os.path.isdir(found)  # noqa: PTH112
        hint = " For many files, use `open_points`." * several
        raise XinterpError(f"{found} {cause}. Give the path of a file of points.{hint}")
    note_input(found)
    return found


@contextlib.contextmanager
def damage_reported(path: Path, kind: str) -> Iterator[None]:
    """Turn whatever another library raises on a damaged file into one clear error."""
    try:
        yield
    except (XinterpError, MemoryError, Warning):
        raise
    except PermissionError as error:
        raise XinterpError(f"{path.name} cannot be opened. Check its permissions.") from error
    except Exception as error:
        raise XinterpError(
            f"{path.name} cannot be read as a {kind} file ({str(error).strip()[:200]}). It may "
            "be damaged or cut short: save or copy it again."
        ) from error


@contextlib.contextmanager
def identified(path: Path, depth: int = 1) -> Iterator[tuple[Path, str]]:
    """The file to read, unpacked for the while if need be, and its kind.

    The extension is not trusted: many an .xls file is text.
    """
    with damage_reported(path, "data"):
        kind = VECTOR if path.is_dir() else kind_of(path)
    if kind is not None:
        yield path, kind
        return
    check_limit(path.name, "layers of packing", depth)
    with tempfile.TemporaryDirectory(prefix="xinterp-") as folder:
        with damage_reported(path, "packed"):
            inside = Path(folder, re.sub(r"[^\w.-]", "_", path.name[-100:]) + ".unpacked")
            inside.mkdir()
            content = unpack(path, inside)
        with identified(content, depth + 1) as found:
            yield found


def kind_of(path: Path) -> str | None:
    """None for a file that must be unpacked. Packed text is read as it unpacks."""
    with path.open("rb") as file:
        start = file.read(_START)
    if start.startswith(ZIP):
        names = [name.lower() for name in zipped_names(path)]
        if {"xl/workbook.xml", "xl/workbook.bin", "content.xml"} & set(names):
            return WORKBOOK
        if len(names) != 1:
            return None
    if is_packed(start):
        with open_stream(path) as stream:
            start = stream.read(_START)
        is_text = not (is_packed(start) or _is_binary(start) or _signed_as(path, start))
        return TEXT if is_text else None
    kind = _signed_as(path, start)
    if start.startswith(b"SQLite") and not has_layers(path) and opens_as_raster(path):
        return RASTER
    return kind or (RASTER if _is_binary(start) and opens_as_raster(path) else TEXT)


def _is_binary(start: bytes) -> bool:
    return bool(re.search(rb"[\0-\x08]", start[:4096]))


def _signed_as(path: Path, start: bytes) -> str | None:
    """The kind that the first bytes prove, if any."""
    for signature, kind in _SIGNATURES.items():
        if start.startswith(signature):
            return kind
    text = start.removeprefix(codecs.BOM_UTF8).lstrip()
    if vector_suffix(start):
        return VECTOR
    if _TEXT_RASTER.match(text):
        return RASTER
    if re.match(rb'\{\s*"|\[\s*[\[{]', text):
        raise XinterpError(f"{path.name} is JSON without features. Save it as GeoJSON or CSV.")
    if re.match(rb"<[?!a-zA-Z]", text):
        raise XinterpError(
            f"{path.name} is HTML or XML, but not KML, GPX or GML. Save it as CSV, .xlsx or "
            "GeoPackage."
        )
    return None


def check_options_apply(path: Path, kinds: set[str], source: Source) -> None:
    """Refuse an option that would be ignored."""
    for name, applies in _APPLIES_TO.items():
        if getattr(source, name) is not None and not applies & kinds:
            raise XinterpError(
                f"{option(name)} applies to {' and '.join(sorted(applies))} files, and "
                f"{path.name} is not one. Leave it out."
            )


def read_table(path: Path, kind: str, source: Source) -> Table:
    """Read a file of any tabular format."""
    if kind == TEXT:
        return read_delimited(path, source)
    if kind not in _READERS:
        raise XinterpError(
            f"{path.name} is {kind}, which holds its stations. Leave out {option('stations')}."
        )
    with damage_reported(path, kind):
        table = _READERS[kind](path, source)
    if not any(len(column) for column in table.columns.values()):
        raise XinterpError(f"{path.name} has no rows of data. Export it again.")
    return table
