"""Any raster that GDAL reads, as a sample at the centre of each cell that has a value."""

import contextlib
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from xinterp.errors import XinterpError
from xinterp.geodata.raster_files import note_files
from xinterp.io.read.limits import check_limit, check_shape
from xinterp.io.read.source import Source
from xinterp.space.heights import parse_compound
from xinterp.tables.names import Axes, unused_name
from xinterp.tables.table import RowNamer, Table


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[Any]:
    import rasterio

    # GDAL would round the numbers of a text grid to single precision.
    with (
        warnings.catch_warnings(),
        rasterio.Env(AAIGRID_DATATYPE="Float64", GRASSASCIIGRID_DATATYPE="Float64"),
    ):
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        with rasterio.open(path.resolve()) as dataset:
            note_files(dataset.files, set())
            yield dataset


def opens_as_raster(path: Path) -> bool:
    """Whether GDAL knows the file as a raster. It would take a regular table for one, too."""
    with contextlib.suppress(Exception), _opened(path) as dataset:
        return bool(dataset.count) and dataset.driver != "XYZ"
    return False


def read_raster(path: Path, source: Source) -> Table:
    """A column for each band, named by its description if it has one."""
    if (source.x, source.y) != (None, None):
        raise XinterpError(f"{path.name} is a raster, which has its own x and y. Leave them out.")
    with _opened(path) as dataset:
        if dataset.transform.is_identity:
            raise XinterpError(f"{path.name} is a picture without coordinates. Georeference it.")
        check_shape(path.name, dataset.width * dataset.height, dataset.count)
        check_limit(path.name, "bytes unpacked", 8 * dataset.count * dataset.width * dataset.height)
        if any("complex" in kind for kind in dataset.dtypes):
            raise XinterpError(f"{path.name} holds complex numbers. Save one part of them.")
        bands = dataset.read(masked=True).reshape(dataset.count, -1).astype(float).filled(np.nan)
        cells = np.flatnonzero(~np.isnan(bands).all(axis=0))
        if not len(cells):
            raise XinterpError(f"Every cell of {path.name} is empty. Give a raster with values.")
        rows, columns = (place + 0.5 for place in np.divmod(cells, dataset.width))
        a, b, c, d, e, f = dataset.transform[:6]
        named = {"x": a * columns + b * rows + c, "y": d * columns + e * rows + f}
        for index, band in enumerate(bands):
            usual = "value" if dataset.count == 1 else f"band_{index + 1}"
            name = unused_name(dataset.descriptions[index] or usual, named)
            named[name] = band[cells] * dataset.scales[index] + dataset.offsets[index]
        crs = parse_compound(dataset.crs or None)
    notes = [
        f"{path.name} is a raster: {len(cells):,} of its {bands.shape[1]:,} cells have values."
    ]
    row_name = RowNamer("cell", 1, cells)
    return Table(named, row_name, path.name, Axes("x", "y"), crs, is_raster=True, notes=notes)
