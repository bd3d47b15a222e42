"""Each PyKrige row of docs/moving-from-other-tools.md, against PyKrige itself."""

import numpy as np
import pytest
from pykrige import OrdinaryKriging, UniversalKriging

import xinterp as xi
from xinterp import Variogram

SPHERICAL = Variogram("spherical", psill=0.9, range=40, nugget=0.1)
MODELS = {
    "spherical": ([1, 40, 0.1], SPHERICAL),
    "exponential": ([1, 40, 0.1], Variogram("exponential", psill=0.9, range=40 / 3, nugget=0.1)),
    "gaussian": ([1, 40, 0.1], Variogram("gaussian", psill=0.9, range=40 * 4 / 7, nugget=0.1)),
    "linear": ([0.02, 0.1], Variogram("linear", psill=0.02, range=1, nugget=0.1)),
    "power": ([0.02, 1.3, 0.1], Variogram("power", psill=0.02, range=1, shape=1.3, nugget=0.1)),
}


def peer(samples, model="spherical", parameters=(1, 40, 0.1), kind=OrdinaryKriging, **options):
    columns = samples.x.values, samples.y.values, samples.values
    return kind(*columns, model, list(parameters), **options)


def at(kriging, points, **options):
    return np.array(kriging.execute("points", points.x.values, points.y.values, **options))


def assert_same(ours, theirs):
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-9)


@pytest.mark.parametrize("model", MODELS)
def test_models(samples, targets, krige, model):
    parameters, variogram = MODELS[model]
    assert_same(krige(targets, variogram=variogram), at(peer(samples, model, parameters), targets))


@pytest.mark.parametrize("neighbors", [None, 8])
def test_anisotropy_and_neighbors(samples, targets, krige, neighbors):
    theirs = peer(samples, anisotropy_angle=25, anisotropy_scaling=2.5)
    ours = Variogram("spherical", psill=0.9, range=40, nugget=0.1, azimuth=90 - 25, ratio=1 / 2.5)
    assert_same(
        krige(targets, variogram=ours, neighbors=neighbors or "all"),
        at(theirs, targets, backend="loop", n_closest_points=neighbors),
    )


def test_a_scaling_below_one_swaps_the_axes(samples, targets, krige):
    theirs = peer(samples, anisotropy_angle=25, anisotropy_scaling=0.4)
    ours = Variogram(
        "spherical", psill=0.9, range=40 / 0.4, nugget=0.1, azimuth=180 - 25, ratio=0.4
    )
    assert_same(krige(targets, variogram=ours), at(theirs, targets))


def test_regional_linear_drift(samples, targets, krige):
    theirs = peer(samples, kind=UniversalKriging, drift_terms=["regional_linear"])
    assert_same(krige(targets, variogram=SPHERICAL, trend=1), at(theirs, targets))


def test_specified_drift(samples, targets, krige):
    drift = {"drift_terms": ["specified"], "specified_drift": [samples.c.values]}
    theirs = peer(samples, kind=UniversalKriging, **drift)
    assert_same(
        krige(targets, "c", variogram=SPHERICAL),
        at(theirs, targets, specified_drift_arrays=[targets.c.values]),
    )


def test_inexact_values_differ_by_the_nugget_in_the_variance(samples, krige):
    estimate, variance = krige(samples, variogram=SPHERICAL, exact=False)
    assert_same([estimate, variance + 0.1], at(peer(samples, exact_values=False), samples))


def test_grid_rows_run_the_other_way(samples, krige):
    grid = xi.Grid.from_bounds((0, 0, 100, 80), 10)
    theirs = peer(samples).execute("grid", np.arange(5.0, 100, 10), np.arange(5.0, 80, 10))
    assert_same(krige(grid, variogram=SPHERICAL)[:, ::-1], np.array(theirs))
