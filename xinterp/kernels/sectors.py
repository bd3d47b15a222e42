"""Sectors around a target, counted clockwise from north.

A sample's *side* of a ray from the target is positive if it lies clockwise of the ray. A sector
holds its first ray and not its last, and the sector that holds due east also holds the target's
own place. With four sectors these are the quadrants of gstat's `omax`. They lie on the ground,
and reach through every depth and time.
"""

from typing import NamedTuple

import numpy as np

from xinterp.kernels.arrays import LANES, Floats, Integers, plain

Matrix = tuple[float, float, float, float]

# For each of eight rays, the side as a multiple of the offset east and of the offset north.
_SIDES = np.array([[1, 0], [1, -1], [0, -1], [-1, -1], [-1, 0], [-1, 1], [0, 1], [1, 1]], float)


class Compass(NamedTuple):
    """The directions at a run of tiles. An array has one tile if all are alike."""

    normals: Floats  # (tile, ray, axis, lane): a side is the product of an offset with one of these
    slack: Floats  # (tile, lane): a side this near to 0 is on the ray, but for rounding


def no_sectors(axes: int) -> Compass:
    return Compass(np.zeros((1, 1, axes, LANES)), np.zeros((1, LANES)))


def compass_at(
    tiled: Floats, sectors: int, to_map: Matrix | None, largest: float, further: int = 0
) -> Compass:
    """For targets (tile, axis, lane). `largest` is the samples' largest absolute coordinate."""
    tiled = tiled[:, : tiled.shape[1] - further]
    if tiled.shape[1] == 3:
        frames, gain = _east_and_north(tiled), 1.0
    else:
        matrix = np.reshape(to_map or (1.0, 0.0, 0.0, 1.0), (2, 2))
        frames = np.repeat(matrix[None, :, :, None], LANES, axis=3)
        gain = 0.0 if to_map is None else float(np.abs(matrix).sum())
    east, north = _SIDES[:: 8 // sectors].T[..., None, None]
    normals = east * frames[:, None, 0] + north * frames[:, None, 1]
    normals = np.pad(normals, ((0, 0), (0, 0), (0, further), (0, 0))) if further else normals
    size = np.abs(tiled).max(axis=1) + largest if gain else np.zeros((1, LANES))
    return Compass(plain(normals), plain(8 * np.finfo(float).eps * gain * size))


def _east_and_north(tiled: Floats) -> Floats:
    """Unit vectors (tile, east or north, axis, lane) at Earth-centred targets."""
    x, y, z = tiled.swapaxes(0, 1)
    ring = np.sqrt(x * x + y * y)
    radius, at_pole = np.sqrt(ring * ring + z * z), ring == 0  # a pole has longitude 0
    cosine, sine, rise = (x + at_pole) / (ring + at_pole), y / (ring + at_pole), z / radius
    frames = [[-sine, cosine, np.zeros_like(z)], [-rise * cosine, -rise * sine, ring / radius]]
    return np.array(frames).transpose(2, 0, 1, 3)


def sectors_of(offsets: Floats, compass: Compass) -> Integers:
    """The sector (tile, lane, sample) of each offset (axis, tile, lane, sample)."""
    sides = (compass.normals[..., None] * offsets.swapaxes(0, 1)[:, None]).sum(axis=2)
    clockwise = sides >= -compass.slack[:, None, :, None]
    within = clockwise & ~np.roll(clockwise, -1, axis=1)
    return np.asarray(np.where(within.any(axis=1), within.argmax(axis=1), sides.shape[1] // 4))
