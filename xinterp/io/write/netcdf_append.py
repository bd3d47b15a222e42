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
from xinterp.notices import warn
from xinterp.staging import reporting

_SLAB_CELLS = 1 << 22  # copied at a time: at most 32 MB


def append_netcdf(
    source: Path, draft: Path, shown: str, plan: Callable[[xr.Dataset], Addition], run: Run
) -> None:
    """Make `draft` of `source` and the new steps. `plan` checks those against the raw file."""
    with Handle(shown) as handle:

        def planned() -> tuple[Addition, bool]:
            file = handle.open(source, "r")
            store = xr.backends.NetCDF4DataStore(file, lock=False)  # type: ignore[no-untyped-call]
            stored = xr.open_dataset(store, decode_cf=False)
            # NetCDF's text may have any length, but xarray gives it that of the longest so far.
            texts = {name: at for name, at in stored.variables.items() if at.dtype.kind == "U"}
            addition = plan(stored.assign({name: at.astype(object) for name, at in texts.items()}))
            grows = addition.placement.steps[-1] >= addition.old_count
            return addition, not grows or file.dimensions[addition.dim].isunlimited()

        addition, has_room = handle.call(planned)
        if has_room:
            with reporting(shown):
                shutil.copyfile(source, draft)
        else:
            _copy_to_grow(handle, draft, addition.dim)
        handle.call(lambda: _relabel(handle.open(draft, "a"), addition))
        handle.fill(draft, addition.stack, addition.packings, run, addition.placement)


def _copy_to_grow(handle: Handle, draft: Path, dim: str) -> None:
    """Copy the open file into one whose `dim` is unlimited, a slab at a time."""
    old = handle.file
    before, model = handle.call(lambda: (old.data_model, _model_that_grows(old, dim)))
    if model != before:
        warn(
            "format_changed",
            f"{handle.path} becomes {model}, since {before} can grow along one dimension only, "
            f"which must come first in every variable, and {dim} cannot be that one.",
        )

    def define() -> list[tuple[Any, Any, tuple[int, ...], Any]]:
        if old.groups:
            raise XinterpError(f"{handle.path} has groups, which an append would lose. Split it.")
        handle.files.append(new := require_netcdf().Dataset(draft, "w", format=model))
        new.setncatts(old.__dict__)
        for name, along in old.dimensions.items():
            new.createDimension(name, None if name == dim or along.isunlimited() else len(along))
        pairs = [(each, _like(each, new)) for each in old.variables.values()]
        return [(source, copy, source.shape, source.chunking()) for source, copy in pairs]

    for source, copy, shape, chunks in handle.call(define):
        for slab in _slabs(shape, chunks if isinstance(chunks, list) else [1] * len(shape)):
            handle.call(_copy, source, copy, slab)


def _model_that_grows(file: Any, dim: str) -> str:
    is_first = all(dim not in each.dimensions[1:] for each in file.variables.values())
    is_only = not any(along.isunlimited() for along in file.dimensions.values())
    return str(file.data_model) if is_first and is_only else "NETCDF4"


def _like(source: Any, file: Any) -> Any:
    """An empty variable with the same type, compression and attributes."""
    attrs, filters, chunks = dict(source.__dict__), source.filters() or {}, source.chunking()
    options = {
        key: filters[key] for key in ("complevel", "shuffle", "fletcher32") if key in filters
    }
    options["compression"] = next(
        (key for key in ("zlib", "zstd", "bzip2") if filters.get(key)), None
    )
    if blosc := filters.get("blosc"):
        options |= {"compression": blosc["compressor"], "blosc_shuffle": blosc["shuffle"]}
    if szip := filters.get("szip"):
        options |= {"compression": "szip", "complevel": 1}
        options |= {f"szip_{key}": value for key, value in szip.items()}
    if quantized := source.quantization():
        options |= {"significant_digits": quantized[0], "quantize_mode": quantized[1]}
        attrs = {key: value for key, value in attrs.items() if not key.startswith("_Quantize")}
    copy = file.createVariable(
        source.name,
        source.dtype,
        source.dimensions,
        chunksizes=chunks if isinstance(chunks, list) else None,
        endian=source.endian(),
        fill_value=attrs.pop("_FillValue", False if source.ndim > 2 else None),
        **options,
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
