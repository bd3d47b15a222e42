"""Atomic output: build beside the target, then move into place."""

import contextlib
import errno
import os
import re
import secrets
import shutil
import signal
import stat
import sys
import threading
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeAlias

from xinterp.errors import XinterpError, check_flag, option

PathLike: TypeAlias = str | os.PathLike[str]
STORE_MARKS = (".zgroup", ".zarray", "zarr.json")
# GDAL prefers these to the file itself, so an old one would show the old map.
SIDECARS = (".aux.xml", ".ovr", ".msk", ".aux", ".ovr.aux.xml", ".msk.ovr", ".OVR", ".MSK")
# Parts of an output that take its stem and an extension of their own. An old index of a Shapefile
# would hide the new shapes.
COMPANIONS = {
    ".asc": (".prj",),
    ".shp": (".shx", ".dbf", ".prj", ".cpg", ".qix", ".sbn", ".sbx"),
}
_LONGEST_NAME = 255  # bytes, on every common file system


class WriteError(XinterpError, OSError):
    """The file system did not take the output."""


def real_path(path: PathLike) -> Path:
    """A link stays a link: what it points at is replaced."""
    return Path(os.path.realpath(Path(path).expanduser()))


def check_target(path: PathLike, *, overwrite: bool, store: bool = False) -> Path:
    """The real place of an output file, or of a Zarr `store`, if it may be written."""
    if not isinstance(path, str | os.PathLike) or "://" in str(path) or "\0" in str(path):
        raise XinterpError(
            f"{without_credentials(repr(path))} is not a local path. Only maps can go to a URL."
        )
    overwrite = check_flag("overwrite", overwrite)
    target = real_path(path)
    if (
        sys.platform != "win32"
        and max(len(os.fsencode(part)) for part in target.parts) > _LONGEST_NAME
    ):
        raise XinterpError(f"A name in {path} is over {_LONGEST_NAME} bytes long. Shorten it.")
    if not target.parent.is_dir():
        raise XinterpError(f"The folder {target.parent} does not exist. Create it first.")
    if not os.access(target.parent, os.W_OK | os.X_OK):
        raise XinterpError(f"The folder {target.parent} is not writable. Choose another.")
    if target.exists():
        is_alike = _is_store(target) if store else target.is_file()
        refuse_existing(path, is_alike, overwrite=overwrite, store=store)
    return target


def refuse_existing(path: object, is_alike: bool, *, overwrite: bool, store: bool) -> None:
    """Let something that exists be replaced only if that is wanted, and it is such an output."""
    if not is_alike:
        raise XinterpError(
            f"{path} exists and is not a {'Zarr store' if store else 'regular file'}, so it is "
            "never replaced. Choose another name."
        )
    if not overwrite:
        raise XinterpError(
            f"{path} exists. Replace it with {option('overwrite=True')}, or choose a new name."
        )


def without_credentials(text: str) -> str:
    """Text whose URLs lack any user, password and query. A password may hold slashes."""
    text = re.sub(r"(:/+)(?:[^\s/:@]*:\S*|[^\s/]*)@", r"\1", text)
    return re.sub(r"(://[^\s?]*)\?[^\s'\"]*", r"\1", text)


@contextlib.contextmanager
def staged(
    path: PathLike, *, overwrite: bool, store: bool = False, kept: Path | None = None
) -> Iterator[Path]:
    """Give a draft path in a new folder, and move the draft to `path` if no error arises.

    Sidecars that are written beside the draft move with it, and the old file's are removed.
    `kept` is the folder of a job that can be resumed. A store's draft stays there after an error.
    """
    target = check_target(path, overwrite=overwrite, store=store)
    folder = target.with_name(f"{target.name[:50]}.partial-{secrets.token_hex(4)}")
    if kept is not None:
        folder = kept if store else kept / "draft"
        if not store:  # what a kill has left
            shutil.rmtree(folder, ignore_errors=True)
    draft = folder / ("draft" if store else f"draft{Path(path).suffix[:20]}")
    with unwinding_on_sigterm():
        try:
            with reporting(path):
                # On Windows a private folder would pass its owner-only rights on to the output.
                is_open = sys.platform == "win32" or not target.exists()
                folder.mkdir(0o777 if is_open else 0o700, exist_ok=kept is not None)
            yield draft
            # Something may have appeared there during a long write.
            check_target(path, overwrite=overwrite, store=store)
            with reporting(path), signals_held():
                if store:
                    _replace_store(draft, target)
                else:
                    _replace_file(draft, target, Path(path).expanduser())
        finally:
            with signals_held():
                if folder != kept:
                    shutil.rmtree(folder, ignore_errors=True)


