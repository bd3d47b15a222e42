"""The samples as plain arrays, and the words that point the user to some of them."""

import functools
import itertools
import math
from typing import Any

import numpy as np
import xarray as xr

from xinterp.kernels.arrays import Booleans, Floats, Integers
from xinterp.samples.axes import censored_of, vertical_of
from xinterp.samples.origin import origin_of
from xinterp.space.crs import crs_of, full_turn
from xinterp.space.space import Space
from xinterp.space.steps import spread

_SOME = 1_000
_LISTED = 5


def spread_out(size: int, most: int) -> slice | Integers:
    """At most `most` of the positions, from all over. A fixed stride could hit one column."""
    if size <= most:
        return slice(None)
    golden = (math.sqrt(5) - 1) / 2
    edges = np.arange(most + 1) * size // most
    return np.asarray(edges[:-1] + np.arange(most) * golden % 1 * np.diff(edges), np.int64)


def quantile(ordered: Floats, share: float) -> float:
    """The value at this share of an array that is sorted already."""
    return float(ordered[round(share * (len(ordered) - 1))])


def listed(items: list[str], count: int) -> str:
    return ", ".join(items) + (f" and {count - len(items):,} more" if count > len(items) else "")


class Locations:
    """The samples' coordinates."""

    def __init__(self, points: xr.Dataset) -> None:
        self.points, self.origin = points, origin_of(points)
        self.x: Floats = points.variables["x"].values
        self.y: Floats = points.variables["y"].values
        vertical = vertical_of(points)
        self.z: Floats | None = points.variables[vertical.name].values if vertical else None

    @functools.cached_property
    def turn(self) -> float | None:
        """The period of longitude, if the coordinates are degrees."""
        return full_turn(crs_of(self.points))

    def positions(self, rows: Integers | slice, stretch: float = 0.0) -> Floats:
        """An array (point, axis) in which distance is Euclidean. `stretch` multiplies depths."""
        flat = Space(crs_of(self.points)).positions(self.x[rows], self.y[rows]).T
        return flat if self.z is None else np.column_stack([flat, stretch * self.z[rows]])

    @functools.cached_property
    def stretches(self) -> tuple[float, ...]:
        """Factors on depth under which neighbours are of one hole, of one layer, and of both."""
        if self.z is None or not np.ptp(self.z):
            return (0.0,)
        as_cube = np.ptp(self.positions(slice(None)), axis=0).max() / np.ptp(self.z) or 1.0
        return as_cube / 100, as_cube, as_cube * 100

    def name(self, rows: Integers) -> str:
        """The first few rows, each with its coordinates."""
        if self.origin.is_subset:
            return listed([self.at(row) for row in rows[:3]], len(rows))
        return listed([f"{self.origin.row_name(r)} at {self.at(r)}" for r in rows[:3]], len(rows))

    def at(self, row: int) -> str:
        axes = (self.x, self.y) if self.z is None else (self.x, self.y, self.z)
        return f"({', '.join(f'{along[row]:.10g}' for along in axes)})"


class Variable:
    """One variable's values, as (step, point)."""

    def __init__(self, name: str, places: Locations) -> None:
        stored = places.points.variables[name]
        self.name, self.places, self.attrs = name, places, stored.attrs
        self.dims = [dim for dim in stored.dims if dim != "point"]
        stored = stored.transpose(..., "point") if stored.dims[-1] != "point" else stored
        values = np.asarray(stored.values, np.float64)
        self.values: Floats = values.reshape(-1, len(places.x)) if values.size else np.zeros((1, 0))

    @functools.cached_property
    def is_bound(self) -> Booleans:
        """Which of the values are only limits, as `<0.5` is."""
        points = self.places.points
        if (marks := censored_of(points, self.name)) is None:
            return np.zeros(self.values.shape, bool)
        sizes = {dim: points.sizes[dim] for dim in (*self.dims, "point")}
        return np.asarray(abs(spread(points.variables[marks], sizes)) > 0).reshape(
            self.values.shape
        )

    def leave_out(self, hidden: Booleans) -> None:
        """Hide these values from the later checks."""
        self.values = np.where(hidden, np.nan, self.values)
        for cached in ("some", "ends"):
            self.__dict__.pop(cached, None)

    @functools.cached_property
    def some(self) -> Floats:
        """A bounded number of the values, sorted."""
        flat = self.values.ravel()
        some = flat[spread_out(len(flat), _SOME)]
        if np.isnan(some).any():
            flat = flat[~np.isnan(flat)]
            some = flat[spread_out(len(flat), _SOME)]
        return np.sort(some)

    @functools.cached_property
    def ends(self) -> tuple[float, float]:
        """The least and the greatest value."""
        return float(np.fmin.reduce(self.values, None)), float(np.fmax.reduce(self.values, None))

    @functools.cached_property
    def steps(self) -> tuple[str, ...]:
        """A label for each step of a series, and none for a single map."""
        labels = [map(_label, self.places.points.get_index(dim)) for dim in self.dims]
        return tuple(" ".join(step) for step in itertools.product(*labels)) if labels else ()

    def steps_if_gaps(self) -> tuple[str, ...]:
        """As `steps`, but blank unless a step is empty: thousands of labels take time."""
        empty = self.dims and np.isnan(self.values).all(axis=1).any()
        return self.steps if empty else ("",) * bool(self.dims)

    def name_cells(self, cells: Integers, *, with_values: bool = False) -> str:
        """The first few of these positions in the flattened values."""
        names = []
        for step, row in zip(*np.divmod(cells[:_LISTED], len(self.places.x)), strict=True):
            name = self.places.origin.row_name(row)
            if self.dims or self.places.origin.is_raster or self.places.origin.is_subset:
                name = self.places.at(row) + (f" at {self.steps[step]}" if self.dims else "")
            names.append(f"{name} ({self.values[step, row]:.6g})" if with_values else name)
        return listed(names, len(cells))


def _label(step: Any) -> str:
    return str(step.isoformat()).removesuffix("T00:00:00") if hasattr(step, "date") else str(step)
