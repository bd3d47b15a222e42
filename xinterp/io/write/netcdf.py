"""Stream a raster to a NetCDF-4 file."""

import functools
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

import xarray as xr
from numpy.typing import NDArray

from xinterp.errors import require
from xinterp.geodata.cf_files import with_netcdf_lock
from xinterp.io.write import cf
from xinterp.io.write.checksums import pack_with_checksum, verify
from xinterp.io.write.packing import Packing
from xinterp.io.write.stack import MapStack
from xinterp.io.write.stream import TILE, Piece, stream
from xinterp.progress import Progress
from xinterp.staging import PathLike, reporting, staged

_Result = TypeVar("_Result")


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
    netcdf, skeleton, written = require_netcdf(), cf.skeleton(stack), []
    files: list[Any] = []  # the open one. It is noted even if the caller is interrupted meanwhile

    def call(action: Callable[..., _Result], *arguments: Any) -> _Result:
        with reporting(path, RuntimeError):
            return with_netcdf_lock(functools.partial(action, *arguments))

    def close() -> None:
        while files:
            files.pop().close()

    def create(draft: Path) -> None:
        files.append(file := netcdf.Dataset(draft, "w"))
        # Not `to_netcdf`, which takes the lock itself, and under a cluster one on the scheduler.
        skeleton.dump_to_store(xr.backends.NetCDF4DataStore(file, lock=False))  # type: ignore[no-untyped-call]
        # Where xarray lists coordinates that no variable has claimed yet.
        file.delncattr("coordinates")
        for name, variable in stack.variables.items():
            attrs = cf.variable_attributes(stack, name, packings[name])
            _define(file, variable, packings[name], compress).setncatts(attrs)

    def reopen(draft: Path) -> None:
        close()
        files.append(netcdf.Dataset(draft, "r"))
        files[0].set_auto_maskandscale(False)

    def store(piece: Piece, stored: NDArray[Any]) -> None:
        files[0][piece.name][piece.region] = stored

    with staged(path, overwrite=overwrite) as draft:
        try:
            call(create, draft)
            action = functools.partial(pack_with_checksum, packings)
            with stream(stack, action, progress) as pieces:
                for piece, (stored, checksum) in pieces:
                    call(store, piece, stored)
                    written.append((piece, checksum))
            call(reopen, draft)
            verify(path, written, lambda piece: call(lambda: files[0][piece.name][piece.region]))
        finally:
            call(close)


def _define(file: Any, variable: xr.DataArray, packing: Packing, compress: str) -> Any:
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
    return stored
