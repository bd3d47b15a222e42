"""Estimates along a line or at points, which are no raster."""

from typing import Any

import pandas as pd
import xarray as xr

from xinterp.errors import XinterpError, option
from xinterp.geodata.bounds import with_split_bounds
from xinterp.geodata.georeference import grid_mappings
from xinterp.io.write.stack import MapStack, as_dataset, check_variables
from xinterp.mapping.probabilities import DIM as CLASS
from xinterp.space.crs import crs_of
from xinterp.space.heights import vertical_crs_of
from xinterp.staging import PathLike
from xinterp.tables.names import unused_name

ALONG = "distance"


def is_section(data: object) -> bool:
    if not isinstance(data, xr.DataArray | xr.Dataset):
        return False
    return all(axis in data.coords and data[axis].dims == (ALONG,) for axis in "xy")


def check_section_output(path: PathLike, extension: str, options: dict[str, Any]) -> None:
    """Refuse a format that cannot hold a section, and options that a table has no use for."""
    if extension not in (".nc", ".nc4", ".zarr", ".csv"):
        raise XinterpError(
            f"A section runs along a line and is no raster, so a {extension or 'nameless'} file "
            "cannot hold it. Write .nc, .zarr or .csv."
        )
    unused = sorted(
        name for name, at in options.items() if at and name not in ("overwrite", "progress")
    )
    if extension == ".csv" and (unused or "://" in str(path)):
        what = option(unused[0]) if unused else "a URL"
        raise XinterpError(f"A CSV cannot be written with {what}. Write .nc or .zarr.")


def section_stack(data: xr.DataArray | xr.Dataset) -> MapStack:
    """For Zarr and NetCDF, which store it as they do a model's grid: with its own coordinates."""
    dataset = as_dataset(data)
    crs, vertical = crs_of(dataset), vertical_crs_of(dataset)
    dataset = dataset.drop_vars([name for name in grid_mappings(dataset) if not dataset[name].dims])
    dataset = with_split_bounds(dataset, set(dataset.dims) - {ALONG})
    check_variables(dataset, {ALONG})
    return MapStack(
        dataset.transpose(..., ALONG), None, crs, {"y": ALONG, "x": ALONG}, (), vertical
    )


def as_table(data: xr.DataArray | xr.Dataset) -> pd.DataFrame:
    """A row for each place, time and level, and a column for the probability of each class."""
    points = as_dataset(data).drop_vars("spatial_ref", errors="ignore")
    if CLASS in points.dims:
        columns: dict[Any, xr.Variable] = {}
        for name, variable in points.data_vars.variables.items():
            if CLASS not in variable.dims:
                columns[name] = variable
                continue
            for at, label in enumerate(points[CLASS].values):
                own = unused_name(f"{name}_{label}", [*points.variables, *columns])
                columns[own] = variable.isel({CLASS: at})
        points = points.drop_dims(CLASS).coords.to_dataset().assign(columns)
    along = ALONG if is_section(points) else "point"
    steps = [dim for dim in points.dims if dim != along]
    table = points.to_dataframe([along, *steps])
    labels = [name for name in points.coords if name in table.columns or name == along]
    labels.sort(key=lambda name: name != ALONG or along != ALONG)
    return table.reset_index()[[*labels, *steps, *points.data_vars]]
