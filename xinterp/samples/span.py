"""The range of the samples, by which a map is judged to stray."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from xinterp.kernels.arrays import Floats
from xinterp.samples.sites import Sites
from xinterp.thresholds import NEAR_ZERO


class Span(NamedTuple):
    """On a side where some values are only bounds, a map rightly goes past all of them."""

    values: Floats  # without gaps, and with a raised limit brought back to the others
    is_open_below: bool
    is_open_above: bool

    @classmethod
    def of(cls, runs: Sequence[Sites]) -> Self:
        values = np.concatenate([run.values[run.present] for run in runs])
        if all(run.bounds is None for run in runs):
            return cls(values, False, False)
        marks = (0 * run.values + (0 if run.bounds is None else run.bounds) for run in runs)
        sides = np.concatenate([own[run.present] for own, run in zip(marks, runs, strict=True)])
        lower, upper = values[sides < 0], values[sides > 0]
        telling = np.concatenate([values[sides == 0], np.sort(lower)[:1], np.sort(upper)[-1:]])
        return cls(values.clip(telling.min(), telling.max()), bool(len(lower)), bool(len(upper)))

    @property
    def ends_at_zero(self) -> bool:
        """Whether none is negative and some come close. Non-detects may lie anywhere down to it."""
        low, high = self.values.min(), self.values.max()
        return bool(low >= 0 and (self.is_open_below or low < NEAR_ZERO * high))

    def including(self, *values: float) -> Self:
        return self._replace(values=np.append(self.values, values))

    def closed(self, estimates: Floats) -> Floats:
        """Those beyond an open side, brought back to it."""
        low = self.values.min() if self.is_open_below else -np.inf
        return estimates.clip(low, self.values.max() if self.is_open_above else np.inf)
