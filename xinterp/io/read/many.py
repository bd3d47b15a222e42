"""`open_points`: many files, or large ones, as lazy samples."""

import glob
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from fnmatch import fnmatch
from pathlib import Path
from typing import Any

from pyproj import CRS

from xinterp.errors import XinterpError, counted, option
from xinterp.io.read.archives import NOT_DATA
from xinterp.io.read.formats import LAS, PARQUET, damage_reported, existing_file, kind_of
from xinterp.io.read.las import read_header
from xinterp.io.read.layout import names_coordinates
from xinterp.io.read.parquet import PARQUET_START, folder_keys
from xinterp.io.read.parts import OpenedFile, ReadOptions, open_file
from xinterp.io.read.points import column_names
from xinterp.io.read.source import Source
from xinterp.notices import announce, collecting, warn
from xinterp.samples.from_table import ColumnRoles
from xinterp.samples.lazy.frames import lazy_points, open_frame
from xinterp.samples.lazy.points import LazyPoints, check_same_crs, check_same_heights
from xinterp.samples.origin import Origin, origin_of
from xinterp.space.crs import crs_of, parse_crs
from xinterp.space.crs_choice import given_crs
from xinterp.space.heights import best_known, heights_label, vertical_crs_of
from xinterp.tables.frames import is_dask_frame
from xinterp.tables.table import CENSORED, Spelling
from xinterp.tables.where import parse_where

_DATA = re.compile(
    r"[^_].*\.(?:la[sz]|(?:geo)?parquet|parq|pq|csv|tsv|txt|xyz|pts|dat)"
    r"(?:\.(?:gz|bz2|xz|zst|zip))?",
    re.IGNORECASE,
)
_MARKER = re.compile(r"_[^.]*")  # such as `_SUCCESS` and `_metadata`, beside the files of a table
_LARGE_CLOUD = 5_000_000  # points. All their fields in memory would take about a gigabyte


def open_points(
    paths: Any,
    *,
    where: Mapping[str, Any] | None = None,
    exclude: Mapping[str, Any] | None = None,
    x: str | None = None,
    y: str | None = None,
    crs: Any = None,
    vertical: None = None,
    columns: str | Sequence[str] | None = None,
    nodata: float | str | Sequence[float | str] | None = None,
    detection_limit: str | None = None,
    decimal: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
) -> LazyPoints:
    """Open Parquet, LAS, LAZ or text files as samples that need not fit in memory.

    Only the headers are read now. `interpolate`, `fit`, `cross_validate`, `select` and
    `Grid.around` take the result, and read each file where it is needed.

    Parameters
    ----------
    paths
        A file, a folder, a pattern such as `"tiles/*.laz"`, or a list of any of those. A Dask
        DataFrame may stand in their place, to give it a `crs` or the other options.
    where
        Keep only the rows that hold these values, as in `{"classification": 2}` for the ground
        returns of LiDAR. A list allows any of its values.
    exclude
        Leave out the rows that hold any of these values, as in `{"classification": [7, 18]}`
        for noise.
    x, y, crs, columns, nodata, detection_limit, decimal, delimiter, encoding
        As in `read_points`. They apply to every file.
    vertical
        Is refused: samples in three dimensions must be in memory.

    Returns
    -------
    Lazy samples, which have `names` and a `crs`. `points["z"]` picks a variable.
    """
    if vertical is not None or detection_limit == CENSORED:
        asked = "vertical" if vertical is not None else f'detection_limit="{CENSORED}"'
        raise XinterpError(
            f"{option(asked)} needs samples in memory, not lazy ones. Put them in one file, "
            "and read that with `read_points`."
        )
    conditions = parse_where(where, exclude)
    request = ColumnRoles(
        x, y, given_crs(crs), None, column_names(columns), False, conditions, True
    )
    spelling = Spelling.from_options(nodata, decimal, None, detection_limit)
    source = Source(names_coordinates(x, y), x, y, None, None, None, delimiter, decimal, encoding)
    if is_dask_frame(paths):
        if delimiter is not None or encoding is not None:
            raise XinterpError("`delimiter` and `encoding` apply to text files. Leave them out.")
        return LazyPoints(open_frame(paths, request, spelling))

    files, root = _files(paths)
    reading = ReadOptions(source._replace(is_crs_given=crs is not None), request, spelling)
    kinds = {file: _named(file, _kind, file) for file in files}
    with damage_reported(root, PARQUET):
        keys = folder_keys([file for file in files if kinds[file] == PARQUET], root)
    opened = {
        file: _named(file, open_file, file, kind, reading, keys.get(file, {}))
        for file, kind in kinds.items()
    }
    filled: dict[Path, OpenedFile] = {file: each for file, each in opened.items() if each.parts}
    if not filled:
        raise XinterpError(f"No point is in {files[0]}{' or the others' * (len(files) > 1)}.")
    first = next(iter(filled))
    with collecting() as held:
        described = _named(first, filled[first].describe)
    # Dropped rows are counted when each part is read.
    announce(notice for notice in held if notice.code != "dropped_rows")
    parts = tuple(part for each in filled.values() for part in each.parts)
    identity: list[Any] = [(str(at), at.stat().st_size, at.stat().st_mtime_ns) for at in filled]
    identity.append((delimiter, decimal, encoding))
    declared = {file: each for file, each in filled.items() if each.declares_crs}
    for file, each in declared.items():
        _named(file, check_same_crs, parse_crs(each.crs), crs_of(described))
    more = {
        "vertical": _shared_vertical(declared, vertical_crs_of(described)),
        "folder_columns": tuple(keys.get(first, ())),
    }
    points = lazy_points(parts, identity, described, request, spelling, **more)
    # The first file's note on the detection limit counts its own cells only.
    assumed = [at for at in origin_of(described).assumptions if "detection limit" not in at]
    if detection_limit:
        assumed.append(f"Any value below the detection limit was taken as: {detection_limit}.")
    return LazyPoints(replace(points, origin=Origin(assumptions=tuple(assumed))))


