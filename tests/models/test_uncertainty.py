"""The local variance, the two-part model for zeros, and the variance of large blocks."""

import json
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import gaussian_filter
from scipy.stats import norm

import xinterp as xi
from tests.notices import warns
from tests.oracles import cells_of, kriging, layout, points_at, samples_of, waves

GRID = xi.Grid.from_bounds((0, 0, 100, 100), 2)
MODEL = xi.Variogram("exponential", psill=1, range=20, nugget=0.05)


def calm_and_rough(xy):
    return waves(xy, 10, 0) * (0.3 + 2 / (1 + np.exp((50 - xy[:, 0]) / 6)))


@pytest.mark.parametrize(("count", "crs"), [(400, None), (1500, 4326)])
def test_intervals_hold_in_calm_and_rough_places(count, crs):
    xy, cells = layout("uniform", count, 0), cells_of(GRID)
    samples, targets = samples_of(xy / 50, calm_and_rough(xy), crs), points_at(cells / 50, crs)
    method, truth = (
        xi.fit(samples, xi.Kriging(variogram="exponential")).method,
        calm_and_rough(cells),
    )
    covered, estimates = [], []
    for each in method, replace(method, local_variance=False):
        found = xi.interpolate(samples, targets, each, output=["estimate", "q5", "q95"])
        inside = ((found["z_q5"] < truth) & (truth < found["z_q95"])).values
        covered.append([inside[cells[:, 0] < 33].mean(), inside[cells[:, 0] > 67].mean()])
        estimates.append(found["z"])
    assert min(covered[0]) > 0.82 and max(covered[0]) < 0.97
    assert covered[1][0] > 0.98 and covered[1][1] < covered[0][1] - 0.05
    assert_array_equal(*estimates)
    assert abs(xi.cross_validate(samples, method).scores["coverage90"] - 0.9) < 0.04


def test_the_local_factor_is_smooth_and_leaves_a_transformed_estimate_alone():
    xy = layout("uniform", 400, 0)
    samples, fine = (
        samples_of(xy, np.exp(calm_and_rough(xy) / 2)),
        xi.Grid.from_bounds((0, 40, 100, 44), 0.1),
    )
    given = xi.Kriging(variogram=MODEL, transform="log")
    plain, local = (
        xi.interpolate(samples, fine, each, output=["estimate", "q50", "q95"], chunks=chunks)
        for each, chunks in ((given, "auto"), (replace(given, local_variance=True), 130))
    )
    assert_allclose(local["z"], plain["z"], rtol=1e-10)
    factor = np.log(
        np.log(local["z_q95"] / local["z_q50"]) / np.log(plain["z_q95"] / plain["z_q50"])
    )
    assert np.ptp(factor.values) > 1 and abs(np.diff(factor.values)).max() < 0.03


def test_the_factor_is_one_where_the_errors_are_alike():
    xy = layout("uniform", 300, 0)
    samples, given = samples_of(xy, waves(xy, 20, 0)), xi.Kriging(variogram=MODEL)
    local = xi.interpolate(samples, GRID, replace(given, local_variance=True), output="stderr")
    assert_allclose(local, xi.interpolate(samples, GRID, given, output="stderr"), rtol=0.1)


@pytest.fixture(scope="module")
def showers():
    random = np.random.default_rng(1)
    field = gaussian_filter(random.normal(size=(6, 50, 50)), (0, 4, 4))
    excess = field / field.std() - np.array([0, 0.3, 0.6, 0.9, 1.2, 9])[:, None, None]
    coords = {"time": xr.date_range("2024-06-01", periods=6), "y": GRID.y, "x": GRID.x}
    cube = xr.DataArray((12 * np.maximum(excess, 0) ** 1.6).round(1), coords, name="rain")
    row, column = np.divmod(random.choice(2500, 180, replace=False), 50)
    gauges = cube.isel(y=xr.Variable("point", row), x=xr.Variable("point", column))
    return gauges, cube, xi.fit(gauges)


def test_rain_stays_dry_and_keeps_its_total(showers):
    gauges, cube, fitted = showers
    maps = fitted.predict(GRID, output=["estimate", "stderr", "q95"]).compute()
    assert fitted.method.zeros is True and maps["rain"].min() == 0
    assert abs((maps["rain"] >= 0.1).mean() - (cube >= 0.1).mean()) < 0.04
    assert_allclose(maps["rain"].sum(), cube.sum(), rtol=0.1)
    assert (maps.isel(time=-1).to_dataarray() == 0).all()
    on_gauges = fitted.predict(gauges[0], output=["estimate", "above_0"])
    assert_allclose(on_gauges["rain"], gauges, atol=1e-6)
    assert_array_equal(on_gauges["rain_above_0"], gauges > 0)
    stored = xi.method_from_json(fitted.method.to_json())
    assert "occurrence" in json.loads(stored.to_json())["parameters"]
    assert_allclose(xi.interpolate(gauges[2], GRID, stored, chunks=7), maps["rain"][2], atol=1e-9)


