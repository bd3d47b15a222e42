"""Maps across the gaps between lines and in holes, and the warnings about a few neighbours."""

import warnings

import numpy as np
import pytest
import xarray as xr

import xinterp as xi
from tests.oracles import points_at

SMOOTH = xi.Variogram("matern", psill=50, range=200, shape=1.5, nugget=0.09)
ROUGH = xi.Variogram("exponential", psill=0.2, range=1500, nugget=0.04)


def measured(x, y, truth, noise):
    x, y = np.ravel(x), np.ravel(y)
    z = truth(x, y) + np.random.default_rng(0).normal(0, noise, len(x))
    return xi.as_points({"x": x, "y": y, "z": z})["z"]


def waves(x, y):
    return 100 + 10 * np.sin(x / 300) * np.cos(y / 400) + y / 100


@pytest.fixture(scope="module")
def lines():
    x, line = np.meshgrid(np.arange(0, 2000, 5.0), np.arange(100, 2000, 200.0))
    return measured(x, line + np.sin(x / 150 + line), waves, 0.3)


@pytest.fixture(scope="module")
def hill():
    """A hill that no sample is near, on a plain whose height hardly varies."""

    def height(x, y):
        plain = np.where(x < 5000, 2 + np.sin(x / 300) * np.cos(y / 500), 2 + (x - 5000) / 10)
        return plain + 400 * np.exp(-((x - 2000) ** 2 + (y - 5000) ** 2) / 300**2)

    def truth(x, y):
        return 15 - 0.0065 * height(x, y) + 0.5 * np.sin(x / 900 + 1) * np.cos(y / 700)

    x, y = np.random.default_rng(0).uniform(0, 10_000, (2, 600))
    x, y = np.stack([x, y])[:, np.hypot(x - 2000, y - 5000) > 1000]
    axis = np.arange(-25, 10_100, 50.0)
    dem = xr.DataArray(height(*np.meshgrid(axis, axis)), {"y": axis, "x": axis}, ("y", "x"))
    return measured(x, y, truth, 0.2), {"dem": dem}, truth


def said(*arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = xi.interpolate(*arguments, **options)
    return result.values, " ".join(str(each.message) for each in caught)


ACROSS = np.column_stack([np.full(1800, 777.0), np.arange(100.0, 1900)])


@pytest.mark.parametrize("method", [xi.Kriging(variogram=SMOOTH, trend=t) for t in (0, 1)])
def test_the_default_crosses_lines_smoothly_and_in_silence(lines, method):
    found, words = said(lines, points_at(ACROSS), method)
    assert np.abs(found - waves(*ACROSS.T)).max() < 0.5
    assert np.abs(np.diff(found)).max() < 0.06
    assert not words


def test_few_neighbours_leave_cliffs_and_say_so_unless_they_lie_on_all_sides(lines):
    found, words = said(lines, points_at(ACROSS), xi.Kriging(variogram=SMOOTH, neighbors=8))
    assert np.abs(np.diff(found)).max() > 1.5
    assert "has cliffs" in words
    around = xi.Kriging(variogram=SMOOTH, neighbors=64, sectors=8)
    found, words = said(lines, points_at(ACROSS), around)
    assert np.abs(np.diff(found)).max() < 0.5
    assert not words


def test_a_local_trend_on_lines_strays_and_says_so(lines):
    method = xi.Kriging(variogram=SMOOTH, neighbors=8, trend=1)
    assert "each cell's few neighbours" in said(lines, points_at(ACROSS), method)[1]


def test_even_samples_raise_no_warning(log_zinc):
    model = xi.Variogram("spherical", psill=0.59, range=900, nugget=0.05)
    x, y = np.random.default_rng(0).uniform(0, 2000, (2, 1500))
    assert not said(log_zinc, log_zinc, xi.Kriging(variogram=model, neighbors=8))[1]
    method = xi.Kriging(variogram=SMOOTH, neighbors=16)
    assert not said(measured(x, y, waves, 0.01), points_at(ACROSS), method)[1]


def test_a_covariate_is_probed_with_its_own_raster(hill):
    samples, dem, truth = hill
    top, method = points_at([[2000, 5000]]), xi.Kriging(variogram=ROUGH, neighbors=16)
    assert "each cell's few neighbours" in said(samples, top, method, covariates=dem)[1]
    for count in 500, 501:
        found, words = said(samples[:count], top, xi.Kriging(variogram=ROUGH), covariates=dem)
        assert found[0] == pytest.approx(truth(2000, 5000), abs=0.6)
        assert not words


def test_a_hole_is_filled_without_steps():
    def truth(x, y):
        return 10 * np.sin(x / 170) + 8 * np.cos(y / 140)

    x, y = np.random.default_rng(1).uniform(0, 1000, (2, 6000))
    samples = measured(*np.stack([x, y])[:, np.hypot(x - 500, y - 500) > 120], truth, 0.1)
    grid = xi.Grid.from_bounds((400, 400, 600, 600), 1)
    found = xi.interpolate(samples, grid, xi.Kriging(variogram=SMOOTH)).values
    assert max(np.abs(np.diff(found, axis=axis)).max() for axis in (0, 1)) < 0.2
    assert "has cliffs" in said(samples, grid, xi.Kriging(variogram=SMOOTH, neighbors=8))[1]
