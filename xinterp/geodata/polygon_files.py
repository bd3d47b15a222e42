"""Polygon files: GeoJSON, and whatever GDAL reads."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from xinterp.errors import XinterpError, require
from xinterp.geodata.inputs import note_input


def geometries_of(source: Any) -> tuple[list[Any], Any] | None:
    """The geometries and CRS of a file, or of a shapely or GeoPandas object. Else None."""
    if isinstance(source, str | os.PathLike):
        return _read_file(Path(source))
    if hasattr(source, "geometry") and hasattr(source, "crs"):
        return list(source.geometry), source.crs
    shapes = list(source) if isinstance(source, list | tuple) else [source]
    are_shapes = shapes and all(isinstance(shape, shapely.Geometry) for shape in shapes)
    return (shapes, None) if are_shapes else None


def _read_file(path: Path) -> tuple[list[Any], Any]:
    note_input(path)
    if not os.path.exists(path):  # noqa: PTH110  (Path's own raises on a very long name)
        raise XinterpError(f'The mask {path} does not exist. Give a file, or "hull".')
    try:
        if path.suffix.lower() in (".geojson", ".json"):
            return _read_geojson(path)
        pyogrio = require("pyogrio", package="pyogrio", extra="vector", purpose=f"Reading {path}")
        layers = [name for name, kind in pyogrio.list_layers(path) if kind and "Point" not in kind]
        if len(layers) != 1:
            raise XinterpError(
                f"The mask {path} has {len(layers)} layers that could hold polygons {layers}. "
                "Give a file with one, or read the layer with GeoPandas and pass that."
            )
        meta, _, geometries, _ = pyogrio.raw.read(path, layer=layers[0], columns=[])
        return list(shapely.from_wkb(geometries)), meta["crs"]
    except XinterpError:
        raise
    except Exception as error:  # each driver has errors of its own
        raise XinterpError(
            f"Cannot read polygons from {path} ({error}). Check its format."
        ) from error


def _read_geojson(path: Path) -> tuple[list[Any], Any]:
    """GeoJSON needs no extra package. It is in longitude and latitude unless it names a CRS."""
    document = json.loads(path.read_bytes())
    features = document.get("features", [document])
    geometries = (feature.get("geometry", feature) for feature in features)
    shapes = [shapely.geometry.shape(geometry) for geometry in geometries if geometry]
    if document.get("crs"):
        return shapes, document["crs"]["properties"]["name"]
    # Coordinates that cannot be degrees were saved without their CRS: they are the targets'.
    in_degrees = not shapes or np.abs(shapely.total_bounds(shapes)).max() <= 360
    return shapes, 4326 if in_degrees else None
