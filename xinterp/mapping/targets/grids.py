"""Grids as targets, which are estimated lazily."""

import math
from typing import Any

import numpy as np
import xarray as xr
from pyproj import CRS

from xinterp.errors import XinterpError, option
from xinterp.fitted.covariates import as_covariate
from xinterp.geodata.georeference import with_mapping
from xinterp.kernels.arrays import Floats, Integers
from xinterp.mapping.builder import TargetBuilder
from xinterp.mapping.covariates import Covariate
from xinterp.mapping.labels import grid_coordinates, model_coordinates
from xinterp.mapping.lazy import map_over_grid, plan_chunks
from xinterp.mapping.plan import Plan
from xinterp.mapping.targets.base import Further, Target
from xinterp.notices import warn
from xinterp.samples.hull import spread
from xinterp.samples.sites import Sites
from xinterp.space.crs import (
    check_coordinates,
)
from xinterp.space.grid import (
    Grid,
    ModelGrid,
    centres_along,
)
from xinterp.space.mask import Mask, as_mask
from xinterp.space.raster import is_raster
from xinterp.space.steps import Steps


class GridTarget(Target):
    dims = "y", "x"

    def __init__(self, target: Any, sample_crs: CRS | None, chunks: Any, grid: Grid) -> None:
        self.given, self.chunks, self.grid = target, chunks, grid
        x, y = self._lattice(sample_crs)
        super().__init__(x.ravel(), y.ravel(), grid.crs, sample_crs)

    def _lattice(self, sample_crs: CRS | None) -> tuple[Floats, Floats]:
        inner = centres_along(self.grid, 0, 0, 1), centres_along(self.grid, 1, 0, 1)
        check_coordinates(*inner, self.grid.crs or sample_crs, "grid's cells")
        west, south, east, north = self.grid.bounds
        x, y = np.meshgrid(np.linspace(west, east, 17), np.linspace(south, north, 17))
        return x, y

    def coordinates(self) -> dict[Any, Any]:
        return grid_coordinates(self.grid, self.crs)

    def cell_size(self) -> tuple[float, float]:
        return self.grid.resolution

    def regular_grid(self) -> Grid:
        return self.grid

    def mask(self, mask: Any, sites: Sites, steps: Steps) -> Mask:
        return as_mask(mask, (sites.x, sites.y, sites.crs), self.grid, self.crs, steps)

    def covariate(self, name: str, steps: Steps) -> Covariate:
        if is_raster(self.given):
            if name in getattr(self.given, "variables", self.given.coords):
                return Covariate.of_raster(
                    name, as_covariate(with_mapping(self.given)[name]), steps
                )
            if getattr(self.given, "name", None) == name:
                return Covariate.of_raster(name, as_covariate(self.given), steps)
        raise XinterpError(
            f"The grid has no values of the covariate {name}. Give a raster of it, as in "
            + option(f"covariates={{{name!r}: path}}", f"covariate {name}=PATH")
            + "."
        )

    def estimate(self, plan: Plan, builder: TargetBuilder, further: Further) -> Any:
        sizes = further.sizes | dict(zip("yx", self.grid.shape, strict=True))
        chunks = plan_chunks(self.chunks, sizes, math.prod(plan.shape[:2]), further.dear)
        return map_over_grid(plan, builder, self.grid, chunks)

    def some_places(self, count: int, mask: Mask | None) -> tuple[Floats, Floats, Integers]:
        def kept(square: Floats) -> Floats:
            rows, columns = (square[::-1] * np.array(self.grid.shape)[:, None]).astype(np.int64)
            _, first = np.unique(rows * self.grid.shape[1] + columns, return_index=True)
            x, y = self._centres(rows[np.sort(first)], columns[np.sort(first)])
            places = np.stack([x, y])[:, ~np.isnan(x + y)]
            return places if mask is None else places[:, mask.holds(*places)]

        x, y = spread(kept, count, most=4 * math.prod(self.grid.shape))
        return x, y, np.arange(len(x))

    def _centres(self, rows: Integers, columns: Integers) -> tuple[Floats, Floats]:
        a, _, west, _, e, north = tuple(self.grid.transform)[:6]
        return west + a * (columns + 0.5), north + e * (rows + 0.5)

    def _cells_across(self) -> float:
        return math.hypot(*self.grid.shape) if max(self.grid.shape) > 1 else math.inf


class ModelTarget(GridTarget):
    """A curvilinear or unevenly spaced grid, whose result has the template's dimensions."""

    grid: ModelGrid

    def _lattice(self, sample_crs: CRS | None) -> tuple[Floats, Floats]:
        self.dims = self.grid.dims
        x, y = self.grid.cells(*(np.linspace(0, n - 1, 33).astype(int) for n in self.grid.shape))
        check_coordinates(x, y, self.grid.crs or sample_crs, "grid's cells")
        return x[~np.isnan(x)], y[~np.isnan(x)]

    def _centres(self, rows: Integers, columns: Integers) -> tuple[Floats, Floats]:
        (rows, down), (columns, across) = np.unique_inverse(rows), np.unique_inverse(columns)
        x, y = self.grid.cells(rows, columns)
        return x[down, across], y[down, across]

    def coordinates(self) -> dict[Any, Any]:
        return model_coordinates(self.grid, self.crs)

    def cell_size(self) -> tuple[float, float]:
        raise XinterpError(
            "`block=True` means the grid's cell, and these differ in size. Give (width, height)."
        )

    def regular_grid(self) -> Grid:
        return Target.regular_grid(self)

    def mask(self, mask: Any, sites: Sites, steps: Steps) -> Mask:
        if isinstance(mask, np.ndarray) and mask.shape == self.grid.shape:
            mask = xr.DataArray(mask, self.coordinates(), self.dims)
        kept = as_mask(mask, (sites.x, sites.y, sites.crs), None, self.crs, steps)
        if not kept.changes and not kept.holds(self.x, self.y).any():
            x, y = self.grid.cells(slice(None), slice(None))
            if not kept.holds(x.ravel(), y.ravel()).any():
                warn(
                    "empty_mask",
                    "The mask holds none of the grid's cells, so all are NaN. Check its CRS.",
                )
        return kept
