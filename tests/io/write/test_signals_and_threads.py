"""A write stops on a signal at any moment, and writes in several threads leave each other alone."""

import json
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import dask
import distributed  # noqa: F401 (it adds to Dask's configuration when it is first imported)
import pytest
import rasterio
import xarray as xr
from numpy.testing import assert_array_equal

import xinterp as xi
from tests.paths import ROOT
from tests.rasters import EXTENSIONS, noise, raster, read


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork and POSIX signals")
@pytest.mark.parametrize("kind", [".tif", ".tif cog", ".zarr", ".nc", ".asc"])
def test_a_signal_at_any_moment_leaves_a_whole_map_and_no_draft(tmp_path, kind):
    extension, *cog = kind.split()
    (tmp_path / "out").mkdir()
    path = tmp_path / "out" / f"map{extension}"
    run = subprocess.run(
        [sys.executable, "-m", "tests.io.write.interrupted_writer", path, *cog],
        cwd=ROOT,
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stderr
    outcomes = json.loads(run.stdout)
    assert len(outcomes) == 8
    for outcome in outcomes:
        assert outcome["stopped"], (outcome, run.stderr)
        assert set(outcome["beside"]) <= {path.name, "map.prj"}, outcome
        if new := outcome.get("replaced by"):
            assert "chunk" not in outcome
            if extension == ".asc":
                with rasterio.open(new) as file:
                    values = file.read(masked=True).filled(float("nan"))
            else:
                values = read(Path(new))
            assert_array_equal(values[0], noise(300, 300))


@pytest.mark.parametrize("name", ["xinterp-scheduler", "xinterp-netcdf"])
def test_ctrl_c_while_a_thread_starts_leaves_none_running(tmp_path, monkeypatch, name):
    start, started = threading.Thread.start, []

    def start_and_interrupt(thread):
        start(thread)
        if thread.name.startswith(name) and not started:
            started.append(thread)
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(threading.Thread, "start", start_and_interrupt)
    # A shell starts background jobs with Ctrl-C ignored.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            xi.write(raster(noise(300, 300), chunks=64), tmp_path / "map.nc")
    finally:
        signal.signal(signal.SIGINT, before)
    assert not started[0].is_alive()
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("extension", EXTENSIONS)
def test_threads_each_write_their_own_file(tmp_path, extension):
    source, before = (
        xi.write(raster(noise(40, 40)), tmp_path / "source.nc"),
        dask.config.config.copy(),
    )
    with xr.open_dataset(source, chunks=10, decode_coords="all") as lazy:

        def write(number):
            return xi.write(lazy * 2**number, tmp_path / f"{number}{extension}")

        with ThreadPoolExecutor(6) as threads:
            paths = list(threads.map(write, range(12)))
    for number, path in enumerate(paths):
        assert_array_equal(read(path)[0], noise(40, 40) * 2**number)
    assert dask.config.config == before
