"""Small rasters in the shape that `interpolate` gives, and readers that know nothing of xinterp."""

import json

import numpy as np
import pandas as pd
import rasterio
import rioxarray  # noqa: F401
import xarray as xr
from affine import Affine

EXTENSIONS = [".tif", ".zarr", ".nc"]
METHOD = json.dumps({"format": 1, "method": "idw", "parameters": {"note": "<a> & 'b' \"é\""}})


def raster(values, *, name="zinc", chunks=None, crs=28992, cell=10.0, corner=(1000.0, 5000.0)):
    values = np.asarray(values)
    height, width = values.shape[-2:]
    coords = {
        "y": corner[1] - (np.arange(height) + 0.5) * cell,
        "x": corner[0] + (np.arange(width) + 0.5) * cell,
    }
    if values.ndim == 3:
        coords = {"time": pd.date_range("2024-02-28", periods=len(values)), **coords}
    array = xr.DataArray(values, coords, list(coords), name, {"xinterp_method": METHOD})
    array = array.rio.write_transform(Affine(cell, 0, corner[0], 0, -cell, corner[1]))
    array = array.rio.write_crs(crs) if crs else array
    return array.chunk(chunks) if chunks else array


def noise(*shape):
    """Values that float32 holds exactly, with some empty cells."""
    values = np.random.default_rng(0).normal(size=shape).astype(np.float32).astype(float)
    return np.where(values > 2, np.nan, values)


def open_cf(path, **options):
    engine = "zarr" if path.suffix == ".zarr" else "netcdf4"
    with xr.open_dataset(path, engine=engine, **options) as dataset:
        return dataset.load()


def open_gdal(path, name="zinc"):
    source = {".zarr": f'ZARR:"{path}":/{name}', ".nc": f'NETCDF:"{path}":{name}'}
    return rasterio.open(source.get(path.suffix, path))


def read(path):
    """The unpacked values of all variables, as (band, y, x)."""
    if path.suffix != ".tif":
        dataset = open_cf(path)
        # A Zarr store has no order, and releases of zarr-python list it differently.
        variables = map(dataset.get, sorted(dataset) if path.suffix == ".zarr" else dataset)
        return np.concatenate([v.values.reshape(-1, *v.shape[-2:]) for v in variables])
    with rasterio.open(path) as file:
        stored = file.read(masked=True).astype(float).filled(np.nan)
        return stored * np.reshape(file.scales, (-1, 1, 1)) + np.reshape(file.offsets, (-1, 1, 1))


def snapshot(folder):
    """Every path under a folder, with the files' content."""
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}
