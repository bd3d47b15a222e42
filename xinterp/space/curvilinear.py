"""Cells whose positions are listed one by one, as ocean and weather models have them."""

import functools
from typing import Any, NamedTuple

import numpy as np
from pyproj import CRS

from xinterp.errors import XinterpError
from xinterp.geodata.axes import (
    PROJECTED,
    Labelled,
    degrees_by_cell,
    find_spatial_axes,
    is_index,
    marked,
    variables_of,
)
from xinterp.geodata.georeference import curvilinear_axes, unit_factor
from xinterp.geodata.storage import decoded
from xinterp.kernels.arrays import Floats
from xinterp.space.crs import check_coordinates, crs_of, unrotated
from xinterp.space.space import Space


class Positions(NamedTuple):
    """The centres (row, column), which are NaN where a model leaves cells out."""

    dims: tuple[str, str]
    x: Floats
    y: Floats
    crs: CRS | None

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        (west, east), (south, north) = ((np.nanmin(at), np.nanmax(at)) for at in (self.x, self.y))
        return float(west), float(south), float(east), float(north)


def position_names(raster: Labelled) -> tuple[str, str] | None:
    """The two-dimensional coordinates, if only they say where the cells are."""
    variables = variables_of(raster)
    planes = {name: each for name, each in variables.items() if each.ndim == 2}
    # rioxarray calls those of a raster that is turned against its CRS xc and yc.
    pairs = (pair for pair in (("x", "y"), ("xc", "yc")) if set(pair) <= set(planes))
    projected = marked(planes, PROJECTED) or next(pairs, None)
    axes = [variables[name] for name in find_spatial_axes(raster) or ()]
    return (projected if all(map(is_index, axes)) else None) or curvilinear_axes(raster)


def cell_positions(raster: Labelled) -> Positions | None:
    """Those of a raster that has no x and y axes to go by."""
    if (names := position_names(raster)) is None:
        return None
    x, y = (decoded(variables_of(raster)[name]) for name in names)
    if set(x.dims) != set(y.dims):
        raise XinterpError(f"{names[0]} and {names[1]} run along different dimensions. Align them.")
    crs = crs_of(raster)
    if names == degrees_by_cell(raster):
        crs = unrotated(crs) if crs else CRS.from_epsg(4326)
    factor = unit_factor(x, y, crs)
    across, down = x.values * factor, y.transpose(*x.dims).values * factor
    lost = ~np.isfinite(across + down)
    across[lost] = down[lost] = np.nan
    if lost.all():
        raise XinterpError(f"{names[0]} and {names[1]} give no cell a position. Check the raster.")
    check_coordinates(across, down, crs, "raster's cells")
    return Positions((str(x.dims[0]), str(x.dims[1])), across, down, crs)


class CellFinder:
    """Finds the nearest cell, and from there the fraction of a row and a column to go."""

    def __init__(self, positions: Positions) -> None:
        self.positions, self.dims, self.bounds = positions, positions.dims, positions.bounds
        if min(positions.x.shape) < 2:
            raise XinterpError("A curvilinear raster needs two rows and two columns. Extend it.")

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_index"}

    @functools.cached_property
    def _index(self) -> tuple[Floats, Any, Any]:
        from scipy.spatial import KDTree

        _, x, y, crs = self.positions
        centres = np.moveaxis(Space(crs).positions(x, y), 0, -1)
        placed = np.argwhere(~np.isnan(x))
        return centres, placed, KDTree(centres[*placed.T], balanced_tree=False)

    def places(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """Fractional rows and columns, or NaN for a position that is in no cell."""
        (centres, placed, tree), known = self._index, np.isfinite(x + y)
        wanted = Space(self.positions.crs).positions(x[known], y[known]).T
        cells = placed[tree.query(wanted)[1]]
        here = centres[*cells.T]
        sides = np.stack([_side(centres, cells, axis, wanted - here) for axis in (0, 1)], axis=-1)
        shift = (np.linalg.pinv(sides) @ (wanted - here)[..., None])[..., 0]
        # The far side of the globe projects onto the cell too.
        is_near = np.linalg.norm(wanted - here, axis=1) <= np.linalg.norm(sides, axis=(1, 2))
        found = np.full((len(x), 2), np.nan)
        found[known] = np.where(is_near[:, None], cells + shift, np.nan)
        return found[:, 0], found[:, 1]


def _side(centres: Floats, cells: Any, axis: int, offsets: Floats) -> Floats:
    """One step along rows or columns, measured on the side of the offset where there is a cell."""
    steps = []
    for direction in 1, -1:
        beside = cells.copy()
        beside[:, axis] = np.clip(cells[:, axis] + direction, 0, centres.shape[axis] - 1)
        steps.append(np.nan_to_num(direction * (centres[*beside.T] - centres[*cells.T])))
    ahead, behind = steps
    takes_ahead = ((ahead * offsets).sum(axis=1) > 0) | ~behind.any(axis=1)
    return np.asarray(np.where(takes_ahead[:, None], ahead, behind))
