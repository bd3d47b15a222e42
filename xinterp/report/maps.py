"""The estimate beside its standard error, with the samples on top."""

import math
from typing import Any

import numpy as np
import shapely
import xarray as xr
from pyproj import CRS

from xinterp.errors import XinterpError
from xinterp.kernels.arrays import Floats
from xinterp.mapping.preview import preview
from xinterp.notices import warn
from xinterp.report.annotation import add_colorbar, add_scale_bar, frame_map, literal
from xinterp.report.figures import Size, matplotlib_module, one_axes
from xinterp.report.marks import MOST_SAMPLES, mark, on_the_map, samples_of, step_labels
from xinterp.report.panels import OUTPUT_SUFFIX, Panel, panel_of
from xinterp.report.placing import on_x_and_y
from xinterp.samples.convert import as_points
from xinterp.samples.lazy.survey import spread_if_lazy
from xinterp.space.crs import crs_of

PREVIEW_SIDE = 600
MOST_PANELS = 12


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
        Points to mark, in any CRS. Those of the map's variable take the map's colours, so a dot
        that stands out disagrees with the map. If extrapolation beyond them would take most of
        the colours, the scale covers the cells among them, and the colour bar ends in an arrow.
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
    matplotlib_module("pyplot")  # before any work is done
    maps = _as_maps(result)
    return _plot(maps, _panel_names(maps), samples, ax)


def plot_bands(result: xr.Dataset, samples: Any) -> Any:
    """As `plot_map`, but with every output that was asked for, each as it is."""
    maps = _as_maps(result)
    return _plot(maps, list(map(str, maps.data_vars)), samples, None, variance_as_error=False)


def _plot(
    maps: xr.Dataset, names: list[str], samples: Any, ax: Any, variance_as_error: bool = True
) -> Any:
    axes = [] if ax is None else [one_axes(each, (0, 0)) for each in np.ravel(ax)]
    if ax is not None and not 0 < len(axes) <= len(names):
        raise XinterpError(
            f"`ax` holds {len(axes)} axes, but there are only these maps: {', '.join(names)}. Give "
            'one for each, or interpolate with output=["estimate", "stderr"].'
        )
    if ax is None and len(names) > MOST_PANELS:
        warn(
            "panels_left_out",
            f"Only the first {MOST_PANELS} of {len(names)} maps are drawn. Pick the variables.",
        )
    shown = maps[names[: len(axes) or MOST_PANELS]]
    crs, on_grid = crs_of(maps), "x" in maps.dims
    points = None if samples is None else as_points(spread_if_lazy(samples, MOST_SAMPLES))
    shown = shown.isel({d: 0 for d in shown.dims if d not in (*maps["x"].dims, *maps["y"].dims)})
    cells = preview(shown, PREVIEW_SIDE).sortby(["y", "x"]) if on_grid else shown.compute()

    if ax is None:
        count = len(shown.data_vars)
        columns = 3 if count == 3 or count > 4 else min(count, 2)
        size = figure_size(cells, rows := math.ceil(count / columns), columns)
        figure = matplotlib_module("pyplot").figure(figsize=size, layout="compressed")
        axes = [figure.add_subplot(rows, columns, place + 1) for place in range(count)]
        ax = axes[0] if count == 1 else np.array(axes)
    known = {*map(str, maps.data_vars), *map(str, points.data_vars if points else ())}
    for each, name in zip(axes, shown.data_vars, strict=True):
        # A variance is drawn as a standard error only beside its estimate, never if picked alone.
        panel = panel_of(cells[name], known, maps if variance_as_error else None)
        _draw_panel(each, panel, points, crs)
    return ax


def _draw_panel(ax: Any, panel: Panel, points: xr.Dataset | None, crs: CRS | None) -> None:
    variable, extend = panel.variable, "neither"
    colours = _draw(ax, variable, panel.style)
    ax.set_title(literal(panel.title, 48) + _step_label(variable), fontsize="medium")
    frame_map(ax, crs)
    if points is not None:
        positions, values = on_the_map(ax, samples_of(points, variable, panel.source), crs)
        comparable = None if np.isnan(values).all() else panel.as_mapped(values)
        if not panel.has_fixed_scale:
            low, high = colours.get_clim()
            if variable.ndim == 2:
                _scale_to_samples(colours, variable, positions)
            if comparable is not None:
                low, high = min(low, comparable.min()), max(high, comparable.max())
            extend = _open_ends(colours, low, high)
        mark(ax, positions, comparable, colours)
    add_scale_bar(ax, crs, _emptiest_corner(variable))
    bar = add_colorbar(ax, colours, panel.label, extend=extend)
    if panel.names:
        bar.set_ticks(list(panel.names), labels=[literal(n, 28) for n in panel.names.values()])
        bar.minorticks_off()


