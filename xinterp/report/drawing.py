"""One panel of `plot_map`: its colours, what lies over them, and its samples."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from pyproj import CRS

from xinterp.kernels.arrays import Floats
from xinterp.report import colours as scales
from xinterp.report.annotation import literal
from xinterp.report.figures import BLUE
from xinterp.report.layout import Proportions, add_colorbar, add_scale_bar, frame_map
from xinterp.report.marks import Marks, mark, on_the_map, samples_of, step_labels
from xinterp.report.overlays import add_contours, add_outline, add_relief
from xinterp.report.panels import Panel
from xinterp.report.sections import SectionView
from xinterp.space.shapes import Shapes


class Look(NamedTuple):
    """The arguments of `plot_map`, checked."""

    color_scale: str = "auto"
    contours: Floats | bool = False
    outline: Shapes | None = None
    labels: str | None = None
    hillshade: bool = False


@dataclass(frozen=True)
class MapView:
    """Seen from above: cells along y and x, or points."""

    dims: tuple[str, ...]
    crs: CRS | None
    proportions: Proportions

    def frame(self, ax: Any) -> None:
        frame_map(ax, self.crs)

    def marks(self, ax: Any, samples: xr.DataArray) -> Marks:
        return on_the_map(ax, samples, self.crs)

    def finish(self, ax: Any) -> None:
        if self.proportions.stretch >= 1:  # a bar along a stretched axis would mislead
            add_scale_bar(ax, self.crs)


View = MapView | SectionView


def draw_panel(
    ax: Any, panel: Panel, view: View, points: xr.Dataset | None, look: Look, is_main: bool
) -> Marks | None:
    """Contours and relief go on the variable's own surface, and on the `main` panel."""
    variable = panel.variable.transpose(*view.dims)
    values = np.asarray(variable, np.float64)
    is_log = not panel.has_fixed_scale and look.color_scale != "linear"
    is_log &= look.color_scale == "log" or scales.hides_in_linear_colours(values)
    ax.set_title(literal(panel.title, 48) + _step_label(variable), fontsize="medium")
    if not np.isfinite(values).any():
        ax.text(0.5, 0.5, "no estimates", ha="center", transform=ax.transAxes)
    samples = None if points is None else samples_of(points, variable, panel.source)
    if view.dims == ("distance",):
        return _draw_profile(ax, panel, view, samples, is_log)

    style = panel.style | (scales.log_style(values, panel.title) if is_log else {})
    shown = scales.drawable(values, style.get("norm"))
    if variable.ndim == 2:
        y, x = (np.asarray(variable[dim], np.float64) for dim in view.dims)
        edges = _edges(x, y), _edges(y, x)
        colours = ax.pcolormesh(*edges, shown, rasterized=True, **style)
    else:
        colours = ax.scatter(variable["x"], variable["y"], 30, shown, **style)
    view.frame(ax)
    marks, drawn = None if samples is None else view.marks(ax, samples), values.ravel()
    if marks is not None:
        own = np.asarray(marks.samples, np.float64)
        comparable = None if np.isnan(own).all() else panel.as_mapped(own)
        if not panel.has_fixed_scale and view.dims == ("y", "x"):
            scales.scale_to_samples(colours, variable, marks.positions)
        if comparable is not None:
            drawn, comparable = (
                np.append(drawn, comparable),
                scales.drawable(comparable, colours.norm),
            )
        mark(ax, marks.positions, comparable, colours)
    if variable.ndim == 2 and panel.names is None and (is_main or panel.is_a_surface):
        if look.hillshade:
            add_relief(ax, edges, values, colours)
        if look.contours is not False:
            add_contours(ax, x, y, values, look.contours, colours)
    if look.outline and isinstance(view, MapView):
        add_outline(ax, look.outline, view.crs)
    extend = "neither" if panel.has_fixed_scale else scales.open_ends(colours, drawn)
    bar = add_colorbar(ax, colours, panel.label, extend=extend)
    if scales.is_log(colours):
        scales.plain_ticks(bar)
    if panel.names:
        bar.set_ticks(list(panel.names), labels=[literal(n, 28) for n in panel.names.values()])
        bar.minorticks_off()
    return marks


def _draw_profile(
    ax: Any, panel: Panel, view: View, samples: xr.DataArray | None, is_log: bool
) -> Marks | None:
    ax.plot(panel.variable["distance"], panel.variable, color=BLUE)
    ax.set_ylabel(panel.label)
    ax.margins(x=0)
    view.frame(ax)
    if is_log:
        ax.set_yscale("log")
    if panel.names:
        ax.set_yticks(list(panel.names), [literal(name, 28) for name in panel.names.values()])
    if samples is None or not panel.is_a_surface:
        return None
    marks = view.marks(ax, samples.dropna("point"))
    ax.scatter(*marks.positions.T, 14, "black", zorder=3)
    return marks


def _edges(centres: Floats, other: Floats) -> Floats:
    """Halfway between centres. A single row or column is as thick as the cells are long."""
    if len(centres) == 1:
        half = (other[1] - other[0]) / 2 if len(other) > 1 else 0.5
        return np.array([centres[0] - half, centres[0] + half])
    middles = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([[2 * centres[0] - middles[0]], middles, [2 * centres[-1] - middles[-1]]])


def map_view(cells: xr.Dataset, crs: CRS | None) -> MapView:
    x, y = (np.asarray(cells[axis], np.float64) for axis in "xy")
    if "x" not in cells.dims:
        return MapView(tuple(map(str, cells["x"].dims)), crs, Proportions.of_map(x, y, crs))
    return MapView(("y", "x"), crs, Proportions.of_map(_edges(x, y), _edges(y, x), crs))


def _step_label(variable: xr.DataArray) -> str:
    def written(at: Any) -> Any:
        if at.dtype.kind == "f":
            return f"{at:.6g}"
        return np.datetime_as_string(at, unit="auto") if at.dtype.kind == "M" else at

    steps = ", ".join(f"{name} {written(at)}" for name, at in step_labels(variable).items())
    return f"\n{literal(steps, 40)}" if steps else ""
