"""What `grid` and `predict` share: the choice of outputs, and the summary of the fit."""

import json
from collections.abc import Mapping
from typing import Any

import xarray as xr

import xinterp as xi
from xinterp.cli.inputs import Inputs
from xinterp.cli.options import Option, Options, group, literal
from xinterp.cli.terminal import Terminal
from xinterp.display import number
from xinterp.engine.outputs import parse_outputs
from xinterp.methods.base import Method


def estimate_options() -> list[Option]:
    return group(
        "Estimates",
        "wanted",
        Option(
            ["--bands"],
            multiple=True,
            metavar="NAMES",
            help="Any of estimate (the default), variance, stderr, flags, a quantile such as q95 "
            "and a probability such as above_500, joined by commas.",
        ),
        Option(
            ["--mask"],
            metavar="FILE",
            help="Estimate only inside these polygons, a raster's non-zero cells, or `hull`.",
        ),
        Option(
            ["--clip"], nargs=2, metavar="LOW HIGH", help="Bound the estimates, as in `0 none`."
        ),
    )


def estimate(
    terminal: Terminal,
    inputs: Inputs,
    target: object,
    method: Method | str,
    wanted: Options,
    **options: Any,
) -> xr.Dataset:
    """Interpolate, and say which method was fitted to each variable and how well it does."""
    bands = band_names(wanted)
    clip = wanted.get("clip") and tuple(
        None if limit.lower() == "none" else literal(limit) for limit in wanted["clip"]
    )
    options |= {"output": bands, "mask": wanted.get("mask"), "clip": clip, **inputs.fitting}
    with terminal.progress("Fitting"):
        result: xr.Dataset = xi.interpolate(inputs.samples, target, method, **options)
    for name, variable in inputs.samples.data_vars.items():
        first = parse_outputs(bands)[0].variable(str(name))
        fitted = xi.method_from_json(result[first].attrs["xinterp_method"])
        note_method(terminal, str(name), fitted)
        if terminal.as_json or not terminal.quiet:
            from xinterp.validation.summary import quick_scores

            with terminal.progress("Validating"):
                note_scores(terminal, str(name), quick_scores(variable, fitted, **inputs.fitting))
    return result


def band_names(wanted: Options) -> list[str]:
    return [
        name.strip() for names in wanted.get("bands", ["estimate"]) for name in names.split(",")
    ]


def note_method(terminal: Terminal, name: str, method: Method) -> None:
    terminal.summary["variables"][name]["method"] = json.loads(method.to_json())
    terminal.fact("Method", f"{name}: {method.describe()}")


def note_scores(terminal: Terminal, name: str, scores: Mapping[str, float] | None) -> None:
    terminal.summary["variables"][name]["scores"] = scores
    if scores is None:
        terminal.fact("Accuracy", f"{name}: these samples cannot be cross-validated")
        return
    labels = {"rmse": "RMSE", "mae": "MAE", "bias": "bias"}
    errors = ", ".join(f"{label} {number(scores[key])}" for key, label in labels.items())
    terminal.fact("Accuracy", f"{name}: cross-validation {errors}")
