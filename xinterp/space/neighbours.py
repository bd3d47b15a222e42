"""The nearest of some points, for the checks and summaries around a fit.

Maps use the tiled search in `kernels`, which is quicker but must be compiled.
"""

from typing import Any

from xinterp.kernels.arrays import Floats, Integers


def tree_of(points: Floats) -> Any:
    """A KD-tree over points (axis, point), in the form that is quickest to build."""
    from scipy.spatial import KDTree

    return KDTree(points.T, balanced_tree=False, compact_nodes=False, leafsize=32)


def nearest(points: Floats, places: Floats, rank: int = 1) -> tuple[Floats, Integers]:
    """The distance from each of the places (axis, place) to a near point, and that point."""
    distances, found = tree_of(points).query(places.T, [rank])
    return distances[:, 0], found[:, 0]


def spacings(points: Floats) -> Floats:
    """The distance from each point to the next."""
    return nearest(points, points, rank=2)[0]
