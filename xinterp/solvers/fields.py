"""Unconditional Gaussian fields. Each is a function of position and of its key alone.

Several variables are mixtures of independent fields, the *factors*. The mixing matrices are lower
triangular, so the mapped variable needs only the first factor.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from xinterp.covariance.kernel_form import directed_space, flat_space, ranges_in, variables_in
from xinterp.covariance.structures import Covariance
from xinterp.kernels import waves as kernels
from xinterp.kernels.arrays import Floats, Integers
from xinterp.samples.sites import Sites
from xinterp.solvers.wave_field import Axes, CellsInLayers, WaveField, groups_in
from xinterp.space.space import Space, diagonal
from xinterp.space.targets import Targets

Key = tuple[int, ...]
_GRAIN_BITS = 35  # positions that agree in so many bits share their nugget: 0.2 mm on the globe


@dataclass(frozen=True)
class Fields:
    """Fields of mean 0 with one covariance, in the CRS of some samples.

    Each part comes with its mixing matrix (variable, factor).
    """

    space: Space
    origin: Floats  # these two are those of `CellsInLayers`
    grains: Floats
    waves: tuple[tuple[WaveField, Floats], ...]
    whites: dict[Axes, Floats]  # noise that differs between any two places along some axes

    @classmethod
    def of(cls, covariance: Covariance, sites: Sites) -> "Fields":
        space = _space_for(covariance, sites)
        positions, groups = sites.positions(space), groups_in(space)
        grains = np.ones((len(positions), 1))
        for axes in groups:
            largest = np.abs(positions[axes, :]).max() + diagonal(positions[axes, :])
            grains[axes, :] = 2.0 ** (math.frexp(largest)[1] - _GRAIN_BITS)
        samples = CellsInLayers(
            sites.targets(), space, positions.mean(axis=1, keepdims=True), grains
        )
        count, everywhere = variables_in(covariance, space), sum(groups, ())
        waves, whites = [], {everywhere: covariance.nuggets_over(count)[:count, :count]}
        for part in filter(lambda part: part.psill, covariance.structures):
            sills, white = part.sills_over(count)[:count, :count] / part.psill, part.psill
            if (field := WaveField.of(part, samples)) is not None:
                waves.append((field, _mixing(sills)))
                white = field.spectrum.white
            ranges = ranges_in(space, part)
            axes = tuple(axis for axis in everywhere if ranges[axis] < math.inf)
            whites[axes] = whites.get(axes, 0.0) + white * sills
        mixings = {axes: _mixing(sills) for axes, sills in whites.items()}
        return cls(space, samples.origin, grains, tuple(waves), mixings)

    def at(self, targets: Targets, keys: Sequence[Key], noise: Floats | None = None) -> Floats:
        """An array (key, target). `noise` is the standard deviation of an error at each target."""
        out = np.zeros((len(keys), len(targets)))
        if not out.size:
            return out
        places = CellsInLayers(targets, self.space, self.origin, self.grains)
        randoms = [
            np.random.default_rng(np.random.SeedSequence(key[0], spawn_key=key[1:])) for key in keys
        ]
        streams = [random.integers(1 << 63, size=2).tolist() for random in randoms]
        variables = np.zeros(1, int)
        if self.space.has_variables and targets.further[-1].any():
            variables = targets.further[-1].astype(int)
        for row, part in self._factor(places, variables, 0, randoms, [each[0] for each in streams]):
            out[row] += part
        for factor in range(1, variables.max() + 1):
            some = np.flatnonzero(variables >= factor)
            own = replace(places, targets=targets.only(some))
            first = [int(random.integers(1 << 63)) for random in randoms]
            for row, part in self._factor(own, variables[some], factor, randoms, first):
                out[row, some] += part
        if noise is not None:
            where = places.keys(tuple(range(len(self.origin))))
            for values, (_, stream) in zip(out, streams, strict=True):
                kernels.add_noise(where, stream, noise, values)
        return out

    def _factor(
        self,
        places: CellsInLayers,
        variables: Integers,
        factor: int,
        randoms: list[np.random.Generator],
        streams: list[int],
    ) -> Iterator[tuple[int, Floats]]:
        """For each key, what a factor adds. `streams` are those of the first noise."""
        summings = [field.summing(places) for field, _ in self.waves]
        wheres = [places.keys(axes) for axes in self.whites]
        for row, (random, stream) in enumerate(zip(randoms, streams, strict=True)):
            total = np.zeros(len(places.targets))
            layered = total.reshape(-1, places.cells)
            for (field, mixing), summing in zip(self.waves, summings, strict=True):
                shares = np.broadcast_to(mixing[variables, factor], total.shape)
                layered += summing(field.draw(random)) * shares.reshape(layered.shape)
            for where, mixing in zip(wheres, self.whites.values(), strict=True):
                if (shares := mixing[variables, factor]).any():
                    kernels.add_noise(where, stream, shares, total)
                stream = int(random.integers(1 << 63))
            yield row, total


def _space_for(covariance: Covariance, sites: Sites) -> Space:
    """A direction needs a flat map, on which kriging then measures too.

    So does a spherical structure with a further axis, since it has no waves in four dimensions.
    """
    kinds = tuple(axis.kind for axis in sites.axes)
    space = Space(sites.crs, kinds=kinds, scales=(1.0,) * len(kinds))
    ground = directed_space(sites) if covariance.is_anisotropic else space.ground
    for part in covariance.structures:
        dimensions = sum(0 < length < math.inf for length in ranges_in(space, part))
        if part.model == "spherical" and dimensions > 3:
            ground = flat_space(sites) or ground
    return replace(ground, kinds=kinds, scales=space.scales)


def _mixing(sills: Floats) -> Floats:
    """The Cholesky factor of a matrix that may be singular."""
    lower, left = np.zeros(sills.shape), sills.astype(float)
    for factor in range(len(sills)):
        if left[factor, factor] > 1e-13 * sills[factor, factor]:
            lower[factor:, factor] = left[factor:, factor] / math.sqrt(left[factor, factor])
            left -= np.outer(lower[:, factor], lower[:, factor])
    return lower
