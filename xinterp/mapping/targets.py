"""The `target` of a prediction: a grid, which is estimated lazily, or points, at once."""

import functools
import math
import os
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from pyproj import CRS

from xinterp.errors import XinterpError, option, suggest
from xinterp.fitted.covariates import Sources, as_covariate
from xinterp.fitted.inputs import Inputs
from xinterp.geodata.georeference import with_mapping
from xinterp.kernels.arrays import Floats, Integers
from xinterp.mapping.builder import TargetBuilder
from xinterp.mapping.covariates import Covariate
from xinterp.mapping.labels import grid_coordinates, model_coordinates
from xinterp.mapping.lazy import map_over_grid, plan_chunks
from xinterp.mapping.plan import Plan
from xinterp.methods.base import Method
from xinterp.notices import warn
from xinterp.samples.assemble import with_crs
from xinterp.samples.axes import vertical_of
from xinterp.samples.convert import as_points
from xinterp.samples.hull import spread
from xinterp.samples.sites import Samples, Sites
from xinterp.samples.subsets import by_lot
from xinterp.space.crs import (
    check_coordinates,
    crs_label,
    crs_of,
    distance_unit,
    full_turn,
    transform,
)
from xinterp.space.distortion import warn_of_ballpark
from xinterp.space.grid import (
    Grid,
    ModelGrid,
    centres_along,
    grid_of,
    labels_of,
)
from xinterp.space.mask import Mask, as_mask
from xinterp.space.raster import is_raster
from xinterp.space.section import Section, places_along
from xinterp.space.space import Space, diagonal
from xinterp.space.steps import Steps
from xinterp.workers import map_over_workers


class Further(NamedTuple):
    """A result's dimensions before those of the target."""

    sizes: dict[str, int]
    dear: tuple[str, ...] = ()  # those along which each step has targets of its own


def as_target(target: Any, samples: xr.Dataset, chunks: Any = "auto") -> "Target":
    if isinstance(target, Target):
        return target
    grid = target if isinstance(target, Grid) else None
    if isinstance(target, str | os.PathLike) or is_raster(target):
        grid = grid_of(target)
    if isinstance(chunks, Mapping):
        labels = [own.dim for own in labels_of(grid)[::-1]] if grid and labels_of(grid) else "yx"
        axes = dict(zip(grid.dims if isinstance(grid, ModelGrid) else labels, "yx", strict=True))
        vertical = [axis.name] if (axis := vertical_of(samples)) else []
        dims = [*(set(samples.dims) - {"point"}), *vertical, *axes]
        for dim in set(chunks) - {*dims, "y", "x"}:
            raise XinterpError(f"`chunks` names no dimension {dim!r}. {suggest(dim, dims)}")
        chunks = {axes.get(dim, dim): size for dim, size in chunks.items()}
    if grid is not None:
        kind = ModelTarget if isinstance(grid, ModelGrid) else GridTarget
        return kind(target, crs_of(samples), chunks, grid)
    if not isinstance(chunks, str) or chunks != "auto":
        raise XinterpError("Estimates at points are computed at once. Leave `chunks` out.")
    return (SectionTarget if isinstance(target, Section) else PointTarget)(target, crs_of(samples))


