"""`xinterp contours`: a raster to contour lines or filled classes."""

from pathlib import Path
from typing import Any

import xinterp as xi
from xinterp.cli.files import check_files, note_written
from xinterp.cli.options import Option, Options, command_of, flag, group, literal
from xinterp.cli.terminal import Terminal
from xinterp.derived.contours import checked_levels
from xinterp.derived.rasters import one_band
from xinterp.errors import counted
from xinterp.io.write.vector import check_vector_output, write_vector
from xinterp.space.crs import crs_label

_LEVELS = group(
    "Contours",
    "wanted",
    Option(["--levels"], multiple=True, metavar="VALUES", help="Joined by commas: 200,500,1000."),
    Option(["--interval"], type=float, metavar="STEP", help="Default: about ten round levels."),
    flag("--filled", "Write the classes between the levels, as polygons."),
)
_INPUT = group(
    "Input",
    None,
    Option(["--band"], metavar="NAME", help="Of several, by name or by number from 1."),
)


@command_of(["raster", "output"], _INPUT, _LEVELS)
def contours(
    terminal: Terminal,
    *,
    raster: Path,
    output: Path,
    band: str | None,
    wanted: Options,
    overwrite: bool,
) -> None:
    """Trace the contours of RASTER. OUTPUT's extension is its format: .gpkg, .geojson, .shp, .dxf.

    \b
    xinterp contours zinc.tif zinc.gpkg --levels 200,500,1000 --filled
    """
    levels: Any = [literal(at) for text in wanted.pop("levels", ()) for at in text.split(",")]
    levels = checked_levels(levels or None, wanted.get("interval"))
    check_vector_output(output, overwrite=overwrite)
    check_files([output], overwrite=overwrite)
    with terminal.progress("Tracing"):
        table = xi.contours(one_band(raster, band), levels, **wanted)
    found = sorted(set(table["lower" if wanted.get("filled") else "level"]))
    what = f"{counted(len(table), 'line')} at {counted(len(found), 'level')}"
    what = counted(len(table), "filled band") if wanted.get("filled") else what
    terminal.fact("Contours", f"{what}, {crs_label(table.crs)}")
    terminal.summary["contours"] = {"features": len(table), "levels": found}
    write_vector(table, output, overwrite=overwrite)
    note_written(terminal, output)
