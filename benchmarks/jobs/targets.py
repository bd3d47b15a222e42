"""The jobs, each beside the time that it must beat."""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.jobs.bench import ROOT, Bench

MEUSE = ROOT / "data" / "meuse" / "meuse.csv"
MEUSE_MAP = "grid", MEUSE, "zinc.tif", "-v", "zinc", "--crs", 28992, "-r", 20, "--overwrite"
IMPORTS = "import rioxarray, dask.array, scipy.linalg"
SURVEY_CELL = 200  # metres


class Row(NamedTuple):
    title: str
    seconds: float
    other: str
    other_seconds: float
    limit: float  # on the ratio of the two


def j1(bench: Bench) -> Iterator[Row]:
    ours, imports, automap, released = bench.in_turns(
        bench.command(*MEUSE_MAP),
        bench.program([sys.executable, "-c", IMPORTS]),
        bench.program(["Rscript", Path(__file__).with_name("automap.R"), MEUSE, "automap.tif"]),
        bench.command(*MEUSE_MAP, released=True),
    )
    title = "Meuse, command to GeoTIFF"
    yield Row(title, ours, f"`{IMPORTS}`", imports, 1.4)
    yield Row(title, ours, "automap", automap, 1)
    yield Row(title, ours, "the release", released, 0.7)


def j2(bench: Bench) -> Iterator[Row]:
    warm, cold = bench.in_turns(bench.command(*MEUSE_MAP), bench.command(*MEUSE_MAP, cold=True))
    yield Row("J1 with an empty kernel cache", cold, "J1", warm, 1.5)


def j3(bench: Bench) -> Iterator[Row]:
    path, origin = bench.samples("rainfall")
    job = "grid", path, "rain.tif", "-v", "z", "--bands", "estimate,stderr", "--overwrite"
    for released in False, True:  # writes the bytecode
        bench.command("grid", "--help", released=released)()
    ours, released = bench.in_turns(
        bench.command(*job, cold=True), bench.command(*job, cold=True, released=True), rounds=1
    )
    yield Row(
        f"{origin} rain gauges, with `stderr`, empty cache", ours, "the release", released, 0.25
    )


def j4(bench: Bench) -> Iterator[Row]:
    ours, held, released = bench.in_turns(
        bench.script("compute", MEUSE),
        bench.script("compute", MEUSE, 1),
        bench.script("compute", MEUSE, released=True),
    )
    title = "`.compute()` of 700,000 cells after `fit`"
    yield Row(title, ours, "with BLAS held by the user", held, 1.1)
    yield Row(title, ours, "the release", released, 1)


def j5(bench: Bench) -> Iterator[Row]:
    ours, released = bench.in_turns(
        bench.script("fit", 3000), bench.script("fit", 3000, released=True), rounds=2
    )
    yield Row("`fit` of 3,000 samples", ours, "the release", released, 1 / 3)
    ours, alone, released = bench.in_turns(
        bench.script("fit", 100_000),
        bench.script("fit", 100_000, "one-core"),
        bench.script("fit", 100_000, released=True),
        rounds=1,
    )
    yield Row("`fit` of 100,000 samples", ours, "the release", released, 1 / 3)
    yield Row("`fit` of 100,000 samples", ours, "one core", alone, 1 / 1.6)


def j6(bench: Bench) -> Iterator[Row]:
    path, origin = bench.samples("survey")
    places = pd.read_csv(path)[["x", "y"]]
    west, south = np.floor(places.min() / SURVEY_CELL) * SURVEY_CELL
    east, north = np.ceil(places.max() / SURVEY_CELL) * SURVEY_CELL
    cells = f"-R{west}/{east}/{south}/{north}", f"-I{SURVEY_CELL}", "-rp"
    job = "grid", path, "survey.tif", "-v", "z", "--crs", 32723, "-r", SURVEY_CELL
    job += "--cog", "--overwrite"
    ours, gmt, released = bench.in_turns(
        bench.command(*job),
        bench.program(
            ["gmt", "blockmedian", path, "-hi1", *cells, "->medians.txt"],
            ["gmt", "surface", "medians.txt", *cells, "-T0.35", "-Gsurface.tif=gd:GTiff"],
            ["gdal_translate", "-of", "COG", "-a_srs", "EPSG:32723", "surface.tif", "gmt.tif"],
        ),
        bench.command(*job, released=True),
        rounds=2,
    )
    title = f"{len(places):,} {origin} readings on flight lines, to a COG"
    yield Row(title, ours, "GMT's `blockmedian` and `surface`", gmt, 1)
    yield Row(title, ours, "the release", released, 0.5)


def j7(bench: Bench) -> Iterator[Row]:
    runs = bench.script("select"), bench.script("select", released=True)
    ours, released = bench.in_turns(*runs, rounds=1)
    yield Row("`select` on a million skewed samples", ours, "the release", released, 0.25)


def k1(bench: Bench) -> Iterator[Row]:
    # The client solves for each variable, and makes the fit that the folds are scored for.
    for job, limit in ("folds", 0.7), ("variables", 0.8):
        runs = (bench.script("on_workers", job, count) for count in (2, 1))
        two, one = bench.in_turns(*runs, rounds=1)
        yield Row(f"8 {job} of 3,000 samples, on two workers", two, "one worker", one, limit)


def _on_one_core(bench: Bench, name: str, other: str | None, rounds: int) -> list[float]:
    """A workload, and another one or else the release's."""
    return bench.in_turns(
        bench.script("kernel", name, "one-core"),
        bench.script("kernel", other or name, "one-core", released=other is None),
        rounds=rounds,
    )


def f3s(bench: Bench) -> Iterator[Row]:
    ours, plain = _on_one_core(bench, "F3s", "F3", 1)
    yield Row("a smooth model on survey lines, one core", ours, "F3", plain, 4)


def w1(bench: Bench) -> Iterator[Row]:
    ours, released = _on_one_core(bench, "W1", None, 2)
    yield Row("kriging from 32 neighbours, one core", ours, "the release", released, 0.8)


def w3s(bench: Bench) -> Iterator[Row]:
    ours, released = _on_one_core(bench, "W3s", None, 2)
    yield Row("IDW with one cell a sample, one core", ours, "the release", released, 0.6)


def w9(bench: Bench) -> Iterator[Row]:
    ours, numpy = _on_one_core(bench, "W9", "NumPy", 2)
    yield Row("a daily cube, one core", ours, "NumPy", numpy, 1)


JOBS = {
    job.__name__.capitalize(): job for job in (j1, j2, j3, j4, j5, j6, j7, k1, f3s, w1, w3s, w9)
}
