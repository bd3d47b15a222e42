"""Add steps to a Zarr store, in place.

The new chunks lie beyond the arrays' shapes, where no reader looks. Only then do the labels and
the metadata change. That takes several files, so they are first saved together as a journal, and
the next append finishes what a crash has cut short.
"""

import base64
import contextlib
import json
import os
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import xarray as xr

from xinterp.errors import XinterpError
from xinterp.io.write.additions import Addition
from xinterp.io.write.folders import Folder, Local, Remote, folder_of
from xinterp.io.write.stream import Run
from xinterp.io.write.uploads import UNFINISHED
from xinterp.io.write.zarr_chunks import StoredArray
from xinterp.io.write.zarr_store import ChunkWriter, claim, fill, require_zarr
from xinterp.staging import STORE_MARKS, signals_held, unwinding_on_sigterm

_JOURNAL = ".xinterp_journal"


def is_store(target: Path | Remote) -> bool:
    return any(folder_of(target).get(mark) is not None for mark in STORE_MARKS)


def append_zarr(
    target: Path | Remote, maps: set[str], plan: Callable[[xr.Dataset], Addition], run: Run
) -> None:
    """`plan` checks the new steps against the store, given as it is stored."""
    folder = folder_of(target, durable=True)
    with _alone(folder), unwinding_on_sigterm():
        if (journal := folder.get(_JOURNAL)) is not None:
            _apply(folder, {key: base64.b64decode(at) for key, at in json.loads(journal).items()})
        old = _small_files(folder, maps)
        with _opened(old) as stored:
            addition = plan(stored)
        new, arrays = _grown(old, addition)
        if run.checkpoint:  # its chunks are of use only at the same place in the store
            run = run._replace(checkpoint=run.checkpoint.at(addition.start))
        claim(folder, run.checkpoint, clear=False)
        try:
            fill(
                addition.stack, ChunkWriter(folder, arrays, addition.packings, addition.starts), run
            )
            if any(folder.get(key) != old[key] for key in old if key.endswith(".zarray")):
                raise XinterpError(f"{target} was changed meanwhile. Append one job at a time.")
            with signals_held():
                _commit(folder, old, new)
        except BaseException:
            if run.checkpoint is None:
                with contextlib.suppress(XinterpError), signals_held():
                    _discard(folder, old, arrays)
            raise
        folder.remove([UNFINISHED])


@contextlib.contextmanager
def _alone(folder: Folder) -> Iterator[None]:
    """Refuse a second append to a store on a disk, where that disk has locks."""
    if not isinstance(folder, Local) or sys.platform == "win32":
        yield
        return
    import fcntl

    handle = os.open(folder.path, os.O_RDONLY)
    try:
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise XinterpError(f"Another job is appending to {folder}. Wait for it.") from None
        except OSError:
            pass
        yield
    finally:
        os.close(handle)


def _small_files(folder: Folder, maps: set[str]) -> dict[str, bytes]:
    """The metadata, and the chunks of what may be coordinates."""
    if folder.get(".zgroup") is None:
        raise XinterpError(
            f"{folder} is not a group in version 2 of Zarr, as `write` makes them. Copy it with "
            "write(xarray.open_zarr(store), new_store), and append to the copy."
        )
    summary = folder.get(".zmetadata")
    listed = json.loads(summary)["metadata"] if summary else folder.keys()
    names = {key.partition("/")[0] for key in listed if key.partition("/")[2] == ".zarray"}
    keys = [
        ".zgroup",
        ".zattrs",
        *(f"{name}/{end}" for name in names for end in (".zarray", ".zattrs")),
    ]
    files = {key: content for key in keys if (content := folder.get(key)) is not None}
    for name in names - maps:
        array = StoredArray(name, json.loads(files[f"{name}/.zarray"]))
        for key, _ in array.keys(array.whole) if len(array.chunks) <= 2 else ():
            if (content := folder.get(key)) is not None:
                files[key] = content
    return files | ({".zmetadata": summary} if summary else {})


def _opened(files: dict[str, bytes]) -> xr.Dataset:
    zarr = require_zarr()
    buffer = zarr.core.buffer.default_buffer_prototype().buffer
    store = zarr.storage.MemoryStore({key: buffer.from_bytes(at) for key, at in files.items()})
    return xr.open_dataset(store, engine="zarr", decode_cf=False, consolidated=False, zarr_format=2)


def _grown(
    old: dict[str, bytes], addition: Addition
) -> tuple[dict[str, bytes], dict[str, StoredArray]]:
    """The files that change, in the order to write them, and the maps' arrays at their new size."""
    chunks: dict[str, bytes] = {}
    documents: dict[str, Any] = {}
    arrays = {}
    for name, shape in addition.shapes.items():
        metadata = json.loads(old[f"{name}/.zarray"]) | {"shape": list(shape)}
        documents[f"{name}/.zarray"], array = metadata, StoredArray(name, metadata)
        if name not in addition.labels:
            arrays[name] = array
            continue
        never_blank = StoredArray(name, metadata | {"fill_value": None})
        for key, content in never_blank.encoded(array.whole, addition.labels[name], old.get):
            if content is not None and content != old.get(key):
                chunks[key] = content
    for name, changes in addition.attrs.items():
        key = f"{name}/.zattrs".lstrip("/")
        attrs = json.loads(old.get(key, b"{}")) | changes
        documents[key] = {k: at for k, at in attrs.items() if at is not None or k not in changes}
    if ".zmetadata" in old:
        summary = json.loads(old[".zmetadata"])
        documents[".zmetadata"] = summary | {"metadata": summary["metadata"] | documents}
    texts = {key: json.dumps(each, indent=2).encode() for key, each in documents.items()}
    return chunks | texts, arrays


def _commit(folder: Folder, old: dict[str, bytes], new: dict[str, bytes]) -> None:
    journal = {key: base64.b64encode(content).decode() for key, content in new.items()}
    folder.put(_JOURNAL, json.dumps(journal).encode())
    try:
        _apply(folder, new)
    except XinterpError:
        # If even this fails the journal stays, and with it the new chunks.
        with contextlib.suppress(XinterpError):
            _apply(folder, {key: old[key] for key in reversed(new) if key in old})
        raise


def _apply(folder: Folder, files: dict[str, bytes]) -> None:
    for key, content in files.items():
        if folder.get(key) != content:
            folder.put(key, content)
    folder.remove([_JOURNAL])


def _discard(folder: Folder, old: dict[str, bytes], arrays: dict[str, StoredArray]) -> None:
    """Remove the chunks that hold new steps only, unless something has come to depend on them."""
    if folder.get(_JOURNAL) is not None:
        return
    for name, array in arrays.items():
        if folder.get(f"{name}/.zarray") == old[f"{name}/.zarray"]:
            before = StoredArray(name, json.loads(old[f"{name}/.zarray"]))
            spans = [
                slice(-(-was.stop // size) * size if was != now else 0, now.stop)
                for was, now, size in zip(before.whole, array.whole, array.chunks, strict=True)
            ]
            folder.remove([key for key, _ in array.keys(spans)])
    folder.remove([UNFINISHED])
