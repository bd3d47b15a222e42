"""Non-detects, rain and classes: the accuracy of their probabilities, and the cost of bounds.

Run `python -m benchmarks.bounds [sites] [rain] [speed] [real] [--data FOLDER]`. The folder holds
`real/pcod_trawl.csv` and `classes/eberg_soil_type.csv`, with the folds in the columns `random` and
`gaps`. It exits with 1 if a target is missed.
"""

import argparse
import shutil
import subprocess
import sys
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy.ndimage import gaussian_filter
from scipy.spatial.distance import cdist

import xinterp as xi
from benchmarks import machine

Row = tuple[str, str, str, bool]  # the case, what was measured, the target, and whether it is met
GRID = xi.Grid.from_bounds((0, 0, 1000, 1000), 20)
CELLS = np.stack([axis.ravel() for axis in np.meshgrid(GRID.x, GRID.y)])

INDICATOR_KRIGING = """
suppressMessages(library(gstat))
given <- commandArgs(TRUE); all <- read.csv(given[1])
known <- all[all[[given[2]]] != 0, ]; new <- all[all[[given[2]]] == 0, ]
names <- sort(unique(known$class))
brier <- function(model) {
  chances <- sapply(names, function(name) {
    known$one <- as.numeric(known$class == name)
    start <- vgm(var(known$one) / 2, model, 600, var(known$one) / 2)
    fit <- suppressWarnings(fit.variogram(variogram(one ~ 1, ~ x + y, known), start))
    if (fit$range[2] <= 0) fit <- start
    krige(one ~ 1, ~ x + y, known, new, fit, nmax = 64, debug.level = 0)$var1.pred
  })
  chances <- pmin(pmax(chances, 0), 1)
  misses <- chances / rowSums(chances) - outer(new$class, names, "==")
  mean(rowSums(misses^2) + !(new$class %in% names))
}
cat(min(brier("Exp"), brier("Sph")))
"""


def points(xy: np.ndarray, values: np.ndarray) -> xr.DataArray:
    return xi.as_points({"x": xy[0], "y": xy[1], "z": values})["z"]


def sites(options: argparse.Namespace) -> Iterator[Row]:
    """Lognormal sites, 60% below the limit. A tenth of the samples have one 30 times as high."""
    scores = np.zeros(2)
    for seed in range(options.repeats):
        random = np.random.default_rng(seed)
        xy = random.uniform(0, 1000, (2, 550))
        covariance = 0.95 * np.exp(-cdist(xy.T, xy.T) / 200) + 0.05 * np.eye(550)
        truth = np.exp(1.5 * np.linalg.cholesky(covariance) @ random.normal(size=550))
        limit, standard = np.quantile(truth, [0.6, 0.8])
        limits = limit * np.where(random.random(150) < 0.1, 30, 1)
        is_below, places = truth[:150] < limits, {"x": xy[0, 150:], "y": xy[1, 150:]}
        for at, (share, censored) in enumerate([(1.0, -1 * is_below), (0.5, None)]):
            samples = points(xy[:, :150], np.where(is_below, share * limits, truth[:150]))
            chances = xi.interpolate(samples, places, output=f"above_{standard}", censored=censored)
            scores[at] += np.mean((chances.values - (truth[150:] > standard)) ** 2)
    own, halved = scores / options.repeats
    found = f"{own:.3f}, and {halved:.3f} with half the limit: {own / halved:.2f}"
    yield "Brier score, raised limits", found, "0.75", own <= 0.75 * halved


def rain(options: argparse.Namespace) -> Iterator[Row]:
    """Smoothed noise above a level, from 200 gauges. The errors are means over the fields."""
    for wet, power in (0.1, 1), (0.2, 2), (0.3, 1), (0.5, 1.6):
        found = []
        for seed in range(options.repeats):
            random = np.random.default_rng(seed)
            field = gaussian_filter(random.normal(size=GRID.shape), 3, mode="wrap").ravel()
            truth = np.maximum(field - np.quantile(field, 1 - wet), 0) ** power
            truth /= truth.mean()
            at = random.choice(len(truth), 200, replace=False)
            samples = points(CELLS[:, at], truth[at])
            drawn = xi.simulate(samples, GRID, realizations=20, seed=seed).values
            maps = xi.interpolate(samples, GRID, output=["estimate", "above_0"]).compute()
            shown, chances = maps["z"].values, maps["z_above_0"].values.ravel()
            brier = np.mean((chances - (truth > 0)) ** 2)
            found.append(
                [(drawn > 0).mean(), drawn.mean(), (shown > 0).mean(), shown.mean(), brier]
            )
        *means, brier = np.mean(found, axis=0)
        for what, (share, total) in ("realizations", means[:2]), ("the map", means[2:]):
            is_met = abs(share - wet) <= 0.03 and abs(total - 1) <= 0.15
            text = f"{share:.1%} wet, {total:.0%} of the total, Brier score {brier:.3f}"
            yield f"rain, {wet:.0%} wet: {what}", text, "3 points, 15%", is_met


