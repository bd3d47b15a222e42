"""Parquet and GeoParquet."""

import json
from pathlib import Path
from typing import Any

from xinterp.errors import XinterpError, require
from xinterp.geometry.crs import parse_crs
from xinterp.io.read.limits import check_limit, check_shape
from xinterp.io.read.source import Source
from xinterp.tables.frames import to_column, with_geometry
from xinterp.tables.table import Column, RowNamer, Table


def read_parquet(path: Path, source: Source) -> Table:
    """Read the columns, and the primary geometry if there is one."""
    parquet = require(
        "pyarrow.parquet", package="pyarrow", extra="parquet", purpose="Reading Parquet"
    )
    with path.open("rb") as stream:
        file = parquet.ParquetFile(stream)
        meta = file.metadata
        check_shape(path.name, meta.num_rows, meta.num_columns)
        groups = (meta.row_group(index) for index in range(meta.num_row_groups))
        check_limit(path.name, "bytes unpacked", sum(group.total_byte_size for group in groups))
        content = file.read()
    geo = json.loads((meta.metadata or {}).get(b"geo", b"{}"))
    shapes = geo.get("columns", {})
    boxes = {item["covering"]["bbox"]["xmin"][0] for item in shapes.values() if "covering" in item}
    columns = {
        name: to_column(name, content[name].to_pandas())
        for name in content.column_names
        if name not in {*shapes, *boxes} and not name.startswith("__index_level_")
    }
    table = Table(columns, RowNamer("row", 1), path.name)
    if not shapes:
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
