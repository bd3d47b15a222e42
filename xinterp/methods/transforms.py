"""Transforms of skewed values, and the way back from a normal distribution on their scale."""

from dataclasses import replace

import numpy as np

from xinterp.errors import XinterpError, counted
from xinterp.kernels.arrays import Floats
from xinterp.samples.sites import Sites

TRANSFORMS = ("log", "sqrt")


def forward(transform: str | None, values: Floats) -> Floats:
    """Values below the transform's domain go to minus infinity."""
    if transform is None:
        return values
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(
            values < 0, -np.inf, np.log(values) if transform == "log" else np.sqrt(values)
        )


def backward(transform: str | None, values: Floats) -> Floats:
    """The inverse of `forward`, which keeps the order of values and so maps quantiles."""
    if transform is None:
        return values
    return np.asarray(np.exp(values) if transform == "log" else np.maximum(values, 0) ** 2)


def transformed(transform: str | None, sites: Sites) -> Sites:
    if transform is None:
        return sites
    values = forward(transform, sites.values)
    if outside := int(np.isinf(values).sum()):
        kind, remedy = "negative", "Leave `transform` out, or shift the values."
        if transform == "log":
            kind, remedy = "zero or negative", 'Use transform="sqrt", which allows zeros.'
        raise XinterpError(
            f"The {transform} transform cannot take the {counted(outside, f'{kind} value')} of "
            f"{sites.name}. {remedy}"
        )
    return replace(sites, values=values)


def unbiased_mean(transform: str, mean: Floats, variance: Floats, multiplier: Floats) -> Floats:
    """The Lagrange term makes up for the mean being estimated from the same samples."""
    if transform == "log":
        return np.asarray(np.exp(mean + variance / 2 - multiplier))
    return np.asarray(np.maximum(mean * mean + variance - 2 * multiplier, 0.0))


def back_variance(transform: str | None, mean: Floats, variance: Floats) -> Floats:
    if transform == "log":
        return np.asarray(np.expm1(variance) * np.exp(2 * mean + variance))
    return variance if transform is None else 4 * mean * mean * variance + 2 * variance * variance
