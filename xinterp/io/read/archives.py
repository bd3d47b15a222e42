"""Packed files: gzip, bzip2, xz and Zstandard streams, and zip and tar archives."""

import contextlib
import re
import tarfile
import zipfile
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import Any

from xinterp.errors import XinterpError, suggest
from xinterp.io.read.limits import check_limit

ZIP = b"PK\x03\x04"
BLOCK = 2**20
# What comes along with the data: documentation, and the side files of a Shapefile or raster.
NOT_DATA = re.compile(
    r"(?:read_?me|licen[cs]e|leia_?me|metadat|citation|\.).*|.*\.(?:pdf|html?|md|docx?|rtf|xml|xsd"
    r"|mid|dbf|shx|prj|cpg|sb[nx]|qix|qpj|qmd|qml|lyr|[tjp][fg]w|wld|hdr|aux|ovr|las?x|png|jpe?g|gif)",
    re.IGNORECASE,
)


# How each kind of stream begins, by fsspec's name for it. A file's extension is not trusted.
_SIGNATURES = {
    "gzip": rb"\x1f\x8b",
    "bz2": rb"BZh[1-9](?:1AY&SY|\x17rE8P\x90)",
    "xz": rb"\xfd7zXZ\x00",
    "zstd": rb"\(\xb5/\xfd",
    "zip": ZIP,
}


def _compression(start: bytes) -> str | None:
    return next((name for name, sign in _SIGNATURES.items() if re.match(sign, start)), None)


@contextlib.contextmanager
def _damage_reported(path: Path) -> Iterator[None]:
    try:
        yield
    except (XinterpError, MemoryError, Warning):
        raise
    except Exception as error:  # each decompressor has errors of its own
        raise XinterpError(
            f"{path.name} cannot be unpacked ({error}). It may be cut short: get a new copy."
        ) from error


def is_packed(start: bytes) -> bool:
    """Whether a file that begins with these bytes is packed."""
    return is_tar(start) or _compression(start) is not None


def is_tar(start: bytes) -> bool:
    return start[257:263] in (b"ustar\0", b"ustar ")


def zipped_names(path: Path) -> list[str]:
    """The files in a zip archive, without those that macOS adds."""
    with _damage_reported(path), zipfile.ZipFile(path) as archive:
        check_limit(path.name, "files in an archive", len(archive.infolist()))
        check_limit(path.name, "bytes unpacked", sum(i.file_size for i in archive.infolist()))
        return [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]


@contextlib.contextmanager
def open_stream(path: Path) -> Iterator[Any]:
    """The content of a compressed file, or of a zip archive's first file."""
    from fsspec.compression import compr

    with _damage_reported(path), path.open("rb") as file:
        kind = _compression(file.peek(16))
        member = {"filename": zipped_names(path)[0]} if kind == "zip" else {}
        with compr[kind](file, mode="rb", **member) as stream:
            yield stream


def unpack(path: Path, folder: Path) -> Path:
    """Unpack into `folder`, and return the file of data, or the folder if it has Shapefiles."""
    size = 0
    with _damage_reported(path):
        for count, (name, stream) in enumerate(_contents(path), start=1):
            check_limit(path.name, "files in an archive", count)
            # Only the last part of a name is used, so that no file lands outside the folder.
            target = folder / (re.split(r"[/\\:]", name)[-1].strip(". \0") or "data")
            if target.exists() and not NOT_DATA.fullmatch(target.name):
                raise XinterpError(f"{path.name} holds {target.name} twice. Unpack it first.")
            with target.open("wb") as file:
                while block := stream.read(BLOCK):
                    size += len(block)
                    check_limit(path.name, "bytes unpacked", size)
                    file.write(block)
    return _data_among(path.name, sorted(folder.iterdir()))


def _contents(path: Path) -> Iterator[tuple[str, Any]]:
    with path.open("rb") as file:
        is_zip = file.read(4) == ZIP
    if is_zip:
        with zipfile.ZipFile(path) as archive:
            for name in zipped_names(path):
                with archive.open(name) as stream:
                    yield name, stream
        return
    with open_stream(path) as stream:
        holds_tar = is_tar(stream.read(512))
    with open_stream(path) as stream:
        if not holds_tar:
            yield path.stem, stream
            return
        with tarfile.open(fileobj=stream, mode="r|") as tar:
            for count, member in enumerate(tar, start=1):
                check_limit(path.name, "files in an archive", count)
                check_limit(path.name, "bytes unpacked", member.offset_data + member.size)
                if member.isfile() and not PurePosixPath(member.name).name.startswith("."):
                    yield member.name, tar.extractfile(member)
        # The checksum of a compressed stream is at its very end.
        stream.read(BLOCK)


def _data_among(archive: str, files: list[Path]) -> Path:
    shapefiles = [file for file in files if file.suffix.lower() == ".shp"]
    data = shapefiles or [file for file in files if not NOT_DATA.fullmatch(file.name)] or files
    if len(shapefiles) > 1:
        return shapefiles[0].parent
    if len(data) != 1:
        names = suggest("", [file.name for file in data]) if data else ""
        raise XinterpError(f"{archive} holds {len(data)} files. Unpack it first. {names}")
    return data[0]
