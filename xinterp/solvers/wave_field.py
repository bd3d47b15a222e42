"""The random field of one structure, as a sum of waves along the axes on which it varies.

A range of 0 gives each hole, or each moment, a field of its own. Its coordinates are then replaced
by a few digits of their hash. Waves whose frequencies along those are uniform have unrelated phases
wherever a digit differs.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from xinterp.covariance.kernel_form import ranges_in
from xinterp.covariance.spectrum import Spectrum
from xinterp.covariance.structures import Structure
from xinterp.errors import XinterpError
from xinterp.kernels import waves as kernels
from xinterp.kernels.arrays import Floats, Integers
from xinterp.space.space import Space, diagonal, stretch_matrix
from xinterp.space.targets import Targets

Axes = tuple[int, ...]
_DIGITS, _DIGIT_BITS = 3, 10  # two holes in a billion share a field
_SPARSEST_LATTICE = 5  # cells for each target, past which a sum at each target is quicker
_FEWEST_LAYERS = 3  # a table of cosines and sines costs as much as two sums


@dataclass(frozen=True)
class CellsInLayers:
    """Targets as cells, each of them in every layer."""

    targets: Targets
    space: Space
    origin: Floats  # (axis, 1): taken off positions, to keep the digits of the phases
    grains: Floats  # (axis, 1): positions that round alike to these share their noise

    @functools.cached_property
    def positions(self) -> Floats:
        return self.targets.positions(self.space)

    @property
    def cells(self) -> int:
        return len(self.targets) // math.prod(self.targets.layers)

    def is_layered(self, axes: Axes) -> bool:
        place = axes[0] - self.space.ground_axes - self.targets.first_repeated
        return 0 <= place < len(self.targets.layers)

    def keys(self, axes: Axes, chosen: slice = slice(None)) -> Integers:
        """A number for each target, which follows from its position along some axes."""
        return kernels.position_keys(self.positions[axes, chosen], self.grains[axes, :])

    def along(self, axes: Axes, hashed: bool) -> Floats:
        """The coordinates of the layers or of the cells, whichever differ along those axes."""
        chosen = slice(None, None, self.cells) if self.is_layered(axes) else slice(self.cells)
        if not hashed:
            return self.positions[axes, chosen] - self.origin[axes, :]
        keys = self.keys(axes, chosen)[: self.positions[0, chosen].size]
        shifted = keys >> np.arange(_DIGITS)[:, None] * _DIGIT_BITS
        return np.asarray(shifted % 2**_DIGIT_BITS, np.float64)

    @functools.cached_property
    def lattice(self) -> tuple[Floats, Floats, Integers | slice] | None:
        """Columns and rows that hold all the cells, and their places, if that saves work."""
        targets = self.targets
        if not self.space.ground.is_plain or len(targets) < 256:
            return None
        x, y = targets.given_x, targets.given_y
        cells: Integers | slice = slice(None)
        if not targets.on_axes:
            (x, columns), (y, rows) = (np.unique_inverse(at[: self.cells]) for at in (x, y))
            cells = rows * len(x) + columns
        # The tables hold a row for each wave, so a long thin lattice would fill the memory.
        if len(x) * len(y) > _SPARSEST_LATTICE * self.cells or len(x) + len(y) > 10_000:
            return None
        return x - self.origin[0], y - self.origin[1], cells


def groups_in(space: Space) -> list[Axes]:
    """The axes that share a range: those of the ground, and then each further one."""
    ground, further = space.ground_axes, len(space.kinds) - space.has_variables
    return [tuple(range(ground)), *((ground + at,) for at in range(further))]


@dataclass(frozen=True)
class WaveField:
    spectrum: Spectrum
    # For each group of axes along which it varies, a matrix from the spectrum's axes to those.
    # None stands for a range of 0.
    frames: dict[Axes, Floats | None]
    dimensions: int  # of the spectrum

    @classmethod
    def of(cls, part: Structure, samples: CellsInLayers) -> "WaveField | None":
        """None if every range is 0 or infinite, which leaves only noise."""
        space, ranges = samples.space, ranges_in(samples.space, part)
        frames: dict[Axes, Floats | None] = {
            axes: None for axes in groups_in(space) if ranges[axes[0]] < math.inf
        }
        if not (smooth := [axes for axes in frames if ranges[axes[0]]]):
            return None
        dimensions, length, first = max(sum(map(len, smooth)), 3), ranges[smooth[0][0]], 0
        if part.model == "spherical" and dimensions > 3:
            raise XinterpError(
                "The spherical model is a valid covariance in at most three dimensions, so it "
                "cannot be simulated in both depth and time, or with either over so much of the "
                "globe. Use the exponential or the Matérn model."
            )
        for axes in smooth:
            frame = np.zeros((dimensions, len(axes)))
            own = length / ranges[axes[0]] if axes[0] else _ground_frame(part, samples)
            frame[first : first + len(axes)] = own
            frames[axes], first = frame, first + len(axes)
        scaled = [samples.positions[axes, :] * (length / ranges[axes[0]]) for axes in smooth]
        extent = diagonal(np.vstack(scaled)) or length
        spacing = extent / math.sqrt(len(samples.targets))
        spectrum = Spectrum.of(replace(part, range=length), extent / part.ratio, spacing)
        return cls(spectrum, frames, dimensions)

    def draw(self, random: np.random.Generator) -> Floats:
        drawn = self.spectrum.draw(random, self.dimensions)
        frequencies = [
            random.random((len(drawn), _DIGITS)) if frame is None else drawn[:, :-2] @ frame
            for frame in self.frames.values()
        ]
        return np.hstack([*frequencies, drawn[:, -2:]])

    def summing(self, places: CellsInLayers) -> Callable[[Floats], Floats]:
        """What turns waves into values (layer or 1, cell or 1), in the quickest way."""
        of_cells, of_layers = (
            [
                places.along(axes, frame is None)
                for axes, frame in self.frames.items()
                if places.is_layered(axes) == wanted
            ]
            for wanted in (False, True)
        )
        layers = np.vstack(of_layers) if of_layers else np.zeros((0, 1))
        if not of_cells:
            return lambda waves: kernels.at_points(waves, layers)[:, None]
        cells, count = np.vstack(of_cells), layers.shape[1]
        if len(cells) == 2 and self.frames.get((0, 1)) is not None and places.lattice:
            x, y, at = places.lattice
            return lambda waves: kernels.on_lattice(waves, x, y, layers).reshape(count, -1)[:, at]
        if count >= _FEWEST_LAYERS:
            return lambda waves: kernels.in_layers(waves, cells, layers)
        points = np.vstack([np.tile(cells, count), layers.repeat(places.cells, axis=1)])
        back: Integers | slice = slice(None)
        if len(self.frames) < len(groups_in(places.space)):  # many samples then have one value
            points, back = np.unique(points, axis=1, return_inverse=True)
        return lambda waves: kernels.at_points(waves, points)[back].reshape(count, -1)


def _ground_frame(part: Structure, samples: CellsInLayers) -> Floats:
    if not samples.space.is_globe:
        return np.reshape(stretch_matrix(part.azimuth, part.ratio), (2, 2))
    # The spectrum's third axis points up at the samples' centre.
    return np.asarray(np.linalg.svd(samples.origin[:3].T)[2][::-1])
