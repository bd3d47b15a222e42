"""Integer types, scale, offset and nodata."""

import numpy as np
import pytest
import rasterio
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xinterp as xi
from tests.notices import warns
from tests.rasters import EXTENSIONS, noise, open_cf, open_gdal, raster, read

every_format = pytest.mark.parametrize("extension", EXTENSIONS)


@every_format
@pytest.mark.parametrize(
    ("options", "fill"),
    [
        ({"dtype": "uint8"}, 255),
        ({"dtype": np.int16}, -32768),
        ({"dtype": "uint32"}, 2**32 - 1),
        ({"dtype": "uint8", "nodata": 9}, 9),
        ({"nodata": -9999}, -9999),
    ],
)
def test_the_tag_and_the_pixels_agree_and_zero_stays_data(tmp_path, extension, options, fill):
    values = [[0, 1, np.nan]] * 2
    path = xi.write(raster(values, chunks=1), tmp_path / f"map{extension}", **options)
    with open_gdal(path) as file:
        assert file.nodata == fill
        assert file.read(1).tolist() == [[0, 1, fill]] * 2
    assert_array_equal(read(path)[0], values)


@every_format
def test_packed_values_come_back_within_half_a_step(tmp_path, extension):
    data = raster(100 + noise(20, 20), chunks=8)
    options = {"dtype": "int16", "scale_factor": 0.01, "add_offset": 100}
    path = xi.write(data, tmp_path / f"map{extension}", **options)
    assert_allclose(read(path)[0], data, atol=0.005, rtol=0)
    with open_gdal(path) as file:
        assert (file.dtypes, file.scales, file.offsets) == (("int16",), (0.01,), (100,))


@every_format
def test_flags_are_never_scaled(tmp_path, extension):
    flags = raster(np.array([[0, 3]], dtype="uint8"), chunks=1).assign_attrs(
        flag_masks=np.array([1, 2], dtype="uint8"), flag_meanings="masked far"
    )
    data = xr.Dataset({"a": raster([[0.5, np.nan]]), "a_flags": flags})
    path = xi.write(data, tmp_path / f"map{extension}", dtype="int16", scale_factor=0.1)
    assert_array_equal(read(path), [[[0.5, np.nan]], [[0, 3]]])
    if extension == ".tif":
        with rasterio.open(path) as file:
            assert (file.scales, file.tags(2)["flag_masks"]) == ((0.1, 1), "1 2")
    else:
        back = open_cf(path).a_flags
        assert (back.dtype, list(back.attrs["flag_masks"])) == (np.uint8, [1, 2])


def test_a_probability_can_have_a_scale_of_its_own(tmp_path):
    above = raster([[0.25, 0.5]]).assign_attrs(threshold=500)
    data = xr.Dataset({"zinc": raster([[400.0, 900.0]]), "above": above})
    with warns("coarse_packing", match="probability"):
        xi.write(data, tmp_path / "coarse.tif", dtype="uint16")
    path = xi.write(data, tmp_path / "fine.tif", dtype="uint16", scale_factor={"above": 0.01})
    assert_allclose(read(path), [[[400, 900]], [[0.25, 0.5]]])


def test_the_data_s_own_nodata_is_respected(tmp_path):
    data = raster(np.array([[1, -9999]], dtype="int16")).rio.write_nodata(-9999)
    assert_array_equal(read(xi.write(data, tmp_path / "map.tif")), [[[1, np.nan]]])


def test_the_data_is_left_as_it_was(tmp_path):
    data = raster(np.array([[1, np.nan]], dtype="float32"))
    before = data.copy(deep=True)
    for extension in EXTENSIONS:
        xi.write(data, tmp_path / f"map{extension}", nodata=-1)
    xr.testing.assert_identical(data, before)


@every_format
@pytest.mark.parametrize(
    ("value", "options", "message"),
    [
        (256, {"dtype": "uint8"}, "256 of 'zinc' does not fit uint8"),
        (-0.6, {"dtype": "uint8"}, "does not fit"),
        (np.inf, {"dtype": "int32"}, "does not fit"),
        (1e39, {}, "does not fit float32"),
        (400, {"dtype": "int16", "scale_factor": 0.01}, "-327.68 to 327.67"),
        (254.7, {"dtype": "uint8"}, "marks an empty cell"),
        (0, {"dtype": "uint8", "nodata": 0}, "marks an empty cell"),
        (-9999, {"nodata": -9999}, "marks an empty cell"),
        (1, {"dtype": "uint8", "nodata": -9999}, "from 0 to 255"),
        (1, {"dtype": "int16", "nodata": np.nan}, "cannot hold"),
        (1, {"dtype": "int16", "nodata": 0.5}, "cannot hold"),
        (1, {"dtype": "complex64"}, "Unknown dtype"),
        (1, {"dtype": "tiny"}, "Unknown dtype"),
        (1, {"scale_factor": 0}, "must not be 0"),
        (1, {"scale_factor": {"zink": 2}}, "Did you mean 'zinc'"),
    ],
)
def test_what_would_read_back_wrong_is_refused(tmp_path, extension, value, options, message):
    with pytest.raises(xi.XinterpError, match=message):
        xi.write(raster([[1.0, value]], chunks=1), tmp_path / f"map{extension}", **options)
    assert not list(tmp_path.iterdir())
