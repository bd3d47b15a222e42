"""How often the intervals of polygon totals hold the truth, and the memory that they take.

Run `python -m benchmarks.simulation [coverage] [memory]`. It exits with 1 if a target is missed.
"""

import argparse
import sys
import time
import warnings

import numpy as np
import shapely
import xarray as xr
from scipy.spatial.distance import cdist

import xinterp as xi
from benchmarks import machine

MODEL = xi.Variogram("exponential", psill=0.9, range=15, nugget=0.1)


def coverage(trials: int = 150) -> bool:
    """The truths come from a Cholesky factor, not from xinterp. Samples are 80 of their cells."""
    grid, random = xi.Grid.from_bounds((0, 0, 100, 100), 2.5), np.random.default_rng(0)
    cells = np.column_stack([axis.ravel() for axis in np.meshgrid(grid.x, grid.y)])
    lower = np.linalg.cholesky(MODEL.sill - MODEL(cdist(cells, cells)))
    centres = shapely.points([20, 75, 25, 78], [22, 25, 75, 80])
    zones = list(shapely.buffer(centres, [19, 15, 10, 6]))
    cases = {
        ("normal", "true"): xi.Kriging(variogram=MODEL),
        ("lognormal", "true"): xi.Kriging(variogram=MODEL, transform="log"),
        ("normal", "fitted"): xi.Kriging(),
        ("lognormal", "fitted"): xi.Kriging(transform="log"),
        ("lognormal", "fitted to normal scores"): xi.Kriging(transform="normal"),
    }
    machine.print_header("truth", "variogram", "totals", "areas above a limit", "target")
    met = True
    for (kind, variogram), method in cases.items():
        hits = []
        for trial in range(trials):
            field = lower @ random.normal(size=len(cells))
            field, limit = (np.exp(field), 1) if kind == "lognormal" else (field, 0)
            chosen = random.choice(len(cells), 80, replace=False)
            samples = {"x": cells[chosen, 0], "y": cells[chosen, 1], "z": field[chosen]}
            cube = xi.simulate(samples, grid, method, realizations=99, seed=trial).values
            stack = np.vstack([field.reshape(1, *grid.shape), cube])
            maps = xr.DataArray(stack, {"y": grid.y, "x": grid.x}, ("map", "y", "x"))
            found = xi.zonal_statistics(maps, zones, ["integral", f"area_above_{limit}"])
            truth, *draws = found.to_dataarray().values[:2].swapaxes(0, 1)
            low, high = np.quantile(draws, [0.05, 0.95], axis=0, method="weibull")
            hits.append((low <= truth) & (truth <= high))
        totals, areas = np.mean(hits, axis=(0, 2))
        missed = variogram == "true" and not 0.85 <= totals <= 0.95
        target = "85 to 95%" * (variogram == "true") + " MISSED" * missed
        machine.print_row(kind, variogram, f"{totals:.1%}", f"{areas:.1%}", target)
        met &= not missed
    return met


def memory(side: int) -> bool:
    """A hundred parcels tile the grid, so every cell of every realization is computed."""
    x, y = np.random.default_rng(0).uniform(0, 100, (2, 500))
    samples, start = {"x": x, "y": y, "z": np.sin(x / 9) + np.cos(y / 13)}, time.perf_counter()
    grid = xi.Grid.from_bounds((0, 0, 100, 100), 100 / side)
    west, south = np.indices((10, 10)).reshape(2, -1) * 10
    parcels = list(shapely.box(west, south, west + 10, south + 10))
    cube = xi.simulate(samples, grid, xi.Kriging(variogram=MODEL))
    totals = xi.zonal_statistics(cube, parcels, "integral").compute()
    peak = machine.peak_mb()
    machine.print_header("100 realizations of", "seconds", "MB at the peak", "limit")
    machine.print_row(
        f"{side**2:,} cells", f"{time.perf_counter() - start:.0f}", f"{peak:.0f}", 1000
    )
    return bool(peak < 1000 and totals["integral"].notnull().all())


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["memory", "coverage"])
    parser.add_argument("--side", type=int, default=10_000, help="of the grid, for `memory`")
    options = parser.parse_args()
    warnings.simplefilter("ignore", xi.XinterpWarning)
    parts = {"memory": lambda: memory(options.side), "coverage": coverage}
    results = [parts[name]() for name in options.parts]
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
