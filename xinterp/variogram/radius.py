"""The least search radius that leaves no hole in the sampled area."""

from typing import Any

import numpy as np

from xinterp.errors import XinterpError, check_count
from xinterp.geometry.crs import transform
from xinterp.geometry.metric import Metric
from xinterp.kernels.arrays import Floats
from xinterp.samples.convert import as_points
from xinterp.samples.sites import Sites, gather_sites, value_names

_TOLERANCE = 1e-4
_MOST_TRIANGLES = 200_000


def minimum_radius(samples: Any, neighbors: int) -> float:
    """The least radius that holds `neighbors` samples around every place in their convex hull.

    The result errs upward, by at most 0.01% as a rule. Samples without a value do not count, and
    with several variables or steps the one that needs the largest radius decides.

    Examples
    --------
    >>> round(minimum_radius({"x": [0, 2, 0, 2], "y": [0, 0, 2, 2], "z": [1, 2, 3, 4]}, 1), 2)
    1.41
    """
    neighbors = check_count("neighbors", neighbors)
    points = as_points(samples)
    if not value_names(points):
        points = points.assign(value=("point", np.zeros(points.sizes["point"])))
    each = (gather_sites(points, [name]) for name in value_names(points))
    return max(
        covering_radius(sites.where(present), neighbors)
        for sites in each
        for _, present in sites.patterns()
        if present.any()
    )


def covering_radius(sites: Sites, neighbors: int) -> float:
    """Maximise the distance to the k-th neighbour over the hull, by branch and bound.

    That distance changes no faster than the position does, so its value at a triangle's centre
    bounds it over the triangle. Triangles that cannot beat the best so far are dropped, and the
    rest are halved.
    """
    import shapely
    from scipy.spatial import KDTree

    if neighbors > len(sites):
        raise XinterpError(f"No radius holds {neighbors} of {len(sites)} samples. Ask for fewer.")
    (plane, on_plane), metric = sites.flattened(), Metric(sites.crs)
    tree = KDTree(sites.positions().T)

    def in_space(flat: Floats) -> Floats:
        x, y = transform(flat[..., 0].copy(), flat[..., 1].copy(), plane.crs, sites.crs)
        return np.moveaxis(metric.positions(x, y), 0, -1)

    flat = on_plane.T
    hull = shapely.get_coordinates(shapely.linestrings(np.vstack([flat, flat[:1]])).convex_hull)
    triangles = np.stack(
        [np.broadcast_to(hull.mean(axis=0), hull.shape), hull, np.roll(hull, 1, 0)], 1
    )
    best = float(tree.query(in_space(hull), [neighbors])[0].max())
    bound = best
    while len(triangles):
        centres = in_space(triangles.mean(axis=1))
        found = tree.query(centres, [neighbors])[0][:, 0]
        upper = found + np.linalg.norm(in_space(triangles) - centres[:, None], axis=2).max(axis=1)
        best = max(best, float(found.max()))
        # A ridge of equal distances never thins out, so the work has a limit of its own.
        settled = (upper <= best * (1 + _TOLERANCE)) | (
            len(triangles) > _MOST_TRIANGLES + 8 * len(sites)
        )
        bound = max(bound, float(upper[settled].max(initial=0)))
        triangles = _halves(triangles[~settled])
    return bound


def _halves(triangles: Floats) -> Floats:
    """Cut each triangle at the middle of its longest side."""
    opposite = np.linalg.norm(np.roll(triangles, 1, 1) - np.roll(triangles, 2, 1), axis=2)
    order = (opposite.argmax(axis=1)[:, None] + np.arange(3)) % 3
    apex, left, right = np.take_along_axis(triangles, order[..., None], axis=1).transpose(1, 0, 2)
    middle = (left + right) / 2
    return np.concatenate([np.stack([apex, end, middle], axis=1) for end in (left, right)])
