"""Stand-ins for the real samples, which are not in the repository."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.ndimage import map_coordinates

_NODES = 1024


def read(path: Path) -> pd.DataFrame:
    return pd.read_csv(path, usecols=["x", "y", "z"])[["x", "y", "z"]]


def _field(
    seed: int, amplitude: Callable[[np.ndarray], np.ndarray], x: np.ndarray, y: np.ndarray
) -> np.ndarray:
    """At places in the unit square. `amplitude` is a function of the waves across that."""
    waves = np.hypot(*np.meshgrid(*[np.fft.fftfreq(_NODES, 1 / _NODES)] * 2))
    noise = np.random.default_rng(seed).normal(size=waves.shape)
    field = np.fft.ifft2(np.fft.fft2(noise) * amplitude(waves)).real
    return map_coordinates(field / field.std(), [y * _NODES, x * _NODES], mode="grid-wrap")


def rainfall() -> pd.DataFrame:
    """1,720 gauges over a continent, denser in the south."""
    random = np.random.default_rng(0)
    x, y = random.random(1720), random.beta(1.2, 2.2, 1720)
    wet = _field(1, lambda waves: (1 + waves**2) ** -0.75, x, y) + random.normal(0, 0.1, len(x))
    return pd.DataFrame({"x": 5.5e6 * x, "y": 4.1e6 * y, "z": 240 + 70 * wet})


def survey() -> pd.DataFrame:
    """30,000 magnetic readings: every 100 m, on 50 lines 1 km apart and 60 km long."""
    random, side = np.random.default_rng(0), 60_000
    line, reading = np.divmod(np.arange(30_000), 600)
    y = 100 * (reading + random.random(50)[line])
    x = 1000 * line + 60 * np.sin(y / 3000 + random.uniform(0, 6, 50)[line])
    # Sources 300 m below the aircraft, and stronger in some regions than in others.
    at = x / side, y / side
    z = _field(1, lambda waves: np.exp(-2 * np.pi * 300 / side * waves) / (8 + waves), *at)
    z *= 100 * np.exp(0.4 * _field(2, lambda waves: np.exp(-waves / 2), *at))
    z += random.normal(0, 3, 50)[line] + random.normal(0, 0.5, len(z))
    return pd.DataFrame({"x": x + 700_000, "y": y + 7_500_000, "z": z})


SIMULATED = {"rainfall": rainfall, "survey": survey}
