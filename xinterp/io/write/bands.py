"""The bands of a GeoTIFF: their order, names and tags."""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xinterp.errors import XinterpError
from xinterp.io.write.attributes import METHOD, portable
from xinterp.io.write.stack import MapStack

MAX_BANDS = 65_535
# A method fitted to each step grows with the steps, so a copy on each band grows as their square.
_MAX_REPEATED_METHOD = 32 * 2**20


class Band(NamedTuple):
    variable: str
    description: str
    tags: dict[str, str]


def band_numbers(stack: MapStack) -> dict[str, NDArray[np.int64]]:
    """Each variable's band numbers, from 1, in the shape of its further dimensions."""
    numbers, total = {}, 0
    for name, variable in stack.variables.items():
        count = math.prod(variable.shape[:-2])
        numbers[name] = np.arange(total + 1, total + count + 1).reshape(variable.shape[:-2])
        total += count
    if total > MAX_BANDS:
        raise XinterpError(
            f"A GeoTIFF holds at most {MAX_BANDS:,} bands, not {total:,}. Write .zarr or .nc."
        )
    return numbers


def describe_bands(stack: MapStack) -> list[Band]:
    """The bands by variable, then time."""
    bands = []
    for name, variable in stack.variables.items():
        tags = as_tags(portable(variable.attrs))
        for key, coordinate in variable.coords.items():
            if coordinate.ndim == 0:
                tags |= as_tags(portable({key: _labels(coordinate)[0]}))
        dims = variable.dims[:-2]
        steps = list(itertools.product(*(_labels(variable[dim]) for dim in dims)))
        repeat_method = len(steps) * len(tags.get(METHOD, "")) <= _MAX_REPEATED_METHOD
        for labels in steps:
            step = dict(zip(dims, labels, strict=True))
            words = [name] if len(stack.variables) > 1 or not dims else []
            words += [text if dim == "time" else f"{dim}={text}" for dim, text in step.items()]
            bands.append(Band(name, " ".join(words), tags | as_tags(portable(step))))
            if not repeat_method:
                tags.pop(METHOD, None)
    return bands


def as_tags(attrs: dict[str, Any]) -> dict[str, str]:
    """Attributes as text. Two names are arguments of rasterio's, and get an underscore."""
    return {
        name + "_" * (name in ("ns", "bidx", "self")): " ".join(map(str, np.atleast_1d(value)))
        for name, value in attrs.items()
    }


def _labels(coordinate: xr.DataArray) -> list[str]:
    """Dates in ISO form, all to the coarsest unit that loses nothing."""
    values = np.atleast_1d(coordinate.values)
    if values.dtype.kind != "M":
        return [str(value) for value in values]
    known = values[~np.isnat(values)]
    for unit in ("D", "m", "s"):
        if (known.astype(f"datetime64[{unit}]") == known).all():
            values = values.astype(f"datetime64[{unit}]")
            break
    return [str(value) for value in values]
