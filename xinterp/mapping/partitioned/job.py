"""What a task does with one piece of the target and the samples around it."""

from dataclasses import dataclass, replace

import numpy as np

from xinterp.fitted.estimator import Estimator
from xinterp.fitted.lines_in_pieces import estimator_with_lines
from xinterp.kernels.arrays import Floats
from xinterp.mapping.builder import TargetBuilder
from xinterp.mapping.extrapolation import SampledRanges
from xinterp.mapping.gaps import Gaps
from xinterp.mapping.outputs import Clip, Output
from xinterp.mapping.partitioned.coarse import Coarse
from xinterp.mapping.partitioned.places import MapFrame, Places
from xinterp.mapping.partitioned.rows import RowReader
from xinterp.mapping.plan import Plan
from xinterp.methods.base import Method
from xinterp.methods.fitting import traits_of
from xinterp.methods.reach import check_crowding
from xinterp.notices import collecting
from xinterp.solvers.estimate import Constant
from xinterp.space.grid import Grid


@dataclass(frozen=True)
class Job:
    """It is in the graph once, and holds no samples but the coarse ones."""

    methods: dict[str, Method]
    reader: RowReader
    builder: TargetBuilder
    layout: MapFrame
    outputs: tuple[Output, ...]
    clip: Clip
    max_gap: float | None
    ranges: SampledRanges | None  # those of the subset, so that every piece has the same
    coarse: dict[str, Coarse]  # for the variables whose gaps are filled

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
            maps = [
                places.run(self.layout, self.builder, self._plan(rows, name, places))
                for name in self.methods
            ]
        return (maps[0] if len(maps) == 1 else np.concatenate(maps, axis=1))[:, :, 0]

    def _plan(self, rows: Floats, name: str, places: Places) -> Plan:
        method, known, coarse = self.methods[name], self.reader.known, self.coarse.get(name)
        rows = coarse.added_to(rows, places.box(self.layout)) if coarse else rows
        samples = self.reader.samples(rows, name, merged=not traits_of(method).statistic)
        estimator = Estimator.without_samples(method)
        gaps = Gaps(Constant(np.inf), np.zeros((1, 1), np.int64))
        if samples is not None:
            check_crowding(method, samples.variable(0))
            gaps = Gaps.of(samples) if self.max_gap else gaps
        if known.barriers or known.breaklines:
            estimator = estimator_with_lines(method, samples, known, places.box(self.layout))
        elif samples is not None and coarse:
            estimator = coarse.estimator(samples)
        elif samples is not None:
            estimator = Estimator.of([method], samples)
            estimator = estimator.for_grid(self.bins) if self.bins else estimator
        steps = np.arange(1)
        plan = Plan(
            estimator, self.outputs, self.clip, steps, gaps if self.max_gap else None, self.max_gap
        )
        variable = list(self.methods).index(name)
        return replace(plan, ranges=self.ranges and self.ranges.of_variable(variable))
