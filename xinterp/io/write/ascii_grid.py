"""ESRI's ASCII grid: one map as text, with its CRS in a `.prj` file beside it."""

import math
import os
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import rasterio
from pyproj.exceptions import CRSError

from xinterp.errors import XinterpError
from xinterp.io.write.folders import Remote
from xinterp.io.write.geotiff import write_tiles
from xinterp.io.write.packing import plan_packing
from xinterp.io.write.stack import MapStack
from xinterp.io.write.stream import TILE, Run
from xinterp.staging import PathLike, WriteError, real_path, reporting, staged, write_atomically

_NODATA = -9999
_DIGITS = {"float32": "%.9g", "float64": "%.17g"}  # all that the type holds


def projection_files(path: PathLike) -> set[Path]:
    """Where readers look for the CRS: beside the file, and beside a link to it."""
    return {name.with_suffix(".prj") for name in (real_path(path), Path(path).expanduser())}


def check_ascii_grid(path: Path | Remote, options: dict[str, Any]) -> None:
    """Refuse what the format cannot do, whatever the data."""
    if options["scale_factor"] is not None or options["add_offset"] is not None:
        raise XinterpError(
            "An ASCII grid cannot be scaled. Leave out `scale_factor` and `add_offset`."
        )
    for projection in projection_files(path) if isinstance(path, Path) else ():
        if any(os.path.lexists(projection.with_suffix(end)) for end in (".shp", ".SHP")):
            raise XinterpError(
                f"{path} would share {projection.name} with the Shapefile of that name. Choose "
                "another name."
            )


def write_ascii_grid(stack: MapStack, path: PathLike, options: dict[str, Any], run: Run) -> None:
    """Chunks arrive in any order, so they go to a GeoTIFF first, which is then read by rows."""
    _check_shape(stack)
    try:
        wkt = stack.whole_crs and stack.whole_crs.to_wkt("WKT1_ESRI")
    except CRSError as error:
        raise XinterpError("A .prj file cannot describe the map's CRS. Write .tif.") from error
    if options["nodata"] is None and np.dtype(options["dtype"]).kind == "f":
        options = options | {"nodata": _NODATA}
    packings = plan_packing(stack, options["dtype"], options["nodata"], None, None, one_type=True)
    with staged(path, overwrite=options["overwrite"], kept=run.kept) as draft:
        tiled = draft.with_name("tiled.tif")
        try:
            write_tiles(
                stack, tiled, packings, cog=False, compress="deflate", overwrite=True, run=run
            )
        except WriteError as error:
            raise WriteError(str(error).replace(str(tiled), str(path))) from error
        with (
            reporting(path),
            rasterio.open(tiled) as file,
            draft.open("w", encoding="ascii") as text,
        ):
            _write_text(file, text)
    for projection in projection_files(path):
        if wkt:
            write_atomically(projection, wkt.encode())
        else:
            projection.unlink(missing_ok=True)


def _check_shape(stack: MapStack) -> None:
    bands = sum(math.prod(variable.shape[:-2]) for variable in stack.variables.values())
    if bands > 1:
        raise XinterpError(
            f"An ASCII grid holds one map, not {bands:,}. Select one, or write .tif."
        )
    width, height = stack.affine.a, -stack.affine.e
    if abs(width - height) * stack.shape[0] > 1e-3 * height:
        raise XinterpError(
            f"An ASCII grid has square cells, not {width:g} × {height:g}. Give one `resolution`, "
            "or write .tif."
        )


def _write_text(file: Any, text: TextIO) -> None:
    digits = _DIGITS.get(file.dtypes[0], "%d")
    text.write(
        f"ncols {file.width}\nnrows {file.height}\nxllcorner {file.bounds.left!r}\n"
        f"yllcorner {file.bounds.bottom!r}\ncellsize {file.res[0]!r}\n"
        f"NODATA_value {digits % file.nodata}\n"
    )
    for top in range(0, file.height, TILE):
        rows = file.read(1, window=((top, min(top + TILE, file.height)), (0, file.width)))
        np.savetxt(text, rows, digits)
