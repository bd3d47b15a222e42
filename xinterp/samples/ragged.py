"""Stations with times of their own, laid out as in chapter 9 of the CF conventions, to a table."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xinterp.errors import XinterpError
from xinterp.geodata.storage import decoded
from xinterp.tables.names import unused_name


def spread_ragged(data: xr.Dataset) -> xr.Dataset:
    """Repeat each station's variables along its observations, if ragged arrays hold them.

    Observations that belong to no station are space that was reserved for later, and go.
    """
    data = _on_one_dimension(data)
    # Counts first: profiles count their observations, and are indexed by station.
    for key in "sample_dimension", "instance_dimension":
        for name, link in list(data.variables.items()):
            if link.ndim != 1 or (other := link.attrs.get(key)) not in data.dims:
                continue
            numbers = decoded(link).values
            if key == "sample_dimension":
                station, observation = link.dims[0], other
                owners = np.repeat(np.arange(len(numbers)), _counts(data, name))
                rows = np.arange(len(owners))
            else:
                station, observation = other, link.dims[0]
                rows = np.flatnonzero(numbers >= 0)
                owners = numbers[rows].astype(np.intp)
                if owners.max(initial=-1) >= data.sizes[station]:
                    raise _misfit(name, other)
            data = _rows(data.drop_vars([name]), station, observation, owners, rows)
    return data


def _misfit(link: Hashable, dim: Hashable) -> XinterpError:
    return XinterpError(
        f"{link} does not fit the dimension {dim}, so observations cannot be matched to their "
        "stations. Correct it, or get a new copy of the data."
    )


def _counts(data: xr.Dataset, link: Hashable) -> NDArray[np.intp]:
    counts: NDArray[np.intp] = np.nan_to_num(decoded(data.variables[link]).values).astype(np.intp)
    dim = data.variables[link].attrs["sample_dimension"]
    if counts.min(initial=0) < 0 or counts.sum() > data.sizes[dim]:
        raise _misfit(link, dim)
    return counts


def _counted_dimensions(data: xr.Dataset) -> dict[Hashable, Hashable]:
    """Each dimension of observations, with the variable that counts them for each station."""
    return {
        dim: name
        for name, link in data.variables.items()
        if link.ndim == 1 and (dim := link.attrs.get("sample_dimension")) in data.dims
    }


def with_observations_of(data: xr.Dataset, names: Sequence[str | None]) -> xr.Dataset:
    """Without the other variables that have observations of their own, which would add rows."""
    dims, wanted = set(_counted_dimensions(data)), {str(name).casefold() for name in names}
    observed = [name for name in data.data_vars if dims & set(data.variables[name].dims)]
    others = [name for name in observed if str(name).casefold() not in wanted]
    return data.drop_vars(others) if len(dims) > 1 and others != observed else data


def _on_one_dimension(data: xr.Dataset) -> xr.Dataset:
    """Join the variables that count their observations apart, as the World Ocean Database's do.

    At a station, those with equally many observations share their rows. Others get their own.
    """
    links = _counted_dimensions(data)
    stations = {data.variables[link].dims[0] for link in links.values()}
    if len(links) < 2 or len(stations) > 1:
        return data
    counts = {dim: _counts(data, link) for dim, link in links.items()}
    measured = {dim for variable in data.data_vars.values() for dim in variable.dims}
    total = np.zeros_like(next(iter(counts.values())))
    first_row: dict[Hashable, NDArray[np.intp]] = {}  # within each station, or -1
    for dim in sorted(counts, key=lambda dim: dim not in measured):
        first = np.full(len(total), -1)
        for earlier, row in first_row.items():
            first = np.where((first < 0) & (counts[earlier] == counts[dim]), row, first)
        if dim in measured:  # a coordinate alone makes no row
            is_new = first < 0
            first, total = np.where(is_new, total, first), total + counts[dim] * is_new
        first_row[dim] = first
    joint, starts = (
        unused_name("observation", [*data.dims, *data.variables]),
        total.cumsum() - total,
    )
    data = data.drop_vars(list(links.values()))
    for dim, own in counts.items():
        owners = np.repeat(np.arange(len(own)), own)
        within = np.arange(len(owners)) - (own.cumsum() - own)[owners]
        placed = np.flatnonzero(first_row[dim][owners] >= 0)
        rows = ((starts + first_row[dim])[owners] + within)[placed]
        part = data[[name for name in data.variables if dim in data.variables[name].dims]]
        part = part.drop_vars([name for name in part.variables if dim not in part[name].dims])
        part = part.isel({dim: placed}).drop_indexes(list(part.xindexes)).rename_dims({dim: joint})
        part = part.assign_coords({joint: rows}).reindex({joint: np.arange(total.sum())})
        data = data.drop_dims([dim]).merge(part.drop_vars(joint))
    link = xr.Variable(tuple(stations), total, {"sample_dimension": joint})
    return data.assign({next(iter(links.values())): link})


def spread_incomplete(data: xr.Dataset, time: Hashable, station: Hashable) -> xr.Dataset:
    """The same for `time(station, obs)`, where shorter series are padded with missing times."""
    (observation,) = set(data[time].dims) - {station}
    owners, rows = np.nonzero(data[time].notnull().transpose(station, observation).values)
    return _rows(data.drop_vars([observation], errors="ignore"), station, observation, owners, rows)


def _rows(
    data: xr.Dataset,
    station: Hashable,
    observation: Hashable,
    owners: NDArray[Any],
    rows: NDArray[Any],
) -> xr.Dataset:
    data = data.set_coords([name for name in data.data_vars if data[name].dims == (station,)])
    picks = {station: owners, observation: rows}
    return data.isel({dim: xr.Variable((observation,), at) for dim, at in picks.items()})
