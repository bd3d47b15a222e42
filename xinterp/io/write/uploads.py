"""Outputs at a URL: whether they may be written, and single files, which are built locally."""

import contextlib
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from xinterp.errors import check_flag
from xinterp.io.write.folders import Folder, Remote, extension_of
from xinterp.staging import (
    COMPANIONS,
    SIDECARS,
    STORE_MARKS,
    refuse_existing,
    staged,
    unwinding_on_sigterm,
)

UNFINISHED = ".xinterp_unfinished"
"""Lies among a store's chunks while they are written, and says which job writes them."""


def holds_store(target: Folder) -> bool:
    return any(target.get(mark) is not None for mark in STORE_MARKS)


def check_remote(target: Remote, *, overwrite: bool, store: bool) -> None:
    """What `check_target` is for a path."""
    overwrite = check_flag("overwrite", overwrite)
    with target.opened() as (system, path):
        is_file = system.isfile(path)
        if target.is_object_store and not is_file:
            _check_bucket(system, path.lstrip("/").partition("/")[0])
    if is_file or (store and holds_store(target)):
        refuse_existing(target, is_file != store, overwrite=overwrite, store=store)
    elif (keys := target.keys()) and not (store and UNFINISHED in keys):
        refuse_existing(target, False, overwrite=overwrite, store=store)


def _check_bucket(system: Any, bucket: str) -> None:
    """Fail before the work if it is not there. The right to write may come without others."""
    with contextlib.suppress(PermissionError):
        try:
            system.info(bucket)
        except FileNotFoundError:
            system.ls(bucket)  # some releases say that of an empty bucket, which is quick to list


def drafting(
    target: Path | Remote, *, overwrite: bool, kept: Path | None
) -> contextlib.AbstractContextManager[Path]:
    """Give a local path in a new folder. What is written there becomes `target`, whole."""
    if isinstance(target, Remote):
        return _uploading(target, overwrite)
    return staged(target, overwrite=overwrite, kept=kept)


@contextlib.contextmanager
def _uploading(target: Remote, overwrite: bool) -> Iterator[Path]:
    extension = extension_of(target)
    with unwinding_on_sigterm(), tempfile.TemporaryDirectory(prefix="xinterp-") as folder:
        yield (draft := Path(folder, f"draft{extension}"))
        check_remote(target, overwrite=overwrite, store=False)
        ends = () if extension in (".nc", ".nc4") else SIDECARS
        sidecars = [(target.beside(end), Path(f"{draft}{end}")) for end in ends]
        for end in COMPANIONS.get(extension, ()):
            sidecars.append((target.with_extension(end), draft.with_suffix(end)))
        # A new map must not appear without its CRS, nor with the old one's overviews.
        for remote, local in sidecars:
            if local.exists():
                remote.upload(local)
            elif remote.version() is not None:
                remote.remove([""])
        target.upload(draft)
