"""A model's grid, whose cells no transform describes: curvilinear, or unevenly spaced."""

from typing import Any

import numpy as np
import xarray as xr
from affine import Affine

from xinterp.errors import XinterpError
from xinterp.geodata.axes import Labelled, spatial_axes, variables_of
from xinterp.geodata.georeference import unit_factor
from xinterp.kernels.arrays import Floats
from xinterp.space.crs import check_coordinates, crs_label, crs_of
from xinterp.space.curvilinear import cell_positions, position_names
from xinterp.space.grid import Grid


class ModelGrid(Grid):
    """Each cell's position is listed. Results take the template's dimensions and coordinates."""

    dims: tuple[str, str]
    names: tuple[str, str]  # of the coordinates that hold x and y
    centres: tuple[Floats, Floats]  # one a column and one a row, or else each (row, column)

    def __init__(self, raster: Labelled) -> None:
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
        fields = {"shape": shape, "crs": crs, "dims": dims, "names": names, "centres": centres}
        for name, value in (fields | {"_own": own}).items():
            object.__setattr__(self, name, value)

    @property
    def transform(self) -> Affine:
        raise XinterpError(
            "This needs evenly spaced cells of one size, and the grid is curvilinear or unevenly "
            "spaced. Use Grid.around or Grid.from_bounds."
        )

    @property
    def is_curvilinear(self) -> bool:
        return self.centres[0].ndim == 2

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        """Those of the cells' centres."""
        (west, east), (south, north) = ((np.nanmin(at), np.nanmax(at)) for at in self.centres)
        return float(west), float(south), float(east), float(north)

    @property
    def x(self) -> Floats:
        return self.centres[0].copy()

    @property
    def y(self) -> Floats:
        return self.centres[1].copy()

    def cells(self, rows: Any, columns: Any) -> tuple[Floats, Floats]:
        """The x and y (row, column) of some rows and columns, given as slices or positions."""
        x, y = self.centres
        if self.is_curvilinear:
            return x[rows][:, columns], y[rows][:, columns]
        across, down = np.meshgrid(x[columns], y[rows])
        return across, down

    def _facts(self) -> dict[str, str]:
        return {
            "cells": f"{self.shape[0]:,} rows × {self.shape[1]:,} columns",
            "cell size": "curvilinear cells" if self.is_curvilinear else "uneven cells",
            "bounds": "({:.10g}, {:.10g}, {:.10g}, {:.10g})".format(*self.bounds),
            "CRS": crs_label(self.crs),
        }

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, ModelGrid)
            and (self.dims, self.crs) == (other.dims, other.crs)
            and all(map(xr.Variable.equals, self._own.values(), other._own.values()))
            and self._own.keys() == other._own.keys()
        )

    def __hash__(self) -> int:
        return hash((self.shape, self.dims))
