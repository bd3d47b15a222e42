"""From labelled points to `Samples`: sorted, and merged where locations repeat."""

import itertools
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xinterp.errors import XinterpError, check_choice, counted
from xinterp.kernels.arrays import Booleans, Floats, Integers
from xinterp.kernels.ties import by_x_then_y
from xinterp.notices import warn
from xinterp.samples.measurement import merged_by_errors, shared_if_alike, variances_of
from xinterp.samples.screening.screen import screen
from xinterp.samples.sites import Samples, Sites
from xinterp.samples.tracks import tracks_of
from xinterp.space.crs import crs_of, full_turn
from xinterp.space.distortion import warn_of_distortion
from xinterp.space.space import wrap_longitude
from xinterp.space.steps import check_dims, spread


def further_dims(variable: xr.DataArray | xr.Variable) -> tuple[str, ...]:
    return tuple(str(dim) for dim in variable.dims if dim != "point")


def gather_sites(points: xr.Dataset, name: str) -> Sites:
    """One variable, with the mean of the values at a repeated location."""
    if tracks := tracks_of(points, [name]):
        points = tracks.stand_in([name])
        warn(
            "steps_subset",
            f"The platforms move, so only {points.sizes['time']} seeded steps of {name} are used.",
        )
    screen(points, [name])
    return gather_samples(points, [name]).variable(0)


def gather_samples(
    points: xr.Dataset,
    names: Sequence[str],
    duplicates: str = "mean",
    covariates: dict[str, xr.Variable] | None = None,
    *,
    merged: bool = True,
    errors: str | None = None,
) -> Samples:
    """The named variables, which have the same further dimensions and have been screened.

    Each of the `covariates` runs along `term`, `point` and any further dimension of the variables.
    Unless they are `merged`, the samples stay as they are: in their order, and with any repeats.
    `errors` is the column of standard deviations, for a single variable.
    """
    check_choice("duplicates policy", duplicates, ("mean", "first", "error"))
    covariates = covariates or {}
    dims = further_dims(points.variables[names[0]])
    steps = step_labels(points, dims)
    count, crs = points.sizes["point"], crs_of(points)
    values = np.empty((len(names), len(steps) if dims else 1, count))
    for name, own in zip(names, values, strict=True):
        own[:] = points.variables[name].transpose(*dims, "point").values.reshape(own.shape)
    drift = _terms(covariates, {dim: points.sizes[dim] for dim in (*dims, "point")})
    values[..., ~np.isfinite(drift).all(axis=0)] = np.nan
    variances = None
    if errors is not None:
        sizes = {dim: points.sizes[dim] for dim in (*dims, "point")}
        deviations = spread(points.variables[errors], sizes).reshape(values.shape[1:])
        variances = variances_of(np.asarray(deviations, np.float64), values[0], names[0])

    x, y = (np.asarray(points[axis], np.float64) for axis in "xy")
    warn_of_distortion(x, y, crs)
    if not merged:
        rows = np.arange(count)
        places = Sites(x, y, values[0, :0], crs, drift, tuple(covariates), rows, "", steps)
        return Samples(replace(places, errors=variances), values, tuple(names))
    if (turn := full_turn(crs)) is not None:
        x = np.where(np.abs(y) == turn / 4, 0.0, wrap_longitude(x, turn, -turn / 2))
    order = by_x_then_y(x, y)
    order = order[~np.isnan(values).min(axis=(0, 1))[order]]
    x, y, values, drift = (array.take(order, axis=-1) for array in (x, y, values, drift))

    variances = None if variances is None else variances[:, order]
    rows, is_new = np.full(count, -1), _differs(x) | _differs(y)
    rows[order] = np.cumsum(is_new) - 1
    if not is_new.all():
        starts = np.flatnonzero(is_new)
        _report_repeats(values, starts, duplicates, x, y)
        if drift.ndim == 3:
            if duplicates == "first":
                values = _first_rows(values, np.zeros((0, len(x))), is_new)[0]
            drift = _mean_by_step(drift, values, starts)
        elif duplicates == "first":
            values, drift, is_new = _first_rows(values, drift, is_new)
            rows[order], starts = np.cumsum(is_new) - 1, np.flatnonzero(is_new)
            drift = drift.take(starts, axis=1)
        else:
            drift = np.add.reduceat(drift, starts, axis=1) / np.diff(starts, append=len(x))
        counts = np.add.reduceat(~np.isnan(values), starts, axis=-1, dtype=np.int32)
        sums = np.add.reduceat(np.nan_to_num(values), starts, axis=-1)
        means = sums / np.where(counts > 0, counts, np.nan)
        if variances is not None:
            means[0], variances = merged_by_errors(values[0], variances, rows[order])
        x, y, values = x[starts], y[starts], means
    if drift.ndim == 3:
        # Where a step has no value its covariates are never used, but they must be numbers.
        used = ~np.isnan(values).all(axis=0)
        drift = np.where(used, drift, _mean_by_step(drift, values, np.zeros(len(x[:1]), int)))
    is_moment = not dims and "time" in points.coords and points["time"].ndim == 0
    moment = _labels(points["time"].expand_dims("time"), "time")[0] if is_moment else None
    places = Sites(x, y, values[0, :0], crs, drift, tuple(covariates), rows, "", steps, moment)
    if variances is not None:
        places = replace(places, errors=shared_if_alike(variances, values[0]))
    return Samples(places, values, tuple(names))


