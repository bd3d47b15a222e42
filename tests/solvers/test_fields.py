"""Random fields on any axes: their covariance, and that they follow from position and key alone."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.further_axes import (
    DEGREES,
    FOUR,
    INF,
    LINEAR,
    ONE,
    TURNED,
    covariances,
    holes,
    layers_for,
    with_variables,
)
from xinterp import XinterpError
from xinterp.covariance import spectrum
from xinterp.covariance.structures import Covariance, Structure
from xinterp.solvers.fields import Fields

DEPTH, TIME, VARIABLES = ("vertical",), ("time",), ("variable",)
LEVELS = Covariance(
    (
        Structure("exponential", 1.0, 0.0, vertical_range=INF),
        Structure("exponential", 0.5, INF, vertical_range=0.0),
        Structure("exponential", 0.3, INF, vertical_range=INF),
    )
)
RANK_ONE = Covariance((replace(ONE.structures[0], sills=((1, 2, -1), (2, 4, -2), (-1, -2, 1))),))
CASES = {
    "time": (FOUR, TIME, None),
    "four structures": (FOUR, DEPTH, None),
    "directions": (TURNED, DEPTH, None),
    "no sill": (LINEAR, DEPTH + TIME, None),
    "only noise": (LEVELS, DEPTH, None),
    "the globe": (ONE, DEPTH + TIME, DEGREES),
    "spherical on the globe": (
        Covariance((Structure("spherical", 1, 80, vertical_range=9),)),
        DEPTH,
        DEGREES,
    ),
    "variables": (with_variables(ONE), VARIABLES, None),
    "singular sills": (RANK_ONE, VARIABLES, None),
    "everything": (with_variables(FOUR), DEPTH + TIME + VARIABLES, DEGREES),
}


@pytest.mark.parametrize("case", CASES)
def test_fields_have_the_covariance(case, monkeypatch):
    monkeypatch.setattr(spectrum, "WAVES", 128)  # it is exact for any number
    covariance, kinds, crs = CASES[case]
    sites, count = holes(kinds, 5, 6, crs=crs), 250 if case == "everything" else 500
    drawn = Fields.of(covariance, sites).at(sites.targets(), [(7, at) for at in range(count)])
    expected = covariances(covariance, sites, sites, sites)
    if covariance.sill == INF:  # only differences have a variance
        contrasts = np.eye(len(sites)) - 1 / len(sites)
        drawn, expected = drawn @ contrasts, contrasts @ expected @ contrasts
    # In the model's own principal axes, every variance is 1 and every covariance 0.
    variances, axes = np.linalg.eigh(expected)
    some = variances > 1e-9
    assert np.abs(drawn @ axes[:, ~some]).max(initial=0) < 1e-6
    white = drawn @ axes[:, some] / np.sqrt(variances[some])
    errors = (white.T @ white / count - np.eye(some.sum())) / np.sqrt(1 + np.eye(some.sum()))
    assert np.abs(errors).max() * count**0.5 < 4.5
    assert abs(white.var() - 1) < 4 * np.sqrt(2 / white.size)


@pytest.mark.parametrize("cells", [None, np.arange(0, 120, 2), np.arange(0, 120, 13)])
@pytest.mark.parametrize("case", CASES)
def test_layers_of_a_grid_equal_scattered_points(case, cells):
    covariance, kinds, crs = CASES[case]
    sites, keys = holes(kinds, crs=crs), [(1, 0), (1, 1)]
    fields, targets = Fields.of(covariance, sites), layers_for(sites, (10, 12), cells)
    some = np.random.default_rng(0).permutation(len(targets))[:70]
    scattered = pickle.loads(pickle.dumps(fields)).at(targets.only(some), keys[1:])
    assert_allclose(fields.at(targets, keys)[1:, some], scattered, atol=1e-9)


def test_layers_stay_layers_when_a_variable_axis_is_added():
    sites = holes(DEPTH + VARIABLES)
    fields, layers = Fields.of(with_variables(FOUR), sites), layers_for(holes(DEPTH))
    added = replace(layers, further=(*layers.further, np.zeros(len(layers))))
    scattered = added.only(np.arange(len(added)))
    assert_allclose(fields.at(added, [(0,)]), fields.at(scattered, [(0,)]), atol=1e-9)


def test_a_target_on_a_sample_has_its_value_whatever_else_is_asked():
    sites = holes(DEPTH + VARIABLES)
    fields, keys = Fields.of(with_variables(FOUR), sites), [(3,)]
    everyone = fields.at(sites.targets(), keys)
    for variable in range(3):
        own = np.flatnonzero(sites.further[-1] == variable)
        assert_allclose(fields.at(sites.targets().only(own), keys), everyone[:, own], atol=1e-12)


def test_errors_differ_between_variables_at_one_place():
    sites = holes(VARIABLES)
    fields = Fields.of(Covariance((), nuggets=((0.0,) * 3,) * 3), sites)
    assert len(np.unique(fields.at(sites.targets(), [(0,)], np.ones(len(sites))))) == len(sites)


def test_the_spherical_model_has_no_field_in_four_dimensions():
    with pytest.raises(XinterpError, match="at most three dimensions"):
        Fields.of(TURNED, holes(DEPTH + TIME))
