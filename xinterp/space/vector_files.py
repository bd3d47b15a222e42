"""The features of a vector file, as GDAL reads them for samples, masks and zones."""

import codecs
import contextlib
import itertools
import re
import shutil
import tempfile
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray
from pyproj import CRS

from xinterp.errors import XinterpError, XinterpWarning, require
from xinterp.notices import warn
from xinterp.space.crs_choice import vector_crs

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
# GDAL would fetch a GML file's schema from the address in it, and write a file beside it.
_OPTIONS = {".gml": {"DOWNLOAD_SCHEMA": "NO", "WRITE_GFS": "NO"}}


class Layer(NamedTuple):
    geometry: NDArray[np.object_] | None  # None for a plain table
    crs: CRS | None
    columns: dict[str, NDArray[Any]]


@dataclass(frozen=True)
class VectorFile:
    path: Path
    suffix: str  # the usual one of its format
    name: str  # for GDAL
    options: dict[str, Any]

    def layers(self) -> dict[str, str]:
        """Each layer's type of geometry, which is "None" for a plain table."""
        pyogrio = pyogrio_for(self.path)
        if self.suffix not in _OPTIONS:
            return {str(name): str(kind) for name, kind in pyogrio.list_layers(self.name)}
        layers = {}  # one by one, since `list_layers` takes no options
        with contextlib.suppress(pyogrio.errors.DataLayerError):
            for about in map(self.about, itertools.count()):
                layers[about["layer_name"]] = str(about["geometry_type"])
        return layers

    def filled_layers(self) -> dict[str, str]:
        """Those with features, or else the first. Of a GPX file's five, most are empty."""
        if len(layers := self.layers()) == 1:
            return layers
        filled = [at for at in layers if len(self._raw(at, max_features=1, return_fids=True)[1])]
        return {name: layers[name] for name in filled or list(layers)[:1]}

    def about(self, layer: str | int | None) -> Any:
        return pyogrio_for(self.path).read_info(self.name, layer=layer, **self.options)

    def read(self, layer: str | None, *, dates_as_text: bool = False) -> Layer:
        meta, _, wkb, fields = self._raw(layer, datetime_as_string=dates_as_text)
        columns = dict(zip(map(str, meta["fields"]), fields, strict=True))
        if wkb is None:
            return Layer(None, None, columns)
        if shapefile := self.shapefile(layer):
            _check_whole(shapefile)
        geometry = shapely.from_wkb(wkb)
        is_geojson = self.suffix.startswith(".geojson")
        x, y = shapely.get_coordinates(geometry if is_geojson else []).T
        return Layer(geometry, vector_crs(meta["crs"], x, y, is_geojson=is_geojson), columns)

    def shapefile(self, layer: str | None) -> Path | None:
        """The .shp that holds a layer, if one does."""
        if self.path.is_dir():
            return next((at for at in self.path.glob("*.[sS][hH][pP]") if at.stem == layer), None)
        return self.path if self.suffix == ".shp" else None

    def _raw(self, layer: str | None, **options: Any) -> Any:
        return pyogrio_for(self.path).raw.read(self.name, layer=layer, **self.options, **options)


@contextlib.contextmanager
def open_vector(path: Path, encoding: str | None = None) -> Iterator[VectorFile]:
    """`path` may be a folder of Shapefiles. GDAL's remarks are passed on as warnings."""
    suffix = ".shp" if path.is_dir() else suffix_by_content(path) or path.suffix.lower()
    with passing_on_remarks(f"reading {path.name}"), plainly_named(path, suffix) as name:
        yield VectorFile(path, suffix, name, {"encoding": encoding, **_OPTIONS.get(suffix, {})})


@contextlib.contextmanager
def passing_on_remarks(doing: str) -> Iterator[None]:
    """GDAL's remarks arrive as RuntimeWarnings. pyogrio's others are on how it was called."""
    with warnings.catch_warnings(record=True) as remarks:
        warnings.simplefilter("always")
        yield
    for each in remarks:
        if isinstance(each.message, XinterpWarning):
            warn(each.message.code, str(each.message))
    from_gdal = (each for each in remarks if each.category is RuntimeWarning)
    for remark in dict.fromkeys(str(each.message) for each in from_gdal):
        warn("driver_remark", f"While {doing}: {remark}")


def suffix_by_content(path: Path) -> str | None:
    with path.open("rb") as file:
        return vector_suffix(file.read(2**16))


def vector_suffix(start: bytes) -> str | None:
    """The usual extension of the vector format that begins with these bytes."""
    text = start.removeprefix(codecs.BOM_UTF8).lstrip()
    return next((suffix for sign, suffix in _SUFFIXES.items() if re.match(sign, text)), None)


def pyogrio_for(path: Path) -> Any:
    return require("pyogrio", package="pyogrio", extra="vector", purpose=f"Reading {path.name}")


@contextlib.contextmanager
def plainly_named(path: Path, suffix: str) -> Iterator[str]:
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


def _check_whole(shapefile: Path) -> None:
    """GDAL reads what is left of a damaged Shapefile without complaint."""
    with shapefile.open("rb") as file:
        declared = 2 * int.from_bytes(file.read(28)[24:], "big")
    if shapefile.stat().st_size < declared:
        raise XinterpError(f"{shapefile.name} is cut short. Get a new copy.")
