"""Covariates at the targets: read where and when a chunk needs them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import xarray as xr
from pyproj import CRS

from xinterp.fitted.classes import UNSEEN, Classes
from xinterp.fitted.covariates import carried
from xinterp.kernels.arrays import Booleans, Floats, Integers
from xinterp.space.layered import Layered, is_layered
from xinterp.space.raster import Raster
from xinterp.space.steps import Stepped, Steps, check_dims, matched, spread


class Wanted(NamedTuple):
    """Targets, in their own CRS."""

    x: Floats
    y: Floats
    crs: CRS | None
    places: Integers  # their positions, if they are points
    steps: Integers
    depths: Floats | None  # (target,), or (step, 1) at levels


@dataclass(frozen=True)
class Covariate:
    # A raster; the values (point,) or (step, point) at the targets; or None for their own depths.
    source: Stepped | Layered | Floats | None
    names: Mapping[int, str] = field(default_factory=dict)
    classes: Classes | None = None
    seen: Booleans | None = None  # (variable, step, class), if some map lacks a class

    @classmethod
    def of_raster(cls, name: str | None, raster: Raster, steps: Steps) -> "Covariate":
        """A background has no name."""
        if is_layered(raster, steps.vertical):
            return cls(Layered(raster), raster.classes or {})
        layers = steps.layers(raster.layers, f"The covariate {name}" if name else "The background")
        return cls(Stepped(raster, layers), raster.classes or {})

    @classmethod
    def of_points(cls, name: str, targets: xr.Dataset, steps: Steps) -> "Covariate":
        values, names, _ = carried(targets, name, "targets")
        what = f"At the targets, the covariate {name}"
        for dim in values.dims[:-1]:
            layers = matched(targets.get_index(dim), steps.points, what)
            values = values.isel({dim: 0 if layers is None else layers})
        if values.ndim == 1:
            return cls(values.values, names)
        check_dims(values, steps.dims, what)
        sizes = {dim: steps.points.sizes[dim] for dim in steps.dims}
        by_step = spread(values, sizes | {"point": values.sizes["point"]})
        return cls(by_step.reshape(-1, by_step.shape[-1]), names)

    def of_some(self, points: Integers) -> "Covariate":
        """For only these of the target points."""
        if not isinstance(self.source, np.ndarray):
            return self
        return replace(self, source=self.source[..., points])

    def with_classes(self, name: str, classes: Classes, seen: Booleans) -> "Covariate":
        classes.check_known(name, self.names)
        return replace(self, classes=classes, seen=None if seen.all() else seen)

    def at(self, asked: Wanted) -> Floats:
        """Values, or numbers of classes: (target,), or (step, target) if they change."""
        x, y, crs, places, steps, depths = asked
        if isinstance(self.source, Stepped):
            values = self.source.sample(x, y, crs, steps, bilinear=self.classes is None)
        elif isinstance(self.source, Layered):
            assert depths is not None
            values = self.source.sample(x, y, crs, depths, bilinear=self.classes is None)
        elif self.source is None:
            assert depths is not None
            values = depths + np.zeros(len(x))
        else:
            values = (
                self.source.take(steps, 0, mode="wrap") if self.source.ndim > 1 else self.source
            )
            values = values[..., places]
        return values if self.classes is None else self.classes.numbers(values, self.names)

    def terms(self, values: Floats) -> Floats:
        return values[None] if self.classes is None else self.classes.terms(values)

    def is_unseen(self, values: Floats, steps: Integers) -> Booleans | None:
        """Where a map has no sample of the class, as (variable or 1, step or 1, target)."""
        if self.classes is None:
            return None
        if self.seen is None:
            return np.asarray(values == UNSEEN)[None, None]
        seen = self.seen.take(steps, axis=1, mode="wrap")
        lacks = ~seen.take(np.nan_to_num(values).astype(np.int64), axis=2)
        return np.asarray((values == UNSEEN) | (lacks & ~np.isnan(values)))
