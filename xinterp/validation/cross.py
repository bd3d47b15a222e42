"""One fitted method's held-out estimates, scored and labelled."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from xinterp.errors import XinterpError, counted, holding_warnings, warn
from xinterp.fitted.inputs import Inputs
from xinterp.kernels.arrays import Integers
from xinterp.methods.base import Method
from xinterp.methods.fitting import traits_of
from xinterp.samples.gather import further_dims
from xinterp.samples.sites import Sites
from xinterp.validation.folds import fold_labels
from xinterp.validation.holdout import HeldOut, Progress, hold_out
from xinterp.validation.results import CrossValidation
from xinterp.validation.scores import score
from xinterp.validation.subset import bounded_subset

MAX_REFITS = 2_000


def validate(
    inputs: Inputs,
    method: Method,
    folds: Any,
    refit: Callable[[Sites], Method] | None = None,
    progress: Progress | None = None,
) -> CrossValidation:
    ((name, sites),) = inputs.sites().items()
    labels = fold_labels(folds, sites, inputs.points)
    count = len(sites) if labels is None else int(labels.max()) + 1
    if refit and count > MAX_REFITS:
        raise XinterpError(
            f"`refit` would fit {count:,} times, past the limit of {MAX_REFITS:,}. "
            "Set `folds` to a count such as 10."
        )
    held = hold_out(method, sites, labels, refit, progress)
    if np.isnan(held.estimate).all():
        raise XinterpError(
            f"{type(method).__name__} can estimate no sample from the others, so there is nothing "
            "to score. Widen its neighbourhood, or add samples."
        )
    validation = validation_of(inputs.points[name], sites, method, held)
    if missing := int(validation.scores["missing"]):
        warn(
            f"{type(method).__name__} gives no estimate for {counted(missing, 'sample')}, so the "
            f"scores rest on the other {validation.scores['n']:,}. Use `select` to compare methods "
            "on the same samples."
        )
    return validation


def quick_scores(method: Method, sites: Sites) -> dict[str, float] | None:
    """Leave-one-out scores on a bounded subset, or None for a method that cannot have them."""
    sites = bounded_subset(sites)[0]
    try:
        with holding_warnings():  # the map itself has raised them
            held = hold_out(method, sites, None)
    except XinterpError:
        return None
    used = ~np.isnan(held.estimate)
    return score(sites.values, held, used, traits_of(method).has_variance) if used.any() else None


def validation_of(
    variable: xr.DataArray,
    sites: Sites,
    method: Method,
    held: HeldOut,
    steps: Integers | None = None,
) -> CrossValidation:
    """With one point a site, in the order of the rows. `steps` are those that `sites` kept."""
    order, dims = np.argsort(sites.first_rows), further_dims(variable)
    template = variable.isel(point=sites.first_rows[order]).transpose(*dims, "point")
    if steps is not None and len(steps) < np.prod(template.shape[:-1]):
        template = (
            template.isel({dims[0]: steps})
            if len(dims) == 1
            else template.stack(step=dims).isel(step=steps).T
        )
    has_variance, units = traits_of(method).has_variance, variable.attrs.get("units")
    fields = {"observed": sites.values, "estimate": held.estimate}
    fields |= {"variance": held.variance} if has_variance else {}
    variables = {}
    for name, values in fields.items():
        attrs = {"units": f"({units})^2" if name == "variance" else units} if units else {}
        attrs |= {"xinterp_method": method.to_json()} if name == "estimate" else {}
        variables[name] = template.dims, values[:, order].reshape(template.shape), attrs
    points = xr.Dataset(variables, template.coords, {"variable": str(variable.name)})
    scores = score(sites.values, held, ~np.isnan(held.estimate), has_variance)
    return CrossValidation(method=method, points=points, scores=scores)
