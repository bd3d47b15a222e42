"""Sums and solves over all samples, within a tolerance: F1 to F4, W4 and W5e."""

import subprocess
import sys
import time
from collections.abc import Iterator
from importlib.util import find_spec

import numpy as np
import xarray as xr
from scipy.interpolate import RBFInterpolator
from scipy.linalg import cho_factor, cho_solve
from scipy.spatial.distance import cdist

import xinterp as xi
from benchmarks.machine import peak_mb, print_header, print_row
from benchmarks.speed import peers
from benchmarks.speed.scene import (
    EXPONENTIAL,
    GRID,
    SIDE,
    SMOOTH,
    SPHERICAL,
    WITH_VARIANCE,
    best_of,
    gridding,
    samples,
)
from benchmarks.speed.workloads import LOCAL, Peer, Workload, on_window

TOLERANCE = 1e-4
ALL = {"neighbors": "all", "tolerance": TOLERANCE}
KRIGING = xi.Kriging(variogram=EXPONENTIAL, **ALL)


def _ferreus(points: xr.DataArray, kernel: str) -> peers.Timed:
    """Asked for the same residual, with its own evaluator for grids."""
    if find_spec("ferreus_rbf") is None:
        raise peers.MissingPeer
    import ferreus_rbf
    from ferreus_rbf import interpolant_config as config

    allowed = TOLERANCE * float(points.std())
    settings = config.InterpolantSettings(
        getattr(config.RBFKernelType, kernel),
        fitting_accuracy=config.FittingAccuracy(allowed, config.FittingAccuracyType.Absolute),
    )
    start, places = time.perf_counter(), np.column_stack([points["x"], points["y"]])
    model = ferreus_rbf.RBFInterpolator(places, points.values, settings)
    values = model.evaluate_grid([0.5, 0.5, SIDE - 0.5, SIDE - 0.5], [1.0, 1.0])
    return time.perf_counter() - start, np.reshape(values, (SIDE, SIDE)).T[::-1].reshape(1, -1)


def _exact(points: xr.DataArray, kernel: str, cells: np.ndarray) -> np.ndarray:
    """SciPy's dense solve on the 4,000 samples around each cell, which screen off the rest."""
    places, found = np.column_stack([points["x"], points["y"]]), []
    for cell in peers.cells(GRID.x, GRID.y)[cells]:
        near = np.argsort(np.hypot(*(places - cell).T))[:4000]
        found.append(RBFInterpolator(places[near] - cell, points[near], kernel=kernel)([[0, 0]]))
    return np.concatenate(found)


def _beside_ferreus(
    name: str, title: str, method: xi.Method, kernels: tuple[str, str], target: int
) -> Workload:
    """`kernels` has ferreus_rbf's name for the function, and SciPy's."""
    points = samples(100_000)
    seconds, result = best_of(gridding(points, method), 1)
    rival = Peer(
        "ferreus_rbf",
        lambda: _ferreus(points, kernels[0]),
        result.values.reshape(1, -1),
        tolerance=TOLERANCE * float(points.std()),
        referee=lambda cells: _exact(points, kernels[1], cells),
    )
    return Workload(name, f"{title}, all 100,000 samples", target, seconds, [rival])


def f1() -> Iterator[Workload]:
    method = xi.Kriging(variogram=xi.Variogram("linear", psill=1, range=1), **ALL)
    yield _beside_ferreus("F1", "kriging, linear variogram", method, ("Linear", "linear"), 4)


def f2() -> Iterator[Workload]:
    method = xi.RBF(kernel="thin_plate_spline", **ALL)
    yield _beside_ferreus("F2", "thin-plate spline", method, ("ThinPlateSpline", method.kernel), 5)


def w4() -> Iterator[Workload]:
    points = samples(10_000)
    for power in 1, 2, 3:
        seconds, result = best_of(gridding(points, xi.IDW(power=power, **ALL), output=["estimate"]))
        # GDAL is fast for power 2 alone, so every power is set against that time. That path is
        # float32 with an approximate reciprocal, hence the tolerance.
        rival = on_window(
            "gdal_grid",
            lambda axes: peers.gdal_grid("invdist:power=2", points, axes),
            result,
            1000,
            2e-3,
        )
        if power != 2:
            rival = rival._replace(run=_checked_apart(rival, points, power))
        title = f"IDW, all 10,000 samples, power {power}"
        yield Workload("W4", title, 15, seconds, [rival._replace(compared=slice(0, 1000))])


