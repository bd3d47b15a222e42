"""Adding a made-up sample at the centroid of each triangle."""

from typing import Any

import numpy as np
import xarray as xr

from xinterp.api.fitted import fit_inputs
from xinterp.errors import XinterpError
from xinterp.fitted.estimator import held_out
from xinterp.fitted.inputs import Extras, Inputs
from xinterp.kernels.arrays import Floats, Indices
from xinterp.methods.base import Method
from xinterp.methods.fitting import traits_of, without_triangles
from xinterp.methods.table import as_method
from xinterp.notices import collecting
from xinterp.samples.axes import check_flat
from xinterp.samples.convert import as_points
from xinterp.samples.gather import further_dims, gather_sites, value_names
from xinterp.samples.sites import Sites
from xinterp.samples.triangles import as_triangles, required_corners
from xinterp.solvers.exclusions import Corners
from xinterp.space.crs import transform
from xinterp.space.targets import Targets
from xinterp.space.triangulation import checked_triangles, delaunay


def densify(samples: Any, method: Method, *, triangles: Any = None) -> Any:
    """The samples, then one point at each triangle's centroid, estimated from its three corners.

    The boolean coordinate `added` marks the new points. They hold no new information, so a model
    fitted to them looks better than it is: validate on the real samples.

    Parameters
    ----------
    triangles
        Rows of three sample positions, counted from 0; Delaunay's by default. A triangle with a
        gap at a corner gives NaN for that variable.

    Examples
    --------
    >>> from xinterp import ProjectedNeighbor
    >>> corners = {"x": [0, 3, 0], "y": [0, 0, 3], "price": [1, 2, 6]}
    >>> densify(corners, ProjectedNeighbor())["price"].values
    array([1., 2., 6., 3.])
    """
    method, points = as_method(method), as_points(samples).compute()
    check_flat(points, "densify")
    if traits_of(method).cells_are_blocks:
        raise XinterpError("`block=True` means a grid's cell, and there is none. Give its size.")
    method, own = without_triangles(method)
    if own is not None:
        if triangles is not None and as_triangles(triangles) != own:
            raise XinterpError("The method has other `triangles` than those given. Give one set.")
        triangles = own
    count = points.sizes["point"]
    with collecting():  # each variable reports its own repeated locations below
        places = gather_sites(points.assign(place=("point", np.zeros(count))), "place")
    plane, flat = places.flattened()
    if triangles is None:
        corners = delaunay(flat).corners
    else:
        corners = checked_triangles(flat, required_corners(as_triangles(triangles), places))
    x, y = flat[:, corners].mean(axis=2)
    centroids = Targets(*transform(x, y, plane.crs, places.crs))

    total = count + len(corners)
    unlabelled = points.drop_vars("point", errors="ignore").assign_coords(point=np.arange(count))
    dense = unlabelled.reindex(point=np.arange(total)).drop_vars("point")
    inputs = Inputs.of(points, method, Extras())
    fitted = fit_inputs(inputs, variance=False)
    for name, sites in inputs.sites().items():
        dims = (*further_dims(points[name]), "point")
        site_of = np.full(len(places), -1, np.int32)
        site_of[places.rows[sites.rows >= 0]] = sites.rows[sites.rows >= 0]
        added = _at_centroids(fitted.methods[name], sites, site_of[corners], centroids)
        values = dense[name].transpose(*dims).astype(np.float64)
        values[..., count:] = added.reshape(*values.shape[:-1], -1)
        dense[name] = values.transpose(*points[name].dims)
    dense = dense.assign_coords(
        x=dense["x"].copy(data=np.append(points["x"], centroids.x)),
        y=dense["y"].copy(data=np.append(points["y"], centroids.y)),
        added=("point", np.arange(total) >= count),
    )
    return dense[value_names(points)[0]] if isinstance(samples, xr.DataArray) else dense


def _at_centroids(method: Method, sites: Sites, corners: Indices, centroids: Targets) -> Floats:
    """Each triangle estimated from its corners alone: NaN where one is -1, or has a gap."""
    added = np.full((len(sites.values), len(corners)), np.nan)
    for steps, found in held_out(method, sites, Corners(centroids, corners), with_errors=False):
        added[steps] = found.estimate()
    is_whole = (corners >= 0).all(axis=1) & sites.present[:, corners].all(axis=2)
    return np.where(is_whole, added, np.nan)
