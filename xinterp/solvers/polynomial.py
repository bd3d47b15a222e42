"""A polynomial surface."""

from dataclasses import dataclass

import numpy as np

from xinterp.kernels.arrays import Floats
from xinterp.solvers.drift import Drift
from xinterp.solvers.estimate import Estimate, Request
from xinterp.space.targets import Targets

_RUN = 1 << 15


@dataclass(frozen=True)
class PolynomialSolver:
    drift: Drift
    coefficients: Floats  # (column, term)

    def estimate(self, targets: Targets, request: Request) -> Estimate:
        chosen = self.coefficients[request.columns]
        out = np.empty((len(chosen), len(targets)))
        for start in range(0, len(targets), _RUN):
            run = slice(start, start + _RUN)
            terms = self.drift.at(targets.x[run], targets.y[run], np.zeros(0))
            out[:, run] = chosen[:, :1] + chosen[:, 1:] @ terms
        return Estimate(out)
