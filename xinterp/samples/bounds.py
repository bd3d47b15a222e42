"""Values that are known only by a bound: their marks, and what holds where places repeat."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from xinterp.errors import XinterpError, counted
from xinterp.kernels.arrays import Floats, Integers
from xinterp.samples.axes import CENSORED_MARK, censored_of
from xinterp.samples.companions import with_companions


def with_bounds(points: xr.Dataset, names: Sequence[str], censored: Any) -> xr.Dataset:
    """With each bounded variable's marks where `censored_of` finds them, and no other marks."""
    given, columns = with_companions(points, names, censored, "censored")
    columns = {name: own for name in names if (own := censored_of(points, name))} | columns
    for name, column in columns.items():
        marks, has_value = given.variables[column], points.variables[name].notnull()
        if marks.dtype.kind == "b":
            raise XinterpError(
                f"`censored` must say on which side of its limit a value of {name} lies, and True "
                "does not. Give -1 for below, 1 for above and 0 for measured, as `-1 * marks` does."
            )
        marks = marks.copy(data=np.nan_to_num(marks.values)) * has_value
        if odd := int(((marks != 0) & (abs(marks) != 1)).sum()):
            raise XinterpError(
                f"`censored` has another mark than -1 (below), 1 (above) or 0 (measured) for "
                f"{counted(odd, 'value')} of {name}. Use only these."
            )
        points = points.drop_vars(own := f"{name}_censored", errors="ignore")
        if (marks := marks.transpose(*has_value.dims)).any():
            attrs = {CENSORED_MARK: name} | given.variables[column].attrs
            points = points.assign_coords({own: (marks.dims, marks.values.astype(np.int8), attrs)})
    return points


def most_telling(values: Floats, marks: np.ndarray, starts: Integers) -> Floats:
    """Blank the bounds that others at their place outdo: a measurement, or a tighter bound.

    The arrays are (step, row), and `starts` are the first rows of each place.
    """
    sizes = np.diff(starts, append=values.shape[1])

    def least(chosen: Floats) -> Floats:
        return np.asarray(np.fmin.reduceat(chosen, starts, axis=1).repeat(sizes, axis=1))

    kept = marks == 0
    lacks_measurement = np.isnan(least(np.where(kept, values, np.nan)))
    for side in -1, 1:
        own = np.where(marks == side, -side * values, np.nan)
        kept |= lacks_measurement & (own == least(own))
    return np.where(kept, values, np.nan)
