"""Volumes and masses: each level's area or integral, times the thickness that it stands for."""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xinterp.errors import XinterpError, option
from xinterp.geodata.levels import vertical_dims
from xinterp.kernels.arrays import Floats

_AT_ONE_LEVEL = {"volume": "area", "mass": "integral"}


def at_one_level(statistic: str) -> str:
    """`area_above_5` for `volume_above_5`. Any other statistic is its own."""
    kind, joint, rest = statistic.partition("_")
    return _AT_ONE_LEVEL.get(kind, kind) + joint + rest


def sums_over_levels(statistic: str) -> bool:
    return at_one_level(statistic) != statistic


class Slabs(NamedTuple):
    """Each level reaches halfway to its neighbours, and the outer ones as far outward as inward."""

    dim: Hashable
    thickness: Floats
    unit: str | None

    @classmethod
    def of(cls, dims: tuple[Hashable, ...], coords: Mapping[Any, xr.Variable]) -> "Slabs":
        if len(found := vertical_dims(dims, coords)) != 1:
            raise XinterpError(
                f"Volumes and masses need one dimension of depths or heights, and the raster has "
                f"{len(found) or 'none'}. Map samples that have a {option('vertical')} at "
                f'{option("levels")}, or give that coordinate the attribute axis="Z".'
            )
        levels = coords[found[0]]
        values = np.asarray(levels.values, np.float64)
        order = np.argsort(values)
        if len(values) < 2 or not (np.diff(values[order]) > 0).all():
            raise XinterpError(
                f"A level's thickness comes from its neighbours, so volumes and masses need two or "
                f"more different values of {found[0]}, each once. Give more {option('levels')}."
            )
        thickness = np.gradient(values[order])[np.argsort(order)]
        return cls(found[0], thickness, levels.attrs.get("units"))

    def summed(self, by_level: Any) -> Any:
        """Of a Variable or a DataArray."""
        return (by_level * xr.Variable((self.dim,), self.thickness)).sum(self.dim, skipna=False)

    def volume_unit(self, area: str | None) -> str | None:
        if area is None or self.unit is None:
            return None
        unit = "m" if self.unit.casefold() in ("metre", "meter", "metres", "meters") else self.unit
        return f"{unit}3" if area == f"{unit}2" else f"{area} {unit}"