def speed(options: argparse.Namespace) -> Iterator[Row]:
    """The fit and a map of a million cells, with half of the samples bounded and with none."""
    random, grid = np.random.default_rng(0), xi.Grid.from_bounds((0, 0, 1000, 1000), 1)
    xy = random.uniform(0, 1000, (2, options.samples))
    field = sum(size * gaussian_filter(random.normal(size=(1000, 1000)), size) for size in (3, 20))
    values = field[tuple(xy.astype(int))] / field.std() + 0.3 * random.normal(size=options.samples)
    values = np.exp(values)
    limit, given = np.median(values), xi.Variogram("exponential", psill=1, range=15, nugget=0.1)
    bounded = points(xy, np.maximum(values, limit)), -1 * (values < limit)

    def seconds(method: object, samples: xr.DataArray, censored: object = None) -> float:
        start = time.perf_counter()
        xi.interpolate(samples, grid, method, censored=censored).compute()
        return time.perf_counter() - start

    for name, method in {
        '"auto"': "auto",
        "a given variogram, log": xi.Kriging(variogram=given, transform="log"),
        "a given variogram": xi.Kriging(variogram=given),
        "a given variogram, 32 neighbours": xi.Kriging(variogram=given, neighbors=32),
    }.items():
        seconds(method, bounded[0][:3000], bounded[1][:3000])  # loads the kernels
        plain, own = seconds(method, points(xy, values)), seconds(method, *bounded)
        found = f"{own:.1f} s, and {plain:.1f} s without bounds: {own / plain:.1f}"
        yield f"{options.samples:,} samples, {name}", found, "10", own <= 10 * plain


def real(options: argparse.Namespace) -> Iterator[Row]:
    cod = pd.read_csv(options.data / "real" / "pcod_trawl.csv")
    for folds in "random", "gaps":
        misses = []
        for fold in range(4):
            known, new = cod[cod[folds] != fold], cod[cod[folds] == fold]
            chances = xi.interpolate(known[["x", "y", "z"]], new[["x", "y"]], output="above_0")
            misses.append(chances.values - (new["z"].to_numpy() > 0))
        brier = np.mean(np.concatenate(misses) ** 2)
        yield f"Brier score, pcod_trawl, {folds}", f"{brier:.3f}", "0.23", brier <= 0.23

    soil = pd.read_csv(path := options.data / "classes" / "eberg_soil_type.csv")
    for folds in "random", "gaps":
        known, new = soil[soil[folds] != 0], soil[soil[folds] == 0]
        samples = points(known[["x", "y"]].to_numpy().T, known["class"].to_numpy(str))
        chances = xi.interpolate(samples, new[["x", "y"]], output="probabilities")
        is_true = chances["class"].values[:, None] == new["class"].to_numpy(str)
        brier = np.mean(((chances.values - is_true) ** 2).sum(axis=0) + ~is_true.any(axis=0))
        target, peer = "R is missing", np.inf
        if shutil.which("Rscript"):
            command = ["Rscript", "-", str(path), folds]
            peer = float(subprocess.check_output(command, input=INDICATOR_KRIGING, text=True))
            target = f"gstat's {peer:.3f}"
        yield f"Brier score, eberg_soil_type, {folds}", f"{brier:.3f}", target, brier <= peer


def main() -> int:
    parts = {each.__name__: each for each in (sites, rain, speed, real)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(parts))
    parser.add_argument("--data", type=Path, metavar="FOLDER")
    parser.add_argument("--repeats", type=int, default=16, help="simulated fields of each kind")
    parser.add_argument("--samples", type=int, default=100_000, help="for the speed")
    options = parser.parse_args()
    chosen = options.parts or [name for name in parts if name != "real" or options.data]
    if set(chosen) - set(parts) or ("real" in chosen and not options.data):
        parser.error(f"The parts are {', '.join(parts)}, and real needs --data.")
    warnings.simplefilter("ignore", xi.XinterpWarning)
    machine.print_header("case", "measured", "target", "met")
    all_met = True
    for name in chosen:
        for *words, is_met in parts[name](options):
            machine.print_row(*words, "yes" if is_met else "no")
            all_met &= is_met
    return int(not all_met)


if __name__ == "__main__":
    sys.exit(main())
