"""Covariates and masks that change from step to step."""

import dataclasses
import json

import dask
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xinterp as xi
from tests.notices import warns
from tests.weather import GIVEN, GRID, MODEL, OUTPUTS, kriged, on_grid, scene, under

pytestmark = pytest.mark.may_warn("dropped_rows")

GAUGES, RADAR = scene()


def merged(method=GIVEN, radar=RADAR, gauges=GAUGES, **options):
    return xi.interpolate(gauges, GRID, method, covariates={"radar": radar}, **options)


def test_against_a_direct_solve():
    cube = merged()
    for rain, radar, found in zip(GAUGES, RADAR, cube, strict=True):
        assert_allclose(found, kriged(rain, [under(radar, rain)], [radar.values]), atol=1e-8)


@pytest.mark.may_warn("extrapolated")
@pytest.mark.parametrize(
    "method",
    [
        xi.Kriging(),
        xi.Kriging(neighbors=12, trend=1),
        xi.Kriging(transform="sqrt", pooled=False),
        xi.Kriging(variogram=MODEL, block=True),
        xi.RBF(smoothing="auto"),
        "auto",
    ],
    ids=str,
)
def test_each_step_equals_that_step_alone(method):
    others = {"height": on_grid(np.random.default_rng(1).random(GRID.shape))}
    fitted = xi.fit(GAUGES, method, covariates={"radar": RADAR} | others)
    outputs = ["estimate"] if isinstance(method, xi.RBF) else OUTPUTS
    cube = fitted.predict(GRID, output=outputs, chunks={"time": 2, "x": 7}).compute()
    assert cube["rain"].notnull().all()
    for day in range(len(GAUGES)):
        covariates = {"radar": RADAR[day].drop_vars("time")} | others
        alone = xi.interpolate(
            GAUGES[day], GRID, fitted.method, covariates=covariates, output=outputs
        )
        xr.testing.assert_allclose(cube.isel(time=day), alone.compute(), atol=1e-8)


def test_the_pooled_variogram_is_of_what_each_step_s_covariate_leaves():
    """Adding any multiple of its own covariate to a step changes neither shape nor scales."""
    slopes = xr.DataArray([5.0, -3, 0, 40, 1], dims="time")
    steeper = GAUGES + slopes * under(RADAR, GAUGES).variable
    first, second = (
        json.loads(
            xi.fit(
                at, xi.Kriging(variogram="exponential"), covariates={"r": RADAR}
            ).method.to_json()
        )
        for at in (GAUGES, steeper.rename("rain"))
    )
    scales = [[step["scale"] for step in fit["per_step"].values()] for fit in (first, second)]
    assert len(set(scales[0])) == 5
    assert_allclose(*scales, rtol=1e-3)


@pytest.mark.parametrize("form", ["shuffled", "renamed", ".nc", ".zarr", ".tif"])
def test_steps_are_matched_by_label(tmp_path, form):
    radar = RADAR.isel(time=[3, 0, 4, 2, 1]).transpose("x", "time", "y")
    if form == "renamed":
        radar = radar.rename(time="valid")
    elif form != "shuffled":
        radar = xi.write(RADAR, tmp_path / f"radar{form}", dtype="float64")
    assert_allclose(merged(radar=radar, gauges=GAUGES[[4, 1]]), merged()[[4, 1]], atol=1e-9)
    assert_allclose(merged(radar=radar, gauges=GAUGES[2]), merged()[2], atol=1e-9)


def test_only_the_steps_that_are_needed_are_read():
    read = []

    def noting(block, block_id=None):
        read.append(block_id[0])
        return block

    lazy = RADAR.chunk(time=1)
    lazy = lazy.copy(data=lazy.data.map_blocks(noting, meta=np.empty((0, 0, 0))))
    cube = merged(radar=lazy, gauges=GAUGES[1:4], chunks={"time": 1})
    assert set(read) == {1, 2, 3}
    read.clear()
    with dask.config.set(scheduler="sync"):
        cube[1].compute()
    assert read == [2]


def test_a_step_without_an_echo_is_named_and_kriged_without_it():
    radar = RADAR.where(RADAR.time != RADAR.time[2], 0)
    with warns("redundant_drift", match=r"1 step of rain \(2024-01-03\)"):
        cube = merged(radar=radar, output=OUTPUTS)
    assert_allclose(cube["rain"][2], kriged(GAUGES[2], [], []), atol=1e-8)
    assert (cube["rain_flags"] % 1024).max(["y", "x"]).values.tolist() == [0, 0, 16, 0, 0]


def test_an_outage_is_named_and_left_empty():
    with warns("covariate_missing", match="dropped at 1 step, the first being 2024-01-02"):
        cube = merged(xi.Kriging(), RADAR.where(RADAR.time != RADAR.time[1]))
    assert cube.isnull().mean(["y", "x"]).values.tolist() == [0, 1, 0, 0, 0]


def test_what_cannot_be_matched_is_refused():
    for radar, gauges, message in [
        (RADAR[:3], GAUGES, "no map for 2 steps of the samples, the first being 2024-01-04"),
        (RADAR[[0, 0, 1]], GAUGES[:2], "more than one map for 2024-01-01"),
        (RADAR, GAUGES[0].drop_vars("time"), "5 maps along time"),
        (RADAR, xr.Dataset({"a": GAUGES, "b": GAUGES.mean("time")}), "some of the variables"),
    ]:
        with pytest.raises(xi.XinterpError, match=message):
            merged(radar=radar, gauges=gauges)
    with warns("dates_differ", match="dated 2024-01-01 .* the samples 2024-01-02"):
        merged(radar=RADAR[:1], gauges=GAUGES[1])


