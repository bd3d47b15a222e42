"""Parquet and GeoParquet."""

import contextlib
import json
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from xinterp.errors import require
from xinterp.io.read.limits import check_limit, check_shape
from xinterp.io.read.source import Source, among
from xinterp.space.heights import parse_compound
from xinterp.tables.frames import to_column, with_geometry
from xinterp.tables.table import Column, RowNamer, Table

Keys = Mapping[str, Any]  # columns that have one value, an Arrow scalar, throughout a file
PARQUET_START = b"PAR1"
_BATCH = 2**18  # rows


@contextlib.contextmanager
def opened_parquet(path: Path) -> Iterator[Any]:
    parquet = require(
        "pyarrow.parquet", package="pyarrow", extra="parquet", purpose="Reading Parquet"
    )
    with path.open("rb") as stream:
        yield parquet.ParquetFile(stream)


def read_parquet(path: Path, source: Source) -> Table:
    """Read the columns, and the primary geometry if there is one."""
    with opened_parquet(path) as file:
        meta = file.metadata
        check_shape(path.name, meta.num_rows, meta.num_columns)
        groups = (meta.row_group(index) for index in range(meta.num_row_groups))
        check_limit(path.name, "bytes unpacked", sum(group.total_byte_size for group in groups))
        return _table(path, meta, file.read(), source)


def read_stretch(
    path: Path,
    source: Source,
    rows: range,
    keys: Keys,
    wanted: Collection[str] | None = None,
    needs_z: bool = False,
) -> Table:
    """Read some rows of the columns that are wanted. A huge row group is never held whole."""
    import pyarrow

    with opened_parquet(path) as file:
        own = file.schema_arrow.names
        names = among([*own, *(name for name in keys if name not in own)], wanted)
        check_shape(path.name, len(rows), len(names))
        content = _rows_of(file, rows, [name for name in names if name in own])
        for name in names[content.num_columns :]:
            content = content.append_column(name, pyarrow.repeat(keys[name], len(rows)))
        return _table(path, file.metadata, content, source, rows.start, needs_z)


def _rows_of(file: Any, rows: range, names: list[str]) -> Any:
    import pyarrow

    if not rows:
        return file.schema_arrow.empty_table().select(names)
    meta = file.metadata
    ends = np.cumsum([0, *(meta.row_group(at).num_rows for at in range(meta.num_row_groups))])
    groups = np.flatnonzero((ends[:-1] < rows.stop) & (ends[1:] > rows.start)).tolist()
    at, batches = int(ends[groups[0]]), []
    for batch in file.iter_batches(min(_BATCH, rows.stop), groups, names, use_threads=False):
        if at + len(batch) > rows.start:
            batches.append(batch[max(rows.start - at, 0) : rows.stop - at])
        if (at := at + len(batch)) >= rows.stop:
            return pyarrow.Table.from_batches(batches)
    raise ValueError("it has fewer rows than its footer says")


def folder_keys(files: Sequence[Path], root: Path) -> dict[Path, Keys]:
    """The columns that the folders below `root` spell out, as in `year=2024/part-0.parquet`."""
    files = [file for file in files if "=" in "".join(file.parent.parts[len(root.parts) :])]
    if not files:
        return {}
    datasets = require(
        "pyarrow.dataset", package="pyarrow", extra="parquet", purpose="Reading Parquet"
    )
    import pyarrow.fs

    # Not a whole dataset, which is refused if the files hold such a column in a type of their own.
    options = datasets.FileSystemFactoryOptions(
        root.as_posix(), datasets.HivePartitioning.discover()
    )
    paths, form = [file.as_posix() for file in files], datasets.ParquetFileFormat()
    factory = datasets.FileSystemDatasetFactory(pyarrow.fs.LocalFileSystem(), paths, form, options)
    fields = factory.inspect_schemas()[-1]  # that of the folders follows those of the files
    fragments = factory.finish(fields).get_fragments()
    found = [datasets.get_partition_keys(at.partition_expression) for at in fragments]
    return {
        file: {field.name: pyarrow.scalar(keys.get(field.name), field.type) for field in fields}
        for file, keys in zip(files, found, strict=True)
    }


def _table(
    path: Path, meta: Any, content: Any, source: Source, skipped: int = 0, needs_z: bool = False
) -> Table:
    geo = json.loads((meta.metadata or {}).get(b"geo", b"{}"))
    shapes = geo.get("columns", {})
    boxes = {item["covering"]["bbox"]["xmin"][0] for item in shapes.values() if "covering" in item}
    columns = {
        name: _column(name, content[name])
        for name in content.column_names
        if name not in {*shapes, *boxes} and not name.startswith("__index_level_")
    }
    table = Table(columns, RowNamer("row", 1 + skipped), path.name)
    if not shapes or geo["primary_column"] not in content.column_names:
        return table
    about = shapes[geo["primary_column"]]
    geometry = _geometry(content[geo["primary_column"]], about["encoding"])
    # GeoParquet leaves the CRS out to mean degrees, and sets it to null to mean none.
    crs = parse_compound(about.get("crs", 4326))
    return with_geometry(table, geometry, crs, source.x, source.y, needs_z=needs_z)


def _column(name: str, values: Any) -> Column:
    import pyarrow

    if pyarrow.types.is_decimal(values.type):
        # By way of text, since Arrow's direct cast can miss the nearest float.
        values = values.cast("string").cast("float64")
    return to_column(name, values.to_pandas())


def _geometry(column: Any, encoding: str) -> Column:
    """From WKB, or from GeoArrow's coordinates, which lie in a list for each level of parts."""
    import pyarrow
    import shapely

    if encoding == "WKB":
        return np.asarray(shapely.from_wkb(column.to_numpy()))
    array = column.combine_chunks()
    array, offsets = getattr(array, "storage", array), list[Column]()
    while not pyarrow.types.is_struct(array.type):
        offsets.insert(0, np.append(0, np.cumsum(array.value_lengths().fill_null(0).to_numpy())))
        array = array.flatten()
    axes = dict(zip((field.name for field in array.type), array.flatten(), strict=True))
    places = np.column_stack([axes[a].to_numpy(zero_copy_only=False) for a in "xyz" if a in axes])
    kind = shapely.GeometryType[encoding.upper()]
    return np.asarray(shapely.from_ragged_array(kind, places, tuple(offsets) or None))
