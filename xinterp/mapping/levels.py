"""Where the targets lie along the samples' vertical axis: at `levels`, or each at its own depth.

Levels are the last of a result's further dimensions. So a plan's steps run through the levels for
each of the samples' steps, and masks and covariates are matched to them as they are to times.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xinterp.errors import XinterpError, option
from xinterp.kernels.arrays import Floats
from xinterp.samples.axes import vertical_of
from xinterp.space.vertical import in_terms_of

MAX_LEVELS = 100_000


@dataclass(frozen=True)
class Vertical:
    name: str
    attrs: dict[Any, Any]
    levels: Floats | None = None
    depths: Floats | None = None  # of the target points

    @classmethod
    def of(cls, samples: xr.Dataset, levels: Any, targets: xr.Dataset | None) -> "Vertical | None":
        """`targets` is given if they are points."""
        if (axis := vertical_of(samples)) is None:
            if levels is not None:
                raise XinterpError(
                    f"{option('levels')} needs samples with a vertical axis. Name their column of "
                    f"depths or heights with {option('vertical')}."
                )
            return None
        own, carried = samples[axis.name], _carried(targets, axis.name)
        if carried is not None and levels is not None:
            raise XinterpError(
                f"The targets carry their own {carried.name}, and {option('levels')} is given too. "
                "Leave one of them out."
            )
        if carried is not None:
            depths = in_terms_of(carried, own, "the targets")
            if not np.isfinite(depths).all():
                raise XinterpError(f"Some targets have no {carried.name}. Fill it, or drop them.")
            return cls(axis.name, own.attrs, depths=depths)
        if levels is None:
            remedy = f", or give the target points a column {axis.name}" * (targets is not None)
            raise XinterpError(
                f"The samples have a vertical axis, from {float(own.min()):g} to "
                f"{float(own.max()):g}. Say which {axis.name} to map with "
                f"{option('levels')}{remedy}."
            )
        return cls(axis.name, own.attrs, levels=_checked(levels, own))

    @property
    def sizes(self) -> dict[str, int]:
        return {} if self.levels is None else {self.name: len(self.levels)}

    def coordinates(self) -> dict[str, xr.Variable]:
        if self.levels is None:
            return {self.name: xr.Variable("point", self.depths, self.attrs)}
        return {self.name: xr.Variable(self.name, self.levels, self.attrs)}

    def labelling(self, samples: xr.Dataset) -> xr.Dataset:
        """The samples' labels, with the levels as a dimension."""
        without = samples.drop_vars(self.name)
        return without if self.levels is None else without.assign_coords(self.coordinates())


def _carried(targets: xr.Dataset | None, name: str) -> xr.DataArray | None:
    if targets is None:
        return None
    if axis := vertical_of(targets):
        return targets[axis.name]
    return targets[name] if name in targets.variables and targets[name].dims == ("point",) else None


def _checked(given: Any, own: xr.DataArray) -> Floats:
    if isinstance(given, xr.DataArray):
        given = in_terms_of(given, own, "the levels")
    try:
        levels = np.atleast_1d(np.array(given, np.float64))
    except (TypeError, ValueError):
        levels = np.zeros(0)
    if levels.ndim != 1 or not len(levels) or not np.isfinite(levels).all():
        raise XinterpError(f"`levels` must be a list of numbers, not {given!r:.60}.")
    if len(levels) > MAX_LEVELS:
        raise XinterpError(
            f"There are {len(levels):,} levels, past the limit of {MAX_LEVELS:,}. Give fewer."
        )
    if not ((np.diff(levels) > 0).all() or (np.diff(levels) < 0).all()):
        raise XinterpError("`levels` must rise or fall steadily. Sort them, and give each once.")
    return levels


def far_from(vertical: Vertical, samples: xr.Dataset) -> str | None:
    """A word if the targets lie far from the sampled depths, as after a slip of sign or unit."""
    asked = vertical.depths if vertical.levels is None else vertical.levels
    assert asked is not None
    low, high = float(samples[vertical.name].min()), float(samples[vertical.name].max())
    beyond = np.maximum(low - asked, asked - high)
    if not len(asked) or (beyond.min() <= (high - low) / 10 and beyond.max() <= high - low):
        return None
    return (
        f"The targets' {vertical.name} runs from {asked.min():g} to {asked.max():g}, far outside "
        f"the samples' {low:g} to {high:g}. Check the sign and the unit."
    )
