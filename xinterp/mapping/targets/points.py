"""Points and sections as targets, which are estimated at once."""

import functools
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from pyproj import CRS

from xinterp.errors import XinterpError
from xinterp.kernels.arrays import Floats, Integers
from xinterp.mapping.builder import TargetBuilder
from xinterp.mapping.covariates import Covariate
from xinterp.mapping.plan import Plan
from xinterp.mapping.targets.base import Further, Target
from xinterp.notices import warn
from xinterp.samples.assemble import with_crs
from xinterp.samples.convert import as_points
from xinterp.samples.sites import Sites
from xinterp.space.crs import (
    check_coordinates,
    crs_of,
    distance_unit,
)
from xinterp.space.mask import Mask, as_mask
from xinterp.space.section import Section, places_along
from xinterp.space.steps import Steps
from xinterp.workers import map_over_workers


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
