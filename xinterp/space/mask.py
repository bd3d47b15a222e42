"""Masks: which targets get an estimate."""

import functools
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
from numpy.typing import NDArray
from pyproj import CRS

from xinterp.errors import XinterpError, option
from xinterp.kernels.arrays import Booleans, Floats, Integers
from xinterp.notices import warn
from xinterp.space.areas import enclosed, polygons_in
from xinterp.space.boxes import lattice_over
from xinterp.space.crs import crs_label, full_turn, same_crs, transform
from xinterp.space.distortion import warn_of_ballpark
from xinterp.space.grid import Grid
from xinterp.space.raster import as_raster
from xinterp.space.shapes import Shapes, as_shapes
from xinterp.space.space import Plane, wrap_longitude
from xinterp.space.steps import Stepped, Steps

Polygons = NDArray[np.object_]
_FEW_POLYGONS = 8  # up to here, testing each polygon is quicker than searching a tree
_NOTABLE_SHARE = 0.1  # of a mask. A grid around the samples usually cuts off a little
_NO_AREA = "The mask has no area."
_RASTER_SUFFIXES = {
    *[".tif", ".tiff", ".vrt", ".img", ".asc", ".nc", ".nc4", ".zarr", ".jp2", ".bil", ".grd"]
}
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

    @property
    def changes(self) -> bool:
        """Whether it differs between steps. `holds` then means at any step."""
        return False

    def holds_at(self, x: Floats, y: Floats, steps: Integers) -> Booleans:
        """An array (step, position), or one row for all steps."""
        return self.holds(x, y)[None]


@dataclass(frozen=True)
class _RasterMask(Mask):
    source: Stepped
    target_crs: CRS | None

    @property
    def changes(self) -> bool:
        return self.source.layers is not None and len(self.source.layers) > 1

    def holds(self, x: Floats, y: Floats) -> Booleans:
        steps = np.arange(1 if self.source.layers is None else len(self.source.layers))
        return np.asarray(self.holds_at(x, y, steps).any(axis=0))

    def holds_at(self, x: Floats, y: Floats, steps: Integers) -> Booleans:
        values = self.source.sample(x, y, self.target_crs, steps, bilinear=False)
        return np.atleast_2d(np.abs(values) > 0)


@dataclass(frozen=True)
class _PolygonMask(Mask):
    """Polygons that may overlap. They are never merged, which takes minutes for many islands."""

    polygons: Polygons
    crs: CRS | None
    target_crs: CRS | None

    @functools.cached_property
    def _tree(self) -> Any:
        return shapely.STRtree(self.polygons)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_tree"}

    def holds(self, x: Floats, y: Floats) -> Booleans:
        x, y = transform(x, y, self.target_crs, self.crs)
        if turn := full_turn(self.crs):
            x = wrap_longitude(x, turn, shapely.total_bounds(self.polygons)[0])
        with _lock:
            shapely.prepare(self.polygons)
            if len(self.polygons) <= _FEW_POLYGONS:
                return np.asarray(shapely.intersects_xy(self.polygons[:, None], x, y).any(axis=0))
            at, near = self._tree.query(shapely.points(x, y))
            inside = at[shapely.intersects_xy(self.polygons[near], x[at], y[at])]
        return np.bincount(inside, minlength=len(x)) > 0


@dataclass(frozen=True)
class _GridPolygonMask(_PolygonMask):
    """Polygons in the grid's own CRS, which GDAL can burn into its cells all at once."""

    def holds_cells(self, x: Floats, y: Floats) -> Booleans:
        from rasterio.features import rasterize

        if not (_evenly_spaced(x) and _evenly_spaced(y)):
            return super().holds_cells(x, y)
        width, height = (x[-1] - x[0]) / (len(x) - 1), (y[-1] - y[0]) / (len(y) - 1)
        margin = max(abs(width), abs(height))
        box = x.min() - margin, y.min() - margin, x.max() + margin, y.max() + margin
        to_cells = Affine(width, 0, x[0] - width / 2, 0, height, y[0] - height / 2)
        with _lock:
            near = shapely.clip_by_rect(self.polygons[self._tree.query(shapely.box(*box))], *box)
            if not len(near := near[~shapely.is_empty(near)]):
                return np.zeros(len(x) * len(y), bool)
            burnt = rasterize(near, (len(y), len(x)), transform=to_cells, dtype="uint8")
        return np.asarray(burnt.view(bool).ravel())


def _evenly_spaced(centres: Floats) -> bool:
    steps = np.diff(centres)
    return len(steps) > 0 and bool(np.ptp(steps) < 1e-4 * np.abs(steps).min())


