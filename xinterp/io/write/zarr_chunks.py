"""Zarr's own encoding, on files held in memory, so that any `Folder` can take them.

Zarr's stores for disks and URLs would write in place and never flush, and would show credentials
in their errors.
"""

import contextlib
import dataclasses
import itertools
import json
from collections.abc import Iterator, Mapping, Sequence
from types import ModuleType
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from xinterp.errors import XinterpError, require
from xinterp.io.write.folders import Folder, Remote
from xinterp.io.write.packing import Packing
from xinterp.io.write.stack import MapStack
from xinterp.io.write.stream import Chunks, MapPiece, Placement, Run, stream
from xinterp.io.write.uploads import UNFINISHED

Files: TypeAlias = dict[str, bytes]


def require_zarr() -> ModuleType:
    return require("zarr", package="zarr", extra="zarr", purpose="Writing Zarr")


@contextlib.contextmanager
def as_store(files: Files) -> Iterator[Any]:
    """A Zarr store of these files. Afterwards they are what the store then holds."""
    zarr = require_zarr()
    held = {key: zarr.registry.get_buffer_class().from_bytes(at) for key, at in files.items()}
    yield zarr.storage.MemoryStore(held)
    files.clear()
    files.update((key, buffer.to_bytes()) for key, buffer in held.items())


def array_key(files: Files, name: str) -> str:
    """The file that describes an array, in either version of the format."""
    return f"{name}/zarr.json" if f"{name}/zarr.json" in files else f"{name}/.zarray"


class StoredArray:
    """An array's shape, chunks and codecs, which travel to the workers without its attributes."""

    def __init__(self, files: Files, name: str) -> None:
        self.name = name
        self.document = json.loads(files[array_key(files, name)]) | {"attributes": {}}
        array = self._opened(require_zarr().storage.MemoryStore())
        self.shape: tuple[int, ...] = array.shape
        self.file_shape: tuple[int, ...] = array.shards or array.chunks

    def _opened(self, store: Any, *, omits_empty: bool = False) -> Any:
        zarr = require_zarr()
        # What `zarr.open_array` returns, but that cannot be told to write empty chunks.
        config = {"write_empty_chunks": not omits_empty}
        place = zarr.storage.StorePath(store, self.name)
        return zarr.Array(zarr.AsyncArray(self.document, place, config))

    def keys(self, region: Sequence[Any] = ()) -> list[str]:
        """The files that hold a region, whose axes are slices or positions. By default all."""
        region = [*region, *[slice(None)] * (len(self.shape) - len(region))]
        spans = zip(region, self.shape, self.file_shape, strict=True)
        numbers = [np.unique(np.arange(size)[span] // side).tolist() for span, size, side in spans]
        encode = self._opened(require_zarr().storage.MemoryStore()).metadata.encode_chunk_key
        return [f"{self.name}/{encode(index)}" for index in itertools.product(*numbers)]

    def assign(self, files: Files, region: Any, values: NDArray[Any], *, sparse: bool) -> None:
        """Change the chunks among `files`. If `sparse`, one of the fill value alone is left out."""
        # Without a fill value, zarr-python 2 reads noise from a chunk that is left out.
        omits_empty = sparse and self.document["fill_value"] is not None
        with as_store(files) as store:
            self._opened(store, omits_empty=omits_empty)[region] = values

    def complete(self, files: Files) -> None:
        """Add the chunks that were left out of `files` for holding the fill value alone."""
        if not files.keys() >= set(self.keys()):
            with as_store(files) as store:
                array = self._opened(store)
                array[...] = array[...]


@dataclasses.dataclass(frozen=True, repr=False)
class ChunkWriter:
    """Encodes a piece where it was computed, and puts it in the draft."""

    draft: Folder
    arrays: Mapping[str, StoredArray]
    packings: Mapping[str, Packing]
    cube: Folder | None = None
    """The store that is appended to, whose steps may share a chunk with new ones."""
    placement: Placement | None = None

    def __call__(self, piece: MapPiece, values: NDArray[Any]) -> tuple[()]:
        stored, array = self.packings[piece.name].pack(values), self.arrays[piece.name]
        is_shared = isinstance(self.draft, Remote) and self.draft.is_object_store
        if not is_shared and self.draft.get(UNFINISHED) is None:
            raise XinterpError(
                f"A worker cannot reach {self.draft}, or another job has removed it. Workers "
                "write Zarr themselves, so put the store on a disk that all share, or write .tif "
                "or .nc, which the client does."
            )
        region, files = self.placement.region(piece) if self.placement else piece.region, {}
        if self.cube and self.placement:
            axis = self.placement.axes[piece.name]
            if stored.shape[axis] < array.file_shape[axis]:
                files = {key: old for key in array.keys(region) if (old := self.cube.get(key))}
        # A chunk whose first cell has a value is not empty, which saves Zarr a pass over it.
        nodata = self.packings[piece.name].nodata
        may_be_empty = stored.flat[0] == nodata or np.isnan(stored.flat[0])
        array.assign(files, region, stored, sparse=bool(may_be_empty))
        for key, content in files.items():
            self.draft.put(key, content)
        return ()

    def fill(self, stack: MapStack, run: Run) -> None:
        """Compute and store every chunk."""
        cuts = {name: self._cuts(name, each.shape) for name, each in stack.variables.items()}
        with stream(
            stack, self, run.progress, run.checkpoint, keeps_results=False, cuts=cuts
        ) as pieces:
            for _ in pieces:
                pass

    def _cuts(self, name: str, shape: tuple[int, ...]) -> Chunks:
        """One piece for each file, since two that shared one would undo each other's work."""
        positions = [np.arange(size) for size in shape]
        if self.placement:
            positions[self.placement.axes[name]] = self.placement.steps
        return tuple(
            tuple(np.unique(along // side, return_counts=True)[1].tolist())
            for along, side in zip(positions, self.arrays[name].file_shape, strict=True)
        )


def in_order_of_publishing(keys: Sequence[str]) -> list[list[str]]:
    """Chunks, then the arrays' metadata, then the group's, so that none names what is not there."""
    stages: list[list[str]] = [[], [], [], []]
    for key in sorted(keys):
        folder, _, name = key.rpartition("/")
        if not folder:
            stages[2 if name == ".zattrs" else 3].append(key)
        else:
            stages[name in (".zarray", ".zattrs", "zarr.json")].append(key)
    # A new store of version 2 exists from the moment that it has `.zgroup`.
    return [*stages[:3], *([key] for key in reversed(stages[3]))]
