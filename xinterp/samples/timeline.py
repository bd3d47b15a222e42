"""A series as readings in space and time."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xinterp.errors import XinterpError, option
from xinterp.kernels.arrays import Integers
from xinterp.samples.axes import Axis, Timeline
from xinterp.samples.sites import Sites

_DAY = 86_400  # seconds


def timeline_of(points: xr.Dataset, dims: Sequence[str]) -> Timeline | None:
    """None unless the steps run along one dimension of dates, durations or numbers."""
    if len(dims) != 1:
        return None
    index: Any = points.get_index(name := dims[0])
    if index.dtype.kind in "iuf":
        axis = Axis("time", name, points[name].attrs.get("units"))
        return Timeline(axis, np.asarray(index, np.float64))
    if isinstance(index, pd.DatetimeIndex):
        index = index - pd.Timestamp(0, tz=index.tz)
    elif isinstance(index, xr.CFTimeIndex):
        index = index - index[0].replace(month=1, day=1, hour=0, minute=0, second=0, microsecond=0)
    if not isinstance(index, pd.TimedeltaIndex):
        return None
    return Timeline(Axis("time", name, "days"), np.asarray(index.total_seconds()) / _DAY)


def readings_of(sites: Sites) -> tuple[Integers, Integers]:
    """The column and the site of each value, by site and then by time."""
    assert sites.timeline is not None
    order = np.argsort(sites.timeline.times, kind="stable")
    places, columns = np.nonzero(sites.present[order].T)
    return order[columns], places


def in_time(*runs: Sites) -> Sites:
    """One column, with a site for each reading. `runs` are consecutive parts of a series."""
    if runs[0].along("time") is not None:
        return runs[0]
    parts, first = list(map(_readings, runs)), runs[0]
    joined = parts[0] if len(parts) == 1 else _joined(parts)
    secondary = zip(*(run.known.secondary for run in runs), strict=True)
    known = replace(first.known, secondary=tuple(in_time(*own) for own in secondary))
    return replace(joined, known=known)


def _readings(sites: Sites) -> Sites:
    timeline = sites.timeline
    if timeline is None:
        raise XinterpError(
            f"{option('across_time')} needs a series along one dimension of dates or numbers, and "
            f"{sites.name} is not one. Give its {option('time')}, or select along other dimensions."
        )
    if np.isnan(timeline.times).any() or len(np.unique(timeline.times)) < len(timeline.times):
        raise XinterpError(
            f"{option('across_time')} needs each step of {sites.name} to have a time of its "
            "own. Merge or drop the steps that share or lack one."
        )
    columns, places = readings_of(sites)

    def row(by_column: Any) -> Any:
        if by_column is None:
            return None
        return np.broadcast_to(by_column, sites.values.shape)[columns, places][None]

    drift = sites.covariates
    return replace(
        sites,
        x=sites.x[places],
        y=sites.y[places],
        further=(*(axis[places] for axis in sites.further), timeline.times[columns]),
        axes=(*sites.axes, timeline.axis),
        values=row(sites.values),
        covariates=drift[:, columns, places] if sites.changes else drift[:, places],
        errors=row(sites.errors),
        bounds=row(sites.bounds),
        background=row(sites.background),
        rows=np.arange(len(places)),
        steps=(),
        scales=None,
    )


def _joined(parts: Sequence[Sites]) -> Sites:
    def along_sites(name: str) -> Any:
        arrays = [getattr(part, name) for part in parts]
        return None if arrays[0] is None else np.concatenate(arrays, axis=-1)

    timelines = [part.timeline for part in parts if part.timeline]
    joined = replace(
        parts[0],
        **{name: along_sites(name) for name in Sites.BY_SITE},
        further=tuple(along_sites("further")),
        timeline=Timeline(timelines[0].axis, np.concatenate([at.times for at in timelines])),
    )
    order = np.lexsort((*joined.further[::-1], joined.y, joined.x))
    return replace(joined.taken(order), rows=np.arange(len(order)))
