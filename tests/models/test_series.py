"""Time series, several variables, and the statistics of transformed kriging."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xinterp as xi
from tests.notices import warns
from tests.oracles import layout, points_at, samples_at, semivariance
from xinterp.solvers import dense

MODEL = xi.Variogram("exponential", psill=0.6, range=20, nugget=0.05)
GRID = xi.Grid.from_bounds((0, 0, 100, 100), 10)


def fields(steps, count, seed=0):
    xy = layout("uniform", count, seed)
    factor = np.linalg.cholesky(MODEL.sill - semivariance(MODEL, xy[:, None] - xy))
    values = np.random.default_rng(seed).normal(size=(steps, count)) @ factor.T
    series = xr.DataArray(values, points_at(xy).coords, ("time", "point"), name="z")
    return series.assign_coords(time=pd.date_range("2024-01-01", periods=steps))


def with_gaps(series):
    return series.where(np.random.default_rng(1).random(series.shape) > 0.1)


def test_a_pooled_variogram_is_scaled_to_each_step():
    day = fields(1, 60)[0].drop_vars("time")
    series = xr.concat([day, 3 * day + 5, 0 * day], "time").assign_coords(time=["a", "b", "c"])
    cube = xi.interpolate(series, GRID, xi.Kriging(), output=["estimate", "variance"]).compute()
    assert_allclose(cube["z"][1], 3 * cube["z"][0] + 5)
    assert_allclose(
        cube["z_variance"], cube["z_variance"][0].values * np.reshape([1, 9, 0], (3, 1, 1))
    )
    assert list(json.loads(cube["z"].attrs["xinterp_method"])["per_step"]) == ["a", "b", "c"]


@pytest.mark.parametrize("pooled", [True, False])
def test_a_fitted_series_replays_by_date(pooled):
    series = with_gaps(fields(5, 50))
    cube = xi.interpolate(series, GRID, xi.Kriging(pooled=pooled), output="stderr")
    fitted = xi.method_from_json(cube.attrs["xinterp_method"])
    assert cube.dims == ("time", "y", "x")
    xr.testing.assert_allclose(
        xi.interpolate(series[[3, 1]], GRID, fitted, output="stderr"), cube[[3, 1]]
    )
    xr.testing.assert_allclose(
        xi.interpolate(series[3].dropna("point"), GRID, fitted, output="stderr"), cube[3]
    )
    with warns("unfitted_steps", match="not fitted to 2 steps"):
        xi.interpolate(fields(7, 50), GRID, fitted)


def test_steps_with_one_label_keep_their_own_fits():
    day = fields(1, 60)
    cube = xi.interpolate(xr.concat([day, 3 * day], "time"), GRID, xi.Kriging(), output="stderr")
    assert_allclose(cube[1], 3 * cube[0])


def test_unpooled_steps_are_fitted_alone():
    series = with_gaps(fields(3, 60))
    cube = xi.interpolate(series, GRID, xi.Kriging(pooled=False), output="stderr")
    assert_allclose(
        cube[1], xi.interpolate(series[1].dropna("point"), GRID, xi.Kriging(), output="stderr")
    )
    with pytest.raises(xi.XinterpError, match="variogram is given"):
        xi.interpolate(series, GRID, xi.Kriging(variogram=MODEL, pooled=False))


def test_steps_with_different_gaps_share_one_factorisation(monkeypatch):
    calls, start = [], dense.Factors.__init__
    monkeypatch.setattr(dense.Factors, "__init__", lambda *given: calls.append(1) or start(*given))
    xi.interpolate(
        with_gaps(fields(40, 50)), GRID, xi.Kriging(variogram=MODEL), output="stderr"
    ).compute()
    assert len(calls) == 1


@pytest.mark.parametrize("chunks", ["auto", {"time": 2, "depth": 1}])
def test_further_dimensions_and_variables_pass_through(chunks):
    series = fields(3, 30)
    deep = (
        xr.concat([series, series + 10], "depth")
        .assign_coords(depth=[5, 50])
        .transpose("time", "point", "depth")
    )
    both = xr.Dataset({"deep": deep, "twice": 2 * deep, "once": series[0].drop_vars("time")})
    result = xi.interpolate(both, GRID, xi.IDW(), chunks=chunks)
    assert result["deep"].dims == ("time", "depth", "y", "x") and result["once"].dims == ("y", "x")
    assert_allclose(
        result["twice"].sel(depth=50), 2 * (xi.interpolate(series, GRID, xi.IDW()) + 10)
    )
    assert_allclose(result["once"], result["deep"][0, 0])


@pytest.mark.may_warn("outliers")
@pytest.mark.parametrize("neighbors", [8, "all"])
def test_log_kriging_is_unbiased_and_its_quantiles_cover(neighbors):
    values = np.exp(fields(6000, 90) + 1)
    known, unknown = values[:, :25], values[:, 25:]
    method = xi.Kriging(variogram=MODEL, neighbors=neighbors, transform="log")
    found = xi.interpolate(known, unknown, method, output=["estimate", "q5", "q50", "q95"])
    assert abs(found["z"].mean() / unknown.mean() - 1) < 0.006
    assert found["z_q50"].mean() / unknown.mean() < 0.9  # the naive back-transform is far off
    for percent in 5, 50, 95:
        assert abs((unknown < found[f"z_q{percent}"]).mean() - percent / 100) < 0.005
    # Only with a known mean is the normal distribution the exact conditional one.
    chance = xi.interpolate(known, unknown, replace(method, mean=1), output="above_4")
    assert abs(chance.mean() - (unknown > 4).mean()) < 0.005


def test_each_variable_gets_its_own_fit():
    samples = samples_at(layout("uniform", 60, 0))
    both = xi.interpolate(
        xr.Dataset({"a": samples, "b": 10 * samples}), GRID, xi.Kriging(), output="stderr"
    )
    assert_allclose(both["b_stderr"], 10 * both["a_stderr"], rtol=1e-6)
