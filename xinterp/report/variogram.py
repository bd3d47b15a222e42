"""The empirical variogram with its pair counts, and models over it."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from xinterp.covariance.model import Variogram, is_anisotropic
from xinterp.display import number
from xinterp.errors import XinterpError
from xinterp.report.annotation import literal, with_unit
from xinterp.report.figures import one_axes

_MOST_WRITTEN_COUNTS = 32
_DASHES = ("-", "--", ":", "-.")


def plot_variogram(
    empirical: xr.Dataset | Sequence[xr.Dataset],
    models: Variogram | Sequence[Variogram] = (),
    *,
    ax: Any = None,
) -> Any:
    """What `xinterp.plot_variogram` draws for classes of distance."""
    directions, curves = _listed(empirical), _listed(models)
    _check(directions, curves)
    ax = one_axes(ax, (6.8, 4.2))
    most = max(int(lags["pairs"].max()) for lags in directions)
    written = sum(lags["pairs"].size for lags in directions) <= _MOST_WRITTEN_COUNTS
    for index, lags in enumerate(directions):
        _draw_lags(ax, lags, f"C{index}", most, written)

    reach = 1.05 * max(float(lags["distance"].max()) for lags in directions)
    distance = np.linspace(0, reach, 400)
    distance[0] = 1e-9 * reach  # a model is 0 at 0, and the curve should start at its nugget
    azimuths = [lags.attrs.get("azimuth") for lags in directions]
    for place, model in enumerate(curves):
        for azimuth, label, style in _curves(model, place, len(curves), azimuths):
            ax.plot(distance, model(distance, azimuth=azimuth), label=label, **style)

    first = directions[0]
    ax.set_xlim(0, reach)
    ax.set_ylim(0, 1.06 * ax.get_ylim()[1])
    ax.set_xlabel(with_unit("distance", first["distance"].attrs.get("units")))
    ax.set_ylabel(with_unit("semivariance", first["semivariance"].attrs.get("units")))
    ax.set_title(literal(first.attrs.get("variable", "")))
    ax.legend(fontsize="small", frameon=False)
    return ax


def _listed(items: Any) -> list[Any]:
    return list(items) if isinstance(items, list | tuple) else [items]


def _check(directions: list[Any], models: list[Any]) -> None:
    needed = {"distance", "semivariance", "pairs"}
    if not directions or not all(
        isinstance(lags, xr.Dataset) and needed <= set(lags.variables) and lags["pairs"].size
        for lags in directions
    ):
        raise XinterpError(
            "plot_variogram draws classes of distance. Give it what `empirical_variogram` "
            "returns, or a list of those."
        )
    for model in models:
        if not isinstance(model, Variogram):
            raise XinterpError(
                f"A model to draw is a Variogram, not {type(model).__name__}. Get one from "
                "`fit_variogram`, or from the `variogram` of a fitted Kriging. For several "
                "variables, give plot_variogram what `fit` returns."
            )


def _draw_lags(ax: Any, lags: xr.Dataset, colour: str, most: int, written: bool) -> None:
    distance, gamma, pairs = (np.ravel(lags[n]) for n in ("distance", "semivariance", "pairs"))
    towards = f"towards {lags.attrs['azimuth']:g}°: " if "azimuth" in lags.attrs else ""
    label = f"{towards}{pairs.min():,} to {pairs.max():,} pairs"
    ax.scatter(distance, gamma, 8 + 60 * pairs / most, color=colour, label=label, zorder=3)
    for h, at, count in zip(distance, gamma, pairs, strict=True) if written else ():
        text = str(count) if count < 10_000 else f"{count:.0e}".replace("e+0", "e")
        ax.annotate(
            text, (h, at), (0, 6), textcoords="offset points", ha="center", size=7, color=colour
        )


def _curves(
    model: Variogram, place: int, count: int, azimuths: list[float | None]
) -> list[tuple[float | None, str, dict[str, str]]]:
    """The direction, label and style of each curve of one model among `count`."""
    name = " + ".join(part.model for part in model.structures)
    if is_anisotropic(model):
        dashes = _DASHES[place % len(_DASHES)]
        along = [(at, f"C{index}") for index, at in enumerate(azimuths) if at is not None]
        major = next(part.azimuth for part in model.structures if part.ratio < 1)
        spare = (f"C{index}" for index in itertools.count(len(azimuths)))
        along = along or [(at % 180, next(spare)) for at in (major, major + 90)]
        return [(at, f"{name} towards {at:.0f}°", {"color": c, "ls": dashes}) for at, c in along]
    if np.isfinite(model.sill):
        name += f": sill {number(model.sill)}, effective range {number(model.effective_range)}"
    if len(azimuths) > 1 and count % len(azimuths) == 0:
        direction, turn = divmod(place, count // len(azimuths))
        return [(None, name, {"color": f"C{direction}", "ls": _DASHES[turn % len(_DASHES)]})]
    return [(None, name, {"color": f"C{len(azimuths) + place}"})]
