"""Checksums of packed pieces. A full disk can pass without an error, so files are read back."""

import zlib
from collections.abc import Callable, Mapping
from typing import Any

from numpy.typing import NDArray

from xinterp.io.write.packing import Packing
from xinterp.io.write.stream import MapPiece
from xinterp.staging import PathLike, write_error


def pack_with_checksum(
    packings: Mapping[str, Packing], piece: MapPiece, values: NDArray[Any]
) -> tuple[NDArray[Any], int]:
    stored = packings[piece.name].pack(values)
    return stored, zlib.crc32(stored.data)


def verify(
    path: PathLike, written: list[tuple[MapPiece, int]], read: Callable[[MapPiece], NDArray[Any]]
) -> None:
    """Check that `read` gives back every piece as it was written."""
    for piece, checksum in written:
        if zlib.crc32(read(piece).tobytes()) != checksum:
            raise write_error(path, f"{piece.name!r} does not read back as it was written")
