"""Triangles over samples: Delaunay's, or the user's own once checked."""

import numpy as np

from xinterp.errors import XinterpError, counted
from xinterp.kernels.arrays import Booleans, Floats, Indices, plain
from xinterp.kernels.delaunay import Mesh, keep_triangles, triangulate


def slack_of(points: Floats) -> float:
    """How far rounding may have moved a point off a line."""
    return 32 * float(np.spacing(np.abs(points).max()))


def longest_edges(points: Floats, corners: Indices) -> Floats:
    squared = np.zeros(len(corners))
    for corner in range(3):
        edge = points.take(corners[:, corner], axis=1) - points.take(corners[:, corner - 1], axis=1)
        np.maximum(squared, np.einsum("at,at->t", edge, edge), out=squared)
    return np.sqrt(squared)


def _doubled_areas(points: Floats, corners: Indices) -> Floats:
    a, b, c = (points.take(corners[:, corner], axis=1) for corner in range(3))
    return np.asarray((b[0] - a[0]) * (c[1] - a[1]) - (b[1] - a[1]) * (c[0] - a[0]))


def have_area(points: Floats, corners: Indices) -> Booleans:
    """False for slivers whose corners are on one line but for rounding."""
    heights = np.abs(_doubled_areas(points, corners))
    return heights > 0.25 * slack_of(points) * longest_edges(points, corners)


def delaunay(points: Floats) -> Mesh:
    """The Delaunay triangles of points given as (axis, point)."""
    mesh = triangulate(points)
    solid = have_area(points, mesh.corners)
    if not solid.any():
        count = points.shape[1]
        cause = f"There are only {count}" if count < 3 else f"All {count:,} lie on one line"
        raise XinterpError(
            f"Triangles need three samples that are not on a line. {cause}. "
            "Use another method, such as IDW or Kriging."
        )
    return mesh if solid.all() else keep_triangles(mesh, solid)


def checked_triangles(points: Floats, corners: Indices) -> Indices:
    """The user's triangles turned anticlockwise, if each has an area and none overlap."""
    import shapely

    flat = np.flatnonzero(~have_area(points, corners))
    if len(flat):
        raise XinterpError(
            f"Triangle {flat[0]} has no area ({counted(len(flat), 'such triangle')} in all): its "
            "corners repeat or lie on a line. Remove or correct it."
        )
    outlines = points.T[corners] - points.mean(axis=1)
    centres = outlines.mean(axis=1, keepdims=True)
    cores = shapely.polygons(centres + (outlines - centres) * (1 - 1e-6))  # shared edges part
    first, second = shapely.STRtree(cores).query(cores, predicate="intersects")
    clashes = np.flatnonzero(first < second)
    if len(clashes):
        raise XinterpError(
            f"Triangles {first[clashes[0]]} and {second[clashes[0]]} overlap "
            f"({counted(len(clashes), 'such pair')} in all), so a place would have two values. "
            "Correct them, counting samples from 0, or leave `triangles` out for Delaunay's."
        )
    clockwise = _doubled_areas(points, corners) < 0
    return plain(np.where(clockwise[:, None], corners[:, ::-1], corners), np.int32)
