"""A background field: any method maps the departures from it, and it is added back."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import rioxarray  # noqa: F401
import xarray as xr
from numpy.testing import assert_allclose
from scipy.stats import norm

import xinterp as xi
from tests.notices import warns

GRID = xi.Grid.from_bounds((0, 0, 1000, 600), 50, crs=32633)
MODEL = xi.Variogram("gaussian", psill=0.3, range=60, nugget=0.1)
KRIGING = xi.Kriging(variogram=MODEL)


def plane(x, y):
    return 5 + x / 50 - y / 100


def raster_of(values, **leading):
    coords = leading | {"y": GRID.y, "x": GRID.x}
    return xr.DataArray(values, coords, tuple(coords)).rio.write_crs(32633)


FIELD = raster_of(plane(GRID.x, GRID.y[:, None]))


def stations(count=12, seed=0):
    random = np.random.default_rng(seed)
    x, y = random.uniform(50, 300, (2, count))
    table = {"x": x, "y": y, "t": plane(x, y) + random.normal(0.5, 0.6, count)}
    return xi.as_points(table, crs=32633)["t"]


def departures(samples):
    return samples - plane(samples["x"].values, samples["y"].values)


@pytest.mark.parametrize(
    ("method", "alone"),
    [
        (KRIGING, replace(KRIGING, mean=0)),
        (replace(KRIGING, mean=1), replace(KRIGING, mean=1)),
        (replace(KRIGING, trend=1),) * 2,
        (xi.Kriging(variogram=xi.Variogram("linear", psill=1, range=100)),) * 2,
        *(
            (method,) * 2
            for method in (xi.IDW(), xi.Nearest(), xi.RBF(), xi.ProjectedNeighbor(), xi.Binned())
        ),
    ],
)
@pytest.mark.may_warn("overshoot")
def test_the_map_is_that_of_the_departures_plus_the_background(method, alone):
    found = xi.interpolate(stations(), GRID, method, background=FIELD, chunks=7)
    assert_allclose(found, xi.interpolate(departures(stations()), GRID, alone) + FIELD, atol=1e-9)


@pytest.mark.parametrize("method", ["auto", xi.Kriging(), KRIGING])
@pytest.mark.parametrize("count", [4, 6, 40])
@pytest.mark.may_warn("no_structure", "few_samples", "all_nugget")
def test_far_from_the_samples_the_map_is_the_background(method, count):
    far = {"x": [9e5], "y": [300.0]}
    wide = FIELD.isel(x=[0, -1]).assign_coords(x=[25, 1e6])
    samples = departures(stations(count)) + plane(25, stations(count)["y"].values)
    found = xi.interpolate(samples, far, method, background=wide)
    assert_allclose(found, wide.interp(x=9e5, y=300.0), atol=1e-3)


def test_probabilities_quantiles_and_clip_are_of_the_sum():
    outputs = ["estimate", "stderr", "q90", "above_8", "below_8"]
    found = xi.interpolate(stations(), GRID, KRIGING, background=FIELD, output=outputs).compute()
    mean, spread = found["t"].values, found["t_stderr"].values
    assert_allclose(found["t_q90"], norm.ppf(0.9, mean, spread))
    assert_allclose(found["t_above_8"], norm.sf(8, mean, spread), atol=1e-12)
    assert_allclose(found["t_below_8"], norm.cdf(8, mean, spread), atol=1e-12)
    clipped = xi.interpolate(stations(), GRID, KRIGING, background=FIELD, clip=(6, 9))
    assert_allclose(clipped, mean.clip(6, 9))


@pytest.mark.parametrize("transform", ["normal", "log", "sqrt"])
def test_a_transform_is_of_the_departures(transform):
    method, low = replace(KRIGING, transform=transform), FIELD - 3
    found = xi.interpolate(stations(), GRID, method, background=low, output=["q30", "above_7"])
    alone = xi.fit(departures(stations()) + 3, method)
    assert_allclose(found["t_q30"], alone.predict(GRID, output="q30") + low)
    cell = {"x": GRID.x[[3]], "y": GRID.y[[8]]}
    chance = alone.predict(cell, output=f"above_{7 - low.values[8, 3]}")
    assert 0.01 < chance.item() < 0.99
    assert_allclose(found["t_above_7"][8, 3], chance.item())


def test_it_may_change_in_time_and_lie_in_another_crs(tmp_path):
    days = pd.date_range("2024-01-01", periods=4)
    warming = np.arange(4.0)[:, None, None]
    moving = raster_of(FIELD.values + 10 * warming, time=days)
    series = xr.concat(
        [stations() + 10 * day for day in (3, 1)], pd.Index(days[[3, 1]], name="time")
    )
    one = xi.interpolate(stations(), GRID, KRIGING, background=FIELD).values
    xi.write(moving.rename("t"), tmp_path / "model.nc")
    for source in moving.chunk(), tmp_path / "model.nc":
        found = xi.interpolate(series, GRID, KRIGING, background=source)
        assert_allclose(found, one + 10 * warming[[3, 1]], atol=1e-5)
    # The same projection with another false easting.
    shifted = FIELD.assign_coords(x=GRID.x + 1000).rio.write_crs(
        "+proj=tmerc +lon_0=15 +k=0.9996 +x_0=501000 +datum=WGS84"
    )
    assert_allclose(xi.interpolate(stations(), GRID, KRIGING, background=shifted), one, atol=1e-5)


def test_validation_and_realizations_are_in_the_datas_units():
    samples, zero = stations(), replace(KRIGING, mean=0)
    for folds in "loo", 3:
        found = xi.cross_validate(samples, KRIGING, background=FIELD, folds=folds)
        alone = xi.cross_validate(departures(samples), zero, folds=folds)
        assert_allclose(found.points["observed"], samples)
        under = samples - departures(samples)
        assert_allclose(found.points["estimate"], alone.points["estimate"] + under)
        assert_allclose(found.scores["crps"], alone.scores["crps"])
    drawn = xi.simulate(samples, GRID, KRIGING, background=FIELD, realizations=2)
    assert_allclose(drawn, xi.simulate(departures(samples), GRID, zero, realizations=2) + FIELD)


def test_where_it_is_missing_samples_are_dropped_and_cells_flagged():
    holed = FIELD.where(FIELD["x"] > 150)
    with warns("background_missing"):
        found = xi.interpolate(
            stations(), GRID, KRIGING, background=holed, output=["estimate", "flags"]
        )
    assert (found["t"].isnull() == holed.isnull()).all()
    assert (found["t_flags"] == 8 * holed.isnull()).all()
    with pytest.raises(xi.XinterpError, match="no value at any sample"):
        xi.fit(stations(), KRIGING, background=FIELD.where(FIELD["x"] > 900))


def test_a_stored_method_is_refused_without_it():
    fitted = xi.fit(stations(), KRIGING, background=FIELD)
    stored = xi.method_from_json(fitted.method.to_json())
    assert_allclose(
        xi.interpolate(stations(), GRID, stored, background=FIELD), fitted.predict(GRID)
    )
    with pytest.raises(xi.XinterpError, match="departures from a background"):
        xi.fit(stations(), stored)


def test_each_variable_has_its_own():
    both = xr.Dataset({"t": stations(), "u": stations()})
    with pytest.raises(xi.XinterpError, match="belongs to one variable"):
        xi.fit(both, KRIGING, background=FIELD)
    found = xi.interpolate(both, GRID, KRIGING, background={"t": FIELD})
    assert_allclose(found["t"], xi.interpolate(both["t"], GRID, KRIGING, background=FIELD))
    assert_allclose(found["u"], xi.interpolate(both["u"], GRID, KRIGING))


def test_dry_gauges_under_a_wet_radar_warn_of_negative_rain_beside_it():
    radar = raster_of(8 * np.exp(-np.hypot(GRID.x - 200, GRID.y[:, None] - 200) / 80))
    gauges = stations(20)
    gauges = (radar.interp(x=gauges.x, y=gauges.y).values - 3).clip(0) + 0 * gauges
    with warns("negative_map", match="clip.*covariates"):
        assert xi.interpolate(gauges, GRID, background=radar).min() < -0.1
    assert xi.interpolate(gauges, GRID, background=radar, clip=(0, None)).min() == 0