def _open_ends(colours: Any, low: float, high: float) -> str:
    """The ends of the colour bar beyond which something is drawn."""
    least, most = colours.get_clim()
    slack = (most - least) / 100
    return ("neither", "min", "max", "both")[
        int(low < least - slack) + 2 * int(high > most + slack)
    ]


def _emptiest_corner(variable: xr.DataArray) -> str:
    if variable.ndim != 2:
        return "lower left"
    filled = np.isfinite(np.asarray(variable.transpose("y", "x"), np.float64))
    rows, columns = len(filled) // 8 + 1, filled.shape[1] // 3 + 1
    corners = {
        "lower left": filled[:rows, :columns],
        "lower right": filled[:rows, -columns:],
        "upper left": filled[-rows:, :columns],
        "upper right": filled[-rows:, -columns:],
    }
    return min(corners, key=lambda corner: corners[corner].sum())


def figure_size(maps: xr.Dataset, rows: int, columns: int) -> Size:
    """Room for panels of the maps' shape."""
    width, height = (float(np.ptp(maps[axis].values)) or 1.0 for axis in "xy")
    return 5.2 * columns, rows * (1 + min(max(3.4 * height / width, 1.8), 4.2))


def _as_maps(result: Any) -> xr.Dataset:
    if isinstance(result, xr.DataArray):
        result = result.to_dataset(name="value" if result.name is None else str(result.name))
    result = on_x_and_y(result) if isinstance(result, xr.Dataset) else result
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
        source = OUTPUT_SUFFIX.sub("", name)
        if source == name or source not in maps:
            spreads = (f"{name}_{kind}" for kind in ("stderr", "variance"))
            names += [name, *[spread for spread in spreads if spread in maps][:1]]
    return names


def _draw(ax: Any, variable: xr.DataArray, style: dict[str, Any]) -> Any:
    x, y = (np.asarray(variable[axis], np.float64) for axis in "xy")
    if variable.ndim == 2:
        values = np.asarray(variable.transpose("y", "x"), np.float64)
        across, down = _edges(x, y), _edges(y, x)
        colours = ax.pcolormesh(across, down, values, rasterized=True, **style)
    else:
        values = np.asarray(variable, np.float64)
        colours = ax.scatter(x, y, 30, values, **style)
    if not np.isfinite(values).any():
        ax.text(0.5, 0.5, "no estimates", ha="center", transform=ax.transAxes)
    return colours


def _scale_to_samples(colours: Any, variable: xr.DataArray, samples: Floats) -> None:
    """Keep wild extrapolation from taking most of the colours."""
    hull = shapely.multipoints(samples).convex_hull
    values = np.asarray(variable.transpose("y", "x"), np.float64)
    among = values[shapely.contains_xy(hull, *np.meshgrid(variable["x"], variable["y"]))]
    among, (least, most) = among[np.isfinite(among)], colours.get_clim()
    if len(among) >= values.size / 10 and 0 < 3 * np.ptp(among) < most - least:
        colours.set_clim(among.min(), among.max())


def _edges(centres: Floats, other: Floats) -> Floats:
    """Halfway between centres. A single row or column is as thick as the cells are long."""
    if len(centres) == 1:
        half = (other[1] - other[0]) / 2 if len(other) > 1 else 0.5
        return np.array([centres[0] - half, centres[0] + half])
    middles = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([[2 * centres[0] - middles[0]], middles, [2 * centres[-1] - middles[-1]]])


def _step_label(variable: xr.DataArray) -> str:
    def written(at: Any) -> Any:
        return np.datetime_as_string(at, unit="auto") if at.dtype.kind == "M" else at

    steps = ", ".join(f"{name} {written(at)}" for name, at in step_labels(variable).items())
    return f"\n{literal(steps, 40)}" if steps else ""
