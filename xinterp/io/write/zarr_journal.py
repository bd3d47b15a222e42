"""Move the files of a draft into a Zarr store: all of them or, after an error, none.

That takes many steps. So a journal in the store first names the draft, and if the job is killed,
the next append finds the journal and moves the rest.
"""

import base64
import contextlib
import json
from collections.abc import Collection
from typing import Any

from xinterp.errors import XinterpError
from xinterp.io.write.folders import Folder
from xinterp.io.write.uploads import UNFINISHED
from xinterp.io.write.zarr_chunks import in_order_of_publishing
from xinterp.staging import WriteError, signals_held

JOURNAL = ".xinterp_journal"
_DRAFT = ".xinterp_draft-"


def draft_in(store: Folder, name: str) -> Folder:
    """Drafts lie in the store, so that they are on its disk and move with it."""
    return store.beside(f"/{_DRAFT}{name}")


def commit(store: Folder, name: str, job: str, keys: set[str], seen: Collection[str]) -> None:
    """Make `keys` in the store what they are in the draft, where a missing one is an empty chunk.

    `seen` are those of them that the store may have already.
    """
    draft, backup = draft_in(store, name), draft_in(store, f"{name}-old")
    with signals_held():
        try:
            draft.remove([UNFINISHED])  # its chunks are about to leave, so no job may resume it
            backup.clear()
            backup.create()
            store.copy_to(backup, seen)  # type: ignore[arg-type]
            journal = _begin(store, name, job, keys)
        except XinterpError:
            with contextlib.suppress(XinterpError):
                if store.get(JOURNAL) is None:
                    draft.clear()
                    backup.clear()
            raise
        try:
            _play(store, journal)
        except XinterpError as error:
            try:
                if store.get(JOURNAL) != json.dumps(journal).encode():
                    raise  # another job has taken over
                _play(store, _begin(store, f"{name}-old", None, keys))
            except XinterpError:
                raise WriteError(
                    f"Could not finish changing {store}, which may show some of the new steps. "
                    "Repeat the job, which first puts that right."
                ) from error
            raise


def finish_interrupted(store: Folder) -> str | None:
    """Complete what a killed job has begun, and return that job's name."""
    if (content := store.get(JOURNAL)) is None:
        return None
    if "draft" not in (journal := json.loads(content)):
        # Earlier releases put the files themselves in the journal.
        (draft := draft_in(store, "older")).create()
        for key, text in journal.items():
            draft.put(key, base64.b64decode(text))
        journal = _begin(store, "older", None, {UNFINISHED})
    with signals_held():
        _play(store, journal)
    return journal["job"] and str(journal["job"])


def _begin(store: Folder, name: str, job: str | None, keys: set[str]) -> dict[str, Any]:
    draft = draft_in(store, name)
    removed = sorted(keys - set(draft.keys()))
    journal = {"draft": name, "job": job, "removed": removed}
    draft.put(JOURNAL, json.dumps(journal).encode())
    draft.move_to(store, [JOURNAL])  # type: ignore[arg-type]
    return journal


def _play(store: Folder, journal: dict[str, Any]) -> None:
    """Move in what is left of the journal's draft. After a kill it can simply be run again."""
    draft = draft_in(store, journal["draft"])
    stages = in_order_of_publishing(list(set(draft.keys()) - {JOURNAL}))
    if is_undoing := journal["draft"].endswith("-old"):
        stages.reverse()
    else:
        store.remove(journal["removed"])
    for stage in stages:
        draft.move_to(store, stage)  # type: ignore[arg-type]
    if is_undoing:
        store.remove(journal["removed"])
    store.remove([JOURNAL])
    # Any other draft was made for the store as it was, and is of no use now.
    with contextlib.suppress(XinterpError):
        for name in store.subfolders():
            if name.startswith(_DRAFT):
                store.beside(f"/{name}").clear()
