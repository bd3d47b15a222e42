"""The direct and cross variograms of several variables, with their model over them."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from xinterp.covariance.coregionalization import Coregionalization, scored_in, semivariances
from xinterp.covariance.cross_lags import CrossLags, cross_lags
from xinterp.errors import XinterpError
from xinterp.methods.base import Method
from xinterp.methods.fitting import traits_of
from xinterp.methods.residuals import less_drift, without_drift
from xinterp.models.cokriging import secondary_of
from xinterp.report import page
from xinterp.report.annotation import literal, with_unit
from xinterp.report.figures import BLUE, GREY, ORANGE, matplotlib_module
from xinterp.samples.sites import Sites
from xinterp.samples.subsets import some_sites, some_steps
from xinterp.space.space import Space, diagonal

_LAGS = 15


def _size_for(model: Coregionalization) -> tuple[float, float]:
    count = len(model.names)
    width = min(3.2 * count, 2.0 * count + 3)
    return width, 0.75 * width


def plot_coregionalization(method: Method, sites: Sites, axes: Any = None) -> Any:
    """A triangle of panels, with each variable's own variogram on the diagonal."""
    model = traits_of(method).joint
    assert model is not None
    axes, variables = _checked_axes(axes, model), _as_described(method, model, sites)
    reach = diagonal(Space(sites.crs).positions(sites.x, sites.y)) / 3
    for row, column in itertools.product(range(len(variables)), repeat=2):
        ax, first, second = axes[row, column], variables[column], variables[row]
        if column > row:
            ax.set_axis_off()
            continue
        lags = cross_lags(first, second, _LAGS, reach)
        _draw(ax, lags, model, (row, column), reach)
        title = first.name if row == column else f"{model.names[column]} with {model.names[row]}"
        ax.set_title(literal(title, 40), fontsize="medium")
        if lags.is_covariance or not column:
            ax.set_ylabel("covariance" if lags.is_covariance else "semivariance")
        if row == len(variables) - 1:
            ax.set_xlabel(with_unit("distance", sites.unit))
    axes[0, -1].legend(*axes[0, 0].get_legend_handles_labels(), frameon=False, loc="upper left")
    return axes


def on_a_page(method: Method, sites: Sites) -> list[str]:
    """The picture and its caption, for the report."""
    model = traits_of(method).joint
    assert model is not None
    figure = matplotlib_module("figure").Figure(_size_for(model), layout="constrained")
    axes = plot_coregionalization(method, sites, figure.subplots(*[len(model.names)] * 2))
    text = (
        "The diagonal shows how much pairs of samples differ, by the distance between them. The "
        "other panels show how two variables change together. The curves are the chosen method's "
        "model. An automatic one is fitted by likelihood, so it need not follow the far points."
    )
    return [page.picture(axes, "The direct and cross variograms"), page.paragraph(text)]


def _checked_axes(axes: Any, model: Coregionalization) -> Any:
    count = len(model.names)
    if axes is None:
        figure = matplotlib_module("pyplot").figure(figsize=_size_for(model), layout="constrained")
        return figure.subplots(count, count)
    kind = matplotlib_module("axes").Axes
    if np.shape(axes) != (count, count) or not all(isinstance(at, kind) for at in np.ravel(axes)):
        raise XinterpError(
            f"The variograms of {count} variables take {count} by {count} axes. Give `ax` what "
            f"`plt.subplots({count}, {count})` makes, or leave it out."
        )
    return np.asarray(axes)


def _as_described(method: Method, model: Coregionalization, sites: Sites) -> Sequence[Sites]:
    """Each variable on the model's scale, under a name that says so."""
    few = some_sites(sites.columns(some_steps(sites, in_a_row=True)))
    mapped, scored = less_drift(method, few), scored_in(model)
    others = secondary_of(mapped, tuple((name, scored.get(name)) for name in model.names[1:]))
    others = [replace(at, name=f"scores({at.name})") if at.name in scored else at for at in others]
    return [mapped, *(without_drift(own, traits_of(method).trend) for own in others)]


def _draw(
    ax: Any, lags: CrossLags, model: Coregionalization, entry: tuple[int, int], reach: float
) -> None:
    sizes = 6 + 34 * lags.pairs / lags.pairs.max(initial=1)
    ax.scatter(lags.distance, lags.values, sizes, color=BLUE, zorder=3, label="pairs of samples")
    distance = np.linspace(1e-9 * reach, reach, 200)
    for (azimuth, label), dashes in zip(_directions(model), ("-", "--"), strict=False):
        curve = semivariances(model, distance, azimuth)[entry]
        curve = np.array(model.sill)[entry] - curve if lags.is_covariance else curve
        ax.plot(distance, curve, dashes, color=ORANGE, label=label)
    ax.axhline(0, color=GREY, linewidth=0.6)
    ax.set_xlim(0, reach)
    ax.locator_params(nbins=4)
    ax.tick_params(labelsize="small")


def _directions(model: Coregionalization) -> list[tuple[float | None, str]]:
    """The dots are of all directions, so they should lie between an anisotropic model's axes."""
    parts = [part for shape, _ in model.structures for part in shape.structures if part.ratio < 1]
    if not parts:
        return [(None, "model")]
    major = max(parts, key=lambda part: part.range).azimuth
    return [(at % 180, f"model towards {at % 180:.0f}°") for at in (major, major + 90)]
