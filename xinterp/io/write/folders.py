"""A folder of small files, on a disk or behind an fsspec URL.

`put` is for drafts. A file that readers may see is put in a draft, and then moved into place.
"""

import contextlib
import hashlib
import os
import re
import secrets
import shutil
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePosixPath
from typing import Any, Self, TypeAlias
from urllib.parse import unquote

from xinterp.errors import XinterpError, option
from xinterp.staging import (
    PathLike,
    WriteError,
    real_path,
    reporting,
    signals_held,
    without_credentials,
)

_OBJECT_STORES = {"s3", "s3a", "gs", "gcs", "az", "abfs", "abfss", "oss", "oci"}
_PUBLIC_OPTIONS = {"endpoint_url", "region_name", "host"}
_COPYING_THREADS = 16  # a copy within a bucket is all waiting


@dataclass(frozen=True)
class Local:
    path: Path
    shown: str  # the output's name, for messages
    durable: bool = False  # whether each file must be on the disk before the next is written

    def __str__(self) -> str:
        return str(self.path)

    def beside(self, suffix: str) -> "Local":
        """`suffix` continues the name, and may go on with a slash."""
        return replace(self, path=Path(f"{self.path}{suffix}"))

    def get(self, key: str) -> bytes | None:
        with reporting(self.shown), contextlib.suppress(FileNotFoundError, NotADirectoryError):
            return (self.path / key).read_bytes()
        return None

    def put(self, key: str, content: bytes) -> None:
        with reporting(self.shown), self._place_for(key).open("wb") as file:
            file.write(content)
            if self.durable:
                file.flush()
                os.fsync(file.fileno())

    def _place_for(self, key: str) -> Path:
        # Never the folder itself: a late worker would bring it back after the clean-up.
        for parent in reversed(PurePosixPath(key).parents[:-1]):
            (self.path / parent).mkdir(exist_ok=True)
        return self.path / key

    def copy_to(self, other: Self, keys: Iterable[str]) -> None:
        """Copy those of the files that exist."""
        for key in keys:
            if (content := self.get(key)) is not None:
                other.put(key, content)

    def move_to(self, other: Self, keys: Iterable[str]) -> None:
        """Each file appears whole."""
        with reporting(self.shown):
            for key in keys:
                (self.path / key).replace(other._place_for(key))

    def create(self) -> None:
        with reporting(self.shown):
            self.path.mkdir(parents=True, exist_ok=True)

    def keys(self) -> list[str]:
        files = (file for file in self.path.rglob("*") if file.is_file())
        return [file.relative_to(self.path).as_posix() for file in files]

    def subfolders(self) -> list[str]:
        with reporting(self.shown):
            return [each.name for each in self.path.iterdir() if each.is_dir()]

    def version(self) -> str | None:
        """Text that changes with the file, or any file in the folder. None if there is none."""
        files = [self.path] if self.path.is_file() else sorted(self.path.rglob("*"))
        facts = [(file.name, file.stat()) for file in files if file.is_file()]
        return _digest([(name, at.st_ino, at.st_size, at.st_mtime_ns) for name, at in facts])

    def remove(self, keys: Iterable[str]) -> None:
        with reporting(self.shown):
            for key in keys:
                (self.path / key).unlink(missing_ok=True)

    def clear(self) -> None:
        shutil.rmtree(self.path, ignore_errors=True)


