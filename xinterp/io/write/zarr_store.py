"""Write a raster to a Zarr store, each chunk from the worker that computes it."""

import contextlib
import secrets
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import dask.array as da
import xarray as xr

from xinterp.errors import XinterpError
from xinterp.io.write import cf
from xinterp.io.write.checkpoints import Checkpoint
from xinterp.io.write.folders import Folder, Local, Remote, folder_of
from xinterp.io.write.packing import Packing
from xinterp.io.write.stack import MapStack
from xinterp.io.write.stream import Run, piece_shape
from xinterp.io.write.uploads import UNFINISHED, check_remote, holds_store
from xinterp.io.write.zarr_chunks import (
    ChunkWriter,
    Files,
    StoredArray,
    as_store,
    in_order_of_publishing,
)
from xinterp.staging import (
    STORE_MARKS,
    changed_meanwhile,
    signals_held,
    staged,
    unwinding_on_sigterm,
)

_LABELS_A_CHUNK = 4096  # eleven years of days, so that a reader opens few files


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
    template, encoding = _template(stack, packings, compress, growing)
    files: Files = {}
    with as_store(files) as store:
        template.to_zarr(store, zarr_format=2, consolidated=True, compute=False, encoding=encoding)
    # Older releases of xarray cannot be told to write a chunk of zeros, such as a lone time step.
    for name in template.variables.keys() - stack.variables.keys():
        StoredArray(files, str(name)).complete(files)
    arrays = {name: StoredArray(files, name) for name in stack.variables}
    if isinstance(target, Remote):
        placing = _in_bucket(target, files, overwrite, run.checkpoint, growing is not None)
    else:
        placing = _on_disk(target, files, overwrite, run)
    with placing as draft:
        ChunkWriter(draft, arrays, packings).fill(stack, run)
        if growing is not None and holds_store(folder_of(target)):
            raise changed_meanwhile(target)


def claim(draft: Folder, checkpoint: Checkpoint | None, state: str = "") -> None:
    """Mark the draft as this job's. What another job has left there counts for nothing.

    `state` is whatever else the chunks depend on.
    """
    job = checkpoint.job + state if checkpoint else secrets.token_hex(16)
    if draft.get(UNFINISHED) != job.encode():
        if checkpoint:
            checkpoint.forget()
        draft.remove(sorted(set(draft.keys()) - {UNFINISHED}))
        draft.create()
        draft.put(UNFINISHED, job.encode())


@contextlib.contextmanager
def _on_disk(path: Path, files: Files, overwrite: bool, run: Run) -> Iterator[Folder]:
    with staged(path, overwrite=overwrite, store=True, kept=run.kept) as draft:
        claim(folder := Local(draft, str(path), durable=bool(run.kept)), run.checkpoint)
        yield folder
        _publish(folder, files)
    folder_of(path).remove([UNFINISHED])


@contextlib.contextmanager
def _in_bucket(
    target: Remote, files: Files, overwrite: bool, checkpoint: Checkpoint | None, is_append: bool
) -> Iterator[Folder]:
    """Nothing can be renamed. A new store is written in place, and a replacement beside it.

    So is a first append, since another job may start the same cube meanwhile.
    """
    draft = target.beside(".partial/draft" if checkpoint else f".partial-{secrets.token_hex(4)}")
    folder = draft if is_append or holds_store(target) or draft.get(UNFINISHED) else target
    is_replacing = False
    with unwinding_on_sigterm():
        try:
            claim(folder, checkpoint)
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
    for mark in (*STORE_MARKS, ".zmetadata"):
        target.remove([mark])
    old = [key for key in target.keys() if key != UNFINISHED]  # noqa: SIM118
    target.remove([key for key in old if key.endswith((".zarray", "zarr.json"))])
    target.remove([key for key in old if not key.endswith((".zarray", "zarr.json"))])
    draft.copy_to(target, set(draft.keys()) - {UNFINISHED})


def _publish(folder: Folder, files: Files) -> None:
    for stage in in_order_of_publishing(list(files)):
        for key in stage:
            folder.put(key, files[key])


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
