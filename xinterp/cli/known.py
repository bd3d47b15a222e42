"""What else is known: secondary variables, a background, barriers and breaklines."""

import contextlib
from pathlib import Path
from typing import Any

import xarray as xr
from pyproj import CRS

import xinterp as xi
from xinterp.cli.options import Option, Options, group
from xinterp.cli.terminal import Terminal
from xinterp.errors import XinterpError
from xinterp.samples.assemble import with_crs
from xinterp.samples.axes import censored_of
from xinterp.samples.values import pick_values
from xinterp.space.crs import crs_label, crs_of
from xinterp.space.crs_choice import NO_CRS, given_crs
from xinterp.tables.names import UnknownColumn

FILES = {
    "background": ("RASTER", "A first guess. The method maps the samples' departures from it."),
    "barriers": ("FILE", "Lines and polygons that no influence crosses."),
    "within": ("FILE", "Polygons that influence never leaves, such as a lake."),
    "breaklines": ("FILE", "Lines and polygons with heights, which the surface follows."),
}
# Of the options for the points, those that hold for a second file, and those that may.
_SHARED = "time", "date_format", "vertical", "positive", "nodata", "detection_limit"
_LIKELY = "x", "y", "delimiter", "decimal", "encoding"


def known_options() -> list[Option]:
    return group(
        "What else is known",
        "reading",
        Option(
            ["--secondary"],
            multiple=True,
            metavar="COLUMN[=FILE]",
            help="Another variable, for co-kriging: a column of the points, or of a file with "
            "places of its own. May be repeated.",
        ),
        *(Option([f"--{name}"], metavar=what, help=text) for name, (what, text) in FILES.items()),
    )


def secondary_sources(reading: Options) -> list[tuple[str, Path | None]]:
    """Each column, and its file unless that is the points' own."""
    sources = []
    for text in reading.get("secondary", ()):
        name, equals, file = text.partition("=")
        if not name or (not file and (equals or Path(name).is_file())):
            raise XinterpError(
                f"Cannot use --secondary {text}. Name a column of the points, or one of another "
                "file, as in --secondary iron=survey.csv."
            )
        sources.append((name, Path(file) if file else None))
    return sources


def read_known(
    terminal: Terminal, reading: Options, options: Options, mapped: list[str], crs: CRS | None
) -> Options:
    """The fit's keywords. `options` are those of `read_points`, and `crs` the points' file's."""
    known: Options = {name: reading[name] for name in FILES if name in reading}
    for name, file in known.items():
        terminal.fact("Given", f"{name} from {file}")
    secondary: list[Any] = []
    names: list[str] = []
    for name, file in secondary_sources(reading):
        if file is None:
            secondary.append(name)
            terminal.fact("Secondary", f"{name}: the points' own column")
        else:
            samples = _read_secondary(file, name, options, crs)
            if str(samples.name) in (*mapped, *names):  # as another instrument's measurements are
                samples = _renamed(samples, f"{samples.name}_{file.stem}")
            secondary.append(samples)
            name, place = str(samples.name), f"{file.name}, {crs_label(crs_of(samples))}"
            terminal.fact("Secondary", f"{name}: {int(samples.count()):,} values from {place}")
        names.append(name)
    if known or names:
        terminal.summary["known"] = known | ({"secondary": names} if names else {})
    return known | ({"secondary": secondary} if secondary else {})


def _read_secondary(file: Path, name: str, options: Options, crs: CRS | None) -> xr.DataArray:
    shared = {key: options[key] for key in _SHARED if key in options} | {"columns": name}
    if given_crs(options.get("crs")) is NO_CRS:
        shared["crs"] = options["crs"]
    points = None
    # The two files are often laid out alike, but need not be.
    for keys in (*_LIKELY, "stations"), _LIKELY:
        if points is None and (alike := {key: options[key] for key in keys if key in options}):
            with contextlib.suppress(XinterpError):
                own = {"crs": options.get("crs")} if "stations" in alike else {}
                points = _read(file, shared | alike | own)
    try:
        points = _read(file, shared) if points is None else points
        points = points if crs_of(points) else with_crs(points, crs)
        return points[pick_values(points, [name])[0]]
    except XinterpError as error:
        reason = str(error).replace("`columns` (--value)", "--secondary")
        raise XinterpError(f"In --secondary {name}={file}: {reason}") from error


def _read(file: Path, options: Options) -> xr.Dataset:
    try:
        return xi.read_points(file, **options)
    except UnknownColumn as error:
        if error.name != options.get("time"):
            raise
    # One survey without dates serves for every step.
    return xi.read_points(file, **options | {"time": None, "date_format": None})


def _renamed(samples: xr.DataArray, name: str) -> xr.DataArray:
    marks = censored_of(samples, str(samples.name))
    return samples.rename({marks: f"{name}_censored"} if marks else {}).rename(name)
