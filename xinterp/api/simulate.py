"""`simulate`: `fit`, and then `Fitted.simulate`."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from xinterp.api.fitted import Fitted, fit_inputs, inputs_of
from xinterp.errors import XinterpError
from xinterp.fitted.inputs import Choice, Extras, Inputs
from xinterp.mapping.simulation import Simulation
from xinterp.methods.fitting import check_simulation, traits_of
from xinterp.methods.kriging import Kriging


def simulate(
    samples: Any,
    target: Any,
    method: Choice = "auto",
    *,
    realizations: int = 100,
    seed: int = 0,
    levels: Any = None,
    mask: Any = None,
    covariates: Any = None,
    categorical: str | Sequence[str] = (),
    errors: Any = None,
    censored: Any = None,
    secondary: Any = None,
    background: Any = None,
    barriers: Any = None,
    within: Any = None,
    breaklines: Any = None,
    clip: tuple[float | None, float | None] | None = None,
    duplicates: str = "mean",
    chunks: Any = "auto",
) -> Any:
    """Draw maps that are as rough as the truth and agree with the samples.

    Compute anything on each of them, such as a total or an area above a limit. Its spread over the
    realizations is its uncertainty, which kriging variances cannot give.

    Parameters
    ----------
    samples, target, levels, mask, covariates, categorical, errors, clip, duplicates, chunks
        As in `interpolate`.
    censored, secondary, background, barriers, within, breaklines
        As in `interpolate` too.
    method
        A `Kriging`, or "auto" to choose one.
    realizations
        How many maps to draw.
    seed
        A realization depends on this and on its own number, not on the target, the chunks or how
        many are drawn.

    Returns
    -------
    A lazy array over `(realization, ..., y, x)`, or a computed one at points. It is a Dataset if
    the samples are.

    Examples
    --------
    >>> import xinterp as xi
    >>> rain = xi.as_points({"x": [5, 25], "y": [5, 5], "rain": [1, 6]})["rain"]
    >>> method = xi.Kriging(variogram=xi.Variogram("exponential", psill=4, range=20))
    >>> maps = xi.simulate(rain, xi.Grid.from_bounds((0, 0, 30, 10), 10), method, realizations=3)
    >>> maps.dims, maps.sel(x=25, y=5).values.round(6)
    (('realization', 'y', 'x'), array([6., 6., 6.]))
    """
    known = secondary, background, barriers, within, breaklines
    extras = Extras(covariates, categorical, errors, duplicates, censored, *known)
    options = {"levels": levels, "mask": mask, "clip": clip, "chunks": chunks}
    return fit_and_simulate(samples, method, extras, target, realizations, seed, **options)[1]


def fit_and_simulate(
    samples: Any,
    method: Choice,
    extras: Extras,
    target: Any,
    realizations: int,
    seed: int,
    **options: Any,
) -> tuple[Fitted, Any]:
    """The arguments are checked first, so that a slip does not cost a long fit."""
    inputs = Inputs.of(samples, method, extras)
    simulation = Simulation(inputs, inputs.methods, target, realizations, seed, **options)
    fitted = _in_one_part(fit_inputs(inputs, variance=True))
    return fitted, simulation.result(fitted.methods, fitted._estimators)


def _in_one_part(fitted: Fitted) -> Fitted:
    """The choice may take two parts for many zeros. Only hidden zeros can be simulated."""
    methods = dict(inputs_of(fitted).methods)
    if not (in_two := [name for name, own in fitted.methods.items() if traits_of(own).two_part]):
        return fitted
    methods |= dict.fromkeys(in_two, Kriging(transform="normal", zeros="censored"))
    return fit_inputs(replace(inputs_of(fitted), methods=methods), variance=True)


def simulable(fitted: Fitted) -> Fitted:
    """This fit, or else the one that `simulate` would choose for its samples."""
    with contextlib.suppress(XinterpError):
        check_simulation(fitted.method)
        return fitted
    inputs = inputs_of(fitted)
    return _in_one_part(fit_inputs(replace(inputs, methods=dict.fromkeys(inputs.names)), True))
