"""Each sample's own measurement error: read as a standard deviation, and kept as a variance."""

import numpy as np

from xinterp.errors import XinterpError, counted
from xinterp.kernels.arrays import Floats, Integers


def variances_of(deviations: Floats, values: Floats, name: str) -> Floats:
    """For deviations and values of one shape."""
    is_sound = np.isfinite(deviations) & (deviations >= 0)
    if bad := int((~is_sound & ~np.isnan(values)).sum()):
        raise XinterpError(
            f"The error is missing, negative or infinite for {counted(bad, 'value')} of {name}. "
            "Give each a standard deviation, or 0 where it is exact, or drop those samples."
        )
    return np.where(is_sound, deviations, 0.0) ** 2


def merged_by_errors(values: Floats, variances: Floats, groups: Integers) -> tuple[Floats, Floats]:
    """Each group's mean by inverse variance, and its variance. Exact values outweigh all others."""
    has, count = ~np.isnan(values), int(groups.max()) + 1

    def sums(terms: Floats) -> Floats:
        return np.array([np.bincount(groups, row, count) for row in np.where(has, terms, 0.0)])

    is_exact = sums((variances == 0) * 1.0) > 0
    with np.errstate(divide="ignore", invalid="ignore"):
        weights = np.where(is_exact[:, groups], variances == 0, 1 / variances)
        total = sums(weights)
        return sums(weights * values) / total, np.where(is_exact | (total == 0), 0.0, 1 / total)


def shared_if_alike(variances: Floats, values: Floats) -> Floats:
    """One row, if each site has the same error at all its steps. These then share a solve."""
    own = np.where(np.isnan(values), 0.0, variances)
    largest = own.max(axis=0, keepdims=True)
    return largest if ((own == largest) | np.isnan(values)).all() else own