def _shared_vertical(declared: dict[Path, OpenedFile], of_first: CRS | None) -> CRS | None:
    verticals = {file: each.vertical for file, each in declared.items()}
    if (shared := best_known(of_first, *verticals.values())) is None:
        return None
    for file, own in verticals.items():
        _named(file, check_same_heights, own, shared)
    if silent := [file for file, own in verticals.items() if own is None]:
        warn(
            "vertical_crs",
            f"No vertical CRS is given in {counted(len(silent), 'file')}, such as {silent[0]}. "
            f"Their heights are taken to be in {heights_label(shared)}, as the others' are. If "
            f"that is right, give the compound CRS as {option('crs')}.",
        )
    return shared


def _named(file: Path, function: Any, *arguments: Any) -> Any:
    try:
        return function(*arguments)
    except XinterpError as error:
        raise XinterpError(f"{file}: {error}") from error


def _kind(file: Path) -> str | None:
    with damage_reported(file, "data"):
        return kind_of(file)


def _files(paths: Any) -> tuple[list[Path], Path]:
    """The files, and the deepest folder that holds all that was named."""
    is_several = isinstance(paths, Iterable) and not isinstance(paths, str | Mapping)
    entries = list(paths) if is_several and not hasattr(paths, "shape") else [paths]
    if not entries:
        raise XinterpError("The list of files is empty. Check the pattern that made it.")
    # A file that is named twice would count twice.
    found = {file.resolve(): file.absolute() for entry in entries for file in _expanded(entry)}
    first, *others = map(_root, entries)
    shared = (at for at in (first, *first.parents) if all(o.is_relative_to(at) for o in others))
    return list(found.values()), next(shared, Path())  # on Windows, two drives share no folder


def _root(entry: str | os.PathLike[str]) -> Path:
    """A folder itself, a file's folder, or the folder in which a pattern starts."""
    path = Path(os.path.expanduser(entry)).absolute()  # noqa: PTH111
    return next(folder for folder in (path, *path.parents) if os.path.isdir(folder))  # noqa: PTH112


def _expanded(entry: Any) -> list[Path]:
    if not isinstance(entry, str | os.PathLike):
        return [existing_file(entry)]
    text = os.path.expanduser(entry)  # noqa: PTH111
    if os.path.isdir(text):  # noqa: PTH112
        inside = glob.glob(os.path.join(glob.escape(text), "**"), recursive=True)  # noqa: PTH118, PTH207
        names = [name for name in inside if _holds_points(Path(name))]
    elif is_pattern(text):
        names = glob.glob(text, recursive=True)  # noqa: PTH207
    else:
        return [existing_file(entry)]
    files = [Path(name) for name in sorted(names)]
    files = [file for file in files if not (file.is_dir() or _is_set_aside(file, text))]
    files = [existing_file(at) for at in files if not NOT_DATA.fullmatch(at.name)]
    if not files:
        raise XinterpError(
            f"No file of points was found for {text}. Give a folder of Parquet, LAS, LAZ or text "
            "files, or a pattern such as tiles/*.laz."
        )
    return files


def _holds_points(file: Path) -> bool:
    """By its name, or else by its first bytes: Hive and Trino give Parquet files no extension."""
    if file.suffix or not file.is_file():
        return bool(_DATA.fullmatch(file.name))
    with damage_reported(file, "data"), file.open("rb") as stream:
        return stream.read(len(PARQUET_START)) == PARQUET_START


def _is_set_aside(file: Path, entry: str) -> bool:
    """As in pyarrow, a folder such as Spark's `_temporary` holds no data, unless it is named."""
    if _MARKER.fullmatch(file.name):
        return True
    named = [part for part in Path(entry).parts if part.startswith("_")]
    folders = (part for part in file.parent.parts if part.startswith("_") and part not in named)
    return any(not any(fnmatch(folder, part) for part in named) for folder in folders)


def is_pattern(path: str | os.PathLike[str]) -> bool:
    return bool(re.search(r"[*?[]", os.fspath(path))) and not os.path.lexists(path)


def is_for_opening(path: Path) -> bool:
    """Whether a command takes this lazily: a folder, a pattern, or a large LAS or LAZ file."""
    if is_pattern(path) or os.path.isdir(os.path.expanduser(path)):  # noqa: PTH111, PTH112
        return True
    file = existing_file(path)
    with damage_reported(file, "data"):
        return kind_of(file) == LAS and read_header(file).size > _LARGE_CLOUD
