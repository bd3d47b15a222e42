"""The vector formats that GDAL reads: GeoPackage, Shapefile, GeoJSON, KML, GPX and others."""

import contextlib
import re
from pathlib import Path

import pandas as pd

from xinterp.errors import XinterpError, option, suggest
from xinterp.io.read.limits import check_limit, check_shape
from xinterp.io.read.source import Source
from xinterp.notices import warn
from xinterp.space.vector_files import VectorFile, open_vector, plainly_named, pyogrio_for
from xinterp.tables.frames import with_geometry
from xinterp.tables.table import Column, RowNamer, Table

# What GDAL adds to every feature, or uses only to draw it.
_BOILERPLATE = {
    ".kml": re.compile("tessellate|extrude|visibility|drawOrder|altitudeMode|icon"),
    ".gpx": re.compile(r"(?:track|route)_\w*id"),
}


def has_layers(path: Path) -> bool:
    """Whether a GeoPackage holds any table of features, beside or instead of rasters."""
    pyogrio = pyogrio_for(path)
    with contextlib.suppress(pyogrio.errors.DataSourceError), plainly_named(path, ".gpkg") as name:
        return bool(len(pyogrio.list_layers(name)))
    return False


def read_vector(path: Path, source: Source) -> Table:
    """Read the chosen layer, or the only one of points. `path` may be a folder of Shapefiles."""
    with open_vector(path, source.encoding) as file:
        if file.suffix != ".gpkg":
            check_limit(path.name, "bytes unpacked", path.stat().st_size)
        layer = source.layer if file.suffix == ".gml" else _layer(file, source.layer)
        about = file.about(layer)
        check_shape(path.name, about["features"], len(about["fields"]))
        # As dates, the times would lose their offsets.
        geometry, crs, columns = file.read(layer, dates_as_text=True)
    table = Table({}, RowNamer("feature", 1), path.name)
    for (name, column), kind in zip(columns.items(), about["dtypes"], strict=True):
        unused = file.suffix in _BOILERPLATE and (
            _BOILERPLATE[file.suffix].fullmatch(name) or pd.isna(column).all()
        )
        if not unused:
            dated = str(kind).startswith("datetime") and column.dtype.kind == "O"
            table.columns[name] = _in_utc(table, name, column) if dated else column
    if geometry is None:
        return table
    if not columns and (shapefile := file.shapefile(layer)):
        _warn_if_no_table(shapefile)
    if crs is None and file.suffix == ".geojson":
        table.notes.append(f"{path.name} is GeoJSON, but its coordinates are not degrees.")
    return with_geometry(table, geometry, crs, source.x, source.y)


def _in_utc(table: Table, name: str, texts: Column) -> Column:
    """GDAL's ISO times as dates. If only some have a zone they stay text, as `time` refuses."""
    series = pd.Series(texts, dtype=object)
    zoned = series.dropna().str.contains(r"T.*[-+Z]")
    if zoned.any() and not zoned.all():
        return texts
    if series.dropna().str.contains(r"T.*[-+]").any():
        table.notes.append(f"The times in {name} were moved to UTC.")
    moments = pd.to_datetime(series, format="ISO8601", utc=True, errors="coerce")
    if moments.count() < len(zoned):
        return texts
    dates: Column = moments.dt.tz_localize(None).to_numpy("M8[ms]")
    return dates


def _layer(file: VectorFile, wanted: str | None) -> str:
    if wanted is not None:
        if wanted not in (known := file.layers()):
            raise XinterpError(
                f"{file.path.name} has no layer {wanted!r}, which {option('layer')} names. "
                + suggest(wanted, known)
            )
        return wanted
    filled = file.filled_layers()
    points = [name for name, kind in filled.items() if "Point" in kind or kind == "Unknown"]
    candidates = points or [name for name, kind in filled.items() if "Line" in kind] or list(filled)
    if len(candidates) != 1:
        raise XinterpError(
            f"{file.path.name} has {len(filled)} layers. Name one with {option('layer')}. "
            + suggest("", candidates)
        )
    return candidates[0]


def _warn_if_no_table(path: Path) -> None:
    if not any(path.with_suffix(end).exists() for end in (".dbf", ".DBF")):
        warn(
            "no_attribute_table", f"{path.name} has no values, as {path.stem}.dbf is not beside it."
        )
