"""Any raster, as Dask arrays over `(..., y, x)` with rising coordinates and NaN for nodata."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask.array
import numpy as np
import xarray as xr
from pyproj import CRS

from xinterp.errors import XinterpError, option, suggest
from xinterp.geodata.axes import degrees_by_cell, spatial_axes
from xinterp.geodata.cf_files import CfFile
from xinterp.geodata.classes import CLASSES
from xinterp.geodata.georeference import check_regular, grid_mappings, unit_factor, with_mapping
from xinterp.geodata.levels import restored
from xinterp.geodata.precision import PRECISION, Precision
from xinterp.geodata.raster_files import open_raster, read_window
from xinterp.geodata.storage import decoded
from xinterp.kernels.arrays import Floats
from xinterp.mapping.labels import grid_coordinates
from xinterp.space.crs import crs_of
from xinterp.space.grid import Grid, grid_of
from xinterp.space.heights import parse_compound, vertical_crs_of
from xinterp.space.raster import gridded_cf_file

_CHUNK_SIDE = 1024


@dataclass(frozen=True)
class Maps:
    variables: dict[str, xr.Variable]
    precisions: dict[str, Precision]  # in which each was given, before it became float64
    coordinates: dict[Any, xr.Variable]  # those of the further dimensions
    x: Floats  # the edges of the columns
    y: Floats
    crs: CRS | None
    is_lazy: bool  # whether the raster was, before it was chunked here
    vertical: CRS | None = None
    coded: tuple[str, ...] = ()  # the variables that hold classes


def as_maps(raster: Any) -> Maps:
    """From a DataArray, a Dataset or a path."""
    data = _open(os.fspath(raster)) if isinstance(raster, str | os.PathLike) else raster
    if not isinstance(data, xr.DataArray | xr.Dataset):
        raise XinterpError(f"A raster is an xarray object or a path, not {type(raster).__name__}.")
    data = with_mapping(data)
    check_regular(data)
    (x, y), crs = spatial_axes(data), crs_of(data)
    if isinstance(data, xr.DataArray):
        given = {str(data.name or "value"): data.variable}
    else:
        others = degrees_by_cell(data) or ()
        given = {str(name): data.variables[name] for name in data.data_vars if name not in others}
    maps = {
        name: each
        for name, each in given.items()
        if {x, y} <= set(each.dims) and each.dtype.kind in "biuf" and each.size
    }
    if not maps:
        raise XinterpError("The raster holds no map of numbers with any cells. Check its slicing.")
    edges = dict(zip((x, y), _edges(data, x, y, crs), strict=True))
    rising = {dim: slice(None, None, 1 if at[0] < at[-1] else -1) for dim, at in edges.items()}
    variables = {
        name: _chunked(each, x, y).transpose(..., y, x).isel(rising) for name, each in maps.items()
    }
    coordinates = {
        name: each.variable
        for name, each in data.coords.items()
        if not {x, y} & set(each.dims) and name not in grid_mappings(data)
    }
    precisions = {name: Precision.of(each) for name, each in maps.items()}
    is_lazy = any(each.chunks for each in maps.values())
    return Maps(
        variables,
        precisions,
        coordinates,
        edges[x][rising[x]],
        edges[y][rising[y]],
        crs,
        is_lazy,
        vertical_crs_of(data),
        # A comparison keeps the attributes of what was compared.
        tuple(name for name, at in maps.items() if CLASSES in at.attrs and at.dtype.kind != "b"),
    )


def _chunked(variable: xr.Variable, x: str, y: str) -> xr.Variable:
    if variable.chunks is None:
        sizes = dict.fromkeys(variable.dims, "auto") | dict.fromkeys((x, y), _CHUNK_SIDE)
        variable = variable.chunk(sizes)
    # Slicing can leave chunks without cells.
    filled = {dim: tuple(filter(None, sizes)) for dim, sizes in variable.chunksizes.items()}
    return decoded(variable.chunk(filled))


def _edges(data: Any, x: str, y: str, crs: CRS | None) -> list[Floats]:
    """Where cells are unevenly spaced, as on a Gaussian grid, they meet halfway."""
    axes = data[x].variable, data[y].variable
    try:
        grid = grid_of(data)
        at = grid.transform
    except XinterpError:
        centres = [np.asarray(axis, np.float64) * unit_factor(*axes, crs) for axis in axes]
        steps = [np.diff(along) for along in centres]
        if not all(len(step) and abs(np.sign(step).sum()) == len(step) for step in steps):
            raise XinterpError(
                "The raster's coordinates give no size for its cells: they must rise or fall "
                "steadily, over two cells or more. Sort it by x and y."
            ) from None
        padded = (np.pad(along, 1, "reflect", reflect_type="odd") for along in centres)
        return [(along[1:] + along[:-1]) / 2 for along in padded]
    rows, columns = grid.shape
    return [at.c + at.a * np.arange(columns + 1), at.f + at.e * np.arange(rows + 1)]


def _open(path: str) -> xr.DataArray | xr.Dataset:
    if file := gridded_cf_file(path):
        return file.read(lambda stored: _lazily(file, stored))
    with open_raster(path) as dataset:
        if not dataset.count:
            raise XinterpError(f"{path} holds several rasters. Name one of {dataset.subdatasets}.")
        grid = Grid(dataset.shape, dataset.transform, dataset.crs or None)
        crs = parse_compound(dataset.crs or None)
        names, (unit, *others) = dataset.descriptions, set(dataset.units)
        precision = Precision(np.dtype(dataset.dtypes[0]), dataset.scales[0], dataset.offsets[0])
        layout = restored(dataset)
    local = os.path.exists(path)  # noqa: PTH110  (Path's own raises on a very long name)
    place = os.path.realpath(path) if local else path  # workers have their own folders
    source = _Bands(place, (len(names), *grid.shape), local and Path(path).stat().st_mtime_ns)
    values = dask.array.from_array(source, (1, _CHUNK_SIDE, _CHUNK_SIDE), meta=np.empty((0, 0, 0)))
    if layout is not None:
        cubes = {
            name: xr.Variable(
                (*numbers.dims, "y", "x"),
                values[numbers.values.ravel()].reshape(*numbers.shape, *grid.shape),
                numbers.attrs,
                {PRECISION: precision},
            )
            for name, numbers in layout.data_vars.items()
        }
        return xr.Dataset(cubes, grid_coordinates(grid, crs) | dict(layout.coords.variables))
    are_named = all(names) and len(set(names)) == len(names)
    labels = {"band": list(names) if are_named else np.arange(len(names)) + 1}
    bands = xr.DataArray(values, grid_coordinates(grid, crs) | labels, ("band", "y", "x"))
    bands.name, bands.attrs = None, {"units": unit} if unit and not others else {}
    bands.encoding[PRECISION] = precision
    return bands if len(names) > 1 else bands.squeeze("band", drop=True).rename(names[0])


@dataclass(frozen=True)
class _Bands:
    """A file of GDAL's that Dask can slice, with its values unpacked."""

    path: str
    shape: tuple[int, int, int]
    modified: int  # a rewritten file is another input
    ndim, dtype = 3, np.dtype(np.float64)

    def __getitem__(self, window: tuple[Any, ...]) -> Floats:
        bands, rows, columns = (np.arange(n)[at] for n, at in zip(self.shape, window, strict=True))
        down, across = (slice(np.min(at), np.max(at) + 1) for at in (rows, columns))
        values = read_window(self.path, np.ravel(bands).tolist(), down, across)
        values = values.take(columns - across.start, axis=2).take(rows - down.start, axis=1)
        return np.asarray(values if np.ndim(bands) else values[0])


