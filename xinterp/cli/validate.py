"""`xinterp validate`: one method's cross-validation scores."""

from pathlib import Path

import click
import xarray as xr

import xinterp as xi
from xinterp.cli.estimates import has_holes, note_method, note_what_is_scored
from xinterp.cli.files import check_files, prepare_plots, save_plot, save_points
from xinterp.cli.folds import FOLDS, parse_folds
from xinterp.cli.inputs import read_inputs, reading_options
from xinterp.cli.methods import build_method, method_options
from xinterp.cli.options import Options, command_of, file_option, flag, group
from xinterp.cli.terminal import Terminal

_VALIDATION = group(
    "Validation",
    None,
    FOLDS,
    flag("--refit", "Fit the variogram, or choose the method, again in each fold."),
    file_option("--output", "Save each sample's held-out estimate as CSV.", "-o"),
    file_option("--plot", "Save a picture of observed against estimated values."),
)


@command_of(["points"], reading_options(), method_options(), _VALIDATION)
def validate(
    terminal: Terminal,
    *,
    points: Path,
    reading: Options,
    choice: Options,
    folds: str,
    refit: bool,
    output: Path | None,
    plot: Path | None,
    overwrite: bool,
) -> None:
    """Estimate each of POINTS from the others, and print the scores.

    \b
    xinterp validate meuse.csv -v zinc -m kriging --variogram spherical
    """
    check_files([output, plot], overwrite=overwrite)
    prepare_plots(plot)
    method, (division, labels) = build_method(choice), parse_folds(folds)
    inputs = read_inputs(terminal, points, reading, labels, may_be_lazy=True)
    samples = inputs.only_variable()
    with terminal.progress("Validating") as progress:
        result = xi.cross_validate(
            samples, method, folds=division, refit=refit, progress=progress, **inputs.fitting
        )
    note_method(terminal, str(samples.name), result.method)
    own = inputs.samples[samples.name]
    note_what_is_scored(terminal, own, not labels and has_holes(own))
    terminal.summary["variables"][samples.name]["scores"] = result.scores
    terminal.table([{"score": name, "value": value} for name, value in result.scores.items()])
    if "accuracy" in result.scores:
        _note_confusion(terminal, str(samples.name), result.confusion)
    if output is not None:
        save_points(terminal, result.points, output)
    if plot is not None:
        save_plot(terminal, result.plot(), plot)


def _note_confusion(terminal: Terminal, name: str, confusion: xr.DataArray) -> None:
    classes, counts = confusion[confusion.dims[0]].values.tolist(), confusion.values.tolist()
    rows = {
        label: dict(zip(classes, row, strict=True))
        for label, row in zip(classes, counts, strict=True)
    }
    terminal.summary["variables"][name]["confusion"] = rows
    if not terminal.as_json:
        click.echo()
        terminal.table([{"observed \\ estimate": label} | row for label, row in rows.items()])