class Target(ABC):
    """`x` and `y` are the points, or a lattice that stands for the grid."""

    dims: tuple[str, ...]
    columns: xr.Dataset | None = None  # what target points carry

    def __init__(self, x: Floats, y: Floats, own: CRS | None, sample_crs: CRS | None) -> None:
        self.x, self.y, self.crs, self.sample_crs = x, y, own or sample_crs, sample_crs
        warn_of_ballpark(x, y, own, sample_crs)
        if sample_crs is None and full_turn(own):
            warn(
                "no_crs",
                "The samples have no CRS, so distances are in plain degrees, which stretches the "
                f"map east to west. Give their {option('crs')} to measure in metres.",
            )

    @abstractmethod
    def coordinates(self) -> dict[Any, Any]: ...

    @abstractmethod
    def cell_size(self) -> tuple[float, float]: ...

    @abstractmethod
    def mask(self, mask: Any, sites: Sites, steps: Steps) -> Mask: ...

    @abstractmethod
    def covariate(self, name: str, steps: Steps) -> Covariate:
        """One that the target carries."""

    @abstractmethod
    def estimate(self, plan: Plan, builder: TargetBuilder, further: Further) -> Any:
        """An array (output, variable, *further, *dims)."""

    def regular_grid(self) -> Grid:
        raise XinterpError(
            "Binned needs the cells of an evenly spaced grid. Give a `Grid`, or use a method such "
            "as MovingAverage."
        )

    def some_places(self, count: int, mask: Mask | None) -> tuple[Floats, Floats, Integers]:
        """The x and y of targets from all over the mask, and their positions if they are points.

        Any first few of them are from all over too.
        """
        kept = (
            np.arange(len(self.x)) if mask is None else np.flatnonzero(mask.holds(self.x, self.y))
        )
        kept = np.random.default_rng(0).permutation(kept[by_lot(len(kept), count)])
        return self.x[kept], self.y[kept], kept

    def for_methods(self, methods: Mapping[str, Method]) -> "Target":
        """Once they are fitted. Only a target that solves each piece by itself needs them."""
        return self

    def _cells_across(self) -> float:
        return math.inf

    def builder(
        self, inputs: Inputs, samples: Samples, mask: Any, sources: Sources, steps: Steps
    ) -> TargetBuilder:
        if samples.names[0] not in inputs.backgrounds:  # with one, a map is sound however far
            self._check_near(samples.places)
        kept = None if mask is None else self.mask(mask, samples.places, steps)
        covariates, term = [], 0
        for name, raster in sources.items():
            if raster:
                own = Covariate.of_raster(name, raster, steps)
            else:
                own = Covariate(None) if name == steps.vertical else self.covariate(name, steps)
            if classes := inputs.classes.get(name):
                own = own.with_classes(name, classes, classes.seen(samples, term))
            covariates.append(own)
            term += classes.term_count if classes else 1
        under = inputs.backgrounds.get(samples.names[0])
        return TargetBuilder(
            self.crs,
            self.sample_crs,
            kept,
            tuple(covariates),
            cell_size=None,
            background=Covariate.of_raster(None, under, steps) if under else None,
            barriers=samples.places.known.barriers,
        )

    def _check_near(self, sites: Sites) -> None:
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
        targets = Space(self.sample_crs).positions(x[placed], y[placed])
        samples = sites.space.positions(sites.x, sites.y)
        ahead = targets.min(axis=1) - samples.max(axis=1), samples.min(axis=1) - targets.max(axis=1)
        gap, extent = np.linalg.norm(np.maximum(np.maximum(*ahead), 0)), diagonal(samples)
        if gap > 2 * extent + (diagonal(targets) / 16 if sites.is_geographic else 0.0):
            warn(
                "far_targets",
                f"The targets lie far from the samples: {gap:.3g} away, where the samples span "
                f"{extent:.3g}. The map will be flat or empty. Check each CRS ({both}) and the "
                "order of x and y.",
            )
        elif extent < diagonal(targets) / self._cells_across() / 2:
            warn(
                "one_cell",
                "All samples lie within one cell, so the map will be flat. Check each CRS "
                f"({both}) and the resolution.",
            )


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


class PointTarget(Target):
    dims = ("point",)

    def __init__(self, target: Any, sample_crs: CRS | None) -> None:
        try:
            self.points = self.columns = as_points(target)
        except XinterpError as error:
            raise XinterpError(
                f"The target is no Grid, Section, raster or points. {error}"
            ) from error
        own = crs_of(self.points)
        x, y = (np.asarray(self.points[axis], np.float64) for axis in "xy")
        check_coordinates(x, y, own or sample_crs, "targets")
        super().__init__(x, y, own, sample_crs)

    def coordinates(self) -> dict[Any, Any]:
        kept = {n: c.variable for n, c in self.points.coords.items() if c.dims == ("point",)}
        return {
            n: c.variable for n, c in with_crs(xr.Dataset(coords=kept), self.crs).coords.items()
        }

    def cell_size(self) -> tuple[float, float]:
        raise XinterpError(
            "`block=True` means the grid's cell, and points have none. Give (width, height)."
        )

    def mask(self, mask: Any, sites: Sites, steps: Steps) -> Mask:
        kept = as_mask(mask, (sites.x, sites.y, sites.crs), None, self.crs, steps)
        if len(self.x) and not kept.changes and not kept.holds(self.x, self.y).any():
            warn("empty_mask", "The mask holds none of the targets, so all are NaN. Check its CRS.")
        return kept

    def covariate(self, name: str, steps: Steps) -> Covariate:
        return Covariate.of_points(name, self.points, steps)

    def estimate(self, plan: Plan, builder: TargetBuilder, further: Further) -> Floats:
        run = functools.partial(_at_points, plan, builder, self.x, self.y)
        first, *others = map_over_workers(run, plan.batches())
        result = np.concatenate([first, *others], axis=2) if others else first
        return result.reshape(*plan.shape[:2], *further.sizes.values(), len(self.x))


class SectionTarget(PointTarget):
    dims = ("distance",)

    def __init__(self, section: Section, sample_crs: CRS | None) -> None:
        self.distances, x, y = places_along(section, section.crs or sample_crs)
        self.points = xr.Dataset(coords={"x": ("point", x), "y": ("point", y)})
        Target.__init__(self, x, y, section.crs, sample_crs)

    def coordinates(self) -> dict[Any, Any]:
        unit = distance_unit(self.crs)
        attrs = {"long_name": "distance along the section"} | ({"units": unit} if unit else {})
        along = {
            name: xr.Variable("distance", at.values, _without_axis(at.attrs)) if at.ndim else at
            for name, at in super().coordinates().items()
        }
        return along | {"distance": xr.Variable("distance", self.distances, attrs)}

    def covariate(self, name: str, steps: Steps) -> Covariate:
        raise XinterpError(f"A section has no values of the covariate {name}. Give a raster of it.")


def _without_axis(attrs: dict[Any, Any]) -> dict[Any, Any]:
    return {key: value for key, value in attrs.items() if key != "axis"}


def _at_points(plan: Plan, builder: TargetBuilder, x: Floats, y: Floats, steps: Integers) -> Floats:
    return builder.run_on_points(replace(plan, steps=steps), x, y)
