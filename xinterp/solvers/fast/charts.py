"""Two coordinates in which square boxes can be laid over the samples, on a plane or the globe."""

import math
from dataclasses import dataclass

import numpy as np

from xinterp.kernels.arrays import Floats
from xinterp.space.space import Space


@dataclass(frozen=True)
class Flat:
    """A plane is its own chart."""

    def of(self, positions: Floats) -> Floats:
        return positions

    def positions(self, u: Floats, v: Floats) -> Floats:
        return np.stack(np.broadcast_arrays(u, v))

    def half_sides(self, u: Floats, v: Floats, half: Floats | float) -> Floats:
        """The true half width and half height of squares of the chart."""
        return np.full((2, len(u)), half)

    def is_too_wide(self, half: float) -> bool:
        """Whether a square is too curved to be interpolated."""
        return False

    def holds(self, u: Floats, v: Floats, half: Floats | float) -> np.ndarray:
        """Which squares of the chart any position can fall in."""
        return np.ones(len(u), bool)


@dataclass(frozen=True)
class Globe(Flat):
    """Longitude from the samples' middle, shrunk to its true length there, and reduced latitude."""

    radii: tuple[float, float]  # at the equator and the pole
    middle: float
    shrink: float

    def of(self, positions: Floats) -> Floats:
        x, y, z = positions
        longitude = (np.arctan2(y, x) - self.middle + math.pi) % (2 * math.pi) - math.pi
        ring = np.sqrt(x * x + y * y) * (self.radii[1] / self.radii[0])
        return np.stack([longitude * self.shrink, np.arctan2(z, ring)])

    def positions(self, u: Floats, v: Floats) -> Floats:
        longitude, ring = u / self.shrink + self.middle, self.radii[0] * np.cos(v)
        axes = ring * np.cos(longitude), ring * np.sin(longitude), self.radii[1] * np.sin(v)
        return np.stack(np.broadcast_arrays(*axes))

    def half_sides(self, u: Floats, v: Floats, half: Floats | float) -> Floats:
        width = np.cos(np.clip(np.abs(v) - half, 0, math.pi / 2)) * half / self.shrink
        return np.asarray(self.radii[0] * np.stack(np.broadcast_arrays(width, half)))

    def is_too_wide(self, half: float) -> bool:
        return half > self.shrink * math.pi / 8

    def holds(self, u: Floats, v: Floats, half: Floats | float) -> np.ndarray:
        edge = math.pi * (1 + 1e-12)
        return (np.abs(u) - half <= edge * self.shrink) & (np.abs(v) - half <= edge / 2)


def chart_for(space: Space, positions: Floats) -> Flat:
    if len(positions) == 2:
        return Flat()
    assert space.crs is not None and space.crs.ellipsoid is not None
    radii = space.crs.ellipsoid.semi_major_metre, space.crs.ellipsoid.semi_minor_metre
    x, y, _ = positions
    shrink = max(float(np.hypot(x, y).mean()) / radii[0], 0.02)
    return Globe(radii, math.atan2(y.mean(), x.mean()), shrink)
