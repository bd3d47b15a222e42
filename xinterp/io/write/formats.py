"""Write a raster in the format that the path's extension names."""

import contextlib
import functools
import inspect
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import xarray as xr
from numpy.typing import DTypeLike

from xinterp.errors import XinterpError, check_flag, suggest
from xinterp.io.write.additions import along, check_steps, plan_addition
from xinterp.io.write.ascii_grid import check_ascii_grid, write_ascii_grid
from xinterp.io.write.cf import with_legal_names
from xinterp.io.write.checkpoints import resuming
from xinterp.io.write.degrees import with_degrees
from xinterp.io.write.folders import Remote, extension_of, locate
from xinterp.io.write.geotiff import write_tiles
from xinterp.io.write.netcdf import require_netcdf, write_netcdf
from xinterp.io.write.netcdf_append import append_netcdf
from xinterp.io.write.options import check_compression
from xinterp.io.write.packing import PerVariable, check_storage, plan_packing
from xinterp.io.write.splitting import check_pattern, step_names, write_steps
from xinterp.io.write.stack import MapStack, as_map_stack
from xinterp.io.write.stream import Run
from xinterp.io.write.uploads import check_remote, uploading
from xinterp.io.write.vector import write_vector
from xinterp.io.write.zarr_append import append_zarr, is_store
from xinterp.io.write.zarr_store import require_zarr, write_zarr
from xinterp.progress import Progress, reporter
from xinterp.staging import PathLike, check_target, real_path, reporting

_FORMATS = {
    ".tif": "GeoTIFF",
    ".tiff": "GeoTIFF",
    ".zarr": "Zarr",
    ".nc": "NetCDF",
    ".nc4": "NetCDF",
    ".asc": "ASCII grid",
}
_CUBES = ("Zarr", "NetCDF")
_PACKING = ("dtype", "nodata", "scale_factor", "add_offset")


def write_geotiff(
    data: xr.DataArray | xr.Dataset,
    path: PathLike,
    *,
    cog: bool = False,
    dtype: DTypeLike = "float32",
    nodata: float | None = None,
    scale_factor: PerVariable = None,
    add_offset: PerVariable = None,
    compress: str | None = "deflate",
    overwrite: bool = True,
    progress: Progress | bool | None = None,
    resume: bool = False,
    storage_options: Mapping[str, Any] | None = None,
) -> Any:
    """Write a map, or a stack of maps, to a tiled GeoTIFF and return the path.

    Each chunk is computed once, on the active Dask scheduler, and then forgotten, so the grid may
    be far larger than memory. The file is read back before it takes its name: after any failure
    `path` holds the old file or none. Bands run by variable, then time.

    Args:
        data: Variables with the dimensions `y` and `x`, evenly spaced in either direction.
        path: The file to write, or an fsspec URL such as "s3://bucket/map.tif".
        cog: Write a cloud-optimised GeoTIFF, with overviews.
        dtype: The stored type. A value that does not fit it is an error.
        nodata: What an empty cell is stored as. By default NaN, the largest number of an unsigned
            type or the smallest of a signed one.
        scale_factor: With `add_offset`, packs values as `stored * scale_factor + add_offset`.
            One number, or a mapping from variables' names to numbers.
        add_offset: See `scale_factor`.
        compress: `"deflate"`, `"zstd"`, `"lzw"` or None.
        overwrite: Whether to replace an existing file.
        progress: True for a bar with the time left, or a function of the chunks `(done, total)`.
        resume: Keep the finished chunks if the write is interrupted, and go on from them when the
            same write is repeated.
        storage_options: For a URL, what fsspec needs to reach it, such as keys and an endpoint.
    """
    options = {name: value for name, value in locals().items() if name in _DEFAULTS}
    _check(path, "GeoTIFF", _DEFAULTS | options)
    return _write(data, path, "GeoTIFF", options)


_DEFAULTS = {"append": None, "split": None} | {
    name: parameter.default
    for name, parameter in inspect.signature(write_geotiff).parameters.items()
    if parameter.kind is parameter.KEYWORD_ONLY
}


def write(data: xr.DataArray | xr.Dataset, path: PathLike, **options: Any) -> Any:
    """Write a GeoTIFF (`.tif`), Zarr (`.zarr`), NetCDF (`.nc`) or an ESRI ASCII grid (`.asc`).

    Every format streams in bounded memory, and a failure leaves the old output as it was. The
    options are those of `write_geotiff`, of which only a GeoTIFF takes `cog`, and these two:

    Args:
        append: A dimension, such as "time", along which to add the data to a Zarr store or NetCDF
            file. If there is none yet, it is made.
        split: A dimension to write one file for each step of. `path` then has a field for it, as
            in "rain_{time:%Y%m%d}.tif".

    A GeoDataFrame, such as `contours` gives, goes to `.gpkg`, `.geojson`, `.shp` or `.dxf`.

    Returns:
        The path, or the URL. With `split`, a list of them.
    """
    if hasattr(type(data), "set_geometry"):
        if extra := set(options) - {"overwrite"}:
            raise XinterpError(f"A vector file takes only `overwrite`. Leave out {sorted(extra)}.")
        return write_vector(data, path, **options)
    return _write(data, path, check_output(path, **options), options)


def check_output(path: PathLike, **options: Any) -> str:
    """Refuse what `write` would refuse whatever the data, and return the format's name."""
    for name in options:
        if name not in _DEFAULTS:
            raise XinterpError(f"write has no option {name!r}. {suggest(name, _DEFAULTS)}")
    options = _DEFAULTS | options
    target = _located(path, options)
    if (file_format := _FORMATS.get(extension_of(target))) is None:
        raise XinterpError(
            f"The extension of {target} names no raster format. Use .tif for GeoTIFF, .zarr for "
            "Zarr, .nc for NetCDF or .asc for an ASCII grid."
        )
    _check(path, file_format, options)
    return file_format


