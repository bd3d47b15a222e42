"""Rasters that are read at arbitrary positions, one window at a time: covariates and masks."""

import os
import sys
from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from pyproj import CRS

from xinterp.errors import XinterpError
from xinterp.geodata.axes import Axis, degrees_by_cell, find_spatial_axes, spatial_axes, stored_axes
from xinterp.geodata.cf_files import CfFile
from xinterp.geodata.classes import CLASSES, named_codes
from xinterp.geodata.georeference import check_regular, grid_mappings, unit_factor
from xinterp.geodata.levels import levels_of
from xinterp.geodata.raster_files import open_raster, read_window
from xinterp.geodata.storage import Storage
from xinterp.kernels.arrays import Floats, Integers
from xinterp.space.crs import crs_of, full_turn, parse_crs, transform
from xinterp.space.curvilinear import CellFinder, cell_positions, position_names
from xinterp.space.space import wrap_longitude

_WINDOW_CELLS = 1 << 23


def is_raster(data: object) -> bool:
    """Whether an object is a grid along x and y, as opposed to a table of points or a swath."""
    if not isinstance(data, xr.DataArray | xr.Dataset):
        return False
    return find_spatial_axes(data) is not None and position_names(data) is None


def is_on_cluster(data: xr.Variable | xr.Dataset) -> bool:
    """Whether some of the data was persisted on a cluster, so that only its client can read it."""
    distributed = sys.modules.get("distributed")
    return bool(distributed and distributed.futures_of(data))


