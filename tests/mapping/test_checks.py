"""Warnings about a map are true of the model in use, at the real targets."""

import numpy as np
import pytest
import xarray as xr

import xinterp as xi
from tests.notices import warns
from tests.oracles import layout, points_at, samples_of, waves


def test_a_map_beyond_the_data_is_judged_over_the_target():
    random = np.random.default_rng(0)
    lat = random.uniform(-65, 65, 400)
    heat = 28 - 29.8 * (lat / 65) ** 2 + random.normal(0, 0.1, 400)
    fitted = xi.fit(xi.as_points({"lon": random.uniform(-180, 180, 400), "lat": lat, "t": heat}))
    within = fitted.predict(xi.Grid.from_bounds((-180, -65, 180, 65), 5, crs=4326))
    assert within["t"].min() > -4
    globe = xi.Grid.from_bounds((-180, -90, 180, 90), 5, crs=4326)
    with warns("overshoot", match="max_gap.*clip"):
        assert fitted.predict(globe)["t"].min() < -10
    assert fitted.predict(globe, clip=(-2, None))["t"].min() == -2
    assert fitted.predict(globe, max_gap=300_000)["t"].min() > -10


@pytest.mark.may_warn("no_structure")
def test_a_mean_map_that_floods_a_site_says_so():
    shifts = np.random.default_rng(0).uniform(-6, 6, (2, 12))
    xy = (np.indices((4, 3)).reshape(2, -1) * 20 + 10 + shifts).T
    z = np.full(12, 0.0025)
    z[[4, 11, 0, 7]] = 60, 6, 0.3, 0.08
    fitted, grid = xi.fit(samples_of(xy, z)), xi.Grid.from_bounds((0, 0, 80, 60), 2)
    with warns("overstated_extent", match="q50.*above_"):
        fitted.predict(grid, mask="hull")
    assert fitted.predict(grid, mask="hull", output="above_1").mean() < 0.6


def test_a_plume_that_is_smooth_on_its_own_scale_has_structure():
    x, y = np.meshgrid([0.0, 70, 110, 150, 200, 270, 370], np.arange(-90.0, -45, 6))
    z = 3 + 7e4 * np.exp(-np.hypot((x - 110) / 35, (y + 66) / 3.5)).ravel()
    fitted = xi.fit(samples_of(np.column_stack([x.ravel(), y.ravel()]), z))
    held_out = fitted.cross_validate().points["estimate"]
    assert np.corrcoef(np.log(z), np.log(held_out))[0, 1] > 0.95


def test_noise_gets_one_warning_and_heads_are_not_logged():
    random = np.random.default_rng(0)
    with warns("no_structure") as caught:
        fitted = xi.fit(samples_of(layout("uniform", 60, 0), 58 + random.gamma(2, 0.1, 60)))
    assert len(caught) == 1 and fitted.method.transform is None


def test_a_covariate_that_explains_everything_is_no_lack_of_structure():
    xy, random = layout("uniform", 80, 0), np.random.default_rng(0)
    c = waves(xy, 30, 0)
    z = samples_of(xy, 20 + 3 * c + random.normal(0, 0.1, 80)).assign_coords(c=("point", c))
    assert xi.fit(z, covariates=["c"]).cross_validate().scores["rmse"] < 0.15


def test_one_cell_with_a_wild_covariate_is_found():
    xy, grid = layout("uniform", 60, 0), xi.Grid.from_bounds((0, 0, 100, 100), 1)
    radar = xr.DataArray(np.add.outer(grid.y, grid.x) / 100, {"y": grid.y, "x": grid.x})
    rain = samples_of(xy, np.exp(xy.sum(axis=1) / 100 + 0.1 * waves(xy, 10, 0)))
    radar[37, 81] = 10
    with warns("extrapolated"):
        named = xi.interpolate(rain, grid, xi.Kriging(transform="log"), covariates={"radar": radar})
    assert named.max() > 100 * rain.max()


@pytest.mark.parametrize("neighbors", [16, "all"])
def test_a_tiny_error_barely_changes_a_map_of_normal_scores(neighbors):
    xy, targets = layout("uniform", 60, 0), points_at(layout("uniform", 200, 1))
    rain = samples_of(xy, 5 * np.maximum(waves(xy, 20, 0), 0))
    model = xi.Variogram("exponential", psill=1, range=20, nugget=0.05)
    method = xi.Kriging(variogram=model, transform="normal", neighbors=neighbors)
    exact, near = (xi.interpolate(rain, targets, method, errors=at) for at in (None, 0.01))
    assert np.abs(near - exact).max() < 0.02 * rain.std()
