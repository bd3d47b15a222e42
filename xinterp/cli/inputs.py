"""The options that say how to read the points."""

from collections.abc import Sequence
from pathlib import Path
from types import NoneType
from typing import Any, NamedTuple

import click
import xarray as xr
from pyproj import CRS

import xinterp as xi
from xinterp.cli.depth import vertical_columns
from xinterp.cli.known import FILES, known_options, read_known, secondary_sources
from xinterp.cli.lazy import open_inputs
from xinterp.cli.options import Option, Options, file_option, group
from xinterp.cli.summary import note_points
from xinterp.cli.terminal import Terminal
from xinterp.errors import XinterpError
from xinterp.io.read.many import is_for_opening
from xinterp.io.read.text import encoding_doubted
from xinterp.samples.axes import censored_of
from xinterp.samples.bounds import with_bounds
from xinterp.samples.lazy.points import Partitions
from xinterp.samples.lazy.survey import in_memory
from xinterp.samples.origin import origin_of
from xinterp.samples.screening.screen import screen
from xinterp.samples.tracks import is_sparse
from xinterp.samples.values import pick_values, with_named_classes
from xinterp.space.crs import crs_of
from xinterp.tables.names import UnknownColumn, find_column

_MOST_FROM_MANY_FILES = 20_000_000  # for a command that needs its samples in memory
_NOT_THE_READER_S = (
    "value",
    "reproject",
    "duplicates",
    "covariate",
    "categorical",
    "errors",
    "censored",
    "secondary",
    *FILES,
)
DIALECT = {
    "delimiter": "The text's delimiter, or `tab` or `space`.",
    "decimal": "The decimal mark: . or ,",
    "encoding": "The text's encoding.",
    "sheet": "The workbook's sheet.",
    "layer": "The vector file's layer.",
}


def reading_options(*, estimating: bool = True) -> list[Option]:
    """`estimating` adds the options that only a method has use for."""
    options = [
        Option(
            ["-v", "--value"],
            multiple=True,
            metavar="COLUMN",
            help="The measurements. Needed if several columns qualify. Text is classes. "
            "grid, predict and simulate take several.",
        ),
        Option(["-x", "--x"], metavar="COLUMN", help="Easting or longitude. Found by its name."),
        Option(["-y", "--y"], metavar="COLUMN", help="Northing or latitude. Found by its name."),
        Option(["--crs"], metavar="CRS", help="What the points are in, such as 28992, or `none`."),
        Option(["--reproject"], metavar="CRS", help="Move the points here, to measure in it."),
        Option(["--time"], metavar="COLUMN", help="The dates of a series."),
        Option(["--date-format"], metavar="FORMAT", help="How they are spelled, as %d/%m/%Y."),
        Option(
            ["--vertical"],
            metavar="COLUMN",
            help="The depths or heights, or FROM,TO for intervals, to map in three dimensions.",
        ),
        Option(
            ["--positive"],
            type=click.Choice(["down", "up"]),
            help="Which way they grow. Default: as their name says.",
        ),
        Option(
            ["--where"],
            multiple=True,
            metavar="COLUMN=VALUE",
            help="Keep only the rows with this value. May be repeated.",
        ),
        Option(
            ["--exclude"],
            multiple=True,
            metavar="COLUMN=VALUE",
            help="Leave out the rows with this value. May be repeated.",
        ),
        file_option("--stations", "The locations, if the points' table only names stations."),
        Option(
            ["--nodata"],
            multiple=True,
            metavar="VALUE",
            help="What stands for a gap. May be repeated.",
        ),
        Option(
            ["--detection-limit"],
            metavar="RULE",
            help="What a cell such as <0.5 becomes: censored, half, limit, zero or missing.",
        ),
        Option(
            ["--qualifier"],
            multiple=True,
            metavar="COLUMN",
            help="A laboratory's flags, where U, ND and < mean below the limit. May be repeated.",
        ),
        *(Option([f"--{name}"], help=text) for name, text in DIALECT.items()),
        Option(
            ["--covariate"],
            multiple=True,
            metavar="NAME[=RASTER]",
            help="A drift for kriging, from a raster or the column NAME. May be repeated. With "
            "both for one NAME, the column serves at the points.",
        ),
        Option(
            ["--categorical"],
            multiple=True,
            metavar="NAME",
            help="A covariate or --value whose numbers are classes. May be repeated.",
        ),
    ]
    if estimating:
        options += [
            Option(
                ["--duplicates"],
                type=click.Choice(["mean", "first", "error"]),
                help="What to do with samples at one location. Default: mean.",
            ),
            Option(
                ["--errors"],
                metavar="COLUMN",
                help="Each sample's measurement error, as a standard deviation, for kriging.",
            ),
            Option(
                ["--censored"],
                metavar="COLUMN",
                help="Marks of the values that are only bounds: -1 below, 1 above, 0 measured.",
            ),
        ]
    return group("Input", "reading", *options) + (known_options() if estimating else [])


class Opened(NamedTuple):
    samples: xr.Dataset
    """The measurements as variables, with any other column that is needed as a coordinate."""
    covariates: dict[str, Any] | None
    duplicates: str
    file_crs: CRS | None
    categorical: tuple[str, ...] = ()
    errors: str | None = None
    lazy: Partitions | None = None
    """If the samples stay in their files. `samples` then has their names and CRS, and no point."""
    known: Options = {}  # noqa: RUF012  (never changed)

    @property
    def points(self) -> Any:
        """What to pass as the samples."""
        return self.lazy or self.samples

    @property
    def fitting(self) -> dict[str, Any]:
        """The keywords that every function which fits a method takes."""
        return {
            "covariates": self.covariates,
            "duplicates": self.duplicates,
            "categorical": self.categorical,
            "errors": self.errors,
        } | self.known

    def only_variable(self) -> Any:
        first, *others = self.samples.data_vars.values()
        if others:
            raise XinterpError("This command takes one --value. Run it once for each.")
        return self.lazy[str(first.name)] if self.lazy else first


