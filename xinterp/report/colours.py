"""A map's scale of colours: linear or logarithmic, and how far it reaches."""

from typing import Any

import numpy as np
import shapely
import xarray as xr

from xinterp.errors import XinterpError
from xinterp.kernels.arrays import Floats
from xinterp.report.figures import matplotlib_module

SCALES = ("auto", "linear", "log")
_MOST_DECADES = 6
_WIDE = 30  # times, from the low values to the highest
_CROWDED = 0.15  # of the linear colours, for half of the map


def hides_in_linear_colours(values: Floats) -> bool:
    """Whether half of a map is one dark colour, though its values differ many times over."""
    if not len(values := values[np.isfinite(values)]):
        return False
    low, middle, high = np.quantile(values, [0.02, 0.5, 1])
    return bool(0 < _WIDE * low < high and middle - low < _CROWDED * (high - low))


def log_style(values: Floats, name: str) -> dict[str, Any]:
    """Values at or below zero take the lowest colour."""
    if not len(positive := values[np.isfinite(values) & (values > 0)]):
        if not np.isfinite(values).any():
            return {}
        raise XinterpError(f'{name} has no value above 0. Use the color_scale "linear".')
    # A few cells near zero, as an error has on a sample, must not take most of the colours.
    low, high = max(positive.min(), np.quantile(positive, 0.01) / 3), positive.max()
    low = max(low, high / 10**_MOST_DECADES)
    return {"norm": matplotlib_module("colors").LogNorm(low, high if high > low else 10 * low)}


def is_log(colours: Any) -> bool:
    return isinstance(colours.norm, matplotlib_module("colors").LogNorm)


def drawable(values: Floats, norm: Any) -> Floats:
    """Logarithmic colours would leave a value at or below zero blank, as if it were missing."""
    is_logarithmic = isinstance(norm, matplotlib_module("colors").LogNorm)
    return np.where(values <= 0, norm.vmin / 10, values) if is_logarithmic else values


def plain_ticks(bar: Any) -> None:
    """Numbers as people write them, at powers of ten, and between those if they are few."""
    ticker, decades = matplotlib_module("ticker"), np.log10(bar.norm.vmax / bar.norm.vmin)
    steps = (1,) if decades > 3 else (1, 2, 5) if decades > 0.8 else range(1, 10)
    bar.locator = ticker.LogLocator(subs=steps, numticks=12)
    bar.formatter = ticker.FuncFormatter(lambda value, _: f"{value:g}")
    bar.minorticks_off()


def scale_to_samples(colours: Any, variable: xr.DataArray, samples: Floats) -> None:
    """Keep wild extrapolation from taking most of the colours."""
    hull = shapely.multipoints(samples).convex_hull
    values = np.asarray(variable.transpose("y", "x"), np.float64)
    among = values[shapely.contains_xy(hull, *np.meshgrid(variable["x"], variable["y"]))]
    among = drawable(among[np.isfinite(among)], colours.norm)
    if len(among) >= values.size / 10 and 0 < 3 * np.ptp(colours.norm(among)) < 1:
        colours.set_clim(among.min(), among.max())


def open_ends(colours: Any, drawn: Floats) -> str:
    """The ends of the colour bar beyond which something is drawn."""
    drawn = drawable(drawn[np.isfinite(drawn)], colours.norm)
    if not len(drawn):
        return "neither"
    low, high = colours.norm([drawn.min(), drawn.max()])
    return ("neither", "min", "max", "both")[int(low < -0.01) + 2 * int(high > 1.01)]
