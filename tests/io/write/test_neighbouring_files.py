"""What a write does to the files around it, and the ASCII grid."""

import os
import sys

import numpy as np
import pytest
import rasterio
from numpy.testing import assert_array_equal

import xinterp as xi
from tests.rasters import EXTENSIONS, noise, raster, read, snapshot
from xinterp import staging

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX links and permissions")


@posix
@pytest.mark.parametrize("style", ["USE_RRD", "TIFF_USE_OVR"])
@pytest.mark.parametrize("linked", [False, True])
def test_stale_overviews_go(tmp_path, style, linked):
    path = xi.write(raster(np.zeros((8, 8))), tmp_path / "map.tif")
    if linked:
        (path := tmp_path / "latest.tif").symlink_to("map.tif")
    with rasterio.Env(**{style: True}), rasterio.open(path, "r+") as file:
        file.build_overviews([2])
    assert len(list(tmp_path.iterdir())) == 2 + linked
    xi.write(raster(np.ones((8, 8))), path)
    with rasterio.open(path) as file:
        assert (file.read(1, out_shape=(4, 4)) == 1).all()


def test_an_aux_file_of_something_else_stays(tmp_path):
    (tmp_path / "map.aux").write_text("\\relax")
    for _ in range(2):
        xi.write(raster([[1.0, 2]]), tmp_path / "map.tif")
    assert (tmp_path / "map.aux").read_text() == "\\relax"


@posix
@pytest.mark.parametrize("extension", EXTENSIONS)
def test_the_longest_name_is_written_and_a_longer_one_is_called_so(tmp_path, extension):
    name = "m" * (254 - len(extension)) + extension
    for _ in range(2):
        assert_array_equal(read(xi.write(raster([[1.0, 2]]), tmp_path / name)), [[[1, 2]]])
    with pytest.raises(xi.XinterpError, match="over 255 bytes"):
        xi.write(raster([[1.0, 2]]), tmp_path / f"mm{name}")


@pytest.mark.filterwarnings("ignore:.*cannot be a name")
@pytest.mark.parametrize("extension", EXTENSIONS)
def test_a_variable_with_a_very_long_name_is_written(tmp_path, extension):
    path = xi.write(raster([[1.0, 2]], name="é" * 300), tmp_path / f"map{extension}")
    assert_array_equal(read(path), [[[1, 2]]])


@posix
def test_on_windows_the_draft_s_folder_is_an_ordinary_one(tmp_path, monkeypatch):
    """There, Python turns the mode 0o700 into rights that every file inside inherits."""
    (tmp_path / "ordinary").mkdir()
    (tmp_path / "map.tif").touch()
    monkeypatch.setattr(staging, "sys", type("Windows", (), {"platform": "win32"}))
    with staging.staged(tmp_path / "map.tif", overwrite=True) as draft:
        draft.touch()
        assert os.stat(draft.parent).st_mode == os.stat(tmp_path / "ordinary").st_mode  # noqa: PTH116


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


def test_what_an_ascii_grid_cannot_hold_is_refused(tmp_path):
    (tmp_path / "field.shp").touch()
    before, one = snapshot(tmp_path), raster(noise(4, 4))
    for data, name, options, message in [
        (raster(noise(2, 4, 4)), "a.asc", {}, "one map, not 2"),
        (one[::2], "a.asc", {}, "square cells"),
        (one, "a.asc", {"scale_factor": 0.1}, "cannot be scaled"),
        (one, "field.asc", {}, "Shapefile"),
    ]:
        with pytest.raises(xi.XinterpError, match=message):
            xi.write(data, tmp_path / name, **options)
    assert snapshot(tmp_path) == before
