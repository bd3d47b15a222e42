"""The separate bodies of water that barriers leave, as polygons on a plane.

"Water" is wherever a map may have values. A line is a slit of land, far thinner than any map shows.
"""

import functools
import math
import threading
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from xinterp.kernels.arrays import Floats, Integers
from xinterp.space.areas import polygons_in
from xinterp.space.barriers import Barriers
from xinterp.space.crs import full_turn, transform
from xinterp.space.lattice.memory import remembered
from xinterp.space.shapes import Geometries
from xinterp.space.space import Plane, wrap_longitude

_SLIT = 1e-9  # of the largest coordinate
_PLANE_RADIUS = 1000.0  # radii of the Earth. It leaves out 25 km around the point opposite
_STEPS_ACROSS, _MOST_STEPS = 2000, 500_000  # in which edges are drawn, so that they can bend
# East first, and then north, as `Barriers.crosses` gives a place on a line to that side.
_WAYS_OUT = np.exp(1j * np.radians([0, 90, 180, 270, 45, 135, 225, 315]))
_lock = threading.Lock()  # GEOS builds a prepared geometry's index on first use


def separates(barriers: Barriers | None) -> bool:
    """Whether any straight path between two open places is barred. In a convex area none is."""
    return barriers is not None and remembered(barriers, "bars", 0, lambda: _bars_a_path(barriers))


def _bars_a_path(barriers: Barriers) -> bool:
    if barriers.within is None or len(barriers.within) != 1:
        return True
    area, turn = barriers.within[0], full_turn(barriers.crs)
    if turn and area.bounds[2] - area.bounds[0] > turn / 2:
        return True
    others = np.concatenate([barriers.lines, barriers.solids])
    is_met = shapely.intersects(area, others) & ~shapely.touches(area, others)
    # A slit has no area, but it has a length.
    return bool(is_met.any() or area.length > area.convex_hull.length * (1 + 1e-9))


@dataclass(frozen=True, eq=False)
class Bodies:
    plane: Plane
    polygons: Geometries
    outer: int  # the one that goes on beyond its polygon, or -1
    slit: float  # half the width of a line

    @classmethod
    def of(cls, barriers: Barriers, plane: Plane) -> "Bodies":
        if plane.is_projection:
            water, lines, slit = _projected(barriers, plane)
        else:
            water, lines, slit = _flat(barriers)
        if len(lines):
            slits = shapely.buffer(lines, slit, cap_style="square", join_style="bevel")
            water = shapely.difference(water, shapely.union_all(slits))
        polygons, outer = polygons_in([water]), -1
        if barriers.within is None and not plane.is_projection:
            outer = int(shapely.bounds(polygons)[:, 0].argmin())
        return cls(plane, polygons, outer, slit)

    @property
    def radius(self) -> float:
        """That of the globe, which is infinite for flat coordinates."""
        return _radius_of(self.plane)

    def locate(self, x: Floats, y: Floats) -> tuple[Integers, Floats]:
        """Each place's body, or -1, and its position: moved into that body if on its edge."""
        points = _on_plane(self.plane, x, y)
        found = self._holding(points)
        for step in np.outer([3 * self.slit, 100 * self.slit], _WAYS_OUT).ravel():
            if not len(left := np.flatnonzero(found < 0)):
                break
            moved = points[:, left] + [[step.real], [step.imag]]
            found[left] = self._holding(moved)
            points[:, left] = np.where(found[left] < 0, points[:, left], moved)
        return found, points

    @functools.cached_property
    def _bounds(self) -> Floats:
        return np.asarray(shapely.bounds(self.polygons))

    def _holding(self, points: Floats) -> Integers:
        (x, y), found = points, np.full(points.shape[1], -1)
        if not len(x):
            return found
        if self.outer >= 0:
            west, south, east, north = self._bounds[self.outer]
            found[(x <= west) | (x >= east) | (y <= south) | (y >= north)] = self.outer
        is_near = (self._bounds[:, :2] <= points.max(axis=1)).all(axis=1)
        is_near &= (self._bounds[:, 2:] >= points.min(axis=1)).all(axis=1)
        order = np.argsort(x) if is_near.sum() > 8 else None
        ordered = x if order is None else x[order]
        for body in np.flatnonzero(is_near):
            some: Any = slice(None)
            if order is not None:
                some = order[slice(*ordered.searchsorted(self._bounds[body, ::2]))]
            with _lock:
                shapely.prepare(self.polygons[body])
                inside = shapely.contains_xy(self.polygons[body], x[some], y[some])
            found[some] = np.where(inside, body, found[some])
        return found

    def opened(self, body: int, centre: Floats, radius: float) -> Any:
        """A body's polygon, without the shores that hide nothing, as far as so far from `centre`.

        A field is flat across a shore. Where that lies on the body's convex hull there is no need,
        since no path is any shorter for going beyond it. So those edges are pushed far out.
        """
        polygon = self.polygons[body]
        ring, hull = shapely.get_coordinates(polygon.exterior)[:-1], polygon.convex_hull
        inner, middle = hull.buffer(-self.slit / 2), np.array(hull.centroid.coords[0])
        halfway = (ring + np.roll(ring, -1, axis=0)) / 2
        is_open = ~shapely.contains_xy(inner, *halfway.T)  # the edge that each vertex starts
        if inner.is_empty or not is_open.any():
            return polygon
        clearance = hull.exterior.distance(hull.centroid)
        far = middle + (ring - middle) * (2 + 2 * (radius + math.dist(centre, middle)) / clearance)
        was_open = np.roll(is_open, 1)
        ends = np.where(
            np.column_stack([was_open, is_open])[..., None], far[:, None], ring[:, None]
        )
        is_kept = np.column_stack([np.ones(len(ring), bool), was_open != is_open])
        wider = shapely.Polygon(ends[is_kept], polygon.interiors)
        return wider if wider.is_valid else shapely.multipolygons(polygons_in([wider.buffer(0)]))


