"""Zones: polygons with labels, and their shapes in a raster's CRS."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray
from pyproj import CRS, Transformer

from xinterp.errors import XinterpError, counted, suggest
from xinterp.notices import warn
from xinterp.space.areas import enclosed, one_area
from xinterp.space.boxes import Bounds, lattice_over
from xinterp.space.crs import crs_label, full_turn, same_crs, transform
from xinterp.space.distortion import warn_of_ballpark
from xinterp.space.mask import is_raster_mask
from xinterp.space.seams import PIECES, moved, wrapped
from xinterp.space.shapes import Geometries, as_shapes


@dataclass(frozen=True)
class Zones:
    shapes: Geometries  # valid, and empty where a feature has no area
    crs: CRS | None
    table: pd.DataFrame  # the features' attributes

    @classmethod
    def of(cls, polygons: Any) -> "Zones":
        if isinstance(polygons, Zones):
            return polygons
        found = None if is_raster_mask(polygons) else as_shapes(polygons)
        if found is None:
            raise XinterpError(
                "Zones are a polygon file, a shapely or GeoPandas object, or a list of geometries, "
                f"not {polygons if isinstance(polygons, str) else type(polygons).__name__}."
            )
        found = enclosed(found, "No zone has an area.")
        shapes = np.fromiter(map(one_area, found.geometries), object)
        if (empty := shapely.is_empty(shapes)).any():
            warn(
                "zone_without_area",
                f"Of the zones, {counted(int(empty.sum()), 'feature')} without area will be NaN.",
            )
        return cls(shapes, found.crs, found.table)

    def labels(self, label: Any) -> NDArray[Any]:
        """The values of a column, or those given, or else the table's index."""
        if isinstance(label, str):
            if label not in self.table:
                known = suggest(label, self.table) if len(self.table.columns) else "They have none."
                raise XinterpError(f"The polygons have no attribute {label!r}. {known}")
            return np.asarray(self.table[label])
        labels = np.asarray(self.table.index if label is None else label)
        if labels.shape != self.shapes.shape:
            raise XinterpError(
                f"`label` is an attribute's name, or one label for each of the {len(self.shapes)} "
                "polygons."
            )
        return labels

    def placed(self, crs: CRS | None, bounds: Bounds) -> Geometries:
        """In a raster's CRS and range of longitudes. Those far from it may come back empty."""
        shapes, turn = self.shapes.copy(), full_turn(crs)
        if crs is not None and self.crs is not None and not same_crs(self.crs, crs):
            x, y = shapely.get_coordinates(shapes).T
            warn_of_ballpark(x, y, self.crs, crs)
            # The far side of the Earth may have no image, or one that wraps around the raster.
            shapes[~_may_touch(shapes, self.crs, crs, bounds)] = shapely.Polygon()
            shapes = _moved_faithfully(shapes, self.crs, crs, bounds)
        for index, (west, _, east, _) in enumerate(shapely.bounds(shapes) if turn else ()):
            if turn and (west < bounds[0] or east > bounds[0] + turn):
                shapes[index] = wrapped(shapes[index], bounds[0], turn)
        if not shapely.intersects(shapes, shapely.box(*bounds)).any():
            own = tuple(shapely.total_bounds(self.shapes).tolist())
            raise XinterpError(
                f"No polygon (bounds {own}, {crs_label(self.crs)}) touches the raster (bounds "
                f"{bounds}, {crs_label(crs)}). Check both CRSs: polygons without one are taken to "
                "be in the raster's."
            )
        return shapes


def _may_touch(shapes: Geometries, own: CRS, crs: CRS, bounds: Bounds) -> NDArray[np.bool_]:
    turn = full_turn(own)
    if turn is None or full_turn(crs) or np.isnan(transform(*lattice_over(bounds), crs, own)).any():
        return np.ones(len(shapes), bool)
    west, south, east, north = Transformer.from_crs(crs, own, always_xy=True).transform_bounds(
        *bounds
    )
    east += turn * (east < west)
    margin, shifts = 0.1 * max(east - west, north - south), turn * np.arange(-1, 2)
    if east - west > turn / 4:  # it may reach around the Earth, so only its latitudes are sure
        west, east = -turn, turn
    boxes = shapely.box(
        west - margin + shifts, south - margin, east + margin + shifts, north + margin
    )
    return np.asarray(shapely.intersects(shapes[:, None], boxes).any(axis=1))


def _moved_faithfully(shapes: Geometries, own: CRS, crs: CRS, bounds: Bounds) -> Geometries:
    """Refuse a zone that has no image, or whose image holds places that the zone does not.

    A ring around the point opposite a projection's centre, for one, comes out inside out.
    """
    images = moved(shapes, own, crs)
    touching = np.flatnonzero(shapely.intersects(images, shapely.box(*bounds)))
    inner = shapely.get_coordinates(shapely.point_on_surface(images[touching]))
    x, y = transform(inner[:, 0], inner[:, 1], crs, own)
    west, south, east, north = shapely.bounds(shapes[touching]).T
    if turn := full_turn(own):
        x = x + turn * np.round(((west + east) / 2 - x) / turn)
    known = ~np.isnan(x)  # some projections have no inverse
    gaps = shapely.distance(shapes[touching][known], shapely.points(x[known], y[known]))
    pieces = np.hypot(east - west, north - south)[known] / PIECES
    metre = 1 / 111_000 if turn else 1.0  # the way back over a datum's shift is not exact
    if shapely.is_missing(images).any() or (gaps > pieces + metre).any():
        raise XinterpError(
            f"Some polygons reach where {crs_label(crs)} has no coordinates, or tears them. Clip "
            "them to the raster's region, or check their CRS."
        )
    return images
