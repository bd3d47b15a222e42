"""One fitted method's held-out estimates, scored and labelled."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from xinterp.errors import XinterpError, counted
from xinterp.fitted.inputs import Inputs
from xinterp.fitting.folds import folds_of, without_repeats
from xinterp.fitting.holdout import Folds, HeldOut, Progress, check_enough, hold_out, observed_in
from xinterp.fitting.results import CrossValidation
from xinterp.fitting.scores import score
from xinterp.kernels.arrays import Integers
from xinterp.methods.base import Method
from xinterp.methods.fitting import traits_of
from xinterp.notices import warn
from xinterp.samples.classes import class_attributes
from xinterp.samples.gather import further_dims
from xinterp.samples.sites import Sites
from xinterp.solvers.exclusions import Discs
from xinterp.solvers.secondary_discs import held_out_in_words

MAX_REFITS = 2_000


def validate(
    inputs: Inputs,
    method: Method,
    folds: Any,
    refit: Callable[[Sites], Method] | None = None,
    progress: Progress | None = None,
    target: Any = None,
    mask: Any = None,
) -> CrossValidation:
    ((name, sites),) = inputs.sites().items()
    sites = without_repeats(sites)
    check_enough(sites)
    labels = folds_of(folds, sites, inputs.points, target, mask)
    count = int(labels.max()) + 1 if isinstance(labels, np.ndarray) else len(sites)
    if refit and isinstance(labels, Discs):
        raise XinterpError('`refit` would fit anew for each cell of "like_map". Use "blocks".')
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
    validation = validation_of(inputs.points[name], sites, method, held, labels)
    if missing := int(validation.scores["missing"]):
        warn(
            "unscored_samples",
            f"{type(method).__name__} gives no estimate for {counted(missing, 'sample')}, so the "
            f"scores rest on the other {validation.scores['n']:,}. Use `select` to compare methods "
            "on the same samples.",
        )
    return validation


def validation_of(
    variable: xr.DataArray,
    sites: Sites,
    method: Method,
    held: HeldOut,
    folds: Folds,
    steps: Integers | None = None,
) -> CrossValidation:
    """With one point a site or a disc, in the order of the rows. `sites` kept the `steps`."""
    observed, dims = observed_in(sites, folds), further_dims(variable)
    rows = sites.first_rows[folds.centres if isinstance(folds, Discs) else slice(None)]
    order = np.argsort(rows, kind="stable")
    template = variable.isel(point=rows[order]).transpose(*dims, "point")
    if steps is not None and len(steps) < np.prod(template.shape[:-1]):
        template = (
            template.isel({dims[0]: steps})
            if len(dims) == 1
            else template.stack(step=dims).isel(step=steps).T
        )
    has_variance, units = traits_of(method).has_variance, variable.attrs.get("units")
    fields = {"observed": observed, "estimate": held.estimate}
    fields |= {"variance": held.variance} if has_variance else {}
    fields |= {} if held.probability is None else {"probability": held.probability}
    variables = {}
    for name, values in fields.items():
        attrs = {"units": f"({units})^2" if name == "variance" else units} if units else {}
        attrs = (
            {"units": "1"} if name == "probability" else attrs | class_attributes(variable.attrs)
        )
        attrs |= {"xinterp_method": method.to_json()} if name == "estimate" else {}
        variables[name] = template.dims, values[:, order].reshape(template.shape), attrs
    points = xr.Dataset(variables, template.coords, {"variable": str(variable.name)})
    if sites.known.secondary:
        points.attrs["held_out"] = held_out_in_words(sites, folds)
    if sites.bounds is not None:  # of the sites, since rows at one place may have differed
        sides = sites.bounds[:, folds.centres] if isinstance(folds, Discs) else sites.bounds
        marks = template.dims, sides[:, order].reshape(template.shape)
        points = points.assign_coords({f"{variable.name}_censored": marks})
    if isinstance(folds, Discs):
        points["distance"] = (
            "point",
            folds.radii[order],
            {"units": sites.unit} if sites.unit else {},
        )
    scores = score(observed, held, ~np.isnan(held.estimate), has_variance)
    return CrossValidation(method=method, points=points, scores=scores)
