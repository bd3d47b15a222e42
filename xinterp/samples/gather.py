"""From labelled points to `Samples`: sorted, and merged where locations repeat."""

import itertools
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xinterp.errors import XinterpError, check_choice, counted
from xinterp.kernels.arrays import Booleans, Floats, Integers
from xinterp.kernels.ties import by_x_then_y
from xinterp.notices import warn
from xinterp.samples.axes import vertical_of
from xinterp.samples.bounds import most_telling
from xinterp.samples.measurement import merged_by_errors, shared_if_alike, variances_of
from xinterp.samples.screening.screen import screen
from xinterp.samples.sites import Samples, Sites
from xinterp.samples.timeline import timeline_of
from xinterp.samples.tracks import tracks_of
from xinterp.space.crs import crs_of, full_turn
from xinterp.space.distortion import warn_of_distortion
from xinterp.space.space import wrap_longitude
from xinterp.space.steps import check_dims, spread


class Companions(NamedTuple):
    """What goes with each value of a single variable."""

    errors: xr.Variable | None = None  # standard deviations
    bounds: xr.Variable | None = None
    background: xr.Variable | None = None


_NONE = Companions()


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
    own: Companions = _NONE,
) -> Samples:
    """The named variables, which have the same further dimensions and have been screened.

    Each of the `covariates` runs along `term`, `point` and any further dimension of the variables.
    Unless they are `merged`, the samples stay as they are: in their order, and with any repeats.
    """
    check_choice("duplicates policy", duplicates, ("mean", "first", "error"))
    covariates = covariates or {}
    dims = further_dims(points.variables[names[0]])
    steps, sizes = step_labels(points, dims), {dim: points.sizes[dim] for dim in (*dims, "point")}
    count, crs = points.sizes["point"], crs_of(points)
    values = np.empty((len(names), len(steps) if dims else 1, count))
    for name, rows in zip(names, values, strict=True):
        rows[:] = points.variables[name].transpose(*dims, "point").values.reshape(rows.shape)
    drift = _terms(covariates, sizes)
    values[..., ~np.isfinite(drift).all(axis=0)] = np.nan
    deviations, bounds, background = (
        None if each is None else np.asarray(spread(each, sizes), float).reshape(values.shape[1:])
        for each in own
    )
    if background is not None:
        values -= background
    x, y = (np.asarray(points[axis], np.float64) for axis in "xy")
    warn_of_distortion(x, y, crs)
    vertical = vertical_of(points)
    places = Sites(
        x, y, values[0, :0], crs, drift, tuple(covariates), np.arange(count), "", steps,
        errors=None if deviations is None else variances_of(deviations, values[0], names[0]),
        further=(np.asarray(points[vertical.name], np.float64),) if vertical else (),
        axes=(vertical,) if vertical else (),
        bounds=None if bounds is None else bounds.astype(np.int8),
        background=background,
        timeline=timeline_of(points, dims),
    )  # fmt: skip
    if not merged:
        return Samples(places, values, tuple(names))
    places, values = _merged(*_sorted(places, values), duplicates)
    if places.covariates.ndim == 3:
        # Where a step has no value its covariates are never used, but they must be numbers.
        drift, used = places.covariates, ~np.isnan(values).all(axis=0)
        usual = _mean_by_step(drift, values, np.zeros(len(places.x[:1]), int))
        places = replace(places, covariates=np.where(used, drift, usual))
    if places.errors is not None:
        places = replace(places, errors=shared_if_alike(places.errors, values[0]))
    if not dims and "time" in points.coords and points["time"].ndim == 0:
        places = replace(places, moment=_labels(points["time"].expand_dims("time"), "time")[0])
    return Samples(places, values, tuple(names))


def _sorted(places: Sites, values: Floats) -> tuple[Sites, Floats]:
    """Without the rows that have no value."""
    x, y = places.x, places.y
    if (turn := full_turn(places.crs)) is not None:
        x = np.where(np.abs(y) == turn / 4, 0.0, wrap_longitude(x, turn, -turn / 2))
    order = np.lexsort((*places.further[::-1], y, x)) if places.further else by_x_then_y(x, y)
    order = order[~np.isnan(values).min(axis=(0, 1))[order]]
    rows = np.full(len(x), -1)
    rows[order] = np.arange(len(order))
    return replace(replace(places, x=x).taken(order), rows=rows), values.take(order, axis=-1)


def _merged(places: Sites, values: Floats, duplicates: str) -> tuple[Sites, Floats]:
    """With one site for each run of rows at one location."""
    is_new = np.any([_differs(along) for along in (places.x, places.y, *places.further)], axis=0)
    if is_new.all():
        return places, values
    starts, drift = np.flatnonzero(is_new), places.covariates
    _report_repeats(values, starts, duplicates, places.x, places.y)
    if places.bounds is not None and duplicates == "mean":
        values = most_telling(values[0], places.bounds, starts)[None]
    if drift.ndim == 3:
        if duplicates == "first":
            values = _first_rows(values, np.zeros((0, len(places))), is_new)[0]
        drift = _mean_by_step(drift, values, starts)
    elif duplicates == "first":
        values, drift, is_new = _first_rows(values, drift, is_new)
        drift = drift.take(starts := np.flatnonzero(is_new), axis=1)
    else:
        drift = np.add.reduceat(drift, starts, axis=1) / np.diff(starts, append=len(places))
    site_of = np.cumsum(is_new) - 1
    counts = np.add.reduceat(~np.isnan(values), starts, axis=-1, dtype=np.int32)
    sums = np.add.reduceat(np.nan_to_num(values), starts, axis=-1)
    means = sums / np.where(counts > 0, counts, np.nan)
    merged = replace(
        places.taken(starts), covariates=drift, rows=np.append(site_of, -1)[places.rows]
    )
    if places.errors is not None:
        means[0], variances = merged_by_errors(values[0], places.errors, site_of)
        merged = replace(merged, errors=variances)
    if places.bounds is not None:  # bounds from both sides leave a value between them
        merged = replace(
            merged, bounds=_mean_by_step(places.bounds, values, starts).astype(np.int8)
        )
    if places.background is not None:
        merged = replace(merged, background=_mean_by_step(places.background, values, starts))
    return merged, means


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


def _mean_by_step(drift: np.ndarray, values: Floats, starts: Integers) -> Floats:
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
