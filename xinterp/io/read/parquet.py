"""Parquet and GeoParquet."""

import contextlib
import json
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from xinterp.errors import XinterpError, require
from xinterp.io.read.limits import check_limit, check_shape
from xinterp.io.read.source import Source
from xinterp.space.crs import parse_crs
from xinterp.tables.frames import to_column, with_geometry
from xinterp.tables.table import Column, RowNamer, Table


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
        return parquet_table(path, meta, file.read(), source)


def read_stretch(path: Path, source: Source, rows: range, wanted: Collection[str] | None) -> Table:
    """Read some rows of the columns that are wanted. A huge row group is never held whole."""
    import pyarrow

    with opened_parquet(path) as file:
        meta, names = file.metadata, file.schema_arrow.names
        folded = {name.casefold() for name in wanted or ()}
        # A name that is not there calls for all, so that the error can list them.
        if folded and folded <= {name.casefold() for name in names}:
            names = [name for name in names if name.casefold() in folded]
        check_shape(path.name, len(rows), len(names))
        ends = np.cumsum([0, *(meta.row_group(at).num_rows for at in range(meta.num_row_groups))])
        groups = np.flatnonzero((ends[:-1] < rows.stop) & (ends[1:] > rows.start)).tolist()
        at, batches = int(ends[groups[0]]), []
        for batch in file.iter_batches(2**18, groups, names, use_threads=False):
            if at + len(batch) > rows.start:
                batches.append(batch[max(rows.start - at, 0) : rows.stop - at])
            if (at := at + len(batch)) >= rows.stop:
                break
    if at < rows.stop:
        raise ValueError("it has fewer rows than its footer says")
    return parquet_table(path, meta, pyarrow.Table.from_batches(batches), source, rows.start)


def parquet_table(path: Path, meta: Any, content: Any, source: Source, skipped: int = 0) -> Table:
    geo = json.loads((meta.metadata or {}).get(b"geo", b"{}"))
    shapes = geo.get("columns", {})
    boxes = {item["covering"]["bbox"]["xmin"][0] for item in shapes.values() if "covering" in item}
    columns = {
        name: to_column(name, content[name].to_pandas())
        for name in content.column_names
        if name not in {*shapes, *boxes} and not name.startswith("__index_level_")
    }
    table = Table(columns, RowNamer("row", 1 + skipped), path.name)
    if not shapes or geo["primary_column"] not in content.column_names:
        return table
    about = shapes[geo["primary_column"]]
    geometry = _geometry(path.name, content[geo["primary_column"]], about["encoding"])
    # GeoParquet leaves the CRS out to mean degrees, and sets it to null to mean none.
    return with_geometry(table, geometry, parse_crs(about.get("crs", 4326)), source.x, source.y)


def _geometry(file: str, column: Any, encoding: str) -> Column:
    import shapely

    geometry: Column
    if encoding == "WKB":
        geometry = shapely.from_wkb(column.to_numpy())
    elif encoding == "point":
        array = column.combine_chunks()
        axes = getattr(array, "storage", array).flatten()[:3]
        geometry = shapely.points(*(axis.to_numpy(zero_copy_only=False) for axis in axes))
    else:
        raise XinterpError(f"Samples are points, but {file} holds {encoding}s. Take centroids.")
    return geometry
