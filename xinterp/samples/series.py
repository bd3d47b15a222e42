"""A long table, with a row for each place and time, to `(time, point)`."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr

from xinterp.errors import XinterpError, option
from xinterp.samples.axes import CENSORED_MARK, censored_of, vertical_of
from xinterp.samples.repeats import joined_codes
from xinterp.samples.tracks import is_worth_sparing, lazy_series
from xinterp.tables.names import is_identifier
from xinterp.tables.table import Column

MOST_CELLS = 1_000_000_000


def pivot(table: xr.Dataset, notes: list[str]) -> tuple[xr.Dataset, Column]:
    """Give each location a point, in order of first appearance, and sort the times.

    A second row for one place and time gets a second point there, for `duplicates` to settle.
    The first row of each point comes back too.
    """
    if set(table.dims) != {"point"}:
        raise XinterpError("`time` pivots a plain table, but the data have further dimensions.")
    step, times = pd.factorize(table["time"].values, sort=True)
    place = pd.factorize(table["x"].values + 1j * table["y"].values)[0]
    axes = {"x", "y"}
    if vertical := vertical_of(table):
        place, axes = joined_codes(place, table[vertical.name].values), axes | {vertical.name}
    visit = pd.Series(place * len(times) + step)
    repeat = visit.groupby(visit, sort=False).cumcount().to_numpy()
    point, distinct = pd.factorize(repeat * len(place) + place)
    shape = len(times), len(distinct)
    is_lazy = is_worth_sparing(len(step), shape)
    # With one row a step, the times are those of the measurements and make no maps.
    may_grow = is_lazy and len(step) >= 2 * len(times)
    if not may_grow and shape[0] * shape[1] * max(len(table.data_vars), 1) > MOST_CELLS:
        raise XinterpError(
            f"{shape[0]:,} times at {shape[1]:,} places make more than {MOST_CELLS:,} values. "
            f"Each time is one map: leave {option('time')} out, or round the times to days."
        )
    first_row = np.unique(point, return_index=True)[1]
    result = xr.Dataset(coords={"time": times}, attrs=table.attrs)
    fixed = _fixed_in_time(table, place) if len(times) > 1 else {}
    for name, column in table.drop_vars("time").variables.items():
        values = column.values
        ours = {key: at for key, at in column.encoding.items() if key.startswith("xinterp")}
        if not column.dims:
            result.coords[name] = column
        elif CENSORED_MARK in column.attrs:
            marks = lazy_series(step, point, values, shape) if is_lazy else np.zeros(shape, np.int8)
            if not is_lazy:
                marks[step, point] = values
            result.coords[name] = (("time", "point"), marks, column.attrs)
        elif name in fixed:
            result.coords[name] = ("point", fixed[name][place[first_row]], column.attrs)
        elif name in table.data_vars and is_lazy:
            result[name] = (
                ("time", "point"),
                lazy_series(step, point, values, shape),
                column.attrs,
                ours,
            )
        elif name in table.data_vars:
            cube = np.full(shape, np.nan)
            cube[step, point] = values
            result[name] = (("time", "point"), cube, column.attrs, ours)
        elif name in axes:
            result.coords[name] = ("point", values[first_row], column.attrs)
        elif (labels := _one_label_a_point(str(name), values, point, notes)) is not None:
            result.coords[name] = ("point", labels, column.attrs)
    return result, first_row


def _fixed_in_time(table: xr.Dataset, place: Column) -> dict[Hashable, Column]:
    """The columns that describe the places, as a station's height does, with each place's value.

    One that is the same everywhere, or that most places give once, may well be a measurement.
    """
    fixed, places = {}, int(place.max()) + 1
    for name, column in table.data_vars.items():
        if not column.dims or censored_of(table, str(name)):
            continue
        known = ~np.isnan(column.values)
        if 2 * np.count_nonzero(np.bincount(place[known]) > 1) <= places:
            continue
        of_place = np.full(places, np.nan)
        of_place[place[known]] = column.values[known]
        is_constant = (of_place[place[known]] == column.values[known]).all()
        if is_constant and np.nanmin(of_place) < np.nanmax(of_place):
            fixed[name] = of_place
    changing = [name for name in table.data_vars if name not in fixed]
    return fixed if any(table[name].notnull().any() for name in changing) else {}


def _one_label_a_point(name: str, values: Column, point: Column, notes: list[str]) -> Column | None:
    """A station's name is often written on its first row only, or misspelled on one."""
    labels = pd.Series(values)
    by_point = labels.mask(labels.isin([""])).groupby(point)
    if by_point.nunique().max() > 1:
        if not is_identifier(name):
            notes.append(f"Left out {name}, a label that changes over time at one place.")
            return None
        notes.append(f"Some places have more than one {name}. Each keeps its first.")
    first = by_point.first()
    kept: Column = (first.fillna("") if values.dtype.kind in "OU" else first).to_numpy()
    return kept