def _located(path: PathLike, options: dict[str, Any]) -> Path | Remote:
    if not isinstance(path, str | os.PathLike):
        raise XinterpError(f"The second argument must be a path, not {type(path).__name__}.")
    return locate(path, options["storage_options"])


def _check(path: PathLike, file_format: str, options: dict[str, Any]) -> None:
    target = _located(path, options)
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
    check_flag("resume", options["resume"])
    for name in "append", "split":
        if not isinstance(options[name], str | None):
            raise XinterpError(
                f'`{name}` takes a dimension, such as "time", not {options[name]!r}.'
            )
    if options["append"] is not None and (file_format not in _CUBES or options["split"]):
        raise XinterpError(
            "`append` adds steps to one Zarr store or NetCDF file. For a file a step, use `split` "
            "(--split) in its place."
        )
    if options["split"] is not None:
        check_pattern(os.fspath(path), options["split"])
    else:
        _check_target(target, file_format, options)


def _check_target(target: Path | Remote, file_format: str, options: dict[str, Any]) -> None:
    overwrite = check_flag("overwrite", options["overwrite"]) or options["append"] is not None
    if isinstance(target, Remote):
        check_remote(target, overwrite=overwrite, store=file_format == "Zarr")
    else:
        check_target(target, overwrite=overwrite, store=file_format == "Zarr")
    if file_format == "ASCII grid":
        check_ascii_grid(target, options)


def _write(data: Any, path: PathLike, file_format: str, given: dict[str, Any]) -> Any:
    options: dict[str, Any] = _DEFAULTS | given
    options["chosen"] = [name for name in given if given[name] is not None]
    for name in "append", "split":
        data = data if options[name] is None else along(data, options[name], name)
    stack, split = as_map_stack(data, any_cells=file_format in _CUBES), options["split"]
    paths = [path] if split is None else step_names(os.fspath(path), data, split)
    targets = [_located(each, options) for each in paths]
    if split is not None:
        _make_folders(os.fspath(path), targets)
    with contextlib.ExitStack() as context:
        run = Run(context.enter_context(reporter(options["progress"])))
        if options["resume"]:
            settings = [options[name] for name in (*_PACKING, "compress", "append", "split")]
            settings += list(map(str, targets[1:]))
            run = Run(run.progress, context.enter_context(resuming(targets[0], stack, settings)))
        if split is None:
            _write_one(stack, targets[0], file_format, options, run)
        else:
            _write_each(stack, targets, file_format, options, run)
    written = [each.url if isinstance(each, Remote) else each for each in targets]
    return written[0] if split is None else written


def _make_folders(pattern: str, targets: list[Path | Remote]) -> None:
    """Those that the steps name, as in `{time:%Y}/rain.tif`. What lies above them must exist."""
    if Path(f"{pattern.partition('{')[0]}_").expanduser().parent.is_dir():
        for folder in {real_path(each).parent for each in targets if isinstance(each, Path)}:
            with reporting(folder):
                folder.mkdir(parents=True, exist_ok=True)


def _write_each(
    stack: MapStack,
    targets: list[Path | Remote],
    file_format: str,
    options: dict[str, Any],
    run: Run,
) -> None:
    begun = run.checkpoint and run.checkpoint.within("begun")

    def options_for(step: int) -> dict[str, Any]:
        """A job that is resumed may replace the files that it wrote itself."""
        return options | {"overwrite": True} if begun and begun.has(str(step)) else options

    def write_step(step: int, own: MapStack, progress: Progress) -> None:
        own_options = options_for(step)
        if begun:
            begun.save(str(step), [])
        _write_one(own, targets[step], file_format, own_options, Run(progress))

    for step, target in enumerate(targets):
        _check_target(target, file_format, options_for(step))
    scratch = real_path(targets[0]).parent if isinstance(targets[0], Path) else None
    write_steps(stack, options["split"], write_step, run, scratch)


def _write_one(
    stack: MapStack, target: Path | Remote, file_format: str, options: dict[str, Any], run: Run
) -> None:
    dim, shown = options["append"], str(target)
    overwrite = options["overwrite"] or dim is not None
    compress = check_compression(options["compress"], file_format)
    storage = [options[name] for name in _PACKING]
    with contextlib.ExitStack() as context:
        if isinstance(target, Remote) and file_format != "Zarr":
            target = context.enter_context(uploading(target, overwrite=overwrite, fetch=bool(dim)))
        if file_format == "ASCII grid":
            assert isinstance(target, Path)
            return write_ascii_grid(stack, target, options, run)
        packings = plan_packing(stack, *storage, one_type=file_format == "GeoTIFF")
        how: dict[str, Any] = {"compress": compress, "overwrite": overwrite, "run": run}
        if file_format == "GeoTIFF":
            assert isinstance(target, Path)
            return write_tiles(stack, target, packings, cog=options["cog"], **how)
        stack, packings = with_legal_names(*with_degrees(stack, packings))
        if dim is not None:
            check_steps(stack, dim)
        plan = functools.partial(
            plan_addition,
            stack=stack,
            packings=packings,
            dim=dim,
            chosen=options["chosen"],
            cube=shown,
        )
        if file_format == "Zarr":
            if dim is not None and is_store(target):
                return append_zarr(target, set(stack.variables), plan, run)
            return write_zarr(stack, target, packings, growing=dim, **how)
        assert isinstance(target, Path)
        if dim is not None and real_path(target).exists():
            return append_netcdf(target, plan, run)
        return write_netcdf(stack, target, packings, growing=dim, **how)
