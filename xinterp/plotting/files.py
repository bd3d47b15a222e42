"""Writing a picture or a page, which is small enough to be built in memory."""

import os
import secrets
import shutil
from pathlib import Path

from xinterp.errors import XinterpError


def write_atomically(path: str | os.PathLike[str], content: bytes) -> Path:
    """Replace `path` by all of `content`, or leave it as it was."""
    if not isinstance(path, str | os.PathLike):
        raise XinterpError(f"{path!r} is not a path. Give the name of the file to write.")
    target = Path(os.path.realpath(Path(path).expanduser()))
    if not target.parent.is_dir():
        raise XinterpError(f"The folder {target.parent} does not exist. Create it first.")
    if target.exists() and not target.is_file():
        raise XinterpError(f"{path} exists and is not a regular file. Choose another name.")
    draft = target.with_name(f"{target.name[:50]}.partial-{secrets.token_hex(4)}")
    try:
        with draft.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        raise XinterpError(
            f"Could not write {path}: {error.strerror}. Check the folder's permissions and the "
            "free disk space. What was at that path is unchanged."
        ) from error
    finally:
        draft.unlink(missing_ok=True)
    return Path(path)
