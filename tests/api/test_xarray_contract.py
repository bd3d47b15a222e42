"""Results go through ordinary xarray work, and come back in as masks, covariates and templates."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xinterp as xi
from tests.rasters import EXTENSIONS, read
from tests.scenes import DRIFTING, gridded, stations

pytestmark = pytest.mark.filterwarnings("error::xinterp.XinterpWarning")
SAMPLES = stations()


@pytest.fixture(scope="module", params=["metres", "degrees"])
def template(request):
    data = gridded(request.param)[0]
    if request.param == "degrees":
        return data["h"]
    return data["h"].drop_attrs(deep=False).rename(xc="x", yc="y").rio.write_crs(32633)


@pytest.fixture(scope="module")
def result(template):
    grid = xi.Grid.like(template, keep_names=True)
    return xi.interpolate(SAMPLES, grid, xi.IDW(), mask="hull", chunks=8)


def on(result, day):
    return result.expand_dims(time=[pd.Timestamp(2024, 1, day)]).to_dataset()


def concatenated(result, *_):
    both = xr.concat([result, result + 1], "time")
    return both.isel(time=1), result.values + 1


def appended(result, _, folder):
    on(result, 1).to_zarr(folder / "a.zarr", zarr_format=2)
    on(result, 2).to_zarr(folder / "a.zarr", append_dim="time")
    return xr.open_zarr(folder / "a.zarr")["z"].sel(time="2024-01-02"), result.values


def in_a_region(result, _, folder):
    xr.concat([on(result * 0, 1), on(result * 0, 2)], "time").to_zarr(
        folder / "a.zarr", zarr_format=2
    )
    step = on(result, 2).drop_vars([*result.dims, "spatial_ref"])
    step.to_zarr(folder / "a.zarr", region={"time": slice(1, 2)})
    return xr.open_zarr(folder / "a.zarr")["z"].isel(time=1), result.values


def packed(result, _, folder):
    storage = {"dtype": "int16", "scale_factor": 0.25, "add_offset": 200.0, "_FillValue": -9999}
    result.to_netcdf(folder / "a.nc", encoding={"z": storage})
    return xr.load_dataset(folder / "a.nc")["z"], np.round(result.values * 4) / 4


def still_packed(result, _, folder):
    expected = packed(result, _, folder)[1]
    return xr.load_dataset(folder / "a.nc", mask_and_scale=False)["z"], expected


def reprojected(result, *_):
    warped = result.rio.reproject(3035)
    assert np.isnan(warped.rio.nodata) and warped.isnull().any()
    assert np.isin(warped.values[warped.notnull()], result.values).all()
    return warped, warped.values


WORK = {
    "nothing": lambda result, *_: (result, result.values),
    "comparison": lambda result, *_: (result > 200, result.values > 200),
    "notnull": lambda result, *_: (result.notnull(), ~np.isnan(result.values)),
    "where": lambda r, *_: (r.where(r > 200), np.where(r.values > 200, r.values, np.nan)),
    "with the template": lambda r, template, _: (r - template, r.values - template.values),
    **{
        work.__name__: work
        for work in (concatenated, appended, in_a_region, packed, still_packed, reprojected)
    },
}


@pytest.mark.parametrize("work", WORK)
def test_a_result_survives_ordinary_work(tmp_path, result, template, work):
    with xr.set_options(keep_attrs=True):
        made, expected = WORK[work](result, template, tmp_path)
    grid = xi.Grid.like(made, keep_names=True)
    assert grid.crs.to_epsg() == (3035 if work == "reprojected" else result.rio.crs.to_epsg())

    masked = xi.interpolate(SAMPLES, grid, xi.Nearest(), mask=made)
    xr.align(masked, made, join="exact")
    assert_array_equal(masked.notnull(), np.nan_to_num(expected) != 0)

    # Values that follow a covariate exactly are kriged to that covariate.
    cells = xi.as_points(masked.copy(data=expected * 1.0))["z"].dropna("point")[::3]
    assert_allclose(
        xi.interpolate(cells, grid, DRIFTING, covariates={"c": made}), expected, atol=1e-6
    )

    if work != "still_packed":
        north_up = expected if grid.transform.e < 0 else expected[::-1]
        for extension in EXTENSIONS:
            path = xi.write(made.rename("b"), tmp_path / f"b{extension}", dtype="float64")
            assert_allclose(read(path)[0], north_up)


def test_storage_is_in_the_encoding(result):
    assert np.isnan(result.rio.nodata)
    assert not {"_FillValue", "grid_mapping", "scale_factor"} & set(result.attrs)


@pytest.mark.parametrize("extension", EXTENSIONS)
@pytest.mark.parametrize("dtype", ["uint8", "uint16"])
def test_flags_of_either_width_are_stored_exactly(tmp_path, result, dtype, extension):
    masks = 2 ** np.arange(np.iinfo(dtype).bits, dtype=dtype)
    values = (
        (np.arange(result.size) * 251 % np.iinfo(dtype).max).astype(dtype).reshape(result.shape)
    )
    attrs = {"flag_masks": masks, "flag_meanings": " ".join(f"f{mask}" for mask in masks)}
    maps = xr.Dataset({"z": result, "flags": (result.dims, values, attrs)})
    path = xi.write(maps, tmp_path / f"a{extension}", scale_factor=0.1, dtype="int32")
    back = read(path)[1] if extension == ".tif" else xr.open_dataset(path)["flags"].values
    assert_array_equal(back, values[::-1])
    assert extension == ".tif" or back.dtype == dtype
