"""Missing values and packing are read as netCDF4 reads them, and stations as CF lays them out."""

import netCDF4
import numpy as np
import pytest
import rasterio
import rioxarray
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xinterp as xi
from tests.rasters import EXTENSIONS, raster, read
from tests.scenes import write_raw
from xinterp.space.raster import as_raster

pytestmark = pytest.mark.filterwarnings("error::xinterp.XinterpWarning")
NEVER = np.nan
PACKED = {"scale_factor": np.float32(0.1), "add_offset": np.float32(7)}
STORED = {
    "valid_range": ("f4", [1, -888, 3, 100], {"valid_range": np.float32([0, 100])}),
    "valid_min": ("i2", [1, -888, 3, 4], {"valid_min": np.int16(1)}),
    "valid_max": ("f8", [1, 888, 3, 4], {"valid_max": 4.0}),
    "packed range": ("i2", [3, 1001, 2, 1000], PACKED | {"valid_range": np.int16([3, 1000])}),
    "two missing values": ("f4", [1, -1, -999.9, 4], {"missing_value": np.float32([-1, -999.9])}),
    "fill and missing": (
        "i4",
        [1, -1, NEVER, 4],
        {"_FillValue": -2, "missing_value": np.int32(-1)},
    ),
    "never written, packed": ("i2", [1, NEVER, 3, 4], PACKED),
    "unsigned": ("i1", [1, -1, -56, 4], {"_Unsigned": "true", "_FillValue": -1}),
    **{
        f"never written, {kind}": (kind, [1, NEVER, 3, 4], {})
        for kind in ("u2", "i2", "i4", "i8", "f4", "f8")
    },
}


@pytest.mark.filterwarnings("ignore::xarray.SerializationWarning")
@pytest.mark.parametrize(("kind", "values", "attrs"), STORED.values(), ids=STORED)
def test_values_are_what_netcdf4_reads(tmp_path, kind, values, attrs):
    path = write_raw(
        tmp_path / "a.nc",
        {"y": 2, "x": 2},
        x=("f8", "x", [0, 10], {}),
        y=("f8", "y", [0, 10], {}),
        z=(kind, ("y", "x"), np.reshape(values, (2, 2)), attrs),
    )
    with netCDF4.Dataset(path) as file:
        expected = file["z"][:].astype(float).filled(np.nan).ravel()
    assert 0 < np.isnan(expected).sum() < 4
    opened = [xr.load_dataset(path), xr.load_dataset(path, mask_and_scale=False)]
    x, y = np.array([[0.0, 10, 0, 10], [0, 0, 10, 10]])
    for points in xi.read_points(path), *map(xi.as_points, opened):
        assert_allclose(xi.as_points(points)["z"], expected, rtol=1e-6)
    for source in path, *opened, opened[0]["z"].chunk(1):
        assert_allclose(as_raster(source).sample(x, y, None), expected, rtol=1e-6)


def test_a_valid_range_does_not_outlive_arithmetic(tmp_path):
    kelvin = raster([[280.0, 290.0]] * 2).assign_attrs(valid_range=[200.0, 350.0])
    kelvin.to_netcdf(tmp_path / "a.nc")
    with xr.set_options(keep_attrs=True):
        celsius = xr.load_dataset(tmp_path / "a.nc")["zinc"] - 273
    assert_array_equal(xi.as_points(celsius)["zinc"], [7, 17] * 2)
    assert_array_equal(read(xi.write(celsius, tmp_path / "a.tif")), [[[7, 17]] * 2])


@pytest.mark.parametrize("chunks", [None, 2])
@pytest.mark.parametrize("offset", [0, 100])
def test_a_comparison_is_the_mask_that_it_reads_as(tmp_path, chunks, offset):
    stored = raster(np.int16([[10, 80, -9999], [90, 20, 100]])).rio.write_nodata(-9999)
    stored.rio.to_raster(tmp_path / "a.tif")
    with rasterio.open(tmp_path / "a.tif", "r+") as file:
        file.offsets = [offset]
    samples = xi.as_points({"x": [1000, 1030], "y": [5000, 4980], "z": [1, 2]})["z"]
    with (
        rioxarray.open_rasterio(tmp_path / "a.tif", chunks=chunks) as opened,
        xr.set_options(keep_attrs=True),
    ):
        for mask in opened > 70, (opened > 70).astype("uint8"):
            found = xi.interpolate(samples, stored, xi.IDW(), mask=mask)
            assert_array_equal(found.notnull(), stored > 70)
        for extension in EXTENSIONS:
            assert_array_equal(
                read(xi.write(opened > 70, tmp_path / f"b{extension}"))[0], stored > 70
            )


