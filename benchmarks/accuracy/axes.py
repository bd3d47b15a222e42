"""The default in depth, and `across_time`, on real data.

A set in depth is a CSV with `x`, `y`, `depth` or `elevation`, `z`, and a `fold` that keeps holes
whole. Fold 0 is predicted from the others. A series is a CSV with `x`, `y`, `time` and `z`. A
random quarter of the readings of its first four weeks is predicted from the others.
"""

import time
from pathlib import Path

import numpy as np
import pandas as pd

import xinterp as xi

# gstat's 3-D kriging on the same folds, with the best of eight vertical stretches. That was chosen
# on the held-out holes, which favours it.
GSTAT = {"babbitt_copper": 0.322, "cookfarm_ph": 0.500, "woce_a03_temperature": 0.560}
SERIES_RATIO, COVERAGE, DAYS = 0.7, (85, 95), 28
_OUTPUTS = ["estimate", "q05", "q95"]


def measure(samples, targets, method, truth: np.ndarray) -> dict[str, float]:
    start = time.perf_counter()
    maps = xi.interpolate(samples, targets, method, output=_OUTPUTS).compute()
    held = ~np.isnan(truth)
    estimate, low, high = (each.transpose(..., "point").values[held] for each in maps.values())
    return {
        "rmse": float(np.sqrt(np.mean((estimate - truth[held]) ** 2))),
        "coverage": 100 * float(np.mean((low <= truth[held]) & (truth[held] <= high))),
        "seconds": time.perf_counter() - start,
    }


def in_depth(path: Path) -> dict[str, float]:
    rows = pd.read_csv(path)
    vertical = "depth" if "depth" in rows else "elevation"
    train, test = (
        xi.as_points(rows.loc[own, ["x", "y", vertical, "z"]], vertical=vertical)
        for own in (rows["fold"] != 0, rows["fold"] == 0)
    )
    return measure(train["z"], test.drop_vars("z"), "auto", test["z"].values)


def in_time(path: Path) -> pd.DataFrame:
    rows = pd.read_csv(path, parse_dates=["time"])[["x", "y", "time", "z"]]
    rows = rows[rows["time"] < rows["time"].min() + pd.Timedelta(days=DAYS)]
    series = xi.as_points(rows, time="time")["z"].transpose("time", "point")
    held = np.random.default_rng(0).random(series.shape) < 0.25
    stations = series.isel(time=0, drop=True).to_dataset().drop_vars("z")
    methods = {"single steps": "auto", "across_time": xi.Kriging(across_time=True)}
    scores = {
        name: measure(series.where(~held), stations, method, series.where(held).values)
        for name, method in methods.items()
    }
    return pd.DataFrame.from_dict(scores, orient="index")


def report(folder: Path | None, series: Path | None) -> bool:
    """Print the scores, and return whether the targets are met."""
    met = True
    if folder:
        scores = {path.stem: in_depth(path) for path in sorted(folder.glob("*.csv"))}
        if not scores:
            print(f"{folder} holds no data set.")
            return False
        table = pd.DataFrame.from_dict(scores, orient="index")
        table.insert(1, "over gstat", ratios := table["rmse"] / pd.Series(GSTAT))
        mean = np.exp(np.log(ratios).mean())
        print(f"{table.round(3).to_string()}\nRMSE over gstat's: geometric mean {mean:.3f}\n")
        is_honest = table["coverage"].between(*COVERAGE).all()
        met = bool(table["rmse"].notna().all() and is_honest and not mean > 1)
    if series:
        table = in_time(series)
        single, joined = table["rmse"]
        print(
            f"{table.round(3).to_string()}\nRMSE over that of single steps: {joined / single:.3f}"
        )
        is_honest = table["coverage"].between(*COVERAGE)["across_time"]
        met = bool(met and is_honest and joined <= SERIES_RATIO * single)
    return met
