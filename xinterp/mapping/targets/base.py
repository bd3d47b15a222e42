"""What every target of a prediction can do."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from pyproj import CRS

from xinterp.errors import XinterpError, option
from xinterp.fitted.covariates import Sources
from xinterp.fitted.inputs import Inputs
from xinterp.kernels.arrays import Floats, Integers
from xinterp.mapping.builder import TargetBuilder
from xinterp.mapping.covariates import Covariate
from xinterp.mapping.plan import Plan
from xinterp.methods.base import Method
from xinterp.notices import warn
from xinterp.samples.sites import Samples, Sites
from xinterp.samples.subsets import by_lot
from xinterp.space.crs import (
    crs_label,
    full_turn,
    transform,
)
from xinterp.space.distortion import warn_of_ballpark
from xinterp.space.grid import (
    Grid,
)
from xinterp.space.mask import Mask
from xinterp.space.space import Space, diagonal
from xinterp.space.steps import Steps


class Further(NamedTuple):
    """A result's dimensions before those of the target."""

    sizes: dict[str, int]
    dear: tuple[str, ...] = ()  # those along which each step has targets of its own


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