@pytest.mark.parametrize("method", [GIVEN, xi.IDW()], ids=str)
def test_a_mask_that_changes(method):
    wet, gauges = RADAR > 3, xr.concat([GAUGES, 2 * GAUGES], "member")
    cube = xi.interpolate(
        gauges, GRID, method, mask=wet[::-1], output=["estimate", "flags"], chunks=5
    )
    whole = xi.interpolate(gauges, GRID, method)
    assert_allclose(cube["rain"], whole.where(wet), atol=1e-9)
    assert_array_equal(cube["rain_flags"][1], ~wet)
    at_points = xi.interpolate(GAUGES, GAUGES[0], method, mask=wet)
    assert_array_equal(at_points.notnull(), under(wet, GAUGES))


def test_points_can_carry_a_covariate_that_changes():
    gauges = GAUGES.assign_coords(radar=under(RADAR, GAUGES).variable)
    cells = xi.as_points(RADAR[::-1])
    found = xi.interpolate(gauges, cells, GIVEN, covariates="radar")
    assert_allclose(found.values.reshape(RADAR.shape), merged(), atol=1e-9)


@pytest.mark.may_warn("duplicates", "extrapolated")
@pytest.mark.parametrize("duplicates", ["mean", "first"])
def test_a_repeated_gauge_takes_the_covariate_of_its_own_step(duplicates):
    gauges = GAUGES.assign_coords(own=under(RADAR, GAUGES).variable)
    twin = gauges[:, :6].roll(time=1).assign_coords(own=lambda at: at.own + 1)
    gauges = xr.concat([gauges, twin], "point")
    cube = merged(radar=("own", RADAR), gauges=gauges, duplicates=duplicates)
    for day, rain in enumerate(gauges):
        alone = merged(radar=("own", RADAR), gauges=rain, duplicates=duplicates)
        assert_allclose(cube[day], alone, atol=1e-8)


@pytest.mark.parametrize("folds", ["loo", np.arange(30) % 3], ids=["loo", "three"])
def test_cross_validation_takes_each_step_s_covariate(folds):
    options = {"covariates": {"radar": RADAR}, "folds": folds}
    found = xi.cross_validate(GAUGES, GIVEN, **options).points["estimate"]
    for day, rain in enumerate(GAUGES):
        alone = xi.cross_validate(rain, GIVEN, **options).points["estimate"]
        assert_allclose(found[day].dropna("point"), alone, atol=1e-8)


@pytest.mark.may_warn("extrapolated")
def test_the_samples_own_column_or_the_raster():
    rain, radar = GAUGES[0], RADAR[0]
    own = under(radar, rain).values + np.linspace(0, 2, len(rain))
    rain = rain.assign_coords(radar=("point", own))
    with warns("covariate_source", match="raster's values are used .* by up to 2"):
        default = merged(radar=radar, gauges=rain)
    assert_allclose(default, kriged(rain, [under(radar, rain)], [radar.values]), atol=1e-8)
    chosen = merged(radar=("radar", radar), gauges=rain)
    assert_allclose(chosen, kriged(rain, [own], [radar.values]), atol=1e-8)


def test_a_replay_fits_just_the_scale_of_new_steps(recwarn):
    options = {"covariates": {"radar": RADAR}}
    whole = xi.fit(GAUGES, xi.Kriging(), **options).method
    document = json.loads(whole.to_json())
    expected = document["per_step"]
    document["per_step"] = {"2024-01-01": {"scale": 7.0}}
    saved = dataclasses.replace(xi.method_from_json(json.dumps(document)), rescale=True)
    replayed = xi.fit(GAUGES, saved, **options).method
    assert replayed.variogram == whole.variogram
    assert not [each for each in recwarn if "not fitted to" in str(each.message)]
    for day, fit in json.loads(replayed.to_json())["per_step"].items():
        assert fit["scale"] == pytest.approx(7 if day == "2024-01-01" else expected[day]["scale"])
    variances = (
        xi.interpolate(factor * GAUGES[3], GRID, saved, output="variance", **options)
        for factor in (1, 3)
    )
    assert_allclose(9 * next(variances), next(variances), atol=1e-8)


@pytest.mark.may_warn("extrapolated")
def test_realizations_follow_each_step_s_covariate_and_mask():
    options = {"covariates": {"radar": RADAR}, "mask": RADAR > 1}
    drawn = xi.simulate(GAUGES[:2], GRID, GIVEN, realizations=50, **options)
    kriging = merged(gauges=GAUGES[:2], mask=RADAR > 1, output=["estimate", "stderr"])
    misses = abs(drawn.mean("realization") - kriging["rain"]) - 5 * kriging["rain_stderr"] / 50**0.5
    assert misses.max() < 1e-6
    assert_array_equal(drawn[7].notnull(), RADAR[:2] > 1)


@pytest.mark.may_warn("extrapolated")
def test_wet_and_dry_follow_each_step_s_covariate():
    gauges = (GAUGES - 7).clip(0)
    fitted = xi.fit(gauges, xi.Kriging(zeros=True), covariates={"radar": RADAR})
    cube = fitted.predict(GRID)
    assert 0.2 < (cube == 0).mean() < 0.7
    for day, rain in enumerate(gauges):
        assert_allclose(cube[day], merged(fitted.method, gauges=rain), atol=1e-8)


@pytest.mark.may_warn("no_structure")
@pytest.mark.parametrize("method", [GIVEN, xi.Kriging(local_variance=True, pooled=False)], ids=str)
def test_errors_like_the_map_s_use_the_covariate(method):
    with_radar, without = (
        xi.cross_validate(GAUGES, method, folds="like_map", mask=RADAR > 2, covariates=covariates)
        for covariates in ({"radar": RADAR}, None)
    )
    assert with_radar.scores["rmse"] < 0.3 * without.scores["rmse"]
