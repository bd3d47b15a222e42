"""Held-out estimates against the observations, and where their errors lie."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xinterp.display import number
from xinterp.report.annotation import literal, with_unit
from xinterp.report.figures import BLUE, GREY, one_axes
from xinterp.report.layout import Proportions, add_colorbar, frame_map
from xinterp.space.crs import crs_of

_SHOWN_SCORES = ("rmse", "mae", "bias", "r2", "coverage90", "n")


def plot_observed(points: xr.Dataset, scores: Mapping[str, float], *, ax: Any = None) -> Any:
    """Observed against estimated values, with the line on which they agree."""
    ax = one_axes(ax, (4.8, 4.6))
    observed, estimate = (np.ravel(points[name]) for name in ("observed", "estimate"))
    scored = np.isfinite(observed) & np.isfinite(estimate)
    observed, estimate = observed[scored], estimate[scored]
    size = _marker_size(len(observed)) / 2
    ax.scatter(estimate, observed, size, BLUE, alpha=0.6, linewidths=0, rasterized=True)
    low, high = min(*ax.get_xlim(), *ax.get_ylim()), max(*ax.get_xlim(), *ax.get_ylim())
    ax.plot([low, high], [low, high], color=GREY, linewidth=0.8, zorder=0)
    unit = points["observed"].attrs.get("units")
    ax.set(xlim=(low, high), ylim=(low, high), aspect="equal")
    ax.set(xlabel=with_unit("estimated", unit), ylabel=with_unit("observed", unit))
    ax.set_title(f"{literal(points.attrs['variable'], 30)}: cross-validation", fontsize="medium")
    text = "\n".join(f"{name} {number(scores[name])}" for name in _SHOWN_SCORES if name in scores)
    ax.text(0.97, 0.03, text, ha="right", va="bottom", size="small", transform=ax.transAxes)
    return ax


def plot_residuals(points: xr.Dataset, *, ax: Any = None) -> Any:
    """Estimate minus observation at each sample: the mean over the steps, for a series."""
    shape = Proportions.of_map(points["x"].values, points["y"].values, crs_of(points))
    ax = one_axes(ax, shape.figure(1)[0])
    errors = points["estimate"] - points["observed"]
    steps = [dim for dim in errors.dims if dim != "point"]
    error = (errors.sum(steps) / errors.count(steps)).values if steps else errors.values
    x, y, size = points["x"].values, points["y"].values, _marker_size(len(error))
    order = np.argsort(np.abs(error))[: np.isfinite(error).sum()]  # the largest on top
    limit = float(np.abs(error[order]).max()) or 1.0
    colours = ax.scatter(
        x[order],
        y[order],
        size,
        error[order],
        cmap="RdBu_r",
        vmin=-limit,
        vmax=limit,
        edgecolors=GREY,
        linewidths=size / 100,
        rasterized=True,
    )
    lost = np.isnan(error) & (points["observed"].count(steps).values > 0)
    if lost.any():
        ax.scatter(x[lost], y[lost], size / 2, GREY, marker="x", label="no estimate")
        ax.legend(fontsize="small")
    label = "mean of estimated − observed" if steps else "estimated − observed"
    add_colorbar(ax, colours, with_unit(label, points["observed"].attrs.get("units")))
    frame_map(ax, crs_of(points))
    ax.set_title(f"{literal(points.attrs['variable'], 30)}: residuals", fontsize="medium")
    return ax


def _marker_size(count: int) -> float:
    return min(max(8000 / count, 3), 40)
