"""The constrained triangulation, against its definition."""

import numpy as np
import pytest
import shapely

from xinterp.space.segments import joined, noded
from xinterp.space.triangulation import constrained


def scene(seed):
    """On a lattice, lines overlap, share vertices and pass through points."""
    random = np.random.default_rng(seed)
    segments, points = random.random((12, 2, 2)), random.random((2, 150))
    if seed % 2:
        segments, points = np.rint(8 * segments), np.rint(8 * points)
    network = noded(segments)
    points = np.hstack([network.vertices, points])
    firsts, numbers = joined(points, 1e-11)
    return points[:, firsts], numbers[network.edges]


@pytest.mark.parametrize("seed", range(10))
def test_it_has_the_edges_and_is_delaunay_elsewhere(seed):
    points, edges = scene(seed)
    corners, across = constrained(points, edges)
    a, b, c = points.T[corners].transpose(1, 0, 2)
    areas = ((b - a)[:, 0] * (c - a)[:, 1] - (b - a)[:, 1] * (c - a)[:, 0]) / 2
    hull = shapely.multipoints(points.T).convex_hull
    assert areas.min() > -1e-14 and areas.sum() == pytest.approx(hull.area)

    triangle, corner = np.nonzero(across < 0)
    cut = shapely.multilinestrings(points.T[corners[triangle[:, None], corner[:, None] - [1, 2]]])
    along = np.einsum("eka,sk->esa", points.T[edges], [[0.1, 0.9], [0.5, 0.5], [0.8, 0.2]])
    assert shapely.distance(cut, shapely.points(along)).max() < 1e-12

    triangle, corner = np.nonzero(across >= 0)
    beyond = across[triangle, corner]
    assert (across[beyond] == triangle[:, None]).any(axis=1).all()
    far = corners[beyond].sum(axis=1) - corners[triangle].sum(axis=1) + corners[triangle, corner]
    offsets = points.T[corners[triangle]] - points.T[far, None]
    lifted = np.concatenate([offsets, (offsets**2).sum(axis=2, keepdims=True)], axis=2)
    assert np.linalg.det(lifted).max() < 1e-11
