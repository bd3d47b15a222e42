"""Write a raster in the format that the path's extension names."""

import inspect
import os
from pathlib import Path
from typing import Any

import xarray as xr

from xinterp.errors import XinterpError, check_flag, suggest
from xinterp.io.write.ascii_grid import check_ascii_grid, write_ascii_grid
from xinterp.io.write.cf import with_legal_names
from xinterp.io.write.degrees import with_degrees
from xinterp.io.write.geotiff import write_geotiff
from xinterp.io.write.netcdf import require_netcdf, write_netcdf
from xinterp.io.write.options import check_compression
from xinterp.io.write.packing import check_storage, plan_packing
from xinterp.io.write.stack import as_map_stack
from xinterp.io.write.vector import write_vector
from xinterp.io.write.zarr_store import require_zarr, write_zarr
from xinterp.progress import reporter
from xinterp.staging import PathLike, check_target

_FORMATS = {
    ".tif": "GeoTIFF",
    ".tiff": "GeoTIFF",
    ".zarr": "Zarr",
    ".nc": "NetCDF",
    ".nc4": "NetCDF",
    ".asc": "ASCII grid",
}
_DEFAULTS = {
    name: parameter.default
    for name, parameter in inspect.signature(write_geotiff).parameters.items()
    if parameter.kind is parameter.KEYWORD_ONLY
}


def write(data: xr.DataArray | xr.Dataset, path: PathLike, **options: Any) -> Path:
    """Write a GeoTIFF (`.tif`), Zarr (`.zarr`), NetCDF (`.nc`) or an ESRI ASCII grid (`.asc`).

    Every format streams in bounded memory and replaces the old output atomically. The options are
    those of `write_geotiff`. Only a GeoTIFF takes `cog`. Returns the path.

    A GeoDataFrame, such as `contours` gives, goes to `.gpkg`, `.geojson`, `.shp` or `.dxf`.
    """
    if hasattr(type(data), "set_geometry"):
        if extra := set(options) - {"overwrite"}:
            raise XinterpError(f"A vector file takes only `overwrite`. Leave out {sorted(extra)}.")
        return write_vector(data, path, **options)
    file_format = check_output(path, **options)
    if file_format == "GeoTIFF":
        return write_geotiff(data, path, **options)
    options = _DEFAULTS | options
    if file_format == "ASCII grid":
        write_ascii_grid(data, path, options)
        return Path(path)
    stack = as_map_stack(data)
    storage = [options[name] for name in ("dtype", "nodata", "scale_factor", "add_offset")]
    packings = plan_packing(stack, *storage, one_type=False)
    stack, packings = with_legal_names(*with_degrees(stack, packings))
    compress = check_compression(options["compress"], file_format)
    writer = write_zarr if file_format == "Zarr" else write_netcdf
    with reporter(options["progress"]) as report:
        writer(
            stack,
            path,
            packings,
            compress=compress,
            overwrite=options["overwrite"],
            progress=report,
        )
    return Path(path)


def check_output(path: PathLike, **options: Any) -> str:
    """Refuse what `write` would refuse whatever the data, and return the format's name."""
    for name in options:
        if name not in _DEFAULTS:
            raise XinterpError(f"write has no option {name!r}. {suggest(name, _DEFAULTS)}")
    options = _DEFAULTS | options
    if not isinstance(path, str | os.PathLike):
        raise XinterpError(f"The second argument must be a path, not {type(path).__name__}.")
    file_format = _FORMATS.get(Path(path).suffix.lower())
    if file_format is None:
        raise XinterpError(
            f"The extension of {path} names no raster format. Use .tif for GeoTIFF, .zarr for "
            "Zarr, .nc for NetCDF or .asc for an ASCII grid."
        )
    if check_flag("cog", options["cog"]) and file_format != "GeoTIFF":
        raise XinterpError(
            f"A COG is a GeoTIFF, not {file_format}. Use .tif, or drop `cog` (--cog)."
        )
    if file_format == "Zarr":
        require_zarr()
    elif file_format == "NetCDF":
        require_netcdf()
    check_compression(options["compress"], file_format)
    check_storage(options["dtype"], options["nodata"])
    check_target(path, overwrite=options["overwrite"], store=file_format == "Zarr")
    if file_format == "ASCII grid":
        check_ascii_grid(path, options)
    return file_format
