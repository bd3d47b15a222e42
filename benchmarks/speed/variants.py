"""xinterp against itself: other layouts, models and sizes, each beside its plain workload."""

import time
import tracemalloc
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import shapely

import xinterp as xi
from benchmarks.machine import print_header, print_row
from benchmarks.speed.scene import (
    EXPONENTIAL,
    GRID,
    SIDE,
    SPHERICAL,
    WITH_VARIANCE,
    gridding,
    samples,
)
from benchmarks.speed.workloads import DENSE, LOCAL


class Variant(NamedTuple):
    title: str
    run: Callable[[], Any]
    cells: int = SIDE * SIDE
    limit: float | None = None  # on the time a cell, over the plain workload's


def _models() -> Iterator[tuple[str, xi.Variogram]]:
    yield "exponential", replace(SPHERICAL, model="exponential", range=100)
    yield "Gaussian", replace(SPHERICAL, model="gaussian", range=170)
    yield "Matérn 1.5", replace(SPHERICAL, model="matern", range=60, shape=1.5)
    yield "Matérn 0.8", replace(SPHERICAL, model="matern", range=80, shape=0.8)


def _of_workload(name: str, method: xi.Method, **options: Any) -> Iterator[Variant]:
    def on(points: Any, target: Any = GRID, by: xi.Method = method, **more: Any) -> Any:
        return gridding(points, by, target, **options, **more)

    points = samples(10_000)
    yield Variant(name, on(points))
    yield Variant("clustered samples", on(samples(10_000, "clustered")), limit=3)
    yield Variant("survey lines", on(samples(10_000, "lines")), limit=3)
    if isinstance(method, xi.Kriging):
        for title, model in _models():
            yield Variant(title, on(points, by=replace(method, variogram=model)), limit=2)
        disc = shapely.Point(SIDE / 2, SIDE / 2).buffer(SIDE * (0.1 / np.pi) ** 0.5)
        yield Variant("a mask that leaves a tenth", on(points, mask=disc), limit=0.2)
    else:
        yield Variant("power 2.5", on(points, by=replace(method, power=2.5)), limit=2)
    degrees = {"x": points["x"].values * 1e-5, "y": points["y"].values * 1e-5, "z": points.values}
    globe = xi.Grid.from_bounds((0, 0, 0.02, 0.02), 1e-5, 4326)
    yield Variant("longitude and latitude", on(xi.as_points(degrees, crs=4326)["z"], globe))
    yield Variant("1,000,000 scattered targets", on(points, samples(1_000_000)), 10**6)
    yield Variant("ten times the samples", on(samples(100_000)))
    finer = xi.Grid.from_bounds(GRID.bounds, SIDE / 6325)
    yield Variant("ten times the cells", on(points, finer), 6325**2, 1.1)


def _of_all_samples() -> Iterator[Variant]:
    points, grid = samples(2_000), xi.Grid.from_bounds((744, 744, 1256, 1256), 1)

    def exact(title: str, model: xi.Variogram, target: Any = grid) -> Variant:
        run = gridding(points, replace(DENSE, variogram=model), target, output=WITH_VARIANCE)
        return Variant(title, run, 512**2)

    yield exact("W5x on 512 × 512 cells", EXPONENTIAL)
    yield exact("spherical, as in W5", SPHERICAL)._replace(limit=2)
    yield exact("Matérn 0.8", dict(_models())["Matérn 0.8"])._replace(limit=2)
    yield exact("anisotropy of 1:5", replace(EXPONENTIAL, range=300, azimuth=40, ratio=0.2))
    yield exact("spherical, range 1,000", replace(SPHERICAL, range=1000))
    coarse = xi.Grid.from_bounds(GRID.bounds, 8)
    yield exact("250 × 250 cells over all samples", EXPONENTIAL, coarse)._replace(cells=250**2)


