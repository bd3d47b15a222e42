"""How the picture of `--plot` looks."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from xinterp.cli.options import Option, Options, flag, group, literal, option_name
from xinterp.errors import XinterpError

if TYPE_CHECKING:
    from xinterp.report.drawing import Look

PICTURE = group(
    "Picture",
    "picture",
    Option(
        ["--plot-color-scale"],
        type=click.Choice(["auto", "linear", "log"]),
        help="Default: auto, which is log where linear colours would hide a plume.",
    ),
    Option(
        ["--plot-contours"],
        metavar="LEVELS",
        help="Draw these contours, joined by commas, or `auto` for round ones.",
    ),
    Option(["--plot-outline"], metavar="FILE", help="Draw this boundary."),
    Option(["--plot-labels"], metavar="COLUMN", help="Name the samples by this column."),
    flag("--plot-hillshade", "Shade the surface as relief."),
)


def checked_picture(picture: Options, plot: Path | None) -> "Look | None":
    """Before the long work. None if no picture is wanted."""
    if plot is None:
        for name in picture:
            raise XinterpError(f"{option_name(name)} changes the picture of --plot. Give that too.")
        return None
    from xinterp.report.maps import checked_look

    given = {name.removeprefix("plot_"): value for name, value in picture.items()}
    if (levels := given.get("contours")) is not None:
        given["contours"] = levels == "auto" or [literal(level) for level in levels.split(",")]
    return checked_look(**given)
