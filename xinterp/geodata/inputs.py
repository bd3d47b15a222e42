"""Keeping a command from replacing a file that it reads.

Whatever opens a user's file first reports it to `note_input`. Outside a command that does nothing.
"""

import contextlib
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from xinterp.errors import XinterpError

# Formats that spread over several files of one stem, the first being the one that is opened.
_FAMILIES = (
    (".shp", ".shx", ".dbf", ".prj", ".cpg", ".qix", ".sbn", ".sbx"),
    (".tab", ".dat", ".map", ".id", ".ind"),
    (".mif", ".mid"),
    (".gml", ".xsd", ".gfs"),
)
_outputs: dict[tuple[int, int] | None, Path] = {}
_records: list[set[str]] = []  # the inputs so far, if some outputs are yet to be named


@contextlib.contextmanager
def watching_inputs() -> Iterator[None]:
    """The time in which `protect` holds: that of one command."""
    try:
        yield
    finally:
        stop_watching()


def stop_watching() -> None:
    _outputs.clear()
    _records.clear()


def keep_record() -> None:
    """Let a later `protect` also refuse the files that are read from now on."""
    _records.append(set())


def protect(outputs: Iterable[Path]) -> None:
    """From now on, refuse to read any of these files or folders, which are to be replaced."""
    _outputs.update((key, path) for path in outputs if (key := _identity(path)))
    if _outputs:
        for name in [name for record in _records for name in record]:
            note_input(name)


@contextlib.contextmanager
def exempting(output: str | None) -> Iterator[None]:
    """Let this output be read meanwhile, as a cube that is appended to may be for its grid."""
    key = _identity(Path(os.path.expanduser(output))) if output else None  # noqa: PTH111
    exempt = {key: _outputs.pop(key)} if key in _outputs else {}
    try:
        yield
    finally:
        _outputs.update(exempt)


def is_watching() -> bool:
    """Whether there is anything that an input could clash with."""
    return bool(_outputs or _records)


def note_input(name: str | os.PathLike[str]) -> None:
    """Declare a file that is being read, or a name of GDAL's such as `NETCDF:"dem.nc":z`."""
    text = os.fspath(name)
    for record in _records:
        record.add(text)
    if not _outputs:
        return
    parts = [] if os.path.exists(text) else re.split(r'/vsi\w+/|^\w+://|[:"!{}?]', text)  # noqa: PTH110
    for path in map(Path, filter(None, [text, *parts])):
        for file in path, *_companions(path):
            _refuse_if_output(file)


def _companions(path: Path) -> list[Path]:
    if os.path.isdir(path):  # noqa: PTH112  (Path's own raises on a very long name)
        return list(path.iterdir())
    family = next((ends for ends in _FAMILIES if path.suffix.lower() == ends[0]), ())
    return [path.with_suffix(case(end)) for end in family for case in (str.lower, str.upper)]


def _refuse_if_output(path: Path) -> None:
    # A folder that is replaced takes with it the files, and the links to files, that it holds.
    real = Path(os.path.realpath(path))
    places = {real, *real.parents, *Path(os.path.abspath(path)).parents}  # noqa: PTH100
    for place in places:
        if output := _outputs.get(_identity(place)):
            relation = "is also an input" if place == real else f"holds the input {path}"
            raise XinterpError(f"{output} {relation}. Choose a new name for the output.")


def _identity(path: Path) -> tuple[int, int] | None:
    """What two names of one file share. None if there is no such file."""
    with contextlib.suppress(OSError, ValueError):
        facts = path.stat()
        return facts.st_dev, facts.st_ino
    return None
