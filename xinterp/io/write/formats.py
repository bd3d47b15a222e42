"""Write a raster in the format that the path's extension names."""

import contextlib
import inspect
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import xarray as xr
from numpy.typing import DTypeLike

from xinterp.errors import XinterpError, check_flag, option, suggest
from xinterp.io.write.additions import Addition, along, check_steps, plan_addition
from xinterp.io.write.cf import with_legal_names
from xinterp.io.write.checkpoints import drop_if_computed, resuming
from xinterp.io.write.csv import write_csv
from xinterp.io.write.degrees import with_degrees
from xinterp.io.write.folders import Remote, extension_of, folder_of, locate
from xinterp.io.write.geotiff import removing_stale_overviews, write_tiles
from xinterp.io.write.jobs import job_name
from xinterp.io.write.netcdf import require_netcdf, write_netcdf
from xinterp.io.write.netcdf_append import append_netcdf
from xinterp.io.write.options import check_compression
from xinterp.io.write.packing import PerVariable, check_storage, plan_packing
from xinterp.io.write.sections import as_table, check_section_output, is_section, section_stack
from xinterp.io.write.single_maps import ASCII, SURFER, XYZ, check_single_map, write_single_map
from xinterp.io.write.splitting import check_pattern, step_names, write_steps
from xinterp.io.write.stack import MapStack, as_map_stack
from xinterp.io.write.stream import Run
from xinterp.io.write.uploads import check_remote, drafting, holds_store
from xinterp.io.write.vector import write_vector
from xinterp.io.write.zarr_append import append_zarr
from xinterp.io.write.zarr_chunks import require_zarr
from xinterp.io.write.zarr_store import write_zarr
from xinterp.progress import Progress, reporter
from xinterp.staging import PathLike, changed_meanwhile, check_target, locked, real_path, reporting

_FORMATS = {
    ".tif": "GeoTIFF",
    ".tiff": "GeoTIFF",
    ".zarr": "Zarr",
    ".nc": "NetCDF",
    ".nc4": "NetCDF",
    ".asc": ASCII,
    ".grd": SURFER,
    ".xyz": XYZ,
}
_CUBES = ("Zarr", "NetCDF")
_SINGLE_MAPS = (ASCII, SURFER, XYZ)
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


_DEFAULTS = {"append": None, "replace": False, "split": None} | {
    name: parameter.default
    for name, parameter in inspect.signature(write_geotiff).parameters.items()
    if parameter.kind is parameter.KEYWORD_ONLY
}


