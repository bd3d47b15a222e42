"""Samples as the methods see them: distinct locations in a canonical order, with plain arrays."""

import itertools
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from pyproj import CRS

from xinterp.errors import XinterpError, check_choice, counted, warn
from xinterp.geometry.crs import crs_of, distance_unit, full_turn
from xinterp.geometry.metric import Metric, Plane, wrap_longitude
from xinterp.kernels.arrays import Booleans, Floats, Integers
from xinterp.samples.checks import check_values, warn_of_gaps


@dataclass(frozen=True)
class Sites:
    """Locations sorted by x and then y, so that row order never matters and ties have a rule.

    A *column* of values is one variable at one time step. NaN marks a gap.
    """

    x: Floats
    y: Floats
    values: Floats  # (column, site)
    crs: CRS | None
    covariates: Floats  # (covariate, site)
    covariate_names: tuple[str, ...]
    rows: Integers  # the site of each row as given, or -1
    name: str
    steps: tuple[str, ...]  # a label for each column of a series; none for a single map
    moment: str | None = None  # the label of a single map that was cut from a series

    def __len__(self) -> int:
        return len(self.x)

    @property
    def unit(self) -> str | None:
        return distance_unit(self.crs)

    @property
    def is_geographic(self) -> bool:
        return full_turn(self.crs) is not None

    @property
    def present(self) -> Booleans:
        return ~np.isnan(self.values)

    @property
    def most(self) -> int:
        """The most values that any column has."""
        return int(self.present.sum(axis=1).max())

    @property
    def first_rows(self) -> Integers:
        """For each site, the first of the rows as given that lies there."""
        sites, rows = np.unique(self.rows, return_index=True)
        return rows[sites >= 0]

    def step(self, column: int) -> str | None:
        return self.steps[column] if self.steps else self.moment

    def positions(self, metric: Metric | None = None) -> Floats:
        return (metric or Metric(self.crs)).positions(self.x, self.y)

    def flattened(self) -> tuple[Plane, Floats]:
        """A plane around the sites, and their positions on it."""
        plane = Plane.around(self.x, self.y, self.crs)
        return plane, plane.positions(self.x, self.y)

    def fullest_step(self) -> "Sites":
        """Only the column that has the most values."""
        return self.columns([int(self.present.sum(axis=1).argmax())])

    def where(self, kept: Booleans) -> "Sites":
        """Only the sites where `kept` is true."""
        if kept.all():
            return self
        renumbered = np.append(np.where(kept, np.cumsum(kept) - 1, -1), -1)
        return replace(
            self,
            x=self.x[kept],
            y=self.y[kept],
            values=self.values.compress(kept, axis=1),
            covariates=self.covariates.compress(kept, axis=1),
            rows=renumbered[self.rows],
        )

    def columns(self, chosen: Sequence[int] | Integers) -> "Sites":
        """Only these columns, and only the sites that have a value in one of them."""
        steps = tuple(self.steps[column] for column in chosen) if self.steps else ()
        subset = replace(self, values=self.values[np.asarray(chosen, np.int64)], steps=steps)
        return subset.where(subset.present.max(axis=0, initial=False))

    def patterns(self) -> Iterator[tuple[Integers, Booleans]]:
        """Each set of columns that have the same gaps, with the sites that those columns have."""
        present = self.present
        groups: dict[bytes, list[int]] = {}
        for column, packed in enumerate(np.packbits(present, axis=1)):
            groups.setdefault(packed.tobytes(), []).append(column)
        for columns in groups.values():
            yield np.array(columns), present[columns[0]]


def further_dims(variable: xr.DataArray) -> tuple[str, ...]:
    return tuple(str(dim) for dim in variable.dims if dim != "point")


