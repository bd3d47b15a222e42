"""What `grid` and `predict` share: the choice of outputs, and the summary of the fit."""

import json
from typing import Any, cast

import xarray as xr

from xinterp.api.fitted import inputs_of
from xinterp.api.interpolate import fit_and_predict
from xinterp.cli.assumed import note_clipped, note_sill
from xinterp.cli.depth import levels_option, note_levels, parse_levels
from xinterp.cli.inputs import Opened
from xinterp.cli.options import Option, Options, group, literal
from xinterp.cli.terminal import Terminal
from xinterp.display import number
from xinterp.fitted.inputs import Choice, Extras
from xinterp.fitting.map_scores import Scores, scores_of
from xinterp.methods.base import Method
from xinterp.methods.fitting import traits_of
from xinterp.notices import collecting
from xinterp.samples.axes import censored_of, vertical_of
from xinterp.samples.gather import gather_samples
from xinterp.samples.holes import holes_to_hold_out
from xinterp.samples.tracks import is_sparse

_SCORE_LABELS = {
    "rmse": "RMSE",
    "mae": "MAE",
    "bias": "bias",
    "accuracy": "accuracy",
    "brier": "Brier score",
}


def estimate_options() -> list[Option]:
    return group(
        "Estimates",
        "wanted",
        Option(
            ["--bands"],
            multiple=True,
            metavar="NAMES",
            help="Any of estimate (the default), variance, stderr, flags, distance, a quantile "
            "such as q95 and a probability such as above_500 or below_500, joined by commas. "
            "For classes, probabilities.",
        ),
        levels_option(),
        Option(
            ["--mask"],
            metavar="FILE",
            help="Estimate only inside these polygons, a raster's non-zero cells, or `hull`.",
        ),
        Option(
            ["--clip"], nargs=2, metavar="LOW HIGH", help="Bound the estimates, as in `0 none`."
        ),
        Option(
            ["--max-gap"],
            type=float,
            metavar="DISTANCE",
            help="Leave empty what is farther than this from every sample.",
        ),
    )


def estimate(
    terminal: Terminal,
    inputs: Opened,
    target: object,
    method: Choice,
    wanted: Options,
    **options: Any,
) -> xr.Dataset:
    """Interpolate, and say which method was fitted to each variable and how well it does."""
    bands = band_names(wanted)
    clip = wanted.get("clip") and tuple(
        None if limit.lower() == "none" else literal(limit) for limit in wanted["clip"]
    )
    options |= {"output": bands, "mask": wanted.get("mask"), "clip": clip}
    options |= {"max_gap": wanted.get("max_gap"), "levels": parse_levels(wanted)}
    note_levels(terminal, options["levels"])
    with terminal.progress("Fitting"):
        samples, extras = inputs.lazy or inputs.samples, Extras(**inputs.fitting)
        fitted, result = fit_and_predict(samples, method, extras, target, **options)
    for name, own in fitted.methods.items():
        note_method(terminal, name, own)
        # A statistic of each cell estimates nothing, and so has no accuracy.
        if not traits_of(own).statistic and (terminal.as_json or not terminal.quiet):
            with terminal.progress("Validating"):
                place = target, options["mask"], options["max_gap"]
                scores = scores_of(
                    inputs_of(fitted), name, own, *place, with_errors=terminal.as_json
                )
                note_scores(terminal, inputs.samples[name], *scores)
    if not inputs.lazy:  # counting would read every file again
        note_clipped(terminal, fitted, target, options)
    return cast("xr.Dataset", result)


def band_names(wanted: Options) -> list[str]:
    return [
        name.strip() for names in wanted.get("bands", ["estimate"]) for name in names.split(",")
    ]


def note_method(terminal: Terminal, name: str, method: Method) -> None:
    terminal.summary["variables"][name]["method"] = json.loads(method.to_json())
    terminal.fact("Method", f"{name}: {method.describe()}")
    note_sill(terminal, name, method)


def note_scores(
    terminal: Terminal, samples: xr.DataArray, beside: Scores | None, on_map: Scores | None
) -> None:
    """`beside` is from leaving one sample or hole out, and `on_map` stands for the targets."""
    name = str(samples.name)
    terminal.summary["variables"][name] |= {"scores": beside, "map_scores": on_map}
    if (scores := on_map or beside) is None:
        terminal.fact("Accuracy", f"{name}: these samples cannot be cross-validated")
        return
    keys = [key for key in _SCORE_LABELS if key in scores]
    errors = ", ".join(f"{_SCORE_LABELS[key]} {number(scores[key])}" for key in keys)
    near = "beside a hole" if (by_holes := has_holes(samples)) else "beside a sample"
    where = " at these targets" if on_map else f" {near}"
    where += f" ({number(beside[keys[0]])} {near})" if on_map and beside else ""
    terminal.fact("Accuracy", f"{name}: cross-validation {errors}{where}")
    note_what_is_scored(terminal, samples, by_holes)


def has_holes(samples: xr.DataArray) -> bool:
    """Whether validation holds the samples out a hole at a time."""
    if vertical_of(samples) is None or is_sparse(points := samples.to_dataset()):
        return False
    with collecting():  # the fit has raised them
        return (
            holes_to_hold_out(gather_samples(points, [str(samples.name)]).variable(0)) is not None
        )


def note_what_is_scored(terminal: Terminal, samples: xr.DataArray, by_holes: bool) -> None:
    if by_holes:
        terminal.fact("", "A hole is held out whole.")
    if "secondary" in terminal.summary.get("known", {}):
        terminal.fact("", "Secondary samples are held out only for the errors at a map's targets.")
    if censored_of(samples, str(samples.name)):
        terminal.fact("", "A bound is scored by the value that it implies, so errors look smaller.")
