"""Results along a `Section`: a vertical section, or a profile."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xinterp.display import number
from xinterp.report.annotation import with_unit
from xinterp.report.layout import Proportions, round_below, space_ticks
from xinterp.report.marks import Marks, add_remark
from xinterp.samples.axes import vertical_of
from xinterp.space.crs import crs_of, transform
from xinterp.space.neighbours import tree_of
from xinterp.space.space import Space
from xinterp.space.vertical import metres_in

_CORRIDOR = 1 / 20  # of the section's length: how far from it a sample is still marked


def is_along_section(maps: xr.Dataset) -> bool:
    return all(axis in maps.coords and maps[axis].dims == ("distance",) for axis in "xy")


def vertical_dimension(maps: xr.Dataset) -> str | None:
    upright = (str(dim) for dim in maps.dims if maps[dim].attrs.get("axis") == "Z")
    return next((dim for dim in upright if maps.sizes[dim] > 1), None)


@dataclass(frozen=True)
class SectionView:
    """Distance runs along the panel, and the vertical, if there is one, up it."""

    line: xr.Dataset  # the coordinates
    vertical: str | None

    @property
    def dims(self) -> tuple[str, ...]:
        return (self.vertical, "distance") if self.vertical else ("distance",)

    @property
    def _scale(self) -> float | None:
        """The vertical's unit in that of the distance. None if it is no length, as a pressure."""
        assert self.vertical
        up, along = (self.line[name].attrs.get("units") for name in (self.vertical, "distance"))
        if up in (None, along) or metres_in(up):
            return (metres_in(up) or 1.0) / (metres_in(along) or 1.0) if up and along else 1.0
        return None

    @property
    def proportions(self) -> Proportions:
        if self.vertical is None:
            return Proportions(0.4)
        length, depth = (float(np.ptp(self.line[name].values)) for name in self.dims[::-1])
        return Proportions.of_section(length, depth * (self._scale or 1.0))

    def frame(self, ax: Any) -> None:
        ax.set_xlabel(
            with_unit("distance along the line", self.line["distance"].attrs.get("units"))
        )
        space_ticks(ax, shape := self.proportions)
        if self.vertical:
            attrs = self.line[self.vertical].attrs
            ax.set_ylabel(with_unit(self.vertical, attrs.get("units")))
            ax.set_ylim(sorted(ax.get_ylim(), reverse=attrs.get("positive") == "down"))
            ax.set_aspect(shape.stretch * (self._scale or 1.0))
            if self._scale:
                add_remark(ax, f"vertical exaggeration {shape.stretch:g}×")

    def marks(self, ax: Any, samples: xr.DataArray) -> Marks:
        """The samples near the line, each at the nearest place on it."""
        line, crs, distances = self.line, crs_of(self.line), self.line["distance"].values
        x, y = transform(samples["x"].values, samples["y"].values, crs_of(samples), crs)
        places = tree_of(Space(crs).positions(line["x"].values, line["y"].values))
        is_placed, axis = np.isfinite(x + y), vertical_of(samples)
        apart, nearest = places.query(Space(crs).positions(x[is_placed], y[is_placed]).T)
        width = round_below(np.ptp(distances) * _CORRIDOR or 1.0)
        reach = math.hypot(width, np.diff(distances).max(initial=0) / 2)
        samples, nearest = samples[is_placed][apart <= reach], nearest[apart <= reach]
        heights = samples.values if axis is None else samples[axis.name].values
        low, high = sorted(ax.get_ylim()) if self.vertical else (-np.inf, np.inf)
        kept = (low <= heights) & (heights <= high) & (bool(axis) == bool(self.vertical))
        if kept.any():
            unit = line["distance"].attrs.get("units")
            add_remark(ax, f"with the samples within {number(width, unit)} of the line")
        return Marks(np.column_stack([distances[nearest], heights])[kept], samples[kept])

    def finish(self, ax: Any) -> None:
        """Its axes are its scale."""
