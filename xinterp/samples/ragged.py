"""Stations with times of their own, laid out as in chapter 9 of the CF conventions, to a table."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xinterp.errors import XinterpError
from xinterp.geodata.storage import decoded


def spread_ragged(data: xr.Dataset) -> xr.Dataset:
    """Repeat each station's variables along its observations, if ragged arrays hold them.

    Observations that belong to no station are space that was reserved for later, and go.
    """
    # Counts first: profiles count their observations, and are indexed by station.
    for key in "sample_dimension", "instance_dimension":
        for name, link in list(data.variables.items()):
            if link.ndim != 1 or (other := link.attrs.get(key)) not in data.dims:
                continue
            numbers = decoded(link).values
            if key == "sample_dimension":
                station, observation = link.dims[0], other
                counts = np.nan_to_num(numbers).astype(np.intp)
                is_sound = counts.min(initial=0) >= 0 and counts.sum() <= data.sizes[observation]
                owners = np.repeat(np.arange(len(counts)), counts if is_sound else 0)
                rows = np.arange(len(owners))
            else:
                station, observation = other, link.dims[0]
                rows = np.flatnonzero(numbers >= 0)
                owners = numbers[rows].astype(np.intp)
                is_sound = owners.max(initial=-1) < data.sizes[station]
            if not is_sound:
                raise XinterpError(
                    f"{name} does not fit the dimension {other}, so observations cannot be matched "
                    "to their stations. Correct it, or get a new copy of the data."
                )
            data = _rows(data.drop_vars([name]), station, observation, owners, rows)
    return data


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
