"""The coordinates in which one body of water is meshed."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from xinterp.kernels.arrays import Floats
from xinterp.space.space import Matrix


@dataclass(frozen=True)
class Sheet:
    """A plane moved to the samples' middle, and stretched so that the field has no direction.

    The globe's plane is stereographic. That keeps angles, so only lengths need correcting.
    """

    origin: tuple[float, float]
    stretch: Matrix
    radius: float  # of the globe, or infinite

    def of(self, points: Floats) -> Floats:
        """From the plane, as (axis, point)."""
        (a, b, c, d), x, y = self.stretch, points[0] - self.origin[0], points[1] - self.origin[1]
        return np.stack([a * x + b * y, c * x + d * y])

    def of_shape(self, shape: Any) -> Any:
        return shapely.transform(shape, lambda at: self.of(at.T).T)

    def magnification(self, points: Floats) -> Floats:
        """Lengths here over those on the ground."""
        return np.asarray(
            1 + (self._from_tangent(points) ** 2).sum(axis=0) / (2 * self.radius) ** 2
        )

    def ground(self, points: Floats) -> Floats:
        """Positions between which the straight distance is that of the variogram."""
        if self.radius == math.inf:
            return points
        depth = np.full(points.shape[1], 2 * self.radius)
        return np.asarray(
            np.vstack([self._from_tangent(points), depth]) / self.magnification(points)
        )

    def _from_tangent(self, points: Floats) -> Floats:
        return np.asarray(points - self.of(np.zeros((2, 1))))
