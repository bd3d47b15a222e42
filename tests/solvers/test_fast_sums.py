"""The fast sums by themselves: a solve checks its result, and would hide a fault in them."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import xinterp as xi
from xinterp.covariance.kernel_form import pack_variogram
from xinterp.solvers.fast.quadtree import Shape
from xinterp.solvers.fast.sums import Summation
from xinterp.space.space import Space


@pytest.mark.parametrize("is_all", [False, True])
@pytest.mark.parametrize("targets", [40, 20_000])  # a leaf has a few, or several tiles
@pytest.mark.parametrize("columns", [1, 3])
def test_fast_sums_match_direct_ones(is_all, targets, columns):
    random = np.random.default_rng(0)
    points, places = random.normal(size=(2, 1500)), random.normal(size=(2, targets))
    weights = random.normal(size=(columns, 1500))
    model = pack_variogram(xi.Variogram("exponential", psill=2, range=0.5), Space())
    field = Summation(model, 1.0, Space(), points, Shape(200)).field(weights, 13)
    direct = weights @ (2 * np.exp(-cdist(points.T, places.T) / 0.5))
    np.testing.assert_allclose(field.at(places, is_all=is_all), direct, rtol=0, atol=1e-7)
