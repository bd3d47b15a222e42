"""Large grids: memory, file size, laziness, scaling and the loss of a worker.

    python -m benchmarks.large_grids                    # every figure, at full size
    python -m benchmarks.large_grids memory scaling     # some of them
    python -m benchmarks.large_grids --scale 0.1        # sides and sample counts a tenth as large

Full size needs 7 GB free in `--folder`. Each measurement runs in a process of its own, so that
peak memory is its own. Targets are judged at full size only.
"""

import argparse
import contextlib
import json
import math
import multiprocessing
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import psutil
import rasterio
from distributed import Client, wait
from rasterio.windows import Window
from rio_cogeo import cog_validate

import xinterp as xi
from benchmarks import machine
from benchmarks.machine import peak_mb

EXTENT = 2000
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


def samples(count):
    random = np.random.default_rng(0)
    x, y = random.uniform(0, EXTENT, (2, int(count)))
    z = np.sin(x / 90) * np.cos(y / 130) + random.normal(0, 0.2, len(x))
    return xi.as_points({"x": x, "y": y, "z": z}, crs=32631)["z"]


def grid(side):
    return xi.Grid.from_bounds((0, 0, EXTENT, EXTENT), EXTENT / round(side), crs=32631)


def idw(count, side, **options):
    return xi.interpolate(samples(count), grid(side), xi.IDW(neighbors=12), **options)


def kriging():
    variogram = xi.Variogram("spherical", psill=1, range=300, nugget=0.1)
    return xi.Kriging(variogram=variogram, neighbors=32)


