"""Write a raster to a Zarr store, each chunk from the worker that computes it."""

import contextlib
import dataclasses
import json
import secrets
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import ModuleType
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xinterp.errors import XinterpError, require
from xinterp.io.write import cf
from xinterp.io.write.checkpoints import Checkpoint
from xinterp.io.write.folders import Folder, Local, Remote, folder_of
from xinterp.io.write.packing import Packing
from xinterp.io.write.stack import MapStack
from xinterp.io.write.stream import Piece, Run, piece_shape, stream
from xinterp.io.write.uploads import UNFINISHED, check_remote, holds_store
from xinterp.io.write.zarr_chunks import StoredArray
from xinterp.staging import STORE_MARKS, signals_held, staged, unwinding_on_sigterm

# A store has no group until the last of these is there, so no reader opens a part of one.
_LAST = (".zmetadata", ".zgroup")
_LABELS_A_CHUNK = 4096
_COPYING_THREADS = 16


def require_zarr() -> ModuleType:
    return require("zarr", package="zarr", extra="zarr", purpose="Writing Zarr")


def write_zarr(
    stack: MapStack,
    target: Path | Remote,
    packings: dict[str, Packing],
    *,
    compress: str,
    overwrite: bool,
    run: Run,
    growing: str | None = None,
) -> None:
    """Write version 2 of the format, which every release of xarray and GDAL reads.

    `growing` names a dimension that will be appended to.
    """
    files = _lay_out(*_template(stack, packings, compress, growing), set(stack.variables))
    arrays = {
        name: StoredArray(name, json.loads(files[f"{name}/.zarray"])) for name in stack.variables
    }
    placing = _in_bucket if isinstance(target, Remote) else _on_disk
    with placing(target, files, overwrite, run.checkpoint) as folder:  # type: ignore[arg-type]
        fill(stack, ChunkWriter(folder, arrays, packings), run)


@dataclasses.dataclass(frozen=True)
class ChunkWriter:
    """Stores a piece where it was computed. `starts` moves the pieces along the axes."""

    folder: Folder
    arrays: Mapping[str, StoredArray]
    packings: Mapping[str, Packing] = dataclasses.field(repr=False)
    starts: Mapping[str, tuple[int, ...]] | None = None

    def __repr__(self) -> str:
        return f"<ChunkWriter {self.folder}>"

    def __call__(self, piece: Piece, values: NDArray[Any]) -> tuple[()]:
        stored, folder = self.packings[piece.name].pack(values), self.folder
        is_shared = isinstance(folder, Remote) and folder.is_object_store
        if not is_shared and folder.get(UNFINISHED) is None:
            raise XinterpError(
                f"A worker cannot reach {folder}, and workers write Zarr themselves. Put the "
                "store on a disk that all share, or write .tif or .nc, which the client does."
            )
        spans = piece.moved(self.starts[piece.name]) if self.starts else piece.region
        for key, content in self.arrays[piece.name].encoded(spans, stored, folder.get):
            if content is not None:
                folder.put(key, content)
            elif self.starts:  # an append that failed may have left one
                folder.remove([key])
        return ()


def fill(stack: MapStack, writer: ChunkWriter, run: Run) -> None:
    """Compute and store every chunk. Two tasks that shared one would undo each other's work."""
    aligned = {}
    for name, variable in stack.variables.items():
        if variable.chunks is not None:
            starts = writer.starts[name] if writer.starts else (0,) * variable.ndim
            along = zip(starts, variable.shape, writer.arrays[name].chunks, strict=True)
            chunks = tuple(_aligned(*axis) for axis in along)
            aligned[name] = variable.variable.copy(data=variable.data.rechunk(chunks))
    stack = dataclasses.replace(stack, dataset=stack.dataset.assign(aligned))
    with stream(stack, writer, run.progress, run.checkpoint, keeps_results=False) as pieces:
        for _ in pieces:
            pass


def _aligned(start: int, size: int, chunk: int) -> tuple[int, ...]:
    edges = [0, *range(chunk - start % chunk, size, chunk), size]
    return tuple(np.diff(edges).tolist())


def claim(folder: Folder, checkpoint: Checkpoint | None, *, clear: bool) -> None:
    """Mark the folder as this job's. What another job has left there counts for nothing."""
    job = checkpoint.job if checkpoint else secrets.token_hex(16)
    if folder.get(UNFINISHED) != job.encode():
        if checkpoint:
            checkpoint.forget()
        if clear:
            folder.remove([key for key in folder.keys() if key != UNFINISHED])  # noqa: SIM118
        folder.create()
        folder.put(UNFINISHED, job.encode())


@contextlib.contextmanager
def _on_disk(
    path: Path, files: dict[str, bytes], overwrite: bool, checkpoint: Checkpoint | None
) -> Iterator[Folder]:
    kept = Path(str(checkpoint.folder)) if checkpoint else None
    with staged(path, overwrite=overwrite, store=True, kept=kept) as draft:
        claim(folder := Local(draft, str(path), durable=bool(kept)), checkpoint, clear=True)
        yield folder
        _publish(folder, files)
        for stray in draft.rglob(".partial-*") if kept else ():
            stray.unlink()
    folder_of(path).remove([UNFINISHED])


