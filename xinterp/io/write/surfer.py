"""Surfer 7's binary grid. GDAL 3.12 cuts a map to a square when it copies one to this format."""

import math
import struct
from pathlib import Path

import numpy as np
import rasterio
from rasterio.windows import Window

BLANK = float(np.float32(1.70141e38))
# Three sections, each with a tag and its length: the version, the grid's layout, and the values.
_HEADER = struct.Struct("<4s2i 4s3i8d 4si")


def copy_to_surfer(source: Path, target: Path) -> None:
    """From a north-up raster, a row at a time. Surfer's rows run from the south."""
    low, high = math.inf, -math.inf
    with rasterio.open(source) as raster, target.open("wb") as file:
        (rows, columns), (width, height) = raster.shape, raster.res
        file.seek(_HEADER.size)
        for row in reversed(range(rows)):
            values = raster.read(1, window=Window(0, row, columns, 1), masked=True).astype("<f8")
            if values.count():
                low, high = min(low, values.min()), max(high, values.max())
            file.write(values.filled(BLANK).tobytes())
        first_node = raster.bounds.left + width / 2, raster.bounds.bottom + height / 2
        extremes, rotation = (low, high) if low <= high else (0.0, 0.0), 0.0
        layout = rows, columns, *first_node, width, height, *extremes, rotation, BLANK
        file.seek(0)
        file.write(_HEADER.pack(b"DSRB", 4, 1, b"GRID", 72, *layout, b"DATA", 8 * rows * columns))
