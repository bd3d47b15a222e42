"""Random waves whose sum has a variogram model's covariance.

Drawn straight from the spectrum, nearly all waves would be about as long as the range. Conditioning
removes those, and the few short ones left would show as bands. So every octave that a map can show
gets many waves, and their amplitudes make up for it. Over realizations the covariance is exact.

Waves are drawn in three dimensions, as a wavenumber `k` along the ground and one across it, so
the same ones serve a plane and the globe. Depth and time may add more. Wavenumbers are in radians
per range.
"""

import math
from dataclasses import dataclass

import numpy as np

from xinterp.covariance.structures import UNBOUNDED, Structure
from xinterp.kernels.arrays import Floats

WAVES = 1024
_GOLDEN = (math.sqrt(5) - 1) / 2
_SPHERICAL_WIDTH = 3.0  # the spherical spectrum ripples about the exponential one of range 1/3


@dataclass(frozen=True)
class Spectrum:
    """Of one structure, without its nugget and anisotropy."""

    part: Structure
    knots: Floats  # the logarithms of some wavenumbers
    shares: Floats  # the share of the waves below each

    @classmethod
    def of(cls, part: Structure, extent: float, spacing: float) -> "Spectrum":
        """For samples that span `extent` and lie about `spacing` apart."""
        longest, shortest = part.range / extent, part.range / spacing
        longest = longest if part.model in UNBOUNDED else min(longest, 1.0)
        top = 40.0 if part.model == "gaussian" else max(1e4 * shortest, 1e3)
        k = np.geomspace(1e-3 * longest, top, 500)
        # Level between the map's size and its finest likely cells, unless there is nothing there.
        density = _density(part, k)
        fading = density / np.maximum.accumulate(density) if part.model not in UNBOUNDED else 1.0
        wanted = fading**0.125 / (1 + 2 * longest / k) / (1 + k / max(100 * shortest, 10))
        shares = np.append(0, np.cumsum(wanted[1:]))
        return cls(part, np.log(k), shares / shares[-1])

    @property
    def white(self) -> float:
        """The variance of waves too short to draw. At any useful lag it acts as a nugget."""
        part, k = self.part, math.exp(self.knots[-1])
        if part.model in UNBOUNDED:
            return part.psill * float(_density(part, np.array(k))) / (part.shape or 1)
        tails = {"gaussian": 0.0, "spherical": 1.5 / k}
        return float(part.psill * tails.get(part.model, (1 + k * k) ** -(part.shape or 0.5)))

    def draw(self, random: np.random.Generator, axes: int = 3) -> Floats:
        """Rows of frequencies in turns per unit of distance, a phase and an amplitude.

        There are three axes or more. The spherical model has no spectrum in more than three.
        """
        part, order = self.part, np.arange(WAVES)
        places = (order + random.random(WAVES)) / WAVES
        k = np.exp(np.interp(places, self.shares, self.knots))
        piece = np.searchsorted(self.shares, places, "right").clip(1, len(self.knots) - 1) - 1
        variances = _density(part, k) * np.diff(self.knots)[piece] / np.diff(self.shares)[piece]
        across, so_far = [], k
        for known in range(2, axes):
            across.append(_next_wavenumber(part, so_far, known, random))
            so_far = np.hypot(so_far, across[-1])
        if part.model == "spherical":
            variances *= _ripples(so_far)
        # Steps of the golden ratio leave no direction out of any band of wavenumbers.
        angles = math.pi * (order * _GOLDEN + random.random() + 0.02 * random.random(WAVES))
        numbers = np.column_stack([k * np.cos(angles), k * np.sin(angles), *across])
        amplitudes = np.sqrt(2 * part.psill * variances / WAVES)
        waves = np.column_stack([numbers, random.random(WAVES), amplitudes])
        if part.model in UNBOUNDED:
            waves = np.vstack([waves, self._tilt(random, axes)])
        waves[:, :axes] /= math.tau * part.range
        return waves

    def _tilt(self, random: np.random.Generator, axes: int) -> Floats:
        """Without a sill, waves too long to draw add up to a random slope: a slow sine an axis."""
        k, shape = math.exp(self.knots[0]), self.part.shape or 1.0
        variance = self.part.psill * _density(self.part, np.array(k)) / (2 * (2 - shape))
        variances = variance * np.where(np.arange(axes) < 2, 1, 2 / shape)
        amplitudes = random.normal(size=axes) * np.sqrt(variances)
        return np.column_stack([k * np.eye(axes), np.full(axes, -0.25), amplitudes])


def _density(part: Structure, k: Floats) -> Floats:
    """The variance on a plane for each unit of log k, for a partial sill of 1."""
    if part.model in UNBOUNDED:
        shape = part.shape or 1.0
        factor = shape * 2**shape * math.gamma(1 + shape / 2) / math.gamma(1 - shape / 2)
        return np.asarray(factor * k**-shape)
    if part.model == "gaussian":
        return np.asarray(k * k / 2 * np.exp(-k * k / 4))
    shape, squared = part.shape or 0.5, (k / _width(part)) ** 2
    return np.asarray(2 * shape * squared * np.exp(-(shape + 1) * np.log1p(squared)) + 1e-300)


def _next_wavenumber(part: Structure, k: Floats, known: int, random: np.random.Generator) -> Floats:
    """That along one more axis, given its length `k` in the `known` ones."""
    if part.model == "gaussian":
        return random.normal(0, math.sqrt(2), len(k))
    if part.model in UNBOUNDED:
        freedom, scale = (part.shape or 1.0) + known, k
    else:
        freedom, scale = 2 * (part.shape or 0.5) + known, np.hypot(k, _width(part))
    return scale * random.standard_t(freedom, len(k)) / math.sqrt(freedom)


def _width(part: Structure) -> float:
    return _SPHERICAL_WIDTH if part.model == "spherical" else 1.0


def _ripples(k: Floats) -> Floats:
    """The spherical model's spectrum in three dimensions, over the exponential one's."""
    from scipy.special import spherical_jn

    return np.asarray((spherical_jn(1, k / 2) * (_SPHERICAL_WIDTH**2 + k * k) / (2 * k)) ** 2)
