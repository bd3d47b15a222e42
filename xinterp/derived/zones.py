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
from xinterp.space.crs import crs_label, full_turn, same_crs, transform
from xinterp.space.distortion import warn_of_ballpark
from xinterp.space.mask import is_raster_mask
from xinterp.space.shapes import Geometries, as_shapes

Bounds = tuple[float, float, float, float]
_NONE = shapely.Polygon()
_PIECES = 200  # an edge as long as its polygon is cut in so many, since it bends in another CRS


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
            shapes = _moved(shapes, self.crs, crs)
        for index, (west, _, east, _) in enumerate(shapely.bounds(shapes) if turn else ()):
            if turn and (west < bounds[0] or east > bounds[0] + turn):
                shapes[index] = _wrapped(shapes[index], bounds[0], turn)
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
    if turn is None or full_turn(crs):
        return np.ones(len(shapes), bool)
    west, south, east, north = Transformer.from_crs(crs, own, always_xy=True).transform_bounds(
        *bounds
    )
    east += turn * (east < west)
    if not np.isfinite([west, south, east, north]).all() or east - west > turn / 4:
        return np.ones(len(shapes), bool)
    margin, shifts = 0.1 * max(east - west, north - south), turn * np.arange(-1, 2)
    boxes = shapely.box(
        west - margin + shifts, south - margin, east + margin + shifts, north + margin
    )
    return np.asarray(shapely.intersects(shapes[:, None], boxes).any(axis=1))


def _moved(shapes: Geometries, own: CRS, crs: CRS) -> Geometries:
    west, south, east, north = np.nan_to_num(shapely.bounds(shapes)).T
    longest = np.hypot(east - west, north - south) / _PIECES + 1e-300
    moved = shapely.transform(
        shapely.segmentize(shapes, longest),
        lambda xy: np.nan_to_num(
            np.column_stack(transform(xy[:, 0], xy[:, 1], own, crs)), nan=np.inf
        ),
    )
    if not np.isfinite(shapely.get_coordinates(moved)).all():
        raise XinterpError(
            f"Some polygons reach where {crs_label(crs)} has no coordinates. Clip them to the "
            "raster's region, or check their CRS."
        )
    turn = full_turn(crs)
    for index, (west, _, east, _) in enumerate(shapely.bounds(moved)):
        is_torn = turn and east - west > turn / 2
        moved[index] = _mended(moved[index], turn) if turn and is_torn else one_area(moved[index])
    return np.asarray(moved)


def _mended(shape: Any, turn: float) -> Any:
    """A shape whose rings leap across the seam of longitudes, and perhaps circle a pole."""

    def inside(ring: Any) -> Any:
        x, y = shapely.get_coordinates(ring).T
        x = np.unwrap(x, period=turn)
        if abs(x[-1] - x[0]) > turn / 2:
            pole = np.copysign(turn / 4, y.mean())
            x, y = np.r_[x, x[-1], x[0]], np.r_[y, pole, pole]
        return _wrapped(one_area(shapely.Polygon(np.column_stack([x, y]))), -turn / 2, turn)

    parts = (
        inside(part.exterior).difference(shapely.union_all([*map(inside, part.interiors), _NONE]))
        for part in shapely.get_parts(shape)
    )
    return one_area(shapely.union_all(list(parts)))


def _wrapped(shape: Any, west: float, turn: float) -> Any:
    """The same places, with longitudes from `west` on."""
    window = shapely.box(west, -turn, west + turn, turn)
    shifts = np.outer(np.arange(-2, 3), [turn, 0])
    copies = [shapely.transform(shape, shift.__add__) for shift in shifts]
    return one_area(shapely.union_all(shapely.intersection(copies, window)))
