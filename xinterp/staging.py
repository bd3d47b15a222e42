"""Atomic output: build beside the target, then move into place."""

import contextlib
import errno
import os
import secrets
import shutil
import stat
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import TypeAlias

from xinterp.errors import XinterpError, check_flag

PathLike: TypeAlias = str | os.PathLike[str]
_STORE_MARKS = (".zgroup", ".zarray", "zarr.json")
# GDAL prefers these to the file itself, so an old one would show the old map.
_SIDECARS = (".aux.xml", ".ovr", ".msk")


class WriteError(XinterpError, OSError):
    """The file system did not take the output."""


def real_path(path: PathLike) -> Path:
    """A link stays a link: what it points at is replaced."""
    return Path(os.path.realpath(Path(path).expanduser()))


def check_target(path: PathLike, *, overwrite: bool, store: bool = False) -> Path:
    """The real place of an output file, or of a Zarr `store`, if it may be written."""
    if not isinstance(path, str | os.PathLike) or "://" in str(path) or "\0" in str(path):
        raise XinterpError(
            f"{path!r} is not a local path. Write to a disk, then upload the result."
        )
    overwrite = check_flag("overwrite", overwrite)
    target = real_path(path)
    if not target.parent.is_dir():
        raise XinterpError(f"The folder {target.parent} does not exist. Create it first.")
    if not os.access(target.parent, os.W_OK | os.X_OK):
        raise XinterpError(f"The folder {target.parent} is not writable. Choose another.")
    if not target.exists():
        return target
    if not (_is_store(target) if store else target.is_file()):
        raise XinterpError(
            f"{path} exists and is not a {'Zarr store' if store else 'regular file'}, so it is "
            "never replaced. Choose another name."
        )
    if not overwrite:
        raise XinterpError(
            f"{path} exists. Replace it with `overwrite=True` (--overwrite), or choose a new name."
        )
    return target


@contextlib.contextmanager
def staged(path: PathLike, *, overwrite: bool, store: bool = False) -> Iterator[Path]:
    """Give a draft path in a new folder, and move the draft to `path` if no error arises."""
    target = check_target(path, overwrite=overwrite, store=store)
    with reporting(path):
        folder = Path(tempfile.mkdtemp(prefix=f"{target.name[:50]}.partial-", dir=target.parent))
    try:
        draft = folder / ("draft" if store else f"draft{target.suffix}")
        yield draft
        # Something may have appeared there during a long write.
        check_target(path, overwrite=overwrite, store=store)
        with reporting(path):
            if store:
                _replace_store(draft, target)
            else:
                _replace_file(draft, target)
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def write_atomically(path: PathLike, content: bytes) -> Path:
    """Replace `path` by all of `content`, or leave it as it was."""
    with staged(path, overwrite=True) as draft, reporting(path):
        draft.write_bytes(content)
    return Path(path)


@contextlib.contextmanager
def reporting(path: PathLike, *others: type[Exception]) -> Iterator[None]:
    """Turn the errors of the file system, and `others` of a format's library, into advice."""
    kinds: tuple[type[Exception], ...] = (OSError, *others)
    try:
        yield
    except XinterpError:
        raise
    except kinds as error:
        raise write_error(path, str(error.__cause__ or error)) from error


def check_room(draft: Path) -> None:
    """Raise the system's own error if the draft can grow no further.

    GDAL carries on after a failed write, so the failure would show only after the last chunk.
    """
    probe = draft.with_name("probe")
    probe.write_bytes(b"room")
    probe.unlink()
    if sys.platform != "win32":
        import resource

        limit = resource.getrlimit(resource.RLIMIT_FSIZE)[0]
        if limit != resource.RLIM_INFINITY and draft.stat().st_size >= limit:
            raise OSError(errno.EFBIG, os.strerror(errno.EFBIG))


def write_error(path: PathLike, cause: str) -> WriteError:
    return WriteError(
        f"Could not write {path}: {cause.rstrip('.')}. Check the free disk space, the quota and "
        "the limit on file size. What was at that path is unchanged."
    )


def _is_store(path: Path) -> bool:
    return path.is_dir() and (
        any((path / mark).is_file() for mark in _STORE_MARKS) or not any(path.iterdir())
    )


def _replace_file(draft: Path, target: Path) -> None:
    # Without this a power cut can leave the new name on an empty file, and a network disk
    # reports that it is full only here.
    with draft.open("rb+") as file:
        os.fsync(file.fileno())
    if target.exists():
        draft.chmod(stat.S_IMODE(target.stat().st_mode))
    draft.replace(target)
    for suffix in _SIDECARS:
        new, old = Path(f"{draft}{suffix}"), Path(f"{target}{suffix}")
        if new.exists():
            new.replace(old)
        else:
            old.unlink(missing_ok=True)


def _replace_store(draft: Path, target: Path) -> None:
    """No system call replaces a folder, so the old one waits under a name of its own."""
    aside = target.with_name(f"{target.name[:50]}.old-{secrets.token_hex(4)}")
    try:
        if target.exists():
            target.rename(aside)
        draft.rename(target)
    except BaseException:
        if aside.exists() and not target.exists():
            aside.rename(target)
        raise
    shutil.rmtree(aside, ignore_errors=True)
