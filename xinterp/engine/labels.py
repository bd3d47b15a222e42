"""Attaching coordinates, the CRS and the fitted method to results."""

from typing import Any

import numpy as np
import xarray as xr
from pyproj import CRS

from xinterp.geometry.crs import axis_attributes
from xinterp.geometry.grid import Grid


def grid_coordinates(grid: Grid, crs: CRS | None) -> dict[Any, Any]:
    """`x`, `y` and `spatial_ref`, as rioxarray and the CF conventions read them."""
    reference: dict[str, Any] = {}
    if crs is not None:
        # GDAL's dialect of WKT, as rioxarray writes it, keeps the EPSG code in a GeoTIFF.
        from rasterio.crs import CRS as GdalCRS

        wkt = GdalCRS.from_wkt(crs.to_wkt()).to_wkt()
        reference = crs.to_cf() | {"crs_wkt": wkt, "spatial_ref": wkt}
    reference["GeoTransform"] = " ".join(repr(float(at)) for at in grid.transform.to_gdal())
    return {
        "y": ("y", grid.y, axis_attributes(crs)["y"]),
        "x": ("x", grid.x, axis_attributes(crs)["x"]),
        "spatial_ref": ((), 0, reference),
    }


def labelled_variable(data: Any, dims: tuple[str, ...], attrs: dict[str, Any]) -> xr.Variable:
    if "flag_masks" in attrs:
        data = data.astype(attrs["flag_masks"].dtype)
    elif "point" not in dims:
        attrs = attrs | {"_FillValue": np.nan}
    return xr.Variable(dims, data, attrs, encoding={"grid_mapping": "spatial_ref"})


def further_coordinates(points: xr.Dataset, dims: set[str]) -> dict[Any, Any]:
    """The samples' coordinates that do not depend on the point, such as time."""
    return {
        name: coordinate.variable
        for name, coordinate in points.coords.items()
        if set(coordinate.dims) <= dims
        and "crs_wkt" not in coordinate.attrs
        and name != "spatial_ref"
    }