def write(data: xr.DataArray | xr.Dataset, path: PathLike, **options: Any) -> Any:
    """Write a raster in the format that the path's extension names.

    GeoTIFF (`.tif`), Zarr (`.zarr`) and NetCDF (`.nc`) hold any number of maps. ESRI's ASCII grid
    (`.asc`), Surfer's grid (`.grd`) and lines of x, y and value (`.xyz`) hold one.

    Every format streams in bounded memory, and a failure leaves the old output as it was. The
    options are those of `write_geotiff`, of which only a GeoTIFF takes `cog`, and these:

    Args:
        append: A dimension, such as "time", along which to add the data to a Zarr store or NetCDF
            file. If there is none yet, it is made.
        replace: With `append`, new steps take the place of those with the same labels, and later
            ones are added. A new label between old ones is still refused.
        split: A dimension to write one file for each step of. `path` then has a field for it, as
            in "rain_{time:%Y%m%d}.tif".

    A GeoDataFrame, such as `contours` gives, goes to `.gpkg`, `.geojson`, `.shp` or `.dxf`.
    Estimates along a `Section` go to `.nc`, `.zarr` or `.csv`.

    Returns:
        The path, or the URL. With `split`, a list of them.
    """
    if hasattr(type(data), "set_geometry"):
        if extra := set(options) - {"overwrite"}:
            raise XinterpError(f"A vector file takes only `overwrite`. Leave out {sorted(extra)}.")
        return write_vector(data, path, **options)
    if is_section(data):
        extension = extension_of(target := _located(path, _DEFAULTS | options))
        check_section_output(path, extension, options)
        if extension == ".csv" and isinstance(target, Path):
            write_csv(as_table(data), target, overwrite=options.get("overwrite", True))
            return target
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
            "Zarr, .nc for NetCDF, .asc for an ASCII grid, .grd for a Surfer grid, or .xyz."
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
            f"A COG is a GeoTIFF, not {file_format}. Use .tif, or drop {option('cog')}."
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
            "`append` adds steps to one Zarr store or NetCDF file. For a file a step, use "
            f"{option('split')} in its place."
        )
    if check_flag("replace", options["replace"]) and options["append"] is None:
        raise XinterpError(
            f"{option('replace')} replaces steps of a cube, so it needs {option('append')}. To "
            f"replace a whole file, use {option('overwrite')}."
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
    if file_format in _SINGLE_MAPS:
        check_single_map(target, file_format, options)


def _write(data: Any, path: PathLike, file_format: str, given: dict[str, Any]) -> Any:
    options: dict[str, Any] = _DEFAULTS | given
    options["chosen"] = [name for name in given if given[name] is not None]
    for name in "append", "split":
        data = data if options[name] is None else along(data, options[name], name)
    if is_section(data) and file_format not in _CUBES:
        check_section_output(path, ".tif", options)
    stack = section_stack(data) if is_section(data) else as_map_stack(data, file_format in _CUBES)
    split = options["split"]
    paths = [path] if split is None else step_names(os.fspath(path), data, split)
    targets = [_located(each, options) for each in paths]
    if split is not None:
        _make_folders(os.fspath(path), targets)
    first, is_append = targets[0], options["append"] is not None
    with contextlib.ExitStack() as context:
        if is_append and isinstance(first, Path):
            context.enter_context(locked(first))
        run = Run(context.enter_context(reporter(options["progress"])))
        if options["resume"] or (is_append and file_format == "Zarr"):
            settings = [options[name] for name in (*_PACKING, "compress", "append", "split")]
            options["job"] = job_name(stack, [*settings, *map(str, targets[1:])], first)
        if options["resume"]:
            checkpoint = context.enter_context(resuming(first, options["job"]))
            run = Run(run.progress, checkpoint)
            # If an earlier run got as far as changing the cube, its steps are there already.
            options["replace"] = options["replace"] or checkpoint.may_have_landed
        if split is None:
            _write_one(stack, first, file_format, options, run)
        else:
            _write_each(stack, targets, file_format, options, run)
        if file_format in _CUBES and split is None and not options["resume"]:
            drop_if_computed(first)
    written = [each.url if isinstance(each, Remote) else each for each in targets]
    return written[0] if split is None else written


def _make_folders(pattern: str, targets: list[Path | Remote]) -> None:
    """Make the folders that the steps name, as in `{time:%Y}/rain.tif`, if their parent exists."""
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
    written = run.checkpoint and run.checkpoint.within("written")

    def state(step: int) -> str:
        """A file counts as written only while it is as this job left it, and is now asked for."""
        return f"{folder_of(targets[step]).version()} {options['cog']}"

    def options_for(step: int) -> dict[str, Any]:
        """A job that is resumed may replace the files that it wrote itself."""
        return options | {"overwrite": True} if begun and begun.has(str(step)) else options

    def write_step(step: int, own: MapStack, progress: Progress) -> None:
        own_options = options_for(step)
        if begun:
            begun.save(str(step), [])
        _write_one(own, targets[step], file_format, own_options, Run(progress))
        if written:
            written.note(str(step), state(step))

    for step, target in enumerate(targets):
        _check_target(target, file_format, options_for(step))
    scratch = real_path(targets[0]).parent if isinstance(targets[0], Path) else None
    steps = range(len(targets))
    done = {at for at in steps if written and written.has_noted(str(at), state(at))}
    write_steps(stack, options["split"], write_step, done, run, scratch)


def _write_one(
    stack: MapStack, target: Path | Remote, file_format: str, options: dict[str, Any], run: Run
) -> None:
    if file_format in _CUBES:
        return _write_cube(stack, target, file_format, options, run)
    with contextlib.ExitStack() as context:
        if file_format == "GeoTIFF" and isinstance(target, Path):
            context.enter_context(removing_stale_overviews(target))
        draft = context.enter_context(
            drafting(target, overwrite=options["overwrite"], kept=run.kept)
        )
        if file_format in _SINGLE_MAPS:
            return write_single_map(stack, draft, str(target), file_format, options, run)
        packings = plan_packing(stack, *(options[name] for name in _PACKING), one_type=True)
        compress = check_compression(options["compress"], file_format)
        write_tiles(
            stack, draft, str(target), packings, cog=options["cog"], compress=compress, run=run
        )


def _write_cube(
    stack: MapStack, target: Path | Remote, file_format: str, options: dict[str, Any], run: Run
) -> None:
    dim, shown, place = options["append"], str(target), folder_of(target)
    packings = plan_packing(stack, *(options[name] for name in _PACKING), one_type=False)
    stack, packings = with_legal_names(*with_degrees(stack, packings))
    if dim is not None:
        check_steps(stack, dim)

    def plan(stored: xr.Dataset) -> Addition:
        return plan_addition(
            stored, stack, packings, dim, options["chosen"], shown, options["replace"]
        )

    overwrite = options["overwrite"] or dim is not None
    compress = check_compression(options["compress"], file_format)
    how: dict[str, Any] = {"compress": compress, "run": run, "growing": dim}
    if file_format == "Zarr":
        if dim is not None and holds_store(place):
            return append_zarr(target, plan, options["job"], run)
        return write_zarr(stack, target, packings, overwrite=overwrite, **how)
    with drafting(target, overwrite=overwrite, kept=run.kept) as draft:
        before = None if dim is None else place.version()
        if before is None:
            write_netcdf(stack, draft, shown, packings, **how)
        elif isinstance(target, Remote):
            append_netcdf(target.download(draft.with_name("old.nc")), draft, shown, plan, run)
        else:
            append_netcdf(real_path(target), draft, shown, plan, run)
        if dim is not None and place.version() != before:
            raise changed_meanwhile(target)
