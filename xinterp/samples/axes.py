"""The axes that samples may have besides x and y, and the marks by which the readers declare them.

Only a mark of ours counts. A file's own `axis="Z"`, or a column that happens to be named
`zinc_censored`, changes nothing.
"""

from typing import Literal, NamedTuple

import xarray as xr

from xinterp.errors import XinterpError, option
from xinterp.kernels.arrays import Floats

VERTICAL_MARK = "xinterp_vertical"
CENSORED_MARK = "xinterp_censored"

Kind = Literal["vertical", "time", "variable"]


class Axis(NamedTuple):
    """Sites list theirs in the order of `Kind`."""

    kind: Kind
    name: str
    unit: str | None = None  # "days" for a time of dates
    positive: str | None = None  # "down" or "up", for the vertical


class Timeline(NamedTuple):
    """When the steps of a series are."""

    axis: Axis
    times: Floats


def vertical_of(points: xr.Dataset | xr.DataArray) -> Axis | None:
    """The coordinate that makes the points three-dimensional."""
    for name, coordinate in points.coords.variables.items():
        if VERTICAL_MARK in coordinate.attrs and coordinate.dims == ("point",):
            attrs = coordinate.attrs
            return Axis("vertical", str(name), attrs.get("units"), attrs.get("positive"))
    return None


def censored_of(points: xr.Dataset | xr.DataArray, name: str) -> str | None:
    """The coordinate that says which of a variable's values are only bounds."""
    marks = f"{name}_censored"
    return marks if marks in points.coords and CENSORED_MARK in points[marks].attrs else None


def check_flat(points: xr.Dataset, caller: str) -> None:
    if axis := vertical_of(points):
        raise XinterpError(
            f"{caller} works on a plane, and the samples have a vertical axis, {axis.name}. Select "
            f"one layer, and read it without {option('vertical')}."
        )
