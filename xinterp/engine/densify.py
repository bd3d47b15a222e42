"""Adding a made-up sample at the centroid of each triangle."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xinterp.engine.outputs import NO_CLIP, Output, derive
from xinterp.engine.plan import group_columns
from xinterp.errors import XinterpError, holding_warnings
from xinterp.geometry.crs import transform
from xinterp.geometry.targets import Targets
from xinterp.geometry.triangulation import checked_triangles, delaunay
from xinterp.kernels.arrays import Floats, Indices
from xinterp.methods.base import Method
from xinterp.methods.table import as_method
from xinterp.samples.convert import as_points
from xinterp.samples.sites import Sites, further_dims, gather_sites, value_names
from xinterp.samples.triangles import as_triangles, required_corners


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
    method, points = as_method(method), as_points(samples)
    if getattr(method, "block", False) is True:
        raise XinterpError("`block=True` means a grid's cell, and there is none. Give its size.")
    if (own := getattr(method, "triangles", None)) is not None:
        if triangles is not None and as_triangles(triangles) != own:
            raise XinterpError("The method has other `triangles` than those given. Give one set.")
        triangles, method = own, replace(method, triangles=None)  # type: ignore[call-arg]
    count = points.sizes["point"]
    with holding_warnings():  # each variable reports its own repeated locations below
        places = gather_sites(points.assign(place=("point", np.zeros(count))), ["place"])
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
    for name in value_names(points):
        dims = (*further_dims(points[name]), "point")
        sites = gather_sites(points, [name])
        site_of = np.full(len(places), -1, np.int32)
        site_of[places.rows[sites.rows >= 0]] = sites.rows[sites.rows >= 0]
        added = _estimate(method._fit(sites), sites, site_of[corners], centroids)
        values = dense[name].transpose(*dims).astype(np.float64)
        values[..., count:] = added.reshape(*values.shape[:-1], -1)
        dense[name] = values.transpose(*points[name].dims)
    dense = dense.assign_coords(
        x=dense["x"].copy(data=np.append(points["x"], centroids.x)),
        y=dense["y"].copy(data=np.append(points["y"], centroids.y)),
        added=("point", np.arange(total) >= count),
    )
    return dense[value_names(points)[0]] if isinstance(samples, xr.DataArray) else dense


def _estimate(method: Method, sites: Sites, corners: Indices, centroids: Targets) -> Floats:
    added = np.full((len(sites.values), len(corners)), np.nan)
    for group in group_columns([method] * len(sites.values), sites):
        values = sites.values[group.columns]
        # Any value can stand in a gap: the triangles that touch it are blanked below.
        filled = np.where(np.isnan(values), np.nanmax(values), values)
        estimate = group.method._from_corners(
            replace(sites, values=filled), np.maximum(corners, 0), centroids
        )
        mean = derive(Output("estimate"), group.scaled(estimate), group.transform, NO_CLIP)
        whole = (corners >= 0).all(axis=1) & ~np.isnan(values[:, corners]).any(axis=2)
        added[group.columns] = np.where(whole, mean, np.nan)
    return added