def bodies_around(barriers: Barriers, x: Floats, y: Floats) -> Bodies:
    """On a plane that suits these places."""
    plane = Plane.around(x, y, barriers.crs)
    return remembered(barriers, "bodies", plane, lambda: Bodies.of(barriers, plane))


def _flat(barriers: Barriers) -> tuple[Any, Geometries, float]:
    """The water, the lines and their half width."""
    within = barriers.within
    bounds = shapely.total_bounds([*barriers.lines, *barriers.solids] if within is None else within)
    side = float((bounds[2:] - bounds[:2]).max())
    frame = shapely.box(*(bounds + side * np.array([-1, -1, 1, 1])))
    water = frame if within is None else shapely.MultiPolygon(list(within))
    water = shapely.difference(water, shapely.MultiPolygon(list(barriers.solids)))
    return water, barriers.lines, _SLIT * max(float(np.abs(bounds).max()), side)


def _projected(barriers: Barriers, plane: Plane) -> tuple[Any, Geometries, float]:
    """The same from longitudes and latitudes.

    A polygon may hold a pole, end at the seam or turn inside out. So only outlines are projected,
    and each face between them is asked whether it is open.
    """
    radius, turn = _radius_of(plane), full_turn(barriers.crs) or 360.0
    areas = [*barriers.solids, *(() if barriers.within is None else barriers.within)]
    bounds = shapely.total_bounds(barriers.lines if len(barriers.lines) else areas)
    length = float(shapely.length([*barriers.lines, *areas]).sum())
    step = max(float((bounds[2:] - bounds[:2]).max()) / _STEPS_ACROSS, length / _MOST_STEPS)

    def drawn(lines: Any) -> Geometries:
        short = shapely.segmentize(lines, step)
        return np.asarray(shapely.transform(short, lambda at: _on_plane(plane, *at.T).T))

    frame = shapely.box(*(2 * _PLANE_RADIUS * radius * np.array([-1, -1, 1, 1])))
    outlines = shapely.union_all([frame.exterior, *drawn(shapely.boundary(areas))])
    faces = shapely.get_parts(shapely.polygonize(shapely.get_parts(outlines)))
    inside = shapely.get_coordinates(shapely.point_on_surface(faces))
    is_open = ~barriers.blocks(*transform(inside[:, 0], inside[:, 1], plane.crs, plane.source))
    # A line that ends on another must still meet it, though both are now drawn as chords.
    bulge = radius * (step * math.tau / turn) ** 2 / 2
    slit = max(_SLIT * radius, bulge)
    return shapely.union_all(faces[is_open]), drawn(barriers.lines), slit


def _radius_of(plane: Plane) -> float:
    if not plane.is_projection:
        return math.inf
    assert plane.crs is not None and plane.crs.ellipsoid is not None
    return plane.crs.ellipsoid.semi_major_metre


def _on_plane(plane: Plane, x: Floats, y: Floats) -> Floats:
    if (turn := full_turn(plane.source)) is None:
        return np.stack([x, y]).astype(float)
    limit = _PLANE_RADIUS * _radius_of(plane)
    points = plane.positions(wrap_longitude(x, turn, -turn / 2), y)
    points = np.nan_to_num(points, nan=limit, posinf=limit, neginf=-limit)
    return np.asarray(points * (limit / np.maximum(np.hypot(*points), limit)))
