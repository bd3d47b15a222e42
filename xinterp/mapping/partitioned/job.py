"""What a task does with one piece of the target and the samples around it."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from xinterp.fitted.covariates import Sources
from xinterp.fitted.estimator import Estimator
from xinterp.fitted.lines_in_pieces import estimator_with_lines
from xinterp.kernels.arrays import Floats
from xinterp.mapping.builder import TargetBuilder
from xinterp.mapping.extrapolation import SampledRanges
from xinterp.mapping.gaps import Gaps
from xinterp.mapping.outputs import Clip, Output
from xinterp.mapping.partitioned.places import MapFrame, Places
from xinterp.mapping.plan import Plan
from xinterp.methods.base import Method
from xinterp.methods.fitting import traits_of
from xinterp.methods.reach import check_crowding
from xinterp.notices import collecting
from xinterp.samples.gather import gather_samples
from xinterp.samples.lazy.points import labelled
from xinterp.samples.sites import Known, Samples
from xinterp.solvers.estimate import Constant
from xinterp.space.grid import Grid


@dataclass(frozen=True)
class Job:
    """It is in the graph once, and holds no samples."""

    methods: dict[str, Method]
    template: xr.Dataset
    columns: tuple[str, ...]
    sources: Sources
    duplicates: str
    builder: TargetBuilder
    layout: MapFrame
    outputs: tuple[Output, ...]
    clip: Clip
    max_gap: float | None
    ranges: SampledRanges | None  # those of the subset, so that every piece has the same
    known: Known

    @property
    def bins(self) -> Grid | None:
        """The grid, if the methods give statistics of its cells."""
        return (
            self.layout.grid
            if any(traits_of(at).statistic for at in self.methods.values())
            else None
        )

    def run(self, places: Places, rows: Floats) -> Floats:
        """An array (output, variable, target)."""
        with collecting():  # the fit to a subset has already given the warnings
            points = labelled(self.template, self.columns, rows)
            maps = [
                places.run(self.layout, self.builder, self._plan(points, name, places))
                for name in self.methods
            ]
        return (maps[0] if len(maps) == 1 else np.concatenate(maps, axis=1))[:, :, 0]

    def _plan(self, points: xr.Dataset, name: str, places: Places) -> Plan:
        method, samples = self.methods[name], self._samples(points, name)
        estimator = Estimator.without_samples(method)
        gaps = Gaps(Constant(np.inf), np.zeros((1, 1), np.int64))
        if samples is not None:
            check_crowding(method, samples.variable(0))
            gaps = Gaps.of(samples) if self.max_gap else gaps
        if self.known.barriers or self.known.breaklines:
            estimator = estimator_with_lines(method, samples, self.known, places.box(self.layout))
        elif samples is not None:
            estimator = Estimator.of([method], samples)
            estimator = estimator.for_grid(self.bins) if self.bins else estimator
        steps = np.arange(1)
        plan = Plan(
            estimator, self.outputs, self.clip, steps, gaps if self.max_gap else None, self.max_gap
        )
        variable = list(self.methods).index(name)
        return replace(plan, ranges=self.ranges and self.ranges.of_variable(variable))

    def _samples(self, points: xr.Dataset, name: str) -> Samples | None:
        if not points.sizes["point"]:
            return None
        place = points["x"].values, points["y"].values, self.builder.sample_crs
        covariates = {
            key: points[key].values if raster is None else raster.sample(*place)
            for key, raster in self.sources.items()
        }
        terms = {key: xr.Variable(("term", "point"), at[None]) for key, at in covariates.items()}
        merged = not traits_of(self.methods[name]).statistic
        found = gather_samples(points, [name], self.duplicates, terms, merged=merged)
        if np.isnan(found.values).all():
            return None
        # As a step of a series, samples that make no triangle leave an empty map and no error.
        return replace(found, places=replace(found.places, steps=("piece",)))
