"""Kriging with barriers beside the same job without: errors, coverage and time.

Run `python -m benchmarks.barriers`. It exits with 1 if a target is missed. `--real FOLDER` also
scores each NAME.csv there, within NAME.geojson. Its columns are x, y, z, and the folds `random`
and `gaps`.
"""

import argparse
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely

import xinterp as xi
from benchmarks import machine
from benchmarks.barriers import cases

SHORT_LINE = shapely.LineString([(0.1, 0.1), (0.15, 0.2)])
FAR_LINE = shapely.LineString([(1.5, 0), (1.5, 1)])
# Each case from a seed, and the most that its error may be of that without barriers.
MADE_UP: dict[str, tuple[Callable[[int], cases.Case], float]] = {
    "horseshoe": (cases.horseshoe, 0.2),
    "horseshoe, twice the noise": (lambda seed: cases.horseshoe(seed, noise=0.1), 0.2),
    "horseshoe, wide strip": (lambda seed: cases.horseshoe(seed, strip=0.2), 0.2),
    "five faults": (cases.faults, 0.45),
    "smooth, a far line": (lambda seed: cases.open_square(seed, FAR_LINE), 1.1),
    "smooth, a short line": (lambda seed: cases.open_square(seed, SHORT_LINE), 1.1),
    "rough, a short line": (
        lambda seed: cases.open_square(seed, SHORT_LINE, cases.rough(seed)),
        1.1,
    ),
}
REAL_RATIO, COVERAGE, TIME_RATIO = 1.05, (0.85, 0.95), 10


def scored(case: cases.Case, **shapes: Any) -> np.ndarray:
    """For each place, the error and whether the 90% interval holds a measurement."""
    found = xi.interpolate(case.samples, case.places, output=["estimate", "q5", "q95"], **shapes)
    estimate, low, high = found.to_array().values
    return np.stack([estimate - case.truth, (low <= case.measured) & (case.measured <= high)])


def compared(name: str, some: list[cases.Case], most: float) -> bool:
    ours = np.hstack([scored(case, **case.shapes) for case in some])
    plain = np.hstack([scored(case) for case in some])
    kept = ~np.isnan(ours[0])
    error, without = (float(np.sqrt(np.mean(each[0, kept] ** 2))) for each in (ours, plain))
    covered, ratio = ours[1, kept].mean(), error / without
    is_met = ratio <= most and COVERAGE[0] <= covered <= COVERAGE[1]
    print(
        f"{name:28} {error:8.4f} {without:8.4f} {ratio:6.2f} {most:6.2f} {covered:8.0%} "
        f"{(~kept).sum():6} {'' if is_met else 'MISSED'}",
        flush=True,
    )
    return is_met


def folds_of(path: Path, column: str) -> Iterator[cases.Case]:
    table, water = pd.read_csv(path), shapely.from_geojson(path.with_suffix(".geojson").read_text())
    for _, held in table.groupby(column):
        samples = xi.as_points(table.drop(held.index)[["x", "y", "z"]])["z"]
        places, values = {axis: held[axis].to_numpy() for axis in "xy"}, held["z"].to_numpy()
        yield cases.Case(samples, places, values, values, {"within": water}, water.bounds)


def timed(method: Any, turns: int = 3) -> bool:
    """B1: 2,000 samples among 100 islands, fitted, on 1,000 × 1,000 cells with `stderr`."""
    case = cases.islands(0)
    grid, seconds = xi.Grid.from_bounds(case.bounds, 100), np.zeros((turns + 1, 2))
    for turn, which in np.ndindex(seconds.shape):
        start, shapes = time.perf_counter(), case.shapes if which == 0 else {}
        xi.interpolate(
            case.samples, grid, method, output=["estimate", "stderr"], **shapes
        ).compute()
        seconds[turn, which] = time.perf_counter() - start
    ours, plain = np.median(seconds[1:], axis=0)  # the first turn loads the kernels
    print(f"B1, {method}: {ours:.2f} s against {plain:.2f} s, {ours / plain:.1f} times")
    return bool(ours <= TIME_RATIO * plain)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--real", type=Path, metavar="FOLDER")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--only", choices=["accuracy", "time"])
    options, met = parser.parse_args(), []
    warnings.simplefilter("ignore", xi.XinterpWarning)
    print(machine.processor(), machine.package_versions("xinterp", "scipy", "shapely"))
    if options.only != "time":
        print(f"{'':28}     RMSE  without  ratio target coverage  empty")
        for name, (make, most) in MADE_UP.items():
            met.append(compared(name, [make(seed) for seed in range(options.seeds)], most))
        for path in sorted(options.real.glob("*.csv")) if options.real else ():
            for column in "random", "gaps":
                some = list(folds_of(path, column))
                met.append(compared(f"{path.stem}, {column}", some, REAL_RATIO))
    if options.only != "accuracy":
        met += [timed("auto"), timed(xi.Kriging())]
    print("\nTargets", "met" if all(met) else "MISSED")
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
