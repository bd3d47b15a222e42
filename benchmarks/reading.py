"""Time `read_points` against `pandas.read_csv` on a clean file. The target is 1.5 times.

Run `python -m benchmarks.reading`. It exits with 1 if the target is missed.
"""

import argparse
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

import xinterp as xi

TARGET = 1.5
BLOCK = 500_000


def write_table(path: Path, rows: int) -> None:
    """Write x, y and a value. One random block is repeated, as formatting is slow."""
    rng = np.random.default_rng(0)
    block = rng.uniform((500_000, 5_000_000, 0), (600_000, 5_100_000, 1000), (min(rows, BLOCK), 3))
    lines = [f"{x:.2f},{y:.2f},{value:.3f}\n" for x, y, value in block.tolist()]
    with path.open("w", newline="") as file:
        file.write("x,y,value\n")
        for start in range(0, rows, BLOCK):
            file.writelines(lines[: rows - start])


def timed(read: Callable[[Path], object], path: Path) -> tuple[float, float]:
    """Wall and CPU seconds."""
    wall, cpu = time.perf_counter(), time.process_time()
    read(path)
    return time.perf_counter() - wall, time.process_time() - cpu


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10_000_000)
    parser.add_argument("--repeats", type=int, default=9)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "points.csv")
        write_table(path, options.rows)
        # This also loads the modules and brings the file into the cache.
        np.testing.assert_array_equal(xi.read_points(path)["value"], pd.read_csv(path)["value"])
        readers = (pd.read_csv, xi.read_points)
        runs = [[timed(read, path) for read in readers] for _ in range(options.repeats)]
    theirs, ours = np.min(runs, axis=0)
    ratio = ours / theirs
    print(f"{options.rows:,} rows, best of {options.repeats}")
    print(f"{'':16}{'wall':>8}{'CPU':>8}")
    for name, (wall, cpu), unit in (
        ("pandas.read_csv", theirs, "s"),
        ("read_points", ours, "s"),
        ("ratio", ratio, "x"),
    ):
        print(f"{name:16}{wall:7.2f}{unit}{cpu:7.2f}{unit}")
    return int(ratio.max() > TARGET)


if __name__ == "__main__":
    sys.exit(main())
