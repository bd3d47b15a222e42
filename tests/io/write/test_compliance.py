"""NetCDF and Zarr output passes the IOOS compliance checker, which is kept from the network."""

import re
import socket

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from compliance_checker.suite import CheckSuite
from numpy.testing import assert_allclose, assert_array_equal
from pyproj import CRS

import xinterp as xi
from tests.rasters import open_cf, open_gdal, raster
from tests.scenes import DRIFTING, ROTATED, gridded, moved, stations

CRSS = {
    "UTM": 32633,
    "double stereographic": 28992,
    "Web Mercator": 3857,
    "polar": 3413,
    "equal area": 3035,
    "degrees": 4326,
    "ESRI": CRS(4326).to_wkt("WKT1_ESRI"),
    "grads": 4807,
    "rotated": ROTATED,
}
DAYS = pd.date_range("2024-01-01", periods=3)
EDGES = np.column_stack([DAYS[:-1] + pd.Timedelta("6h"), DAYS[1:] + pd.Timedelta("6h")])
OUTPUTS = ["estimate", "stderr", "variance", "q90", "above_200", "flags"]
both_formats = pytest.mark.parametrize("extension", [".nc", ".zarr"])


@pytest.fixture(autouse=True)
def no_network(monkeypatch):
    def refuse(*_):
        pytest.fail("The checker tried to reach the network.")

    monkeypatch.setattr(socket, "getaddrinfo", refuse)
    monkeypatch.setattr(socket.socket, "connect", refuse)


def findings(path):
    """What the checker finds at any priority, for the version of CF that the file claims."""
    suite = CheckSuite()
    if not suite.checkers:
        suite.load_all_available_checkers()
    if path.suffix == ".zarr":
        # Many builds of the NetCDF library cannot decompress Zarr. The copy is of what is stored.
        stored = open_cf(path, decode_cf=False)
        for variable in stored.variables.values():
            variable.attrs.pop("_CRS", None)  # GDAL's: a mapping, which NetCDF cannot hold
            if "flag_masks" in variable.attrs:  # JSON has no types
                variable.attrs["flag_masks"] = np.array(
                    variable.attrs["flag_masks"], variable.dtype
                )
            variable.encoding = {} if "_FillValue" in variable.attrs else {"_FillValue": None}
        stored.to_netcdf(path := path.with_suffix(".nc"))
    with netCDF4.Dataset(path) as file:
        checker = file.Conventions.lower().replace("-", ":")
        results, crashes = suite.run_all(file, [checker], skip_checks=[])[checker]
    assert len(results) > 10 and not crashes
    failed = [
        each
        for each in results
        if not (each.value[0] == each.value[1] if isinstance(each.value, tuple) else each.value)
    ]
    found = [text for each in failed for text in each.msgs or [each.name]]
    # The checker takes each letter of Mercator's one required attribute for an attribute.
    return [text for text in found if not re.fullmatch(". is a required .* mercator", text)]


@pytest.fixture(scope="module")
def series(tmp_path_factory):
    """Stations as an agency publishes them."""
    z = stations(12)
    attrs = {"standard_name": "precipitation_amount", "units": "kg m-2"}
    attrs["cell_methods"] = "station: point time: sum (interval: 1 hour)"
    data = xr.Dataset(
        {"z": (("time", "station"), [z, z + 1], attrs), "time_bnds": (("time", "nv"), EDGES)},
        {
            "time": ("time", DAYS[1:], {"bounds": "time_bnds"}),
            "lon": ("station", z.x.values, {"units": "degrees_east"}),
            "lat": ("station", z.y.values, {"units": "degrees_north"}),
        },
        {"title": "Rain", "license": "CC0", "history": "measured", "featureType": "timeSeries"},
    )
    path = tmp_path_factory.mktemp("agency") / "rain.nc"
    data.to_netcdf(path, encoding={"time": {"units": "hours since 2000-01-01"}})
    return xi.read_points(path)


@both_formats
@pytest.mark.parametrize("timed", [False, True])
@pytest.mark.parametrize("crs", CRSS)
def test_output_passes(tmp_path, series, crs, timed, extension):
    samples = series if timed else stations(12)
    grid = xi.Grid.around(samples, crs=CRSS[crs])
    grid = xi.Grid.around(samples, grid.resolution[0] * 100, crs=grid.crs)
    path = xi.write(
        xi.interpolate(samples, grid, DRIFTING, output=OUTPUTS), tmp_path / f"a{extension}"
    )
    assert findings(path) == []
    corner = moved(*grid.bounds[:2], grid.crs)
    with open_gdal(path, "z") as file:
        for back in xi.Grid.like(path), file:
            assert_allclose(moved(*back.bounds[:2], back.crs.to_wkt()), corner, rtol=0, atol=1e-8)
    if crs == "rotated":
        back = open_cf(path).z
        assert_allclose([back.lon, back.lat], moved(*np.meshgrid(back.x, back.y), ROTATED))


def test_the_checker_can_fail(tmp_path):
    path = xi.write(raster([[1.0, 2], [3, 4]], crs=4326, cell=1, corner=(0, 2)), tmp_path / "a.nc")
    with netCDF4.Dataset(path, "a") as file:
        file["x"].units = "m"
    assert findings(path)


@both_formats
def test_attributes_and_bounds_are_kept(tmp_path, series, extension):
    grid = xi.Grid.like(gridded("rotated")[0], keep_names=True)
    maps = xi.interpolate(series, grid, DRIFTING, output=["estimate", "stderr", "flags"])
    back = open_cf(
        path := xi.write(maps, tmp_path / f"a{extension}", dtype="int16", scale_factor=0.1)
    )
    assert back.z.attrs["cell_methods"] == "time: sum (interval: 1 hour)"
    assert back.z.attrs["ancillary_variables"] == "z_stderr z_flags"
    assert (back.attrs["title"], back.attrs["license"]) == ("Rain", "CC0")
    assert back.attrs["history"].startswith("measured\n") and "featureType" not in back.attrs
    assert_array_equal(back[back.time.attrs["bounds"]], EDGES)
    assert findings(path) == []
    parts = {
        "alone": maps["z"],
        "one step": maps.isel(time=[1]),
        "moment": maps.isel(time=1),
        "again": back,
    }
    for name, part in parts.items():
        assert findings(xi.write(part, tmp_path / f"{name}{extension}")) == [], name


@pytest.mark.parametrize(
    ("crs", "place", "metres"), [(3857, (1e6, 7e6), 1e-6), (28992, (2.7e5, 6e5), 10)]
)
def test_the_cf_parameters_for_projections_that_cf_lacks(tmp_path, crs, place, metres):
    attrs = open_cf(xi.write(raster([[1.0]], crs=crs), tmp_path / "a.nc")).spatial_ref.attrs
    bare = CRS.from_cf(
        {key: at for key, at in attrs.items() if key not in ("crs_wkt", "spatial_ref")}
    )
    degrees = moved(*place, crs, CRS(crs).geodetic_crs)
    assert_allclose(moved(*degrees, bare.geodetic_crs, bare), place, rtol=0, atol=metres)


def test_a_lone_time_step_has_its_chunk(tmp_path):
    """Its stored value is 0. Zarr 2 reads noise for a chunk without file or fill value."""
    path = xi.write(raster(np.zeros((1, 1, 1)), corner=(-5, 5)), tmp_path / "a.zarr")
    assert all((path / name / "0").is_file() for name in ("time", "x", "y", "spatial_ref"))
