"""`xinterp zones`: each polygon's mean, total and area above a limit, with intervals."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import shapely
import xarray as xr

import xinterp as xi
from xinterp.cli import grid
from xinterp.cli.cluster import cluster
from xinterp.cli.depth import parse_levels
from xinterp.cli.files import check_files, note_written
from xinterp.cli.inputs import read_inputs, reading_options
from xinterp.cli.methods import build_method, method_options
from xinterp.cli.options import Option, Options, command_of, file_option, group
from xinterp.cli.simulate import draw, simulation_options
from xinterp.cli.terminal import Terminal
from xinterp.derived.volumes import Slabs, sums_over_levels
from xinterp.derived.zonal import checked_statistics
from xinterp.derived.zones import Zones
from xinterp.errors import XinterpError, check_count, check_number, counted
from xinterp.io.write.csv import write_csv
from xinterp.io.write.vector import check_vector_output, write_vector
from xinterp.mapping.outputs import Output
from xinterp.notices import warn
from xinterp.space.crs import crs_of
from xinterp.space.shapes import Shapes
from xinterp.tables.names import unused_name

_FEWEST_CELLS = 16  # in a zone. With fewer, the noise of single cells widens its intervals
# A Shapefile's columns have names of ten letters at most.
_SHORT = {
    "integral_above_": "ig",
    "integral": "int",
    "area_above_": "gt",
    "area_below_": "lt",
    "volume_above_": "vg",
    "volume_below_": "vl",
    "mass_above_": "mg",
    "_stderr": "_se",
}

_ZONES = group(
    "Zones",
    "asked",
    Option(
        ["--statistics"],
        multiple=True,
        metavar="NAMES",
        help="Any of mean, std, integral (value × area), min, max, and the likes of "
        "area_above_500, area_below_500 and integral_above_500, joined by commas. "
        "Default: mean,integral. With --levels also volume, mass (value × volume), which are then "
        "the default, and volume_above_500, volume_below_500 and mass_above_500.",
    ),
    Option(
        ["--threshold"],
        multiple=True,
        metavar="VALUE",
        help="Also give the area, or with --levels the volume, above this value. May be repeated.",
    ),
    Option(["--label"], metavar="COLUMN", help="Keep only this attribute of the polygons."),
    Option(["--confidence"], type=float, metavar="PERCENT", help="Of the intervals. Default: 90."),
)
_OUTPUT = group(
    "Output",
    None,
    file_option(
        "--output", "A .csv, or with shapes a .gpkg, .geojson or .shp. Default: stdout.", "-o"
    ),
)


@command_of(
    ["points", "polygons"],
    reading_options(),
    _ZONES,
    [option for option in grid.GRID if option.name in ("resolution", "to_crs")],
    method_options(),
    simulation_options("levels", "clip"),
    _OUTPUT,
    grid.COMPUTING,
)
def zones(
    terminal: Terminal,
    *,
    points: Path,
    polygons: Path,
    reading: Options,
    asked: Options,
    layout: Options,
    choice: Options,
    wanted: Options,
    output: Path | None,
    workers: int | None,
    scheduler: str | None,
    chunks: int | None,
    overwrite: bool,
) -> None:
    """Summarise POINTS within each of POLYGONS, with intervals from simulation.

    \b
    xinterp zones meuse.csv parcels.gpkg -v zinc --crs 28992 --threshold 500 -o parcels.csv
    """
    if terminal.as_json and output is None:
        raise XinterpError("--json and the CSV cannot share stdout. Name a file with --output.")
    with_shapes = _check_output(output, overwrite)
    names = _statistics(asked, len(parse_levels(wanted) or ()))
    extents = ["area", *["volume"] * any(map(sums_over_levels, names))]
    confidence = check_number("--confidence", asked.get("confidence", 90), above=0, most=99.9)
    count = check_count("--realizations", wanted.get("realizations", 100), least=2)
    if count * (100 - confidence) < 200:
        warn(
            "few_realizations",
            f"{count} realizations are too few for {confidence:g}% intervals. Raise "
            "--realizations.",
        )
    method, areas = build_method(choice), Zones.of(polygons)
    areas.labels(asked.get("label"))
    with cluster(workers, scheduler, terminal):
        inputs = read_inputs(terminal, points, reading)
        name = inputs.only_variable().name
        target = grid.build_grid(
            inputs, layout | {"extent": "mask"}, Shapes.of(areas.shapes, areas.crs)
        )
        maps = draw(terminal, inputs, target, method, wanted, chunks)[name]
        _warn_if_coarse(areas, target)
        with terminal.progress("Simulating"):
            found = xi.zonal_statistics(maps, areas, [*names, *extents]).compute()
    terminal.fact("Zones", f"{len(areas.shapes):,}, with {confidence:g}% intervals")
    terminal.summary["zones"] = {"count": len(areas.shapes), "confidence": confidence}
    if unit := found.get("volume", found["area"]).attrs.get("units"):
        terminal.fact("", f"{'Volumes' if 'volume' in found else 'Areas'} are in {unit}.")
    if partial := int((found["coverage"] < 0.99).any(set(found.dims) - {"zone"}).sum()):
        warn(
            "zone_not_covered",
            f"Parts of {counted(partial, 'zone')} have no values. See `coverage`.",
        )

    table = _intervals(found, names, confidence)
    rows = table.pop("zone").to_numpy()
    suffix = "" if output is None else output.suffix.lower()
    for long, short in _SHORT.items() if suffix == ".shp" else ():
        table.columns = table.columns.str.replace(long, short)
    own = areas.table[[asked["label"]]] if "label" in asked else areas.table
    own = own if len(own.columns) else pd.DataFrame({"zone": range(len(own))})
    own = _named_apart(own, [*table, "geometry"] if with_shapes else list(table), suffix)
    table = pd.concat([own.iloc[rows].reset_index(drop=True), table], axis=1)
    if output is not None and with_shapes:
        import geopandas

        shapes = geopandas.GeoSeries(areas.shapes[rows], crs=areas.crs or crs_of(maps))
        write_vector(geopandas.GeoDataFrame(table, geometry=shapes), output, overwrite=overwrite)
    else:
        write_csv(table, sys.stdout if output is None else output)
    if output is not None:
        note_written(terminal, output)


def _statistics(asked: Options, levels: int) -> list[str]:
    usual, extent = ("volume,mass", "volume") if levels > 1 else ("mean,integral", "area")
    names = [name.strip() for text in asked.get("statistics", [usual]) for name in text.split(",")]
    names = checked_statistics(
        names + [f"{extent}_above_{at}" for at in asked.get("threshold", ())]
    )
    if levels < 2 and any(map(sums_over_levels, names)):
        raise XinterpError("Volumes and masses need --vertical, and two or more --levels.")
    return names


def _check_output(output: Path | None, overwrite: bool) -> bool:
    """Whether the output holds the shapes too."""
    check_files([output], overwrite=overwrite)
    if output is None or output.suffix.lower() == ".csv":
        return False
    if output.suffix.lower() not in (".gpkg", ".geojson", ".json", ".shp"):
        raise XinterpError(f"{output} cannot hold the table. Use .csv, .gpkg, .geojson or .shp.")
    check_vector_output(output, overwrite=overwrite)
    return True


def _warn_if_coarse(areas: Zones, target: xi.Grid) -> None:
    cells = shapely.area(areas.placed(target.crs, target.bounds)) / np.prod(target.resolution)
    if count := int(((cells > 0) & (cells < _FEWEST_CELLS)).sum()):
        warn(
            "few_cells",
            f"Fewer than {_FEWEST_CELLS} cells lie in {counted(count, 'zone')}, so the intervals "
            "there are too wide. Lower --resolution.",
        )


def _intervals(found: xr.Dataset, names: list[str], confidence: float) -> pd.DataFrame:
    """A row for each zone and step: the mean over the realizations, its error and its interval."""
    columns = {name: found[name].isel(realization=0, drop=True) for name in ("area", "coverage")}
    if all(map(sums_over_levels, names)):  # no row for each level, then
        slabs = Slabs.of(found["area"].dims, found.coords.variables)
        columns["area"] = columns["area"].max([slabs.dim])
        columns["coverage"] = slabs.summed(columns["coverage"]) / slabs.thickness.sum()
    if "volume" in names:  # the same in every realization
        columns["volume"] = found["volume"].isel(realization=0, drop=True)
    for name in (name for name in names if name not in columns):
        draws = found[name]
        columns[name] = draws.mean("realization", skipna=False)
        columns[f"{name}_stderr"] = draws.std("realization", ddof=1, skipna=False)
        for percent in round(50 - confidence / 2, 6), round(50 + confidence / 2, 6):
            # The truth is like one more realization. Weibull's ranks leave such a one outside
            # the interval with just the stated chance.
            end = draws.quantile(percent / 100, "realization", method="weibull", skipna=False)
            columns[f"{name}_{Output('q', percent).name}"] = end.drop_vars("quantile")
    result = xr.Dataset(columns).reset_coords(drop=True)
    return result.to_dataframe(
        ["zone", *(dim for dim in result.dims if dim != "zone")]
    ).reset_index()


def _named_apart(own: pd.DataFrame, ours: list[str], suffix: str) -> pd.DataFrame:
    """The polygons' attributes give way to the statistics. Some formats take `AREA` for `area`."""
    fold = str.lower if suffix in (".gpkg", ".shp") else str
    clashing = [name for name in own if fold(str(name)) in map(fold, ours)]
    return own.rename(columns={at: unused_name(f"{at}_original", own) for at in clashing})
