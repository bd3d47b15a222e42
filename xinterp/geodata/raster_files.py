"""Raster files, read through GDAL."""

import contextlib
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xinterp.errors import XinterpError
from xinterp.geodata.inputs import is_watching, note_input


@contextlib.contextmanager
def open_raster(path: str) -> Iterator[Any]:
    """Open a raster file with rasterio."""
    import rasterio

    note_input(path)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", rasterio.errors.NotGeoreferencedWarning)
            dataset = rasterio.open(path)
    except (rasterio.errors.RasterioError, rasterio.errors.NotGeoreferencedWarning) as error:
        raise XinterpError(
            f"Cannot read {path} as a georeferenced raster ({error}). Check the path and format."
        ) from error
    with dataset:
        note_files(dataset.files, {path})
        yield dataset


def note_files(files: list[str], seen: set[str]) -> None:
    """Declare a raster's files. GDAL lists its sidecars and a VRT's sources, but not theirs."""
    import rasterio

    for file in files if is_watching() else ():
        note_input(file)
        if file not in seen:
            seen.add(file)
            with (
                contextlib.suppress(rasterio.errors.RasterioError),
                warnings.catch_warnings(action="ignore"),
                rasterio.open(file) as source,
            ):
                note_files(source.files, seen)


def read_window(path: str, bands: list[int], rows: slice, columns: slice) -> NDArray[np.float64]:
    """Unpacked values of some bands, counted from 0, with NaN for nodata."""
    import rasterio

    window = (rows.start, rows.stop), (columns.start, columns.stop)
    try:
        with rasterio.open(path) as dataset:
            stored = dataset.read([band + 1 for band in bands], window=window, masked=True)
            scales, offsets = np.array([dataset.scales, dataset.offsets])[:, bands, None, None]
            return np.asarray(stored.astype(np.float64).filled(np.nan) * scales + offsets)
    except rasterio.errors.RasterioError as error:
        raise XinterpError(
            f"Cannot read {path} ({error}). It must be whole, and at this path on every worker."
        ) from error