def test_quantiles_and_probabilities_follow_the_two_parts():
    xy, cells = layout("uniform", 70, 0), layout("uniform", 40, 1)
    z = np.maximum(waves(xy, 20, 0), 0) ** 2
    given, wet = xi.Kriging(variogram=MODEL), z > 0
    chance = np.clip(kriging(xy, wet * 1.0, cells, given)[0], 0, 1)
    centre, variance, _ = kriging(xy[wet], np.log(z[wet]), cells, given)
    method, outputs = (
        replace(given, zeros=True, transform="log"),
        ["above_0", "above_0.5", "below_0.5", "below_0", "q80", "estimate"],
    )
    found = xi.interpolate(samples_of(xy, z), points_at(cells), method, output=outputs)
    assert_allclose(found["z_above_0"], chance, atol=2e-3)
    beyond = norm.sf(np.log(0.5), centre, variance**0.5)
    assert_allclose(found["z_above_0.5"], chance * beyond, atol=2e-3)
    assert_allclose(found["z_below_0.5"] + found["z_above_0.5"], 1)
    assert (found["z_below_0"] == 0).all()
    assert_array_equal(found["z"] > 0, chance > 0.5)
    assert_array_equal(found["z_q80"] > 0, chance > 0.2)
    some = chance > 0.2
    reached = chance[some] * norm.sf(
        np.log(found["z_q80"][some]), centre[some], variance[some] ** 0.5
    )
    assert_allclose(reached, 0.2, atol=2e-3)


def test_scattered_zeros_do_not_make_an_empty_map():
    xy, random = layout("uniform", 150, 0), np.random.default_rng(0)
    samples = samples_of(xy, (random.random(150) < 0.25) * random.gamma(2, size=150))
    with warns("no_structure"):
        assert_allclose(xi.interpolate(samples, GRID).mean(), samples.mean(), rtol=0.2)
    with warns("lost_total", match="keeps only"):
        xi.interpolate(samples, GRID, xi.Kriging(zeros=True))


@pytest.mark.may_warn("outliers")
def test_a_map_that_goes_below_zero_is_pointed_out(showers):
    day = showers[0][2]
    with warns("negative_map", match="never negative.*clip"):
        xi.interpolate(day, GRID, xi.RBF())
    with pytest.raises(xi.XinterpError, match="negative value"):
        xi.interpolate(day - 1, GRID, xi.Kriging(zeros=True))


@pytest.mark.parametrize(
    "method",
    [
        xi.Kriging(variogram=xi.Variogram("linear", psill=1, range=1)),
        xi.Kriging(variogram=MODEL, transform="sqrt", tolerance=1e-3),
    ],
    ids=str,
)
def test_a_gauge_that_reads_zero_is_not_above_it_under_any_solver(method):
    xy = layout("uniform", 900 if method.tolerance else 60, 0)
    rain = samples_of(xy, np.maximum(waves(xy, 20, 0), 0).round(1) * 1e4)
    assert_array_equal(xi.interpolate(rain, rain, method, output="above_0"), rain > 0)


def test_filtered_noise_on_the_log_scale_is_pointed_out():
    xy = layout("uniform", 60, 0)
    noisy = xi.Kriging(variogram=replace(MODEL, nugget=1), transform="log", exact=False)
    with warns("lost_mean", match="39% below the mean"):
        xi.fit(samples_of(xy, np.exp(waves(xy, 20, 0))), noisy)


def test_a_large_block_gets_its_true_standard_error(log_zinc):
    model = xi.Variogram("exponential", psill=0.5, range=100, nugget=0.3)
    coarse, centre = xi.Kriging(variogram=model, block=(2000, 2000)), points_at([(180000, 331500)])
    with warns("large_block", match="block_points"):
        assert_allclose(xi.interpolate(log_zinc, centre, coarse, output="stderr"), 0.173, atol=1e-3)
    fine = replace(coarse, block_points="auto")
    assert_allclose(xi.interpolate(log_zinc, centre, fine, output="stderr"), 0.0874, atol=1e-3)
    cell = xi.Grid.from_bounds((179000, 330500, 181000, 332500), 2000)
    for neighbors in "all", 154:
        as_cell = replace(fine, block=True, neighbors=neighbors)
        assert_allclose(xi.interpolate(log_zinc, cell, as_cell, output="stderr"), 0.0874, atol=1e-3)
    with pytest.raises(xi.XinterpError, match="without a block"):
        xi.Kriging(block_points=8)
