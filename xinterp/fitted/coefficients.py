"""The drift of fitted methods, as a labelled table of coefficients."""

from dataclasses import replace

import numpy as np
import xarray as xr

from xinterp.errors import XinterpError
from xinterp.fitted.estimator import groups_of
from xinterp.fitted.inputs import Inputs
from xinterp.kernels.arrays import Floats
from xinterp.methods.base import Method
from xinterp.methods.fitting import traits_of
from xinterp.models.core import core_of
from xinterp.models.gaussian import Gaussian
from xinterp.samples.gather import further_dims
from xinterp.samples.sites import Samples, Sites
from xinterp.samples.timeline import in_time
from xinterp.solvers.drift import Drift

MOST_SAMPLES = 5_000  # about a second's work, and enough to know a slope that matters


def coefficients_table(inputs: Inputs, name: str, method: Method) -> xr.Dataset:
    if inputs.sites()[name].classes:
        raise XinterpError(
            f"{name} holds classes, each with a drift of its own. For the coefficients of one, fit "
            "it as a column of 0 and 1."
        )
    if not (traits := traits_of(method)).has_variance:
        raise XinterpError(
            f"{type(method).__name__} has no model of its errors, so it has no coefficients with "
            "standard errors. Use Kriging, with `trend` or covariates."
        )
    (samples,) = (each for each in inputs.mapped.samples if name in each.names)
    runs = [run.variable(samples.names.index(name)) for run in samples.runs]
    terms = _term_names(inputs, runs[0], traits.trend)
    if traits.joins_steps:  # one drift serves them all
        found = _of_run(method, in_time(*runs), len(terms)).repeat(samples.values.shape[1], axis=1)
    else:
        found = np.concatenate([_of_run(method, sites, len(terms)) for sites in runs], axis=1)
    steps = inputs.mapped.points[name].isel(point=0, drop=True)
    dims = further_dims(inputs.mapped.points.variables[name])
    shape = *(steps.sizes[dim] for dim in dims), len(terms)
    variables = {
        key: ((*dims, "term"), values.reshape(shape))
        for key, values in zip(("estimate", "stderr"), found, strict=True)
    }
    labels = {dim: steps[dim].variable for dim in dims if dim in steps.coords}
    scales = {"transform": traits.transform or "none"}
    scales["covariates"] = "normal scores" if traits.scores_covariates else "own units"
    return xr.Dataset(variables, labels | {"term": terms}, scales)


def _term_names(inputs: Inputs, sites: Sites, degree: int) -> list[str]:
    def power(axis: str, times: int) -> str:
        return "" if not times else axis if times == 1 else f"{axis}^{times}"

    powers = Drift.of(sites, degree).powers()
    axes = "x", "y", *(axis.name for axis in sites.axes)
    names = ["*".join(filter(None, map(power, axes, at))) or "intercept" for at in powers]
    for name in inputs.sources:
        keys = inputs.classes[name].keys if name in inputs.classes else None
        names += [f"{name}={key}" for key in keys[1:] or keys] if keys else [name]
    return names


def _of_run(method: Method, sites: Sites, terms: int) -> Floats:
    """An array (estimate or standard error, step, term). It is NaN for a term that is not used."""
    found = np.full((2, len(sites.values), terms), np.nan)
    for model, _, steps, scales in groups_of([method], Samples.of(sites), with_errors=False):
        core = core_of(model)
        assert isinstance(core, Gaussian)
        if core.mean is not None:
            found[:, steps, 0] = [[core.mean], [0.0]]
            continue
        seen = model.seen_by_core(replace(sites.only(steps), scales=scales))
        for columns, (drift, estimates, covariance, is_used, _) in core.coefficients(
            seen, MOST_SAMPLES
        ):
            change = drift.in_own_units()
            variances = (change.T @ covariance @ change).diagonal() * (not core.covariance.is_flat)
            own = np.stack([estimates @ change, np.sqrt(variances * scales[columns, None])])
            found[:, steps[columns]] = np.where(is_used, own, np.nan)
        if core.covariance.sill == np.inf:  # a field without a sill has no mean to be unsure of
            found[1, steps, 0] = np.nan
    return found
