"""Outputs at a URL: whether they may be written, and single files, which are built locally."""

import contextlib
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from xinterp.errors import XinterpError, check_flag
from xinterp.io.write.folders import Remote, extension_of
from xinterp.staging import SIDECARS, STORE_MARKS, refuse_existing, unwinding_on_sigterm

UNFINISHED = ".xinterp_unfinished"
"""Lies among a store's chunks while they are written, and says which job writes them."""


def holds_store(target: Remote) -> bool:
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


@contextlib.contextmanager
def uploading(target: Remote, *, overwrite: bool, fetch: bool = False) -> Iterator[Path]:
    """Give a local path, and upload what is written there. `fetch` starts it as the old file."""
    extension = extension_of(target)
    with unwinding_on_sigterm(), tempfile.TemporaryDirectory(prefix="xinterp-") as folder:
        file, before = Path(folder, f"map{extension}"), _version(target) if fetch else None
        if before is not None:
            with target.opened() as (system, path):
                system.get_file(path, str(file))
        yield file
        check_remote(target, overwrite=overwrite, store=False)
        if fetch and _version(target) != before:
            raise XinterpError(
                f"{target} was changed meanwhile, so it is left alone. Append again."
            )
        ends = SIDECARS if extension in (".tif", ".tiff", ".asc") else ()
        sidecars = [(target.beside(end), Path(f"{file}{end}")) for end in ends]
        if extension == ".asc":
            sidecars.append((target.with_extension(".prj"), file.with_suffix(".prj")))
        # A new map must not appear without its CRS, nor with the old one's overviews.
        for remote, local in sidecars:
            if local.exists():
                remote.upload(local)
            elif _version(remote) is not None:
                remote.remove([""])
        target.upload(file)


def _version(target: Remote) -> str | None:
    with target.opened() as (system, path):
        return str(system.ukey(path)) if system.isfile(path) else None
