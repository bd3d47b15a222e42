"""A solver that works on a local projection of longitudes and latitudes."""

from dataclasses import dataclass

import numpy as np

from xinterp.solvers.estimate import Estimate, Request, Solver
from xinterp.space.space import Plane
from xinterp.space.targets import Targets


@dataclass(frozen=True)
class OnPlane:
    plane: Plane
    inner: Solver

    def estimate(self, targets: Targets, request: Request) -> Estimate:
        x, y = np.nan_to_num(self.plane.positions(targets.x, targets.y), nan=1e10)
        flat = Targets(
            x, y, shape=targets.shape, cells=targets.cells, covariates=targets.covariates
        )
        return self.inner.estimate(flat, request)
