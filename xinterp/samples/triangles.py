"""Triangles as users give them: by the positions of rows, or by their corners' coordinates."""

from typing import Any

import numpy as np

from xinterp.errors import XinterpError
from xinterp.kernels.arrays import Indices, plain
from xinterp.samples.sites import Sites


def as_triangles(triangles: Any) -> tuple[Any, ...]:
    """Nested tuples, which are immutable and can be compared."""
    try:
        array = np.asarray(triangles, np.float64)
    except (TypeError, ValueError, OverflowError):
        array = np.zeros(0)
    if array.size and np.isfinite(array).all():
        if array.shape[1:] == (3, 2):
            return tuple(tuple(map(tuple, corners)) for corners in array.tolist())
        if array.shape[1:] == (3,) and (array == np.rint(array)).all():
            return tuple(tuple(map(int, corners)) for corners in array.tolist())
    raise XinterpError("`triangles` must be rows of three whole sample positions, counted from 0.")


def corner_sites(triangles: tuple[Any, ...], sites: Sites) -> Indices:
    """The site at each corner, or -1 where that sample was dropped or is not there."""
    array = np.asarray(triangles, np.float64)
    if array.ndim == 2:
        beyond = np.argwhere((array < 0) | (array >= len(sites.rows)))
        if len(beyond):
            triangle, corner = beyond[0]
            raise XinterpError(
                f"Triangle {triangle} names the missing sample {triangles[triangle][corner]}. "
                f"Positions are counted from 0, so they run to {len(sites.rows) - 1}."
            )
        return plain(sites.rows[array.astype(np.int64)], np.int32)
    # Complex numbers sort by x and then y, as the sites do.
    places, wanted = sites.x + 1j * sites.y, array[..., 0] + 1j * array[..., 1]
    found = np.minimum(np.searchsorted(places, wanted), len(places) - 1)
    return plain(np.where(places[found] == wanted, found, -1), np.int32)


def required_corners(triangles: tuple[Any, ...], sites: Sites) -> Indices:
    """The site at each corner, all of which must be there."""
    corners = corner_sites(triangles, sites)
    if (corners < 0).any():
        triangle, corner = np.argwhere(corners < 0)[0]
        raise XinterpError(
            f"Triangle {triangle} names the sample {triangles[triangle][corner]}, which is missing "
            "or has no value. Remove the triangle, or supply the sample."
        )
    return corners
