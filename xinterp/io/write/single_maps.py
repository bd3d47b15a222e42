"""Formats that hold one map: ESRI's ASCII grid, Surfer's grid and XYZ."""

import math
import os
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape

import numpy as np
import rasterio
import rasterio.shutil
from pyproj.exceptions import CRSError

from xinterp.errors import XinterpError
from xinterp.io.write.folders import Remote
from xinterp.io.write.geotiff import gdal_cache, reporting_gdal, write_tiles
from xinterp.io.write.packing import plan_packing
from xinterp.io.write.stack import MapStack
from xinterp.io.write.stream import TILE, Run
from xinterp.io.write.surfer import BLANK, copy_to_surfer
from xinterp.staging import check_room, sidecars_of

ASCII, SURFER, XYZ = "ASCII grid", "Surfer grid", "XYZ"
_DRIVERS = {ASCII: "AAIGrid", XYZ: "XYZ"}
_NAMED = {ASCII: "An ASCII grid", SURFER: "A Surfer grid", XYZ: "An XYZ file"}
_EMPTY_FLOAT = {ASCII: -9999, SURFER: BLANK, XYZ: math.nan}
_MOST_SURFER_CELLS = (2**31 - 1) // 8  # the file counts its bytes in 32 bits
_MOST_DRIFT = 0.01  # of a cell, at the far edge, from the 12 decimals of an ASCII grid's header


def check_single_map(path: Path | Remote, file_format: str, options: dict[str, Any]) -> None:
    """Refuse what the format cannot do, whatever the data."""
    if options["scale_factor"] is not None or options["add_offset"] is not None:
        raise XinterpError(
            f"{_NAMED[file_format]} cannot be scaled. Leave out `scale_factor` and `add_offset`."
        )
    if file_format == SURFER and options["nodata"] is not None:
        raise XinterpError("A Surfer grid has its own mark for empty cells. Leave out `nodata`.")
    if file_format == XYZ and np.dtype(options["dtype"]).name in ("float64", "uint32"):
        raise XinterpError(
            "GDAL writes XYZ with the digits of float32 or int32. Choose one of those as `dtype`, "
            "or write .asc or .grd."
        )
    for sidecar in sidecars_of(path) if isinstance(path, Path) else ():
        shapes = (sidecar.with_suffix(end) for end in (".shp", ".SHP"))
        if sidecar.suffix == ".prj" and any(map(os.path.lexists, shapes)):
            raise XinterpError(
                f"{path} would share {sidecar.name} with the Shapefile of that name. Choose "
                "another name."
            )


def write_single_map(
    stack: MapStack, draft: Path, shown: str, file_format: str, options: dict[str, Any], run: Run
) -> None:
    """Chunks arrive in any order, so they go to a GeoTIFF first, which is then read by rows."""
    _check_map(stack, file_format)
    dtype, nodata = np.dtype(options["dtype"]), options["nodata"]
    if nodata is None and dtype.kind == "f":
        nodata = _EMPTY_FLOAT[file_format]
    packings = plan_packing(stack, dtype, nodata, None, None, one_type=True)
    tiled = draft.with_name("tiled.tif")
    write_tiles(stack, tiled, shown, packings, cog=False, compress="deflate", run=run)
    settings: dict[str, Any] = {}
    if file_format == ASCII:
        settings = {"force_cellsize": True, "significant_digits": 17 if dtype.itemsize > 4 else 9}
    elif file_format == XYZ:
        settings = {"significant_digits": 15}  # they serve the coordinates too
    two_rows_of_tiles = 2 * TILE * (stack.shape[1] + TILE) * dtype.itemsize
    with reporting_gdal(shown), gdal_cache(two_rows_of_tiles):
        if file_format == SURFER:
            copy_to_surfer(tiled, draft)
        else:
            with rasterio.Env(GDAL_PAM_ENABLED=False):
                rasterio.shutil.copy(tiled, draft, driver=_DRIVERS[file_format], **settings)
        check_room(draft)
        if file_format == XYZ:
            (packing,) = packings.values()
            if options["nodata"] is None:
                _drop_lines_ending(draft, f" {packing.nodata}\n".encode())
        if file_format != ASCII:  # which has its `.prj`
            _describe(draft, stack, options["nodata"])


def _check_map(stack: MapStack, file_format: str) -> None:
    bands = sum(math.prod(variable.shape[:-2]) for variable in stack.variables.values())
    if bands > 1:
        raise XinterpError(
            f"{_NAMED[file_format]} holds one map, not {bands:,}. Select one, or write .tif."
        )
    rows, columns = stack.shape
    if file_format == SURFER and (min(rows, columns) < 2 or rows * columns > _MOST_SURFER_CELLS):
        raise XinterpError(
            f"A Surfer grid has from 2 × 2 to {_MOST_SURFER_CELLS:,} cells, not {rows:,} × "
            f"{columns:,}. Write .tif."
        )
    if file_format != ASCII:
        return
    width, height = stack.affine.a, -stack.affine.e
    if abs(width - height) * rows > 1e-3 * height:
        raise XinterpError(
            f"An ASCII grid has square cells, not {width:g} × {height:g}. Give one `resolution`, "
            "or write .tif."
        )
    if abs(round(width, 12) - width) * max(rows, columns) > _MOST_DRIFT * width:
        raise XinterpError(f"An ASCII grid cannot place cells as small as {width:g}. Write .tif.")
    try:
        _ = stack.whole_crs and stack.whole_crs.to_wkt("WKT1_ESRI")
    except CRSError as error:
        raise XinterpError("A .prj file cannot describe the map's CRS. Write .tif.") from error


def _drop_lines_ending(file: Path, ending: bytes) -> None:
    """XYZ has no mark for an empty cell, so a program would take any number for a height."""
    with file.open("rb") as lines, (kept := file.with_name("kept")).open("wb") as output:
        output.writelines(line for line in lines if not line.endswith(ending))
    kept.replace(file)


def _describe(file: Path, stack: MapStack, nodata: float | None) -> None:
    """The sidecar from which GDAL reads what the format cannot hold."""
    (variable,) = stack.variables.values()
    facts = f"<SRS>{escape(crs.to_wkt())}</SRS>" if (crs := stack.whole_crs) else ""
    band = "" if nodata is None else f"<NoDataValue>{nodata}</NoDataValue>"
    if unit := variable.attrs.get("units"):
        band += f"<UnitType>{escape(str(unit))}</UnitType>"
    if band:
        facts += f'<PAMRasterBand band="1">{band}</PAMRasterBand>'
    if facts:
        Path(f"{file}.aux.xml").write_text(f"<PAMDataset>{facts}</PAMDataset>\n", "utf-8")
