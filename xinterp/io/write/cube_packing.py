"""How new values are stored in a cube that exists: by its rules, whichever program made it."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xinterp.errors import XinterpError
from xinterp.geodata.storage import Storage
from xinterp.io.write.packing import Packing

_FIELDS = {"dtype": "dtype", "nodata": "nodata", "scale_factor": "scale", "add_offset": "offset"}
_REMEDY = "Limit the values, or write the cube anew with another type or packing."


@dataclass(frozen=True, kw_only=True)
class CubePacking(Packing):
    """Applies the cube's rules itself, since xarray's encoder wraps a value that does not fit."""

    declared: np.dtype[Any]
    """The type in the file, whose sign the attribute `_Unsigned` may overrule."""
    reading: Storage
    """Which stored numbers a reader takes for empty cells."""

    def pack(self, values: NDArray[Any]) -> NDArray[Any]:
        empty = self.source.is_missing(values)
        if self.nodata is None and empty.any():
            raise XinterpError(
                f"The cube's {self.name} is {self.dtype} without a fill value, and cannot hold "
                "empty cells. Fill them, or write the cube anew with `write`."
            )
        stored = super().pack(values).view(self.declared)
        if (lost := self.reading.is_missing(stored) & ~empty).any():
            raise XinterpError(
                f"The value {values[lost][0]:.7g} of {self.name!r} would be read as an empty cell, "
                f"by the cube's valid range or missing values. {_REMEDY}"
            )
        return stored

    def _remedy(self, *_: str) -> str:
        return _REMEDY


def cube_packing(stored: xr.Variable, asked: Packing) -> CubePacking:
    """`stored` is the cube's variable, not decoded."""
    declared = dtype = stored.dtype.newbyteorder("=")
    sign = {"true": "u", "false": "i"}.get(str(stored.attrs.get("_Unsigned")).lower())
    if sign and dtype.kind in "iu":
        dtype = np.dtype(f"{sign}{dtype.itemsize}")
    scale, offset = (
        float(np.ravel(stored.attrs.get(key, neutral))[0])
        for key, neutral in (("scale_factor", 1), ("add_offset", 0))
    )
    return CubePacking(
        asked.name,
        dtype,
        _mark_of_empty(stored, dtype),
        scale,
        offset,
        asked.source,
        declared=declared,
        reading=Storage.of(stored, unpack=False),
    )


def _mark_of_empty(stored: xr.Variable, dtype: np.dtype[Any]) -> float | None:
    """The first of the cube's marks that its type holds exactly, with either sign."""
    for key in "_FillValue", "missing_value":
        marks = np.ravel(stored.attrs.get(key, []))
        for mark in marks if marks.dtype.kind in "fiu" else ():
            with np.errstate(invalid="ignore", over="ignore"):
                if mark.item() in (mark.astype(dtype).item(), mark.astype(stored.dtype).item()):
                    return mark.astype(dtype).item()  # type: ignore[no-any-return]
    return np.nan if dtype.kind == "f" else None


def contradiction(own: Packing, asked: Packing, chosen: Collection[str]) -> str | None:
    """Why an option that the user has set cannot hold for this cube."""
    for name in sorted(set(chosen) & set(_FIELDS)):
        theirs, ours = getattr(own, _FIELDS[name]), getattr(asked, _FIELDS[name])
        if theirs != ours and str(theirs) != str(ours):
            return f"its {own.name} has the {name} {theirs}, not {ours}. Leave that option out."
    return None
