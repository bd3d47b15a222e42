"""The parts of a random field: sums of cosine waves, and noise that is a function of position.

A wave is a row: its frequency along each axis, its phase, and its amplitude. Angles are in turns.
"""

import math

import numpy as np

from xinterp.kernels.arrays import LANES, Floats, Integers, aligned, plain, whole_tiles
from xinterp.kernels.compile import inline, kernel
from xinterp.kernels.elementary import log
from xinterp.kernels.lanes import Lanes, absolute, load, maximum, splat, sqrt, store

_ROUNDER = 1.5 * 2.0**52  # adding this rounds to a whole number
_SINE = tuple((-1) ** k * math.tau ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(9))


def at_points(waves: Floats, positions: Floats) -> Floats:
    """The sum of the waves at positions (axis, point)."""
    padded = _padded(positions)
    out = np.empty(padded.shape[1])
    _sum_waves(plain(waves), padded, out)
    return out[: positions.shape[1]]


def on_lattice(waves: Floats, x: Floats, y: Floats) -> Floats:
    """The same on a plane's cells (row, column), as cos(a + b) = cos a cos b - sin a sin b."""
    count, middle, half = len(waves), (x[0] + x[-1]) / 2, (len(x) + 1) // 2
    offsets = x - middle
    down = _table(-waves[:, 1], -(waves[:, 2] + waves[:, 0] * middle), waves[:, 3], y).T
    # Evenly spaced columns mirror each other about their middle, which halves the work.
    mirror = np.abs(offsets + offsets[::-1]).max() <= 4 * np.spacing(np.abs(x).max())
    across = _table(
        waves[:, 0], np.zeros(count), np.ones(count), offsets[: half if mirror else None]
    )
    if not mirror:
        return down @ across
    even, odd = down[:, :count] @ across[:count], down[:, count:] @ across[count:]
    return np.hstack([even + odd, (even - odd)[:, : len(x) - half][:, ::-1]])


def position_keys(positions: Floats, grain: float) -> Integers:
    """A number for each position. Rounding to `grain` hides how its last bits were computed."""
    whole = np.rint(positions / grain).astype(np.int64)
    keys = np.zeros(whole_tiles(positions.shape[1]) * LANES, np.int64)
    for along in whole:
        keys[: len(along)] += along
        _scramble_all(keys)
    return keys


def add_noise(keys: Integers, stream: int, deviation: Floats | float, out: Floats) -> None:
    """Add a normal number for each key: the same one whenever the key and the stream are."""
    noise = np.empty(len(keys))
    _normal(keys, stream, aligned(2, LANES), noise)
    out += deviation * noise[: len(out)]


def _padded(positions: Floats) -> Floats:
    padded = aligned(len(positions), whole_tiles(positions.shape[1]) * LANES)
    padded[:, : positions.shape[1]] = positions
    return padded


def _table(frequencies: Floats, phases: Floats, amplitudes: Floats, along: Floats) -> Floats:
    padded = _padded(along[None])
    out = aligned(2 * len(phases), padded.shape[1], zeroed=False)
    _fill_table(np.column_stack([frequencies, phases, amplitudes]), padded, out)
    return out[:, : len(along)]


@inline
def _cosine(turns: Lanes) -> Lanes:
    """To 1e-13, as the sine of an angle within a quarter turn of 0."""
    angle = 0.25 - absolute(turns - ((turns + _ROUNDER) - _ROUNDER))
    square = angle * angle
    series = ((square * _SINE[8] + _SINE[7]) * square + _SINE[6]) * square + _SINE[5]
    series = ((series * square + _SINE[4]) * square + _SINE[3]) * square + _SINE[2]
    return ((series * square + _SINE[1]) * square + _SINE[0]) * angle


@kernel
def _sum_waves(waves: Floats, positions: Floats, out: Floats) -> None:
    axes, tiles = len(positions), len(out) // LANES
    for tile in range(tiles):
        total = splat(0.0)
        for wave in range(len(waves)):
            turns = load(positions, tile) * waves[wave, 0] + waves[wave, axes]
            turns += load(positions, tiles + tile) * waves[wave, 1]
            if axes == 3:
                turns += load(positions, 2 * tiles + tile) * waves[wave, 2]
            total += _cosine(turns) * waves[wave, axes + 1]
        store(out, tile, total)


@kernel
def _fill_table(waves: Floats, along: Floats, out: Floats) -> None:
    tiles = along.shape[1] // LANES
    for row in range(len(out)):  # the waves' cosines, and then their sines
        wave, shift = row % len(waves), 0.25 * (row >= len(waves))
        for tile in range(tiles):
            turns = load(along, tile) * waves[wave, 0] + (waves[wave, 1] - shift)
            store(out, row * tiles + tile, _cosine(turns) * waves[wave, 2])


@inline
def _scramble(key: int) -> np.uint64:
    """SplitMix64, which spreads each bit of a counter over all 64."""
    bits = np.uint64(key) + np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ bits >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ bits >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return bits ^ bits >> np.uint64(31)


@kernel
def _scramble_all(keys: Integers) -> None:
    for index in range(len(keys)):
        keys[index] = _scramble(keys[index])


@kernel
def _normal(keys: Integers, stream: int, uniform: Floats, out: Floats) -> None:
    """By the Box-Muller transform, from the two halves of a scrambled key."""
    for tile in range(len(keys) // LANES):
        for lane in range(LANES):
            bits = _scramble(keys[tile * LANES + lane] ^ stream)
            uniform[0, lane] = (np.int64(bits >> np.uint64(32)) + 0.5) * 2.0**-32
            uniform[1, lane] = np.int64(bits & np.uint64(0xFFFFFFFF)) * 2.0**-32
        radius = sqrt(maximum(log(load(uniform, 0)) * -2.0, 0.0))
        store(out, tile, radius * _cosine(load(uniform, 1)))
