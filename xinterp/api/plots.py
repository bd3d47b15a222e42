"""The plot of variograms, from classes of distance or from a whole fit."""

from collections.abc import Sequence
from typing import Any

import xarray as xr

from xinterp.api.fitted import Fitted
from xinterp.covariance.model import Variogram
from xinterp.errors import XinterpError
from xinterp.methods.fitting import traits_of
from xinterp.report.coregionalization import plot_coregionalization
from xinterp.report.previews import lags_behind
from xinterp.report.variogram import plot_variogram as plot_lags


def plot_variogram(
    empirical: xr.Dataset | Sequence[xr.Dataset] | Fitted,
    models: Variogram | Sequence[Variogram] = (),
    *,
    ax: Any = None,
) -> Any:
    """Draw semivariance against distance, and return the axes.

    A marker's area grows with its class's pairs, and the count stands beside it if there is room.

    Parameters
    ----------
    empirical
        What `empirical_variogram` returns, or a list of them by direction. Or what `fit` returns,
        which is drawn with its own model. With secondary variables, that is a triangle of the
        direct and cross variograms.
    models
        One `Variogram` or several. An anisotropic one is drawn along each direction, or along its
        two axes if there is none. Isotropic ones that divide evenly among the directions take
        their colours, in order.
    ax
        The matplotlib axes to draw on, or a square array of them for several variables. By
        default, those of a new figure.

    Examples
    --------
    >>> import xinterp as xi
    >>> lags = xi.empirical_variogram({"x": range(9), "y": [0] * 9, "z": range(9)})
    >>> plot_variogram(lags, xi.Variogram("power", psill=0.5, range=1, shape=1.9)).get_ylabel()
    'semivariance'
    """
    if not isinstance(empirical, Fitted):
        return plot_lags(empirical, models, ax=ax)
    if models or len(empirical.methods) > 1:
        raise XinterpError(
            "A fit is drawn for one variable, with its own model. Fit one, and leave `models` out."
        )
    ((name, method),), inputs = empirical.methods.items(), empirical._inputs
    traits, sites = traits_of(method), inputs.sites()[name]
    if traits.joint:
        return plot_coregionalization(method, sites, ax)
    lags = lags_behind(method, sites, inputs.points[name].attrs.get("units"))
    return plot_lags(lags, traits.variogram or (), ax=ax)
