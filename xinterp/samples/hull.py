"""Places spread evenly over a region, to stand for the cells of a map."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import shapely

from xinterp.kernels.arrays import Floats, Integers
from xinterp.samples.bulk import strays
from xinterp.samples.holes import ground_of
from xinterp.samples.sites import Sites
from xinterp.space.crs import full_turn
from xinterp.space.neighbours import nearest
from xinterp.space.space import Plane, middle_of, wrap_longitude
from xinterp.space.targets import Targets

_PLASTIC = 1.324717957244746  # steps of its inverse powers fill a square evenly, at any count
_MOST_TRIED = 1_000_000


def spread(kept_of: Callable[[Floats], Floats], count: int, most: int = _MOST_TRIED) -> Floats:
    """Up to `count` places. `kept_of` maps points (axis, point) of the unit square to some."""
    tried = count
    while True:
        places = kept_of((0.5 + np.arange(tried) / [[_PLASTIC], [_PLASTIC**2]]) % 1)
        if places.shape[1] >= count or tried >= min(most, _MOST_TRIED):
            return places[:, :count]
        tried *= 4


def over_hull(sites: Sites, count: int) -> Floats:
    """The x and y of places in the convex hull, less any strays. On a line, those of samples."""
    kept = ~strays(sites)
    x, y = sites.x[kept], sites.y[kept]
    plane, turn = Plane.around(x, y, sites.crs), full_turn(sites.crs)
    flat = plane.positions(x, y).T
    hull = shapely.linestrings(np.vstack([flat, flat[:1]])).convex_hull
    if hull.area <= 1e-4 * hull.envelope.area:
        return np.stack([x, y])[:, np.linspace(0, len(x) - 1, min(count, len(x))).astype(int)]
    shapely.prepare(hull)
    low, high = y.min(), y.max()
    if turn:  # evenly by area
        x = wrap_longitude(x, turn, (middle_of(x, y, sites.crs)[0] - 180) * turn / 360)
        low, high = np.sin(np.array([low, high]) * (2 * np.pi / turn))

    def inside(square: Floats) -> Floats:
        east, north = x.min() + np.ptp(x) * square[0], low + (high - low) * square[1]
        places = np.stack([east, np.arcsin(north) * turn / (2 * np.pi) if turn else north])
        return places[:, shapely.intersects_xy(hull, *plane.positions(*places))]

    return spread(inside, count)


def nearest_sites(sites: Sites, x: Floats, y: Floats) -> tuple[Floats, Integers]:
    """The distance on the ground from each place to the nearest site, and that site."""
    return nearest(ground_of(sites), sites.space.positions(x, y))


def hull_targets(sites: Sites, count: int = 1000) -> Targets:
    """Targets over the hull, with the covariates of the nearest sample.

    Their depths and times are those of samples drawn by lot, which then give the covariates too.
    """
    x, y = over_hull(sites, count)
    drawn = np.random.default_rng(0).integers(len(sites), size=len(x))
    targets = Targets(x, y, further=tuple(axis[drawn] for axis in sites.further))
    if not sites.covariate_names:
        return targets
    near = drawn if sites.further else nearest_sites(sites, x, y)[1]
    return replace(targets, covariates=sites.covariates[..., near])
