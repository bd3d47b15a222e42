"""One model over space and time, against a solve of all readings in plain NumPy."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import rioxarray  # noqa: F401
import xarray as xr
from numpy.testing import assert_allclose

import xinterp as xi
from xinterp.samples import tracks

MODEL = xi.Variogram("exponential", psill=1, range=40, time_range="3D", nugget=0.05)
METHOD = xi.Kriging(variogram=MODEL, across_time=True)
GRID = xi.Grid.from_bounds((0, 0, 100, 100), 25, crs=32633)
DAYS = np.array([0, 1, 2, 4, 5])
DATES = pd.Timestamp("2024-02-27") + pd.to_timedelta(DAYS, "D")


@pytest.fixture(scope="module")
def series():
    """With gaps, uneven steps, and a day without any reading."""
    random = np.random.default_rng(0)
    x, y = random.uniform(0, 100, (2, 14))
    values = 5 + np.sin(x / 25 + DAYS[:, None] / 3) + random.normal(0, 0.2, (5, 14))
    values[random.random(values.shape) < 0.2] = np.nan
    values[2] = np.nan
    coords = {"time": DATES, "x": ("point", x), "y": ("point", y)}
    return xi.as_points(xr.DataArray(values, coords, ("time", "point"), "v"), crs=32633)["v"]


def solved(series, x, y, day, errors=0.0):
    """The mean and the variance."""
    steps, points = np.nonzero(series.notnull().values)
    own = np.column_stack([series.x[points] / 40, series.y[points] / 40, DAYS[steps] / 3])
    wanted = np.stack(np.broadcast_arrays(x / 40, y / 40, day / 3), axis=-1)
    among, to = (np.linalg.norm(own[:, None] - at.reshape(-1, 3), axis=2) for at in (own, wanted))
    among, to = (np.exp(-at) + 0.05 * (at == 0) for at in (among, to))
    among += np.diag(np.broadcast_to(errors, series.shape)[steps, points] ** 2)
    ones, right = np.ones((1, len(own))), np.vstack([to, np.ones(to.shape[1])])
    weights = np.linalg.solve(np.block([[among, ones.T], [ones, 0]]), right)
    found = series.values[steps, points] @ weights[:-1], 1.05 - (weights * right).sum(axis=0)
    return np.reshape(found, (2, *wanted.shape[:-1]))


def on_grid(series, **options):
    return solved(series, GRID.x, GRID.y[:, None], DAYS[:, None, None], **options)


@pytest.mark.parametrize("chunks", ["auto", {"time": 2, "y": 3}])
def test_every_step_is_kriged_from_all_readings(series, chunks):
    found = xi.interpolate(series, GRID, METHOD, output=["estimate", "variance"], chunks=chunks)
    assert_allclose(found.to_dataarray(), on_grid(series), rtol=1e-9)
    assert (found["time"].values == DATES.values).all()


def test_steps_may_be_shuffled_or_numbers_or_of_a_model_calendar(series):
    expected = on_grid(series)[0]
    order = [3, 0, 4, 1, 2]
    assert_allclose(xi.interpolate(series[order], GRID, METHOD), expected[order], rtol=1e-9)
    numbered = replace(METHOD, variogram=replace(MODEL, time_range=3))
    assert_allclose(xi.interpolate(series.assign_coords(time=DAYS), GRID, numbered), expected, 1e-9)
    dates = xr.date_range("2023-12-29", periods=6, calendar="360_day", use_cftime=True)[DAYS]
    assert_allclose(xi.interpolate(series.assign_coords(time=dates), GRID, METHOD), expected, 1e-9)


def test_errors_and_a_transform_go_with_each_reading(series):
    errors = np.random.default_rng(1).uniform(0, 0.5, series.shape)
    found = xi.interpolate(series, GRID, METHOD, errors=errors)
    assert_allclose(found, on_grid(series, errors=errors)[0], rtol=1e-9)
    median = xi.interpolate(np.exp(series), GRID, replace(METHOD, transform="log"), output="q50")
    assert_allclose(np.log(median), on_grid(series)[0], rtol=1e-9)


def test_a_covariate_that_changes_has_one_slope_for_all_steps(series):
    coords = {"time": DATES, "y": GRID.y, "x": GRID.x}
    pattern = np.random.default_rng(2).normal(size=(5, 1, 1)) + np.zeros(GRID.shape)
    raster = xr.DataArray(pattern, coords, tuple(coords)).rio.write_crs(32633)
    exact = series * 0 + 3 + 2 * pattern[:, 0, :1]
    assert_allclose(xi.interpolate(exact, GRID, METHOD, covariates={"c": raster}), 3 + 2 * pattern)


def test_leaving_one_out_holds_out_one_reading(series):
    found = xi.cross_validate(series, METHOD).points
    for step, point in np.argwhere(series.notnull().values)[::9]:
        others = series.copy()
        others[step, point] = np.nan
        expected = solved(others, series.x.values[point], series.y.values[point], DAYS[step])
        own = found.isel(time=step, point=point)
        assert_allclose([own["estimate"], own["variance"]], expected, rtol=1e-8)


def test_realizations_hang_together_in_time(series):
    place = {"x": [150.0], "y": [50.0]}
    drawn = xi.simulate(series, place, METHOD, realizations=1500).values[..., 0]
    mean, variance = solved(series, 150.0, 50.0, DAYS)
    assert_allclose(drawn.mean(axis=0), mean, atol=0.1)
    assert_allclose(drawn.var(axis=0), variance, rtol=0.12)
    # So far from the samples, they leave the change from one day to the next as the model has it.
    changes = np.diff(drawn, axis=1).var(axis=0) / 2
    assert_allclose(changes, 1.05 - np.exp(-np.diff(DAYS) / 3), rtol=0.15)


def test_a_clouded_day_is_filled_from_the_days_beside_it():
    clear = np.tile(GRID.x / 50, (3, 4, 1))
    coords = {"time": DATES[:3], "y": GRID.y, "x": GRID.x}
    stack = xr.DataArray(clear.copy(), coords, tuple(coords), "t").rio.write_crs(32633)
    stack[1] = np.nan
    assert_allclose(xi.interpolate(stack, GRID, METHOD, max_gap=10), clear, atol=0.1)


@pytest.mark.may_warn("empty_steps", "steps_subset")
def test_moving_platforms_inform_each_other_across_their_parts(monkeypatch):
    random = np.random.default_rng(3)
    x, y = random.uniform(0, 100, (2, 120))
    dates = pd.date_range("2024-01-01", periods=40).repeat(3)
    table = {"x": x, "y": y, "date": dates, "v": np.sin(x / 30) + np.arange(120) / 100}
    filled = xi.as_points(table, time="date", crs=32633)["v"]
    monkeypatch.setattr(tracks, "FEWEST_CELLS", 0)
    sparse = xi.as_points(table, time="date", crs=32633)["v"]
    assert sparse.chunks and not filled.chunks
    assert_allclose(
        xi.interpolate(sparse, GRID, METHOD), xi.interpolate(filled, GRID, METHOD), 1e-9
    )


def test_what_is_no_series_is_refused(series):
    for samples in series[0], series.assign_coords(time=list("abcde")):
        with pytest.raises(xi.XinterpError, match="needs a series along one dimension"):
            xi.fit(samples.dropna("point", how="all"), METHOD)
    with pytest.raises(xi.XinterpError, match="a time of its own"):
        xi.fit(series.assign_coords(time=DATES[[0, 0, 1, 2, 3]]), METHOD)
    with pytest.raises(xi.XinterpError, match="time_range"):
        xi.fit(series, replace(METHOD, variogram=xi.Variogram("spherical", psill=1, range=40)))
    with pytest.raises(xi.XinterpError, match="one model of all steps"):
        xi.Kriging(across_time=True, pooled=False)


def test_every_step_has_the_one_drift(series):
    tilted = series * 0 + 2 + series["x"] / 10
    found = xi.fit(tilted, replace(METHOD, trend=1)).coefficients["estimate"]
    assert_allclose(found, [[2, 0.1, 0]] * 5, atol=1e-9)


@pytest.mark.may_warn("no_structure")
def test_a_spherical_structure_may_span_three_dimensions_but_not_four(series):
    depths = np.random.default_rng(0).uniform(0, 9, series.sizes["point"])
    deep = xi.as_points(series.assign_coords(depth=("point", depths)), vertical="depth")["v"]
    whole = xi.Variogram("spherical", psill=1, range=40, vertical_range=5, time_range="3D")
    for variogram in "spherical", whole, replace(whole, model="exponential") + whole:
        with pytest.raises(xi.XinterpError, match="no covariance over the ground, depth and time"):
            xi.fit(deep, replace(METHOD, variogram=variogram))
    lasting = xi.fit(deep, replace(METHOD, variogram=replace(whole, time_range="inf", nugget=0.1)))
    assert np.isfinite(lasting.predict(deep)).all()