@dataclass(frozen=True, repr=False)
class Remote:
    """It pickles, so workers reach it too. Nothing that it shows or raises holds a credential."""

    url: str
    options: Mapping[str, Any] = field(default_factory=dict)
    suffix: str = ""

    def __repr__(self) -> str:
        return without_credentials(self.url) + self.suffix

    def beside(self, suffix: str) -> "Remote":
        return replace(self, suffix=self.suffix + suffix)

    def with_extension(self, extension: str) -> "Remote":
        old = re.escape(extension_of(self))
        return replace(self, url=re.sub(rf"(?i){old}(?=$|\?|::)", extension, self.url, count=1))

    @contextlib.contextmanager
    def opened(self) -> Iterator[tuple[Any, str]]:
        """The file system and the path in it."""
        import fsspec
        from fsspec.implementations.cached import CachingFileSystem

        try:
            system, path = fsspec.core.url_to_fs(self.url, **self.options)
            # A cache would show the output as it once was, and an append would build on that.
            while isinstance(system, CachingFileSystem):
                system = system.fs
            system.invalidate_cache()
            yield system, path.rstrip("/") + self.suffix
        except XinterpError:
            raise
        except Exception as error:  # each file system has errors of its own
            cause = f"{type(error).__name__}: {error}".replace(self.url, repr(self))
            for secret in sorted(self._secrets(), key=len, reverse=True):
                cause = cause.replace(secret, "***")
            raise WriteError(
                f"Could not write {self!r} ({without_credentials(cause).rstrip('.')}). Check the "
                f"URL, its {option('storage_options')} and the network."
            ) from None

    def _secrets(self) -> set[str]:
        def texts(value: Any) -> Iterator[str]:
            if isinstance(value, Mapping):
                value = [item for key, item in value.items() if key not in _PUBLIC_OPTIONS]
            if isinstance(value, list | tuple):
                yield from (text for item in value for text in texts(item))
            elif isinstance(value, str | bytes):
                yield os.fsdecode(value)

        shown = without_credentials(self.url)
        hidden = [part for part in re.split(r"://|[:@?&=]", self.url) if part not in shown]
        return {text for text in (*texts(self.options), *hidden, *map(unquote, hidden)) if text[2:]}

    @property
    def is_object_store(self) -> bool:
        """Whether an upload appears whole or not at all, and folders are only parts of names."""
        return self.url.partition("://")[0].rpartition("::")[2].lower() in _OBJECT_STORES

    def get(self, key: str) -> bytes | None:
        with self.opened() as (system, path), contextlib.suppress(FileNotFoundError):
            return bytes(system.cat_file(f"{path}/{key}"))
        return None

    def put(self, key: str, content: bytes) -> None:
        with self.opened() as (system, path):
            system.pipe_file(self._place_for(system, f"{path}/{key}"), content)

    def _place_for(self, system: Any, path: str) -> str:
        if not self.is_object_store:
            system.makedirs(path.rpartition("/")[0], exist_ok=True)
        return path

    def upload(self, file: Path) -> None:
        """The file appears whole."""
        with self.opened() as (system, path):
            if self.is_object_store:
                system.put_file(str(file), path)
                return
            draft = self._place_for(system, f"{path}.partial-{secrets.token_hex(4)}")
            try:
                system.put_file(str(file), draft)
                system.mv(draft, path)
            except BaseException:
                with contextlib.suppress(Exception):
                    system.rm_file(draft)
                raise

    def download(self, file: Path) -> Path:
        with self.opened() as (system, path):
            system.get_file(path, str(file))
        return file

    def copy_to(self, other: Self, keys: Iterable[str]) -> None:
        """Copy those of the files that exist."""
        self._transfer("cp_file", other, keys, FileNotFoundError)

    def move_to(self, other: Self, keys: Iterable[str]) -> None:
        """Each file appears whole. A bucket can only copy, so there the file also stays."""
        self._transfer("cp_file" if self.is_object_store else "mv", other, keys)

    def _transfer(
        self, action: str, other: Self, keys: Iterable[str], *ignored: type[Exception]
    ) -> None:
        with self.opened() as (system, source), other.opened() as (_, target):

            def transfer(key: str) -> None:
                place = self._place_for(system, f"{target}/{key}")
                with contextlib.suppress(*ignored):
                    getattr(system, action)(f"{source}/{key}", place)

            with ThreadPoolExecutor(_COPYING_THREADS if self.is_object_store else 1) as threads:
                with signals_held():  # the pool waits only for threads that it has started
                    transfers = threads.map(transfer, keys)
                list(transfers)

    def create(self) -> None:
        """Its folders are made as files arrive."""

    def keys(self) -> list[str]:
        with self.opened() as (system, path):
            found = [name.lstrip("/") for name in system.find(path)]
        inside = f"{path.lstrip('/')}/"
        return [name.removeprefix(inside) for name in found if name.startswith(inside)]

    def subfolders(self) -> list[str]:
        with self.opened() as (system, path):
            found = [each for each in system.ls(path, detail=True) if each["type"] == "directory"]
        return [PurePosixPath(each["name"]).name for each in found]

    def version(self) -> str | None:
        """Text that changes with the file, or any file in the folder. None if there is none."""
        with self.opened() as (system, path):
            if system.isfile(path):
                return str(system.ukey(path))
            return _digest(sorted(system.find(path, detail=True).items()))

    def remove(self, keys: Iterable[str]) -> None:
        with self.opened() as (system, path):
            names = [f"{path}/{key}".rstrip("/") for key in keys]
            # `rm` sends many names at once, but takes these characters for patterns.
            if self.is_object_store and names[1:] and not re.search(r"[*?\[]", "".join(names)):
                system.rm(names)
                return
            for name in names:
                with contextlib.suppress(FileNotFoundError):
                    system.rm_file(name)

    def clear(self) -> None:
        self.remove(self.keys())
        if not self.is_object_store:
            with self.opened() as (system, path), contextlib.suppress(OSError):
                for folder, _, _ in reversed(list(system.walk(path))):
                    system.rmdir(folder)


def _digest(facts: list[Any]) -> str | None:
    return hashlib.sha256(ascii(facts).encode()).hexdigest() if facts else None


Folder: TypeAlias = Local | Remote


def locate(path: PathLike, storage_options: Mapping[str, Any] | None) -> Path | Remote:
    """Where an output goes. A `file://` URL is a path."""
    text = os.fspath(path)
    if not isinstance(storage_options, Mapping | None):
        raise XinterpError("`storage_options` must be a mapping from fsspec's options to values.")
    if "://" in text and not text.startswith("file://"):
        return Remote(text, dict(storage_options or {}))
    if storage_options:
        raise XinterpError(
            f"`storage_options` is for URLs, and {without_credentials(text)} is a local path. Give "
            "a URL as text: a Path drops one of its slashes."
        )
    return Path(text.removeprefix("file://"))


def folder_of(target: Path | Remote, durable: bool = False) -> Folder:
    return target if isinstance(target, Remote) else Local(real_path(target), str(target), durable)


def extension_of(target: Path | Remote) -> str:
    """Of a chained URL, that of the innermost file."""
    name = str(target)
    name = next((part for part in name.split("::") if "://" in part), name)
    return Path(name).suffix.lower()
