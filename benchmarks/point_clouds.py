"""Point clouds: maps from many files on two workers, and statistics per cell beside PDAL.

    python -m benchmarks.point_clouds                    # every part, at full size
    python -m benchmarks.point_clouds tiled --scale 0.1  # one part, with a tenth of the points

Full size needs 12 GB free in `--folder`, and `binning` needs the program `pdal`. Each map is made
in a process of its own, so that peak memory is its own. Targets are judged at full size only.
"""

import argparse
import functools
import json
import logging
import math
import os
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import dask
import dask.dataframe as dd
import laspy
import numpy as np
import pandas as pd
import rasterio
from distributed import Client
from rasterio.windows import Window

import xinterp as xi
from benchmarks import machine
from benchmarks.large_grids import LOOPBACK, isolated, timed
from benchmarks.machine import peak_mb
from benchmarks.speed.scene import GRID, SIDE, best_of
from xinterp.mapping.partitioned import exchange

FILES, DENSITY = 100, 4  # points to a square metre, which is a cell
METHODS = {"IDW": xi.IDW(radius=2), "TIN": xi.ProjectedNeighbor(max_edge=3)}
CHECKED = slice(1024 - 40, 1024 + 40)  # the rows and columns around a corner of four chunks


def heights(x, y, random):
    return np.sin(x / 90) * np.cos(y / 130) + random.normal(0, 0.2, len(x))


