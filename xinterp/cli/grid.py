"""`xinterp grid`: points to a raster file."""

import math
from pathlib import Path
from typing import Any

import click
import numpy as np
import shapely

import xinterp as xi
from xinterp.cli.cluster import cluster
from xinterp.cli.depth import build_section, note_section
from xinterp.cli.estimates import estimate, estimate_options
from xinterp.cli.files import prepare_plots, save_plot
from xinterp.cli.inputs import Opened, read_inputs, reading_options
from xinterp.cli.methods import build_method, method_options
from xinterp.cli.options import (
    Option,
    Options,
    command_of,
    file_option,
    flag,
    group,
    literal,
    option_name,
)
from xinterp.cli.pictures import PICTURE, checked_picture
from xinterp.cli.rasters import OUTPUT, STORAGE, checked_options, write_maps
from xinterp.cli.terminal import Terminal
from xinterp.errors import XinterpError
from xinterp.geodata.inputs import exempting
from xinterp.space.crs import crs_label, crs_of
from xinterp.space.grid import (
    ModelGrid,
    grid_in_words,
)
from xinterp.space.mask import is_raster_mask, mask_areas
from xinterp.space.raster import as_raster

GRID = group(
    "Grid",
    "layout",
    Option(
        ["-r", "--resolution"],
        metavar="SIZE",
        help="The cell size, or WIDTH,HEIGHT, in the units of the grid's CRS. Default: a round "
        "one that gives 400 to 1,000 cells across.",
    ),
    Option(
        ["--bounds"],
        type=float,
        nargs=4,
        metavar="W S E N",
        help="In the grid's CRS. Default: around the points.",
    ),
    Option(
        ["--extent"],
        type=click.Choice(["points", "mask"]),
        help="What the grid covers. Default: the points.",
    ),
    Option(["--margin"], type=float, metavar="DISTANCE", help="Extra room around the points."),
    Option(
        ["--to-crs"],
        metavar="CRS",
        help="What the grid is in. Default: as the points, whose CRS still decides distances.",
    ),
    Option(["--like"], metavar="RASTER", help="Copy this raster's cells and CRS."),
    flag("--keep-names", "With --like, also copy its names for x and y, such as lon and lat."),
    Option(
        ["--section"],
        metavar="FILE",
        help="Estimate along this line, or this CSV of its vertices, at every --resolution or at "
        "up to 500 places. OUTPUT is a .nc, .zarr or .csv.",
    ),
)
BESIDE = group(
    "Output",
    None,
    file_option("--plot", "Also save a picture of each band."),
    flag("--no-disk-check", "Start even if the uncompressed size exceeds the free disk."),
)
COMPUTING = group(
    "Computing",
    None,
    Option(["--workers"], type=click.IntRange(1, 1024), metavar="N", help="Start a local cluster."),
    Option(["--scheduler"], metavar="ADDRESS", help="Use a running Dask cluster."),
    Option(
        ["--chunks"], type=click.IntRange(1), metavar="N", help="The side of a chunk, in cells."
    ),
)


@command_of(
    ["points", OUTPUT],
    reading_options(),
    GRID,
    method_options(),
    estimate_options(),
    STORAGE,
    BESIDE,
    PICTURE,
    COMPUTING,
)
def grid(
    terminal: Terminal,
    *,
    points: Path,
    output: str,
    reading: Options,
    layout: Options,
    choice: Options,
    wanted: Options,
    storage: Options,
    plot: Path | None,
    picture: Options,
    no_disk_check: bool,
    workers: int | None,
    scheduler: str | None,
    chunks: int | None,
    overwrite: bool,
) -> None:
    """Interpolate POINTS to a grid. OUTPUT ends in .tif, .zarr, .nc, .asc, .grd or .xyz.

    OUTPUT may be a URL, such as s3://bucket/rain.zarr.

    \b
    xinterp grid meuse.csv zinc.tif -v zinc --crs 28992 -r 10 --bands estimate,stderr
    """
    options = checked_options(output, storage, overwrite, plot, is_section="section" in layout)
    prepare_plots(plot)
    method, look = build_method(choice), checked_picture(picture, plot)
    naming = picture.get("plot_labels")
    with cluster(workers, scheduler, terminal):
        inputs = read_inputs(
            terminal, points, reading, may_be_lazy=True, method=method, naming=naming
        )
        with exempting(output if "append" in options else None):
            target = build_target(inputs, layout, wanted.get("mask"))
        note_grid(terminal, target)
        maps = estimate(terminal, inputs, target, method, wanted, chunks=chunks or "auto")
        terminal.summary["bands"] = list(maps.data_vars)
        write_maps(terminal, "Gridding", maps, output, options, check=not no_disk_check)
        if plot is not None and look is not None:
            from xinterp.report.maps import plot_bands

            save_plot(terminal, plot_bands(maps, inputs.points, look), plot)