PLACES = {
    "lon": ("f8", "station", [5, 6, NEVER], {"units": "degrees_east"}),
    "lat": ("f8", "station", [50, 51, NEVER], {"units": "degrees_north"}),
}
# The first station reports on days 58 and 59, the second on 59 and 60. The third is reserved.
DAYS, RAIN = [58, 59, 59, 60, NEVER, NEVER], [1, 2, 3, 4, NEVER, NEVER]
LINKS = {
    "contiguous": ("i4", "station", [2, 2, NEVER], {"sample_dimension": "obs"}),
    "indexed": ("i4", "obs", [0, 0, 1, 1, NEVER, NEVER], {"instance_dimension": "station"}),
    "indexed, with a fill value": (
        "i4",
        "obs",
        [0, 0, 1, 1, -1, -1],
        {"instance_dimension": "station", "_FillValue": -1},
    ),
    "incomplete": None,
}
CALENDARS = {
    "standard": ["02-28", "03-01", "03-02"],
    "noleap": ["02-28", "03-01", "03-02"],
    "360_day": ["02-29", "02-30", "03-01"],
}


def station_file(path, link, calendar="standard"):
    dims, shape = ("obs", 6) if link else (("station", "obs"), (3, 2))
    units = {"units": "days since 2001-01-01", "calendar": calendar}
    return write_raw(
        path,
        {"station": 3, "obs": 6 if link else 2},
        time=("f8", dims, np.reshape(DAYS, shape), units),
        rain=("f4", dims, np.reshape(RAIN, shape), {"coordinates": "time lat lon"}),
        **PLACES,
        **({"link": link} if link else {}),
    )


@pytest.mark.parametrize("calendar", CALENDARS)
@pytest.mark.parametrize("layout", LINKS)
def test_every_layout_of_stations_in_every_calendar(tmp_path, layout, calendar):
    path = station_file(tmp_path / "a.nc", LINKS[layout], calendar)
    points = xi.read_points(path, time="time")
    assert_array_equal(points["rain"], [[1, np.nan], [2, 3], [np.nan, 4]])
    assert (points.x.values.tolist(), points.rio.crs) == ([5, 6], "EPSG:4326")
    assert points.time.dt.strftime("%m-%d").values.tolist() == CALENDARS[calendar]
    if layout == "incomplete":
        xr.testing.assert_equal(xi.read_points(path), points)
        maps = xi.interpolate(points, xi.Grid.from_bounds((5, 50, 6, 51), 0.5), xi.Nearest())
        assert_array_equal(xr.load_dataset(xi.write(maps, tmp_path / "b.nc")).time, points.time)
        with rasterio.open(xi.write(maps, tmp_path / "b.tif")) as file:
            assert [name[5:10] for name in file.descriptions] == CALENDARS[calendar]


@pytest.mark.parametrize(
    "link",
    [
        ("i4", "station", [4, 4, 0], {"sample_dimension": "obs"}),
        ("i4", "obs", [0, 0, 1, 7, 1, 1], {"instance_dimension": "station"}),
    ],
)
def test_links_that_lead_nowhere_are_refused(tmp_path, link):
    with pytest.raises(xi.XinterpError, match="link does not fit"):
        xi.read_points(station_file(tmp_path / "a.nc", link), time="time")


def test_profiles_are_ragged_twice():
    data = xr.Dataset({
        "lon": ("station", [5.0, 6]),
        "lat": ("station", [50.0, 51]),
        "owner": ("profile", [1, 0], {"instance_dimension": "station"}),
        "size": ("profile", [1, 2], {"sample_dimension": "obs"}),
        "salt": ("obs", [1.0, 2, 3]),
    })  # fmt: skip
    assert xi.as_points(data).x.values.tolist() == [6, 5, 5]
