"""D1: a block model from boreholes, beside gstat."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import KDTree

import xinterp as xi
from benchmarks.speed import peers
from benchmarks.speed.scene import GRID, SIDE, WITH_VARIANCE, best_of, gridding, window
from benchmarks.speed.workloads import Peer, Workload

BLOCKS = xi.Grid.from_bounds(GRID.bounds, 10)
LEVELS = np.arange(1.0, 100, 2)
STRETCH = 10
MODEL = xi.Variogram("spherical", psill=1, range=300, vertical_range=300 / STRETCH, nugget=0.1)


def boreholes(count: int) -> xr.DataArray:
    """Holes of 100 m, with a sample every 2 m."""
    random = np.random.default_rng(count)
    x, y, top = (random.random((3, count // 50)) * [[SIDE], [SIDE], [2]]).repeat(50, axis=1)
    depth = top + np.arange(count) % 50 * 2
    z = np.sin(x / 90 + depth / 9) * np.cos(y / 130) + random.normal(0, 0.2, count)
    return xi.as_points({"x": x, "y": y, "depth": depth, "z": z}, vertical="depth")["z"]


def d1() -> Iterator[Workload]:
    points, method = boreholes(20_000), xi.Kriging(variogram=MODEL, neighbors=32)
    seconds, result = best_of(gridding(points, method, BLOCKS, levels=LEVELS, output=WITH_VARIANCE))
    rows, columns = window(40, BLOCKS)
    ours = result.isel(y=rows, x=columns).to_dataarray().values.reshape(2, -1)
    # gstat's search ignores anisotropy. On stretched depths it takes the same neighbours.
    samples = pd.DataFrame({"x": points["x"], "y": points["y"], "up": STRETCH * points["depth"]})
    up, y, x = np.meshgrid(STRETCH * LEVELS, BLOCKS.y[rows], BLOCKS.x[columns], indexing="ij")
    targets = pd.DataFrame({"x": x.ravel(), "y": y.ravel(), "up": up.ravel()})
    squared = KDTree(samples).query(targets, [32, 33])[0].T ** 2
    rival = Peer(
        "gstat",
        lambda: peers.gstat_on("krige", samples.assign(z=points.values), 32, targets),
        ours,
        share=ours.shape[1] / result["z"].size,
        compared=np.not_equal(*squared.astype(np.float32)),  # gstat ranks in float32
    )
    title = "kriging with variance, 32 of 20,000 samples in boreholes, 200 × 200 × 50 cells"
    yield Workload("D1", title, 30, seconds, [rival])


WORKLOADS = {"D1": d1}
