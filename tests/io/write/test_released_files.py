"""What release 49a9380 wrote opens whole, and its cubes can be continued.

The files hold the first days of `scene(8)`, kriged in two runs of two and three days.
"""

import json
import shutil

import numpy as np
import pytest
import rasterio
from numpy.testing import assert_allclose, assert_array_equal

import xinterp as xi
from tests.paths import ROOT
from tests.rasters import open_cf, read
from tests.weather import GIVEN, GRID, scene

both_formats = pytest.mark.parametrize("extension", [".zarr", ".nc"])
OUTPUTS = ["estimate", "stderr", "flags"]
GAUGES = scene(8)[0]


@pytest.fixture
def stored(tmp_path):
    shutil.unpack_archive(ROOT / "tests" / "stored" / "cubes_2.zip", tmp_path)
    return tmp_path


def rounding(name):
    return 0.00501 if name.startswith("packed") else 1e-5


@pytest.mark.parametrize("name", ["plain.tif", "packed.tif", "cog.tif"])
def test_rasters_open_with_their_grid_and_method(stored, name):
    values = np.load(stored / "values.npz")
    expected = np.concatenate([values[key][:2] for key in ("rain", "rain_stderr", "rain_flags")])
    assert_allclose(read(stored / name), expected, atol=rounding(name))
    grid = xi.Grid.like(stored / name)
    assert (grid.bounds, grid.shape, grid.crs.to_epsg()) == (GRID.bounds, GRID.shape, 32633)
    with rasterio.open(stored / name) as file:
        method = xi.method_from_json(file.tags(1)["xinterp_method"])
    again = xi.interpolate(GAUGES[:2], grid, method, output="stderr")
    assert_allclose(again, values["rain_stderr"][:2], atol=1e-6)


@pytest.mark.may_warn("no_structure")
@both_formats
@pytest.mark.parametrize(("name", "days"), [("plain", 5), ("packed", 5), ("once", 2)])
def test_cubes_open_whole_and_are_continued(stored, name, days, extension):
    path, values = stored / f"{name}{extension}", np.load(stored / "values.npz")
    later = xi.interpolate(GAUGES[days:], GRID, xi.Kriging(), output=OUTPUTS)
    cube = open_cf(xi.write(later, path, append="time"))
    assert_array_equal(cube.time, GAUGES.time)
    method = xi.method_from_json(cube.attrs["xinterp_method"])
    again = xi.interpolate(GAUGES, GRID, method, output=OUTPUTS)
    for key, old in values.items():
        assert_allclose(cube[key][:days], old[:days], atol=rounding(name))
        assert_allclose(cube[key], again[key], atol=rounding(name))


@pytest.mark.may_warn("dropped_rows")
@both_formats
def test_a_list_of_methods_is_continued(stored, extension):
    path = stored / f"mixed{extension}"
    xi.write(xi.interpolate(GAUGES[3], GRID, GIVEN), path, append="time")
    runs = json.loads(open_cf(path)["rain"].attrs["xinterp_methods"])
    assert [(run["first"][-1], run["last"][-1], run["method"]["method"]) for run in runs] == [
        *[("1", "2", "idw"), ("3", "4", "kriging")]
    ]


def test_an_append_that_was_cut_short_is_completed(stored):
    later = xi.interpolate(GAUGES[5:], GRID, GIVEN, output=OUTPUTS)
    path = xi.write(later, stored / "cut_short.zarr", append="time")
    expected = [*np.load(stored / "values.npz")["rain"], *later["rain"].values]
    assert_allclose(open_cf(path)["rain"], expected, atol=1e-5)
    assert not list(path.glob(".xinterp*"))
