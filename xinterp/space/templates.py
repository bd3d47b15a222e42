"""Reading the cells of a raster that serves as the template of a grid."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from pyproj import CRS

from xinterp.errors import XinterpError
from xinterp.geodata.axes import Labelled, spatial_axes, variables_of
from xinterp.geodata.georeference import unit_factor
from xinterp.kernels.arrays import Floats
from xinterp.space.crs import check_coordinates, crs_of
from xinterp.space.curvilinear import cell_positions, position_names


class Uneven(Exception):
    """The coordinates are not evenly spaced."""


class Labels(NamedTuple):
    """A coordinate as xarray takes it."""

    dim: str
    values: np.ndarray
    attrs: dict[Any, Any]


class ListedCells(NamedTuple):
    dims: tuple[str, str]
    names: tuple[str, str]
    centres: tuple[Floats, Floats]
    shape: tuple[int, ...]
    crs: CRS | None
    coordinates: dict[str, xr.Variable]


def listed_cells(raster: Labelled) -> ListedCells:
    """Of a template that is curvilinear or unevenly spaced."""
    variables = variables_of(raster)
    if (planes := cell_positions(raster)) is not None:
        names, dims, crs = position_names(raster), planes.dims, planes.crs
        centres, shape = (planes.x, planes.y), planes.x.shape
    else:
        names, crs = spatial_axes(raster), crs_of(raster)
        dims, (x, y) = names[::-1], (variables[name] for name in names)
        factor = unit_factor(x, y, crs)
        centres = np.asarray(x, float) * factor, np.asarray(y, float) * factor
        shape = y.size, x.size
        if not all((np.diff(at) > 0).all() or (np.diff(at) < 0).all() for at in centres):
            raise XinterpError(
                "The template's coordinates must rise or fall steadily. Sort it by x and y."
            )
        check_coordinates(*centres, crs, "template's cells")
    assert names is not None
    # A mask or a height among the template's coordinates is no part of a map.
    own = {name: variables[name].compute() for name in (*dims, *names) if name in variables}
    return ListedCells(dims, names, centres, shape, crs, own)


def north_up(raster: Labelled) -> Labelled:
    """As GDAL presents a file."""
    y = raster[spatial_axes(raster)[1]]
    return raster.isel({y.name: slice(None, None, -1)}) if y[0] < y[-1] else raster


def even_spacing(
    centres: Floats, stored: tuple[float, float] | None, name: str
) -> tuple[float, float]:
    """The step and first edge: the stored ones, unless slicing has left them behind."""
    noise = 4 * float(np.spacing(np.abs(centres).max())) if centres.dtype.kind == "f" else 0.0
    centres = centres.astype(np.float64)
    if len(centres) > 1 and (centres.astype(np.float32) == centres).all():
        # These may have been float32 once, and so be rounded coarsely. Whole numbers pass the
        # same test, so no more than a fifth of a cell is put down to rounding.
        rounding = 4 * float(np.spacing(np.float32(np.abs(centres).max())))
        noise = max(noise, min(rounding, 0.2 * np.ptp(centres) / (len(centres) - 1)))
    places = np.arange(len(centres)) + 0.5
    options = [stored, (stored[0], centres[0] - stored[0] / 2)] if stored else []
    if len(centres) > 1:
        step = (centres[-1] - centres[0]) / (len(centres) - 1)
        options.append((step, centres[0] - step / 2))
    for step, edge in options:
        if np.abs(places * step + edge - centres).max() <= 1e-6 * abs(step) + noise:
            return float(step), float(edge)
    if len(centres) > 2 and np.isfinite(centres).all():
        raise Uneven
    raise XinterpError(
        f"The template's {name} coordinates are missing, or too few to give a cell size. Use "
        "Grid.from_bounds, or interpolate to its cells as points."
    )
