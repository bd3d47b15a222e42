"""The CRS of an xarray object, and the unit of its coordinates."""

import functools
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from pyproj import CRS
from pyproj.exceptions import CRSError

from xinterp.errors import XinterpError, option
from xinterp.geodata.axes import (
    DEGREES,
    PROJECTED,
    ROTATED,
    Labelled,
    degrees_by_cell,
    find_spatial_axes,
    is_index,
    marked,
    variables_of,
)
from xinterp.geodata.cf_files import CfFile
from xinterp.notices import warn

_MAPPING_MARKS = {"grid_mapping_name", "crs_wkt", "spatial_ref"}
_METRES = {
    "m|met(er|re)s?": 1.0,
    "km|kilomet(er|re)s?": 1000.0,
    "ft|foot|feet|international_f(oo|ee)t": 0.3048,
    "us.survey.f(oo|ee)t|us-ft": 1200 / 3937,
    "mi|miles?": 1609.344,
}
_BEYOND_THE_EARTH = 1e8  # metres


def grid_mappings(data: Labelled) -> list[str]:
    """The variables that hold a CRS, or rioxarray's transform."""
    return [
        str(name)
        for name, variable in variables_of(data).items()
        if _MAPPING_MARKS & set(variable.attrs) or (name == "spatial_ref" and not variable.dims)
    ]


def with_mapping(data: Any) -> Any:
    """A Dataset's grid mapping as a coordinate, so that it follows a variable that is picked."""
    return data.set_coords(grid_mappings(data)) if isinstance(data, xr.Dataset) else data


def declared_crs(data: Labelled) -> CRS | None:
    """The CRS of the grid mapping, or EPSG:4326 for a raster whose axes are marked as degrees."""
    import rioxarray  # noqa: F401  (registers the accessor)

    name, attrs = _grid_mapping(data)
    try:
        if wkt := attrs.get("spatial_ref") or attrs.get("crs_wkt"):
            return _from_text(str(wkt))
        if "grid_mapping_name" in attrs:
            return CRS.from_cf(_offsets_in_metres(attrs, data))
    except (CRSError, KeyError, ValueError, TypeError) as error:
        raise XinterpError(
            f"The grid mapping {name} is not a usable CRS ({error}). Drop it, and give the CRS "
            f"with {option('crs')} or `rio.write_crs`."
        ) from error
    # Where rioxarray keeps a CRS that was set but not written, and where old releases kept it.
    if text := getattr(data.rio, "_crs", None) or data.attrs.get("crs"):
        try:
            return _from_text(str(text))
        except (CRSError, ValueError) as error:
            raise XinterpError(f"The attribute crs is not a known CRS: {text!r}.") from error
    axes = find_spatial_axes(data)
    if axes and marked({axis: variables_of(data)[axis] for axis in axes}, DEGREES):
        return CRS.from_epsg(4326)
    return None


@functools.lru_cache(maxsize=32)
def _from_text(text: str) -> CRS:
    from rasterio.crs import CRS as GdalCRS

    # By way of GDAL, which knows the EPSG code of its own dialect.
    return CRS(GdalCRS.from_user_input(text).to_wkt(version="WKT2_2019"))


def _pointers(data: Labelled) -> list[str]:
    """The grid mappings that the data name. CF also allows `crs: x y wgs84: lon lat`."""
    holders = [data, *(data.variables.values() if isinstance(data, xr.Dataset) else ())]
    axes = find_spatial_axes(data) or marked(variables_of(data), PROJECTED) or ()
    texts = (at.encoding.get("grid_mapping", at.attrs.get("grid_mapping", "")) for at in holders)
    names: list[str] = []
    for text in dict.fromkeys(map(str, texts)):
        listed = re.findall(r"(\S+):((?:\s+[^\s:]+(?!\S))*)", text)
        listed.sort(key=lambda entry: not set(axes) & set(entry[1].split()))
        names += [listed[0][0]] if listed else text.split()
    return list(dict.fromkeys(names))


def _grid_mapping(data: Labelled) -> tuple[str | None, Mapping[Any, Any]]:
    present, pointers = grid_mappings(data), _pointers(data)
    names = [name for name in pointers if name in present]
    if not names:
        names = ["spatial_ref"] if "spatial_ref" in present else present
    if not names:
        return next(
            ((name, found) for name in pointers if (found := _left_in_file(data, name))), (None, {})
        )
    first, *others = (variables_of(data)[name].attrs for name in names)
    if any(str(other) != str(first) for other in others):
        raise XinterpError(
            f"The data have several grid mappings: {', '.join(names)}. Select one variable."
        )
    return names[0], first