def read_inputs(
    terminal: Terminal,
    path: Path,
    reading: Options,
    labels: Sequence[str] = (),
    *,
    may_be_lazy: bool = False,
    method: Any = None,
    naming: str | None = None,
) -> Opened:
    """Read the samples. `labels` are further columns to keep as coordinates, as is `naming`.

    `method` is the user's choice, if there is one. It decides what the screening looks for.
    """
    covariates, errors = _covariates(reading), reading.get("errors")
    # The further columns, each with the argument and the flag that name it.
    carried = dict.fromkeys(labels, ("folds", "folds"))
    carried |= {naming: ("labels", "plot-labels")} if naming else {}
    carried |= {errors: ("errors", "errors")} if errors else {}
    carried |= {
        name: ("covariates", "covariate")
        for name, raster in covariates.items()
        if not isinstance(raster, str)
    }
    censored, secondary = reading.get("censored"), secondary_sources(reading)
    carried |= {censored: ("censored", "censored")} if censored else {}
    carried |= {name: ("secondary", "secondary") for name, file in secondary if file is None}
    options = {name: value for name, value in reading.items() if name not in _NOT_THE_READER_S}
    options |= {"vertical": vertical_columns(options["vertical"])} if "vertical" in options else {}
    options |= {name: _conditions(name, reading.get(name, ())) for name in ("where", "exclude")}
    values = list(reading.get("value", ()))
    # Naming the columns spares the others, whose bad cells then do no harm.
    # Those of a station table always come along.
    columns = values if "stations" in reading or not values else [*values, *carried]
    duplicates, categorical = reading.get("duplicates", "mean"), reading.get("categorical", ())
    if is_for_opening(path):
        moved_to = reading.get("reproject")
        lazy, file_crs = open_inputs(terminal, path, options, values, list(carried), moved_to)
        samples = lazy.template if may_be_lazy else in_memory(lazy, _MOST_FROM_MANY_FILES)
        kept = lazy if may_be_lazy else None
        known = read_known(terminal, reading, options, list(lazy.names), file_crs)
        known |= {"censored": censored} if censored else {}
        return Opened(
            samples, covariates or None, duplicates, file_crs, categorical, errors, kept, known
        )
    try:
        points = xi.read_points(path, columns=columns or None, **options)
    except UnknownColumn as error:
        if error.name in carried:  # the reader would blame --value
            find_column(error.name, error.known, *carried[error.name])
        raise
    origin, file_crs = origin_of(points), crs_of(points)
    with encoding_doubted(origin.is_windows_1252):
        for name, named_by in carried.items():
            column = find_column(name, map(str, points.variables), *named_by)
            if column.casefold() in map(str.casefold, values) and named_by[0] == "secondary":
                raise XinterpError(f"{name} is both a --value and --secondary. Make it only one.")
            marks = {own: f"{name}_censored"} if (own := censored_of(points, column)) else {}
            points = points.set_coords(column).rename({column: name} | marks)
        points = with_named_classes(points, values)
        samples = points[pick_values(points, values)]
    if "reproject" in reading:
        samples = xi.reproject(samples, reading["reproject"])
    names = list(map(str, samples.data_vars))
    samples = with_bounds(samples, names, censored) if censored else samples
    note_points(terminal, path, samples, [*origin.notes, *origin.dialect])
    # What depends on the method is found when that is fitted. Each warning is shown once.
    if not is_sparse(samples):
        statistics = dict.fromkeys(names, method.statistic) if isinstance(method, xi.Binned) else {}
        # Steps without values are left to the fit too, which may fill them.
        screen(samples, names, thorough=True, copied=names, filled=names, statistics=statistics)
    for name, source in covariates.items():
        where = f"from {source}" if isinstance(source, str) else "from the points' own column"
        terminal.fact("Covariate", f"{name}: at the points, {where}")
    known = read_known(terminal, reading, options, names, file_crs)
    return Opened(
        samples, covariates or None, duplicates, file_crs, categorical, errors, None, known
    )


def _conditions(flag: str, texts: Sequence[str]) -> dict[str, list[str]]:
    conditions: dict[str, list[str]] = {}
    for text in texts:
        name, equals, value = text.partition("=")
        if not equals or not name or name[-1] in "<>!":
            raise XinterpError(
                f"Cannot use --{flag} {text}. It picks the rows that hold one value, as in "
                f"--{flag} parameter=ozone."
            )
        conditions.setdefault(name, []).append(value.removeprefix("="))
    return conditions


def _covariates(reading: Options) -> dict[str, Any]:
    covariates: dict[str, Any] = {}
    for text in reading.get("covariate", ()):
        name, equals, raster = text.partition("=")
        is_repeated = name in covariates and not isinstance(
            covariates[name], NoneType if raster else str
        )
        if not name or is_repeated or (not raster and (equals or Path(name).is_file())):
            raise XinterpError(
                f"Cannot use --covariate {text}. Give each covariate a name of its own, as in "
                "--covariate elevation=dem.tif."
            )
        covariates[name] = (
            (name, raster or covariates[name]) if name in covariates else raster or None
        )
    return covariates
