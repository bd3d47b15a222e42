"""What each vector format needs of a GeoDataFrame, so that other programs read it rightly."""

import contextlib
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import shapely
import shapely.ops
from pyproj import CRS

from xinterp.errors import XinterpError
from xinterp.notices import warn
from xinterp.space.crs import crs_label, full_turn, parse_crs, transform
from xinterp.space.seams import moved, wrapped
from xinterp.tables.names import unused_name

Prepared = tuple[Any, dict[str, Any]]  # the table, and options for `pyogrio.write_dataframe`
_DRAWING_UNITS = {1.0: "METERS", 0.3048: "FEET", 1200 / 3937: "US_SURVEY_FEET"}  # by their metres
_HARMLESS_SHIFT = 1.0  # metres. Two ways between the same datums differ by about as much


class _Verbatim(CRS):
    """Reaches GDAL as its own WKT. pyogrio would take any similar EPSG code, of whatever datum."""

    def to_epsg(self, *_: Any, **__: Any) -> None:
        return None

    def to_wkt(self, *_: Any, **__: Any) -> str:
        return super().to_wkt()  # not version 1, which lacks some projections


def _geopackage(table: Any, layer: str) -> Prepared:
    table = _named_apart(table)
    taken = [str(name).lower() for name in table if name != table.geometry.name]
    own = {"FID": unused_name("fid", taken), "GEOMETRY_NAME": unused_name("geom", taken)}
    return _verbatim(table), {"layer": layer, "layer_options": own}


def _shapefile(table: Any, _: str) -> Prepared:
    return _verbatim(_named_apart(table)), {}


def _verbatim(table: Any) -> Any:
    return table.set_crs(_Verbatim(table.crs.to_wkt()), allow_override=True) if table.crs else table


def _named_apart(table: Any) -> Any:
    """For formats that take `AREA` and `area` for one name."""
    names = []
    seen: set[str] = set()
    for name in table.columns:
        names.append(name)
        if name != table.geometry.name and str(name).lower() in seen:
            free = unused_name(str(name).lower(), seen | {str(at).lower() for at in table})
            names[-1] = str(name) + free.removeprefix(str(name).lower())
            warn("attributes_lost", f"The format ignores capitals, so {name} becomes {names[-1]}.")
        seen.add(str(names[-1]).lower())
    return table.set_axis(names, axis="columns")


def _geojson(table: Any, layer: str) -> Prepared:
    """RFC 7946 cuts shapes at the antimeridian, and has outer rings run anticlockwise."""
    own = table.crs
    shapes = np.array(table.geometry, object)
    if own and not all(part.to_epsg(100) for part in own.sub_crs_list or [own]):
        table = table.to_crs(4326)
        given, shapes = shapes, np.array(table.geometry, object)
        if not np.isfinite(shapely.get_coordinates(shapes)).all():
            raise XinterpError(
                "GeoJSON cannot name this CRS, and some shapes have no longitude and latitude, as "
                "they reach off the globe. Use .gpkg."
            )
        warn(
            "reprojected", "GeoJSON cannot name this CRS, so the file is in longitude and latitude."
        )
        west, _, east, _ = shapely.bounds(shapes).T
        torn = east - west > 180
        shapes[torn] = moved(shapely.make_valid(given[torn]), own, table.crs)
    if turn := full_turn(table.crs):
        reach = np.abs(shapely.bounds(shapes)[:, ::2]).max(axis=1, initial=0)
        beyond = (turn / 2 < reach) & (reach <= 1.5 * turn)  # any farther is no longitude
        shapes[beyond] = [wrapped(at, -turn / 2, turn) for at in shapely.make_valid(shapes[beyond])]
    areas = (shapely.get_dimensions(shapes) == 2) & ~shapely.is_empty(shapes)
    shapes[areas] = [shapely.ops.orient(shape) for shape in shapes[areas]]
    table = table.copy()
    table[table.geometry.name] = type(table.geometry)(shapes, table.index, crs=table.crs)
    return table, {"layer": layer}


def _drawing(table: Any, _: str) -> Prepared:
    """DXF has no attributes. A level becomes a layer's name, and the height of its lines."""
    unit = _drawing_unit(table.crs)
    table = table[~(table.geometry.isna() | table.geometry.is_empty)].explode()
    shapes, numbers = table.geometry.to_numpy(), table.select_dtypes("number")
    if "level" in numbers:
        layers = [f"{level:.15g}" for level in numbers["level"]]
        shapes = shapely.force_3d(shapes, numbers["level"].to_numpy())
    elif {"lower", "upper"} <= set(numbers):
        layers = [f"{a:.10g} to {b:.10g}" for a, b in numbers[["lower", "upper"]].to_numpy()]
    else:
        layers = ["0"] * len(table)
        if len(table.columns) > 1:
            warn(
                "attributes_lost",
                "DXF holds the shapes but no attributes. Use .gpkg to keep those.",
            )
    header = {"INSUNITS": unit, "MEASUREMENT": "IMPERIAL" if "FEET" in unit else "METRIC"}
    return type(table)({"Layer": layers}, geometry=shapes), {"dataset_options": header}


def _drawing_unit(crs: CRS | None) -> str:
    """GDAL's default is inches, and CAD programs scale a drawing by its unit as they insert it."""
    if crs is None or crs.is_geographic:
        return "UNITLESS"
    metres = crs.axis_info[0].unit_conversion_factor
    named = (name for at, name in _DRAWING_UNITS.items() if math.isclose(at, metres, rel_tol=1e-7))
    return next(named, "UNITLESS")


PREPARE: dict[str, Callable[[Any, str], Prepared]] = {
    "GPKG": _geopackage,
    "GeoJSON": _geojson,
    "ESRI Shapefile": _shapefile,
    "DXF": _drawing,
}
"""By GDAL's driver. Each takes the table and a name for its layer."""


def warn_if_misplaced(table: Any, stored: CRS | None) -> None:
    """A Shapefile's .prj has no words for a rotated pole, or for a datum's own shift."""
    if table.crs is None or not len(corners := shapely.get_coordinates(table.geometry[:100])):
        return
    own, globe, shift = CRS(table.crs.to_wkt()), CRS.from_epsg(4326), 0.0
    x, y = corners[:1].T
    with contextlib.suppress(XinterpError):  # a site's own grid, which is nowhere on the Earth
        meant, read = (transform(x, y, parse_crs(at), globe) for at in (own, stored))
        shift = float(np.ravel(globe.get_geod().inv(*meant, *read)[2])[0])  # type: ignore[union-attr]
    if stored is None or shift > _HARMLESS_SHIFT:
        result = "has none" if stored is None else f"puts the shapes {shift:,.0f} m off"
        warn(
            "crs_lost",
            f"The format cannot hold all of the CRS ({crs_label(own)}), so the file {result}. Use "
            ".gpkg to keep it.",
        )