class Raster(ABC):
    """One map, or one for each step. Positions outside it, or on its nodata, read as NaN."""

    crs: CRS | None
    shape: tuple[int, int]
    bounds: tuple[float, float, float, float]
    layers: "pd.Index | None" = None
    """The labels of its maps, under the name of their dimension."""
    classes: Mapping[int, str] | None = None
    """The name of each code, if it has such."""
    is_of_classes = False
    """Whether it can be nothing else."""

    @abstractmethod
    def _places(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """Fractional rows and columns, which are whole at the centres of cells."""

    @abstractmethod
    def _read(self, layers: Integers, rows: slice, columns: slice) -> Floats:
        """A window (layer, row, column) of some rising layers, with NaN for nodata."""

    def sample(
        self,
        x: Floats,
        y: Floats,
        crs: CRS | None,
        *,
        bilinear: bool = True,
        layers: Integers | None = None,
    ) -> Floats:
        """Values at positions: bilinear over the valid cells, or those of the cells hit.

        The result is (layer, position) if `layers` are given, and else that of the first layer.
        """
        x, y = transform(x, y, crs, self.crs)
        turn = full_turn(self.crs or crs)
        places = self._places(x if turn is None else wrap_longitude(x, turn, self.bounds[0]), y)
        inside = np.ones(len(x), bool)
        for place, size in zip(places, self.shape, strict=True):
            inside &= (place >= -0.5 - 1e-9) & (place <= size - 0.5 + 1e-9)
        rows, columns = (
            _settle(place[inside], size, bilinear)
            for place, size in zip(places, self.shape, strict=True)
        )
        distinct, which = np.unique([0] if layers is None else layers, return_inverse=True)
        values = np.full((len(distinct), len(x)), np.nan)
        if len(rows):
            values[:, inside] = self._interpolate(distinct, rows, columns)
        return values[0] if layers is None else values[which]

    def _interpolate(self, layers: Integers, rows: Floats, columns: Floats) -> Floats:
        top, bottom = int(rows.min()), int(np.ceil(rows.max())) + 1
        left, right = int(columns.min()), int(np.ceil(columns.max())) + 1
        cells = (bottom - top) * (right - left)
        if len(layers) > 1 and len(layers) * max(cells, len(rows)) > _WINDOW_CELLS // 4:
            halves = np.array_split(layers, 2)
            return np.vstack([self._interpolate(half, rows, columns) for half in halves])
        if cells > _WINDOW_CELLS:
            longer = rows if bottom - top > right - left else columns
            first = longer <= (longer.min() + longer.max()) / 2
            values = np.empty((1, len(rows)))
            for half in first, ~first:
                values[:, half] = self._interpolate(layers, rows[half], columns[half])
            return values
        window = self._read(layers, slice(top, bottom), slice(left, right)).reshape(-1, cells)
        sums, weights = np.zeros((2, len(layers), len(rows)))
        for row, row_weight in _neighbours(rows - top):
            for column, column_weight in _neighbours(columns - left):
                corner = window.take(row * (right - left) + column, axis=1)
                valid = np.isfinite(corner)
                weight = row_weight * column_weight * valid
                sums += weight * np.where(valid, corner, 0.0)
                weights += weight
        return np.asarray(sums / np.where(weights > 0, weights, np.nan))

    def _note_classes(self, attrs: Mapping[Any, Any]) -> None:
        self.classes, self.is_of_classes = named_codes(attrs), CLASSES in attrs


def _settle(place: Floats, size: int, bilinear: bool) -> Floats:
    """Snap to a centre within rounding of one, or a nodata cell would borrow its neighbour."""
    nearest = np.floor(place + 0.5)
    snapped = np.where(np.abs(place - nearest) < 1e-7, nearest, place) if bilinear else nearest
    return np.clip(snapped, 0, size - 1)


def _neighbours(place: Floats) -> list[tuple[Integers, Floats]]:
    below = place.astype(np.int64)
    share = place - below
    return (
        [(below, 1 - share), (below + (share > 0), share)] if share.any() else [(below, 1 - share)]
    )


class _FileRaster(Raster):
    def __init__(self, path: str) -> None:
        local, exists = Path(path), os.path.exists(path)  # noqa: PTH110
        # Workers have working directories of their own, and a rewritten file is another input.
        self.path = str(local.resolve()) if exists else path
        self.modified = local.stat().st_mtime_ns if exists else None
        with open_raster(self.path) as dataset:
            dates = pd.to_datetime(list(dataset.descriptions), format="ISO8601", errors="coerce")
            if not dates.hasnans:
                self.layers = dates.rename("time")
            elif (levels := levels_of(dataset)) is not None:
                self.layers = levels
            elif dataset.count != 1:
                raise XinterpError(
                    f"{path} has {dataset.count} bands. Give a file of one band, or of bands that "
                    "are named by their dates, or open it with rioxarray and select the band."
                )
            self._note_classes(dataset.tags(1))
            self.crs, self.shape = parse_crs(dataset.crs or None), dataset.shape
            (west, east), (south, north) = sorted(dataset.bounds[::2]), sorted(dataset.bounds[1::2])
            self.bounds = west, south, east, north
            self.affine = tuple(dataset.transform)[:6]

    def _places(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        a, b, c, d, e, f = self.affine
        x, y, determinant = x - c, y - f, a * e - b * d
        return (a * y - d * x) / determinant - 0.5, (e * x - b * y) / determinant - 0.5

    def _read(self, layers: Integers, rows: slice, columns: slice) -> Floats:
        return read_window(self.path, layers.tolist(), rows, columns)


class _ArrayRaster(Raster):
    def __init__(self, array: xr.DataArray) -> None:
        self.cells: _Axes | CellFinder
        if (planes := cell_positions(array)) is not None:
            self.cells, self.crs = CellFinder(planes), planes.crs
        else:
            check_regular(array)
            self.crs = crs_of(array)
            self.cells = _Axes(array, self.crs)
        self.dims, self.bounds = self.cells.dims, self.cells.bounds
        self.shape = array.sizes[self.dims[0]], array.sizes[self.dims[1]]
        further = [dim for dim in array.dims if dim not in self.dims]
        longer = [dim for dim in further if array.sizes[dim] > 1]
        if len(longer) > 1 or not array.size:
            raise XinterpError(
                f"A raster of sizes {dict(array.sizes)} is not one map, or one series: select one."
            )
        self.along = next(iter(longer or [dim for dim in further if dim == "time"]), None)
        if self.along is not None:
            self.layers = _labels(array, self.along)
        self.values = array.variable
        if is_on_cluster(self.values):
            # Persisted chunks are out of a task's reach, and vanish with the caller's array.
            self.values = self.values.compute()
        self.storage = Storage.of(self.values)
        self._note_classes(array.attrs)

    def _places(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        return self.cells.places(x, y)

    def _read(self, layers: Integers, rows: slice, columns: slice) -> Floats:
        return self._window(self.values, layers, rows, columns)

    def _window(self, values: xr.Variable, layers: Integers, *spans: slice) -> Floats:
        picks = dict.fromkeys(values.dims, 0) | dict(zip(self.dims, spans, strict=True))
        if self.along is not None:
            first, last = int(layers[0]), int(layers[-1])
            is_run = last - first < len(layers)
            picks[self.along] = slice(first, last + 1) if is_run else layers  # type: ignore[assignment]
        # This may already run in a task, where a second scheduler could deadlock.
        window = values.isel(picks).compute(scheduler="synchronous")
        return self.storage.decode(window.transpose(..., *self.dims).to_numpy())


class _Axes:
    """Finds places among cells that lie along x and y."""

    def __init__(self, array: xr.DataArray, crs: CRS | None) -> None:
        across, down = spatial_axes(array)
        self.dims, x, y = (down, across), array[across].variable, array[down].variable
        factor, (along_x, along_y) = unit_factor(x, y, crs), stored_axes(array)
        self.x = _knots(np.asarray(x, np.float64) * factor, along_x)
        self.y = _knots(np.asarray(y, np.float64) * factor, along_y)
        (west, east), (south, north) = (
            (at[:2].mean(), at[-2:].mean()) for at, _ in (self.x, self.y)
        )
        self.bounds = west, south, east, north

    def places(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        return np.interp(y, *self.y), np.interp(x, *self.x)


def _labels(array: xr.DataArray, dim: Hashable) -> pd.Index:
    """Also of a file that was opened without decoding its times."""
    if dim in array.coords and " since " in str(array[dim].attrs.get("units")):
        return xr.decode_cf(xr.Dataset(coords={dim: array[dim].variable})).get_index(dim)
    return array.get_index(dim)


class _CfFileRaster(_ArrayRaster):
    """A variable of a NetCDF file or Zarr store, which is open only while a window is read."""

    def __init__(self, file: CfFile, stored: xr.Dataset) -> None:
        array = _only_map(stored, f'Name one, as in NETCDF:"{file.path}":NAME')
        super().__init__(array)
        del self.values
        self.file, self.name = file, array.name
        self.modified = Path(file.path).stat().st_mtime_ns  # a rewritten file is another input

    def _read(self, layers: Integers, rows: slice, columns: slice) -> Floats:
        return self.file.read(
            lambda data: self._window(data.variables[self.name], layers, rows, columns)
        )


def _knots(centres: Floats, stored: Axis | None) -> tuple[Floats, Floats]:
    """Ascending coordinates and their places, with one more cell beyond each end."""
    steps = np.diff(centres) if len(centres) > 1 else np.array([stored[0] if stored else 0.0])
    if not ((steps > 0).all() or (steps < 0).all()):
        raise XinterpError("A raster's coordinates must rise or fall steadily. Sort it by x and y.")
    knots = np.concatenate([[centres[0] - steps[0]], centres, [centres[-1] + steps[-1]]])
    direction = 1 if steps[0] > 0 else -1
    return knots[::direction], np.arange(-1.0, len(centres) + 1)[::direction]


def _only_map(data: xr.Dataset, remedy: str) -> xr.DataArray:
    planes, positions = cell_positions(data), position_names(data) or degrees_by_cell(data) or ()
    axes = set(planes.dims if planes else spatial_axes(data))
    maps = [str(name) for name in data.data_vars if axes <= set(data.variables[name].dims)]
    maps = [name for name in maps if name not in positions] or maps
    if len(maps) != 1:
        raise XinterpError(f"The raster holds {len(maps)} maps ({', '.join(maps)}). {remedy}.")
    return data.set_coords([*grid_mappings(data), *positions])[maps[0]]


def as_raster(source: Any) -> Raster:
    """A path, a DataArray or a Dataset of one map, as a `Raster`."""
    if isinstance(source, str | os.PathLike):
        if file := gridded_cf_file(os.fspath(source)):
            return file.read(lambda stored: _CfFileRaster(file, stored))
        return _FileRaster(os.fspath(source))
    if isinstance(source, xr.Dataset):
        source = _only_map(source, "Select one")
    if not isinstance(source, xr.DataArray):
        raise XinterpError(f"A raster is a DataArray or a path, not {type(source).__name__}.")
    return _ArrayRaster(source)


def gridded_cf_file(name: str) -> CfFile | None:
    """The NetCDF file or Zarr store of this name, unless only GDAL can make out its cells."""
    file = CfFile.named(name)
    return (
        file
        if file and file.read(lambda data: find_spatial_axes(data) or position_names(data))
        else None
    )