@contextlib.contextmanager
def _in_bucket(
    target: Remote, files: dict[str, bytes], overwrite: bool, checkpoint: Checkpoint | None
) -> Iterator[Folder]:
    """Nothing can be renamed. A new store is written in place, and a replacement beside it."""
    draft = target.beside(".partial/draft" if checkpoint else f".partial-{secrets.token_hex(4)}")
    folder = draft if holds_store(target) or draft.get(UNFINISHED) else target
    is_replacing = False
    with unwinding_on_sigterm():
        try:
            claim(folder, checkpoint, clear=True)
            yield folder
            if folder is draft or holds_store(target):
                check_remote(target, overwrite=overwrite, store=True)
            if is_replacing := folder is draft:
                _replace_chunks(draft, target)
            with signals_held():
                _publish(target, files)
                target.remove([UNFINISHED])
        except BaseException:
            if checkpoint is None:
                with contextlib.suppress(XinterpError):
                    if folder is draft or not holds_store(target):
                        folder.clear()
            raise
    if is_replacing:
        draft.clear()


def _replace_chunks(draft: Remote, target: Remote) -> None:
    """The old store stops being one first, so that nobody reads a mixture."""
    target.put(UNFINISHED, b"")
    for mark in (*STORE_MARKS, *_LAST):
        target.remove([mark])
    old = [key for key in target.keys() if key != UNFINISHED]  # noqa: SIM118
    target.remove([key for key in old if key.endswith((".zarray", "zarr.json"))])
    target.remove([key for key in old if not key.endswith((".zarray", "zarr.json"))])

    def copy(key: str) -> None:
        with draft.opened() as (system, source), target.opened() as (_, path):
            if not target.is_object_store:
                system.makedirs(f"{path}/{key}".rpartition("/")[0], exist_ok=True)
            system.cp_file(f"{source}/{key}", f"{path}/{key}")

    with ThreadPoolExecutor(_COPYING_THREADS if target.is_object_store else 1) as threads:
        list(threads.map(copy, set(draft.keys()) - {UNFINISHED}))


def _publish(folder: Folder, files: dict[str, bytes]) -> None:
    """Write the coordinates' chunks, then the arrays' metadata, and then the group's."""
    for key in sorted(files, key=lambda key: (key == _LAST[1], key in _LAST, ".zarray" in key)):
        folder.put(key, files[key])


def _lay_out(
    template: xr.Dataset, encoding: dict[Any, dict[str, Any]], maps: set[str]
) -> dict[str, bytes]:
    """The files of the metadata and the coordinates."""
    buffers: dict[str, Any] = {}
    store = require_zarr().storage.MemoryStore(buffers)
    template.to_zarr(store, zarr_format=2, consolidated=True, compute=False, encoding=encoding)
    files = {key: content.to_bytes() for key, content in buffers.items()}
    for name in set(map(str, template.variables)) - maps:
        # Zarr 3 leaves out a chunk of zeros, such as a lone time step, and zarr 2 then reads noise.
        array = StoredArray(name, json.loads(files[f"{name}/.zarray"]))
        if array.metadata["fill_value"] is None and array.metadata["dtype"][1] in "fiu":
            zeros = np.broadcast_to(np.int8(0), array.metadata["shape"])
            for key, content in array.encoded(array.whole, zeros, files.get):
                files.setdefault(key, content)
    return files


def _chunk_shape(variable: xr.DataArray) -> tuple[int, ...]:
    if variable.chunks is None:
        return tuple(map(min, piece_shape(variable.shape), variable.shape))
    return tuple(map(max, variable.chunks))


def _template(
    stack: MapStack, packings: dict[str, Packing], compress: str, growing: str | None
) -> tuple[xr.Dataset, dict[Any, dict[str, Any]]]:
    """A Dataset with the store's metadata, whose values are never computed."""
    template = cf.skeleton(stack, growing)
    codec = {"deflate": "zlib", "zstd": "zstd"}.get(compress)
    compressor = {"compressors": [{"id": codec, "level": 1}] if codec else None}
    encoding: dict[Any, dict[str, Any]] = {}
    for name, each in template.variables.items():
        encoding[name] = {key: at for key, at in each.encoding.items() if key != "coordinates"}
        encoding[name] |= compressor
        if growing in each.dims:
            sizes = {**each.sizes, growing: _LABELS_A_CHUNK}
            encoding[name]["chunks"] = tuple(sizes.values())
    maps = {}
    for name, variable in stack.variables.items():
        packing = packings[name]
        attrs = cf.variable_attributes(stack, name, packing)
        if (crs := stack.whole_crs) and stack.transform is not None and name not in stack.positions:
            attrs["_CRS"] = {"wkt": crs.to_wkt()}  # where GDAL looks in a Zarr store
        empty = da.empty(variable.shape, dtype=packing.dtype, chunks=-1)
        maps[name] = xr.Variable(variable.dims, empty, attrs)
        fill = None if packing.nodata is None else packing.dtype.type(packing.nodata)
        encoding[name] = {"chunks": _chunk_shape(variable), "_FillValue": fill, **compressor}
    return template.assign(maps), encoding
