"""The bounds of time steps, as two coordinates along time.

CF keeps them in one variable of two dimensions, which a DataArray cannot carry. As a lower and an
upper coordinate they follow every selection, and the writers join them again.
"""

from collections.abc import Hashable, Mapping

import numpy as np
import xarray as xr

_ENDS = ("lower", "upper")
_BOUND_OF = "bound_of"


def with_split_bounds(data: xr.Dataset, keep: set[Hashable]) -> xr.Dataset:
    """Split the bounds of the dimensions in `keep`, and drop the others."""
    data = data.copy()
    for dim in [dim for dim in data.dims if dim in data.coords]:
        parent = data.variables[dim]
        name = parent.attrs.pop("bounds", None) or parent.encoding.pop("bounds", None)
        if name not in data.variables or data.variables[name].ndim != 2:
            continue
        edges, data = data.variables[name].transpose(dim, ...), data.drop_vars([name])
        if dim in keep and edges.shape[1] == 2:
            for end, values in zip(_ENDS, edges.values.T, strict=True):
                data.coords[f"{name}_{end}"] = xr.Variable((dim,), values, {_BOUND_OF: dim})
    return data


def is_bound(coordinate: xr.Variable) -> bool:
    """The ends of a lone step stay two coordinates: the IOOS checker refuses them joined."""
    return _BOUND_OF in coordinate.attrs and coordinate.ndim > 0


def joined_bounds(coords: Mapping[Hashable, xr.Variable]) -> dict[str, tuple[str, xr.Variable]]:
    """For each coordinate that has both ends, the name and values of its bounds."""
    found = {}
    for key, lower in coords.items():
        name, parent = str(key).removesuffix("_lower"), lower.attrs.get(_BOUND_OF)
        upper = coords.get(f"{name}_upper")
        has_parent = is_bound(lower) and parent in coords
        if upper is not None and has_parent and coords[parent].dims == lower.dims:
            ends = np.stack([lower.values, upper.values], axis=-1)
            found[str(parent)] = name, xr.Variable((*lower.dims, "bnds"), ends)
    return found