def build_target(inputs: Opened, layout: Options, mask: Any) -> xi.Grid | xi.Section:
    if "section" not in layout:
        return build_grid(inputs, layout, mask)
    _refuse_beside("section", ("resolution", "to_crs"), layout)
    return build_section(layout, inputs.file_crs)


def _refuse_beside(deciding: str, allowed: tuple[str, ...], layout: Options) -> None:
    if deciding in layout and (ignored := set(layout) - {deciding, *allowed}):
        names = " and ".join(sorted(map(option_name, ignored)))
        raise XinterpError(f"--{deciding} leaves no use for {names}. Give one or the other.")


def build_grid(inputs: Opened, layout: Options, mask: Any) -> xi.Grid:
    samples, own_crs = inputs.points, crs_of(inputs.samples)
    if "keep_names" in layout and "like" not in layout:
        raise XinterpError("--keep-names takes the names from a template. Give --like too.")
    _refuse_beside("like", ("keep_names",), layout)
    _refuse_beside("bounds", ("resolution", "to_crs"), layout)
    if "like" in layout:
        return xi.Grid.like(layout["like"], keep_names="keep_names" in layout)
    if "to_crs" in layout and own_crs is None:
        raise XinterpError("--to-crs needs to know what the points are in. Give --crs too.")
    crs = layout.get("to_crs", own_crs)
    resolution: Any = None
    if "resolution" in layout:
        sides = tuple(map(literal, layout["resolution"].split(",")))
        resolution = sides[0] if len(sides) == 1 else sides
    if "bounds" not in layout:
        covered = _mask_extent(mask, samples) if layout.get("extent") == "mask" else samples
        found = xi.Grid.around(covered, resolution, crs=crs, margin=layout.get("margin", 0))
        # An extent that was asked for is no cause for a warning that it cuts the mask.
        return xi.Grid(found.shape, found.transform, crs) if "extent" in layout else found
    if resolution is None:
        # As fine as a grid around samples at the corners. Empty bounds are refused below.
        west, south, east, north = layout["bounds"]
        resolution = 1
        if math.isfinite(west + south + east + north) and north > south:
            corners = xi.as_points({"x": [west, east], "y": [south, north]}, crs=crs)
            resolution = xi.Grid.around(corners).resolution
    return xi.Grid.from_bounds(layout["bounds"], resolution, crs)


def _mask_extent(mask: Any, samples: Any) -> Any:
    if mask is None:
        raise XinterpError("--extent mask needs a mask. Give --mask too.")
    if not is_raster_mask(mask):
        return samples if mask == "hull" else mask_areas(mask)
    raster = as_raster(mask)
    edge = shapely.get_coordinates(
        shapely.box(*raster.bounds).segmentize(np.ptp(raster.bounds[::2]) / 64)
    )
    return xi.as_points({"x": edge[:, 0], "y": edge[:, 1]}, crs=raster.crs)


def note_grid(terminal: Terminal, target: xi.Grid | xi.Section) -> None:
    if isinstance(target, xi.Section):
        return note_section(terminal, target)
    terminal.fact("Grid", grid_in_words(target))
    terminal.summary["grid"] = {
        "shape": target.shape,
        "resolution": None if isinstance(target, ModelGrid) else target.resolution,
        "bounds": target.bounds,
        "crs": target.crs and crs_label(target.crs),
    }
