"""Where samples came from, so that a later warning or report can speak of the file."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xinterp.notices import Notice
from xinterp.tables.table import BY_POSITION, RowNamer

# In the encoding of `x`, which follows a variable when it is picked from its Dataset or changed
# by arithmetic, and is never written to a file.
_KEY = "xinterp_origin"
Points = xr.Dataset | xr.DataArray


@dataclass(frozen=True)
class Separator:
    """A column whose values tell apart the rows at one place."""

    column: str
    examples: tuple[str, ...]
    is_time: bool
    is_vertical: bool
    is_bare_number: bool  # under a name that says nothing, as the number of a LiDAR return
    is_scattered: bool  # hardly any value recurs, so the rows that hold one make no map
    rows: str  # two rows that it tells apart, in words


class Doubt(NamedTuple):
    """A warning that is due only if this variable is used."""

    variable: str
    notice: Notice


@dataclass(frozen=True)
class Origin:
    notes: tuple[str, ...] = ()  # what was assumed or dropped
    dialect: tuple[str, ...] = ()  # a text file's delimiter and decimal mark, in words
    assumptions: tuple[str, ...] = ()  # the notes that belong in a map's tags
    is_raster: bool = False  # whose empty cells are no cause for a warning
    is_windows_1252: bool = False  # as a guess, which may have garbled the names
    doubts: tuple[Doubt, ...] = ()  # their texts hold only if `is_as_read`
    # These hold only while the points are as they were read, which `fingerprint` tells.
    row_name: RowNamer = BY_POSITION
    separators: tuple[Separator, ...] | None = None
    is_as_read: bool = False
    fingerprint: bytes = b""
    # Drawn from lazy samples, so that its rows have no numbers, and some lack their neighbours.
    is_subset: bool = False

    def noting(self, notes: Iterable[str]) -> "Origin":
        return replace(self, notes=tuple(dict.fromkeys([*self.notes, *notes])))

    def __deepcopy__(self, memo: Any) -> "Origin":
        return self


def _axis(points: Points, name: str) -> xr.Variable:
    return points.coords.variables[name]


def _fingerprint(points: Points) -> bytes:
    x, y = _axis(points, "x").values.ravel(), _axis(points, "y").values.ravel()
    step = len(x) // 64 + 1
    return np.concatenate([[len(x)], x[::step], y[::step]]).tobytes()


def with_origin(points: xr.Dataset, origin: Origin) -> xr.Dataset:
    """Record the origin on a Dataset that the caller has just made."""
    x = points.variables["x"]
    x.encoding = {**x.encoding, _KEY: replace(origin, fingerprint=_fingerprint(points))}
    return points


def origin_of(points: Points) -> Origin:
    """What was recorded. Points that were since sorted or sliced go by their positions."""
    if "x" not in points.coords or "y" not in points.coords:
        return Origin()
    origin: Origin = _axis(points, "x").encoding.get(_KEY) or Origin()
    if origin.fingerprint and origin.fingerprint != _fingerprint(points):
        return replace(origin, row_name=BY_POSITION, separators=None, is_as_read=False)
    return origin


def notes_of(points: Points) -> list[str]:
    return list(origin_of(points).notes)


def input_tags(points: Points) -> dict[str, str]:
    """The attribute by which a map says what was assumed when its samples were read."""
    assumptions = origin_of(points).assumptions
    return {"xinterp_input": " ".join(assumptions)} if assumptions else {}
