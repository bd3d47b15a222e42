"""Where a covariate lies beyond the range that the samples have."""

from dataclasses import dataclass

import numpy as np

from xinterp.kernels.arrays import Booleans, Floats, Integers
from xinterp.samples.sites import Samples

_ROUNDING = 1e-6  # of the range: a raster's float32 must not flag the cell of a sample


@dataclass(frozen=True)
class SampledRanges:
    """Arrays (variable, step, term). A map without samples has no limits."""

    lows: Floats
    highs: Floats

    @classmethod
    def of(cls, samples: Samples) -> "SampledRanges":
        lows, highs = np.concatenate([_ends(run) for run in samples.runs], axis=2)
        slack = _ROUNDING * np.fmax(highs - lows, np.abs(highs) * _ROUNDING)
        return cls(lows - slack, highs + slack)

    def of_variable(self, variable: int) -> "SampledRanges":
        return SampledRanges(self.lows[[variable]], self.highs[[variable]])

    def are_beyond(self, covariates: Floats, steps: Integers) -> Booleans:
        """Whether each (variable, step, term, target) lies beyond, given (term, target)."""
        lows, highs = (ends.take(steps, 1, mode="wrap")[..., None] for ends in vars(self).values())
        return np.asarray((covariates < lows) | (covariates > highs))


def _ends(run: Samples) -> Floats:
    ends = np.full((2, *run.values.shape[:2], len(run.places.covariates)), np.nan)
    for variable, step in np.ndindex(run.values.shape[:2]):
        if (present := ~np.isnan(run.values[variable, step])).any():
            terms = run.places.covariates_of([step]).reshape(-1, len(present))[:, present]
            ends[:, variable, step] = terms.min(axis=1), terms.max(axis=1)
    return ends
