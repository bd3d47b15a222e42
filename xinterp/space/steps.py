"""Matching what changes in time to the steps of the samples, by label."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from pyproj import CRS

from xinterp.errors import XinterpError, counted, option
from xinterp.kernels.arrays import Floats, Integers
from xinterp.notices import warn
from xinterp.space.raster import Raster
from xinterp.thresholds import ROUNDING_OF_A_STEP, ROUNDING_OF_A_TIME


class Steps(NamedTuple):
    """The samples' labels, and the further dimensions of the variables at hand."""

    points: xr.Dataset
    dims: tuple[str, ...]
    vertical: str | None = None  # the name of the samples' vertical axis

    def layers(self, labels: "pd.Index | None", what: str) -> Integers | None:
        """For each step, its place among `labels`. None if one map serves for all."""
        found = matched(labels, self.points, what)
        if found is None:
            return None
        check_dims(found, self.dims, what)
        sizes = {dim: self.points.sizes[dim] for dim in self.dims}
        return np.ravel(spread(found, sizes))


@dataclass(frozen=True)
class Stepped:
    """A raster, with the layer of each step if it has several."""

    raster: Raster
    layers: Integers | None = None

    def sample(
        self, x: Floats, y: Floats, crs: CRS | None, steps: Integers, *, bilinear: bool
    ) -> Floats:
        """An array (position,), or (step, position) if the raster changes."""
        # A simulation runs through the steps once for each realization.
        layers = None if self.layers is None else self.layers.take(steps, mode="wrap")
        return self.raster.sample(x, y, crs, bilinear=bilinear, layers=layers)


def spread(variable: xr.Variable, sizes: Mapping[Any, int]) -> np.ndarray:
    """The values along all these dimensions, repeated where the variable lacks one."""
    return np.asarray(variable.set_dims(sizes).values)  # type: ignore[no-untyped-call]


def check_dims(changing: xr.Variable, dims: tuple[str, ...], what: str) -> None:
    for dim in set(changing.dims) - {*dims, "point", "term"}:
        raise XinterpError(
            f"{what} changes along {dim}, but some of the variables do not. Interpolate those "
            "separately, with one map of it."
        )


def matched(labels: "pd.Index | None", points: xr.Dataset, what: str) -> xr.Variable | None:
    """Places among `labels`, along the samples' dimension. A lone map has no dimension."""
    if labels is None:
        return None
    name = _counterpart(labels, points)
    wanted = None if name is None else _in_utc(_labels_of(points, name))
    labels = _in_utc(labels)
    if len(labels) == 1:
        own = wanted if wanted is not None and len(wanted) == 1 else labels
        if _are_dates(labels) and str(own[0]) != str(labels[0]) and _places(labels, own)[0] < 0:
            warn(
                "dates_differ",
                f"{what} is dated {labels[0]}, and the samples {own[0]}. Check the dates.",
            )
        return None
    if name is None or wanted is None:
        raise XinterpError(
            f"{what} has {len(labels):,} maps along {labels.name}, which the samples do not have. "
            f"Select one map, or give the samples their {option('time')}."
        )
    if not labels.is_unique:
        repeated = labels[labels.duplicated()][0]
        raise XinterpError(f"{what} has more than one map for {repeated}. Keep one.")
    places = _places(labels, wanted)
    if len(lacking := wanted[places < 0]):
        raise XinterpError(
            f"{what} has no map for {counted(len(lacking), 'step')} of the samples, the first "
            f"being {lacking[0]}; its own run from {labels[0]} to {labels[-1]}. Steps are matched "
            "by label: give both the same labels, or leave those steps out."
        )
    return xr.Variable([name], places) if name in points.dims else xr.Variable((), places[0])


def _places(labels: pd.Index, wanted: pd.Index) -> Integers:
    """Where each wanted label is, but for rounding, or -1."""
    places = labels.get_indexer(wanted)
    if (places >= 0).all() or (numbers := _as_numbers(labels, wanted)) is None:
        return np.asarray(places)
    own, asked, rounding = numbers
    shortest = min(np.diff(np.unique(each)).min(initial=np.inf) for each in (own, asked))
    order = np.argsort(own)
    tolerance = min(rounding, shortest * ROUNDING_OF_A_STEP)
    near = pd.Index(own[order]).get_indexer(pd.Index(asked), "nearest", tolerance=tolerance)
    return np.asarray(np.where((places < 0) & (near >= 0), order[near], places))


def _as_numbers(labels: pd.Index, wanted: pd.Index) -> tuple[Floats, Floats, float] | None:
    """Both on one scale, and how far storage may have moved a label. None if there is no scale."""
    both = labels, wanted
    if any(each.hasnans for each in both):
        return None
    if all(each.dtype.kind in "iuf" for each in both):
        own, asked = (np.asarray(each, np.float64) for each in both)
        return own, asked, float(np.finfo(np.float32).eps * np.abs(own).max())
    if not all(map(_are_dates, both)) or len({getattr(at, "calendar", None) for at in both}) > 1:
        return None
    own, asked = (np.asarray((each - labels[0]).total_seconds()) for each in both)
    return own, asked, ROUNDING_OF_A_TIME


def _counterpart(labels: pd.Index, points: xr.Dataset) -> Hashable | None:
    """Dates go with the samples' time, whatever their dimension is called."""
    lone = (name for name in points.coords if not points.variables[name].dims)
    known = {*points.dims, *lone} - {"point"}
    if labels.name in known:
        return labels.name  # type: ignore[no-any-return]
    return "time" if "time" in known and _are_dates(labels) else None


def _labels_of(points: xr.Dataset, name: Hashable) -> pd.Index:
    if name in points.dims:
        return points.get_index(name)
    return points[name].expand_dims([name]).get_index(name)


def _are_dates(labels: pd.Index) -> bool:
    return isinstance(labels, pd.DatetimeIndex | xr.CFTimeIndex)


def _in_utc(labels: Any) -> pd.Index:
    return labels.tz_convert(None) if getattr(labels, "tz", None) else labels
