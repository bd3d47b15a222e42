"""A statistic of the samples in each cell of a grid."""

import re
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from pyproj import CRS

from xinterp.errors import XinterpError, option, suggest
from xinterp.kernels import binning
from xinterp.kernels.arrays import Floats, Integers
from xinterp.samples.sites import Sites
from xinterp.solvers.estimate import Estimate, Request
from xinterp.space.crs import full_turn, transform
from xinterp.space.grid import Grid
from xinterp.space.space import wrap_longitude
from xinterp.space.targets import Targets

# The tally that each statistic follows from. No tally gives a median or a percentile.
TALLIES = dict.fromkeys(("mean", "sum", "count"), binning.SUM) | {
    "min": binning.LEAST,
    "max": binning.GREATEST,
    "std": binning.SPREAD,
}
STATISTICS = (*TALLIES, "median")


def share_below(statistic: object) -> float | None:
    """0.5 for "median", 0.95 for "q95", and None for anything that is no percentile."""
    if statistic == "median":
        return 0.5
    found = isinstance(statistic, str) and re.fullmatch(r"q([0-9]+\.?[0-9]*|\.[0-9]+)", statistic)
    return float(found[1]) / 100 if found and float(found[1]) <= 100 else None


def check_statistic(statistic: object) -> None:
    if statistic not in STATISTICS and share_below(statistic) is None:
        raise XinterpError(
            f"Unknown {option('statistic')} {statistic!r}. {suggest(statistic, STATISTICS)} A "
            'percentile is "q" and a number from 0 to 100, such as "q95".'
        )


def of_no_samples(statistic: str | None) -> float:
    return 0.0 if statistic in ("count", "sum") else np.nan


def from_tally(statistic: str, tally: Floats) -> Floats:
    count, held = tally[..., 0], tally[..., 1]
    if statistic in ("count", "sum"):
        return (count if statistic == "count" else held).copy()
    with np.errstate(invalid="ignore"):
        if statistic in ("mean", "std"):
            return held / count if statistic == "mean" else np.sqrt(tally[..., 2] / count)
    return np.where(count > 0, held, np.nan)


class Window(NamedTuple):
    """Some rows and columns of a grid, counted from the north-west whichever way it runs."""

    grid: Grid
    rows: range
    columns: range

    @classmethod
    def whole(cls, grid: Grid) -> "Window":
        return cls(grid, *map(range, grid.shape))

    @classmethod
    def around(cls, grid: Grid, x: Floats, y: Floats) -> "Window":
        """Enough cells to hold the points, which `on_grid` has placed."""
        (west, _, _, north), spans = grid.bounds, []
        for at, edge, side, count in zip(
            (y, x), (north, west), np.multiply(grid.resolution[::-1], (-1, 1)), grid.shape,
            strict=True,
        ):  # fmt: skip
            ends = [extreme.reduce(at, initial=np.nan) for extreme in (np.fmin, np.fmax)]
            first, last = np.sort(np.nan_to_num((np.array(ends) - edge) / side))
            spans.append(range(*np.clip([first - 1, last + 2], 0, count).astype(int)))
        return cls(grid, *spans)

    @property
    def size(self) -> int:
        return len(self.rows) * len(self.columns)

    def number(self, x: Floats, y: Floats) -> Integers:
        """Each point's cell in the window, or -1."""
        (west, _, _, north), (width, height) = self.grid.bounds, self.grid.resolution
        rows, columns = self.grid.shape
        across = float(west), float(width), columns, self.columns.start, len(self.columns)
        down = -float(north), float(height), rows, self.rows.start, len(self.rows)
        return binning.number_cells(x, y, across, down)


def on_grid(x: Floats, y: Floats, crs: CRS | None, grid: Grid) -> tuple[Floats, Floats]:
    """Positions in the grid's CRS, and on its side of the antimeridian."""
    x, y = transform(x, y, crs, grid.crs)
    if (turn := full_turn(grid.crs or crs)) is not None:
        west, _, east, _ = grid.bounds
        wrapped = wrap_longitude(x, turn, (west + east - turn) / 2)
        x = np.where((x < west) | (x > east), wrapped, x)
    return x, y


@dataclass(frozen=True)
class CellSolver:
    """It holds the samples until `for_grid` says what the cells are, and then only the answers."""

    statistic: str
    crs: CRS | None
    sites: Sites | None
    window: Window | None = None
    cells: Integers | None = None  # those that `table` has, if not all of the window's
    table: Floats | None = None  # (column, cell), and last the value of a cell without samples

    def for_grid(self, grid: Grid) -> "CellSolver":
        assert self.sites is not None
        x, y = on_grid(self.sites.x, self.sites.y, self.crs, grid)
        window = Window.around(grid, x, y)
        numbers, cells, size = window.number(x, y), None, window.size
        if size > 4 * len(x):
            cells, numbers = np.unique(np.append(numbers, -1), return_inverse=True)
            cells, numbers, size = cells[1:], numbers[:-1] - 1, len(cells) - 1
        table = np.array([self._of(numbers, values, size + 1) for values in self.sites.values])
        return replace(self, sites=None, window=window, cells=cells, table=table)

    def _of(self, cells: Integers, values: Floats, size: int) -> Floats:
        if (share := share_below(self.statistic)) is not None:
            return binning.quantiles(share, cells, values, size)
        tally = binning.tally_of(TALLIES[self.statistic], cells, values, size)
        return from_tally(self.statistic, tally)

    def estimate(self, targets: Targets, request: Request) -> Estimate:
        assert self.window is not None and self.table is not None
        numbers = self.window.number(*on_grid(targets.x, targets.y, self.crs, self.window.grid))
        if self.cells is not None:
            places = np.searchsorted(self.cells, numbers)
            numbers = np.where(np.append(self.cells, -1)[places] == numbers, places, -1)
        columns = np.arange(len(self.table))[request.columns]
        return Estimate(np.array([self.table[column].take(numbers) for column in columns]))