def _checked_apart(rival: Peer, points: xr.DataArray, power: int):
    """The peer's time at power 2, with its values at `power` for the window's first row."""

    def run() -> peers.Timed:
        axes = GRID.x[500:1500], GRID.y[500:502]
        return rival.run()[0], peers.gdal_grid(f"invdist:power={power}", points, axes)[1]

    return run


def _numpy_duals(points: xr.DataArray, axes: tuple) -> peers.Timed:
    """The dual weights, and then covariances in place, by strips that stay in the cache."""
    places = np.column_stack([points["x"], points["y"]]) / 100
    factor = cho_factor(np.exp(-cdist(places, places)) + 0.1 * np.eye(len(places)))
    of_ones, of_values = cho_solve(factor, np.column_stack([np.ones(len(places)), points])).T
    mean = of_values.sum() / of_ones.sum()
    duals, targets = of_values - mean * of_ones, peers.cells(*axes) / 100

    def run() -> np.ndarray:
        out = np.empty(len(targets))
        for start in range(0, len(targets), 32):
            strip = cdist(targets[start : start + 32], places)
            out[start : start + 32] = np.exp(np.negative(strip, out=strip), out=strip) @ duals
        return out[None] + mean

    return best_of(run)


def w5e() -> Iterator[Workload]:
    points = samples(2_000)
    seconds, result = best_of(gridding(points, KRIGING, output=["estimate"]))
    allowed = TOLERANCE * float(points.std())
    rival = on_window("NumPy", lambda axes: _numpy_duals(points, axes), result, 200, allowed)
    yield Workload("W5e", "kriging without variance, all 2,000 samples", 50, seconds, [rival])


WORKLOADS = {"F1": f1, "F2": f2, "W4": w4, "W5e": w5e}


def _million() -> None:
    """In a process of its own, whose peak memory is then the solve's."""
    gridding(samples(600), KRIGING, xi.Grid.from_bounds(GRID.bounds, 20), output=WITH_VARIANCE)()
    run, start = gridding(samples(1_000_000), KRIGING, output=WITH_VARIANCE), time.perf_counter()
    run()
    print(time.perf_counter() - start, peak_mb())


def report() -> bool:
    """F3 and F4, each beside xinterp's own time for an easier job, and the harder settings."""
    points, options = samples(100_000), {"output": WITH_VARIANCE}
    nearest = best_of(gridding(points, LOCAL, **options), 2)[0]
    everything = best_of(gridding(points, KRIGING, **options), 2)[0]
    command = [sys.executable, "-c", f"import {__name__} as own; own._million()"]
    million, megabytes = map(float, subprocess.check_output(command).split())
    gigabytes = megabytes / 1000
    print_header("", "kriging with variance, all samples", "seconds", "ratio", "limit")
    rows = [
        ("F3", "100,000, exponential", everything, nearest, "W2", 3),
        ("F4", f"1,000,000, exponential, in {gigabytes:.2f} GB", million, everything, "F3", 12),
    ]
    for name, title, seconds, other, beside, limit in rows:
        missed = " MISSED" * (seconds > limit * other or (name == "F4" and gigabytes >= 2))
        ratio = f"{seconds / other:.1f}× {beside}"
        print_row(name, title, f"{seconds:.3g}", ratio, f"{limit}×{missed}")
    met = gigabytes < 2 and all(row[2] <= row[5] * row[3] for row in rows)
    for title, layout, model, limit in [
        ("on lines, exponential", "lines", EXPONENTIAL, 1.5),
        ("in clusters, exponential", "clustered", EXPONENTIAL, 1.5),
        ("on lines, Matérn 2.5", "lines", SMOOTH, 4),
        ("spherical", "uniform", SPHERICAL, 7),
    ]:
        run = gridding(samples(100_000, layout), xi.Kriging(variogram=model, **ALL), **options)
        start = time.perf_counter()
        run()
        ratio = (seconds := time.perf_counter() - start) / everything
        met &= ratio <= limit
        verdict = f"{limit}×{' MISSED' * (ratio > limit)}"
        print_row("", f"100,000, {title}", f"{seconds:.3g}", f"{ratio:.1f}× F3", verdict)
    return met
