"""Stream a raster to a NetCDF-4 file."""

import contextlib
import functools
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

import dask
import xarray as xr
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

from xinterp.errors import require
from xinterp.io.write import cf
from xinterp.io.write.checksums import pack_with_checksum, verify
from xinterp.io.write.packing import Packing
from xinterp.io.write.progress import Progress
from xinterp.io.write.stack import MapStack
from xinterp.io.write.stream import TILE, stream
from xinterp.staging import PathLike, reporting, staged


def require_netcdf() -> ModuleType:
    return require("netCDF4", package="netCDF4", extra="netcdf", purpose="Writing NetCDF")


def write_netcdf(
    stack: MapStack,
    path: PathLike,
    packings: dict[str, Packing],
    *,
    compress: str,
    overwrite: bool,
    progress: Progress,
) -> None:
    """Write through one handle in the calling thread, so workers need not see the file."""
    skeleton = cf.skeleton(stack)
    written = []
    with staged(path, overwrite=overwrite) as draft:
        # Under a cluster xarray would take a lock on its scheduler, for a file that is ours alone.
        with reporting(path, RuntimeError), dask.config.set(scheduler="synchronous"):
            skeleton.to_netcdf(draft, engine="netcdf4")
        with _opened(path, draft, "a") as file:
            with _guard(path):
                # Where xarray lists coordinates that no variable has claimed yet.
                file.delncattr("coordinates")
                for name, variable in stack.variables.items():
                    _define(file, variable, packings[name], compress)
            action = functools.partial(pack_with_checksum, packings)
            with stream(stack, action, progress) as pieces:
                for piece, (stored, checksum) in pieces:
                    with _guard(path):
                        file[piece.name][piece.region] = stored
                    written.append((piece, checksum))
        with _opened(path, draft, "r") as file, _guard(path):
            verify(path, written, lambda piece: file[piece.name][piece.region])


@contextlib.contextmanager
def _guard(path: PathLike) -> Iterator[None]:
    # HDF5 is not thread-safe, and a chunk may be reading another NetCDF file through xarray.
    with NETCDF4_PYTHON_LOCK, reporting(path, RuntimeError):
        yield


@contextlib.contextmanager
def _opened(path: PathLike, draft: Path, mode: str) -> Iterator[Any]:
    with _guard(path):
        file = require_netcdf().Dataset(draft, mode)
        file.set_auto_maskandscale(False)
    try:
        yield file
    finally:
        with _guard(path):
            file.close()


def _define(file: Any, variable: xr.DataArray, packing: Packing, compress: str) -> None:
    for dim, size in variable.sizes.items():
        if str(dim) not in file.dimensions:
            file.createDimension(str(dim), size)
    stored = file.createVariable(
        str(variable.name),
        packing.dtype,
        tuple(map(str, variable.dims)),
        compression=None if compress == "none" else "zlib",
        complevel=1,
        chunksizes=[1] * (variable.ndim - 2) + [min(size, TILE) for size in variable.shape[-2:]],
        fill_value=False if packing.nodata is None else packing.nodata,
    )
    stored.set_auto_maskandscale(False)
    stored.setncatts(cf.variable_attributes(variable, packing))
