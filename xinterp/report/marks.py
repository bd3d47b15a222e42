"""The samples on a map, in the map's own colours, so that they check it."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from pyproj import CRS

from xinterp.kernels.arrays import Floats
from xinterp.report.annotation import literal
from xinterp.report.figures import matplotlib_module
from xinterp.samples.axes import vertical_of
from xinterp.space.crs import crs_of, full_turn, transform
from xinterp.space.space import wrap_longitude

# The dots' total area, in square points, is about a twentieth of a map. Shared among more than
# this many, it would leave them too small to show a colour.
_INK, MOST_SAMPLES = 3_500, 500
_DOTS_A_SIDE = 100


class Marks(NamedTuple):
    positions: Floats  # (sample, axis), as the panel shows them
    samples: xr.DataArray


def add_remark(ax: Any, text: str) -> None:
    ax.set_xlabel(f"{ax.get_xlabel()}\n{text}")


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
    if (axis := vertical_of(values)) and axis.name in step_labels(variable):
        values = _at_level(values, axis.name, float(variable[axis.name]))
    steps = [dim for dim in values.dims if dim != "point"]
    values = values.isel(point=values.notnull().any(steps).values)
    is_one_step = all(values.sizes[dim] == 1 for dim in steps)
    return values.squeeze(steps) if is_one_step else xr.full_like(values["x"], np.nan)


def _at_level(samples: xr.DataArray, vertical: str, level: float) -> xr.DataArray:
    """Each hole's nearest sample, unless it is over a twentieth of the sampled depths away."""
    depths = samples[vertical].values
    apart = np.abs(depths - level)
    near = np.flatnonzero(apart <= max(np.ptp(depths) / 20, apart.min()))
    near = near[np.argsort(apart[near], kind="stable")]
    places = np.column_stack([samples["x"].values, samples["y"].values])
    # A slanted hole's samples lie apart, but by less than a dot's width.
    places = np.round(places[near] * _DOTS_A_SIDE / (np.ptp(places, axis=0).max() or 1.0))
    return samples.isel(point=np.sort(near[np.unique(places, axis=0, return_index=True)[1]]))


def on_the_map(ax: Any, samples: xr.DataArray, crs: CRS | None) -> Marks:
    """The samples within the axes."""
    x, y = transform(samples["x"].values, samples["y"].values, crs_of(samples), crs)
    (west, east), (south, north) = sorted(ax.get_xlim()), sorted(ax.get_ylim())
    if (turn := full_turn(crs)) is not None:
        x = wrap_longitude(x, turn, west)
    inside = (west <= x) & (x <= east) & (south <= y) & (y <= north)
    return Marks(np.column_stack([x[inside], y[inside]]), samples[inside])


def mark(ax: Any, positions: Floats, values: Floats | None, colours: Any) -> None:
    """Dots in the colours of their `values`, or small plain ones on a map of another quantity."""
    shown = np.arange(count := len(positions))
    if count > MOST_SAMPLES:
        shown = np.random.default_rng(0).choice(count, MOST_SAMPLES, replace=False)
        add_remark(ax, f"{MOST_SAMPLES:,} of {count:,} samples are marked")
    size = min(_INK / max(len(shown), 1), 30)
    ax.set_autoscale_on(False)
    x, y = positions[shown].T
    if values is None:
        ax.scatter(x, y, size / 4, "white", edgecolors="black", linewidths=0.3, zorder=3)
    else:
        scale = {"cmap": colours.cmap, "norm": colours.norm, "zorder": 3}
        ax.scatter(x, y, size, values[shown], edgecolors="white", linewidths=size**0.5 / 9, **scale)
        # Only an outline shows a pale dot, or one that lies outside the mask.
        stroke = matplotlib_module("patheffects").withStroke
        ax.collections[-1].set_path_effects([stroke(linewidth=size**0.5 / 4, foreground="0.2")])


def label_marks(ax: Any, marks: Marks, coordinate: str) -> None:
    """Write each name at a free corner of its dot. The highest values choose first.

    The figure must be laid out, since room is judged on the page.
    """
    names, values = marks.samples[coordinate].values, np.asarray(marks.samples, np.float64)
    order = np.argsort(-np.nan_to_num(values, nan=-np.inf), kind="stable")
    order = order[np.sort(np.unique(names[order].astype(str), return_index=True)[1])]
    halo = [matplotlib_module("patheffects").withStroke(linewidth=1.8, foreground="white")]
    frame, taken = ax.get_window_extent(), list[Any]()
    for at in order[:MOST_SAMPLES]:
        name = f"{names[at]:g}" if names.dtype.kind == "f" else names[at]
        text = ax.annotate(
            literal(name, 16), marks.positions[at], (0, 0), textcoords="offset points"
        )
        text.set(size="x-small", path_effects=halo, in_layout=False, zorder=4)
        for across, side in (3, "left"), (-3, "right"):
            corners = [(across, 2, side, "bottom"), (across, -2, side, "top")]
            if box := _first_free(text, corners, frame, taken):
                taken.append(box)
                break
        else:
            text.remove()
    if len(taken) < len(order):
        add_remark(ax, f"{len(taken):,} of {len(order):,} names have room")


def _first_free(text: Any, corners: list[Any], frame: Any, taken: list[Any]) -> Any:
    for across, up, side, edge in corners:
        text.set(position=(across, up), ha=side, va=edge)
        box = text.get_window_extent()
        if frame.contains(*box.min) and frame.contains(*box.max) and not box.count_overlaps(taken):
            return box.padded(box.height / 2)
    return None
