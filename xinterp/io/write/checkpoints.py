"""What a write has finished, kept beside the output so that an interrupted one can go on."""

import contextlib
import io
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from xinterp.errors import XinterpError
from xinterp.io.write.folders import Folder, Remote, folder_of
from xinterp.io.write.stack import MapStack

Result = tuple[Any, ...]  # arrays and numbers
_JOB = "job"


@dataclass(frozen=True)
class Checkpoint:
    folder: Folder
    job: str
    done: set[str]
    scope: str = "done"

    def within(self, scope: str) -> "Checkpoint":
        return replace(self, scope=scope)

    def at(self, start: int) -> "Checkpoint":
        """For chunks that are stored from this step on."""
        return replace(self, job=f"{self.job}+{start}")

    def has(self, task: str) -> bool:
        return f"{self.scope}/{task}" in self.done

    def save(self, task: str, results: list[Result]) -> None:
        arrays = {
            f"{piece} {at}": part
            for piece, result in enumerate(results)
            for at, part in enumerate(result)
        }
        content = io.BytesIO()
        if arrays:
            np.savez(content, **arrays)
        self.folder.put(f"{self.scope}/{task}", content.getvalue())
        self.done.add(f"{self.scope}/{task}")

    def load(self, task: str, pieces: int, has_content: bool) -> list[Result] | None:
        """None if the task is yet to do, or its record is damaged."""
        if not self.has(task):
            return None
        results: list[Result] = [()] * pieces
        if not has_content:
            return results
        content = io.BytesIO(self.folder.get(f"{self.scope}/{task}") or b"")
        with (
            contextlib.suppress(ValueError, EOFError, zipfile.BadZipFile),
            np.load(content) as file,
        ):
            for name in file.files:
                results[int(name.split()[0])] += (file[name],)
            return results
        return None

    def forget(self) -> None:
        """Drop the records of this scope."""
        own = [key for key in self.done if key.startswith(f"{self.scope}/")]
        self.folder.remove(own)
        self.done.difference_update(own)


@contextlib.contextmanager
def resuming(target: Path | Remote, stack: MapStack, settings: object) -> Iterator[Checkpoint]:
    """The checkpoint of this job. It stays if the job fails, and goes when it succeeds."""
    folder, job = folder_of(target, durable=True).beside(".partial"), _name_of(stack, settings)
    earlier, keys = folder.get(_JOB), folder.keys()
    if earlier is None and any(not key.startswith(".partial-") for key in keys):
        raise XinterpError(f"`resume` needs the name {folder}, which holds other files. Move them.")
    if earlier is not None and earlier != job.encode():
        raise XinterpError(
            f"The chunks in {folder} were made from other samples, or with another method, grid, "
            "chunks or options. Repeat that job exactly, or delete the folder to start afresh."
        )
    folder.create()
    folder.put(_JOB, job.encode())
    yield Checkpoint(folder, job, {key for key in keys if not key.startswith("draft/")})
    folder.remove([key for key in folder.keys() if key != _JOB])  # noqa: SIM118  (not a dict)
    folder.clear()


def _name_of(stack: MapStack, settings: object) -> str:
    """Dask names a lazy array after all that its values depend on."""
    from dask.base import tokenize

    maps = [
        (name, each.dims, each.chunks, each.data.name if each.chunks else each.values)
        for name, each in stack.variables.items()
    ]
    return str(tokenize(maps, str(settings)))
