"""Inputs on which a simple algorithm falls off a cliff, each beside an easy one of the same size.

Where the answer itself needs more work, as when a cell has thousands of neighbours, the limit is on
the time for each neighbour of each cell. Elsewhere it is on the ratio to the easy input.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

import xinterp as xi
from benchmarks.machine import print_header, print_row
from benchmarks.speed.scene import SIDE, best_of, gridding, samples

COARSE = xi.Grid.from_bounds((0, 0, SIDE, SIDE), SIDE / 100)


class Cliff(NamedTuple):
    title: str
    hard: Callable[[], Any]
    easy: Callable[[], Any]
    limit: float
    weights: float = 0  # that the answer needs. If given, the limit is in nanoseconds for each


def _laid_out(count: int, shape: str) -> xr.DataArray:
    x = np.random.default_rng(0).uniform(0, SIDE, count)
    y = np.arange(count) % 5 * SIDE / 4
    if shape == "circle":
        x, y = (SIDE / 2 * (1 + wave(2 * np.pi * x / SIDE)) for wave in (np.cos, np.sin))
    return xi.as_points({"x": x, "y": y, "z": np.sin(x / 90) * np.cos(y / 130)})["z"]


def _neighbors_between_lines(count: int) -> float:
    """In all cells. They end where the two circles through a cell touch both lines."""
    gap, x, y = SIDE / 4, COARSE.x, COARSE.y[:, None] % (SIDE / 4)
    reach = np.sqrt(y * (gap - y))
    return float(
        2 * count / 5 * (np.minimum(x + reach, SIDE) - np.maximum(x - reach, 0)).sum() / SIDE
    )


def _cliffs() -> Iterator[Cliff]:
    def natural(points: xr.DataArray) -> Callable[[], Any]:
        return gridding(points, xi.NaturalNeighbor(), COARSE)

    def radius(points: xr.DataArray) -> Callable[[], Any]:
        return lambda: xi.minimum_radius(points, 12)

    needed = {"five lines": _neighbors_between_lines(50_000), "circle": 50_000 * 100**2 * np.pi / 4}
    for shape, weights in needed.items():
        hard, easy = natural(_laid_out(50_000, shape)), natural(samples(50_000))
        yield Cliff(f"natural neighbour, 50,000 samples, {shape}", hard, easy, 20, weights)
    for shape in needed:
        hard, easy = radius(_laid_out(20_000, shape)), radius(samples(20_000))
        yield Cliff(f"`minimum_radius`, 20,000 samples, {shape}", hard, easy, 10)
    for count in 10_000, 100_000:
        hard, easy = (gridding(samples(count), xi.IDW(neighbors=k), COARSE) for k in (2000, 12))
        yield Cliff(f"IDW, 2,000 neighbours of {count:,}", hard, easy, 50, 2000 * 100**2)


def report() -> bool:
    print_header("input", "seconds", "easy input (s)", "measure", "limit")
    met = True
    for cliff in _cliffs():
        hard, easy = best_of(cliff.hard, 2)[0], best_of(cliff.easy, 2)[0]
        measure = hard / cliff.weights * 1e9 if cliff.weights else hard / easy
        unit, missed = " ns a weight" if cliff.weights else "×", measure > cliff.limit
        met &= not missed
        limit = f"{cliff.limit}{' MISSED' * missed}"
        print_row(cliff.title, f"{hard:.2f}", f"{easy:.2f}", f"{measure:.1f}{unit}", limit)
    return met
