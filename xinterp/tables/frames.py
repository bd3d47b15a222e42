"""DataFrames, dicts of arrays and geometries to a table."""

import sys
from collections.abc import Iterable, Mapping
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
from pyproj import CRS

from xinterp.errors import XinterpError, option
from xinterp.space.heights import parse_compound
from xinterp.tables.names import Axes, find_axes, unused_name
from xinterp.tables.table import Column, Table, list_rows

_POINT, _MULTIPOINT = 0, 4
MOST_VERTEX_CELLS = 500_000_000


def is_dask_frame(data: Any) -> bool:
    module = sys.modules.get("dask.dataframe")
    return isinstance(data, getattr(module, "DataFrame", ()))


def frame_table(data: Any, x: str | None, y: str | None) -> Table:
    """The columns of a DataFrame, GeoDataFrame, GeoSeries, record array or dict."""
    if hasattr(data, "to_crs"):
        return _geo_table(data, x, y)
    if isinstance(data, np.ndarray) and data.dtype.names:
        data = {name: data[name] for name in data.dtype.names}
    if isinstance(data, pd.DataFrame):
        return Table(_columns([*_named_index(data), *data.items()]))
    if isinstance(data, Mapping):
        return Table(_columns(data.items()))
    remedy = "Give a DataFrame, GeoDataFrame, dict of arrays or xarray object with coordinates."
    if isinstance(data, str | PathLike):
        remedy = "Read a file with `read_points`."
    raise XinterpError(f"A {type(data).__name__} cannot be used as samples. {remedy}")


def _named_index(frame: pd.DataFrame) -> list[tuple[Any, Any]]:
    names = [name for name in frame.index.names if name is not None and name not in frame.columns]
    return [(name, frame.index.get_level_values(name)) for name in names]


def _columns(items: Iterable[tuple[Any, Any]]) -> dict[str, Column]:
    columns: dict[str, Column] = {}
    for name, values in items:
        if str(name) in columns:
            raise XinterpError(f"Two columns are named {name!r}. Rename or drop one.")
        columns[str(name)] = to_column(str(name), values)
    if len({len(column) for column in columns.values()}) > 1:
        lengths = ", ".join(f"{name} has {len(column)}" for name, column in columns.items())
        raise XinterpError(f"The columns differ in length: {lengths}. Give one value a point.")
    return columns


def to_column(name: str, values: Any) -> Column:
    """A copy as a plain array of numbers, datetimes or objects."""
    if not isinstance(values, list | tuple) and np.ndim(values) != 1:
        raise XinterpError(
            f"{name!r} must hold one value a point, but has {np.ndim(values)} dimensions. "
            "Flatten it, or give an xarray object."
        )
    if isinstance(values, np.ndarray) and not values.dtype.isnative:
        values = values.astype(values.dtype.newbyteorder("="))
    series = pd.Series(values)
    if isinstance(series.dtype, pd.PeriodDtype):
        series = series.dt.to_timestamp()
    if isinstance(series.dtype, pd.DatetimeTZDtype):
        series = series.dt.tz_convert(None)
    kind = series.dtype.kind
    if kind == "c":
        raise XinterpError(f"{name!r} is complex. Give its real and imaginary parts as columns.")
    column: Column
    if isinstance(series.dtype, np.dtype) and kind in "fiubmM":
        column = series.to_numpy(copy=True)
    elif kind in "fiub":
        column = series.to_numpy(dtype=float, na_value=np.nan, copy=True)
    else:
        column = series.to_numpy(dtype=object, copy=True)
    return column


def _geo_table(data: Any, x: str | None, y: str | None) -> Table:
    try:
        geometry = data.geometry
    except AttributeError as error:
        raise XinterpError("The GeoDataFrame has no geometry. Call `set_geometry`.") from error
    items = [*_named_index(data), *data.items()] if isinstance(data, pd.DataFrame) else []
    table = Table(_columns(item for item in items if item[1].dtype.name != "geometry"))
    return with_geometry(table, geometry.to_numpy(), parse_compound(geometry.crs), x, y)


def with_geometry(
    table: Table,
    geometry: Column,
    crs: CRS | None,
    x: str | None,
    y: str | None,
    *,
    needs_z: bool = False,
) -> Table:
    """Take the coordinates from points or lines, unless `x` and `y` name other columns.

    Many files give every point the height 0. That is no column, unless the caller `needs_z`.
    """
    named = None
    if (x, y) != (None, None) and ((x, y) != ("x", "y") or {"x", "y"} <= table.columns.keys()):
        named = find_axes(list(table.columns), x, y, None)
    position, rows = _positions(table, geometry, spread=named is None)
    if rows is not None:
        table = table.take(rows)
        table.notes.append(f"The {len(rows):,} vertices of the geometries are the samples.")
    # The geometry's CRS says nothing about columns that hold other numbers.
    if named and not all(_same(table.columns[named[i]], position[:, i]) for i in (0, 1)):
        return table
    table.crs = crs
    table.axes = Axes(*(unused_name(f"geometry.{axis}", table.columns) for axis in "xy"))
    for index, axis in enumerate("xy"):
        if axis in table.columns and _same(table.columns[axis], position[:, index]):
            del table.columns[axis]
        table.columns[table.axes[index]] = position[:, index].copy()
    if (needs_z or np.nan_to_num(position[:, 2]).any()) and "z" not in table.columns:
        table.columns["z"] = position[:, 2].copy()
    return table


def _same(column: Column, coordinate: Column) -> bool:
    return column.dtype.kind in "fiu" and np.allclose(column, coordinate, rtol=1e-7, equal_nan=True)


def _positions(table: Table, geometry: Column, spread: bool) -> tuple[Column, Column | None]:
    """Each row's x, y and z. With `spread` a line gives all its vertices, and the row of each."""
    import shapely

    kind, count = shapely.get_type_id(geometry), shapely.get_num_coordinates(geometry)
    single = np.isin(kind, (_POINT, _MULTIPOINT)) & (count == 1)
    if not spread or (single | (count == 0)).all():
        position = np.full((len(geometry), 3), np.nan)
        position[single] = shapely.get_coordinates(geometry[single], include_z=True)
        return position, None
    if (areas := np.flatnonzero((shapely.get_dimensions(geometry) == 2) & (count > 0))).size:
        raise XinterpError(
            f"Samples are points or lines, but {table.file or 'the table'} holds a "
            f"{geometry[areas[0]].geom_type} ({list_rows(areas, table.row_name)}). Take "
            f"centroids first, or name coordinate columns with {option('x')} and {option('y')}."
        )
    if int(count.sum()) * (len(table.columns) + 2) > MOST_VERTEX_CELLS:
        raise XinterpError(
            f"The {count.sum():,} vertices and their columns make more than "
            f"{MOST_VERTEX_CELLS:,} values. Simplify the lines, or drop columns."
        )
    rows = np.repeat(np.arange(len(geometry)), np.maximum(count, 1))
    position = np.full((len(rows), 3), np.nan)
    position[count[rows] > 0] = shapely.get_coordinates(geometry, include_z=True)
    # A closed contour ends on its first vertex, which is still one sample.
    vertices = pd.DataFrame({"row": rows, "x": position[:, 0], "y": position[:, 1]})
    distinct = ~vertices.duplicated().to_numpy()
    return position[distinct], rows[distinct]
