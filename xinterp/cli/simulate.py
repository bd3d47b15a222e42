"""`xinterp simulate`: points to a stack of realizations."""

from pathlib import Path
from typing import Any, cast

import xarray as xr

import xinterp as xi
from xinterp.api.simulate import fit_and_simulate
from xinterp.cli import grid
from xinterp.cli.cluster import cluster
from xinterp.cli.depth import note_levels, parse_levels
from xinterp.cli.estimates import estimate_options, note_method
from xinterp.cli.inputs import Opened, read_inputs, reading_options
from xinterp.cli.methods import build_method, method_options
from xinterp.cli.options import Option, Options, command_of, group, literal
from xinterp.cli.rasters import OUTPUT, STORAGE, checked_options, write_maps
from xinterp.cli.terminal import Terminal
from xinterp.errors import counted
from xinterp.fitted.inputs import Choice, Extras
from xinterp.geodata.inputs import exempting


def simulation_options(*shared: str) -> list[Option]:
    """`shared` names those of the options of `grid`'s estimates that apply too."""
    return group(
        "Simulation",
        "wanted",
        Option(["--realizations"], type=int, metavar="N", help="How many maps. Default: 100."),
        Option(["--seed"], type=int, metavar="N", help="Another gives other maps. Default: 0."),
        *(option for option in estimate_options() if option.name in shared),
    )


@command_of(
    ["points", OUTPUT],
    reading_options(),
    grid.GRID,
    method_options(),
    simulation_options("levels", "mask", "clip"),
    STORAGE,
    [option for option in grid.BESIDE if option.name == "no_disk_check"],
    grid.COMPUTING,
)
def simulate(
    terminal: Terminal,
    *,
    points: Path,
    output: str,
    reading: Options,
    layout: Options,
    choice: Options,
    wanted: Options,
    storage: Options,
    no_disk_check: bool,
    workers: int | None,
    scheduler: str | None,
    chunks: int | None,
    overwrite: bool,
) -> None:
    """Draw maps that agree with POINTS. OUTPUT is a .tif with a band for each, a .zarr or a .nc.

    \b
    xinterp simulate meuse.csv zinc.nc -v zinc --crs 28992 -r 20 --realizations 50
    """
    options = checked_options(output, storage, overwrite, is_section="section" in layout)
    method = build_method(choice)
    with cluster(workers, scheduler, terminal):
        inputs = read_inputs(terminal, points, reading)
        with exempting(output if "append" in options else None):
            target = grid.build_target(inputs, layout, wanted.get("mask"))
        maps = draw(terminal, inputs, target, method, wanted, chunks)
        write_maps(terminal, "Simulating", maps, output, options, check=not no_disk_check)


def draw(
    terminal: Terminal,
    inputs: Opened,
    target: xi.Grid | xi.Section,
    method: Choice,
    wanted: Options,
    chunks: int | None,
) -> xr.Dataset:
    """The lazy realizations, with a summary of the grid and the fit."""
    grid.note_grid(terminal, target)
    options: dict[str, Any] = {"realizations": 100, "seed": 0, "chunks": chunks or "auto"} | wanted
    options["levels"] = parse_levels(wanted)
    note_levels(terminal, options["levels"])
    if "clip" in wanted:
        options["clip"] = tuple(
            None if at.lower() == "none" else literal(at) for at in wanted["clip"]
        )
    with terminal.progress("Fitting"):
        extras = Extras(**inputs.fitting)
        fitted, maps = fit_and_simulate(inputs.samples, method, extras, target, **options)
    for name, own in fitted.methods.items():
        note_method(terminal, name, own)
    count, seed = options["realizations"], options["seed"]
    terminal.fact("Draws", f"{counted(count, 'realization')}, seed {seed}")
    terminal.summary["simulation"] = {"realizations": count, "seed": seed}
    return cast("xr.Dataset", maps)
