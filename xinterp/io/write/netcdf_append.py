"""Add steps to a NetCDF file, by way of a copy: HDF5 can lose a whole file in one failed write."""

import math
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Any

import xarray as xr

from xinterp.errors import XinterpError
from xinterp.io.write.additions import Addition
from xinterp.io.write.netcdf import Handle, require_netcdf
from xinterp.io.write.stream import Run
from xinterp.staging import real_path, reporting, staged

_SLAB_CELLS = 1 << 22


def append_netcdf(path: Path, plan: Callable[[xr.Dataset], Addition], run: Run) -> None:
    """`plan` checks the new steps against the file, given as it is stored."""
    source = real_path(path)
    before = _version(source)
    with staged(path, overwrite=True, kept=run.kept) as draft:
        with Handle(path) as handle:

            def planned() -> tuple[Addition, bool]:
                file = handle.open(source, "r")
                store = xr.backends.NetCDF4DataStore(file, lock=False)  # type: ignore[no-untyped-call]
                addition = plan(xr.open_dataset(store, decode_cf=False))
                return addition, file.dimensions[addition.dim].isunlimited()

            addition, can_grow = handle.call(planned)
            if can_grow:
                with reporting(path):
                    shutil.copyfile(source, draft)
            else:
                _copy_to_grow(handle, draft, addition.dim)
            handle.call(lambda: _relabel(handle.open(draft, "a"), addition))
            handle.fill(draft, addition.stack, addition.packings, run, addition.starts)
        if _version(source) != before:
            raise XinterpError(f"{path} was changed meanwhile, so it is left alone. Append again.")


def _version(path: Path) -> tuple[int, ...]:
    facts = path.stat()
    return facts.st_ino, facts.st_size, facts.st_mtime_ns


def _copy_to_grow(handle: Handle, draft: Path, dim: str) -> None:
    """Copy the open file into one whose `dim` is unlimited, a slab at a time."""
    old = handle.file

    def define() -> list[tuple[Any, Any, tuple[int, ...], Any]]:
        if old.groups:
            raise XinterpError(f"{handle.path} has groups, which an append would lose. Split it.")
        handle.files.append(new := require_netcdf().Dataset(draft, "w"))
        new.setncatts(old.__dict__)
        for name, along in old.dimensions.items():
            new.createDimension(name, None if name == dim or along.isunlimited() else len(along))
        pairs = [(each, _like(each, new)) for each in old.variables.values()]
        return [(source, copy, source.shape, source.chunking()) for source, copy in pairs]

    for source, copy, shape, chunks in handle.call(define):
        for slab in _slabs(shape, chunks if isinstance(chunks, list) else [1] * len(shape)):
            handle.call(_copy, source, copy, slab)


def _like(source: Any, file: Any) -> Any:
    attrs, filters, chunks = dict(source.__dict__), source.filters() or {}, source.chunking()
    copy = file.createVariable(
        source.name,
        source.dtype,
        source.dimensions,
        compression="zlib" if filters.get("complevel") else None,
        complevel=min(filters.get("complevel") or 1, 9),
        chunksizes=chunks if isinstance(chunks, list) else None,
        fill_value=attrs.pop("_FillValue", False if source.ndim > 2 else None),
    )
    copy.setncatts(attrs)
    for each in source, copy:
        each.set_auto_maskandscale(False)
        each.set_auto_chartostring(False)
    return copy


def _slabs(shape: tuple[int, ...], chunks: list[int]) -> list[tuple[Any, ...]]:
    if not shape:
        return [(...,)]
    inner = math.prod(shape[1:])
    height = max(_SLAB_CELLS // max(inner, 1) // chunks[0], 1) * chunks[0]
    rest = _slabs(shape[1:], chunks[1:]) if height * inner > _SLAB_CELLS else [(...,)]
    rows = (slice(top, min(top + height, shape[0])) for top in range(0, shape[0], height))
    return [(own, *others) for own in rows for others in rest]


def _copy(source: Any, copy: Any, slab: tuple[Any, ...]) -> None:
    copy[slab] = source[slab]


def _relabel(file: Any, addition: Addition) -> None:
    for name, values in addition.labels.items():
        file[name][tuple(map(slice, values.shape))] = values
    for name, changes in addition.attrs.items():
        holder = file[name] if name else file
        for key, value in changes.items():
            if value is not None:
                holder.setncattr(key, value)
            elif key in holder.ncattrs():
                holder.delncattr(key)
