"""The plot of direct and cross variograms."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

import xinterp as xi
from tests.models.test_cokriging import METHOD, MODEL, A, B, C, places_of


def dots_by_formula(apart, products):
    reach = np.hypot(np.ptp(A.x.values), np.ptp(A.y.values)) / 3
    classes = np.ceil(apart / reach * 15)
    used = [classes == at for at in range(1, 16) if (classes == at).any()]
    return [[apart[own].mean(), products[own].mean()] for own in used]


def test_variables_at_the_same_places_show_their_cross_variogram():
    b = (200 * np.cos(A)).rename("b")
    axes = xi.plot_variogram(xi.fit(A, METHOD, secondary=[b, C]))
    steps = [own.values[:, None] - own.values for own in (A, b)]
    expected = dots_by_formula(cdist(places_of(A), places_of(A)), steps[0] * steps[1] / 2)
    assert (axes[1, 0].get_title(), axes[1, 0].get_ylabel()) == ("a with b", "semivariance")
    assert_allclose(axes[1, 0].collections[0].get_offsets(), expected)
    distance, curve = axes[1, 0].lines[0].get_data()
    model = sum(sills[0][1] * shape(distance) for shape, sills in MODEL.structures)
    assert_allclose(curve, model + MODEL.nugget[0][1])
    assert not axes[0, 1].axison


def test_variables_that_share_no_place_show_their_covariance():
    ax = xi.plot_variogram(xi.fit(A, METHOD, secondary=[B, C]))[2, 0]
    products = np.outer(A - A.mean(), C - C.mean())
    assert ax.get_ylabel() == "covariance"
    expected = dots_by_formula(cdist(places_of(A), places_of(C)), products)
    assert_allclose(ax.collections[0].get_offsets(), expected, atol=1e-12)


def test_a_fit_of_one_variable_is_drawn_with_its_model():
    ax = xi.plot_variogram(xi.fit(A, xi.Kriging(variogram=MODEL.structures[0][0])))
    assert ax.lines[0].get_label().startswith("spherical")


def test_too_few_axes_are_refused():
    with pytest.raises(xi.XinterpError, match="3 by 3 axes"):
        xi.plot_variogram(xi.fit(A, METHOD, secondary=[B, C]), ax=plt.gca())
