"""The `xinterp` command. It imports a subcommand, and so the library, only to run it."""

import gc
import importlib
import io
import sys
from typing import Any

import click

from xinterp import __version__

COMMANDS = {
    "grid": "Interpolate points to a GeoTIFF, Zarr, NetCDF or other grid.",
    "predict": "Estimate values at the points of a second file.",
    "variogram": "Estimate the variogram and fit a model to it.",
    "validate": "Score one method by cross-validation.",
    "select": "Rank methods by cross-validation, and save the best.",
    "simulate": "Draw maps that are as rough as the truth and agree with the points.",
    "zones": "Give each polygon's mean, total, and area or volume above a limit, with intervals.",
    "contours": "Trace a raster's contour lines, or the classes between them.",
    "compile": "Compile every kernel now, for an image or a cluster.",
}


class _LazyGroup(click.Group):
    def main(self, *args: Any, **options: Any) -> Any:
        # A console such as Windows' cp932 lacks letters of the help, and of users' column names.
        if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors in (
            "strict",
            "surrogateescape",
        ):
            sys.stdout.reconfigure(errors="backslashreplace")
        return super().main(*args, **options)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command:
        if cmd_name not in COMMANDS:
            from xinterp.errors import suggest

            ctx.fail(f"No such command {cmd_name!r}. {suggest(cmd_name, COMMANDS)}")
        name = f"xinterp.cli.{cmd_name}"
        if name not in sys.modules:
            # Imports make many objects and no garbage: scanning them is a sixth of a small job.
            gc.disable()
            try:
                importlib.import_module(name)
            finally:
                gc.freeze()
                gc.enable()
        command: click.Command = getattr(sys.modules[name], cmd_name)
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))


@click.group(
    "xinterp",
    cls=_LazyGroup,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog="`xinterp COMMAND --help` lists a command's options.",
)
@click.version_option(__version__, prog_name="xinterp")
def main() -> None:
    """Interpolate scattered measurements to georeferenced maps.

    \b
    xinterp grid meuse.csv zinc.tif --value zinc --crs 28992 --resolution 10
    """
