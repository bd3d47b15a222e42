"""Triangles over samples: Delaunay's, or the user's own once checked."""

import numpy as np

from xinterp.errors import XinterpError, counted
from xinterp.kernels.arrays import Booleans, Floats, Indices, Integers, plain
from xinterp.kernels.constraints import constrain
from xinterp.kernels.delaunay import (
    Mesh,
    keep_triangles,
    links_of,
    triangulate,
    triangulate_without_each,
)
from xinterp.kernels.triangle_sizes import triangle_sizes


def slack_of(points: Floats) -> float:
    """How far rounding may have moved a point off a line."""
    return 32 * float(np.spacing(np.abs(points).max()))


def longest_edges(points: Floats, corners: Indices) -> Floats:
    return np.asarray(triangle_sizes(points, corners)[0])


def have_area(points: Floats, corners: Indices) -> Booleans:
    """False for slivers whose corners are on one line but for rounding."""
    longest, doubled_areas = triangle_sizes(points, corners)
    return np.asarray(np.abs(doubled_areas) > 0.25 * slack_of(points) * longest)


def constrained(points: Floats, edges: Integers) -> Mesh:
    """Delaunay's triangles, but for these edges (edge, end), across which none are neighbours."""
    mesh = triangulate(points)
    return _with_edges(points, mesh, edges) if len(mesh.corners) else mesh


def _with_edges(points: Floats, mesh: Mesh, edges: Integers) -> Mesh:
    if not len(edges):
        return mesh
    mesh, failed = constrain(points, mesh, edges)
    if failed >= 0:
        raise XinterpError(
            "Some lines run on top of each other but for rounding, so no triangles fit between "
            "them. Snap their vertices together, for instance with `shapely.set_precision`."
        )
    return mesh


def delaunay(points: Floats, edges: Integers | None = None) -> Mesh:
    """The Delaunay triangles of points given as (axis, point), with any `constrained` edges."""
    mesh = triangulate(points) if edges is None else constrained(points, edges)
    solid = have_area(points, mesh.corners)
    if not solid.any():
        count = points.shape[1]
        cause = f"There are only {count}" if count < 3 else f"All {count:,} lie on one line"
        raise XinterpError(
            f"Triangles need three samples that are not on a line. {cause}. "
            "Use another method, such as IDW or Kriging."
        )
    return mesh if solid.all() else keep_triangles(mesh, solid)


def without_each(points: Floats, whole: Mesh, free: Integers) -> tuple[Mesh, Integers]:
    """As `triangulate_without_each`, keeping the forced edges around the points on none of them."""
    count, (mesh, start) = points.shape[1], triangulate_without_each(points, whole)
    if not len(free):
        return mesh, start
    # Each point's neighbours become points of their own, among which the edges are forced.
    links, owners = links_of(whole, count), np.repeat(np.arange(count), np.diff(start))
    copies = np.searchsorted(links, owners[:, None] * count + mesh.corners)
    triangle, corner = np.nonzero(whole.across < 0)
    owner, *ends = (whole.corners[triangle, corner - turn].astype(np.int64) for turn in range(3))
    is_free = np.isin(owner, free) & (np.diff(start)[owner] > 0)
    rims = np.searchsorted(links, owner * count + np.array(ends)).T[is_free]
    own, across = _with_edges(points[:, links % count], Mesh(copies, mesh.across), rims)
    return Mesh(plain(links[own] % count, np.int32), across), start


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
    clockwise = triangle_sizes(points, corners)[1] < 0
    return plain(np.where(clockwise[:, None], corners[:, ::-1], corners), np.int32)
