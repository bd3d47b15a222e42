"""Whatever goes wrong, the path holds the old output or none."""

import json
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import rasterio
import rioxarray
import xarray as xr
from numpy.testing import assert_array_equal

import xinterp as xi
from tests.paths import ROOT
from tests.rasters import EXTENSIONS, noise, raster, read, snapshot

every_format = pytest.mark.parametrize("extension", EXTENSIONS)
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")
OLD = [[1.0, 2.0]]


def doom(*arguments):
    return subprocess.run(
        [sys.executable, "-m", "tests.io.write.doomed_writer", *map(str, arguments)],
        cwd=ROOT,
        capture_output=True,
        text=True,
        timeout=120,
    )


@every_format
@pytest.mark.parametrize("failing", [(0, 0), (4, 4)])
@pytest.mark.parametrize("replacing", [False, True])
def test_a_failing_chunk_changes_nothing(tmp_path, extension, failing, replacing):
    def fail(block, block_id=None):
        if block_id == failing:
            raise OSError("the covariate is gone")
        return block

    path = tmp_path / f"map{extension}"
    if replacing:
        xi.write(raster(OLD), path)
    before = snapshot(tmp_path)
    data = raster(noise(50, 50), chunks=10)
    with pytest.raises(OSError, match="^the covariate is gone$"):
        xi.write(data.copy(data=data.data.map_blocks(fail, dtype=float)), path)
    assert snapshot(tmp_path) == before


@posix
@every_format
@pytest.mark.parametrize("fate", [signal.SIGINT, getattr(signal, "SIGKILL", None)])
def test_a_signal_leaves_the_old_output(tmp_path, extension, fate):
    path = xi.write(raster(OLD), tmp_path / f"map{extension}")
    assert doom(fate.name, path).returncode == -fate
    assert_array_equal(read(path)[0], OLD)
    leftovers = [other.name for other in tmp_path.iterdir() if other != path]
    assert len(leftovers) == (fate == signal.SIGKILL)
    assert all(".partial-" in name for name in leftovers)


@posix
@pytest.mark.parametrize("arguments", [[".tif"], [".tif", "cog"], [".zarr"], [".nc"]], ids="".join)
def test_a_limit_on_file_size_leaves_the_old_output(tmp_path, arguments):
    path = xi.write(raster(OLD), tmp_path / f"map{arguments[0]}")
    run = doom("limit", path, *arguments[1:])
    assert run.returncode == 0, run.stderr
    outcomes = list(json.loads(run.stdout).values())
    assert outcomes[:4] == ["refused"] * 4
    assert set(outcomes) <= {"refused", "whole"}


def test_a_full_disk_stops_the_work_at_once(tmp_path, monkeypatch):
    def full(*_):
        raise OSError("No space left on device")

    monkeypatch.setattr(Path, "write_bytes", full)
    done = []
    with pytest.raises(xi.XinterpError, match="No space left"):
        xi.write(
            raster(noise(9, 9), chunks=3), tmp_path / "m.tif", progress=lambda n, _: done.append(n)
        )
    assert done == [0]


def test_pixels_that_the_library_drops_in_silence_are_noticed(tmp_path, monkeypatch):
    monkeypatch.setattr(rasterio.io.DatasetWriter, "write", lambda *args, **options: None)
    with pytest.raises(xi.XinterpError, match="does not read back"):
        xi.write(raster(OLD), tmp_path / "map.tif")
    assert not list(tmp_path.iterdir())


@every_format
def test_overwrite_decides_whether_to_replace(tmp_path, extension):
    path = xi.write(raster(OLD, name="old"), tmp_path / f"map{extension}")
    with pytest.raises(xi.XinterpError, match="--overwrite"):
        xi.write(raster([[3.0, 4.0]]), path, overwrite=False)
    assert_array_equal(read(path), [OLD])
    xi.write(raster([[3.0, 4.0]]), path)
    assert_array_equal(read(path), [[[3, 4]]])
    assert list(tmp_path.iterdir()) == [path]


def test_a_file_that_appears_during_the_write_is_kept(tmp_path):
    path = tmp_path / "map.tif"
    with pytest.raises(xi.XinterpError, match="exists"):
        xi.write(raster(OLD), path, overwrite=False, progress=lambda *_: path.write_text("mine"))
    assert path.read_text() == "mine"


@every_format
def test_a_file_can_be_rewritten_from_itself(tmp_path, extension):

    values = noise(20, 20)
    path = xi.write(raster(values), tmp_path / f"map{extension}")
    opener = rioxarray.open_rasterio if extension == ".tif" else xr.open_dataset
    with opener(path, chunks={}) as source:
        xi.write(source * 2, path)
    assert_array_equal(read(path)[0], values * 2)


@every_format
def test_a_folder_of_other_things_is_never_replaced(tmp_path, extension):
    path = tmp_path / f"work{extension}"
    path.mkdir()
    (path / "thesis.txt").write_text("years of it")
    with pytest.raises(xi.XinterpError, match="never replaced"):
        xi.write(raster(OLD), path)
    assert (path / "thesis.txt").read_text() == "years of it"


def test_the_old_store_returns_if_the_new_one_cannot_move_in(tmp_path, monkeypatch):
    path = xi.write(raster(OLD), tmp_path / "map.zarr")
    before, rename = snapshot(tmp_path), Path.rename

    def refuse_draft(source, target):
        if source.name == "draft":
            raise OSError("no space")
        return rename(source, target)

    monkeypatch.setattr(Path, "rename", refuse_draft)
    with pytest.raises(xi.XinterpError, match="no space"):
        xi.write(raster([[3.0, 4.0]]), path)
    assert snapshot(tmp_path) == before


def test_the_old_file_s_overviews_do_not_outlive_it(tmp_path):
    path = xi.write(raster(np.zeros((8, 8))), tmp_path / "map.tif")
    with rasterio.Env(TIFF_USE_OVR=True), rasterio.open(path, "r+") as file:
        file.build_overviews([2])
    assert len(list(tmp_path.iterdir())) == 2
    xi.write(raster(np.ones((8, 8))), path)
    with rasterio.open(path) as file:
        assert (file.read(1, out_shape=(4, 4)) == 1).all()


@posix
def test_a_link_and_permissions_survive(tmp_path):
    real = xi.write(raster(OLD), tmp_path / "real.tif")
    real.chmod(0o640)
    link = tmp_path / "latest.tif"
    link.symlink_to(real)
    xi.write(raster([[3.0, 4.0]]), link)
    assert link.is_symlink()
    assert real.stat().st_mode & 0o777 == 0o640
    assert_array_equal(read(real), [[[3, 4]]])