@dataclass(frozen=True)
class _Stored:
    """A variable that Dask can slice. Its file is open only while a window is read."""

    file: CfFile
    name: Any
    shape: tuple[int, ...]
    dtype: Any
    modified: int  # a rewritten file is another input

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(self, window: Any) -> Any:
        return self.file.read(lambda data: data.variables[self.name][window].values)


def _lazily(file: CfFile, stored: xr.Dataset) -> xr.Dataset:
    axes, data = spatial_axes(stored), stored.copy()
    for name, variable in data.variables.items():
        if not set(axes) <= set(variable.dims):
            variable.load()
            continue
        modified = Path(file.path).stat().st_mtime_ns
        chunks = [_CHUNK_SIDE if dim in axes else "auto" for dim in variable.dims]
        source = _Stored(file, name, variable.shape, variable.dtype, modified)
        meta = np.empty((0,) * variable.ndim, variable.dtype)
        variable.data = dask.array.from_array(source, tuple(chunks), meta=meta)
    times = [name for name in data.coords if " since " in str(data[name].attrs.get("units"))]
    return data.assign_coords(xr.decode_cf(data[times]).coords) if times else data


def one_band(path: Path, band: str | None) -> xr.DataArray:
    """A file's only map, or the one with this name or number."""
    data = with_mapping(_open(str(path)))
    axes, maps = set(spatial_axes(data)), {}
    arrays = [data] if isinstance(data, xr.DataArray) else data.data_vars.values()
    for array in (each for each in arrays if axes <= set(each.dims)):
        further = [dim for dim in array.dims if dim not in axes]
        for index in np.ndindex(*(array.sizes[dim] for dim in further)):
            one = array.isel(dict(zip(further, index, strict=True)))
            steps = [str(one[dim].values).partition("T00:00:00")[0] for dim in further]
            maps[" ".join([str(array.name)] * (array.name is not None) + steps)] = one
    numbered = {str(number): one for number, one in enumerate(maps.values(), 1)}
    if band is None and len(maps) == 1:
        return numbered["1"]
    if band is None or band not in numbered | maps:
        several = f"{len(maps):,} bands. Name one with {option('band')}"
        problem = f"no band {band!r}" if band else several
        raise XinterpError(f"{path} has {problem}. {suggest(band or '', maps)}")
    return (numbered | maps)[band]
