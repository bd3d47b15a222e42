"""The estimate beside its standard error, with the samples on top."""

from typing import Any

import numpy as np
import xarray as xr

from xinterp.errors import XinterpError, check_choice, check_flag, suggest
from xinterp.mapping.preview import preview
from xinterp.notices import warn
from xinterp.report.colours import SCALES
from xinterp.report.drawing import Look, View, draw_panel, map_view
from xinterp.report.figures import figure_of, matplotlib_module, new_panels, one_axes
from xinterp.report.marks import MOST_SAMPLES, label_marks
from xinterp.report.overlays import checked_contours, checked_outline
from xinterp.report.panels import OUTPUT_SUFFIX, panel_of
from xinterp.report.placing import on_x_and_y
from xinterp.report.sections import SectionView, is_along_section, vertical_dimension
from xinterp.samples.convert import as_points
from xinterp.samples.lazy.survey import spread_if_lazy
from xinterp.space.crs import crs_of

PREVIEW_SIDE = 600
MOST_PANELS = 12
_MOST_CLASS_PANELS = 15
_PLAIN = Look()


def plot_map(
    result: xr.DataArray | xr.Dataset,
    samples: Any = None,
    *,
    ax: Any = None,
    color_scale: str = "auto",
    contours: Any = None,
    outline: Any = None,
    labels: str | None = None,
    hillshade: bool = False,
) -> Any:
    """Draw each variable's estimate, beside its standard error where the result has one.

    A large lazy grid is previewed: at most 600 cells a side are computed. A series shows its
    first step, which the title names.

    Parameters
    ----------
    result
        What `interpolate` returns, on a grid, along a section or at points. It may be sliced or
        changed by arithmetic. To draw another output, pick it: `result["zinc_q95"]`.
    samples
        Points to mark, in any CRS. Those of the map's variable take the map's colours, so a dot
        that stands out disagrees with the map. If extrapolation beyond them would take most of
        the colours, the scale covers the cells among them, and the colour bar ends in an arrow.
    ax
        The matplotlib axes to draw on, or a list of them. As many maps are drawn as there are
        axes. By default a new figure holds all the maps.
    color_scale
        "linear" or "log". "auto" takes logarithmic colours where linear ones would hide a plume.
    contours
        One level or a list of them, or True for round ones.
    outline
        A boundary to draw, given as a mask is: a file, or a shapely or GeoPandas geometry.
    labels
        The coordinate of `samples` that names them.
    hillshade
        Shade the surface as relief, lit from the north-west.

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
    maps, look = _as_maps(result), checked_look(color_scale, contours, outline, labels, hillshade)
    return _plot(maps, _panel_names(maps), samples, ax, look)


def checked_look(
    color_scale: str = "auto",
    contours: Any = None,
    outline: Any = None,
    labels: str | None = None,
    hillshade: bool = False,
) -> Look:
    return Look(
        check_choice("color_scale", color_scale, SCALES),
        checked_contours(contours),
        checked_outline(outline),
        labels,
        check_flag("hillshade", hillshade),
    )


def plot_bands(
    result: xr.Dataset, samples: Any, look: Look = _PLAIN, *, managed: bool = True
) -> Any:
    """As `plot_map`, but with every output that was asked for, each as it is."""
    maps = _as_maps(result)
    names = list(map(str, maps.data_vars))
    return _plot(maps, names, samples, None, look, variance_as_error=False, managed=managed)


def _plot(
    maps: xr.Dataset,
    names: list[str],
    samples: Any,
    ax: Any,
    look: Look,
    *,
    variance_as_error: bool = True,
    managed: bool = True,
) -> Any:
    axes = [] if ax is None else [one_axes(each, (0, 0)) for each in np.ravel(ax)]
    if ax is None and len(names) > MOST_PANELS:
        warn(
            "panels_left_out",
            f"Only the first {MOST_PANELS} of {len(names)} maps are drawn. Pick the variables.",
        )
    points = None if samples is None else as_points(spread_if_lazy(samples, MOST_SAMPLES))
    points = _with_labels(points, look.labels)
    cells, view = _seen(maps[names[: len(axes) or MOST_PANELS]])
    variables = [each for variable in cells.values() for each in _by_class(variable)]
    if ax is None:
        axes = new_panels(*view.proportions.figure(len(variables)), len(variables), managed=managed)
        ax = axes[0] if len(axes) == 1 else np.array(axes)
    elif not 0 < len(axes) <= len(variables):
        raise XinterpError(
            f"`ax` holds {len(axes)} axes, but there are only these maps: {', '.join(names)}. Give "
            'one for each, or interpolate with output=["estimate", "stderr"].'
        )
    known, marks = {*map(str, maps.data_vars), *map(str, points.data_vars if points else ())}, []
    for each, variable in zip(axes, variables, strict=False):
        # A variance is drawn as a standard error only beside its estimate, never if picked alone.
        panel = panel_of(variable, known, maps if variance_as_error else None)
        marks.append(draw_panel(each, panel, view, points, look, is_main=each is axes[0]))
    if look.labels and marks[0]:
        figure_of(axes).draw_without_rendering()
        label_marks(axes[0], marks[0], look.labels)
    for each in axes:
        view.finish(each)
    return ax


def _with_labels(points: xr.Dataset | None, labels: Any) -> xr.Dataset | None:
    if labels is None:
        return points
    if points is None:
        raise XinterpError("`labels` names the samples. Give the `samples` too.")
    usable = [str(name) for name, each in points.variables.items() if each.dims == ("point",)]
    if not isinstance(labels, str) or labels not in usable:
        raise XinterpError(
            f"The samples have no coordinate {labels!r:.40} for `labels`. {suggest(labels, usable)}"
        )
    return points.set_coords(labels)


def _seen(maps: xr.Dataset) -> tuple[xr.Dataset, View]:
    """The first step, in memory, and how it is looked at."""
    vertical = vertical_dimension(maps) if is_along_section(maps) else None
    kept = *maps["x"].dims, *maps["y"].dims, vertical, "class"
    maps = maps.isel({dim: 0 for dim in maps.dims if dim not in kept})
    if is_along_section(maps):
        return maps.compute(), SectionView(xr.Dataset(coords=maps.coords), vertical)
    cells = preview(maps, PREVIEW_SIDE).sortby(["y", "x"]) if "x" in maps.dims else maps.compute()
    return cells, map_view(cells, crs_of(maps))


def _by_class(variable: xr.DataArray) -> list[xr.DataArray]:
    """A map of each class's probability. Of very many, those that cover the most ground."""
    if "class" not in variable.dims:
        return [variable]
    shares = variable.sum([dim for dim in variable.dims if dim != "class"]).values
    if len(shares) > _MOST_CLASS_PANELS:
        warn(
            "panels_left_out",
            f"Only the {_MOST_CLASS_PANELS} commonest of {len(shares)} classes are drawn. Pick "
            "others with `sel`.",
        )
    return [
        variable.isel({"class": at}) for at in np.sort(np.argsort(-shares)[:_MOST_CLASS_PANELS])
    ]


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
        "returns; for a profile, interpolate along a `Section`."
    )


def _panel_names(maps: xr.Dataset) -> list[str]:
    names = []
    for name in map(str, maps.data_vars):
        source = OUTPUT_SUFFIX.sub("", name)
        if source == name or source not in maps:
            spreads = (f"{name}_{kind}" for kind in ("stderr", "variance", "probabilities"))
            names += [name, *[spread for spread in spreads if spread in maps][:1]]
    return names
