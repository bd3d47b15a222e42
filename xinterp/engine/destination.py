"""Where estimates go: onto a lazy grid, or to points at once."""

import itertools
import math
import os
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xinterp.engine.covariates import Sources, carried
from xinterp.engine.labels import grid_coordinates
from xinterp.engine.lazy import GridState, map_over_grid, plan_chunks
from xinterp.engine.placing import Placing
from xinterp.engine.plan import Plan
from xinterp.errors import XinterpError, suggest, warn
from xinterp.geometry.crs import check_coordinates, crs_label, crs_of, full_turn, transform
from xinterp.geometry.grid import Grid
from xinterp.geometry.mask import as_mask
from xinterp.geometry.metric import Metric, diagonal
from xinterp.geometry.raster import Raster, as_raster, is_raster
from xinterp.kernels.arrays import Floats, Integers
from xinterp.samples.assemble import with_crs
from xinterp.samples.convert import as_points
from xinterp.samples.sites import Sites

# Builds the plan for some steps, given as positions among all steps, of every variable.
Planner = Callable[[Integers], Plan]


class Destination:
    """The `target` of `interpolate`, checked against the samples."""

    def __init__(self, target: Any, samples: xr.Dataset, chunks: Any) -> None:
        sample_crs, dims = crs_of(samples), [*(set(samples.dims) - {"point"}), "y", "x"]
        for dim in set(chunks) - set(dims) if isinstance(chunks, Mapping) else ():
            raise XinterpError(f"`chunks` names no dimension {dim!r}. {suggest(dim, dims)}")
        self.given, self.chunks = target, chunks
        self.grid: Grid | None = None
        if isinstance(target, Grid | str | os.PathLike) or is_raster(target):
            self.grid = target if isinstance(target, Grid) else Grid.like(target)
            own = self.grid.crs
            west, south, east, north = self.grid.bounds
            lattice = np.meshgrid(np.linspace(west, east, 17), np.linspace(south, north, 17))
            self.x, self.y = (axis.ravel() for axis in lattice)
            inner = self.grid._along(0, 0, 1), self.grid._along(1, 0, 1)
            check_coordinates(*inner, own or sample_crs, "grid's cells")
        else:
            if not isinstance(chunks, str) or chunks != "auto":
                raise XinterpError("Estimates at points are computed at once. Leave `chunks` out.")
            try:
                self.points = as_points(target)
            except XinterpError as error:
                raise XinterpError(f"The target is no Grid, raster or points. {error}") from error
            own = crs_of(self.points)
            self.x, self.y = (np.asarray(self.points[axis], np.float64) for axis in "xy")
            check_coordinates(self.x, self.y, own or sample_crs, "targets")
        self.crs, self.sample_crs = own or sample_crs, sample_crs
        if sample_crs is None and full_turn(own):
            warn(
                "The samples have no CRS, so distances are in plain degrees, which stretches the "
                "map east to west. Give their `crs` (--crs) to measure in metres."
            )

    @property
    def dims(self) -> tuple[str, ...]:
        return ("point",) if self.grid is None else ("y", "x")

    def coordinates(self) -> dict[Any, Any]:
        if self.grid is not None:
            return grid_coordinates(self.grid, self.crs)
        kept = {n: c.variable for n, c in self.points.coords.items() if c.dims == ("point",)}
        return {
            n: c.variable for n, c in with_crs(xr.Dataset(coords=kept), self.crs).coords.items()
        }

    def check_near(self, sites: Sites) -> None:
        """Warn where a mix-up of CRSs or units would give a flat map."""
        if len(sites) < 2 or not len(self.x):
            return
        x, y = transform(self.x, self.y, self.crs, self.sample_crs)
        placed = ~np.isnan(x)
        both = f"samples: {crs_label(self.sample_crs)}; targets: {crs_label(self.crs)}"
        if not placed.any():
            raise XinterpError(
                f"No target has a position in the samples' CRS ({both}). Check both."
            )
        targets, samples = (
            Metric(self.sample_crs).positions(x[placed], y[placed]),
            sites.positions(),
        )
        ahead = targets.min(axis=1) - samples.max(axis=1), samples.min(axis=1) - targets.max(axis=1)
        gap, extent = np.linalg.norm(np.maximum(np.maximum(*ahead), 0)), diagonal(samples)
        cell = diagonal(targets) / math.hypot(*self.grid.shape) if self.grid else 0.0
        if gap > 2 * extent + (diagonal(targets) / 16 if sites.is_geographic else 0.0):
            warn(
                f"The targets lie far from the samples: {gap:.3g} away, where the samples span "
                f"{extent:.3g}. The map will be flat or empty. Check each CRS ({both}) and the "
                "order of x and y."
            )
        elif extent < cell / 2 and self.grid and max(self.grid.shape) > 1:
            warn(
                "All samples lie within one cell, so the map will be flat. Check each CRS "
                f"({both}) and the resolution."
            )

    def placing(self, sites: Sites, mask: Any, sources: Sources, cells_are_blocks: bool) -> Placing:
        if cells_are_blocks and self.grid is None:
            raise XinterpError(
                "`block=True` means the grid's cell, and points have none. Give (width, height)."
            )
        if mask is not None:
            mask = as_mask(mask, (sites.x, sites.y, sites.crs), self.grid, self.crs)
            if self.grid is None and len(self.x) and not mask.holds(self.x, self.y).any():
                warn("The mask holds none of the targets, so all are NaN. Check its CRS.")
        covariates = tuple(source or self._carried(name) for name, source in sources.items())
        cell = self.grid.resolution if cells_are_blocks and self.grid else None
        return Placing(self.crs, self.sample_crs, mask, covariates, cell)

    def _carried(self, name: str) -> Raster | Floats:
        if self.grid is None:
            return carried(self.points, name, "targets")
        if is_raster(self.given):
            if name in getattr(self.given, "variables", self.given.coords):
                return as_raster(self.given[name])
            if getattr(self.given, "name", None) == name:
                return as_raster(self.given)
        raise XinterpError(
            f"The grid has no values of the covariate {name}. Give a raster of it, as in "
            f"covariates={{{name!r}: path}} (--covariate {name}=PATH)."
        )

    def estimate(
        self,
        planner: Planner,
        placing: Placing,
        further: dict[str, int],
        variables: int,
        outputs: int,
    ) -> Any:
        """An array (layer, ..., target dims), whose layers run by output and then by variable."""
        steps = np.arange(math.prod(further.values())).reshape(tuple(further.values()))
        layers = variables * outputs
        if self.grid is None:
            result = placing.run_on_points(planner(steps.ravel()), self.x, self.y)
            return result.reshape(layers, *further.values(), len(self.x))

        sizes = further | dict(zip("yx", self.grid.shape, strict=True))
        chunks = plan_chunks(self.chunks, sizes, layers)
        edges = tuple(np.cumsum((0, *along)) for along in chunks)
        plans = {}
        for block in itertools.product(*(range(len(along)) for along in chunks[:-2])):
            window = tuple(slice(*edges[axis][at : at + 2]) for axis, at in enumerate(block))
            plans[block] = planner(np.ravel(steps[window]))
        return map_over_grid(GridState(plans, placing, self.grid, edges), chunks, layers)
