"""Results that have a model's own coordinates, under the `x` and `y` that the plots go by."""

import xarray as xr

from xinterp.geodata.axes import find_spatial_axes
from xinterp.geodata.georeference import unit_factor
from xinterp.mapping.preview import preview
from xinterp.samples.convert import as_points
from xinterp.space.crs import crs_of
from xinterp.space.curvilinear import position_names

_DOTS_A_SIDE = 120


def on_x_and_y(maps: xr.Dataset) -> xr.Dataset:
    """The cells of a curvilinear grid become points, of the first step only."""
    if planes := position_names(maps):
        first = maps.isel({dim: 0 for dim in maps.dims if dim not in maps[planes[0]].dims})
        return as_points(preview(first, _DOTS_A_SIDE), x=planes[0], y=planes[1])
    if (axes := find_spatial_axes(maps)) is None:
        return maps
    factor = unit_factor(maps.variables[axes[0]], maps.variables[axes[1]], crs_of(maps))
    maps = maps.rename({own: usual for own, usual in zip(axes, "xy", strict=True) if own != usual})
    return (
        maps if factor == 1 else maps.assign_coords({at: maps[at].values * factor for at in "xy"})
    )
