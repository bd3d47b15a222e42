"""Each GSTools row of docs/moving-from-other-tools.md, against GSTools itself."""

import math

import gstools as gs
import numpy as np
import pytest

import xinterp as xi
from xinterp import Variogram

THEIRS = {"dim": 2, "var": 0.9, "len_scale": 30, "nugget": 0.1}
OURS = {"psill": 0.9, "nugget": 0.1}
MODELS = {
    "spherical": (gs.Spherical(**THEIRS), Variogram("spherical", range=30, **OURS)),
    "exponential": (gs.Exponential(**THEIRS), Variogram("exponential", range=30, **OURS)),
    "gaussian": (
        gs.Gaussian(**THEIRS),
        Variogram("gaussian", range=2 * 30 / math.sqrt(math.pi), **OURS),
    ),
    "matern": (
        gs.Matern(nu=1.7, **THEIRS),
        Variogram("matern", range=30 / math.sqrt(1.7), shape=1.7, **OURS),
    ),
    "anisotropic": (
        gs.Exponential(anis=0.4, angles=0.5, **THEIRS),
        Variogram("exponential", range=30, ratio=0.4, azimuth=90 - math.degrees(0.5), **OURS),
    ),
    "longer across": (
        gs.Exponential(anis=2.5, angles=0.5, **THEIRS),
        Variogram("exponential", range=75, ratio=1 / 2.5, azimuth=-math.degrees(0.5), **OURS),
    ),
}
MODEL, VARIOGRAM = MODELS["spherical"]


def place(points):
    return points.x.values, points.y.values


def assert_same(ours, theirs):
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-9)


@pytest.mark.parametrize(("model", "variogram"), MODELS.values(), ids=MODELS)
def test_models(samples, targets, krige, model, variogram):
    theirs = gs.krige.Ordinary(model, place(samples), samples.values, exact=True)
    for points in (targets, samples):
        assert_same(krige(points, variogram=variogram), theirs(place(points)))


def test_simple(samples, targets, krige):
    theirs = gs.krige.Simple(MODEL, place(samples), samples.values, mean=0.4, exact=True)
    assert_same(krige(targets, variogram=VARIOGRAM, mean=0.4), theirs(place(targets)))


@pytest.mark.parametrize(("drift", "trend"), [("linear", 1), ("quadratic", 2)])
def test_universal(samples, targets, krige, drift, trend):
    theirs = gs.krige.Universal(
        MODEL, place(samples), samples.values, drift, exact=True, pseudo_inv=False
    )
    assert_same(krige(targets, variogram=VARIOGRAM, trend=trend), theirs(place(targets)))


def test_external_drift(samples, targets, krige):
    theirs = gs.krige.ExtDrift(MODEL, place(samples), samples.values, samples.c.values, exact=True)
    expected = theirs(place(targets), ext_drift=targets.c.values)
    assert_same(krige(targets, "c", variogram=VARIOGRAM), expected)


def test_the_default_is_inexact_and_keeps_the_nugget_in_the_variance(samples, krige):
    estimate, variance = krige(samples, variogram=VARIOGRAM, exact=False)
    theirs = gs.krige.Ordinary(MODEL, place(samples), samples.values)
    assert_same([estimate, variance + 0.1], theirs(place(samples)))


def test_structured_results_are_transposed(samples, krige):
    theirs = gs.krige.Ordinary(MODEL, place(samples), samples.values, exact=True)
    field, _ = theirs.structured([np.arange(5.0, 100, 10), np.arange(5.0, 80, 10)])
    grid = xi.Grid.from_bounds((0, 0, 100, 80), 10)
    assert_same(krige(grid, variogram=VARIOGRAM)[0], field.T[::-1])


def test_empirical_variogram(samples):
    edges = np.linspace(0, 50, 11)
    _, gamma, pairs = gs.vario_estimate(place(samples), samples.values, edges, return_counts=True)
    lags = xi.empirical_variogram(samples, lags=10, max_distance=50)
    assert_same([lags["semivariance"], lags["pairs"]], [gamma, pairs])
