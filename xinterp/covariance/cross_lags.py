"""How two variables vary together, by class of distance.

Both estimates come from sums over the pairs of one variable, since `4ab = (a + b)² - (a - b)²`.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from xinterp.covariance.empirical import lag_classes
from xinterp.kernels.arrays import Floats
from xinterp.samples.sites import Sites
from xinterp.samples.stacking import means_of, stacked
from xinterp.samples.subsets import some_sites

_FEWEST_SHARED = 20  # places, below which a cross semivariance is mostly luck
_MOST_SITES = 10_000


class CrossLags(NamedTuple):
    pairs: Floats
    distance: Floats
    values: Floats
    is_covariance: bool = False  # or else they are semivariances


def cross_lags(first: Sites, second: Sites, lags: int, reach: float) -> CrossLags:
    """A semivariance needs places that have both variables. Without those, it gives covariances."""
    if first is second:
        pairs, distance, values = lag_classes(some_sites(first, _MOST_SITES), lags, reach)
        return CrossLags(pairs[pairs > 0], distance[pairs > 0], values[pairs > 0])
    columns = np.zeros(len(second.values), np.int64) if len(first.values) == 1 else None
    first = first if columns is None else first.only(columns)
    together = _together(first, second)[0]
    is_shared = np.append((np.diff(together.positions()) == 0).all(axis=0), False)
    if is_covariance := bool(is_shared.sum() < _FEWEST_SHARED):
        pairs, distances, products = _of_any_places(first, second, lags, reach)
    else:
        shared, others = together.where(is_shared), together.values[:, np.roll(is_shared, 1)]
        plus, minus = (
            _sums(replace(shared, values=shared.values + sign * others), lags, reach)
            for sign in (1, -1)
        )
        pairs, distances, products = plus[0], plus[1], (plus[2] - minus[2]) / 4
    kept = pairs > 0
    means = distances[kept] / pairs[kept], products[kept] / pairs[kept]
    return CrossLags(pairs[kept], *means, is_covariance)


def _together(first: Sites, second: Sites) -> tuple[Sites, Floats]:
    """Without the axis of variables, and with the sign 1 for the first and -1 for the second."""
    together = stacked(first, [second], indicators=False)
    flat = replace(together, further=together.further[:-1], axes=together.axes[:-1])
    return flat, 1 - 2 * together.further[-1]


def _sums(sites: Sites, lags: int, reach: float) -> Floats:
    """Each class's count, and its sums of distances and of half squared differences."""
    pairs, distance, semivariance = lag_classes(some_sites(sites, _MOST_SITES), lags, reach)
    return np.array([pairs, pairs * distance, pairs * semivariance])


def _of_any_places(first: Sites, second: Sites, lags: int, reach: float) -> Floats:
    """As `_sums`, with the products of the pairs that have one sample of each variable."""
    first, second = (some_sites(own, _MOST_SITES // 2) for own in (first, second))
    first, second = (replace(at, values=at.values - means_of(at.values)) for at in (first, second))
    together, signs = _together(first, second)
    same = _sums(together, lags, reach)
    opposed = _sums(replace(together, values=together.values * signs), lags, reach)
    within = sum(_sums(together.where(signs == sign), lags, reach) for sign in (1, -1))
    return np.array([*(same - within)[:2], (opposed[2] - same[2]) / 2])
