"""Made-up places with barriers, and a truth in each that owes nothing to xinterp."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import shapely

import xinterp as xi

Truth = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Case(NamedTuple):
    samples: Any
    places: dict[str, np.ndarray]  # at which the truth is known
    truth: np.ndarray
    measured: np.ndarray  # the truth there, with noise like the samples'
    shapes: dict[str, Any]  # `barriers` or `within`
    bounds: tuple[float, ...]


def drawn(
    truth: Truth, water: Any, shapes: dict[str, Any], count: int, noise: float, seed: int
) -> Case:
    random = np.random.default_rng(seed)
    x, y = random.uniform(water.bounds[:2], water.bounds[2:], (20 * (count + 2000), 2)).T
    x, y = np.stack([x, y])[:, shapely.contains_xy(water, x, y)][:, : count + 2000]
    values = truth(x, y)
    noisy = values + noise * random.normal(size=len(x))
    samples = xi.as_points({"x": x[:count], "y": y[:count], "z": noisy[:count]})["z"]
    places = {"x": x[count:], "y": y[count:]}
    return Case(samples, places, values[count:], noisy[count:], shapes, water.bounds)


def smooth(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return np.sin(5 * x) + np.cos(4 * y + 2 * x)


def horseshoe(seed: int, count: int = 300, noise: float = 0.05, strip: float = 0.02) -> Case:
    """Two arms with a narrow strip of land between. Values rise all the way round the bend."""
    turn = np.linspace(np.pi / 2, 1.5 * np.pi, 40)
    bend = np.column_stack([np.cos(turn), np.sin(turn)]) / 2
    water = shapely.LineString([(3, 0.5), *bend, (3, -0.5)]).buffer(0.5 - strip / 2)

    def truth(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        along = np.where(x >= 0, np.sign(y) * (np.pi / 4 + x), np.arctan2(y, -x) / 2)
        return along + (np.hypot(np.minimum(x, 0), y) - 0.5) ** 2

    return drawn(truth, water, {"within": water}, count, noise, seed)


def faults(seed: int, count: int = 300, noise: float = 0.05, number: int = 5) -> Case:
    """A smooth surface, broken by faults whose throw dies out towards their ends."""
    random = np.random.default_rng([seed, 1])
    centres = random.uniform(0.15, 0.85, number) + 1j * random.uniform(0.15, 0.85, number)
    halves = random.uniform(0.2, 0.4, number) * np.exp(1j * random.uniform(0, np.pi, number))
    ends = np.column_stack([centres - halves, centres + halves])

    def truth(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        at = ((x + 1j * y)[:, None] - centres) / halves
        throws = np.sign(at.imag) * np.clip(1 - at.real**2, 0, 1) * np.exp(-np.abs(at.imag))
        return smooth(x, y) + 0.8 * throws.sum(axis=1)

    lines = shapely.multilinestrings(np.stack([ends.real, ends.imag], axis=2))
    return drawn(truth, shapely.box(0, 0, 1, 1), {"barriers": lines}, count, noise, seed)


def open_square(seed: int, barrier: Any, truth: Truth = smooth, noise: float = 0.1) -> Case:
    """The truth takes no notice of the barrier."""
    square = shapely.box(0, 0, 1, 1)
    return drawn(truth, square - barrier, {"barriers": barrier}, 300, noise, seed)


def rough(seed: int, smoothness: float = 0.5, length: float = 0.2) -> Truth:
    """A Matérn field with a sill of 1, as a sum of waves."""
    random = np.random.default_rng([seed, 2])
    waves = random.normal(size=(2, 1000)) / np.sqrt(random.chisquare(2 * smoothness, 1000)) / length
    phases = random.uniform(0, 2 * np.pi, 1000)
    return lambda x, y: np.cos(np.column_stack([x, y]) @ waves + phases).sum(axis=1) / np.sqrt(500)


def islands(seed: int, count: int = 2000, number: int = 100) -> Case:
    """Islands with ragged shores, in a sea that is 100 km across."""
    random, turn = np.random.default_rng([seed, 3]), np.linspace(0, 2 * np.pi, 60, endpoint=False)
    shores = []
    for centre in random.uniform(0, 1e5, (number, 2)):
        wobble = sum(np.sin(k * turn + random.uniform(0, 7)) / (2 + k) for k in (2, 3, 5, 8))
        radii = random.uniform(800, 3000) * (1 + wobble)
        shores.append(shapely.Polygon(centre + (radii * [np.cos(turn), np.sin(turn)]).T))
    land, field = shapely.union_all(shores), rough(seed, 1.0, 1e4)
    water = shapely.box(0, 0, 1e5, 1e5) - land
    return drawn(lambda x, y: 10 + field(x, y), water, {"barriers": land}, count, 0.1, seed)