def _left_in_file(data: Labelled, name: str) -> Mapping[Any, Any]:
    """`open_dataset(path)["z"]` leaves the grid mapping behind, but remembers its file."""
    sources = (each.encoding.get("source") for each in (data, *variables_of(data).values()))
    file = CfFile.named(str(next(filter(None, sources), "")))
    if file is None or name != _lost_mapping(data):
        return {}
    return file.read(lambda stored: stored[name].attrs if name in stored.variables else {})


def _offsets_in_metres(attrs: Mapping[Any, Any], data: Labelled) -> dict[str, Any]:
    """CF gives the false easting and northing in the unit of the coordinates."""
    axes = find_spatial_axes(data) or marked(variables_of(data), PROJECTED)
    unit = (axes and _metres_in(variables_of(data)[axes[0]])) or 1.0
    return {
        str(key): value * unit if key in ("false_easting", "false_northing") else value
        for key, value in attrs.items()
    }


def _metres_in(coordinate: xr.Variable) -> float | None:
    units = str(coordinate.attrs.get("units", "")).strip().lower()
    for names, metres in _METRES.items():
        if found := re.fullmatch(rf"(\d[\d.]*(?:e-?\d+)?)?\s*(?:{names})", units):
            return float(found[1] or 1) * metres
    return None


def unit_factor(x: xr.Variable, y: xr.Variable, crs: CRS | None) -> float:
    """What turns projected coordinates, such as kilometres, into the unit of their CRS."""
    if crs is None or not crs.is_projected or not x.size or not y.size:
        return 1.0
    metres = _metres_in(x)
    if x.attrs.get("units") in ("rad", "radian", "radians") and crs.coordinate_operation:
        # A geostationary satellite's scanning angles.
        given: dict[str, Any] = {
            each.name.lower(): each.value for each in crs.coordinate_operation.params
        }
        metres = given.get("satellite height")
    factor = (metres or 0) / crs.axis_info[0].unit_conversion_factor
    if metres is None or abs(factor - 1) < 1e-5:  # "ft" stands for either foot
        return 1.0
    # xarray keeps `units` through arithmetic, so they may have been converted already.
    farthest = max(float(np.fmax.reduce(np.abs(each.values), axis=None)) for each in (x, y))
    return 1.0 if farthest * metres > _BEYOND_THE_EARTH else factor


def curvilinear_axes(data: Labelled) -> tuple[str, str] | None:
    """The two-dimensional longitude and latitude, if only they say where the cells are."""
    degrees, axes = degrees_by_cell(data), find_spatial_axes(data)
    if degrees is None or axes is None:
        return degrees
    crs, along = declared_crs(data), {axis: variables_of(data)[axis] for axis in axes}
    if crs is not None and crs.is_derived:
        return None
    if marked(along, DEGREES) or axes[0].lower() in ("lon", "longitude"):
        return None
    unplaced = crs is None and (_lost_mapping(data) or marked(along, ROTATED))
    return degrees if unplaced or all(map(is_index, along.values())) else None


def _lost_mapping(data: Labelled) -> str | None:
    """One that xarray left behind. One that it had made a coordinate was dropped on purpose."""
    lost = [name for name in _pointers(data) if name not in variables_of(data)]
    holders = data.variables.values() if isinstance(data, xr.Dataset) else [data]
    for holder in holders if lost else ():
        named = str(holder.attrs.get("grid_mapping", "")).replace(":", " ").split()
        if lost[0] in named and lost[0] not in str(holder.encoding.get("coordinates")).split():
            return lost[0]
    return None


def check_regular(raster: Labelled) -> None:
    """Refuse, or warn of, a raster whose x and y do not say where it is."""
    if degrees := curvilinear_axes(raster):
        raise XinterpError(
            f"Only {degrees[0]} and {degrees[1]}, which have two dimensions, say where the "
            "raster's cells are. Reproject it to a regular grid, or use its cells as points."
        )
    if (lost := _lost_mapping(raster)) and declared_crs(raster) is None:
        warn(
            "no_crs",
            f"The raster names the grid mapping {lost} but does not hold it, so it is taken to be "
            'in the CRS of the other data. Open its file with `decode_coords="all"`.',
        )