def as_mask(
    source: Any,
    hull: tuple[Floats, Floats, CRS | None],
    grid: Grid | None,
    target_crs: CRS | None,
    steps: Steps | None = None,
) -> Mask:
    """Build the mask for a grid, or else for points. `hull` holds the samples' positions.

    Without `steps`, a mask that changes is refused.
    """
    is_bare = isinstance(source, np.ndarray) or (
        isinstance(source, xr.DataArray) and source.dims == ("y", "x") and "x" not in source.coords
    )
    if is_bare and grid is not None and source.shape == grid.shape:
        # A single row or column has its cell size only in the transform.
        sized = (), 0, {"GeoTransform": " ".join(map(str, grid.transform.to_gdal()))}
        coords = {"y": grid.y, "x": grid.x, "spatial_ref": sized}
        source = xr.DataArray(np.asarray(source), coords, ("y", "x"))
    fits_samples = grid is not None and grid._fits_samples
    grid = grid and Grid(grid.shape, grid.transform, target_crs)
    if is_raster_mask(source):
        raster = as_raster(source)
        x, y = np.reshape(raster.bounds, (2, 2)).mean(axis=0)
        warn_of_ballpark(x, y, raster.crs, target_crs)
        if grid is not None:  # refuses a raster that lies elsewhere
            _for_grid(np.array([shapely.box(*raster.bounds)]), raster.crs or target_crs, grid)
        layers = (steps or Steps(xr.Dataset(), ())).layers(raster.layers, "The mask")
        return _RasterMask(Stepped(raster, layers), target_crs)
    if isinstance(source, str) and source == "hull":
        plane = Plane.around(*hull)
        corners = shapely.linestrings(np.repeat(plane.positions(*hull[:2]).T, 2, axis=0))
        polygons, crs = polygons_in([shapely.convex_hull(corners)]), plane.crs
        fits_samples = False  # a grid around the samples cannot cut off their hull
    elif found := mask_areas(source):
        polygons, crs = found.geometries, found.crs
    else:
        raise XinterpError(
            "A mask is a polygon file, a shapely or GeoPandas geometry, a boolean raster (with "
            f'coordinates or the shape of the grid) or "hull", not {type(source).__name__}.'
        )
    crs = crs or target_crs
    if not len(polygons):
        raise XinterpError(f"{_NO_AREA} Give polygons or closed lines.")
    x, y = shapely.get_coordinates(polygons[0]).T
    warn_of_ballpark(x, y, crs, target_crs)
    if grid is None:
        return _PolygonMask(_widen(polygons), crs, target_crs)
    mask = _for_grid(polygons, crs, grid)
    if fits_samples and (share := _share_outside(polygons, crs, grid)) > _NOTABLE_SHARE:
        warn(
            "mask_cut",
            f"The grid covers only the samples, and cuts off {share:.0%} of the mask. To cover the "
            f"mask, use {option('Grid.around(mask)', 'extent mask')}.",
        )
    return mask


def mask_areas(source: Any) -> Shapes | None:
    """The single polygons of a mask that is given as shapes, without any labels or open lines."""
    if (found := as_shapes(source, "The mask")) is None:
        return None
    polygons = polygons_in(enclosed(found, _NO_AREA).geometries)
    return Shapes.of(polygons, found.crs)


