"""The least search radius that leaves no hole in the sampled area."""

from typing import Any

import numpy as np

from xinterp.errors import XinterpError, check_count
from xinterp.kernels.arrays import Floats, Integers
from xinterp.samples.axes import check_flat
from xinterp.samples.convert import as_points
from xinterp.samples.gather import gather_sites, value_names
from xinterp.samples.sites import Sites
from xinterp.space.crs import transform
from xinterp.space.space import Space

_TOLERANCE = 1e-4
_MOST_TRIANGLES = 200_000
_SMALL = 0.1  # of the radius: a triangle that still needs halving at this size may be on a ridge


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
    check_flat(points := as_points(samples), "minimum_radius")
    if not value_names(points):
        points = points.assign(value=("point", np.zeros(points.sizes["point"])))
    each = (gather_sites(points, name) for name in value_names(points))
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
    rest are halved. Along a ridge, as between two survey lines, that bound alone would need
    millions of triangles, so the small ones get a tighter one too.
    """
    import shapely
    from scipy.spatial import KDTree

    if neighbors > len(sites):
        raise XinterpError(f"No radius holds {neighbors} of {len(sites)} samples. Ask for fewer.")
    (plane, on_plane), space = sites.flattened(), Space(sites.crs)
    tree = KDTree(sites.positions().T)

    def in_space(flat: Floats) -> Floats:
        x, y = transform(flat[..., 0].copy(), flat[..., 1].copy(), plane.crs, sites.crs)
        return np.moveaxis(space.positions(x, y), 0, -1)

    flat = on_plane.T
    hull = shapely.get_coordinates(shapely.linestrings(np.vstack([flat, flat[:1]])).convex_hull)
    triangles = hull[_ears(len(hull))]
    best = float(tree.query(in_space(hull), [neighbors])[0].max())
    bound = best
    while len(triangles):
        corners, centres = in_space(triangles), in_space(triangles.mean(axis=1))
        found = tree.query(centres, [neighbors])[0][:, 0]
        sizes = np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1)
        upper, best = found + sizes, max(best, float(found.max()))
        small = np.flatnonzero((upper > best * (1 + _TOLERANCE)) & (sizes < _SMALL * best))
        for some in np.array_split(small, len(small) * neighbors // 2**18 + 1):
            # On the globe a triangle is curved, and strays this far from the flat one.
            chords, arcs = _middles(corners[some]), in_space(_middles(triangles[some]))
            bulge = 2 * np.linalg.norm(arcs - chords, axis=2).max(axis=1)
            tighter = _convex_bound(corners[some], tree, neighbors) + bulge
            upper[some] = np.minimum(upper[some], tighter)
        # Should a ridge still not thin out, the work has a limit of its own.
        settled = (upper <= best * (1 + _TOLERANCE)) | (
            len(triangles) > _MOST_TRIANGLES + 8 * len(sites)
        )
        bound = max(bound, float(upper[settled].max(initial=0)))
        triangles = _halves(triangles[~settled])
    return max(bound, best)


def _ears(count: int) -> Integers:
    """Triangles that fill a convex polygon, by cutting off every other corner again and again.

    In a fan, each of a round hull's many slivers would have to be refined at the centre.
    """
    ring, ears = np.arange(count), [np.array([[0, count // 2, count - 1]])]
    while len(ring) > 2:
        ears.append(np.column_stack([ring[:-2:2], ring[1:-1:2], ring[2::2]]))
        ring = np.append(ring[:-1:2], ring[-1])
    return np.concatenate(ears[1:] or ears)


def _middles(triangles: Floats) -> Floats:
    return (triangles + np.roll(triangles, 1, axis=1)) / 2


def _convex_bound(corners: Floats, tree: Any, neighbors: int) -> Floats:
    """A bound over each triangle (triangle, corner, axis), whose excess falls as its size squared.

    The farthest of any k samples is at least as far as the k-th nearest. Its squared distance is
    convex, and so is a mix of two such, which is therefore greatest at a corner. The sets are the
    corners' own neighbours. Across a ridge, the right mix cancels the two slopes.
    """
    distinct, which = np.unique(corners.reshape(-1, corners.shape[2]), axis=0, return_inverse=True)
    nearest = tree.query(distinct, np.arange(1, neighbors + 1))[1][which.reshape(-1, 3)]
    offsets = tree.data[nearest][:, :, None] - corners[:, None, :, None]
    one = np.einsum("tsckx,tsckx->tsck", offsets, offsets).max(axis=3)  # (triangle, set, corner)
    slope = np.roll(one, 1, axis=1) - one
    # The best mix of two sets is one of them, or makes two corners equal.
    gap, closing = np.roll(one, 1, axis=2) - one, slope - np.roll(slope, 1, axis=2)
    shares = np.divide(gap, closing, out=np.zeros_like(gap), where=closing != 0).clip(0, 1)
    mixes = one[:, :, None] + shares[..., None] * slope[:, :, None]
    return np.asarray(np.sqrt(np.concatenate([mixes, one[:, :, None]], 2).max(3).min(axis=(1, 2))))


def _halves(triangles: Floats) -> Floats:
    """Cut each triangle at the middle of its longest side."""
    opposite = np.linalg.norm(np.roll(triangles, 1, 1) - np.roll(triangles, 2, 1), axis=2)
    order = (opposite.argmax(axis=1)[:, None] + np.arange(3)) % 3
    apex, left, right = np.take_along_axis(triangles, order[..., None], axis=1).transpose(1, 0, 2)
    middle = (left + right) / 2
    return np.concatenate([np.stack([apex, end, middle], axis=1) for end in (left, right)])
