"""The samples, grid and variogram that the workloads share, and how xinterp is timed on them."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

import xinterp as xi

SIDE = 2000
GRID = xi.Grid.from_bounds((0, 0, SIDE, SIDE), 1)
SPHERICAL = xi.Variogram("spherical", psill=1, range=300, nugget=0.1)
EXPONENTIAL = xi.Variogram("exponential", psill=1, range=100, nugget=0.1)
SMOOTH = xi.Variogram("matern", psill=1, range=50, shape=2.5, nugget=0.01)
WITH_VARIANCE = ["estimate", "variance"]


def samples(count: int, layout: str = "uniform") -> xr.DataArray:
    random = np.random.default_rng(count)
    x, y = random.uniform(0, SIDE, (2, count))
    if layout == "clustered":  # 50 clusters of 20 to 60 m, and a tenth of the samples between
        which, gathered = random.integers(50, size=count), np.arange(count) % 10 > 0
        spread = random.uniform(20, 60, 50)[which]
        x, y = (np.where(gathered, at[which] + random.normal(0, spread), at) for at in (x, y))
    elif layout == "lines":  # 20 survey lines, with samples 25 times closer along than across
        y = (np.floor(y / 100) + 0.5) * 100 + random.normal(0, 0.5, count)
    z = np.sin(x / 90) * np.cos(y / 130) + random.normal(0, 0.2, count)
    return xi.as_points({"x": x, "y": y, "z": z})["z"]


def stations() -> xr.DataArray:
    """365 days at 70 stations, with a tenth of the values missing."""
    random, places = np.random.default_rng(9), samples(70)
    values = places.values + random.normal(0, 0.2, (365, 70))
    values[random.random(values.shape) < 0.1] = np.nan
    return xr.DataArray(values, places.coords, ("time", "point"), name="z")


def window(side: int, grid: xi.Grid = GRID) -> tuple[slice, slice]:
    """A square of cells in the middle of the grid, for a peer too slow for all of it."""
    start = (grid.shape[0] - side) // 2
    return slice(start, start + side), slice(start, start + side)


def best_of(run: Callable[[], Any], repeats: int = 3) -> tuple[float, Any]:
    """The least wall time, and the result. A first run, which may compile, does not count."""
    result, times = run(), []
    for _ in range(repeats):
        del result
        start = time.perf_counter()
        result = run()
        times.append(time.perf_counter() - start)
    return min(times), result


def gridding(
    points: xr.DataArray, method: xi.Method, target: Any = GRID, **options: Any
) -> Callable[[], Any]:
    """From samples in memory to a computed result, on one thread."""
    return lambda: xi.interpolate(points, target, method, **options).compute(
        scheduler="synchronous"
    )
