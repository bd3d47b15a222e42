"""Write a raster to a Zarr store, each chunk from the worker that computes it."""

import dataclasses
import functools
from pathlib import Path
from types import ModuleType
from typing import Any

import dask.array as da
import xarray as xr
from numpy.typing import NDArray

from xinterp.errors import XinterpError, require
from xinterp.io.write import cf
from xinterp.io.write.packing import Packing
from xinterp.io.write.stack import MapStack
from xinterp.io.write.stream import Piece, piece_shape, stream
from xinterp.progress import Progress
from xinterp.staging import PathLike, reporting, staged


def require_zarr() -> ModuleType:
    return require("zarr", package="zarr", extra="zarr", purpose="Writing Zarr")


def write_zarr(
    stack: MapStack,
    path: PathLike,
    packings: dict[str, Packing],
    *,
    compress: str,
    overwrite: bool,
    progress: Progress,
) -> None:
    """Write version 2 of the format, which every release of xarray and GDAL reads."""
    require_zarr()
    even = {name: _evenly_chunked(variable) for name, variable in stack.variables.items()}
    stack = dataclasses.replace(stack, dataset=stack.dataset.assign(even))
    template, encoding = _template(stack, packings, compress)
    with staged(path, overwrite=overwrite, store=True) as draft:
        with reporting(path):
            _lay_out(draft, template, encoding)
        action = functools.partial(_store, str(path), draft, packings)
        with stream(stack, action, progress) as pieces:
            for _ in pieces:
                pass


def _lay_out(draft: Path, template: xr.Dataset, encoding: dict[Any, dict[str, Any]]) -> None:
    """Write the metadata and coordinates, by way of memory.

    Zarr writes several files at once. When one fails the others carry on, and would make the
    draft's folder again after the clean-up.
    """
    files: dict[str, Any] = {}
    store = require_zarr().storage.MemoryStore(files)
    # A coordinate of zeros, such as a lone time step, must be written too, or zarr 2 reads noise.
    template.to_zarr(
        store,
        zarr_format=2,
        consolidated=True,
        compute=False,
        encoding=encoding,
        write_empty_chunks=True,
    )
    for name, content in files.items():
        (draft / name).parent.mkdir(parents=True, exist_ok=True)
        (draft / name).write_bytes(content.to_bytes())


def _chunk_shape(variable: xr.DataArray) -> tuple[int, ...]:
    if variable.chunks is None:
        return tuple(map(min, piece_shape(variable.shape), variable.shape))
    return tuple(map(max, variable.chunks))


def _evenly_chunked(variable: xr.DataArray) -> xr.DataArray:
    """Zarr's chunks have one size, and two tasks that shared one would undo each other's work."""
    if variable.chunks is None:
        return variable
    return variable.copy(data=variable.data.rechunk(_chunk_shape(variable)))


def _template(
    stack: MapStack, packings: dict[str, Packing], compress: str
) -> tuple[xr.Dataset, dict[Any, dict[str, Any]]]:
    """A Dataset with the store's metadata, whose values are never computed."""
    template = cf.skeleton(stack)
    codec = {"deflate": "zlib", "zstd": "zstd"}.get(compress)
    compressor = {"compressors": [{"id": codec, "level": 1}] if codec else None}
    encoding: dict[Any, dict[str, Any]] = {
        name: {key: at for key, at in each.encoding.items() if key != "coordinates"} | compressor
        for name, each in template.variables.items()
    }
    for name, variable in stack.variables.items():
        packing = packings[name]
        attrs = cf.variable_attributes(stack, name, packing)
        if stack.crs is not None and name not in stack.positions:
            attrs["_CRS"] = {"wkt": stack.crs.to_wkt()}  # where GDAL looks in a Zarr store
        empty = da.empty(variable.shape, dtype=packing.dtype, chunks=-1)
        template[name] = xr.Variable(variable.dims, empty, attrs)
        fill = None if packing.nodata is None else packing.dtype.type(packing.nodata)
        encoding[name] = {"chunks": _chunk_shape(variable), "_FillValue": fill, **compressor}
    return template, encoding


def _store(
    path: str, draft: Path, packings: dict[str, Packing], piece: Piece, values: NDArray[Any]
) -> None:
    stored = packings[piece.name].pack(values)
    if not (draft / ".zgroup").exists():
        raise XinterpError(
            f"A worker cannot reach {draft.parent.parent}, and workers write Zarr themselves. Put "
            "the store on a disk that all share, or write .tif or .nc, which the client does."
        )
    # Without a fill value, what a reader makes of a chunk that is left out is undefined.
    config = {"write_empty_chunks": packings[piece.name].nodata is None}
    with reporting(path):
        zarr = require_zarr()
        array = zarr.open_array(draft / piece.name, mode="r+", zarr_format=2)
        zarr.Array(zarr.AsyncArray(array.metadata, array.store_path, config))[piece.region] = stored