def step_labels(data: xr.Dataset, dims: Sequence[str]) -> tuple[str, ...]:
    """The names under which fits are stored. A single map has none."""
    steps = itertools.product(*(_labels(data, dim) for dim in dims))
    return tuple(" ".join(step) for step in steps) if dims else ()


def _terms(covariates: dict[str, xr.Variable], sizes: dict[str, int]) -> Floats:
    """An array (term, point), or (term, step, point) if any covariate changes."""
    if all(each.ndim == 2 for each in covariates.values()):
        fixed = (each.values for each in covariates.values())
        return np.concatenate([np.zeros((0, sizes["point"])), *fixed])
    terms = []
    for name, each in covariates.items():
        check_dims(each, tuple(sizes), f"The covariate {name}")
        terms.append(spread(each, {"term": len(each)} | sizes))
    steps = math.prod(sizes.values()) // sizes["point"]
    return np.concatenate(terms).reshape(sum(map(len, terms)), steps, sizes["point"])


def _mean_by_step(drift: Floats, values: Floats, starts: Integers) -> Floats:
    """Of each run of rows, over those that have a value at that step."""
    used = ~np.isnan(values).all(axis=0)
    counts = np.add.reduceat(used, starts, axis=-1, dtype=np.int32)
    sums = np.add.reduceat(np.where(used, drift, 0), starts, axis=-1)
    return np.asarray(sums / np.maximum(counts, 1))


def _differs(along: Floats) -> Booleans:
    """Whether each entry differs from the one before."""
    return np.append(True, along[1:] != along[:-1])[: len(along)]


def _first_rows(values: Floats, drift: Floats, is_new: Booleans) -> tuple[Floats, Floats, Booleans]:
    """Blank all but each map's first value at a location, and mark where the sites start.

    A value keeps its own row's covariates. So where two steps or variables take different rows
    with different covariates, those rows stay separate sites, of which no map has both.
    """
    present, places = ~np.isnan(values), np.arange(len(is_new))
    before = np.cumsum(present, axis=-1) - present
    is_first = present & (before == before[..., np.flatnonzero(is_new)[np.cumsum(is_new) - 1]])
    drift = drift[:, np.maximum.accumulate(np.where(is_first.any(axis=(0, 1)), places, 0))]
    for along in drift:
        is_new = is_new | _differs(along)
    return np.where(is_first, values, np.nan), drift, is_new


def _report_repeats(values: Floats, starts: Integers, policy: str, x: Floats, y: Floats) -> None:
    counts = np.add.reduceat(~np.isnan(values), starts, axis=-1, dtype=np.int32).max(axis=(0, 1))
    if len(repeated := starts[counts > 1]):
        found = (
            f"More than one sample lies at {counted(len(repeated), 'repeated location')} "
            f"({counted(int(counts[counts > 1].sum()), 'sample')} in all), the first at "
            f"({x[repeated[0]]:.10g}, {y[repeated[0]]:.10g})."
        )
        if policy == "error":
            raise XinterpError(f'{found} Remove them, or set `duplicates` to "mean" or "first".')
        warn(
            "duplicates", f"{found} Each location keeps the {policy} value; `duplicates` sets this."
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
        for name, variable in points.variables.items()
        if name in points.data_vars and "point" in variable.dims and variable.dtype.kind in "biuf"
    ]
