"""Masks: which targets get an estimate."""

import json
import os
import threading
from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import shapely
import xarray as xr
from affine import Affine
from pyproj import CRS

from xinterp.errors import XinterpError, require
from xinterp.geometry.crs import crs_label, full_turn, parse_crs, same_crs, transform
from xinterp.geometry.grid import Grid
from xinterp.geometry.metric import Plane, wrap_longitude
from xinterp.geometry.raster import Raster, as_raster
from xinterp.kernels.arrays import Booleans, Floats

_RASTER_SUFFIXES = {".tif", ".tiff", ".vrt", ".img", ".asc", ".nc", ".jp2", ".bil", ".grd"}
# GEOS builds a prepared geometry's index on first use, and rasterio edits the warning filters.
_lock = threading.Lock()


class Mask(ABC):
    """A region, asked about positions in the targets' CRS."""

    @abstractmethod
    def holds(self, x: Floats, y: Floats) -> Booleans:
        """Whether each position is kept."""

    def holds_cells(self, x: Floats, y: Floats) -> Booleans:
        """The same for the cells of a grid, row by row, given its columns and rows."""
        return self.holds(np.tile(x, len(y)), np.repeat(y, len(x)))


@dataclass(frozen=True)
class _RasterMask(Mask):
    raster: Raster
    target_crs: CRS | None

    def holds(self, x: Floats, y: Floats) -> Booleans:
        return np.abs(self.raster.sample(x, y, self.target_crs, bilinear=False)) > 0


@dataclass(frozen=True)
class _PolygonMask(Mask):
    polygon: Any
    crs: CRS | None
    target_crs: CRS | None

    def holds(self, x: Floats, y: Floats) -> Booleans:
        x, y = transform(x, y, self.target_crs, self.crs)
        turn = full_turn(self.crs)
        x = x if turn is None else wrap_longitude(x, turn, self.polygon.bounds[0])
        with _lock:
            shapely.prepare(self.polygon)
            return np.asarray(shapely.intersects_xy(self.polygon, x, y))


@dataclass(frozen=True)
class _GridPolygonMask(_PolygonMask):
    """A polygon in the grid's own CRS, which can be scan-converted."""

    steps: tuple[float, float]

    def holds_cells(self, x: Floats, y: Floats) -> Booleans:
        from rasterio.features import rasterize

        width, height = self.steps
        margin = max(abs(width), abs(height))
        box = x.min() - margin, y.min() - margin, x.max() + margin, y.max() + margin
        to_cells = Affine(width, 0, x[0] - width / 2, 0, height, y[0] - height / 2)
        with _lock:
            part = shapely.clip_by_rect(self.polygon, *box)
            if part.is_empty:
                return np.zeros(len(x) * len(y), bool)
            burnt = rasterize([part], (len(y), len(x)), transform=to_cells, dtype="uint8")
        return np.asarray(burnt.view(bool).ravel())


def as_mask(
    source: Any, hull: tuple[Floats, Floats, CRS | None], grid: Grid | None, target_crs: CRS | None
) -> Mask:
    """Build the mask for a grid, or else for points. `hull` holds the samples' positions."""
    is_bare = isinstance(source, np.ndarray) or (
        isinstance(source, xr.DataArray) and source.dims == ("y", "x") and "x" not in source.coords
    )
    if is_bare and grid is not None and source.shape == grid.shape:
        source = xr.DataArray(np.asarray(source), {"y": grid.y, "x": grid.x}, ("y", "x"))
    grid = grid and Grid(grid.shape, grid.transform, target_crs)
    is_path = isinstance(source, str | os.PathLike)
    if isinstance(source, xr.DataArray) or (
        is_path and Path(source).suffix.lower() in _RASTER_SUFFIXES
    ):
        raster = as_raster(source)
        if grid is not None:  # refuses a raster that lies elsewhere
            _for_grid(shapely.box(*raster.bounds), raster.crs or target_crs, grid)
        return _RasterMask(raster, target_crs)
    if isinstance(source, str) and source == "hull":
        plane = Plane.around(*hull)
        corners = shapely.linestrings(np.repeat(plane.positions(*hull[:2]).T, 2, axis=0))
        shapes, crs = [shapely.convex_hull(corners)], plane.crs
    elif is_path:
        shapes, crs = _read_shapes(Path(source))
    elif isinstance(source, shapely.Geometry):
        shapes, crs = [source], None
    elif hasattr(source, "geometry") and hasattr(source, "crs"):
        shapes, crs = list(source.geometry), parse_crs(source.crs)
    else:
        raise XinterpError(
            "A mask is a polygon file, a shapely or GeoPandas geometry, a boolean raster (with "
            f'coordinates or the shape of the grid) or "hull", not {type(source).__name__}.'
        )
    polygon, crs = _merge(shapes), crs or target_crs
    if grid is not None:
        return _for_grid(polygon, crs, grid)
    return _PolygonMask(_widen(polygon), crs, target_crs)


