"""Adding steps to a cube."""

import dataclasses
import json
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xinterp as xi
from tests.paths import ROOT
from tests.rasters import noise, open_cf, raster, snapshot
from tests.weather import GIVEN, GRID, on_grid, scene

both_formats = pytest.mark.parametrize("extension", [".zarr", ".nc"])
CUBE = raster(noise(9, 4, 5)).assign_attrs(units="mm")
STORED = ROOT / "tests" / "stored"


@both_formats
@pytest.mark.parametrize("direction", [1, -1], ids=["north-up", "south-up"])
def test_twelve_months_equal_the_year(tmp_path, extension, direction):
    gauges = scene(366, 12)[0]
    template = on_grid(np.zeros(GRID.shape))[::direction]
    options = {"output": ["estimate", "stderr", "flags"], "chunks": {"time": 20}}
    for _, month in gauges.groupby("time.month"):
        maps = xi.interpolate(month, template, GIVEN, **options)
        xi.write(maps, tmp_path / f"months{extension}", append="time")
    year = xi.interpolate(gauges, template, GIVEN, **options)
    months = open_cf(tmp_path / f"months{extension}")
    xr.testing.assert_allclose(
        months, whole := open_cf(xi.write(year, tmp_path / f"year{extension}"))
    )
    assert (months.attrs, months["rain"].attrs) == (whole.attrs, whole["rain"].attrs)
    assert_allclose(months["rain"], year["rain"].sortby("y", ascending=False), rtol=1e-6)
    assert not [path for path in tmp_path.rglob(".*") if not path.name.startswith(".z")]


@both_formats
def test_a_cube_that_the_release_wrote(tmp_path, extension):
    """It holds January, with errors and packed, from a south-up template."""
    shutil.unpack_archive(STORED / "january_1.zip", tmp_path)
    path, gauges = tmp_path / f"january{extension}", scene(366, 12)[0]
    saved = xi.method_from_json(open_cf(path)["rain"].attrs["xinterp_method"])
    saved, outputs = dataclasses.replace(saved, rescale=True), ["estimate", "stderr"]
    template = on_grid(np.zeros(GRID.shape))[::-1]
    for _, month in gauges[31:].groupby("time.month"):
        xi.write(xi.interpolate(month, template, saved, output=outputs), path, append="time")
    year = xi.interpolate(gauges, GRID, saved, output=outputs)
    cube = open_cf(path)
    assert_array_equal(cube.time, gauges.time)
    assert_allclose(cube[["rain", "rain_stderr"]].to_dataarray(), year.to_dataarray(), atol=0.00501)
    assert len(json.loads(cube["rain"].attrs["xinterp_method"])["per_step"]) == 366


@pytest.mark.may_warn("no_structure")
@both_formats
def test_months_that_were_fitted_apart_replay_from_the_cube(tmp_path, extension):
    gauges, path = scene(12)[0], tmp_path / f"cube{extension}"
    for days in np.split(np.arange(12), 3):
        maps = xi.interpolate(gauges[days], GRID, xi.Kriging(), output=["estimate", "stderr"])
        xi.write(maps, path, append="time", dtype="float64")
    cube = open_cf(path)
    method = xi.method_from_json(cube.attrs["xinterp_method"])
    again = xi.interpolate(gauges, GRID, method, output=["estimate", "stderr"])
    assert_allclose(cube[["rain", "rain_stderr"]].to_dataarray(), again.to_dataarray(), atol=1e-6)


@pytest.mark.may_warn("dropped_rows")
@both_formats
def test_methods_that_differ_are_listed(tmp_path, extension):
    gauges, path = scene(6)[0], tmp_path / f"cube{extension}"
    for day, method in enumerate([xi.IDW(), xi.IDW(), GIVEN, GIVEN, GIVEN, xi.IDW()]):
        xi.write(xi.interpolate(gauges[day], GRID, method), path, append="time")
    cube = open_cf(path)
    runs = json.loads(cube["rain"].attrs["xinterp_methods"])
    assert [(run["first"][-1], run["last"][-1], run["method"]["method"]) for run in runs] == [
        *[("1", "2", "idw"), ("3", "5", "kriging"), ("6", "6", "idw")]
    ]
    assert "xinterp_method" not in {*cube.attrs, *cube["rain"].attrs}


@both_formats
@pytest.mark.parametrize("calendar", ["standard", "360_day"])
def test_finer_steps_and_their_bounds_follow_coarser_ones(tmp_path, extension, calendar):
    hours = xr.date_range("2024-02-27", periods=200, freq="h", calendar=calendar)
    ends = [24, 48, 49, 55, 60, 61, 70, 71, 199]
    cube = CUBE.assign_coords(time=("time", hours[ends], {"bounds": "time_bnds"})).to_dataset()
    cube["time_bnds"] = ("time", "nv"), np.column_stack([hours[[0, *ends[:-1]]], hours[ends]])
    path = xi.write(cube.isel(time=[0, 1]), tmp_path / f"cube{extension}")
    for steps in [2], slice(3, None):
        xi.write(cube.isel(time=steps), path, append="time")
    for name in "zinc", "time", "time_bnds":
        assert_array_equal(open_cf(path)[name], cube[name])


