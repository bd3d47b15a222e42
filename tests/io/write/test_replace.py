"""New steps that take the place of old ones."""

import json

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xinterp as xi
from tests.rasters import noise, open_cf, raster, snapshot
from tests.weather import GRID, scene

both_formats = pytest.mark.parametrize("extension", [".zarr", ".nc"])
CUBE = raster(noise(9, 4, 5))
REPLACING = {"append": "time", "replace": True}


@both_formats
def test_steps_are_replaced_and_later_ones_added(tmp_path, extension):
    path = xi.write(CUBE[:6].chunk(time=4, x=3), tmp_path / f"cube{extension}", **REPLACING)
    factors = xr.DataArray([1, np.nan, 1, -1, 1, -1, -1], {"time": CUBE.time[:7]}, name="zinc")
    xi.write((CUBE * factors)[[1, 3, 5, 6]], path, **REPLACING)
    assert_array_equal(open_cf(path)["zinc"], CUBE * factors)
    assert_array_equal(open_cf(path).time, CUBE.time[:7])


@both_formats
def test_a_step_between_old_ones_is_still_refused(tmp_path, extension):
    path = xi.write(CUBE[::2], tmp_path / f"cube{extension}")
    before = snapshot(tmp_path)
    for options, message in [(REPLACING, "between others"), ({"replace": True}, "needs `append`")]:
        with pytest.raises(xi.XinterpError, match=message):
            xi.write(CUBE[2:5], path, **options)
    assert snapshot(tmp_path) == before


@both_formats
def test_a_cube_can_be_mended_from_itself(tmp_path, extension):
    path = xi.write(CUBE.chunk(time=2), tmp_path / f"cube{extension}")
    with xr.open_dataset(path, chunks={}, decode_coords="all") as cube:
        xi.write(cube.shift(time=1).isel(time=slice(1, None)), path, **REPLACING)
    assert_array_equal(open_cf(path)["zinc"], CUBE[[0, *range(8)]])


@both_formats
def test_named_steps_are_found_in_any_order(tmp_path, extension):
    runs = CUBE[:3].rename(time="run")
    path = xi.write(runs.assign_coords(run=["wet", "dry", "mid"]), tmp_path / f"cube{extension}")
    xi.write(-runs.assign_coords(run=["new", "mid", "wet"]), path, append="run", replace=True)
    cube = open_cf(path)["zinc"]
    assert list(cube.run) == ["wet", "dry", "mid", "new"]
    assert_array_equal(cube, [-CUBE[2], CUBE[1], -CUBE[1], -CUBE[0]])


@pytest.mark.may_warn("no_structure")
@both_formats
@pytest.mark.parametrize("days", [[0], [2], [4, 5], [1, 3], list(range(6))], ids=str)
def test_the_stored_method_replays_the_mended_cube(tmp_path, extension, days):
    gauges, outputs = scene(6)[0].fillna(9), ["estimate", "stderr"]
    kriging = xi.Kriging(local_variance=False)  # or the runs may differ in more than variograms
    early = xi.interpolate(gauges[:5], GRID, kriging, output=outputs)
    path = xi.write(early, tmp_path / f"cube{extension}", dtype="float64")
    gauges[days] = gauges[days] * 3 + np.cos(gauges.y / 900)
    xi.write(xi.interpolate(gauges[days], GRID, kriging, output=outputs), path, **REPLACING)
    cube = open_cf(path)
    method = xi.method_from_json(cube.attrs["xinterp_method"])
    again = xi.interpolate(gauges.sel(time=cube.time), GRID, method, output=outputs)
    assert_allclose(cube[["rain", "rain_stderr"]].to_dataarray(), again.to_dataarray(), atol=1e-6)


@both_formats
def test_another_method_is_listed_until_it_is_replaced_again(tmp_path, extension):
    gauges = scene(5)[0].fillna(9)
    path = xi.write(xi.interpolate(gauges, GRID, xi.IDW()), tmp_path / f"cube{extension}")
    before = open_cf(path)
    xi.write(xi.interpolate(gauges[2], GRID, xi.Nearest()), path, **REPLACING)
    runs = json.loads(open_cf(path)["rain"].attrs["xinterp_methods"])
    assert [(run["first"][-1], run["last"][-1], run["method"]["method"]) for run in runs] == [
        *[("1", "2", "idw"), ("3", "3", "nearest"), ("4", "5", "idw")]
    ]
    xi.write(xi.interpolate(gauges[2], GRID, xi.IDW()), path, **REPLACING)
    xr.testing.assert_identical(open_cf(path), before)


@both_formats
@pytest.mark.parametrize("is_ours", [True, False])
@pytest.mark.parametrize("along", ["lead", "time"])
def test_lead_times_as_steps_or_beside_them(tmp_path, extension, is_ours, along):
    leads = np.array([0, 1440, 1500, 1590], "m8[m]").astype("m8[ns]")
    cube, path = CUBE[:4].assign_coords(lead=("time", leads)), tmp_path / f"cube{extension}"
    cube = cube.swap_dims(time="lead") if along == "lead" else cube
    if is_ours:
        xi.write(cube[:2], path, append=along)
    elif extension == ".nc":
        cube[:2].to_netcdf(path)
    else:
        cube[:2].to_dataset().to_zarr(path, zarr_format=2)
    xi.write(cube[2], path, append=along)
    xi.write(-cube[[1, 3]], path, append=along, replace=True)
    found = open_cf(path, decode_timedelta=True)
    assert_array_equal(found["lead"], leads)
    assert_array_equal(found["zinc"], [CUBE[0], -CUBE[1], CUBE[2], -CUBE[3]])


def test_a_netcdf_file_takes_a_longer_name_than_it_has(tmp_path):
    runs = CUBE[:3].rename(time="run").assign_coords(run=["a", "b", "control"])
    xi.write(runs[2:], xi.write(runs[:2], tmp_path / "a.nc"), append="run")
    assert list(open_cf(tmp_path / "a.nc").run) == ["a", "b", "control"]
