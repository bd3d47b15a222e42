"""Appending to cubes that other programs made: by their encoding, and in their format."""

import json

import netCDF4
import numpy as np
import pytest
import xarray as xr
import zarr
from numpy.testing import assert_allclose, assert_array_equal

import xinterp as xi
from tests.notices import warns
from tests.rasters import noise, open_cf, raster, snapshot

# Zarr's own advice against a part of version 3 that xarray writes by default.
pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata is currently not part")
every_kind = pytest.mark.parametrize("kind", ["netcdf", "zarr 2", "zarr 3"])
CUBE = raster(noise(9, 4, 6))


def day(number, value):
    return raster(np.tile([[value, np.nan], [value, value]], (9, 1, 1)))[[number]]


def made(folder, kind, data, encoding=None, **options):
    options["encoding"] = {"zinc": encoding or {}}
    if kind == "netcdf":
        data.to_netcdf(path := folder / "cube.nc", **options)
    else:
        data.to_dataset().to_zarr(
            path := folder / "cube.zarr", zarr_format=int(kind[-1]), **options
        )
    return path


def refused(data, path, message):
    before = snapshot(path.parent)
    with pytest.raises(xi.XinterpError, match=message):
        xi.write(data, path, append="time")
    assert snapshot(path.parent) == before


@every_kind
@pytest.mark.parametrize(
    ("encoding", "fits", "does_not"),
    [
        ({"dtype": "i2", "_Unsigned": "true", "_FillValue": np.int16(-1)}, 400, -0.3),
        ({"dtype": "u1", "_Unsigned": "false", "_FillValue": np.uint8(127)}, -1.2, 2),
        ({"dtype": "i2", "missing_value": -999}, 2, -9.99),
        ({"dtype": "i2", "_FillValue": 7, "add_offset": 1000.0}, 1300, 1),
        ({"dtype": "f4", "_FillValue": -9999.0}, 1e6, -99.99),
    ],
    ids=["unsigned", "signed", "missing value", "offset", "floats"],
)
def test_values_read_back_or_are_refused(tmp_path, kind, encoding, fits, does_not):
    path = made(tmp_path, kind, day(0, fits), encoding | {"scale_factor": 0.01})
    refused(day(1, does_not), path, "does not fit|marks an empty cell")
    xi.write(day(1, fits), path, append="time")
    assert_allclose(open_cf(path)["zinc"], [day(0, fits)[0]] * 2)


@every_kind
@pytest.mark.parametrize(
    ("attrs", "encoding"),
    [
        ({"valid_range": [0.0, 100.0]}, {}),
        ({"valid_max": 100.0}, {}),
        ({"valid_range": [0, 1000]}, {"dtype": "i2", "scale_factor": 0.1, "_FillValue": -1}),
    ],
    ids=["range", "maximum", "packed"],
)
def test_a_value_beyond_the_valid_range_is_refused(tmp_path, kind, attrs, encoding):
    path = made(tmp_path, kind, day(0, 1).assign_attrs(attrs, actual_range=[1.0, 1.0]), encoding)
    refused(day(1, 150), path, "valid range")
    cube = open_cf(xi.write(day(1, 100), path, append="time"))["zinc"]
    assert_allclose(cube[1], day(1, 100)[0])
    assert "actual_range" not in cube.attrs


@every_kind
def test_whole_numbers_without_a_fill_value_take_no_empty_cell(tmp_path, kind):
    path = made(tmp_path, kind, day(0, 1).fillna(0).astype("i2"))
    refused(day(1, 2), path, "cannot hold empty cells")
    xi.write(day(1, 0).fillna(0), path, append="time")
    assert_array_equal(open_cf(path)["zinc"].sum(["y", "x"]), [3, 0])


@pytest.mark.parametrize("unlimited", [[], ["time"]])
@pytest.mark.parametrize("model", ["NETCDF3_CLASSIC", "NETCDF3_64BIT", "NETCDF4_CLASSIC"])
def test_a_netcdf_file_keeps_its_format(tmp_path, model, unlimited):
    path = made(tmp_path, "netcdf", CUBE[:2], format=model, unlimited_dims=unlimited)
    with netCDF4.Dataset(xi.write(CUBE[2:], path, append="time")) as file:
        assert file.data_model.startswith(model)
    assert_array_equal(open_cf(path)["zinc"], CUBE)


def test_a_format_that_cannot_grow_is_changed_with_a_warning(tmp_path):
    path = made(tmp_path, "netcdf", CUBE[:2].transpose("y", "x", "time"), format="NETCDF3_CLASSIC")
    with warns("format_changed", match="becomes NETCDF4"):
        xi.write(CUBE[2:], path, append="time")
    assert_array_equal(open_cf(path)["zinc"].transpose("time", ...), CUBE)


def test_a_netcdf_file_keeps_its_compression(tmp_path):
    encoding = {"zlib": True, "complevel": 7, "chunksizes": (2, 2, 3), "significant_digits": 3}
    path = made(tmp_path, "netcdf", CUBE[:2], encoding)
    cube = open_cf(xi.write(CUBE[2:], path, append="time"))["zinc"]
    assert (cube.encoding["complevel"], cube.encoding["chunksizes"]) == (7, (2, 2, 3))
    assert_allclose(cube, CUBE, rtol=1e-3)


@pytest.mark.parametrize("consolidated", [True, False])
@pytest.mark.parametrize(
    "encoding", [{"chunks": (2, 3, 4)}, {"chunks": (1, 2, 3), "shards": (4, 4, 3)}], ids=str
)
def test_zarr_3_stays_zarr_3(tmp_path, consolidated, encoding):
    path = made(tmp_path, "zarr 3", CUBE[:3], encoding, consolidated=consolidated)
    before = json.loads((path / "zinc" / "zarr.json").read_text())
    xi.write(-CUBE[3:6].chunk(time=1, x=5), path, append="time")
    xi.write(CUBE[3:], path, append="time", replace=True)
    for reading in {consolidated, False}:
        cube = open_cf(path, consolidated=reading).set_coords("spatial_ref")
        xr.testing.assert_equal(cube["zinc"], CUBE)
    assert json.loads((path / "zinc" / "zarr.json").read_text()) == before | {"shape": [9, 4, 6]}
    assert not list(path.rglob(".*"))


def test_labels_that_the_cube_lacks_are_left_out_with_a_warning(tmp_path):
    path = made(tmp_path, "zarr 2", CUBE[:3])
    with warns("left_out_of_cube", match="run"):
        xi.write(CUBE[3:].assign_coords(run=("time", np.arange(6))), path, append="time")
    assert_array_equal(open_cf(path)["zinc"], CUBE)


def test_a_lone_array_is_refused(tmp_path):
    zarr.create_array(path := tmp_path / "a.zarr", shape=(2, 4, 6), dtype="f4")
    refused(CUBE, path, "lone Zarr array")
