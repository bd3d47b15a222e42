"""GeoPackage, Shapefile, GeoJSON and FlatGeobuf."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from xinterp.errors import XinterpError, require, suggest, warn
from xinterp.geometry.crs import parse_crs
from xinterp.io.read.limits import check_limit, check_shape
from xinterp.io.read.source import Source
from xinterp.tables.frames import with_geometry
from xinterp.tables.table import Table


def read_vector(path: Path, source: Source) -> Table:
    """Read the chosen layer, or the only one of points."""
    import shapely

    pyogrio = require("pyogrio", package="pyogrio", extra="vector", purpose=f"Reading {path.name}")
    if path.suffix.lower() != ".gpkg":
        check_limit(path.name, "bytes unpacked", path.stat().st_size)
    where = str(path.resolve())
    with warnings.catch_warnings(record=True) as remarks:
        warnings.simplefilter("always")
        layer = _layer(path.name, pyogrio.list_layers(where).tolist(), source.layer)
        info = pyogrio.read_info(where, layer=layer, encoding=source.encoding)
        check_shape(path.name, info["features"], len(info["fields"]))
        meta, _, wkb, fields = pyogrio.raw.read(where, layer=layer, encoding=source.encoding)
    for remark in dict.fromkeys(str(r.message) for r in remarks if r.category is RuntimeWarning):
        warn(f"While reading {path.name}: {remark}")
    columns = dict(zip(map(str, meta["fields"]), fields, strict=True))
    table = Table(columns, lambda row: f"feature {row + 1}", path.name)
    if wkb is None:
        return table
    if path.suffix.lower() == ".shp":
        _check_shapefile(path, bool(columns))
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


def _layer(file: str, layers: list[list[Any]], wanted: str | None) -> str:
    names = [str(name) for name, _ in layers]
    if wanted is not None:
        if wanted not in names:
            raise XinterpError(
                f"{file} has no layer {wanted!r} (`layer` / --layer). {suggest(wanted, names)}"
            )
        return wanted
    points = [str(name) for name, kind in layers if "Point" in str(kind) or kind == "Unknown"]
    candidates = points or names
    if len(candidates) != 1:
        raise XinterpError(
            f"{file} has {len(names)} layers. Name one with `layer` / --layer. "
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
        warn(f"{path.name} has no values, as {path.stem}.dbf is not beside it.")
