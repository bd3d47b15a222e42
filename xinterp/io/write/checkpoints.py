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

Result = tuple[Any, ...]  # arrays and numbers
_JOB = "job"
_COMPUTED = "computed"  # holds the job's name once every chunk is there
_WHOLE_OUTPUT = "done"  # the scope of the chunks of an output that is not split


@dataclass(frozen=True)
class Checkpoint:
    folder: Folder
    job: str
    done: set[str]
    may_have_landed: bool
    """Whether an earlier run of the job computed it all, and so may have changed the output."""
    scope: str = _WHOLE_OUTPUT

    def within(self, scope: str) -> "Checkpoint":
        return replace(self, scope=scope)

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

    def note(self, task: str, text: str) -> None:
        self.folder.put(f"{self.scope}/{task}", text.encode())

    def has_noted(self, task: str, text: str) -> bool:
        return self.has(task) and self.folder.get(f"{self.scope}/{task}") == text.encode()

    def note_all_computed(self) -> None:
        """From here on the output may change at any moment, even if the job then dies."""
        if self.scope == _WHOLE_OUTPUT:
            self.folder.put(_COMPUTED, self.job.encode())

    def forget(self) -> None:
        """Drop the records of this scope."""
        own = [key for key in self.done if key.startswith(f"{self.scope}/")]
        self.folder.remove(own)
        self.done.difference_update(own)


@contextlib.contextmanager
def resuming(target: Path | Remote, job: str) -> Iterator[Checkpoint]:
    """The checkpoint of this job. It stays if the job fails, and goes when it succeeds."""
    folder = _folder_for(target)
    earlier, computed, keys = folder.get(_JOB), folder.get(_COMPUTED), folder.keys()
    if keys and earlier is None and computed is None:
        raise XinterpError(f"`resume` needs the name {folder}, which holds other files. Move them.")
    if earlier != job.encode() and computed != job.encode():
        # A job that saved nothing, or died while it cleaned up, must not block all later ones.
        if computed is None and _records(keys):
            raise XinterpError(
                f"The chunks in {folder} were made from other samples, or with another method, "
                "grid, chunks or options, or an input has changed since. Repeat that job exactly, "
                "or delete the folder to start afresh."
            )
        _clear(folder)
        keys = []
    folder.create()
    if earlier != job.encode():
        folder.put(_JOB, job.encode())
    try:
        yield Checkpoint(folder, job, _records(keys), computed == job.encode())
    except BaseException:
        with contextlib.suppress(XinterpError):
            if folder.keys() == [_JOB]:
                folder.clear()
        raise
    _clear(folder)


def drop_if_computed(target: Path | Remote) -> None:
    """Forget a job that died at its very end. Repeating it must not undo what was written since."""
    # The output is written by now, so a name that cannot be read must not fail the job.
    with contextlib.suppress(XinterpError):
        if (folder := _folder_for(target)).get(_COMPUTED) is not None:
            _clear(folder)


def _folder_for(target: Path | Remote) -> Folder:
    return folder_of(target, durable=True).beside(".partial")


def _records(keys: list[str]) -> set[str]:
    return {key for key in keys if "/" in key and not key.startswith("draft/")}


def _clear(folder: Folder) -> None:
    """The files that name the job go last, so that a kill never leaves nameless records."""
    folder.remove(sorted(set(folder.keys()) - {_JOB, _COMPUTED}))
    folder.remove([_JOB])
    folder.clear()
