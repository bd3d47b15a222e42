"""The estimate beside its standard error, with the samples on top."""

import math
import re
from typing import Any

import numpy as np
import shapely
import xarray as xr
from pyproj import CRS

from xinterp.engine.preview import preview
from xinterp.errors import XinterpError, warn
from xinterp.geometry.crs import crs_of, full_turn, transform
from xinterp.geometry.metric import wrap_longitude
from xinterp.kernels.arrays import Floats
from xinterp.report.annotation import add_colorbar, frame_map, literal, with_unit
from xinterp.report.figures import Size, matplotlib_module, one_axes
from xinterp.samples.convert import as_points

PREVIEW_SIDE = 600
MOST_PANELS, MOST_SAMPLES = 8, 3_000
_OUTPUT_SUFFIX = re.compile(r"_(stderr|variance|flags|(q|above_)[-+.\de]+)$")


def plot_map(result: xr.DataArray | xr.Dataset, samples: Any = None, *, ax: Any = None) -> Any:
    """Draw each variable's estimate, beside its standard error where the result has one.

    A large lazy grid is previewed: at most 600 cells a side are computed. A series shows its
    first step, which the title names.

    Parameters
    ----------
    result
        What `interpolate` returns, on a grid or at points. It may be sliced or changed by
        arithmetic. To draw another output, such as a quantile, pick it: `result["zinc_q95"]`.
    samples
        Points to mark, in any CRS. If extrapolation beyond them would take most of the colours,
        the scale covers the cells among them, and the colour bar ends in an arrow.
    ax
        The matplotlib axes to draw on, or a list of them. As many maps are drawn as there are
        axes. By default a new figure holds all the maps.

    Returns
    -------
    `ax` if it is given, or else the new axes: an array of them if there are several maps.

    Examples
    --------
    >>> import xinterp as xi
    >>> rain = xi.as_points({"x": [0, 30], "y": [0, 20], "rain": [0, 6]}, crs=28992)["rain"]
    >>> plot_map(xi.interpolate(rain, xi.Grid.around(rain, 5), xi.IDW()), rain).get_xlabel()
    'x (m)'
    """
    pyplot = matplotlib_module("pyplot")  # before any work is done
    maps = _as_maps(result)
    names = _panel_names(maps)
    axes = [] if ax is None else [one_axes(each, (0, 0)) for each in np.ravel(ax)]
    if ax is not None and not 0 < len(axes) <= len(names):
        raise XinterpError(
            f"`ax` holds {len(axes)} axes, but there are only these maps: {', '.join(names)}. Give "
            'one for each, or interpolate with output=["estimate", "stderr"].'
        )
    if ax is None and len(names) > MOST_PANELS:
        warn(f"Only the first {MOST_PANELS} of {len(names)} maps are drawn. Pick the variables.")
    shown = maps[names[: len(axes) or MOST_PANELS]]
    crs, on_grid = crs_of(maps), "x" in maps.dims
    points = None if samples is None else as_points(samples)
    shown = shown.isel({d: 0 for d in shown.dims if d not in (*maps["x"].dims, *maps["y"].dims)})
    cells = preview(shown, PREVIEW_SIDE).sortby(["y", "x"]) if on_grid else shown.compute()

    if ax is None:
        count = len(shown.data_vars)
        rows, columns = math.ceil(count / 2), min(count, 2)
        figure = pyplot.figure(figsize=figure_size(cells, rows, columns), layout="compressed")
        axes = [figure.add_subplot(rows, columns, place + 1) for place in range(count)]
        ax = axes[0] if count == 1 else np.array(axes)
    for each, name in zip(axes, shown.data_vars, strict=True):
        # A variance is drawn as a standard error only beside its estimate, never if picked alone.
        source = re.sub("_(stderr|variance)$", "", str(name))
        variable, title, colormap = cells[name], str(name), "viridis"
        label = with_unit(name, variable.attrs.get("units"))
        if source != name and source in maps:
            variable = variable**0.5 if name == f"{source}_variance" else variable
            title, colormap = f"{source}: standard error", "magma_r"
            label = with_unit("standard error", maps[source].attrs.get("units"))
        colours, extend = _draw(each, variable, colormap), "neither"
        each.set_title(literal(title, 40) + _step_label(variable), fontsize="medium")
        frame_map(each, crs)
        if points is not None:
            marked = _mark_samples(each, _present(points, variable, source), crs)
            extend = _scale_to_samples(colours, variable, marked) if on_grid else extend
        add_colorbar(each, colours, label, extend=extend)
    return ax


def figure_size(maps: xr.Dataset, rows: int, columns: int) -> Size:
    """Room for panels of the maps' shape."""
    width, height = (float(np.ptp(maps[axis].values)) or 1.0 for axis in "xy")
    return 5.2 * columns, rows * (1 + min(max(3.4 * height / width, 1.8), 4.2))


