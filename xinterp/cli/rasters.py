"""The output of the commands that write a map: a file, a series of files, a cube or a URL."""

import json
import tempfile
from pathlib import Path
from typing import Any

import click
import xarray as xr

import xinterp as xi
from xinterp.cli.files import check_files, note_written
from xinterp.cli.options import Option, Options, flag, group, literal, option_name
from xinterp.cli.terminal import Terminal
from xinterp.errors import XinterpError
from xinterp.geodata.inputs import keep_record, protect, stop_watching
from xinterp.io.write.additions import along
from xinterp.io.write.disk import check_free_disk
from xinterp.io.write.folders import Remote, extension_of, locate
from xinterp.io.write.formats import check_output
from xinterp.io.write.options import COMPRESSIONS
from xinterp.io.write.packing import DTYPES
from xinterp.io.write.sections import check_section_output
from xinterp.io.write.splitting import step_names
from xinterp.staging import sidecars_of

OUTPUT = click.Argument(["output"])  # as text, since a Path would drop a slash of a URL
_PACKING: Options = {"multiple": True, "metavar": "[NAME=]NUMBER"}
STORAGE = group(
    "Output",
    "storage",
    flag("--cog", "Write a cloud-optimised GeoTIFF, with overviews."),
    Option(["--dtype"], metavar="TYPE", help=f"One of {', '.join(DTYPES)}. Default: float32."),
    Option(["--output-nodata"], type=float, metavar="NUMBER", help="What an empty cell holds."),
    Option(["--scale-factor"], help="value = stored × this + offset.", **_PACKING),
    Option(["--add-offset"], help="That offset. Either may be given by band name.", **_PACKING),
    Option(["--compress"], type=click.Choice(COMPRESSIONS), help="Default: deflate."),
    Option(["--append"], metavar="DIMENSION", help="Add steps, as of `time`, to a .zarr or .nc."),
    flag("--replace", "With --append, let new steps take the place of those with the same labels."),
    Option(
        ["--split"],
        metavar="DIMENSION",
        help="Write one file a step. OUTPUT has a field for it: 'rain_{time:%Y%m%d}.tif'.",
    ),
    flag("--resume", "Keep finished chunks if interrupted, and go on from them next time."),
    Option(
        ["--storage-options"],
        multiple=True,
        metavar="KEY=VALUE",
        help="If OUTPUT is a URL, an option of fsspec's, or all as JSON. May be repeated.",
    ),
)


def checked_options(
    output: str, storage: Options, overwrite: bool, *others: Path | None, is_section: bool = False
) -> Options:
    """Check the output and the command's other files, and return the options for `write`."""
    options: Options = storage | {"overwrite": overwrite}
    options["nodata"] = options.pop("output_nodata", None)
    options["storage_options"] = _storage_options(storage.get("storage_options", ()))
    for name in ("scale_factor", "add_offset"):
        if name in storage:
            options[name] = _number_or_mapping(name, storage[name])
    extension = extension_of(locate(output, options["storage_options"]))
    if is_section:
        check_section_output(output, extension, options)
    if is_section and extension == ".csv":
        check_files([Path(output), *others], overwrite=overwrite)
        return options
    check_output(output, **options)
    check_files(others, overwrite=overwrite)
    if "split" in options:
        keep_record()  # the files' names follow from the samples
    elif isinstance(target := locate(output, options["storage_options"]), Path):
        check_files([target, *others], overwrite=True)
    return options


def write_maps(
    terminal: Terminal, label: str, maps: xr.Dataset, output: str, options: Options, *, check: bool
) -> None:
    """With `check`, refuse to start on a disk that has too little room."""
    split, target = options.get("split"), locate(output, options["storage_options"])
    names = step_names(output, along(maps, split, "split"), split) if split else [output]
    if split and isinstance(target, Path):
        files = [Path(name.removeprefix("file://")).expanduser() for name in names]
        protect(each for file in files for each in (file, *sidecars_of(file)))
    stop_watching()  # every input has been opened, and an append reads its own output
    if check and not (isinstance(target, Remote) and (split or extension_of(target) == ".zarr")):
        local = target if isinstance(target, Path) else Path(tempfile.gettempdir(), "draft")
        cog, dtype = options.get("cog", False), options.get("dtype", "float32")
        check_free_disk(maps, local, dtype=dtype, cog=cog)
    with terminal.progress(label) as progress:
        xi.write(maps, output, progress=progress, **options)
    shown = [str(locate(name, options["storage_options"])) for name in names]
    if len(shown) == 1:
        note_written(terminal, shown[0])
    else:
        terminal.summary["written"] += shown
        terminal.fact("Wrote", f"{len(shown):,} files, from {shown[0]} to {shown[-1]}")


def _number_or_mapping(name: str, texts: tuple[str, ...]) -> Any:
    given = {band: literal(number) for band, _, number in (text.rpartition("=") for text in texts)}
    if len(given) < len(texts) or ("" in given and len(given) > 1):
        raise XinterpError(f"Give {option_name(name)} one number, or NAME=NUMBER for each band.")
    return given.get("", given)


def _storage_options(texts: tuple[str, ...]) -> Options:
    """A value stays text, as a key of digits must, unless it is true, false or a JSON object."""
    options: Options = {}
    for text in texts:
        name, equals, value = text.partition("=")
        try:
            if text.lstrip().startswith("{"):
                options |= json.loads(text)
            elif name and equals:
                is_json = value.startswith("{") or value.lower() in ("true", "false")
                options[name] = (
                    json.loads(value if value[:1] == "{" else value.lower()) if is_json else value
                )
            else:
                raise ValueError
        except ValueError:
            # The text may be a secret, so it is not shown.
            raise XinterpError(
                f"{option_name('storage_options')} takes KEY=VALUE, or a JSON object."
            ) from None
    return options