def _of_simulation() -> Iterator[Variant]:
    """A cell here is one of one realization."""

    def drawn(title: str, points: Any, grid: xi.Grid, model: xi.Variogram = EXPONENTIAL) -> Variant:
        def run() -> Any:
            cube = xi.simulate(points, grid, xi.Kriging(variogram=model), realizations=25)
            return cube.compute(scheduler="synchronous")

        return Variant(title, run, 25 * 500**2)

    points, grid = samples(2_000), xi.Grid.from_bounds(GRID.bounds, 4)
    yield drawn("S1 with 25 realizations", points, grid)
    yield drawn("two structures", points, grid, EXPONENTIAL + replace(EXPONENTIAL, range=400))
    degrees = {"x": points["x"].values * 1e-5, "y": points["y"].values * 1e-5, "z": points.values}
    globe = xi.Grid.from_bounds((0, 0, 0.02, 0.02), 4e-5, 4326)
    yield drawn("longitude and latitude", xi.as_points(degrees, crs=4326)["z"], globe)


def peak_megabytes(run: Callable[[], Any]) -> float:
    """Allocated at once, beyond the result."""
    tracemalloc.start()
    result = run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return (peak - result.nbytes) / 1e6


def _in_turns(*pair: Variant) -> list[float]:
    """Each one's best time a cell. Taking turns lets both meet the same noise."""

    def time_a_cell(variant: Variant) -> float:
        start = time.perf_counter()
        variant.run()
        return (time.perf_counter() - start) / variant.cells

    rounds, deadline = [], time.perf_counter() + 10
    while len(rounds) < 2 or (len(rounds) < 7 and time.perf_counter() < deadline):
        rounds.append([time_a_cell(variant) for variant in pair])
    return np.min(rounds, axis=0).tolist()


def report() -> bool:
    print_header("variant", "ns a cell", "over plain", "limit", "MB beyond the result")
    met = True
    for variant in (
        *_of_workload("W1", LOCAL, output=WITH_VARIANCE),
        *_of_workload("W3", xi.IDW()),
        *_of_all_samples(),
        *_of_simulation(),
    ):
        is_plain = variant.title.startswith(("W", "S1"))
        if is_plain:
            reference = variant
        plain, each = _in_turns(reference, variant)
        plain = each if is_plain else plain
        missed = variant.limit is not None and each / plain > variant.limit
        met &= not missed
        title = f"**{variant.title}**" if is_plain else variant.title
        limit = f"{variant.limit or ''}{' MISSED' * missed}"
        print_row(
            title,
            f"{each * 1e9:,.0f}",
            f"{each / plain:.2f}",
            limit,
            f"{peak_megabytes(variant.run):.0f}",
        )
    return met


def report_scale() -> bool:
    """Choosing a method, and gridding, as the samples grow."""
    print_header("job", "seconds", "limit", "MB at the peak", "limit")
    million, met = samples(1_000_000), True
    draw = np.random.default_rng(0).choice(441, 71, replace=False)
    x, y = np.divmod(draw, 21) - np.array([[10], [10]])
    paper = {"x": x, "y": y, "z": 1 + np.sinc(np.hypot(x, y) / np.pi)}
    # Skewed values bring in the transforms, which makes the longest default search.
    jobs = {
        "exhaustive search, 71 samples": (lambda: xi.select(paper, "exhaustive"), 2, None),
        "`select`, 200 skewed samples": (lambda: xi.select(np.exp(2 * samples(200))), 2, None),
        "`select`, 500 skewed samples": (lambda: xi.select(np.exp(2 * samples(500))), 5, None),
        "`select`, 1,000,000 skewed samples": (lambda: xi.select(np.exp(2 * million)), 30, 1000),
        "kriging, 1,000,000 samples, 16 neighbours": (
            gridding(million, xi.Kriging(neighbors=16)),
            None,
            1000,
        ),
        "TIN, 1,000,000 samples": (gridding(million, xi.ProjectedNeighbor()), None, 2000),
        "natural neighbour, 1,000,000 samples": (
            gridding(million, xi.NaturalNeighbor()),
            None,
            2000,
        ),
    }
    for title, (run, most_seconds, most_megabytes) in jobs.items():
        tracemalloc.start()
        run()
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        start = time.perf_counter()
        run()
        seconds = time.perf_counter() - start
        missed = seconds > (most_seconds or np.inf) or peak > (most_megabytes or np.inf)
        met &= not missed
        print_row(
            title + " MISSED" * missed,
            f"{seconds:.2f}",
            most_seconds or "",
            f"{peak:.0f}",
            most_megabytes or "",
        )
    return met
