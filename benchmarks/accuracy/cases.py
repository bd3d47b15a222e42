"""Training and test points: real data, and simulated fields of several kinds."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

import xinterp as xi

MEUSE = Path(__file__).parents[2] / "data" / "meuse" / "meuse.csv"
SIMULATED = (
    "smooth", "rough", "noisy", "anisotropic", "skewed", "outliers", "clustered", "preferential"
)  # fmt: skip
SIZES = (60, 100, 200, 400)
TEST_POINTS = 400


class Case(NamedTuple):
    kind: str
    train: np.ndarray  # rows of x, y, z
    test: np.ndarray


def all_cases(repeats: int, seed: int) -> Iterator[Case]:
    for repeat in range(repeats):
        for index, kind in enumerate(("meuse", "elevation", *SIMULATED)):
            random = np.random.default_rng([seed, repeat, index])
            size = SIZES[repeat % len(SIZES)]
            if kind == "meuse":
                rows, size = _meuse(random, repeat), 100
            elif kind == "elevation":
                rows = _elevation(random, size + TEST_POINTS)
            else:
                rows = _simulated(kind, random, size)
            yield Case(kind, rows[:size], rows[size:])


def _meuse(random: np.random.Generator, repeat: int) -> np.ndarray:
    metal = ("zinc", "copper", "lead", "cadmium")[repeat % 4]
    return random.permutation(pd.read_csv(MEUSE)[["x", "y", metal]].to_numpy(float))


def _elevation(random: np.random.Generator, count: int) -> np.ndarray:
    """A window of the USGS model of the Jacksboro fault that matplotlib ships."""
    from matplotlib import cbook

    heights = cbook.get_sample_data("jacksboro_fault_dem.npz")["elevation"]
    side = random.integers(60, 300)
    top, left = (random.integers(extent - side) for extent in heights.shape)
    row, column = np.divmod(random.choice(side * side, count, replace=False), side)
    return np.column_stack([column * 74.0, -row * 92.0, heights[top + row, left + column]])


def _field(
    random: np.random.Generator, xy: np.ndarray, model: str, reach: float, **shape: float
) -> np.ndarray:
    """A Gaussian field of unit variance whose effective range is `reach`."""
    unit = xi.Variogram(model, psill=1, range=1, **shape)
    covariance = 1 - unit(cdist(xy, xy) * unit.effective_range / reach)
    return np.linalg.cholesky(covariance + 1e-8 * np.eye(len(xy))) @ random.normal(size=len(xy))


def _simulated(kind: str, random: np.random.Generator, size: int) -> np.ndarray:
    count = size + TEST_POINTS
    xy = random.uniform(0, 1000, (count + 600 * (kind == "preferential"), 2))
    if kind == "clustered":
        centres = random.uniform(50, 950, (10, 2))
        gathered = size * 3 // 4
        xy[:gathered] = centres[random.integers(10, size=gathered)] + random.normal(
            0, 35, (gathered, 2)
        )
    reach, noise = random.uniform(250, 700), random.normal(size=len(xy))
    rough_model = str(random.choice(["exponential", "spherical"]))
    match kind:
        case "smooth":
            z = _field(random, xy, "matern", reach, shape=random.uniform(1.5, 4)) + 0.03 * noise
        case "rough":
            z = _field(random, xy, rough_model, reach * 0.6)
        case "noisy":
            z = _field(random, xy, "matern", reach, shape=1) + random.uniform(0.6, 1.1) * noise
        case "anisotropic":
            angle, ratio = random.uniform(0, np.pi), random.uniform(0.2, 0.5)
            axes = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
            z = (
                _field(random, xy @ axes / [1, ratio], "matern", 1.5 * reach, shape=1)
                + 0.15 * noise
            )
        case "skewed":
            z = np.exp(
                random.uniform(0.6, 1.1) * (_field(random, xy, rough_model, reach) + 0.25 * noise)
            )
        case "outliers":
            z = _field(random, xy, "matern", reach, shape=1) + 0.15 * noise
            z += (random.random(count) < 0.03) * random.normal(0, 5, count)
        case "clustered":
            z = _field(random, xy, rough_model, reach) + 0.2 * noise
        case _:  # two scales, cut off at zero, and sampled most where the values are high
            z = _field(random, xy, "matern", reach, shape=1.5) + 0.5 * _field(
                random, xy, "exponential", 60
            )
            z = np.maximum(z + 0.3 * noise + 1, 0) ** 1.3
            chance = (z[TEST_POINTS:] + 0.5) / (z[TEST_POINTS:] + 0.5).sum()
            chosen = TEST_POINTS + random.choice(len(chance), size, replace=False, p=chance)
            return np.column_stack([xy, z])[np.r_[chosen, :TEST_POINTS]]
    return np.column_stack([xy, z if kind == "skewed" else z + random.choice([0, 10])])
