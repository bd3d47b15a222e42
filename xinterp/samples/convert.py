"""Measurements in memory to samples, and samples to another CRS."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from xinterp.errors import XinterpError, counted, option
from xinterp.geodata.storage import holds_dates
from xinterp.notices import warn
from xinterp.samples.assemble import assemble, with_crs
from xinterp.samples.bounded import with_marks_renamed
from xinterp.samples.classes import CATEGORICAL, as_classes, holds_names
from xinterp.samples.from_table import ColumnRoles, table_to_points
from xinterp.samples.from_xarray import is_points, labelled_table, to_dataset, unragged
from xinterp.samples.lazy.frames import as_lazy
from xinterp.samples.lazy.points import LazyPoints, Partitions
from xinterp.samples.origin import Origin, origin_of, with_origin
from xinterp.samples.vertical import VerticalRequest, parse_vertical, profiles_along_point
from xinterp.space.crs import (
    check_coordinates,
    crs_label,
    crs_of,
    crs_readable,
    parse_crs,
    transform,
)
from xinterp.space.crs_choice import NO_CRS, GivenCRS, decide_crs, given_crs
from xinterp.space.distortion import warn_of_ballpark
from xinterp.space.heights import (
    compound,
    heights_disagree,
    heights_label,
    parse_compound,
    vertical_crs_of,
    vertical_part,
)
from xinterp.tables.columns import ColumnReader
from xinterp.tables.dates import read_times
from xinterp.tables.frames import frame_table, is_dask_frame
from xinterp.tables.names import find_column, spare_axes
from xinterp.tables.table import BY_POSITION, Spelling, Table

Samples = TypeVar("Samples")


def as_points(
    data: Any,
    *,
    x: str | None = None,
    y: str | None = None,
    crs: Any = None,
    time: str | None = None,
    vertical: str | Sequence[str] | None = None,
    positive: str | None = None,
) -> xr.Dataset:
    """Turn a DataFrame, GeoDataFrame, dict of arrays or xarray object into samples.

    Parameters
    ----------
    data
        The measurements. The arrays of a dict are matched by position, whatever their index.
        Each cell of a raster or swath is a sample, and so is each vertex of a line.
    x, y
        The coordinate columns. By default they are found by their usual names.
    crs
        What the coordinates are in. Columns named as longitude and latitude imply EPSG:4326.
        `"none"` gives the points no CRS, whatever the data imply.
    time
        The column that dates the rows of a long table. The variables become `(time, point)`.
    vertical
        The column or coordinate of depths or heights, which makes the samples three-dimensional.
        Two names are the ends of an interval, whose middle is named `depth` or `height`.
    positive
        `"down"` for depths or `"up"` for heights. By default their attributes or name tell.

    Returns
    -------
    A Dataset along `point` with coordinates `x` and `y`. Numbers are float64 variables and
    text columns are coordinates. Rows keep their order; those without coordinates are dropped
    with a warning.

    Examples
    --------
    >>> as_points({"x": [0, 1], "y": [0, 0], "rain": [2, 4]})["rain"].values
    array([2., 4.])
    """
    if isinstance(data, LazyPoints | Partitions) or is_dask_frame(data):
        raise XinterpError(
            "This needs samples in memory, and these are lazy. Read a file with `read_points`, or "
            "`.compute()` a Dask DataFrame. To give a Dask DataFrame a CRS, use `open_points`."
        )
    given, levels = given_crs(crs), parse_vertical(vertical, positive)
    if isinstance(data, xr.DataArray) and holds_names(data):
        data = as_classes(data)
    if isinstance(data, xr.DataArray | xr.Dataset):
        labelled = with_marks_renamed(crs_readable(to_dataset(data)))
        return _labelled_to_points(labelled, x, y, given, time, levels)
    request = ColumnRoles(x, y, given, time, vertical=levels)
    points = table_to_points(frame_table(data, x, y), request, Spelling())
    for name, column in data.items() if hasattr(data, "items") else ():
        if str(getattr(column, "dtype", "")) == "category" and str(name) in points.data_vars:
            points.variables[str(name)].encoding[CATEGORICAL] = True
    return points


def _labelled_to_points(
    data: xr.Dataset,
    x: str | None,
    y: str | None,
    crs: GivenCRS,
    time: str | None,
    levels: VerticalRequest | None,
) -> xr.Dataset:
    if lazy := [axis for axis in "xy" if axis in data.variables and data.variables[axis].chunks]:
        data = data.copy()
        for axis in lazy:
            data.variables[axis].load()  # every check below would compute a Dask array again
    if x is None and y is None and crs is None and time is None and not levels and is_points(data):
        check_coordinates(data["x"].values, data["y"].values, crs_of(data))
        return data
    origin = origin_of(data)
    if levels:
        levels = levels.among(data.variables, [x, y, time])
        data = data.set_coords(list(levels.columns))
        origin = replace(origin, separators=None)
    data, time = unragged(data, x, y, time)
    table, axes, known = labelled_table(data, x, y, None if crs is NO_CRS else parse_crs(crs))
    known = decide_crs(compound(known, vertical_crs_of(data)), crs)
    if len({dim for name in axes if name in data.variables for dim in data[name].dims}) > 1:
        origin = Origin(is_raster=True)
    if crs is NO_CRS:
        # CF attributes would imply degrees again, the next time that the points are used.
        table = table.assign_coords({name: ("point", table[name].values) for name in axes})
        table = table.drop_vars(spare_axes(map(str, table.coords)) - set(axes))
    if levels:
        levels, count = levels.among(table.variables, axes), table.sizes["point"]
        table, moving = profiles_along_point(table, levels)
        time = time or moving
        if table.sizes["point"] != count:
            origin = replace(origin, row_name=BY_POSITION)
    if time is not None:
        time = find_column(time, map(str, {**table.variables, **table.sizes}), "time")
        if time in table.dims and time != "point":
            table, time = table if time == "time" else table.rename({time: "time"}), None
        elif table[time].dims != ("point",):
            raise XinterpError(f"`time` must name a dimension or a column, but {time} is neither.")
        elif table[time].dtype.kind == "M" or not holds_dates(table.variables[time]):
            dates = ColumnReader(Table({time: table[time].values}), Spelling())
            table = table.assign_coords({time: ("point", read_times(dates, time))})
    return assemble(table, axes, NO_CRS if crs is NO_CRS else known, time, origin, vertical=levels)


def reproject(samples: Samples, crs: Any) -> Samples:
    """Move samples to another CRS, which then decides their distances. Heights stay as they are.

    A DataArray, Dataset or GeoDataFrame comes back as the same type. Other tables come back as
    the Dataset that `as_points` makes, since they cannot hold a CRS.
    """
    target = parse_crs(crs)
    if target is None:
        raise XinterpError("`reproject` needs the CRS to move to, such as 3035.")
    lazy = as_lazy(samples)
    points = lazy.template if lazy else as_points(samples)
    source = crs_of(points)
    if source is None:
        raise XinterpError(
            f"The samples have no CRS to move from. Say what they are in with {option('crs')}."
        )
    vertical, asked = vertical_crs_of(points), vertical_part(parse_compound(crs))
    if vertical and heights_disagree(vertical, asked):
        warn(
            "vertical_crs",
            f"`reproject` moves x and y alone, so the heights stay in {heights_label(vertical)}.",
        )
    warn_of_ballpark(points["x"].values, points["y"].values, source, target)
    if lazy:
        return LazyPoints(lazy.moved_to(target))  # type: ignore[return-value]
    x, y = transform(points["x"].values, points["y"].values, source, target)
    if lost := int(np.isnan(x).sum()):
        raise XinterpError(
            f"{crs_label(target)} cannot hold {counted(lost, 'sample')}. Check that they are in "
            f"{crs_label(source)}, or choose a CRS that covers them."
        )
    whole = compound(target, vertical)
    moved: Any = with_crs(points.assign_coords(x=("point", x), y=("point", y)), whole)
    moved = with_origin(moved, origin_of(points))
    if isinstance(samples, xr.DataArray):
        moved = moved[next(iter(moved.data_vars))].rename(samples.name)
    elif hasattr(samples, "to_crs"):
        # Given a vertical CRS, PROJ would convert the heights.
        flat = samples.set_crs(source, allow_override=True)  # type: ignore[attr-defined]
        moved = flat.to_crs(target).set_crs(whole, allow_override=True)
    return moved  # type: ignore[no-any-return]
