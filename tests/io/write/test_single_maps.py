"""The formats that hold one map: the ASCII grid, Surfer's grid and XYZ."""

import struct

import numpy as np
import pytest
import rasterio
from numpy.testing import assert_allclose, assert_array_equal
from pyproj import CRS

import xinterp as xi
from tests.rasters import noise, raster, snapshot

every_format = pytest.mark.parametrize("extension", [".asc", ".grd", ".xyz"])


@pytest.mark.parametrize("chunks", [None, 100])
def test_an_ascii_grid_reads_back(tmp_path, chunks):
    path = xi.write(raster(noise(300, 7), chunks=chunks)[::-1], tmp_path / "map.asc")
    assert path.read_text().split()[:12:2] == [
        *["ncols", "nrows", "xllcorner", "yllcorner", "cellsize", "NODATA_value"]
    ]
    with rasterio.open(path) as file:
        assert (file.driver, file.crs.to_epsg()) == ("AAIGrid", 28992)
        assert file.bounds == (1000, 2000, 1070, 5000)
        assert_array_equal(file.read(1, masked=True).filled(np.nan), noise(300, 7))
    xi.write(raster([[1.0, 2]], crs=None), path)
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(("rows", "columns"), [(30, 7), (7, 30)])
def test_a_surfer_grid_has_nodes_at_the_centres_of_cells(tmp_path, rows, columns):
    """Read here by the format's layout: a header, the grid's section, then rows from the south."""
    values = noise(rows, columns)
    content = xi.write(raster(values, chunks=8), tmp_path / "map.grd").read_bytes()
    assert content[:4] + content[12:16] == b"DSRBGRID"
    *grid, low, high, _, blank = struct.unpack_from("<2i8d", content, 20)
    assert grid == [rows, columns, 1005, 5005 - 10 * rows, 10, 10]
    assert (low, high) == (np.nanmin(values), np.nanmax(values))
    stored = np.frombuffer(content, "<f8", offset=100).reshape(rows, columns)[::-1]
    assert_array_equal(np.where(stored >= blank, np.nan, stored), values)


@pytest.mark.parametrize("dtype", ["float32", "int16", "uint8"])
def test_xyz_has_a_line_for_each_cell_with_a_value(tmp_path, dtype):
    one = raster([[1, np.nan], [25, 100]], cell=0.25, corner=(500_000.0, 6_000_000.0))
    lines = np.loadtxt(xi.write(one, tmp_path / "map.xyz", dtype=dtype))
    assert lines.tolist() == [
        [500_000.125, 5_999_999.875, 1],
        [500_000.125, 5_999_999.625, 25],
        [500_000.375, 5_999_999.625, 100],
    ]
    lines = np.loadtxt(xi.write(one, tmp_path / "map.xyz", dtype=dtype, nodata=99))
    assert lines[:, 2].tolist() == [1, 99, 25, 100]


@every_format
@pytest.mark.parametrize("dtype", ["float32", "int32"])
def test_gdal_and_xinterp_read_it_back(tmp_path, extension, dtype):
    one = raster(np.rint(noise(20, 9) * 1000))
    path = xi.write(one, tmp_path / f"map{extension}", dtype=dtype)
    with rasterio.open(path) as file:
        assert (file.crs.to_epsg(), file.bounds) == (28992, (1000, 4800, 1090, 5000))
        assert_array_equal(file.read(1, masked=True).astype(float).filled(np.nan), one)
    (points,) = xi.read_points(path, crs=28992).data_vars.values()
    assert points.count() == one.count()
    assert_allclose(points, one.sel(x=points.x, y=points.y))


@pytest.mark.parametrize("extension", [".asc", ".grd"])
def test_float64_keeps_every_digit(tmp_path, extension):
    path = xi.write(raster(noise(4, 4) / 3), tmp_path / f"map{extension}", dtype="float64")
    with rasterio.Env(AAIGRID_DATATYPE="Float64"), rasterio.open(path) as file:
        assert_array_equal(file.read(1, masked=True).filled(np.nan), noise(4, 4) / 3)


@every_format
def test_the_old_crs_goes_with_the_old_map(tmp_path, extension):
    path = xi.write(raster(noise(3, 3)), tmp_path / f"map{extension}")
    assert len(list(tmp_path.iterdir())) == 2
    xi.write(raster(noise(3, 3), crs=None), path)
    with rasterio.open(path) as file:
        assert file.crs is None


@every_format
@pytest.mark.parametrize(
    ("crs", "unit"), [("EPSG:26915+6360", "US_survey_foot"), ("EPSG:28992+5709", "m")]
)
def test_the_heights_keep_their_datum_and_unit(tmp_path, extension, crs, unit):
    dem = raster(noise(3, 3), crs=crs).assign_attrs(units=unit)
    with rasterio.open(path := xi.write(dem, tmp_path / f"map{extension}")) as file:
        parts = CRS(file.crs.to_wkt()).sub_crs_list
        assert [part.to_epsg() for part in parts] == [at.to_epsg() for at in CRS(crs).sub_crs_list]
        assert extension == ".asc" or file.units == (unit,)  # a .prj has the unit in its CRS only
    if extension != ".xyz":  # which is read as any table is, without its sidecar
        assert CRS(xi.read_points(path)["spatial_ref"].attrs["crs_wkt"]) == CRS(crs)


def test_what_the_format_cannot_hold_is_refused(tmp_path):
    (tmp_path / "field.shp").touch()
    before, one = snapshot(tmp_path), raster(noise(4, 4))
    for data, name, options, message in [
        (raster(noise(2, 4, 4)), "a.asc", {}, "one map, not 2"),
        (raster(noise(2, 4, 4)), "a.xyz", {}, "one map, not 2"),
        (one[::2], "a.asc", {}, "square cells"),
        (one, "a.asc", {"scale_factor": 0.1}, "cannot be scaled"),
        (one, "field.asc", {}, "Shapefile"),
        (one[:1], "a.grd", {}, "from 2 × 2"),
        (one, "a.grd", {"nodata": 0}, "its own mark"),
        (one, "a.xyz", {"dtype": "float64"}, "digits of float32"),
    ]:
        with pytest.raises(xi.XinterpError, match=message):
            xi.write(data, tmp_path / name, **options)
    assert snapshot(tmp_path) == before