def gather_sites(
    points: xr.Dataset,
    names: Sequence[str],
    duplicates: str = "mean",
    covariates: dict[str, Floats] | None = None,
) -> Sites:
    """The named variables, which have the same further dimensions, one after another."""
    check_choice("duplicates policy", duplicates, ("mean", "first", "error"))
    covariates = covariates or {}
    dims = further_dims(points[names[0]])
    steps = tuple(" ".join(step) for step in itertools.product(*(_labels(points, d) for d in dims)))
    steps = steps if dims else ()
    count, crs = points.sizes["point"], crs_of(points)
    usable = np.ones(count, bool)
    for along in covariates.values():
        usable &= np.isfinite(along)

    blocks = []
    for name in names:
        block = np.array(points[name].transpose(*dims, "point"), np.float64, order="C")
        block = block.reshape(max(len(steps), 1), -1) if block.size else np.zeros((1, 0))
        check_values(name, block)
        warn_of_gaps(name, block, steps)
        blocks.append(block)
    values = np.concatenate(blocks)
    values[:, ~usable] = np.nan

    x, y = (np.array(points[axis], np.float64) for axis in "xy")
    if (turn := full_turn(crs)) is not None:
        x = np.where(np.abs(y) == turn / 4, 0.0, wrap_longitude(x, turn, -turn / 2))
    order = np.argsort(x)
    if (np.diff(x[order]) == 0).any():
        order = np.lexsort((y, x))
    order = order[~np.isnan(values).min(axis=0)[order]]
    x, y, values = x[order], y[order], values.take(order, axis=1)
    drift = np.array(list(covariates.values())).reshape(-1, count).take(order, axis=1)

    is_new = np.ones(len(x), bool)
    is_new[1:] = (x[1:] != x[:-1]) | (y[1:] != y[:-1])
    rows = np.full(count, -1)
    rows[order] = np.cumsum(is_new) - 1
    if not is_new.all():
        starts = np.flatnonzero(is_new)
        values = _merge_repeats(values, starts, duplicates, x, y)
        drift = np.add.reduceat(drift, starts, axis=1) / np.diff(starts, append=len(x))
        x, y = x[starts], y[starts]
    name = ", ".join(names)
    is_moment = not dims and "time" in points.coords and points["time"].ndim == 0
    moment = _labels(points["time"].expand_dims("time"), "time")[0] if is_moment else None
    return Sites(
        x, y, values, crs, drift, tuple(covariates), rows, name, steps * len(names), moment
    )


def _labels(points: xr.Dataset | xr.DataArray, dim: str) -> list[str]:
    index: Any = points.get_index(dim)
    is_dated, seen = isinstance(index, pd.DatetimeIndex), Counter[str]()
    labels = []
    for step in index:
        label = step.isoformat().removesuffix("T00:00:00") if is_dated else str(step)
        seen[label] += 1  # a fit is stored under its step's label, so no two may be alike
        labels.append(label if seen[label] == 1 else f"{label} ({seen[label]})")
    return labels


def _merge_repeats(values: Floats, starts: Integers, policy: str, x: Floats, y: Floats) -> Floats:
    present = ~np.isnan(values)
    counts = np.add.reduceat(present.astype(np.int32), starts, axis=1)
    repeated = starts[(counts > 1).any(axis=0)]
    if len(repeated):
        found = (
            f"More than one sample lies at {counted(len(repeated), 'repeated location')} "
            f"({counted(int(counts.max(axis=0)[(counts > 1).any(axis=0)].sum()), 'sample')} in "
            f"all), the first at ({x[repeated[0]]:.10g}, {y[repeated[0]]:.10g})."
        )
        if policy == "error":
            raise XinterpError(f'{found} Remove them, or set `duplicates` to "mean" or "first".')
        warn(f"{found} Each location keeps the {policy} value; `duplicates` sets this.")
    if policy == "first":
        places = np.where(present, np.arange(values.shape[1]), values.shape[1] - 1)
        merged = np.take_along_axis(values, np.minimum.reduceat(places, starts, axis=1), axis=1)
    else:
        sums = np.add.reduceat(np.where(present, values, 0.0), starts, axis=1)
        merged = sums / np.maximum(counts, 1)
    return np.where(counts > 0, merged, np.nan)


def only_variable(points: xr.Dataset, caller: str, besides: Sequence[str] = ()) -> str:
    """The name of the one variable that a function works on."""
    names = [name for name in value_names(points) if name not in besides]
    if len(names) != 1:
        raise XinterpError(
            f"{caller} takes one variable, but the samples have {len(names)} "
            f"({', '.join(names)}). Pick one, as in samples[name]."
        )
    return names[0]


def value_names(points: xr.Dataset) -> list[str]:
    """The variables that can be interpolated."""
    return [
        str(name)
        for name, variable in points.data_vars.items()
        if "point" in variable.dims and variable.dtype.kind in "biuf"
    ]
