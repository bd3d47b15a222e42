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
_RUN = 128  # points in a table at a time, so that it stays in the cache
_SINE = tuple((-1) ** k * math.tau ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(9))


def at_points(waves: Floats, positions: Floats) -> Floats:
    """The sum of the waves at positions (axis, point)."""
    padded = _padded(positions)
    out = np.empty(padded.shape[1])
    _sum_waves(plain(waves), padded, out)
    return out[: positions.shape[1]]


def in_layers(waves: Floats, cells: Floats, layers: Floats) -> Floats:
    """The same (layer, cell), where the first axes are the cells' and the rest the layers'.

    It is a matrix product, as cos(a + b) = cos a cos b - sin a sin b.
    """
    count, out = len(waves), np.empty((layers.shape[1], cells.shape[1]))
    along = np.column_stack([waves[:, : len(cells)], np.zeros(count), np.ones(count)])
    others = np.column_stack([-waves[:, len(cells) : -1], waves[:, -1]])
    for rows in _runs(len(out), 8 * _RUN):
        down = _table(others, layers[:, rows]).T
        for run in _runs(cells.shape[1], _RUN):
            out[rows, run] = down @ _table(along, cells[:, run])
    return out


def on_lattice(waves: Floats, x: Floats, y: Floats, layers: Floats) -> Floats:
    """The same for a plane's cells, which are a product too. An array (layer and row, column)."""
    count, middle, half = len(waves), (x[0] + x[-1]) / 2, (len(x) + 1) // 2
    offsets = x - middle
    # Evenly spaced columns mirror each other about their middle, which halves the work.
    mirror = np.abs(offsets + offsets[::-1]).max() <= 4 * np.spacing(np.abs(x).max())
    along = np.column_stack([waves[:, 0], np.zeros(count), np.ones(count)])
    across = _table(along, offsets[None, : half if mirror else None])
    phases = waves[:, -2] + waves[:, 0] * middle
    others = np.column_stack([-waves[:, 1:-2], -phases, waves[:, -1]])
    rows = np.vstack([np.tile(y, layers.shape[1]), layers.repeat(len(y), axis=1)])
    out = np.empty((rows.shape[1], len(x)))
    for run in _runs(len(out), 8 * _RUN):
        down = _table(others, rows[:, run]).T
        if mirror:
            even, odd = down[:, :count] @ across[:count], down[:, count:] @ across[count:]
            out[run, :half], out[run, half:] = even + odd, (even - odd)[:, : len(x) - half][:, ::-1]
        else:
            out[run] = down @ across
    return out


def _runs(count: int, size: int) -> list[slice]:
    return [slice(start, start + size) for start in range(0, count, size)]


def position_keys(positions: Floats, grain: Floats | float) -> Integers:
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


def _table(waves: Floats, positions: Floats) -> Floats:
    """An array (cosines and then sines of the waves, point)."""
    padded = _padded(positions)
    out = aligned(2 * len(waves), padded.shape[1], zeroed=False)
    _fill_table(plain(waves), padded, out)
    return out[:, : positions.shape[1]]


@inline
def _turns(waves: Floats, wave: int, positions: Floats, tile: int) -> Lanes:
    axes, tiles = len(positions), positions.shape[1] // LANES
    turns = load(positions, tile) * waves[wave, 0] + waves[wave, axes]
    for axis in range(1, axes):
        turns += load(positions, axis * tiles + tile) * waves[wave, axis]
    return turns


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
    for tile in range(len(out) // LANES):
        total = splat(0.0)
        for wave in range(len(waves)):
            total += _cosine(_turns(waves, wave, positions, tile)) * waves[wave, len(positions) + 1]
        store(out, tile, total)


@kernel
def _fill_table(waves: Floats, positions: Floats, out: Floats) -> None:
    tiles = positions.shape[1] // LANES
    for row in range(len(out)):
        wave, shift = row % len(waves), 0.25 * (row >= len(waves))
        for tile in range(tiles):
            cosine = _cosine(_turns(waves, wave, positions, tile) - shift)
            store(out, row * tiles + tile, cosine * waves[wave, len(positions) + 1])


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
