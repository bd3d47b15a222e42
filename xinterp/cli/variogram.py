"""`xinterp variogram`: the empirical variogram, and models fitted to it."""

from pathlib import Path

import click

import xinterp as xi
from xinterp.cli.files import check_files, prepare_plots, save_method, save_plot
from xinterp.cli.inputs import read_inputs, reading_options
from xinterp.cli.options import Option, Options, command_of, file_option, flag, group
from xinterp.cli.terminal import Terminal
from xinterp.covariance.least_squares import WEIGHTS
from xinterp.covariance.model import MODELS, describe_variogram, variogram_to_data
from xinterp.errors import XinterpError
from xinterp.methods.fitting import in_unit
from xinterp.space.crs import crs_of, distance_unit

_LAGS = group(
    "Empirical variogram",
    "binning",
    Option(["--lags"], type=int, metavar="N", help="The classes of distance. Default: 15."),
    Option(["--max-distance"], type=float, metavar="DISTANCE", help="Where they end."),
    Option(["--min-pairs"], type=int, metavar="N", help="Drop classes with fewer pairs."),
    Option(["--estimator"], metavar="NAME", help="matheron, or cressie, which resists outliers."),
    Option(
        ["--azimuth"],
        type=float,
        multiple=True,
        metavar="DEGREES",
        help="A direction, clockwise from north. May be repeated, and each is fitted alone.",
    ),
    Option(["--tolerance"], type=float, metavar="DEGREES", help="Around it. Default: 22.5."),
)
_SCALE = group(
    "Empirical variogram",
    "drift",
    Option(["--transform"], metavar="NAME", help="Of the values: `log`, `sqrt` or `normal`."),
    Option(["--trend"], type=int, metavar="N", help="Take off a polynomial of this degree."),
)
_FIT = group(
    "Fit",
    "fitting",
    Option(
        ["--model"],
        type=click.Choice(MODELS),
        multiple=True,
        metavar="MODEL",
        help=f"One of {', '.join(MODELS)}. May be repeated. Default: spherical.",
    ),
    Option(["--weights"], metavar="NAME", help=f"One of {', '.join(WEIGHTS)}."),
    flag("--bounded", "Keep the range and the sill within the lags."),
    flag("--reml", "Fit to the samples by likelihood, as kriging does, not to the lags."),
    flag("--anisotropy", "With --reml, fit a direction and a ratio too."),
)
_OUTPUT = group(
    "Output",
    None,
    file_option("--plot", "Save a picture of the lags and models: .png, .svg, .pdf or .jpg."),
    file_option("--save", "Save kriging with the fitted model, for --method."),
)


@command_of(["points"], reading_options(estimating=False), _LAGS, _SCALE, _FIT, _OUTPUT)
def variogram(
    terminal: Terminal,
    *,
    points: Path,
    reading: Options,
    binning: Options,
    drift: Options,
    fitting: Options,
    plot: Path | None,
    save: Path | None,
    overwrite: bool,
) -> None:
    """Print the empirical variogram of POINTS, and fit models to it.

    \b
    xinterp variogram meuse.csv -v zinc --model exponential --plot variogram.png
    """
    models, azimuths = fitting.pop("model", ["spherical"]), binning.pop("azimuth", [None])
    by_likelihood = fitting.pop("reml", False)
    if set(fitting) & ({"weights", "bounded"} if by_likelihood else {"anisotropy"}):
        raise XinterpError("--anisotropy goes with --reml, and --weights and --bounded without it.")
    if save and (len(models) > 1 or (azimuths != [None] and not by_likelihood)):
        raise XinterpError(
            "--save takes one --model, fitted to all directions. Leave out the rest."
        )
    if save and "vertical" in reading and not by_likelihood:
        raise XinterpError("With --vertical, --save needs --reml, which fits a vertical range too.")
    check_files([plot, save], overwrite=overwrite)
    prepare_plots(plot)
    inputs = read_inputs(terminal, points, reading, may_be_lazy=True)
    samples, unit = inputs.only_variable(), distance_unit(crs_of(inputs.samples))
    kriged: Options = drift | {"covariates": inputs.covariates, "categorical": inputs.categorical}

    with terminal.progress("Fitting"):
        empirical = [
            xi.empirical_variogram(samples, azimuth=at, **binning, **kriged) for at in azimuths
        ]
        if by_likelihood:
            fits = [
                (None, xi.fit_variogram_reml(samples, model, **fitting, **kriged))
                for model in models
            ]
        else:
            fits = [
                (azimuth, xi.fit_variogram(lags, model, **fitting))
                for azimuth, lags in zip(azimuths, empirical, strict=True)
                for model in models
            ]
    rows = [
        _direction(azimuth) | row
        for azimuth, lags in zip(azimuths, empirical, strict=True)
        for row in lags.to_dataframe().to_dict("records")
    ]
    terminal.table(rows)
    for azimuth, fit in fits:
        towards = "" if azimuth is None else f"towards {azimuth:g}°: "
        terminal.fact("Model", towards + describe_variogram(fit, unit))
    terminal.summary |= {
        "distance_unit": unit,
        "lags": rows,
        "fits": [
            _direction(azimuth) | {"variogram": variogram_to_data(fit)} for azimuth, fit in fits
        ],
    }
    if save is not None:
        method = xi.Kriging(variogram=fits[0][1], **drift)
        save_method(terminal, in_unit(method, unit, sorted(inputs.covariates or ())), save)
    if plot is not None:
        from xinterp.report.variogram import plot_variogram

        lags = empirical if len(empirical) > 1 else empirical[0]
        save_plot(terminal, plot_variogram(lags, [fit for _, fit in fits]), plot)


def _direction(azimuth: float | None) -> dict[str, float]:
    return {} if azimuth is None else {"azimuth": azimuth}
