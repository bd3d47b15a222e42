"""Cubes with a vertical axis, sections, and probabilities over classes."""

import json

import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
import xarray as xr
from numpy.testing import assert_allclose

import xinterp as xi
from tests.io.write.test_compliance import findings, no_network  # noqa: F401
from tests.rasters import open_cf

DAYS = pd.date_range("2024-01-01", periods=3)
LEVELS = [0.5, 2.0, 6.0]
GRID = xi.Grid.from_bounds((500_000, 0, 500_100, 80), 20, crs=32633)
SECTION = xi.Section([(500_000, 0), (500_060, 80)], 25)
KRIGING = xi.Kriging(variogram=xi.Variogram("exponential", psill=1, range=60, vertical_range=3))
both_formats = pytest.mark.parametrize("extension", [".nc", ".zarr"])


@pytest.fixture(scope="module")
def wells():
    random = np.random.default_rng(0)
    x, y = np.tile(np.repeat(random.uniform(0, 80, (2, 8)), 3, axis=1), 3)
    depth = np.tile([1.0, 3, 5], 24)
    table = {"x": x + 500_000, "y": y, "depth": depth, "day": np.repeat(DAYS, 24)}
    table["v"] = depth + random.uniform(size=72)
    points = xi.as_points(table, crs=32633, time="day", vertical="depth")["v"]
    points["depth"].attrs["units"] = "m"
    return points


@both_formats
@pytest.mark.parametrize("target", [GRID, SECTION], ids=["cube", "section"])
def test_levels_are_a_cf_axis_and_grow_in_time(wells, target, extension, tmp_path):
    whole, path = xi.interpolate(wells, target, KRIGING, levels=LEVELS), tmp_path / f"a{extension}"
    xi.write(whole[:2], path, append="time")
    xi.write(whole[2], path, append="time")
    stored = open_cf(path)
    assert stored["v"].dims == whole.dims
    assert_allclose(stored["v"], whole, rtol=1e-6)
    assert stored["depth"].values.tolist() == LEVELS
    wanted = {"axis": "Z", "positive": "down", "units": "m", "standard_name": "depth"}
    assert wanted.items() <= stored["depth"].attrs.items()
    assert_allclose(stored["x"], whole["x"])
    assert stored["spatial_ref"].attrs["projected_crs_name"] == "WGS 84 / UTM zone 33N"
    assert target is SECTION or findings(path) == []
    later = whole[2:].assign_coords(time=DAYS[2:] + pd.Timedelta("1D"))
    for levels in later["depth"] + 1, later["depth"].assign_attrs(units="ft"):
        with pytest.raises(xi.XinterpError, match="its depth"):
            xi.write(later.assign_coords(depth=levels.variable), path, append="time")


def test_each_step_keeps_its_fit_through_all_levels(wells, tmp_path):
    cube = xi.interpolate(wells, GRID, KRIGING, levels=LEVELS)
    fits = {str(day.date()): {"scale": at} for at, day in enumerate(DAYS)}
    cube.attrs["xinterp_method"] = json.dumps({"per_step": fits})
    files = xi.write(cube, tmp_path / "{time:%d}.nc", split="time")
    own = json.loads(open_cf(files[1])["v"].attrs["xinterp_method"])
    assert own["per_step"] == {"2024-01-02": {"scale": 1}}


@pytest.mark.parametrize("cog", [False, True])
def test_a_geotiff_has_a_band_a_level_and_reads_back_as_a_cube(wells, cog, tmp_path):
    cube = xi.interpolate(wells, GRID, KRIGING, levels=LEVELS, output=["estimate", "stderr"])
    xi.write(cube["v"][0], tmp_path / "one.tif", cog=cog)
    with rasterio.open(tmp_path / "one.tif") as file:
        assert file.descriptions == ("depth=0.5", "depth=2.0", "depth=6.0")
        assert file.tags(3)["depth"] == "6.0"
        assert_allclose(file.read(), cube["v"][0], rtol=1e-6)
    places = {"x": [500_010], "y": [70]}
    over = xi.interpolate(wells[0], places, KRIGING, levels=LEVELS, background=tmp_path / "one.tif")
    expected = xi.interpolate(wells[0], places, KRIGING, levels=LEVELS, background=cube["v"][0])
    assert_allclose(over, expected, rtol=1e-5)
    xi.write(cube, tmp_path / "all.tif", cog=cog)
    site, names = shapely.box(*GRID.bounds), ["mean", "volume_above_3"]
    found = xi.zonal_statistics(tmp_path / "all.tif", site, names)
    xr.testing.assert_allclose(found, xi.zonal_statistics(cube, site, names))
    assert found["v_volume_above_3"].attrs["units"] == "m3"


def test_a_section_as_a_table_and_as_a_profile(wells, tmp_path):
    section = xi.interpolate(wells[0], SECTION, KRIGING, levels=LEVELS)
    table = pd.read_csv(xi.write(section, tmp_path / "a.csv"))
    assert table.columns[0] == "distance"
    assert table[["distance", "x", "y", "depth"]].iloc[4].tolist() == [25, 500_015, 20, 2]
    assert_allclose(table["v"], section.T.values.ravel())
    for name in "a.nc", "a.zarr":
        assert_allclose(open_cf(xi.write(section[1], tmp_path / name))["v"], section[1], rtol=1e-6)


@pytest.mark.parametrize("name", ["a.tif", "a.asc", "a.grd", "a.xyz", "a.gpkg"])
def test_rasters_cannot_hold_a_section(wells, name, tmp_path):
    section = xi.interpolate(wells[0], SECTION, KRIGING, levels=LEVELS)
    for write in xi.write, xi.write_geotiff:
        with pytest.raises(xi.XinterpError, match=r"section .* Write \.nc, \.zarr or \.csv"):
            write(section, tmp_path / name)
    with pytest.raises(xi.XinterpError, match="`dtype`"):
        xi.write(section, tmp_path / "a.csv", dtype="int16")
    assert not list(tmp_path.iterdir())


@pytest.fixture
def chances():
    values = np.random.default_rng(0).dirichlet([1, 1], (3, *GRID.shape)).transpose(0, 3, 1, 2)
    coords = {"time": DAYS, "class": ["clay", "löss/silt"], "y": GRID.y, "x": GRID.x}
    return xr.DataArray(values, coords, tuple(coords), "soil")


@both_formats
def test_classes_label_a_dimension(chances, extension, tmp_path):
    for steps in chances[:2], chances[2:]:
        path = xi.write(steps, tmp_path / f"a{extension}", append="time")
    stored = open_cf(path)["soil"]
    assert_allclose(stored.sel({"class": "löss/silt"}), chances[:, 1], rtol=1e-6)


def test_classes_name_bands_and_files(chances, tmp_path):
    with rasterio.open(xi.write(chances[0], tmp_path / "a.tif")) as file:
        assert file.descriptions == ("class=clay", "class=löss/silt")
    files = xi.write(chances[0], tmp_path / "{class}.asc", split="class")
    assert [file.name for file in files] == ["clay.asc", "löss_silt.asc"]
