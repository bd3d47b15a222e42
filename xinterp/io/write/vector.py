"""Write a GeoDataFrame, such as contours, as GeoPackage, GeoJSON, Shapefile or DXF."""

import warnings
from pathlib import Path
from typing import Any

import shapely

from xinterp.errors import XinterpError, require
from xinterp.notices import warn
from xinterp.staging import COMPANIONS, PathLike, check_target, real_path, reporting, staged

DRIVERS = {
    ".gpkg": "GPKG",
    ".geojson": "GeoJSON",
    ".json": "GeoJSON",
    ".shp": "ESRI Shapefile",
    ".dxf": "DXF",
}


def check_vector_output(path: PathLike, *, overwrite: bool) -> str:
    """Refuse what `write_vector` would refuse whatever the data, and return GDAL's driver."""
    check_target(path, overwrite=overwrite)
    if (driver := DRIVERS.get(Path(path).suffix.lower())) is None:
        raise XinterpError(
            f"The extension of {path} names no vector format. Use .gpkg for GeoPackage, .geojson, "
            ".shp for a Shapefile, or .dxf."
        )
    for package in "geopandas", "pyogrio":
        require(package, package=package, extra="vector", purpose=f"Writing {path}")
    for end in COMPANIONS.get(Path(path).suffix.lower(), ()):
        check_target(real_path(path).with_suffix(end), overwrite=overwrite)
    return driver


def write_vector(table: Any, path: PathLike, *, overwrite: bool = False) -> Path:
    """The output appears only once it has been read back whole."""
    driver = check_vector_output(path, overwrite=overwrite)
    import pyogrio

    options = {"layer": Path(path).stem} if driver in ("GPKG", "GeoJSON") else {}
    if driver == "DXF":
        table = _as_drawing(table)
    elif driver == "GeoJSON" and table.crs and not _has_codes(table.crs):
        warn(
            "reprojected", "GeoJSON cannot name this CRS, so the file is in longitude and latitude."
        )
        table = table.to_crs(4326)
    failures = pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError
    with (
        staged(path, overwrite=overwrite) as draft,
        reporting(path, *failures),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "'crs' was not provided")
        made = draft.with_suffix(Path(path).suffix.lower())
        pyogrio.write_dataframe(table, made, driver=driver, **options)
        if len(pyogrio.read_dataframe(made)) != len(table):
            raise OSError("it does not read back whole")
        made.rename(draft)
    return Path(path)


def _has_codes(crs: Any) -> bool:
    return all(part.to_epsg(100) for part in crs.sub_crs_list or [crs])


def _as_drawing(table: Any) -> Any:
    """DXF has no attributes. A level becomes a layer's name, and the height of its lines."""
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
    return type(table)({"Layer": layers}, geometry=shapes)
