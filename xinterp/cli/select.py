"""`xinterp select`: a ranking of methods, and the best of them as a file."""

import shlex
from pathlib import Path

import xarray as xr

import xinterp as xi
from xinterp.cli import files
from xinterp.cli.estimates import note_method
from xinterp.cli.folds import FOLDS, parse_folds
from xinterp.cli.inputs import read_inputs, reading_options
from xinterp.cli.methods import build_method
from xinterp.cli.options import Option, Options, command_of, file_option, group, option_name
from xinterp.cli.terminal import Terminal
from xinterp.errors import XinterpError, check_number
from xinterp.fitting.scores import METRICS
from xinterp.io.write.csv import write_csv
from xinterp.methods.base import Method
from xinterp.samples.axes import vertical_of

_RANKING = group(
    "Ranking",
    None,
    Option(
        ["--candidates"],
        multiple=True,
        metavar="NAMES",
        help="Methods' names or saved .json files, joined by commas, or `exhaustive`.",
    ),
    Option(
        ["--metric"],
        default="rmse",
        metavar="SCORE",
        help=f"One of {', '.join(METRICS)}. Default: rmse. For classes, brier or accuracy.",
    ),
    FOLDS,
)
_OUTPUT = group(
    "Output",
    None,
    file_option("--save", "Save the best method as JSON, for --method."),
    file_option("--output", "Save the ranking, with every score, as CSV.", "-o"),
    file_option("--plot", "Save a picture of the ranking."),
    file_option("--report", "Save a self-contained HTML report."),
    Option(["--mask"], metavar="FILE", help="The area of the report's map. Default: `hull`."),
    Option(
        ["--limit"],
        type=float,
        metavar="NUMBER",
        help="Let the report show the probability, the area and the total above this value.",
    ),
)


@command_of(["points"], reading_options(), _RANKING, _OUTPUT)
def select(
    terminal: Terminal,
    *,
    points: Path,
    reading: Options,
    candidates: tuple[str, ...],
    metric: str,
    folds: str,
    save: Path | None,
    output: Path | None,
    plot: Path | None,
    report: Path | None,
    mask: str | None,
    limit: float | None,
    overwrite: bool,
) -> None:
    """Rank methods for POINTS by cross-validation, best first.

    \b
    xinterp select meuse.csv -v zinc --save best.json --report report.html
    """
    names = [name.strip() for text in candidates for name in text.split(",")]
    files.check_files([save, output, plot, report], overwrite=overwrite)
    if mask is not None and report is None:
        raise XinterpError("--mask bounds the map of a --report. Give both, or neither.")
    if limit is not None:
        check_number("--limit", limit)
        if report is None:
            raise XinterpError("--limit adds to a --report. Give both, or neither.")
    files.prepare_plots(plot, report)
    methods, (division, labels) = _candidates(names), parse_folds(folds)
    inputs = read_inputs(terminal, points, reading, labels, may_be_lazy=True)
    samples = inputs.only_variable()
    with terminal.progress("Ranking") as progress:
        chosen = xi.select(
            samples, methods, metric=metric, folds=division, progress=progress, **inputs.fitting
        )

    table = chosen.table.drop(columns="candidate")
    remarks = table["error"].where(table["error"].astype(bool), table["note"])
    usual = ("brier", "accuracy") if "accuracy" in chosen.validation.scores else ("rmse", "mae")
    shown = table.assign(note=remarks)[[*dict.fromkeys([chosen.metric, *usual]), "method", "note"]]
    terminal.table(shown.to_dict("records"))
    for note in chosen.notes:
        terminal.fact("Note", note)
    note_method(terminal, str(samples.name), chosen.best)
    terminal.summary["variables"][samples.name]["scores"] = chosen.validation.scores
    terminal.summary |= {
        "metric": chosen.metric,
        "ranking": table.to_dict("records"),
        "notes": chosen.notes,
    }

    if save is not None:
        files.save_method(terminal, chosen.best, save)
    if output is not None:
        write_csv(table, output)
        files.note_written(terminal, output)
    if plot is not None:
        files.save_plot(terminal, chosen.plot(), plot)
    if report is not None:
        ranking = {"candidates": candidates, "metric": metric, "folds": folds}
        command = _reproduction(points, reading, ranking, save, mask, _some_level(inputs.samples))
        files.save(
            terminal,
            report,
            lambda draft: chosen.to_html(draft, command=command, mask=mask, limit=limit),
        )


def _candidates(names: list[str]) -> list[Method] | str | None:
    if names in ([], ["exhaustive"]):
        return names[0] if names else None
    if {"auto", "exhaustive"} & set(names):
        raise XinterpError("--candidates lists methods, or is `exhaustive` alone. Change the list.")
    methods = [build_method({"method": name}) for name in names]
    return [method for method in methods if isinstance(method, Method)]


def _some_level(samples: xr.Dataset) -> list[str]:
    axis = vertical_of(samples)
    return [f"--levels={float(samples[axis.name].median()):g}"] if axis else []


def _reproduction(
    points: Path,
    reading: Options,
    ranking: Options,
    saved: Path | None,
    mask: str | None,
    levels: list[str],
) -> str:
    """The command that makes the best method's map, after one that saves it if none has."""
    method = str(saved or "best.json")
    lines = [["grid", str(points), "map.tif", *_spelled(reading), "--method", method, *levels]]
    lines[0] += [] if mask is None else ["--mask", mask]
    if saved is None:
        lines.insert(0, ["select", str(points), *_spelled(reading | ranking), "--save", method])
    return "\n".join(shlex.join(["xinterp", *line]) for line in lines)


def _spelled(options: Options) -> list[str]:
    return [
        word
        for name, value in options.items()
        for each in (value if isinstance(value, tuple) else [value])
        for word in (option_name(name), each)
    ]
