"""What `grid` and `predict` share: the choice of outputs, and the summary of the fit."""

import json
from typing import Any, cast

import xarray as xr

from xinterp.api import lazy
from xinterp.api.fitted import Choice
from xinterp.api.interpolate import fit_and_predict
from xinterp.cli.assumed import note_clipped, note_sill
from xinterp.cli.inputs import Inputs
from xinterp.cli.options import Option, Options, group, literal
from xinterp.cli.terminal import Terminal
from xinterp.display import number
from xinterp.fitted import inputs as fitting
from xinterp.fitting.map_scores import Scores, map_scores, quick_scores
from xinterp.models.base import Method
from xinterp.models.fitting import traits_of
from xinterp.samples.classes import CLASSES
from xinterp.samples.lazy.points import Partitions


def estimate_options() -> list[Option]:
    return group(
        "Estimates",
        "wanted",
        Option(
            ["--bands"],
            multiple=True,
            metavar="NAMES",
            help="Any of estimate (the default), variance, stderr, flags, distance, a quantile "
            "such as q95 and a probability such as above_500 or below_500, joined by commas.",
        ),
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
    inputs: Inputs,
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
    options["max_gap"] = wanted.get("max_gap")
    if inputs.lazy:
        return _estimate_lazily(terminal, inputs.lazy, target, method, options | inputs.fitting)
    with terminal.progress("Fitting"):
        gathered = fitting.Inputs.of(inputs.samples, method=method, **inputs.fitting)
        fitted, result = fit_and_predict(gathered, method, target, **options)
    for name, sites in gathered.sites().items():
        note_method(terminal, name, fitted.methods[name])
        has_scores = CLASSES not in inputs.samples[name].attrs  # codes have no mean error
        has_scores &= not traits_of(fitted.methods[name]).statistic
        if has_scores and (terminal.as_json or not terminal.quiet):
            with terminal.progress("Validating"):
                own, place = fitted.methods[name], (target, options["mask"], options["max_gap"])
                on_map = map_scores(own, sites, gathered.points, *place)
                note_scores(terminal, name, quick_scores(own, sites), on_map)
    note_clipped(terminal, fitted, target, options)
    return cast("xr.Dataset", result)


def _estimate_lazily(
    terminal: Terminal, points: Partitions, target: object, method: Choice, options: Options
) -> xr.Dataset:
    with terminal.progress("Surveying"):
        fitted, result = lazy.fit_and_predict(points, method, target, **options)
    for name, each in fitted.methods.items():
        note_method(terminal, name, each)
        if not traits_of(each).statistic and (terminal.as_json or not terminal.quiet):
            with terminal.progress("Validating"):
                note_scores(terminal, name, fitted._quick_scores(name), None)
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
    terminal: Terminal, name: str, beside: Scores | None, on_map: Scores | None
) -> None:
    """`beside` is from leaving one sample out, and `on_map` stands for the targets."""
    terminal.summary["variables"][name] |= {"scores": beside, "map_scores": on_map}
    if (scores := on_map or beside) is None:
        terminal.fact("Accuracy", f"{name}: these samples cannot be cross-validated")
        return
    labels = {"rmse": "RMSE", "mae": "MAE", "bias": "bias"}
    errors = ", ".join(f"{label} {number(scores[key])}" for key, label in labels.items())
    where = " at these targets" if on_map else " beside a sample"
    where += f" ({number(beside['rmse'])} beside a sample)" if on_map and beside else ""
    terminal.fact("Accuracy", f"{name}: cross-validation {errors}{where}")
