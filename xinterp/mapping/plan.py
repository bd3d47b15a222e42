"""The outputs that were asked for, at any targets."""

from dataclasses import dataclass, replace

import numpy as np

from xinterp.fitted.estimator import Estimator
from xinterp.kernels.arrays import Booleans, Floats, Integers
from xinterp.mapping.extrapolation import SampledRanges
from xinterp.mapping.gaps import Gaps
from xinterp.mapping.outputs import Clip, Output, derive
from xinterp.models.shifted import Shifted
from xinterp.solvers.estimate import Flag
from xinterp.space.targets import Targets
from xinterp.threads import one_blas_thread


@dataclass(frozen=True)
class Plan:
    estimator: Estimator
    outputs: tuple[Output, ...]
    clip: Clip
    steps: Integers
    gaps: Gaps | None = None  # if `max_gap` or an output needs them
    max_gap: float | None = None
    has_classes: bool = False  # among the covariates
    ranges: SampledRanges | None = None  # if there are covariates, and flags are wanted
    levels: Floats | None = None  # with these, `steps` runs through them for each step

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.outputs), self.estimator.variables, len(self.steps)

    @property
    def sample_steps(self) -> Integers:
        return self.steps if self.levels is None else self.steps // len(self.levels)

    @property
    def flags(self) -> Flag:
        """Those that the result declares."""
        beyond = 0 if self.max_gap is None else Flag.BEYOND_MAX_GAP
        beyond |= Flag.EXTRAPOLATED * (self.ranges is not None)
        return Flag(0xFF) | beyond | Flag.UNSEEN_CLASS * self.has_classes

    def batches(self) -> list[Integers]:
        """The steps, cut where one part needs none of the solves that another has yet to make."""
        sizes = [len(each) for each in self.estimator.batches(self.sample_steps)]
        return np.split(self.steps, np.cumsum(sizes)[:-1])

    def of_variable(self, variable: int) -> "Plan":
        return replace(
            self,
            estimator=self.estimator.of_variable(variable),
            gaps=self.gaps and replace(self.gaps, columns=self.gaps.columns[[variable]]),
            ranges=self.ranges and self.ranges.of_variable(variable),
        )

    def blank(self, targets: int, reason: Flag) -> Floats:
        """What `run` returns where nothing is estimated."""
        blank = np.empty((*self.shape, targets))
        for rows, output in zip(blank, self.outputs, strict=True):
            rows[:] = reason if output.kind == "flags" else np.nan
        return blank

    def blank_where(self, result: Floats, where: Booleans, reason: Flag) -> None:
        """Empty some of what `run` returned. `where` broadcasts to (variable, step, target)."""
        np.copyto(result, self.blank(1, reason), where=where)

    @one_blas_thread()
    def run(self, targets: Targets, background: Floats | None = None) -> Floats:
        """An array (output, variable, step, target). `background` is (step or 1, target)."""
        if self.levels is not None:
            return self._at_levels(self.levels, targets, background)
        result = self._estimated(targets, background)
        if self.ranges is not None:
            is_beyond = self.ranges.are_beyond(targets.covariates, self.steps).any(axis=2)
            result[[output.kind for output in self.outputs].index("flags")] += (
                Flag.EXTRAPOLATED * is_beyond
            )
        if self.gaps is not None:
            distances = self.gaps.at(targets, self.steps)
            too_far = distances > (self.max_gap or np.inf)
            for layers, output in zip(result, self.outputs, strict=True):
                if output.kind == "distance":
                    layers[:] = distances
                layers[too_far] = Flag.BEYOND_MAX_GAP if output.kind == "flags" else np.nan
        return result

    def _at_levels(self, levels: Floats, targets: Targets, background: Floats | None) -> Floats:
        """All at once, since neighbouring levels share their samples."""
        (steps, step_of), (own, level_of) = map(np.unique_inverse, divmod(self.steps, len(levels)))
        shape = len(steps), len(own), len(targets)
        if background is not None:
            background, given = np.zeros(shape), background
            background[step_of, level_of] = given
            background = background.reshape(len(steps), -1)
        plan = replace(self, steps=steps, levels=None)
        result = plan.run(targets.repeated(levels[own]), background)
        result = result.reshape(*self.shape[:2], -1, len(targets))
        order = step_of * len(own) + level_of
        return result if np.array_equal(order, np.arange(result.shape[2])) else result[:, :, order]

    def _estimated(self, targets: Targets, background: Floats | None) -> Floats:
        variance = any(output.needs_variance for output in self.outputs)
        flags = any(output.kind == "flags" for output in self.outputs)
        result = np.empty((*self.shape, len(targets)))
        is_empty = np.ones(self.shape[1:], bool)
        for *maps, distribution in self.estimator.distributions(
            targets, self.steps, variance, flags
        ):
            is_empty[*maps] = False
            if background is not None:
                distribution = Shifted(distribution, background.take(maps[1], 0, mode="clip"))
            for layers, output in zip(result, self.outputs, strict=True):
                if output.kind == "distance":
                    continue
                rows = derive(output, distribution, self.clip)
                if rows.size == result.size:
                    return rows.reshape(result.shape)  # the common case needs no copy
                layers[*maps] = rows
        result[:, is_empty] = self.blank(1, Flag.TOO_FEW_NEIGHBORS)[:, is_empty]
        return result