def timed(function):
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def isolated(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def two_workers():
    return Client(n_workers=2, threads_per_worker=1, **LOOPBACK)


def compile_kernels():
    """Fill the cache, so that no figure includes the compiler's time or memory."""
    idw(1000, 300).compute()
    xi.interpolate(samples(1000), grid(300), kriging(), output=["estimate", "variance"]).compute()


def write_and_weigh(count, side, path, on_cluster):
    with two_workers() if on_cluster else contextlib.nullcontext() as client:
        seconds = timed(lambda: xi.write_geotiff(idw(count, side), path))
        peaks = [peak_mb(), *(client.run(peak_mb).values() if client else [])]
    path.unlink()
    return max(peaks), seconds


def memory(scale, folder):
    """40,000 x 40,000 cells from a million samples, beside a tenth of the cells."""
    side, count, path = 40_000 * scale, 1e6 * scale, folder / "memory.tif"
    for where, on_cluster in (("threads", False), ("two workers", True)):
        tenth, _ = isolated(write_and_weigh, count, side / math.sqrt(10), path, on_cluster)
        whole, seconds = isolated(write_and_weigh, count, side, path, on_cluster)
        work = f"{side:,.0f}² cells from {count:,.0f} samples, {where}"
        yield f"{work}: time", f"{seconds:.1f} s", "", None
        yield f"{work}: largest process", f"{whole:.0f} MB", "< 1000 MB", whole < 1000
        ratio = whole / tenth
        yield (
            f"... over a tenth of the cells ({tenth:.0f} MB)",
            f"{ratio:.2f}×",
            "< 1.2×",
            ratio < 1.2,
        )


def write_and_compare(side, path):
    data = idw(10_000, side)
    seconds = timed(lambda: xi.write_geotiff(data, path, dtype="float64", compress=None))
    same = True
    with rasterio.Env(GDAL_CACHEMAX=2**26), rasterio.open(path) as file:
        for top in range(0, file.height, 1024):
            expected = data[top : top + 1024].values
            found = file.read(1, window=Window(0, top, file.width, len(expected)))
            same &= np.allclose(found, expected, rtol=0, atol=1e-12)
    size = path.stat().st_size
    path.unlink()
    return size, seconds, bool(same)


def bigtiff(scale, folder):
    """A file of over 4 GB, every cell of it compared with a second computation."""
    size, seconds, same = isolated(write_and_compare, 24_000 * scale, folder / "big.tif")
    yield f"BigTIFF, written in {seconds:.1f} s", f"{size / 1e9:.2f} GB", "> 4.3 GB", size > 2**32
    yield "... every cell reads back", str(same), "True", same


def write_cog(side, path):
    seconds = timed(lambda: xi.write_geotiff(idw(10_000, side), path, cog=True))
    peak, (valid, _, _) = peak_mb(), cog_validate(path, strict=True, quiet=True)
    path.unlink()
    return seconds, peak, valid


def cog(scale, folder):
    side = 20_000 * scale
    seconds, peak, valid = isolated(write_cog, side, folder / "cog.tif")
    yield f"COG of {side:,.0f}² cells, {seconds:.1f} s", f"{peak:.0f} MB", "< 1000 MB", peak < 1000
    yield "... passes rio-cogeo's strict validation", str(valid), "True", valid


def build_and_peek(side):
    points, method = samples(10_000), kriging()
    xi.interpolate(points, grid(100), method).compute()
    start = time.perf_counter()
    data = xi.interpolate(points, grid(side), method)
    build, middle = time.perf_counter() - start, round(side / 2)
    return build, timed(data[middle : middle + 256, middle : middle + 256].compute)


def lazy(scale, _folder):
    """The time to build includes the fit, so it bounds the time beyond the fit."""
    side = 100_000 * scale
    build, window = isolated(build_and_peek, side)
    yield f"Build a lazy kriged grid of {side:,.0f}² cells", f"{build:.3f} s", "< 1 s", build < 1
    yield "... compute a window of 256² cells", f"{window:.3f} s", "< 1 s", window < 1


def time_w1(side):
    """The best of nine for one and for two, in turns, so that both meet the same noise."""
    outputs = ["estimate", "variance"]
    data = xi.interpolate(samples(10_000), grid(side), kriging(), output=outputs)

    def in_turns(run):
        def after_a_pause(count):
            time.sleep(0.2)  # for the cluster to forget the results
            return timed(lambda: run(count))

        return np.min([[after_a_pause(count) for count in (1, 2)] for _ in range(9)], axis=0)

    def persisted(count):
        with clients[count].as_current():
            wait(clients[count].persist([variable.data for variable in data.values()]))

    times = {"threads": in_turns(lambda n: data.compute(scheduler="threads", num_workers=n))}
    options = {"threads_per_worker": 1, "set_as_default": False, **LOOPBACK}
    with Client(n_workers=1, **options) as one, Client(n_workers=2, **options) as two:
        clients = {1: one, 2: two}
        times["workers, left on the cluster"] = in_turns(persisted)
        times["workers, gathered in the client"] = in_turns(
            lambda n: data.compute(scheduler=clients[n])
        )
    return times


def scaling(scale, _folder):
    """W1: kriging with variance, 10,000 samples, 32 neighbours, 2,000 x 2,000 cells."""
    for what, (one, two) in isolated(time_w1, 2000 * scale).items():
        label = f"W1 on two {what} ({two:.2f} s) against one ({one:.2f} s)"
        yield label, f"{one / two:.2f}×", "≥ 1.7×", one / two >= 1.7


@contextlib.contextmanager
def dask_process(*arguments):
    command = [sys.executable, "-m", "dask", *map(str, arguments)]
    command += ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


def failures(scale, folder):
    """A scheduler and two workers as separate processes. One worker is killed halfway."""
    contact, path = folder / "scheduler.json", folder / "survivor.tif"
    data = idw(10_000, 8192 * scale, chunks=512 if scale >= 1 else 64)
    worker = ("worker", "--scheduler-file", contact, "--nthreads", 1, "--no-nanny")
    with (
        dask_process("scheduler", "--port", 0, "--scheduler-file", contact),
        dask_process(*worker) as victim,
        dask_process(*worker),
        Client(scheduler_file=str(contact)) as client,
    ):
        client.wait_for_workers(2, timeout=60)
        address = json.loads(contact.read_text())["address"]
        xi.write_geotiff(
            data, path, progress=lambda done, total: done == total // 2 and victim.kill()
        )
        killed = victim.poll() is not None
    with rasterio.open(path) as file:
        same = killed and np.array_equal(file.read(1), data.values.astype("float32"))
    yield "Right pixels after a worker is killed in mid-write", str(same), "True", same

    # The scheduler is gone by now, so nothing listens at its address.
    table = folder / "points.csv"
    table.write_text("x,y,z\n0,0,1\n1,0,2\n0,1,3\n")
    command = [sys.executable, "-m", "xinterp", "grid", table, folder / "none.tif"]
    start = time.perf_counter()
    run = subprocess.run([*command, "--scheduler", address], capture_output=True, text=True)
    seconds = time.perf_counter() - start
    clear = run.returncode == 1 and "No Dask scheduler answered" in run.stderr
    yield (
        "Clear error for an unreachable scheduler",
        f"{seconds:.1f} s",
        "< 10 s",
        clear and seconds < 10,
    )


FIGURES = {figure.__name__: figure for figure in (memory, bigtiff, cog, lazy, scaling, failures)}


def hardware():
    memory = f"{psutil.virtual_memory().total / 1e9:.0f} GB"
    packages = machine.package_versions("dask", "numba", "rasterio")
    return f"{machine.processor()}, {memory}; {packages}, GDAL {rasterio.__gdal_version__}"


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("figures", nargs="*", help=f"any of {', '.join(FIGURES)}")
    parser.add_argument("--scale", type=float, default=1.0)
    parser.add_argument("--folder", type=Path, help="where to write; by default a temporary one")
    options = parser.parse_args()
    if unknown := set(options.figures) - set(FIGURES):
        parser.error(f"no figure is named {', '.join(unknown)}")
    isolated(compile_kernels)
    print(f"{hardware()}\n\n| figure | measured | target | met |\n|---|---|---|---|", flush=True)
    missed = False
    with tempfile.TemporaryDirectory(dir=options.folder) as folder:
        for name in options.figures or FIGURES:
            for label, measured, target, met in FIGURES[name](options.scale, Path(folder)):
                verdict = "" if met is None or options.scale != 1 else "yes" if met else "NO"
                missed |= verdict == "NO"
                print(f"| {label} | {measured} | {target} | {verdict} |", flush=True)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
