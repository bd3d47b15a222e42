"""`xinterp predict`: estimates at the points of a second file."""

import contextlib
from pathlib import Path

import xarray as xr
from pyproj import CRS

import xinterp as xi
from xinterp.cli.depth import vertical_columns
from xinterp.cli.estimates import band_names, estimate, estimate_options
from xinterp.cli.files import check_files, save_points
from xinterp.cli.inputs import DIALECT, read_inputs, reading_options
from xinterp.cli.methods import build_method, method_options
from xinterp.cli.options import Option, Options, command_of, file_option, group
from xinterp.cli.terminal import Terminal
from xinterp.errors import XinterpError
from xinterp.io.read.points import read_targets
from xinterp.mapping.outputs import parse_outputs
from xinterp.mapping.probabilities import DIM
from xinterp.samples.assemble import with_crs
from xinterp.samples.axes import Axis, vertical_of
from xinterp.samples.origin import notes_of
from xinterp.space.crs import crs_label, crs_of
from xinterp.space.crs_choice import NO_CRS, given_crs
from xinterp.tables.names import unused_name

_TARGETS = group(
    "Targets",
    "places",
    Option(
        ["--to-crs"],
        metavar="CRS",
        help="What the targets are in. Default: their file's, or the points'.",
    ),
    *(
        Option([f"--target-{name}"], help=f"As --{name}, for TARGETS.")
        for name in ("x", "y", "vertical", *DIALECT)
    ),
)
_OUTPUT = group("Output", None, file_option("--output", "Write the CSV here, not to stdout.", "-o"))


@command_of(
    ["points", "targets"],
    reading_options(),
    _TARGETS,
    method_options(),
    estimate_options(),
    _OUTPUT,
)
def predict(
    terminal: Terminal,
    *,
    points: Path,
    targets: Path,
    reading: Options,
    places: Options,
    choice: Options,
    wanted: Options,
    output: Path | None,
    overwrite: bool,
) -> None:
    """Estimate the values of POINTS at TARGETS, as CSV: the targets' columns, then the estimates.

    \b
    xinterp predict meuse.csv wells.csv -v zinc -m idw --power 3 --neighbors 8
    """
    if terminal.as_json and output is None:
        raise XinterpError("--json and the CSV cannot share stdout. Name a file with --output.")
    check_files([output], overwrite=overwrite)
    method = build_method(choice)
    inputs = read_inputs(terminal, points, reading, may_be_lazy=True)
    own, axis = places.pop("target_vertical", None), vertical_of(inputs.samples)
    if own is not None and (axis is None or "levels" in wanted):
        raise XinterpError("--target-vertical goes with --vertical, and without --levels.")
    located = _read_targets(terminal, targets, reading, places, inputs.file_crs)
    if axis and "levels" not in wanted:
        located = _at_their_depths(located, own, axis, reading)
    # A column of measurements at the targets is worth keeping beside its estimate.
    outputs = parse_outputs(band_names(wanted))
    results = {each.variable(str(name)) for name in inputs.samples.data_vars for each in outputs}
    taken = {*results, *map(str, inputs.samples.dims)} - {"point"}
    taken |= {DIM} if any(each.kind == "probabilities" for each in outputs) else set()
    taken |= {axis.name} if axis and "levels" in wanted else set()
    clashes = taken & set(map(str, located.coords))
    located = located.rename(
        {name: unused_name(f"{name}_original", located.coords) for name in clashes}
    )
    save_points(terminal, estimate(terminal, inputs, located, method, wanted), output)


def _at_their_depths(
    located: xr.Dataset, own: str | None, axis: Axis, reading: Options
) -> xr.Dataset:
    """By default, in the columns that are named as the samples' are."""
    if own is not None:
        return xi.as_points(
            located, vertical=vertical_columns(own), positive=reading.get("positive")
        )
    known = {str(name).casefold() for name in located.variables}
    for columns in vertical_columns(reading.get("vertical", axis.name)), axis.name:
        if known >= set(map(str.casefold, [columns] if isinstance(columns, str) else columns)):
            return xi.as_points(located, vertical=columns, positive=axis.positive)
    raise XinterpError(
        f"The targets have no column {axis.name}. Name their depths or heights with "
        "--target-vertical, or give --levels."
    )


def _read_targets(
    terminal: Terminal, path: Path, reading: Options, places: Options, samples_crs: CRS | None
) -> xr.Dataset:
    options = {name.removeprefix("target_").removeprefix("to_"): at for name, at in places.items()}
    if "crs" in options and samples_crs is None:
        raise XinterpError("--to-crs needs to know what the points are in. Give --crs too.")
    if given_crs(reading.get("crs")) is NO_CRS:
        options["crs"] = NO_CRS
    located = None
    if axes := {axis: reading[axis] for axis in "xy" if axis in reading}:
        # The two files often name their coordinates alike, but need not.
        with contextlib.suppress(XinterpError):
            located = read_targets(path, **(axes | options))
    try:
        located = read_targets(path, **options) if located is None else located
    except XinterpError as error:
        raise XinterpError(
            f"In the targets: {error} (Here --crs is --to-crs, --x is --target-x, and so on.)"
        ) from error
    notes = notes_of(located)
    if crs_of(located) is None:
        located = with_crs(located, samples_crs)
    count, crs = located.sizes["point"], crs_of(located)
    terminal.fact("Targets", " ".join([f"{count:,} from {path.name}, {crs_label(crs)}.", *notes]))
    terminal.summary["targets"] = {"count": count, "crs": crs and crs_label(crs), "notes": notes}
    return located
