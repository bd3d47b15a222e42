"""The samples on a map, in the map's own colours, so that they check it."""

from typing import Any

import numpy as np
import xarray as xr
from pyproj import CRS

from xinterp.kernels.arrays import Floats
from xinterp.report.figures import matplotlib_module
from xinterp.space.crs import crs_of, full_turn, transform
from xinterp.space.space import wrap_longitude

# The dots' total area, in square points, is about a twentieth of a map. Shared among more than
# this many, it would leave them too small to show a colour.
_INK, MOST_SAMPLES = 3_500, 500


def step_labels(variable: xr.DataArray) -> dict[str, Any]:
    """The labels of the step that a map shows, such as its time."""
    return {
        str(name): at.values
        for name, at in variable.coords.items()
        if not at.ndim and name != "spatial_ref" and "crs_wkt" not in at.attrs
    }


def samples_of(points: xr.Dataset, variable: xr.DataArray, source: str) -> xr.DataArray:
    """The samples of this variable at this step. They are all NaN where that is not known."""
    if source not in points.data_vars or "point" not in points[source].dims:
        return xr.full_like(points["x"], np.nan)
    values = points[source]
    for name, at in step_labels(variable).items():
        if name in values.dims:
            values = values.isel({name: values[name].values == at})
    steps = [dim for dim in values.dims if dim != "point"]
    values = values.isel(point=values.notnull().any(steps).values)
    is_one_step = all(values.sizes[dim] == 1 for dim in steps)
    return values.squeeze(steps) if is_one_step else xr.full_like(values["x"], np.nan)


def on_the_map(ax: Any, samples: xr.DataArray, crs: CRS | None) -> tuple[Floats, Floats]:
    """The positions, as (point, axis), and the values of the samples within the axes."""
    x, y = transform(samples["x"].values, samples["y"].values, crs_of(samples), crs)
    (west, east), (south, north) = sorted(ax.get_xlim()), sorted(ax.get_ylim())
    if (turn := full_turn(crs)) is not None:
        x = wrap_longitude(x, turn, west)
    inside = (west <= x) & (x <= east) & (south <= y) & (y <= north)
    return np.column_stack([x[inside], y[inside]]), samples.values[inside]


def mark(ax: Any, positions: Floats, values: Floats | None, colours: Any) -> None:
    """Dots in the colours of their `values`, or small plain ones on a map of another quantity."""
    shown = np.arange(count := len(positions))
    if count > MOST_SAMPLES:
        shown = np.random.default_rng(0).choice(count, MOST_SAMPLES, replace=False)
        ax.set_xlabel(f"{ax.get_xlabel()}\n{MOST_SAMPLES:,} of {count:,} samples are marked")
    size = min(_INK / max(len(shown), 1), 30)
    ax.set_autoscale_on(False)
    x, y = positions[shown].T
    if values is None:
        ax.scatter(x, y, size / 4, "white", edgecolors="black", linewidths=0.3)
    else:
        scale = {"cmap": colours.cmap, "norm": colours.norm}
        ax.scatter(x, y, size, values[shown], edgecolors="white", linewidths=size**0.5 / 9, **scale)
        # Only an outline shows a pale dot, or one that lies outside the mask.
        stroke = matplotlib_module("patheffects").withStroke
        ax.collections[-1].set_path_effects([stroke(linewidth=size**0.5 / 4, foreground="0.2")])
