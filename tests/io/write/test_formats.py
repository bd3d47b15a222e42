"""What a written file holds, as GDAL and xarray read it."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
import rasterio
import rioxarray
import xarray as xr
from affine import Affine
from numpy.testing import assert_allclose, assert_array_equal
from pyproj import CRS
from rio_cogeo import cog_validate

import xinterp as xi
from tests.notices import warns
from tests.rasters import EXTENSIONS, METHOD, noise, open_cf, open_gdal, raster, read
from xinterp.io.write import bands
from xinterp.io.write.disk import check_free_disk

every_format = pytest.mark.parametrize("extension", EXTENSIONS)


@every_format
@pytest.mark.parametrize("crs", [28992, 4326, 2263, None])
def test_gdal_reads_the_georeference(tmp_path, extension, crs):
    data = raster(noise(20, 30), crs=crs, cell=0.1, corner=(3.3, 50.7), chunks=16)
    path = xi.write(data, tmp_path / f"map{extension}")
    with open_gdal(path) as file:
        assert (file.crs and file.crs.to_epsg()) == crs
        assert file.transform.almost_equals(Affine(0.1, 0, 3.3, 0, -0.1, 50.7), 1e-10)
        assert np.isnan(file.nodata)
        assert_array_equal(file.read(1), data)
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("extension", [".zarr", ".nc"])
@pytest.mark.parametrize("options", [{}, {"decode_coords": "all"}])
def test_xarray_reads_the_georeference_and_times(tmp_path, extension, options):
    data = raster(noise(3, 4, 5), chunks=2).assign_attrs(units="ppm")
    back = open_cf(xi.write(data, tmp_path / f"cube{extension}"), **options)
    assert list(back.data_vars) == ["zinc"]
    assert back.zinc.rio.crs.to_epsg() == 28992
    assert back.zinc.rio.transform() == data.rio.transform()
    assert back.zinc.attrs["units"] == "ppm"
    assert back.zinc.attrs["xinterp_method"] == back.attrs["xinterp_method"] == METHOD
    xr.testing.assert_equal(back.zinc, data)


@every_format
@pytest.mark.parametrize("chunks", [None, 1])
@pytest.mark.parametrize(
    "turn",
    [
        lambda data: data,
        lambda data: data.sortby("y"),
        lambda data: data.sortby("x", ascending=False),
        lambda data: data.T,
        lambda data: data.rename(x="lon", y="lat"),
    ],
)
def test_the_first_row_is_the_northern_one(tmp_path, extension, chunks, turn):
    data = raster([[15, 15.25, 15.5], [5, 5.25, 5.5]], corner=(0, 20), chunks=chunks)
    with open_gdal(xi.write(turn(data), tmp_path / f"map{extension}")) as file:
        assert_array_equal(file.read(1), data)
        assert file.transform == Affine(10, 0, 0, 0, -10, 20)


@pytest.mark.parametrize(
    ("selection", "transform"),
    [
        ({"x": slice(3, 9), "y": slice(5, None)}, (10, 0, 1030, 0, -10, 4950)),
        ({"x": slice(1, None, 3)}, (30, 0, 1000, 0, -10, 5000)),
        ({"y": [4]}, (10, 0, 1000, 0, -10, 4960)),
        ({"y": [4], "x": [2]}, (10, 0, 1020, 0, -10, 4960)),
    ],
)
@every_format
def test_a_slice_keeps_its_place(tmp_path, extension, selection, transform):
    data = raster(noise(12, 12), chunks=4).isel(selection)
    path = xi.write(data, tmp_path / f"map{extension}")
    assert_array_equal(read(path)[0], data)
    if extension == ".tif":
        with rasterio.open(path) as file:
            assert file.transform == Affine(*transform)
    else:
        assert open_cf(path).zinc.rio.transform() == Affine(*transform)


def test_the_cell_size_is_exact(tmp_path):
    data = raster(noise(7, 11), cell=0.1, corner=(500_000.3, 5_000_000.7))
    with rasterio.open(xi.write_geotiff(data, tmp_path / "map.tif")) as file:
        assert file.transform == Affine(0.1, 0, 500_000.3, 0, -0.1, 5_000_000.7)


@every_format
@pytest.mark.parametrize("chunks", [None, -1, 256, {"time": 2, "y": 97, "x": (5, 290, 235)}])
def test_any_chunks_give_the_same_values(tmp_path, extension, chunks):
    values = noise(3, 300, 530)
    assert_array_equal(
        read(xi.write(raster(values, chunks=chunks), tmp_path / f"m{extension}")), values
    )


def test_bands_run_by_variable_then_time(tmp_path):
    rain = raster(noise(2, 4, 5), name="rain", chunks={"time": 1}).assign_attrs(units="mm")
    data = xr.Dataset({"rain": rain, "snow": rain + 1, "height": raster(noise(4, 5))})
    with rasterio.open(xi.write_geotiff(data, tmp_path / "all.tif", dtype="float64")) as file:
        assert file.descriptions == (
            "rain 2024-02-28",
            "rain 2024-02-29",
            "snow 2024-02-28",
            "snow 2024-02-29",
            "height",
        )
        assert_array_equal(file.read(), [*rain.values, *(rain.values + 1), data.height])
        assert (file.units[1], file.tags(2)["time"]) == ("mm", "2024-02-29")


@pytest.mark.parametrize(
    ("times", "names"),
    [
        (pd.date_range("2024-01-01", periods=2), ("2024-01-01", "2024-01-02")),
        (
            pd.date_range("2024-01-01", periods=2, freq="h"),
            ("2024-01-01T00:00", "2024-01-01T01:00"),
        ),
        ([1990, 2000], ("1990", "2000")),
    ],
)
def test_one_variable_s_bands_are_named_by_date(tmp_path, times, names):
    data = raster(noise(2, 3, 3)).assign_coords(time=times)
    with rasterio.open(xi.write_geotiff(data, tmp_path / "cube.tif")) as file:
        assert file.descriptions == names


@every_format
def test_times_with_a_zone_and_text_labels_are_written(tmp_path, extension):
    times = pd.date_range("2024-01-01 12:00", periods=2, tz="Europe/Lisbon")
    data = raster(noise(2, 3, 3)).assign_coords(time=times).expand_dims(metal=["lead", "tin"])
    assert_array_equal(
        read(xi.write(data, tmp_path / f"m{extension}")), data.values.reshape(4, 3, 3)
    )


@pytest.mark.parametrize("cog", [False, True])
def test_long_and_differing_methods_are_kept_whole(tmp_path, cog):
    long = json.dumps({"per_step": [{"nugget": step / 7} for step in range(4000)]})
    first = raster(noise(3, 3))
    data = xr.Dataset({"a": first, "b": first.assign_attrs(xinterp_method=long)})
    path = xi.write_geotiff(data, tmp_path / "two.tif", cog=cog)
    assert list(tmp_path.iterdir()) == [path]
    with rasterio.open(path) as file:
        assert [file.tags(band)["xinterp_method"] for band in (1, 2)] == [METHOD, long]
        assert "xinterp_method" not in file.tags()
    path = xi.write_geotiff(data.b, tmp_path / "one.tif", cog=cog)
    with rioxarray.open_rasterio(path) as back:
        assert back.attrs["xinterp_method"] == long


def test_a_huge_method_is_not_repeated_on_every_step(tmp_path, monkeypatch):
    monkeypatch.setattr(bands, "_MAX_REPEATED_METHOD", len(METHOD))
    with rasterio.open(xi.write_geotiff(raster(noise(2, 3, 3)), tmp_path / "cube.tif")) as file:
        found = [file.tags(band).get("xinterp_method") for band in (0, 1, 2)]
    assert found == [METHOD, METHOD, None]


@every_format
def test_attributes_cannot_change_the_map(tmp_path, extension):
    text = '</Item><Item name="SCALE" role="scale">9 &amp; é'
    attrs = {"ns": "a", "bidx": 7, "transform": (1, 2), "AREA_OR_POINT": "Point", "note": text}
    attrs |= {"a=b/c": True, "nested": {"k": [1]}, "none": None, "scale_factor": 5.0}
    data = raster(noise(3, 4)).assign_attrs(attrs)
    with warns("attributes_lost", match="scale_factor"):
        path = xi.write(data, tmp_path / f"map{extension}")
    assert_array_equal(read(path)[0], data)
    with open_gdal(path) as file:
        assert file.transform == Affine(10, 0, 1000, 0, -10, 5000)
        assert text in (file.tags(1).get("note"), file.tags().get("note"))


def test_a_crs_that_geotiff_keys_cannot_hold_survives(tmp_path):
    crs = CRS("+proj=ob_tran +o_proj=longlat +o_lon_p=0 +o_lat_p=39.25 +lon_0=18 +datum=WGS84")
    data = raster(noise(3, 4), crs=crs, cell=0.1, corner=(0, 1))
    for cog in (False, True):
        with rasterio.open(xi.write_geotiff(data, tmp_path / f"{cog}.tif", cog=cog)) as file:
            assert file.crs.to_dict()["o_lat_p"] == 39.25


@pytest.mark.parametrize("compress", ["deflate", "zstd", "lzw", None])
def test_a_cog_is_valid_and_has_overviews(tmp_path, compress):
    data = raster(noise(2, 600, 700), chunks=256)
    path = xi.write_geotiff(data, tmp_path / "cog.tif", cog=True, compress=compress)
    assert cog_validate(path, strict=True, quiet=True) == (True, [], [])
    with rasterio.open(path) as file:
        assert file.overviews(1) == [2, 4]
        assert file.profile.get("compress") == compress
        assert file.descriptions == ("2024-02-28", "2024-02-29")
        assert_array_equal(file.read(), data)
        assert_allclose(file.read(1, out_shape=(300, 350))[0, 0], data[0, :2, :2].mean(), 1e-6)


def test_empty_tiles_are_in_the_file(tmp_path):
    # Readers other than GDAL fail on a tile that is left out.
    path = xi.write_geotiff(raster(np.full((300, 300), np.nan), chunks=256), tmp_path / "m.tif")
    with rasterio.open(path) as file:
        assert file.profile["tiled"]
        assert all(file.block_size(1, *index) > 0 for index, _ in file.block_windows(1))


def test_four_bands_of_bytes_are_not_colours(tmp_path):
    path = xi.write_geotiff(raster(np.zeros((4, 2, 2))), tmp_path / "m.tif", dtype="uint8")
    with rasterio.open(path) as file:
        assert {kind.name for kind in file.colorinterp} == {"gray", "undefined"}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: data.values, "DataArray or Dataset"),
        (lambda data: data.isel(y=0), "needs x and y"),
        (lambda data: data.drop_vars("x"), "with coordinates"),
        (lambda data: data.isel(x=[0, 1, 3]), "not evenly spaced"),
        (lambda data: data.isel(x=[1, 1]), "cells of no size"),
        (lambda data: data.sel(y=slice(4970, 5000)), "north to south"),
        (lambda data: data.isel(y=[0]).drop_vars("spatial_ref"), "too few to give a cell size"),
        (lambda data: data.to_dataset().assign(total=3.0), "'total' is not a map"),
        (lambda data: data.rio.write_transform(Affine.rotation(30)), "rotated"),
        (lambda data: data.chunk().expand_dims(step=70_000), "65,535 bands"),
    ],
)
def test_what_is_not_a_raster_is_refused(tmp_path, change, message):
    with pytest.raises(xi.XinterpError, match=message):
        xi.write(change(raster(noise(4, 4))), tmp_path / "map.tif")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("map.png", {}, "Use .tif"),
        ("map.nc", {"cog": True}, "COG is a GeoTIFF"),
        ("map.nc", {"compress": "lzw"}, "NetCDF compression"),
        ("map.tif", {"dtpye": "int16"}, "Did you mean 'dtype'"),
        ("map.tif", {"progress": "yes"}, "progress must be"),
        ("map.tif", {"overwrite": "no"}, "True or False"),
        ("absent/map.zarr", {}, "does not exist"),
    ],
)
def test_bad_options_are_refused(tmp_path, name, options, message):
    with pytest.raises(xi.XinterpError, match=message):
        xi.write(raster(noise(4, 4)), tmp_path / name, **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("extension", [".zarr", ".nc"])
def test_a_name_is_never_a_path(tmp_path, extension):
    names = {"Zn (mg/kg)": "Zn (mg_kg)_2", "Zn (mg_kg)": "Zn (mg_kg)", "../up": "_._up"}
    data = xr.Dataset({name: raster([[value]]) for value, name in enumerate(names)})
    with warns("renamed", match="is written as"):
        back = open_cf(xi.write(data, tmp_path / f"map{extension}"))
    assert [back[name].item() for name in names.values()] == [0, 1, 2]


def test_an_output_larger_than_the_free_disk_is_refused(tmp_path, monkeypatch):
    usage = shutil.disk_usage(tmp_path)._replace(free=30_000)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    data, path = raster(noise(100, 100)), tmp_path / "map.tif"
    check_free_disk(data, path, dtype="int16", cog=False)
    for options in ({"dtype": "float32", "cog": False}, {"dtype": "int16", "cog": True}):
        with pytest.raises(xi.XinterpError, match="--resolution"):
            check_free_disk(data, path, **options)


@pytest.mark.parametrize("kind", ["classes", "comparison", "flags as floats"])
def test_overviews_of_codes_hold_only_codes(tmp_path, kind):
    codes = np.random.default_rng(0).choice([1.0, 3.0], (600, 600))
    soil = xi.as_points({"x": [0, 5, 9], "y": [0, 5, 0], "soil": ["clay", "loam", "sand"]})["soil"]
    classes = xi.interpolate(soil, xi.Grid.around(soil, 5), xi.Nearest()).attrs
    data = {
        "classes": raster(codes).assign_attrs(classes),
        "comparison": raster(codes > 2),
        "flags as floats": raster(codes).assign_attrs(flag_values=[1, 3], flag_meanings="a b"),
    }[kind]
    with rasterio.open(xi.write(data, tmp_path / "a.tif", cog=True), overview_level=0) as file:
        assert set(np.unique(file.read())) == set(np.unique(data))
