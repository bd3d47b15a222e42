"""The jobs that are Python programs. Each prints its seconds, and runs on the release too."""

import sys
import time
import warnings
from collections.abc import Callable
from typing import Any

from benchmarks.machine import keep_to_one_core


def _seconds(run: Callable[[], Any]) -> float:
    start = time.perf_counter()
    run()
    return time.perf_counter() - start


def compute(meuse: str, blas_threads: str = "") -> float:
    import scipy.linalg  # noqa: F401 (only a library that is loaded can be limited)
    from threadpoolctl import threadpool_limits

    import xinterp as xi

    if blas_threads:
        threadpool_limits(int(blas_threads), "blas")
    points = xi.read_points(meuse, crs=28992)
    fitted = xi.fit(points["zinc"])
    return _seconds(fitted.predict(xi.Grid.around(points, 4)).compute)


def fit(count: str) -> float:
    """After a small fit, since one version imports Numba with xinterp and another within `fit`."""
    import xinterp as xi
    from benchmarks.speed.scene import samples

    xi.fit(samples(600))
    points = samples(int(count))
    return _seconds(lambda: xi.fit(points))


def on_workers(job: str, count: str) -> float:
    """Eight independent fits of 3,000 samples, on workers that have done such work before."""
    import numpy as np
    import xarray as xr
    from distributed import Client

    import xinterp as xi
    from benchmarks.speed.scene import samples

    points = samples(3000)
    noise = np.random.default_rng(0).normal(0, 0.2, (8, len(points)))
    variables = xr.Dataset({f"z{number}": points + own for number, own in enumerate(noise)})
    run = {
        "variables": lambda: xi.fit(variables),
        "folds": lambda: xi.cross_validate(points, "auto", folds=8, refit=True),
    }[job]
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(n_workers=int(count), threads_per_worker=1, **loopback):
        run()
        return _seconds(run)


def select() -> float:
    import numpy as np

    import xinterp as xi
    from benchmarks.speed.scene import samples

    points, run = np.exp(2 * samples(1_000_000)), xi.select
    return _seconds(lambda: run(points))


def kernel(name: str) -> float:
    """A workload of `benchmarks.speed`, without the first run's imports."""
    import xinterp as xi
    from benchmarks.speed import all_samples, peers, scene, workloads

    coarse = xi.Grid.from_bounds(scene.GRID.bounds, 4)
    if name == "NumPy":
        return peers.numpy_series(scene.stations(), (coarse.x, coarse.y))[0]
    smooth = xi.Kriging(variogram=scene.SMOOTH, **all_samples.ALL)
    points, method, grid, output = {
        "W1": (scene.samples(10_000), workloads.LOCAL, scene.GRID, scene.WITH_VARIANCE),
        "W3s": (scene.samples(250_000), xi.IDW(), coarse, "estimate"),
        "W9": (scene.stations(), workloads.DENSE, coarse, "estimate"),
        "F3": (scene.samples(100_000), all_samples.KRIGING, scene.GRID, scene.WITH_VARIANCE),
        "F3s": (scene.samples(100_000, "lines"), smooth, scene.GRID, scene.WITH_VARIANCE),
    }[name]
    run = scene.gridding(points, method, grid, output=output)
    return scene.best_of(run, 1 if name.startswith("F") else 3)[0]


if __name__ == "__main__":
    name, *arguments = sys.argv[1:]
    if arguments[-1:] == ["one-core"]:
        arguments.pop()
        keep_to_one_core()
    warnings.simplefilter("ignore")
    print(globals()[name](*arguments))
