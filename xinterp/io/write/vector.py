"""Write a GeoDataFrame, such as contours, as GeoPackage, GeoJSON, Shapefile or DXF."""

from pathlib import Path
from typing import Any

from xinterp.errors import XinterpError, require
from xinterp.io.write.vector_formats import PREPARE, warn_if_misplaced
from xinterp.space.vector_files import passing_on_remarks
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

    table, options = PREPARE[driver](table, Path(path).stem)
    failures = pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError
    with (
        staged(path, overwrite=overwrite) as draft,
        reporting(path, *failures),
        passing_on_remarks(f"writing {Path(path).name}"),
    ):
        made = draft.with_suffix(Path(path).suffix.lower())
        pyogrio.write_dataframe(table, made, driver=driver, **options)
        if len(back := pyogrio.read_dataframe(made)) != len(table):
            raise OSError("it does not read back whole")
        warn_if_misplaced(table, back.crs)
        made.rename(draft)
    return Path(path)