def write_files(folder, count, layout):
    """Parquet files that are each a square tile, or that each cover the whole area."""
    side, across = math.ceil(math.sqrt(count / DENSITY)), math.isqrt(FILES)

    def write(number):
        random = np.random.default_rng(number)
        places = random.random((2, count // FILES))
        if layout == "tiled":
            places = (places + np.array(divmod(number, across))[:, None]) / across
        x, y = (places * side).round(3)
        frame = pd.DataFrame({"x": x, "y": y, "z": heights(x, y, random).round(3)})
        frame.to_parquet(folder / f"{number:03}.parquet", use_dictionary=False)
        is_near = np.maximum(abs(x - 1024), abs(side - y - 1024)) < 100
        return frame[is_near]

    folder.mkdir()
    with ThreadPoolExecutor(2) as pool:
        return side, pd.concat(pool.map(write, range(FILES)))


def map_files(folder, side, method, path):
    """The seconds to define the map and to write it, and the largest process in MB."""
    grid = xi.Grid.from_bounds((0, 0, side, side), 1)
    workers = {"n_workers": 2, "threads_per_worker": 1, "memory_limit": "2GB"}
    workers["silence_logs"] = logging.ERROR
    warnings.simplefilter("ignore", xi.XinterpWarning)  # rounding makes some locations repeat
    with (
        dask.config.set(temporary_directory=folder.parent),
        Client(**workers, **LOOPBACK) as client,
    ):
        start = time.perf_counter()
        surface = xi.interpolate(xi.open_points(folder)["z"], grid, method)
        defining = time.perf_counter() - start
        writing = timed(lambda: xi.write(surface, path))
        return defining, writing, max(peak_mb(), *client.run(peak_mb).values())


def agrees(path, side, near, method):
    """Whether some cells of the file are those that the samples around them give in memory."""
    grid = xi.Grid.from_bounds((0, 0, side, side), 1)
    if side < CHECKED.stop:
        return None
    x, y = (axis.ravel() for axis in np.meshgrid(grid.x[CHECKED], grid.y[CHECKED]))
    expected = xi.interpolate(near.groupby(["x", "y"]).mean(), {"x": x, "y": y}, method)
    with rasterio.open(path) as file:
        found = file.read(1, window=Window.from_slices(CHECKED, CHECKED))
    return bool(np.allclose(found.ravel(), expected, rtol=0, atol=1e-6))


def maps(layout, names, scale, folder):
    """200 million points in 100 files, beside a tenth of them."""
    before = {}
    for count in (round(20e6 * scale), round(200e6 * scale)):
        side, near = write_files(folder / "files", count, layout)
        for name in names:
            method, path = METHODS[name], folder / "map.tif"
            defining, writing, peak = isolated(map_files, folder / "files", side, method, path)
            seconds, work = defining + writing, f"{count:,} points, {layout}, {name}"
            yield (
                f"{work} ({defining:.1f} s of it in `interpolate`)",
                f"{seconds:.1f} s",
                "",
                None,
            )
            yield "... largest process", f"{peak:.0f} MB", "< 2000 MB", peak < 2000
            if (same := agrees(path, side, near, method)) is not None:
                yield "... as in memory where four chunks meet", str(same), "True", same
            if name in before:
                ratio = seconds / before[name]
                yield "... over a tenth of the points", f"{ratio:.1f}×", "≤ 12×", ratio <= 12
            before[name] = seconds
        shutil.rmtree(folder / "files")


def overheads(scale, folder):
    """What a chunk and a parcel cost apart from their points, from jobs with hardly any."""
    exchange.MOST_HELD = 0  # so that they pass through the shuffle

    def seconds(parts, across):
        x, y = np.random.default_rng(0).uniform(0, 200, (2, 15_000))
        frame = dd.from_pandas(pd.DataFrame({"x": x, "y": y, "z": x}), npartitions=parts)
        grid = xi.Grid.from_bounds((0, 0, 200, 200), 1)
        surface = xi.interpolate(frame, grid, METHODS["IDW"], chunks=200 // across)
        start = time.process_time()
        xi.write(surface, folder / "map.tif")
        return time.process_time() - start

    # In one process, its CPU time covers the client, the scheduler and the workers.
    inside = {"processes": False, "protocol": "tcp", "silence_logs": logging.ERROR}
    with Client(n_workers=2, threads_per_worker=1, **inside, **LOOPBACK):
        seconds(5, 2)
        (few, more_chunks), (more_parts, both) = (
            [seconds(p, a) for a in (2, 10)] for p in (5, 105)
        )
    parcel = (both - more_parts - more_chunks + few) / (50 * 96)
    chunk = (more_chunks - few) / 96 - 5 * parcel
    yield "CPU time for each chunk", f"{chunk * 1e3:.0f} ms", "", None
    yield "... for each parcel from a part to a chunk", f"{parcel * 1e3:.2f} ms", "", None


def write_las(path, count):
    header, random = laspy.LasHeader(version="1.2", point_format=1), np.random.default_rng(0)
    header.scales, header.offsets = np.full(3, 0.001), np.full(3, 0.0005)  # none is on an edge
    with laspy.open(path, "w", header=header) as file:
        for _ in range(10):
            points = laspy.ScaleAwarePointRecord.zeros(count // 10, header=header)
            points.x, points.y = x, y = random.uniform(0.001, SIDE - 0.001, (2, count // 10))
            points.z = heights(x, y, random)
            file.write_points(points)


def bin_file(source, path):
    with dask.config.set(scheduler="synchronous"):
        means = xi.interpolate(xi.open_points(source)["z"], GRID, xi.Binned())
        xi.write(means, path, compress=None)


def binning(scale, folder):
    """P1: the mean of 20 million LAS points in 1 m cells, from file to GeoTIFF, on one thread."""
    count, source = round(20e6 * scale), folder / "cloud.las"
    write_las(source, count)
    ours, _ = best_of(lambda: bin_file(source, folder / "ours.tif"))
    yield f"P1, {count:,} points", f"{ours:.2f} s", "", None
    command = [sys.executable, "-m", "xinterp", "grid", source, folder / "command.tif", "-q"]
    command += ["-m", "binned", "-r", "1", "--compress", "none", "--overwrite"]
    environment = os.environ | {"DASK_SCHEDULER": "synchronous"}
    whole, _ = best_of(lambda: subprocess.run(command, check=True, env=environment), 2)
    yield "... as a command, with Python's start", f"{whole:.2f} s", "", None
    if shutil.which("pdal") is None:
        yield "... PDAL", "missing", "", None
        return
    writer = {"type": "writers.gdal", "filename": str(folder / "pdal.tif"), "binmode": True}
    writer |= {"resolution": 1, "origin_x": 0, "origin_y": 0, "width": SIDE, "height": SIDE}
    pipeline = json.dumps([str(source), writer | {"output_type": "mean", "data_type": "float32"}])
    run = ["pdal", "pipeline", "--stdin"]
    theirs, _ = best_of(lambda: subprocess.run(run, input=pipeline, text=True, check=True), 1)
    with rasterio.open(folder / "ours.tif") as own, rasterio.open(folder / "pdal.tif") as other:
        expected = other.read(1, masked=True).filled(np.nan)
        same = bool(np.allclose(own.read(1), expected, rtol=0, atol=1e-6, equal_nan=True))
    yield (
        f"... PDAL ({theirs:.1f} s) over xinterp",
        f"{theirs / ours:.1f}×",
        "≥ 4×",
        theirs >= 4 * ours,
    )
    yield "... PDAL over the command", f"{theirs / whole:.1f}×", "", None
    yield "... the same cells as PDAL's", str(same), "True", same


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument(
        "parts", nargs="*", metavar="PART", help="shuffled, tiled, overheads or binning"
    )
    parser.add_argument("--method", choices=METHODS, help="default: both")
    parser.add_argument("--scale", type=float, default=1)
    parser.add_argument("--folder", type=Path)
    options = parser.parse_args()
    names = [options.method] if options.method else list(METHODS)
    parts = {layout: functools.partial(maps, layout, names) for layout in ("shuffled", "tiled")}
    parts |= {"overheads": overheads, "binning": binning}
    if set(options.parts) - set(parts):
        parser.error(f"The parts are {', '.join(parts)}.")
    for method in METHODS.values():  # so that no figure includes the compiler's time or memory
        x, y = np.random.default_rng(0).uniform(0, 100, (2, 60_000)).round(3)
        xi.interpolate(
            {"x": x, "y": y, "z": x}, xi.Grid.from_bounds((0, 0, 100, 100), 1), method
        ).compute()
    print(machine.processor(), machine.package_versions("numba", "dask", "laspy"), sep="; ")
    machine.print_header("work", "measured", "target", "met")
    missed = False
    for name in options.parts or parts:
        with tempfile.TemporaryDirectory(dir=options.folder) as folder:
            for work, measured, target, met in parts[name](options.scale, Path(folder)):
                judged = met is not None and (options.scale == 1 or target == "True")
                machine.print_row(work, measured, target, ("yes" if met else "NO") * judged)
                missed |= judged and not met
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