def _as_maps(result: Any) -> xr.Dataset:
    if isinstance(result, xr.DataArray):
        result = result.to_dataset(name="value" if result.name is None else str(result.name))
    if isinstance(result, xr.Dataset) and all(
        axis in result.coords and result[axis].ndim == 1 for axis in "xy"
    ):
        place = {*result["x"].dims, *result["y"].dims}
        names = [
            name
            for name, each in result.data_vars.items()
            if place <= set(each.dims) and each.dtype.kind in "biuf"
        ]
        if names and not all(result[name].size for name in names):
            raise XinterpError(
                "The map has no cells. If it was sliced, note that y runs from north to south: "
                "use y=slice(north, south)."
            )
        if names:
            return result[names]
    raise XinterpError(
        "plot_map draws numbers along the coordinates x and y. Give it what `interpolate` "
        "returns; for a profile, use xarray's own `.plot()`."
    )


def _panel_names(maps: xr.Dataset) -> list[str]:
    names = []
    for name in map(str, maps.data_vars):
        source = _OUTPUT_SUFFIX.sub("", name)
        if source == name or source not in maps:
            spreads = (f"{name}_{kind}" for kind in ("stderr", "variance"))
            names += [name, *[spread for spread in spreads if spread in maps][:1]]
    return names


def _draw(ax: Any, variable: xr.DataArray, colormap: str) -> Any:
    x, y = (np.asarray(variable[axis], np.float64) for axis in "xy")
    if variable.ndim == 2:
        values = np.asarray(variable.transpose("y", "x"), np.float64)
        across, down = _edges(x, y), _edges(y, x)
        colours = ax.pcolormesh(across, down, values, cmap=colormap, rasterized=True)
    else:
        values = np.asarray(variable, np.float64)
        colours = ax.scatter(x, y, 30, values, cmap=colormap)
    if not np.isfinite(values).any():
        ax.text(0.5, 0.5, "no estimates", ha="center", transform=ax.transAxes)
    return colours


def _scale_to_samples(colours: Any, variable: xr.DataArray, samples: Floats) -> str:
    """Keep wild extrapolation from taking most of the colours. Returns the bar's open ends."""
    hull = shapely.multipoints(samples).convex_hull
    values = np.asarray(variable.transpose("y", "x"), np.float64)
    among = values[shapely.contains_xy(hull, *np.meshgrid(variable["x"], variable["y"]))]
    among, (least, most) = among[np.isfinite(among)], colours.get_clim()
    if len(among) < values.size / 10 or not 0 < 3 * np.ptp(among) < most - least:
        return "neither"
    colours.set_clim(among.min(), among.max())
    return ("neither", "min", "max", "both")[int(least < among.min()) + 2 * int(most > among.max())]


def _edges(centres: Floats, other: Floats) -> Floats:
    """Halfway between centres. A single row or column is as thick as the cells are long."""
    if len(centres) == 1:
        half = (other[1] - other[0]) / 2 if len(other) > 1 else 0.5
        return np.array([centres[0] - half, centres[0] + half])
    middles = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([[2 * centres[0] - middles[0]], middles, [2 * centres[-1] - middles[-1]]])


def _steps(variable: xr.DataArray) -> dict[str, Any]:
    """The labels of the step that a map shows, such as its time."""
    return {
        str(name): at.values
        for name, at in variable.coords.items()
        if not at.ndim and name != "spatial_ref" and "crs_wkt" not in at.attrs
    }


def _step_label(variable: xr.DataArray) -> str:
    def written(at: Any) -> Any:
        return np.datetime_as_string(at, unit="auto") if at.dtype.kind == "M" else at

    steps = ", ".join(f"{name} {written(at)}" for name, at in _steps(variable).items())
    return f"\n{literal(steps, 40)}" if steps else ""


def _present(points: xr.Dataset, variable: xr.DataArray, source: str) -> xr.Dataset:
    """Only the samples that have a value of this variable at this step, where that is known."""
    if source not in points.data_vars or "point" not in points[source].dims:
        return points
    present = points[source].notnull()
    for name, at in _steps(variable).items():
        if name in present.dims:
            present = present.isel({name: present[name].values == at})
    return points.isel(point=present.any([d for d in present.dims if d != "point"]).values)


def _mark_samples(ax: Any, points: xr.Dataset, crs: CRS | None) -> Floats:
    """Mark those that lie on the map, and return them as (point, axis)."""
    x, y = transform(points["x"].values, points["y"].values, crs_of(points), crs)
    (west, east), (south, north) = sorted(ax.get_xlim()), sorted(ax.get_ylim())
    if (turn := full_turn(crs)) is not None:
        x = wrap_longitude(x, turn, west)
    inside = np.flatnonzero((west <= x) & (x <= east) & (south <= y) & (y <= north))
    if (count := len(inside)) > MOST_SAMPLES:  # more would hide the map
        inside = np.random.default_rng(0).choice(inside, MOST_SAMPLES, replace=False)
        ax.set_xlabel(f"{ax.get_xlabel()}\n{MOST_SAMPLES:,} of {count:,} samples are marked")
    size = min(max(1500 / max(count, 1), 1), 14)
    ax.set_autoscale_on(False)
    ax.scatter(x[inside], y[inside], size, "white", edgecolors="black", linewidths=size / 20)
    return np.column_stack([x[inside], y[inside]])