def sidecars_of(path: PathLike) -> list[Path]:
    """The files beside an output that go, or are replaced, with it."""
    return list(_sidecar_sources(Path(path), path))


def _sidecar_sources(draft: Path, path: PathLike) -> dict[Path, Path]:
    """Each sidecar of `path`, with the draft's of that kind."""
    pairs: dict[Path, Path] = {}
    # GDAL looks for sidecars beside the name that it is given, which may be a link's.
    for name in real_path(path), Path(path).expanduser():
        pairs |= {Path(f"{name}{end}"): Path(f"{draft}{end}") for end in SIDECARS}
        for end in COMPANIONS.get(Path(path).suffix.lower(), ()):
            pairs[name.with_suffix(end)] = draft.with_suffix(end)
    return pairs


@contextlib.contextmanager
def locked(path: PathLike) -> Iterator[None]:
    """Refuse a second job on `path`, which need not exist yet. The system frees a dead job's lock.

    Windows and some network disks have no such locks.
    """
    if sys.platform == "win32":
        yield
        return
    import fcntl

    target = real_path(path)
    lock = target.with_name(f".{target.name[:50]}-{zlib.crc32(os.fsencode(target.name)):x}.lock")
    with reporting(path):
        file = lock.open("a")
    with unwinding_on_sigterm(), file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            # The job before may have removed the file between our opening and our locking it.
            is_ours = os.path.samestat(os.fstat(file.fileno()), lock.stat())
        except OSError as error:
            is_ours = not isinstance(error, BlockingIOError | FileNotFoundError)
        if not is_ours:
            raise XinterpError(f"Another job is appending to {path}. Wait for it.")
        try:
            yield
        finally:
            lock.unlink(missing_ok=True)


def changed_meanwhile(path: object) -> XinterpError:
    return XinterpError(f"{path} was changed meanwhile, so it is left alone. Append again.")


@contextlib.contextmanager
def _handling(handlers: dict[signal.Signals, Any], caught: list[int]) -> Iterator[None]:
    """Set signal handlers for a while, then send the `caught` signals to the old ones."""
    if threading.current_thread() is not threading.main_thread():
        handlers = {}
    old = {
        code: signal.signal(code, new)
        for code, new in handlers.items()
        if signal.getsignal(code) is not None
    }
    try:
        yield
    finally:
        for code, handler in old.items():
            signal.signal(code, handler)
        for number in caught:
            signal.raise_signal(number)


def signals_held() -> contextlib.AbstractContextManager[None]:
    """Put off Ctrl-C and SIGTERM during a step that must not be left half done."""
    caught: list[int] = []
    codes = signal.SIGINT, signal.SIGTERM
    return _handling(dict.fromkeys(codes, lambda code, _: caught.append(code)), caught)


def unwinding_on_sigterm() -> contextlib.AbstractContextManager[None]:
    """Where SIGTERM would end the process on the spot, let it clean up and end it then."""
    caught: list[int] = []

    def unwind(code: int, _: object) -> None:
        caught.append(code)
        sys.exit(128 + code)

    is_fatal = signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
    return _handling({signal.SIGTERM: unwind} if is_fatal else {}, caught)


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
        any((path / mark).is_file() for mark in STORE_MARKS) or not any(path.iterdir())
    )


def _replace_file(draft: Path, target: Path, given: Path) -> None:
    # Without this a power cut can leave the new name on an empty file, and a network disk
    # reports that it is full only here.
    with draft.open("rb+") as file:
        os.fsync(file.fileno())
    if target.exists():
        draft.chmod(stat.S_IMODE(target.stat().st_mode))
    sidecars = _sidecar_sources(draft, given)
    new = {path: made for path, made in sidecars.items() if made.exists()}
    if long := [path for path in new if len(os.fsencode(path.name)) > _LONGEST_NAME]:
        raise XinterpError(f"The CRS needs a file {long[0]}, whose name is too long. Shorten it.")
    # Every sidecar is on its disk before anything moves, so a full disk changes nothing.
    with contextlib.ExitStack() as following:
        for path, made in new.items():
            shutil.copyfile(made, following.enter_context(staged(path, overwrite=True)))
        draft.replace(target)
    for old in filter(os.path.lexists, sidecars.keys() - new.keys()):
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
