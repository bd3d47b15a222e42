"""Transforms of skewed values. `Distribution` knows the way back."""

import math
from dataclasses import replace

import numpy as np

from xinterp.errors import XinterpError, counted
from xinterp.kernels.arrays import Floats
from xinterp.likelihood.restricted import residuals
from xinterp.notices import warn
from xinterp.samples.normal_scores import ScoreTable, score_tables
from xinterp.samples.sites import Sites
from xinterp.solvers.drift import Drift

TRANSFORMS = ("log", "sqrt", "normal")


def forward(transform: str | None, values: Floats) -> Floats:
    """Values below the transform's domain go to minus infinity. Normal scores need `tables`."""
    if transform is None:
        return values
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(
            values < 0, -np.inf, np.log(values) if transform == "log" else np.sqrt(values)
        )


def tables(transform: str | None, sites: Sites) -> tuple[ScoreTable, ...] | None:
    """For each column, if the transform depends on the values."""
    return score_tables(sites) if transform == "normal" else None


def transformed(transform: str | None, sites: Sites) -> Sites:
    if transform is None:
        return sites
    if own := tables(transform, sites):
        scores = [table.forward(column) for table, column in zip(own, sites.values, strict=True)]
        return replace(sites, values=np.array(scores), errors=errors_on_scale(transform, sites))
    values = forward(transform, sites.values)
    if outside := int(np.isinf(values).sum()):
        kind, remedy = "negative", "Leave `transform` out, or shift the values."
        if transform == "log":
            kind, remedy = "zero or negative", 'Use transform="sqrt", which allows zeros.'
        raise XinterpError(
            f"The {transform} transform cannot take the {counted(outside, f'{kind} value')} of "
            f"{sites.name}. {remedy}"
        )
    return replace(sites, values=values, errors=errors_on_scale(transform, sites))


def errors_on_scale(transform: str | None, sites: Sites) -> Floats | None:
    """The variances of measurement times the squared slope of the transform: the delta method."""
    if transform is None or sites.errors is None:
        return sites.errors
    values, deviations = np.nan_to_num(sites.values), np.sqrt(sites.errors)
    if own := tables(transform, sites):  # a table's slope is ragged, so it is taken over the error
        ends = zip(own, values - deviations, values + deviations, strict=True)
        return np.array([(at.forward(high) - at.forward(low)) / 2 for at, low, high in ends]) ** 2
    # The root's slope is infinite at 0, where an error of `e` has a root of about `sqrt(e)`.
    divisors = values**2 if transform == "log" else np.maximum(4 * values, deviations)
    return np.asarray(sites.errors / np.where(divisors > 0, divisors, np.inf))


def less_drift(transform: str | None, trend: int, sites: Sites) -> Sites:
    """What kriging's variogram describes, under a name that says so."""
    sites = transformed(transform, sites)
    name = f"{transform}({sites.name})" if transform else sites.name
    if not (trend or sites.covariate_names):
        return replace(sites, name=name)
    values = sites.values.copy()
    for columns, present in sites.patterns():
        if present.any():
            own = sites.columns(columns)
            left = residuals(own.values, Drift.of(own, trend).design(own))[1]
            values[np.ix_(columns, present)] = left
    return replace(sites, values=values, name=f"residuals of {name}")


def warn_of_lost_mean(transform: str, noise: float, sites: Sites) -> None:
    """Noise that is filtered out on a curved scale takes a part of the mean with it."""
    share = {"log": -math.expm1(-noise / 2), "sqrt": noise / (np.nanmean(sites.values) or 1)}
    if share.get(transform, 0.0) > 0.1:
        warn(
            "lost_mean",
            f"With `exact=False` the nugget is left out on the {transform} scale, so the map of "
            f"{sites.name} lies about {share[transform]:.0%} below the mean of the measurements. "
            "For totals and means, use `exact=True`.",
        )
