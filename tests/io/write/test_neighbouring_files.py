"""What a write does to the files around it."""

import os
import sys

import numpy as np
import pytest
import rasterio
from numpy.testing import assert_array_equal

import xinterp as xi
from tests.rasters import EXTENSIONS, raster, read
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


@pytest.mark.may_warn("renamed")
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
