"""W1 to W9: xinterp beside its peers, on the same work, with the values compared."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

import xinterp as xi
from benchmarks.speed import peers
from benchmarks.speed.scene import (
    EXPONENTIAL,
    GRID,
    SIDE,
    SPHERICAL,
    WITH_VARIANCE,
    best_of,
    gridding,
    samples,
    stations,
    window,
)

LOCAL = xi.Kriging(variogram=SPHERICAL, neighbors=32)
DENSE = xi.Kriging(variogram=SPHERICAL, neighbors="all")


class Peer(NamedTuple):
    name: str
    run: Callable[[], peers.Timed]
    ours: np.ndarray  # xinterp's values for the same work
    share: float = 1.0  # of the whole work
    tolerance: float = 1e-8
    compared: np.ndarray | slice = slice(None)
    referee: Callable[[np.ndarray], np.ndarray] | None = None  # exact values at some of the cells


class Workload(NamedTuple):
    name: str
    title: str
    target: float
    seconds: float
    peers: list[Peer]


def on_window(
    name: str, run: Callable, result: xr.Dataset, side: int, tolerance: float = 1e-8
) -> Peer:
    rows, columns = window(side)
    ours = result.isel(y=rows, x=columns).to_dataarray().values.reshape(len(result), -1)
    axes = GRID.x[columns], GRID.y[rows]
    return Peer(name, lambda: run(axes), ours, (side / SIDE) ** 2, tolerance)


def _tied_in_float32(points: xr.DataArray, axes: tuple) -> np.ndarray:
    """gstat ranks neighbours in float32, so at these cells it may take the 33rd for the 32nd."""
    tree = KDTree(np.column_stack([points["x"], points["y"]]))
    distances = tree.query(peers.cells(*axes), [32, 33])[0]
    return np.equal(*(distances.T**2).astype(np.float32))


def _local_kriging(name: str, count: int, target: float) -> Workload:
    points = samples(count)
    seconds, result = best_of(gridding(points, LOCAL, output=WITH_VARIANCE))
    rivals = [on_window("gstat", lambda axes: peers.gstat("krige", points, 32, axes), result, 300)]
    rows, columns = window(300)
    tied = _tied_in_float32(points, (GRID.x[columns], GRID.y[rows]))
    rivals[0] = rivals[0]._replace(compared=~tied)
    if count <= 10_000:  # PyKrige holds a matrix of all pairs of samples
        rivals += [on_window("PyKrige", lambda axes: peers.pykrige(points, axes, 32), result, 600)]
    title = f"kriging with variance, {count:,} samples, 32 neighbours"
    return Workload(name, title, target, seconds, rivals)


def w1() -> Iterator[Workload]:
    yield _local_kriging("W1", 10_000, 130)


def w1s() -> Iterator[Workload]:
    points, grid = samples(62_500), xi.Grid.from_bounds(GRID.bounds, 8)
    seconds, result = best_of(gridding(points, LOCAL, grid, output=WITH_VARIANCE))
    ours, axes = result.to_dataarray().values.reshape(2, -1), (grid.x, grid.y)
    rival = Peer("gstat", lambda: peers.gstat("krige", points, 32, axes), ours)
    rival = rival._replace(compared=~_tied_in_float32(points, axes))
    yield Workload("W1s", "kriging, 62,500 samples and as many cells", 15, seconds, [rival])


def w2() -> Iterator[Workload]:
    yield _local_kriging("W2", 100_000, 60)


def w3() -> Iterator[Workload]:
    points = samples(10_000)
    seconds, result = best_of(gridding(points, xi.IDW(), output=["estimate"]), 5)
    nearest = "invdistnn:power=2:max_points=12:radius=75"  # about the least that holds 12 samples
    rivals = [
        on_window("SciPy", lambda axes: peers.scipy_idw(points, 12, axes), result, 1000),
        on_window("gdal_grid", lambda axes: peers.gdal_grid(nearest, points, axes), result, 400),
        on_window("gstat", lambda axes: peers.gstat("idw", points, 12, axes), result, 400),
    ]
    yield Workload("W3", "IDW, 10,000 samples, 12 neighbours", 35, seconds, rivals)


def w3s() -> Iterator[Workload]:
    points, grid = samples(250_000), xi.Grid.from_bounds(GRID.bounds, 4)
    seconds, result = best_of(gridding(points, xi.IDW(), grid), 5)
    ours = result.values.reshape(1, -1)
    rival = Peer("SciPy", lambda: peers.scipy_idw(points, 12, (grid.x, grid.y)), ours)
    yield Workload("W3s", "IDW, 250,000 samples, 500 × 500 cells", 5, seconds, [rival])


def w5() -> Iterator[Workload]:
    points = samples(2_000)
    seconds, result = best_of(gridding(points, DENSE, output=WITH_VARIANCE), 2)
    rival = on_window("PyKrige", lambda axes: peers.pykrige(points, axes), result, 150)
    yield Workload("W5", "kriging with variance, all 2,000 samples", 100, seconds, [rival])


def w5x() -> Iterator[Workload]:
    points, method = samples(2_000), xi.Kriging(variogram=EXPONENTIAL, neighbors="all")
    seconds, result = best_of(gridding(points, method, output=WITH_VARIANCE), 1)
    rival = on_window(
        "PyKrige", lambda axes: peers.pykrige(points, axes, family="exponential"), result, 150
    )
    yield Workload("W5x", "exponential kriging, all 2,000 samples", 100, seconds, [rival])


def w6() -> Iterator[Workload]:
    points = samples(10_000)
    seconds, result = best_of(gridding(points, xi.ProjectedNeighbor(), output=["estimate"]), 5)
    linear = "linear:radius=0:nodata=-9999"
    rival = on_window(
        "gdal_grid", lambda axes: peers.gdal_grid(linear, points, axes, True), result, SIDE
    )
    yield Workload("W6", "TIN, 10,000 samples", 2, seconds, [rival])


def w7() -> Iterator[Workload]:
    points = samples(20_000)
    seconds, result = best_of(lambda: xi.empirical_variogram(points, max_distance=900))
    rival = Peer(
        "gstat", lambda: peers.gstat("variogram", points), result["semivariance"].values[None]
    )
    yield Workload("W7", "empirical variogram, 20,000 samples", 12, seconds, [rival])


def w8() -> Iterator[Workload]:
    points = samples(2_000)
    seconds, result = best_of(lambda: xi.cross_validate(points, LOCAL), 5)
    ours = result.points[WITH_VARIANCE].to_dataarray().values
    rival = Peer("gstat", lambda: peers.gstat("leave_one_out", points, 32), ours)
    yield Workload("W8", "leave-one-out, 2,000 samples, 32 neighbours", 1000, seconds, [rival])


def w9() -> Iterator[Workload]:
    series, grid = stations(), xi.Grid.from_bounds(GRID.bounds, 4)
    seconds, result = best_of(gridding(series, DENSE, grid))
    ours, some = result.values.reshape(len(series), -1), slice(None, None, 7)
    rival = Peer("NumPy", lambda: peers.numpy_series(series, (grid.x, grid.y)), ours, compared=some)
    yield Workload("W9", "365 days of 70 stations, 500 × 500 cells", 1, seconds, [rival])


def _summary(realizations: np.ndarray) -> np.ndarray:
    """Two tools draw different maps, so only their mean and spread can be compared."""
    return np.array([[realizations.mean(), realizations.var(axis=0, ddof=1).mean() ** 0.5]])


def s1() -> Iterator[Workload]:
    points, grid = samples(2_000), xi.Grid.from_bounds(GRID.bounds, 4)
    method, (rows, columns) = xi.Kriging(variogram=EXPONENTIAL), window(150, grid)
    seconds, result = best_of(
        lambda: xi.simulate(points, grid, method, realizations=50).compute(scheduler="synchronous"),
        1,
    )

    def run() -> peers.Timed:
        seconds, values = peers.gstat("simulate", points, 32, (grid.x[columns], grid.y[rows]))
        return seconds, _summary(values)

    rival = Peer("gstat", run, _summary(result.values[:, rows, columns]), 0.3**2, 0.03)
    yield Workload("S1", "50 realizations, 2,000 samples, 500 × 500 cells", 15, seconds, [rival])


WORKLOADS = {
    run.__name__.capitalize(): run for run in (w1, w1s, w2, w3, w3s, w5, w5x, w6, w7, w8, w9, s1)
}