def raster_areas(source: Any) -> Shapes:
    """The outlines of the cells that a boolean raster keeps."""
    from rasterio.features import shapes

    raster = as_raster(source)
    if raster.layers is not None and len(raster.layers) > 1:
        raise XinterpError("A raster that changes in time has no outline. Select one step.")
    (west, south, east, north), (rows, columns) = raster.bounds, raster.shape
    to_map = Affine((east - west) / columns, 0, west, 0, (south - north) / rows, north)
    x, kept = west + (np.arange(columns) + 0.5) * to_map.a, np.zeros(raster.shape, bool)
    for band in np.array_split(np.arange(rows), -(-kept.size // 2**22)):
        y = np.repeat(north + (band + 0.5) * to_map.e, columns)
        values = raster.sample(np.tile(x, len(band)), y, raster.crs, bilinear=False)
        kept[band] = np.abs(values.reshape(len(band), columns)) > 0
    with _lock:
        outlines = list(shapes(kept.view(np.uint8), kept, transform=to_map))
    return Shapes.of([shapely.geometry.shape(outline) for outline, _ in outlines], raster.crs)


def is_raster_mask(source: Any) -> bool:
    """Whether a mask is given as cells, not as polygons."""
    if not isinstance(source, str | os.PathLike):
        return isinstance(source, xr.DataArray | xr.Dataset)
    name = os.fspath(source).lower()
    return Path(name).suffix in _RASTER_SUFFIXES or name.startswith(("netcdf:", "zarr:"))


def _share_outside(polygons: Polygons, crs: CRS | None, grid: Grid) -> float:
    """Of the polygons' area. It is 0 where a seam or pole gives the grid no outline among them."""
    west, _, east, _ = grid.bounds
    edge = shapely.get_coordinates(shapely.box(*grid.bounds).segmentize((east - west) / 16))
    x, y = transform(edge[:, 0], edge[:, 1], grid.crs, crs)
    if turn := full_turn(crs):
        x = wrap_longitude(x, turn, shapely.total_bounds(polygons)[::2].mean() - turn / 2)
    if np.isnan(x).any() or (turn and np.ptp(x) > turn / 2):
        return 0.0
    outline = shapely.make_valid(shapely.polygons(np.column_stack([x, y])))
    shapely.prepare(outline)
    cut = polygons[~shapely.covers(outline, polygons)]
    kept = shapely.intersection(cut[shapely.intersects(outline, cut)], outline)
    return float(
        (shapely.area(cut).sum() - shapely.area(kept).sum()) / shapely.area(polygons).sum()
    )


def _widen(polygons: Polygons) -> Polygons:
    """By a hair, so that a target on the boundary is inside whatever the rounding."""
    hair = 1e-11 * float(np.abs(shapely.total_bounds(polygons)).max())
    # Ring by ring, since GEOS takes quadratic time over the holes of one polygon.
    rings, owner = shapely.get_rings(polygons, return_index=True)
    outward = np.where(np.diff(owner, prepend=-1), hair, -hair)
    moved = shapely.buffer(shapely.polygons(rings), outward, join_style="mitre")
    parts, ring = shapely.get_parts(moved, return_index=True)
    kept = ~shapely.is_empty(parts)
    rings = shapely.get_exterior_ring(parts[kept])
    return np.asarray(shapely.polygons(rings, indices=owner[ring[kept]]))


def _for_grid(polygons: Polygons, crs: CRS | None, grid: Grid) -> Mask:
    moved: Polygons | None = polygons
    if grid.crs is not None and not same_crs(crs, grid.crs):
        moved = _project(polygons, crs, grid)
    elif turn := full_turn(grid.crs):
        shifts = np.array([[-turn, 0], [0, 0], [turn, 0]])
        moved = np.concatenate([shapely.transform(polygons, shift.__add__) for shift in shifts])
    if moved is None:
        return _PolygonMask(_widen(polygons), crs, grid.crs)
    if not len(moved := moved[shapely.intersects(moved, shapely.box(*grid.bounds))]):
        bounds = tuple(shapely.total_bounds(polygons).tolist())
        raise XinterpError(
            f"The mask (bounds {bounds}, {crs_label(crs)}) does not touch the grid (bounds "
            f"{grid.bounds}, {crs_label(grid.crs)}). Check both CRSs: a geometry without one is "
            "taken to be in the grid's."
        )
    return _GridPolygonMask(_widen(moved), grid.crs, grid.crs)


def _project(polygons: Polygons, crs: CRS | None, grid: Grid) -> Polygons | None:
    """The polygons near the grid in the grid's CRS, or None where a seam or pole is near."""
    west, south, east, north = grid.bounds
    x, y = transform(*lattice_over(grid.bounds, 33), grid.crs, crs)
    turn = full_turn(crs)
    if full_turn(grid.crs) or np.isnan(x).any():
        return None
    if turn and (np.ptp(x) > turn / 4 or np.abs(shapely.total_bounds(polygons)).max() > turn / 2):
        return None
    margin = 0.05 * max(np.ptp(x), np.ptp(y))
    box = x.min() - margin, y.min() - margin, x.max() + margin, y.max() + margin
    reach = np.ptp(transform(*lattice_over(box), crs, grid.crs), axis=(1, 2)).max()
    if not reach < 3 * max(east - west, north - south):  # the box crosses the projection's seam
        return None
    piece = max(margin / 200, 1e-4 if turn else 0)  # no edge of 1e-4 degrees bends
    near = shapely.segmentize(shapely.clip_by_rect(polygons, *box), piece)
    moved = shapely.transform(
        near, lambda xy: np.column_stack(transform(xy[:, 0], xy[:, 1], crs, grid.crs))
    )
    return polygons_in(moved) if np.isfinite(shapely.get_coordinates(moved)).all() else None
