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
from xinterp.io.write.stream import TILE, MapPiece, Placement, Run, stream
from xinterp.staging import PathLike, reporting

_Result = TypeVar("_Result")


def require_netcdf() -> ModuleType:
    return require("netCDF4", package="netCDF4", extra="netcdf", purpose="Writing NetCDF")


class Handle:
    """The open file, which only the calling thread uses, so that workers need not see it."""

    def __init__(self, path: PathLike) -> None:
        self.path = path
        self.files: list[Any] = []  # a file is noted even if the caller is interrupted meanwhile

    def __enter__(self) -> "Handle":
        return self

    def __exit__(self, *_: object) -> None:
        self.call(self._close)

    @property
    def file(self) -> Any:
        return self.files[-1]

    def call(self, action: Callable[..., _Result], *arguments: Any) -> _Result:
        """Every use of the NetCDF library goes through here."""
        with reporting(self.path, RuntimeError):
            return with_netcdf_lock(functools.partial(action, *arguments))

    def open(self, file: Path, mode: str) -> Any:
        self._close()
        self.files.append(require_netcdf().Dataset(file, mode))
        self.file.set_auto_maskandscale(False)
        return self.file

    def _close(self) -> None:
        while self.files:
            self.files.pop().close()

    def fill(
        self,
        draft: Path,
        stack: MapStack,
        packings: dict[str, Packing],
        run: Run,
        placement: Placement | None = None,
    ) -> None:
        """Store the maps in the open draft, and read them back."""

        def place(piece: MapPiece) -> tuple[Any, ...]:
            return placement.region(piece) if placement else piece.region

        def store(piece: MapPiece, stored: NDArray[Any]) -> None:
            self.file[piece.name][place(piece)] = stored

        written = []
        with stream(stack, functools.partial(pack_with_checksum, packings), *run) as pieces:
            for piece, (stored, checksum) in pieces:
                self.call(store, piece, stored)
                written.append((piece, checksum))
        self.call(self.open, draft, "r")
        exact = self.call(lambda: {name for name in packings if not _is_lossy(self.file[name])})

        def read(piece: MapPiece) -> NDArray[Any]:
            stored: NDArray[Any] = self.call(lambda: self.file[piece.name][place(piece)])
            return stored.astype(stored.dtype.newbyteorder("="), copy=False)

        verify(self.path, [each for each in written if each[0].name in exact], read)
        for piece, _ in written:
            if piece.name not in exact:
                read(piece)  # a chunk that was cut short fails to decode


def _is_lossy(variable: Any) -> bool:
    """Whether the library drops digits as it stores the values, as another program has asked."""
    return any(
        name == "least_significant_digit" or name.startswith("_Quantize")
        for name in variable.ncattrs()
    )


def write_netcdf(
    stack: MapStack,
    draft: Path,
    shown: str,
    packings: dict[str, Packing],
    *,
    compress: str,
    run: Run,
    growing: str | None = None,
) -> None:
    """`shown` is the output's name, and `growing` a dimension that will be appended to."""
    skeleton = cf.skeleton(stack, growing)

    def create() -> None:
        file = handle.open(draft, "w")
        # Not `to_netcdf`, which takes the lock itself, and under a cluster one on the scheduler.
        store = xr.backends.NetCDF4DataStore(file, lock=False)  # type: ignore[no-untyped-call]
        skeleton.dump_to_store(store, unlimited_dims=[growing] if growing else None)
        # xarray lists the coordinates here, since no map refers to them yet.
        file.delncattr("coordinates")
        for name, variable in stack.variables.items():
            attrs = cf.variable_attributes(stack, name, packings[name])
            _define(file, variable, packings[name], compress).setncatts(attrs)

    with Handle(shown) as handle:
        handle.call(create)
        handle.fill(draft, stack, packings, run)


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
