"""Add steps to a Zarr store of either version, or replace some, at the cost of those steps.

Every file that changes goes to a draft first, so the store is untouched until all is computed.
"""

import contextlib
import hashlib
import json
import secrets
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import xarray as xr

from xinterp.errors import XinterpError
from xinterp.io.write.additions import Addition
from xinterp.io.write.folders import Folder, Remote, folder_of
from xinterp.io.write.stream import Run
from xinterp.io.write.uploads import UNFINISHED
from xinterp.io.write.zarr_chunks import (
    ChunkWriter,
    Files,
    StoredArray,
    array_key,
    as_store,
    require_zarr,
)
from xinterp.io.write.zarr_journal import JOURNAL, commit, draft_in, finish_interrupted
from xinterp.io.write.zarr_store import claim
from xinterp.staging import changed_meanwhile, unwinding_on_sigterm


def append_zarr(
    target: Path | Remote, plan: Callable[[xr.Dataset], Addition], job: str, run: Run
) -> None:
    """`plan` checks the new steps against the store, given as it is stored."""
    store = folder_of(target, durable=True)
    if finish_interrupted(store) == job:
        return
    metadata = _metadata(store)
    old = metadata | _label_chunks(store, metadata)
    with (
        as_store(dict(old)) as held,
        xr.open_dataset(held, engine="zarr", decode_cf=False, consolidated=False) as stored,
    ):
        addition = plan(stored)
    new = _changed(old, addition)
    arrays = {name: StoredArray(new, name) for name in addition.packings}
    changes = {key: content for key, content in new.items() if content != old.get(key)}
    name = job if run.checkpoint else secrets.token_hex(4)
    draft = draft_in(store, name)
    with unwinding_on_sigterm():
        try:
            claim(
                draft,
                run.checkpoint,
                hashlib.sha256(repr(sorted(old.items())).encode()).hexdigest(),
            )
            writer = ChunkWriter(draft, arrays, addition.packings, store, addition.placement)
            writer.fill(addition.stack, run)
            for key, content in changes.items():
                draft.put(key, content)
            # A bucket has no locks, and other programs know nothing of ours.
            is_alone = draft.get(UNFINISHED) is not None and store.get(JOURNAL) is None
            if not is_alone or any(store.get(key) != metadata[key] for key in metadata):
                raise changed_meanwhile(target)
        except BaseException:
            if run.checkpoint is None:
                with contextlib.suppress(XinterpError):
                    draft.clear()
            raise
        keys, seen = _chunks_of(addition, arrays)
        commit(store, name, job, {*keys, *changes}, [*seen, *changes])


def _metadata(folder: Folder, is_root: bool = True) -> Files:
    """The files that describe a group, and all that is in it."""
    if (document := folder.get("zarr.json")) is not None:
        files = {"zarr.json": document}
        is_group = json.loads(document).get("node_type") == "group"
    else:
        names = ".zgroup", ".zarray", ".zattrs", *[".zmetadata"] * is_root
        files = {name: content for name in names if (content := folder.get(name)) is not None}
        is_group = ".zgroup" in files
    if is_root and not is_group:
        raise XinterpError(
            f"{folder} is a lone Zarr array, without labels for its steps. Append to a store that "
            "`write` or xarray has made."
        )
    for name in folder.subfolders() if is_group else ():
        if not name.startswith("."):
            inner = _metadata(folder.beside(f"/{name}"), is_root=False)
            files |= {f"{name}/{key}": content for key, content in inner.items()}
    return files


def _label_chunks(store: Folder, metadata: Files) -> Files:
    """The chunks of the arrays that may be coordinates. A series of maps has more dimensions."""
    files: Files = {}
    for name in {key.partition("/")[0] for key in metadata}:
        shape = json.loads(metadata.get(array_key(metadata, name), b"{}")).get("shape")
        if shape is not None and len(shape) <= 2:
            keys = StoredArray(metadata, name).keys()
            files |= {key: content for key in keys if (content := store.get(key)) is not None}
    return files


def _changed(old: Files, addition: Addition) -> Files:
    """The metadata and the labels, as they are to be."""
    zarr, files = require_zarr(), dict(old)
    for name, shape in addition.shapes.items():
        # Not Zarr's `resize`, which lists every chunk of the cube.
        key = array_key(files, name)
        files[key] = json.dumps(json.loads(files[key]) | {"shape": shape}, indent=2).encode()
    for name, labels in addition.labels.items():
        StoredArray(files, name).assign(files, ..., labels, sparse=False)
    summary = json.loads(old.get("zarr.json", b"{}")).get("consolidated_metadata")
    # Zarr warns of what its specification lacks, but the store has had that all along.
    with as_store(files) as store, warnings.catch_warnings(action="ignore"):
        group = zarr.open_group(store, mode="r+", use_consolidated=False)
        for name, changes in addition.attrs.items():
            attrs = (group[name] if name else group).attrs
            merged = attrs.asdict() | changes
            attrs.put(
                {key: at for key, at in merged.items() if at is not None or key not in changes}
            )
        if summary or ".zmetadata" in old:
            zarr.consolidate_metadata(store)
    return files


def _chunks_of(addition: Addition, arrays: dict[str, StoredArray]) -> tuple[list[str], list[str]]:
    """The chunks that hold new steps, and those of them that reach into the old cube."""
    keys, seen, steps = [], [], addition.placement.steps
    for name, array in arrays.items():
        axis = addition.placement.axes[name]
        before, side = [slice(None)] * axis, array.file_shape[axis]
        keys += array.keys([*before, steps])
        seen += array.keys([*before, steps[np.less(steps // side * side, addition.old_count)]])
    return keys, seen
