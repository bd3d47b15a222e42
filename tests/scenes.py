"""Samples and rasters as other software writes them. Expected positions come from pyproj."""

import netCDF4
import numpy as np
import xarray as xr
from pyproj import CRS, Transformer

import xinterp as xi

POLE = {
    "grid_mapping_name": "rotated_latitude_longitude",
    "grid_north_pole_latitude": 39.25,
    "grid_north_pole_longitude": -162.0,
}
ROTATED = CRS.from_cf(POLE)
UTM_33 = {
    "grid_mapping_name": "transverse_mercator",
    "longitude_of_central_meridian": 15.0,
    "latitude_of_projection_origin": 0.0,
    "scale_factor_at_central_meridian": 0.9996,
    "false_easting": 500_000.0,
    "false_northing": 0.0,
}
DRIFTING = xi.Kriging(variogram=xi.Variogram("exponential", psill=1, range=5e4))


def moved(x, y, source, to=4326):
    return Transformer.from_crs(source, to, always_xy=True).transform(x, y)


def height(lon, lat):
    return 100 + 30 * (lon - 15) - 20 * (lat - 51)


def stations(count=40):
    """In Saxony, with the value `2 * height`."""
    lon, lat = np.random.default_rng(0).uniform([14.3, 50.6], [15.7, 51.4], (count, 2)).T
    return xi.as_points({"x": lon, "y": lat, "z": 2 * height(lon, lat)}, crs=4326)["z"]


def gridded(kind):
    """A CF Dataset of `height` around the stations, and its cells' longitudes and latitudes."""
    if kind == "rotated":
        x, y = np.linspace(-2.7, -1.1, 17), np.linspace(-0.3, 1.0, 14)
        lon, lat = moved(*np.meshgrid(x, y), ROTATED)
        axes = {
            "rlat": (y, {"standard_name": "grid_latitude", "units": "degrees"}),
            "rlon": (x, {"standard_name": "grid_longitude", "units": "degrees"}),
        }
        mapping = POLE
    elif kind == "degrees":
        x, y = np.linspace(14, 16, 21), np.linspace(50, 52, 11)
        lon, lat = np.meshgrid(x, y)
        axes = {"lat": (y, {"units": "degrees_north"}), "lon": (x, {"units": "degrees_east"})}
        mapping = None
    else:
        x, y = np.arange(430, 580, 10.0), np.arange(5580, 5720, 10.0)
        lon, lat = moved(*np.meshgrid(x * 1000, y * 1000), 32633)
        units, factor = ("m", 1000) if kind == "metres" else ("km", 1)
        axes = {
            f"{axis}c": (
                at * factor,
                {"standard_name": f"projection_{axis}_coordinate", "units": units},
            )
            for axis, at in (("y", y), ("x", x))
        }
        mapping = {
            "metres": UTM_33,
            "km": UTM_33 | {"false_easting": 500.0},
            "km with WKT": CRS(32633).to_cf(),
        }[kind]
    data = xr.Dataset(
        {"h": (tuple(axes), height(lon, lat), {"grid_mapping": "mapping"} if mapping else {})},
        {name: (name, *axis) for name, axis in axes.items()},
    )
    return (data.assign(mapping=((), 0, mapping)) if mapping else data), lon, lat


def at(lon, lat):
    return xi.as_points({"x": np.ravel(lon), "y": np.ravel(lat)}, crs=4326)


def write_raw(path, sizes, **variables):
    """Each variable is `(type, dims, values, attrs)`. Masked values are never written."""
    with netCDF4.Dataset(path, "w") as file:
        for name, size in sizes.items():
            file.createDimension(name, size)
        for name, (kind, dims, values, attrs) in variables.items():
            attrs = dict(attrs)
            stored = file.createVariable(name, kind, dims, fill_value=attrs.pop("_FillValue", None))
            stored.setncatts(attrs)
            stored.set_auto_maskandscale(False)
            values = np.ma.masked_invalid(np.array(values, float))
            for index in zip(*np.nonzero(~np.ma.getmaskarray(values)), strict=True):
                stored[index] = values[index]
    return path
