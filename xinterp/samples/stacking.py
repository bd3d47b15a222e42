"""Several variables as one set of sites, with a further axis that says which variable each is."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from xinterp.kernels.arrays import Floats
from xinterp.samples.axes import Axis
from xinterp.samples.sites import Sites
from xinterp.space.targets import Targets

VARIABLE = Axis("variable", "variable")


def without_secondary(sites: Sites) -> Sites:
    return replace(sites, known=replace(sites.known, secondary=()))


def means_of(values: Floats) -> Floats:
    """Along the last axis, which is kept. It is 0 where there is no value."""
    counts = (~np.isnan(values)).sum(axis=-1, keepdims=True)
    return np.asarray(np.nansum(values, axis=-1, keepdims=True) / np.maximum(counts, 1))


def standardised(own: Sites, deviation: float | None = None) -> Sites:
    """A secondary variable about its mean, or as normal scores that have this `deviation`."""
    if deviation is not None:
        own = replace(own, values=deviation * _normal_scores(own.values), errors=None)
    own = own if own.bounds is None else _without_bounds(own)
    return replace(own, values=own.values - means_of(own.values))


def _normal_scores(values: Floats) -> Floats:
    from scipy.special import ndtri

    scores = np.full(values.shape, np.nan)
    for row, out in zip(values, scores, strict=True):
        present = ~np.isnan(row)
        _, which, counts = np.unique(row[present], return_inverse=True, return_counts=True)
        out[present] = ndtri((np.cumsum(counts) - counts / 2) / present.sum())[which]
    return scores


def _without_bounds(own: Sites) -> Sites:
    """A bound becomes the mean of the values on its side, with their variance as its error."""
    assert own.bounds is not None
    values = own.values.copy()
    errors = np.zeros(values.shape) + (0.0 if own.errors is None else own.errors)
    for column, side in np.ndindex(len(values), 2):
        sign = 1 - 2 * side
        bounded = (own.bounds[column] == -sign) & own.present[column]
        ordered = np.sort(sign * own.values[column, own.present[column]])
        counts = ordered.searchsorted(sign * own.values[column, bounded], "right")
        mean, square = (np.cumsum(ordered**power)[counts - 1] / counts for power in (1, 2))
        values[column, bounded] = sign * mean
        errors[column, bounded] += np.maximum(square - mean**2, 0.0)
    return replace(own, values=values, errors=errors, bounds=None)


def scaled(own: Sites, factors: Floats | float) -> Sites:
    """The values times a factor, or times one for each column."""
    errors = None if own.errors is None else own.errors * np.square(factors)
    return replace(own, values=own.values * factors, errors=errors)


def stacked(sites: Sites, others: Sequence[Sites], indicators: bool = True) -> Sites:
    """`sites` are variable 0. Each other gets an indicator covariate, which stands for its mean."""
    variables = [sites, *others]
    numbers = np.repeat(np.arange(len(variables)), [len(each) for each in variables])
    # A step without the mapped variable has no map.
    is_mapped = sites.present.any(axis=1, keepdims=True)
    values = np.hstack([np.where(is_mapped, each.values, np.nan) for each in variables])

    errors = None
    if rows := max(0 if each.errors is None else len(each.errors) for each in variables):
        own = (0.0 if each.errors is None else each.errors for each in variables)
        errors = np.hstack(
            [np.zeros((rows, len(at))) + e for at, e in zip(variables, own, strict=True)]
        )

    # Any constant would do for the user's covariates, as the indicators take it up.
    shape = *sites.covariates.shape[:-1], len(numbers) - len(sites)
    filler = np.broadcast_to(means_of(sites.covariates), shape)
    covariates, names = np.concatenate([sites.covariates, filler], axis=-1), sites.covariate_names
    if indicators:
        marks = [
            np.broadcast_to(numbers == number, covariates.shape[1:])
            for number in range(1, len(variables))
        ]
        covariates = np.concatenate([covariates, marks])
        names += tuple(each.name for each in others)

    axes = zip(*((each.x, each.y, *each.further) for each in variables), strict=True)
    x, y, *further = map(np.concatenate, axes)
    joined = replace(
        without_secondary(sites),
        x=x,
        y=y,
        values=values,
        covariates=covariates,
        covariate_names=names,
        errors=errors,
        further=(*further, numbers.astype(np.float64)),
        axes=(*sites.axes, VARIABLE),
        bounds=None,
        background=None,
    )
    order = np.lexsort([*joined.further[::-1], y, x])
    places = np.append(np.flatnonzero(order < len(sites)), -1)
    return replace(joined.taken(order), rows=places[sites.rows])


def of_mapped_variable(targets: Targets, indicators: int) -> Targets:
    """The targets as stacked sites see them: of variable 0, where every indicator is 0."""
    covariates = targets.covariates if len(targets.covariates) else np.zeros((0, len(targets)))
    marks = np.zeros((indicators, *covariates.shape[1:]))
    return replace(
        targets,
        covariates=np.concatenate([covariates, marks]),
        further=(*targets.further, np.zeros(len(targets))),
    )