@both_formats
def test_a_south_up_cube_from_xarray_keeps_its_direction(tmp_path, extension):
    path, first = tmp_path / f"cube{extension}", CUBE[:4, ::-1].rename(x="lon", y="lat")
    first.to_dataset().to_zarr(path, zarr_format=2) if extension == ".zarr" else first.to_netcdf(
        path
    )
    xi.write(CUBE[4:].chunk(3), path, append="time")
    assert_array_equal(open_cf(path)["zinc"], CUBE[:, ::-1])


@both_formats
def test_what_does_not_continue_the_cube_is_refused(tmp_path, extension):
    path = xi.write(CUBE[2:5], tmp_path / f"cube{extension}", dtype="int16", scale_factor=0.01)
    before, later = snapshot(tmp_path), CUBE[5:]
    for data, options, message in [
        (CUBE[4:], {}, "already has the step 2024-03-03"),
        (CUBE[:2], {}, "start before"),
        (later[::-1], {}, "labels that rise"),
        (later.assign_coords(x=later.x + 5), {}, "its x are not those"),
        (later[:, 1:], {}, "its y are not those"),
        (later.rio.write_crs(32633), {}, "EPSG:28992, and the new steps in EPSG:32633"),
        (later.rename("lead"), {}, "holds zinc, and the new steps lead"),
        (later.assign_attrs(units="in"), {}, "'mm' there and 'in' here"),
        (later.expand_dims(member=[1, 2]), {}, "runs along"),
        (later.assign_coords(time=np.arange(4)), {}, "cannot be compared"),
        (later, {"dtype": "float32"}, "dtype int16, not float32"),
        (later * 1e4, {}, "does not fit int16"),
        (later[0].drop_vars("time"), {}, "no dimension 'time'"),
    ]:
        with pytest.raises(xi.XinterpError, match=message):
            xi.write(data, path, append="time", **options)
        assert snapshot(tmp_path) == before
    with pytest.raises(xi.XinterpError, match="use `split`"):
        xi.write(later, tmp_path / "cube.tif", append="time")


@both_formats
def test_a_failure_leaves_the_old_steps_whole(tmp_path, extension):
    def fail(block, block_id=None):
        if block_id[0] == 4:
            raise OSError("the radar is gone")
        return block + 7

    path = xi.write(CUBE[:3].chunk(time=2), tmp_path / f"cube{extension}")
    names, later = set(snapshot(tmp_path)), CUBE[3:].chunk(time=1)
    with pytest.raises(OSError, match="radar is gone"):
        xi.write(later.copy(data=later.data.map_blocks(fail, dtype=float)), path, append="time")
    assert_array_equal(open_cf(path)["zinc"], CUBE[:3])
    assert {name for name in snapshot(tmp_path) if name.is_file()} <= names
    xi.write(later * np.nan, path, append="time")
    assert_array_equal(open_cf(path)["zinc"], CUBE.where(CUBE.time < later.time[0]))


@both_formats
def test_two_appends_at_once_cannot_both_land(tmp_path, extension):
    path, outcomes = xi.write(CUBE[:3], tmp_path / f"cube{extension}"), []

    def append(data, **options):
        try:
            xi.write(data, path, append="time", **options)
            outcomes.append(data)
        except xi.XinterpError as error:
            assert "Another job" in str(error) or "changed meanwhile" in str(error)

    append(CUBE[3:5], progress=lambda done, _: done or append(-CUBE[3:7]))
    (landed,) = outcomes
    assert_array_equal(open_cf(path)["zinc"], xr.concat([CUBE[:3], landed], "time"))


@both_formats
@pytest.mark.parametrize("place", ["disk", "url"])
def test_two_first_appends_cannot_both_land(tmp_path, extension, place):
    file, outcomes = tmp_path / f"cube{extension}", []
    path = file if place == "disk" else f"local://{file}"

    def append(data, **options):
        try:
            xi.write(data, path, append="time", **options)
            outcomes.append(data)
        except xi.XinterpError as error:
            assert "Another job" in str(error) or "changed meanwhile" in str(error)

    append(CUBE[:3], progress=lambda done, _: done or append(CUBE[3:]))
    (landed,) = outcomes
    assert_array_equal(open_cf(file)["zinc"], landed)
    assert list(tmp_path.iterdir()) == [file]


@both_formats
@pytest.mark.parametrize("cache", ["simplecache", "filecache", "blockcache"])
def test_a_cached_url_loses_no_step(tmp_path, extension, cache):
    path = tmp_path / f"cube{extension}"
    options = {cache: {"cache_storage": str(tmp_path / "cache")}}
    for day in range(3):
        xi.write(CUBE[day], f"{cache}::local://{path}", append="time", storage_options=options)
    assert_array_equal(open_cf(path)["zinc"], CUBE[:3])


@both_formats
def test_dates_with_a_zone_and_a_further_dimension(tmp_path, extension):
    cube = CUBE.assign_coords(time=pd.date_range("2024", periods=9, tz="Asia/Tokyo"))
    cube = xr.concat([cube, -cube], pd.Index(["a", "b"], name="member"))
    path = xi.write(cube[:, :4], tmp_path / f"cube{extension}", append="time")
    xi.write(cube[:, 4:].transpose(), path, append="time")
    assert_array_equal(open_cf(path)["zinc"], cube)
    assert open_cf(path).time[-1] == np.datetime64("2024-01-08T15")
    with pytest.raises(xi.XinterpError, match="its member are not"):
        xi.write(
            cube[::-1].assign_coords(time=pd.date_range("2025", periods=9)), path, append="time"
        )
