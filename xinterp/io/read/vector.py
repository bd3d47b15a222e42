"""The vector formats that GDAL reads: GeoPackage, Shapefile, GeoJSON, KML, GPX and others."""

import codecs
import contextlib
import re
import shutil
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from xinterp.errors import XinterpError, require, suggest
from xinterp.io.read.limits import check_limit, check_shape
from xinterp.io.read.source import Source
from xinterp.notices import warn
from xinterp.space.crs import parse_crs
from xinterp.tables.frames import with_geometry
from xinterp.tables.table import Column, RowNamer, Table

# How each format begins, and the extension by which GDAL knows it.
_SUFFIXES = {
    rb"SQLite format 3": ".gpkg",
    rb"\x00\x00\x27\x0a": ".shp",
    rb"fgb\x03": ".fgb",
    rb'(?s)\x1e?[{[].*?"type"\s*:\s*"Feature(?:Collection)?"': ".geojson",
    rb'(?s)\{.*?"geometryType"\s*:\s*"esriGeometry': ".json",
    rb"(?s)<.*?<(?:\w+:)?kml[\s>]|<kml[\s>]": ".kml",
    rb"(?s)<.*?<gpx[\s>]|<gpx[\s>]": ".gpx",
    rb"(?s)(?:<.*?)?<\w+:FeatureCollection\s": ".gml",
    rb"(?i)version \d+\s+charset ": ".mif",
    rb"0\s+SECTION\s+2\s": ".dxf",
}
# What GDAL adds to every feature, or uses only to draw it.
_BOILERPLATE = {
    ".kml": re.compile("tessellate|extrude|visibility|drawOrder|altitudeMode|icon"),
    ".gpx": re.compile(r"(?:track|route)_\w*id"),
}
# GDAL would fetch a GML file's schema from the address in it, and write a file beside it.
_OPTIONS = {".gml": {"DOWNLOAD_SCHEMA": "NO", "WRITE_GFS": "NO"}}


def vector_suffix(start: bytes) -> str | None:
    """The usual extension of the vector format that begins with these bytes."""
    text = start.removeprefix(codecs.BOM_UTF8).lstrip()
    return next((suffix for sign, suffix in _SUFFIXES.items() if re.match(sign, text)), None)


def _pyogrio(path: Path) -> Any:
    return require("pyogrio", package="pyogrio", extra="vector", purpose=f"Reading {path.name}")


def has_layers(path: Path) -> bool:
    """Whether a GeoPackage holds any table of features, beside or instead of rasters."""
    pyogrio = _pyogrio(path)
    with contextlib.suppress(pyogrio.errors.DataSourceError), _plainly_named(path, ".gpkg") as name:
        return bool(len(pyogrio.list_layers(name)))
    return False


@contextlib.contextmanager
def _plainly_named(path: Path, suffix: str) -> Iterator[str]:
    """A name that GDAL cannot mistake: it trusts the extension, and pyogrio splits at `!`."""
    path = path.resolve()
    usual = (suffix, ".json") if suffix == ".geojson" else (suffix, ".sqlite")
    if path.is_dir() or (path.suffix.lower() in usual and not re.search("[!?#;]", str(path))):
        yield str(path)
        return
    with tempfile.TemporaryDirectory(prefix="xinterp-") as folder:
        stem = re.sub("[!?#;]", "_", path.stem)
        names = {path: stem + suffix}
        for other in path.parent.iterdir() if suffix in (".shp", ".mif", ".gpkg") else ():
            if other.stem == path.stem and other != path and other.suffix.lower() != suffix:
                names[other] = stem + other.suffix
        for original, name in names.items():
            try:
                Path(folder, name).symlink_to(original)
            except OSError:  # Windows allows links only to administrators.
                shutil.copyfile(original, Path(folder, name))
        yield str(Path(folder, names[path]))


