"""Unconditional Gaussian fields. Each is a function of position and of its key alone."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xinterp.covariance.kernel_form import directed_space
from xinterp.covariance.spectrum import Spectrum
from xinterp.covariance.structures import Covariance, Structure
from xinterp.kernels import waves as kernels
from xinterp.kernels.arrays import Floats, Integers
from xinterp.samples.sites import Sites
from xinterp.space.space import Space, diagonal, stretch_matrix
from xinterp.space.targets import Targets

Key = tuple[int, ...]
_GRAIN_BITS = 35  # positions that agree in so many bits share their nugget: 0.2 mm on the globe
_SPARSEST_LATTICE = 5  # cells for each target, past which a sum at each target is quicker


@dataclass(frozen=True)
class Fields:
    """Fields of mean 0 with one covariance, in the CRS of some samples."""

    space: Space
    origin: Floats  # (axis, 1): taken off positions, to keep the digits of the phases
    spectra: tuple[Spectrum, ...]
    frames: tuple[Floats, ...]  # for each: from the spectrum's three axes to those of positions
    white: float  # the variance that differs between any two places
    grain: float

    @classmethod
    def of(cls, covariance: Covariance, sites: Sites) -> "Fields":
        # A direction needs a flat map, on which kriging then measures too.
        space = directed_space(sites) if covariance.is_anisotropic else sites.space
        positions = sites.positions(space)
        origin = positions.mean(axis=1, keepdims=True)
        extent = diagonal(positions) or covariance.structures[0].range
        parts = [part for part in covariance.structures if part.psill]
        spacing = extent / math.sqrt(len(sites))
        spectra = tuple(Spectrum.of(part, extent / part.ratio, spacing) for part in parts)
        frames = tuple(_frame(part, space, origin[:, 0]) for part in parts)
        grain = 2.0 ** (math.frexp(np.abs(positions).max() + extent)[1] - _GRAIN_BITS)
        white = covariance.nugget + sum(spectrum.white for spectrum in spectra)
        return cls(space, origin, spectra, frames, white, grain)

    def at(self, targets: Targets, keys: Sequence[Key], noise: Floats | None = None) -> Floats:
        """An array (key, target). `noise` is the standard deviation of an error at each target."""
        positions, lattice = targets.positions(self.space), self._lattice(targets)
        places, centred = kernels.position_keys(positions, self.grain), positions - self.origin
        out = np.empty((len(keys), len(targets)))
        for row, key in zip(out, keys, strict=True):
            random = np.random.default_rng(np.random.SeedSequence(key[0], spawn_key=key[1:]))
            of_field, of_noise = random.integers(1 << 63, size=2).tolist()
            waves = self._waves(random)
            if lattice is None:
                row[:] = kernels.at_points(waves, centred)
            else:
                x, y, cells = lattice
                row[:] = kernels.on_lattice(waves, x, y).ravel()[cells]
            kernels.add_noise(places, of_field, math.sqrt(self.white), row)
            if noise is not None:
                kernels.add_noise(places, of_noise, noise, row)
        return out

    def _waves(self, random: np.random.Generator) -> Floats:
        waves = [np.zeros((0, len(self.origin) + 2))]
        for spectrum, frame in zip(self.spectra, self.frames, strict=True):
            drawn = spectrum.draw(random)
            waves.append(np.hstack([drawn[:, :3] @ frame, drawn[:, 3:]]))
        return np.vstack(waves)

    def _lattice(self, targets: Targets) -> tuple[Floats, Floats, Integers | slice] | None:
        """Columns and rows that hold all the targets, and their cells, if that saves work."""
        if not self.space.is_plain or len(targets) < 256:
            return None
        x, y = targets.given_x, targets.given_y
        cells: Integers | slice = slice(None)
        if not targets.on_axes:
            (x, columns), (y, rows) = np.unique_inverse(x), np.unique_inverse(y)
            cells = rows * len(x) + columns
        # The tables hold a row for each wave, so a long thin lattice would fill the memory.
        if len(x) * len(y) > _SPARSEST_LATTICE * len(targets) or len(x) + len(y) > 10_000:
            return None
        return x - self.origin[0], y - self.origin[1], cells


def _frame(part: Structure, space: Space, centre: Floats) -> Floats:
    if not space.is_globe:
        return np.vstack([np.reshape(stretch_matrix(part.azimuth, part.ratio), (2, 2)), [0, 0]])
    # The spectrum's third axis points up at the samples' centre.
    return np.asarray(np.linalg.svd(centre[None])[2][::-1])
