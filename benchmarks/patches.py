"""Time the patch solver on one core: a million samples in boreholes, and co-kriging beside gstat.

Run `python -m benchmarks.patches`, or name D2 or C1. It exits with 1 if a target is missed.
"""

# ruff: noqa: E402
from benchmarks.machine import keep_to_one_core

keep_to_one_core()

import multiprocessing
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

import xinterp as xi
from benchmarks import machine
from benchmarks.speed import depth
from benchmarks.speed.peers import cells
from benchmarks.speed.scene import GRID, SIDE, WITH_VARIANCE, best_of, gridding, window


def block_model(count: int) -> tuple[float, float]:
    """The seconds and the peak megabytes."""
    points, method = depth.boreholes(count), xi.Kriging(variogram=depth.MODEL)
    options = {"levels": depth.LEVELS, "output": WITH_VARIANCE}
    gridding(depth.boreholes(2000), method, xi.Grid.from_bounds(GRID.bounds, 500), **options)()
    start = time.perf_counter()
    gridding(points, method, depth.BLOCKS, **options)()
    return time.perf_counter() - start, machine.peak_mb()


def d2() -> bool:
    machine.print_header("D2: samples in boreholes", "seconds", "peak MB")
    found = []
    for count in 100_000, 1_000_000:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            found.append(process.submit(block_model, count).result())
        machine.print_row(f"{count:,}", f"{found[-1][0]:.3g}", f"{found[-1][1]:,.0f}")
    growth = found[1][0] / found[0][0]
    print(f"\nTen times the samples take {growth:.1f} times as long. The limits: 12, and 2,000 MB.")
    return growth <= 12 and found[1][1] < 2000


def _truth(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return np.sin(x / 90) * np.cos(y / 130)


def c1() -> bool:
    """gstat's neighbourhood gives other values, so both are scored against the truth."""
    random, grid = np.random.default_rng(0), xi.Grid.from_bounds(GRID.bounds, 2)
    x, y = random.uniform(0, SIDE, (2, 5000))
    noise = random.multivariate_normal([0, 0], [[0.1, 0.03], [0.03, 0.1]], 5000).T
    a = pd.DataFrame({"x": x, "y": y, "z": _truth(x, y) + noise[0]})[:500]
    b = pd.DataFrame({"x": x, "y": y, "z": _truth(x, y) + 0.5 * np.sin(y / 70) + noise[1]})
    structure = xi.Variogram("spherical", psill=1, range=300), [[1, 0.8], [0.8, 1]]
    model = xi.Coregionalization(["z", "b"], [structure], nugget=[[0.1, 0.03], [0.03, 0.1]])
    options = {"secondary": xi.as_points(b)["z"].rename("b"), "output": WITH_VARIANCE}
    seconds, result = best_of(
        gridding(xi.as_points(a), xi.Kriging(variogram=model), grid, **options)
    )
    rows, columns = window(150, grid)
    targets = pd.DataFrame(cells(grid.x[columns], grid.y[rows]), columns=["x", "y"])
    with tempfile.TemporaryDirectory() as folder:
        for name, table in {"a": a, "b": b, "targets": targets}.items():
            table.to_csv(Path(folder, f"{name}.csv"), index=False)
        command = ["Rscript", Path(__file__).with_name("cokriging.R"), folder]
        printed = subprocess.run(command, check=True, capture_output=True, text=True).stdout
        theirs = pd.read_csv(Path(folder, "values.csv"))["a.pred"]
    rival, truth = float(printed.split()[-1]) * result["z"].size / len(targets), _truth(**targets)
    machine.print_header("C1: co-kriging", "seconds", "RMSE")
    ours = result["z"][rows, columns].values.ravel()
    for name, taken, values in ("xinterp", seconds, ours), ("gstat, nmax=32", rival, theirs):
        machine.print_row(name, f"{taken:.3g}", f"{np.sqrt(np.mean((values - truth) ** 2)):.4f}")
    print(f"\nxinterp is {rival / seconds:.0f} times as fast. The target: 30.")
    return rival >= 30 * seconds


if __name__ == "__main__":
    print(machine.processor())
    parts = {"D2": d2, "C1": c1}
    met = [parts[name]() for name in sys.argv[1:] or parts]
    sys.exit(0 if all(met) else 1)