def read_vector(path: Path, source: Source) -> Table:
    """Read the chosen layer, or the only one of points. `path` may be a folder of Shapefiles."""
    import shapely

    pyogrio, suffix = _pyogrio(path), ".shp"
    if not path.is_dir():
        with path.open("rb") as file:
            suffix = vector_suffix(file.read(2**16)) or path.suffix
    if suffix != ".gpkg":
        check_limit(path.name, "bytes unpacked", path.stat().st_size)
    options = {"encoding": source.encoding, **_OPTIONS.get(suffix, {})}
    with warnings.catch_warnings(record=True) as remarks, _plainly_named(path, suffix) as where:
        warnings.simplefilter("always")
        layer = source.layer if suffix == ".gml" else _layer(path, where, source.layer)
        info = pyogrio.read_info(where, layer=layer, **options)
        check_shape(path.name, info["features"], len(info["fields"]))
        # As dates, the times would lose their offsets.
        meta, _, wkb, fields = pyogrio.raw.read(
            where, layer=layer, datetime_as_string=True, **options
        )
    passed_on = [r for r in remarks if r.category is RuntimeWarning or "layer" in str(r.message)]
    for remark in dict.fromkeys(str(r.message) for r in passed_on):
        warn("driver_remark", f"While reading {path.name}: {remark}")
    table = Table({}, RowNamer("feature", 1), path.name)
    for name, kind, column in zip(map(str, meta["fields"]), info["dtypes"], fields, strict=True):
        unused = suffix in _BOILERPLATE and (
            _BOILERPLATE[suffix].fullmatch(name) or pd.isna(column).all()
        )
        if not unused:
            dated = str(kind).startswith("datetime") and column.dtype.kind == "O"
            table.columns[name] = _in_utc(table, name, column) if dated else column
    if wkb is None:
        return table
    if suffix == ".shp":
        files = path.glob("*.[sS][hH][pP]") if path.is_dir() else [path]
        _check_shapefile(next(f for f in files if f is path or f.stem == layer), bool(len(fields)))
    geometry = shapely.from_wkb(wkb)
    crs = parse_crs(meta["crs"])
    # GeoPackage has a CRS that means none. GeoJSON claims degrees unless it says otherwise.
    if crs is not None and crs.name.casefold().startswith("undefined"):
        crs = None
    if crs is not None and crs.is_geographic and info["driver"].startswith("GeoJSON"):
        extent = np.abs(np.nan_to_num(shapely.get_coordinates(geometry))).max(initial=0)
        if extent > 540:
            crs = None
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


def _layer(path: Path, where: str, wanted: str | None) -> str:
    pyogrio = _pyogrio(path)
    layers = {str(name): str(kind) for name, kind in pyogrio.list_layers(where)}
    if wanted is not None:
        if wanted not in layers:
            raise XinterpError(
                f"{path.name} has no layer {wanted!r} (`layer` / --layer). "
                + suggest(wanted, layers)
            )
        return wanted
    # A GPX file always has five layers, and most are empty.
    filled = [
        name
        for name in layers
        if len(layers) == 1
        or len(pyogrio.raw.read(where, layer=name, max_features=1, return_fids=True)[1])
    ] or list(layers)[:1]
    points = [name for name in filled if "Point" in layers[name] or layers[name] == "Unknown"]
    candidates = points or [name for name in filled if "Line" in layers[name]] or filled
    if len(candidates) != 1:
        raise XinterpError(
            f"{path.name} has {len(filled)} layers. Name one with `layer` / --layer. "
            + suggest("", candidates)
        )
    return candidates[0]


def _check_shapefile(path: Path, has_fields: bool) -> None:
    """GDAL reads what is left of a damaged Shapefile without complaint."""
    with path.open("rb") as file:
        declared = 2 * int.from_bytes(file.read(28)[24:], "big")
    if path.stat().st_size < declared:
        raise XinterpError(f"{path.name} is cut short. Get a new copy.")
    if not has_fields and not any(path.with_suffix(end).exists() for end in (".dbf", ".DBF")):
        warn(
            "no_attribute_table", f"{path.name} has no values, as {path.stem}.dbf is not beside it."
        )