def _merge(shapes: list[Any]) -> Any:
    parts = shapely.get_parts(shapely.get_parts(shapely.make_valid(shapes)))
    polygon = shapely.union_all(parts[shapely.get_dimensions(parts) == 2])
    if polygon.is_empty:
        raise XinterpError("The mask has no area. Give polygons, not points or lines.")
    return shapely.force_2d(polygon)


def _widen(polygon: Any) -> Any:
    """By a hair, so that a target on the boundary is inside whatever the rounding."""
    hair = 1e-11 * float(np.abs(polygon.bounds).max())
    return shapely.buffer(polygon, hair, join_style="mitre")


def _for_grid(polygon: Any, crs: CRS | None, grid: Grid) -> Mask:
    turn = full_turn(grid.crs)
    if grid.crs is None or same_crs(crs, grid.crs):
        moved = polygon
        if turn is not None:
            copies = [
                shapely.transform(polygon, lambda xy, n=n: xy + np.array([n * turn, 0]))
                for n in (-1, 0, 1)
            ]
            moved = shapely.union_all(copies)
    else:
        moved = _project(polygon, crs, grid)
    if moved is None:
        return _PolygonMask(_widen(polygon), crs, grid.crs)
    if not moved.intersects(shapely.box(*grid.bounds)):
        raise XinterpError(
            f"The mask (bounds {polygon.bounds}, {crs_label(crs)}) does not touch the grid (bounds "
            f"{grid.bounds}, {crs_label(grid.crs)}). Check both CRSs: a geometry without one is "
            "taken to be in the grid's."
        )
    steps = grid.transform.a, grid.transform.e
    return _GridPolygonMask(_widen(moved), grid.crs, grid.crs, steps)


def _project(polygon: Any, crs: CRS | None, grid: Grid) -> Any:
    """The polygon's part near the grid in the grid's CRS, or None where a seam or pole is near."""
    west, south, east, north = grid.bounds
    lattice = np.meshgrid(np.linspace(west, east, 33), np.linspace(south, north, 33))
    x, y = transform(lattice[0], lattice[1], grid.crs, crs)
    turn = full_turn(crs)
    if full_turn(grid.crs) or np.isnan(x).any():
        return None
    if turn and (np.ptp(x) > turn / 4 or np.abs(polygon.bounds).max() > turn / 2):
        return None
    margin = 0.05 * max(np.ptp(x), np.ptp(y))
    box = shapely.box(x.min() - margin, y.min() - margin, x.max() + margin, y.max() + margin)
    near = shapely.segmentize(shapely.intersection(polygon, box), margin / 200)
    moved = shapely.transform(
        near, lambda xy: np.column_stack(transform(xy[:, 0], xy[:, 1], crs, grid.crs))
    )
    return shapely.make_valid(moved) if np.isfinite(shapely.get_coordinates(moved)).all() else None


def _read_shapes(path: Path) -> tuple[list[Any], CRS | None]:
    if not path.exists():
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
        return list(shapely.from_wkb(geometries)), parse_crs(meta["crs"])
    except XinterpError:
        raise
    except Exception as error:  # each driver has errors of its own
        raise XinterpError(
            f"Cannot read polygons from {path} ({error}). Check its format."
        ) from error


def _read_geojson(path: Path) -> tuple[list[Any], CRS | None]:
    """GeoJSON needs no extra package. It is in longitude and latitude unless it names a CRS."""
    document = json.loads(path.read_bytes())
    features = document.get("features", [document])
    geometries = (feature.get("geometry", feature) for feature in features)
    shapes = [shapely.geometry.shape(geometry) for geometry in geometries if geometry]
    if document.get("crs"):
        return shapes, parse_crs(document["crs"]["properties"]["name"])
    # Coordinates that cannot be degrees were saved without their CRS: they are the targets'.
    in_degrees = not shapes or np.abs(shapely.total_bounds(shapes)).max() <= 360
    return shapes, parse_crs(4326) if in_degrees else None
