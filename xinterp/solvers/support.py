"""From the variance of a noisy point to that of what is estimated: a true value, or a block."""

from dataclasses import dataclass

import numpy as np

from xinterp.kernels.arrays import Floats
from xinterp.kernels.covariance import covariance_matrix
from xinterp.solvers.estimate import Estimate, Request, Solver
from xinterp.solvers.system import System
from xinterp.space.targets import Targets


@dataclass(frozen=True)
class OnSupport:
    system: System
    certain: bool  # the values do not vary at all

    def adjust(self, estimate: Estimate, targets: Targets) -> Estimate:
        variance, multiplier = estimate.variance, estimate.multiplier
        if variance is None:
            return estimate
        if self.certain:
            return estimate._replace(
                variance=variance * 0, multiplier=None if multiplier is None else multiplier * 0
            )
        if lost := self.system.model.nugget - self.system.target_nugget:
            variance -= lost
        if self.system.block:
            variance -= self._within_blocks(targets)
        return estimate._replace(variance=np.maximum(variance, 0.0, out=variance))

    def _within_blocks(self, targets: Targets) -> Floats:
        """The mean semivariance between the parts of each block, without the nugget."""
        system, sides = self.system, self.system.block_sides(targets)
        alike = sides.shape[2] == 1 and not (system.space.crs and system.space.crs.is_geographic)
        x, y = (targets.x[:1], targets.y[:1]) if alike else (targets.x, targets.y)
        first, second = (
            system.space.positions(x + dx / 2, y + dy / 2)
            - system.space.positions(x - dx / 2, y - dy / 2)
            for dx, dy in sides
        )
        origin = np.zeros((len(first), 1))
        reach = float(2 * (first**2 + second**2).sum(axis=0).max())

        def covariances(lag: Floats) -> Floats:
            return np.asarray(covariance_matrix(system.model, reach, origin, lag[None])[0])

        # Of n by n parts, (n - |i|)(n - |j|) pairs are i columns and j rows apart.
        n, total = system.block_points, np.zeros(len(x))
        across = np.arange(1 - n, n)[:, None]
        for i in range(n):
            lags = (i * first[:, None] + across * second[:, None]) / n
            pairs = (n - i) * (2 if i else 1) * (n - np.abs(across))
            total += (pairs * covariances(lags.reshape(len(lags), -1)).reshape(-1, len(x))).sum(0)
        return np.asarray(covariances(origin) - total / n**4)


@dataclass(frozen=True)
class SupportedSolver:
    solver: Solver
    support: OnSupport

    def estimate(self, targets: Targets, request: Request) -> Estimate:
        return self.support.adjust(self.solver.estimate(targets, request), targets)
