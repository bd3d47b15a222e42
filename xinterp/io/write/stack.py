"""Any gridded xarray object, put into the one layout that the writers take."""

import functools
from collections.abc import Hashable
from dataclasses import dataclass

import xarray as xr
from affine import Affine
from pyproj import CRS

from xinterp.errors import XinterpError
from xinterp.geodata.axes import KEEP_NAME, degrees_by_cell, spatial_axes
from xinterp.geodata.bounds import with_split_bounds
from xinterp.geodata.classes import CLASSES
from xinterp.geodata.georeference import grid_mappings
from xinterp.space.crs import crs_of
from xinterp.space.curvilinear import position_names
from xinterp.space.grid import Grid, ModelGrid
from xinterp.space.heights import compound, vertical_crs_of


@dataclass(frozen=True)
class MapStack:
    """North-up variables with the dimensions `(..., y, x)`, and their georeference.

    A model's grid has no transform, and keeps its own dimensions and their directions. Nor has
    a section, whose one dimension stands for both axes.
    """

    dataset: xr.Dataset
    transform: Affine | None
    crs: CRS | None
    kept_names: dict[str, str]
    """What NetCDF and Zarr are to call x and y, if the grid kept its template's names."""
    positions: tuple[str, ...] = ()
    """The variables that are no maps, but each cell's longitude and latitude."""
    vertical: CRS | None = None

    @property
    def whole_crs(self) -> CRS | None:
        """What a file declares: `crs`, which is horizontal, with any vertical one."""
        return compound(self.crs, self.vertical)

    @functools.cached_property
    def variables(self) -> dict[str, xr.DataArray]:
        # `dataset[name]` would pass over every variable, each time.
        dataset, labels = self.dataset, self.dataset.coords.to_dataset()
        return {
            str(name): labels.assign({name: dataset.variables[name]})[name]
            for name in dataset.data_vars
        }

    @property
    def affine(self) -> Affine:
        """The transform, for the formats that take regular grids only."""
        assert self.transform is not None
        return self.transform

    @property
    def shape(self) -> tuple[int, int]:
        rows, columns = (self.dataset.sizes[axis] for axis in self.axes)
        return rows, columns

    @property
    def axes(self) -> tuple[str, str]:
        """The dimensions of rows and columns, under the names that they have by now."""
        rows, columns = (self.kept_names.get(axis, axis) for axis in "yx")
        return (rows, columns) if {rows, columns} <= set(self.dataset.dims) else ("y", "x")


def as_map_stack(data: object, any_cells: bool = False) -> MapStack:
    """Check that `data` lies on a regular grid, and turn it north-up without computing it.

    With `any_cells`, a curvilinear or unevenly spaced grid is taken as it is.
    """
    if not isinstance(data, xr.DataArray | xr.Dataset):
        raise XinterpError(
            f"Only an xarray DataArray or Dataset can be written, not {type(data).__name__}. "
            "Pass the result of `interpolate` first and the path second."
        )
    dataset = as_dataset(data)
    vertical = vertical_crs_of(dataset)
    holders = [name for name in grid_mappings(dataset) if not dataset[name].dims]
    planes = position_names(dataset)
    y, x = map(str, dataset[planes[0]].dims) if planes else spatial_axes(dataset)[::-1]
    dataset = dataset.set_coords([*holders, *(planes or ())])
    dataset = with_split_bounds(dataset, set(dataset.dims) - {x, y})
    check_variables(dataset, {x, y})
    try:
        # The coordinates decide, because slicing leaves the stored transform stale.
        grid = Grid.like(dataset if planes else dataset.drop_vars(degrees_by_cell(dataset) or ()))
    except XinterpError as error:
        raise XinterpError(f"The data cannot be the template of a raster file. {error}") from error
    zoned = {dim: index for dim, index in dataset.indexes.items() if getattr(index, "tz", None)}
    dataset = dataset.assign_coords({dim: index.tz_convert(None) for dim, index in zoned.items()})
    if isinstance(grid, ModelGrid):
        if not any_cells:
            raise XinterpError(
                "The cells are curvilinear or not evenly spaced, which only Zarr and NetCDF can "
                "hold. Write .zarr or .nc, or use a regular grid."
            )
        crs = crs_of(dataset)
        return MapStack(
            dataset.drop_vars(holders).transpose(..., y, x),
            None,
            crs,
            {"y": y, "x": x},
            (),
            vertical,
        )
    kept = {
        axis: name for axis, name in (("x", x), ("y", y)) if dataset[name].encoding.get(KEEP_NAME)
    }
    dataset = dataset.rename({x: "x", y: "y"}).assign_coords(x=grid.x, y=grid.y)
    if grid.transform.a < 0:
        dataset = dataset.isel(x=slice(None, None, -1))
    if grid.transform.e > 0:
        dataset = dataset.isel(y=slice(None, None, -1))
    dataset = dataset.drop_vars(holders).transpose(..., "y", "x")
    (west, _, _, north), (width, height) = grid.bounds, grid.resolution
    return MapStack(
        dataset, Affine(width, 0, west, 0, -height, north), grid.crs, kept, (), vertical
    )


def is_flags(variable: xr.DataArray) -> bool:
    """Whether the variable holds CF flags, which no packing or averaging may change."""
    return variable.dtype.kind in "iu" and "flag_meanings" in variable.attrs


def has_codes(variable: xr.DataArray) -> bool:
    """Whether its numbers stand for flags, classes or yes and no, in whatever type."""
    marks = {CLASSES, "flag_meanings", "flag_values", "flag_masks"}
    return variable.dtype.kind == "b" or not marks.isdisjoint(variable.attrs)


def as_dataset(data: xr.DataArray | xr.Dataset) -> xr.Dataset:
    if isinstance(data, xr.Dataset):
        return data
    name = "value" if data.name is None else str(data.name)
    if name in data.coords:
        raise XinterpError(f"The array has the name of its coordinate {name!r}. Rename the array.")
    return data.to_dataset(name=name)


def check_variables(dataset: xr.Dataset, axes: set[Hashable]) -> None:
    if not dataset.data_vars:
        raise XinterpError("The Dataset has no variable to write.")
    for name in dataset.data_vars:
        variable = dataset.variables[name]
        if not axes <= set(variable.dims) or variable.dtype.kind not in "biuf":
            raise XinterpError(
                f"The variable {name!r} is not a map of real numbers. Leave it out with "
                f"`drop_vars({name!r})`."
            )
        if variable.size == 0:
            raise XinterpError(
                f"The variable {name!r} has no cells. If it was sliced, note that y runs from "
                "north to south: `sel(y=slice(north, south))`."
            )
