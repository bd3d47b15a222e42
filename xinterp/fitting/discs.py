"""Holding samples out so that they are as hard to estimate as the cells of a map.

Leave-one-out measures the error beside a sample, and most cells are farther from one. So for each
of some cells, its nearest sample, at a distance `d`, is estimated without the samples within `d`
of it. Milà and others' nearest-neighbour distance matching is the published relative.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xinterp.errors import XinterpError
from xinterp.kernels.arrays import Floats
from xinterp.mapping.targets import as_target
from xinterp.notices import collecting
from xinterp.samples.holes import holes_of, holes_to_hold_out, plan_view
from xinterp.samples.hull import nearest_sites, over_hull
from xinterp.samples.sites import Sites
from xinterp.samples.subsets import by_lot, evenly
from xinterp.solvers.exclusions import Discs
from xinterp.solvers.secondary_discs import with_secondary
from xinterp.solvers.whole_holes import WholeHoles
from xinterp.space.crs import transform
from xinterp.space.grid import Grid
from xinterp.space.neighbours import spacings
from xinterp.space.steps import Steps
from xinterp.thresholds import MAP_CELLS, UNEVEN


def discs_like(sites: Sites, cells: Floats, max_gap: float | None = None) -> Discs:
    """For cells given as x and y. In depth a disc takes whole holes."""
    from scipy.spatial.distance import cdist

    if sites.further:
        return _through_holes(sites, cells, max_gap)
    radii, centres = nearest_sites(sites, *cells)
    kept = radii <= (max_gap or np.inf)
    if not kept.any():
        raise XinterpError("No target is left to judge the map at. Check the mask and its CRS.")
    radii, centres = radii[kept], centres[kept]
    # Far outside the samples, a disc would leave none to estimate from.
    places, (distinct, which) = sites.positions().T, np.unique(centres, return_inverse=True)
    apart = cdist(places[distinct], places[evenly(len(sites), 200)])
    radii = np.minimum(radii, 0.99 * np.quantile(apart, 0.75, axis=1)[which])
    discs = Discs(sites.targets().only(centres), radii, centres)
    return with_secondary(discs, sites, cells[:, kept])


def _through_holes(sites: Sites, cells: Floats, max_gap: float | None) -> Discs:
    """Each disc is judged at one sample of its hole, drawn by lot."""
    holes = holes_of(sites)
    if not holes.any():
        raise XinterpError("One hole cannot show how large the errors are away from it. Add more.")
    flat, counts = discs_like(plan_view(sites, holes), cells, max_gap), np.bincount(holes)
    drawn = np.cumsum(counts)[flat.centres] - 1
    drawn -= np.random.default_rng(0).integers(counts[flat.centres])
    discs = WholeHoles.of(sites, np.argsort(holes, kind="stable")[drawn], flat.radii)
    return replace(discs, secondary_radii=flat.secondary_radii)


def whole_holes(sites: Sites) -> Discs | None:
    """Leaving one hole out, at a bounded number of samples. None if there are no holes."""
    if holes_to_hold_out(sites) is None:
        return None
    return WholeHoles.of(sites, by_lot(len(sites), MAP_CELLS))


def cells_in_hull(sites: Sites) -> Floats:
    return over_hull(sites, min(MAP_CELLS, 4 * len(sites)))


def is_uneven(sites: Sites, discs: Discs) -> bool:
    """Whether the cells are much farther from a sample than the samples are from each other."""
    return bool(discs.radii.mean() > UNEVEN * spacings(sites.positions()).mean())


def cells_of(target: Any, mask: Any, sites: Sites, points: xr.Dataset) -> Floats:
    """The x and y, in the samples' CRS, of some targets within the mask."""
    with collecting():  # the map itself raises them
        if target is None:
            if mask is None or (isinstance(mask, str) and mask == "hull"):
                return cells_in_hull(sites)
            target = Grid.around(points)
            target = Grid.around(points, min(target.resolution) / 4)
        own = as_target(target, points)
        steps = Steps(points, tuple(str(dim) for dim in points.dims if dim != "point"))
        region = None if mask is None else own.mask(mask, sites, steps)

    x, y, _ = own.some_places(MAP_CELLS, region)
    places = np.stack(transform(x, y, own.crs, own.sample_crs))
    return places[:, ~np.isnan(places[0])]
