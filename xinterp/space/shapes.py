"""Lines and polygons as users give them: a file, or a shapely or GeoPandas object."""

import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray
from pyproj import CRS

from xinterp.errors import XinterpError
from xinterp.geodata.inputs import note_input
from xinterp.space.crs import parse_crs
from xinterp.space.crs_choice import vector_crs
from xinterp.space.vector_files import open_vector, suffix_by_content

Geometries = NDArray[np.object_]


@dataclass(frozen=True)
class Shapes:
    """Features as they were given, with any heights."""

    geometries: Geometries
    crs: CRS | None
    table: pd.DataFrame  # the attributes, with a row for each

    @classmethod
    def of(cls, geometries: Any, crs: CRS | None, table: Any = None) -> "Shapes":
        if not isinstance(table, pd.DataFrame):
            table = pd.DataFrame(table, index=range(len(geometries)))
        return cls(np.fromiter(geometries, object), parse_crs(crs), table)


def as_shapes(source: Any, what: str = "The polygon file") -> Shapes | None:
    """None if `source` is nothing of the kind. `what` names a file's role in messages."""
    if isinstance(source, Shapes):
        return source
    if isinstance(source, str | os.PathLike):
        return _read_file(Path(source), what)
    if hasattr(source, "geometry") and hasattr(source, "crs"):
        is_table = isinstance(source, pd.DataFrame | pd.Series)
        table = pd.DataFrame(source).select_dtypes(exclude="geometry") if is_table else None
        return Shapes.of(list(source.geometry), source.crs, table)
    is_many = isinstance(source, list | tuple) or (
        isinstance(source, np.ndarray) and source.ndim == 1
    )
    given = list(source) if is_many else [source]
    are_shapes = given and all(isinstance(shape, shapely.Geometry) for shape in given)
    return Shapes.of(given, None) if are_shapes else None


def _read_file(path: Path, what: str) -> Shapes:
    note_input(path)
    if not os.path.exists(path):  # noqa: PTH110  (Path's own raises on a very long name)
        raise XinterpError(f"{what} {path} does not exist. Check its name.")
    try:
        # Esri's JSON, for which GDAL is needed, has the same extension as much GeoJSON.
        if path.suffix.lower() in (".geojson", ".json") and suffix_by_content(path) != ".json":
            return _read_geojson(path)
        with open_vector(path) as file:
            kinds = file.filled_layers()
            names = [at for at, kind in kinds.items() if kind != "None" and "Point" not in kind]
            if len(names) != 1:
                raise XinterpError(
                    f"{what} {path} has {len(names)} layers that could hold polygons {names}. "
                    "Give a file with one, or read the layer with GeoPandas and pass that."
                )
            return Shapes.of(*file.read(names[0]))
    except XinterpError:
        raise
    except Exception as error:  # each driver has errors of its own
        raise XinterpError(
            f"Cannot read polygons from {path} ({error}). Check its format."
        ) from error


def _read_geojson(path: Path) -> Shapes:
    """Without GDAL's vector drivers, so that a mask needs no extra package."""
    document = json.loads(path.read_bytes())
    features = [at for at in document.get("features", [document]) if at.get("geometry", at)]
    geometries = [shapely.geometry.shape(at.get("geometry", at)) for at in features]
    declared = document["crs"]["properties"]["name"] if document.get("crs") else 4326
    crs = vector_crs(declared, *shapely.get_coordinates(geometries).T, is_geojson=True)
    return Shapes.of(geometries, crs, [at.get("properties") or {} for at in features])
