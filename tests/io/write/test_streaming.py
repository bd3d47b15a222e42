"""Each chunk is computed once and then forgotten, on every scheduler."""

import os
import threading
import weakref
from collections import Counter

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from dask.callbacks import Callback
from distributed import Client
from numpy.testing import assert_allclose, assert_array_equal
from rasterio.env import get_gdal_config

import xinterp as xi
from tests.rasters import EXTENSIONS, noise, raster, read
from xinterp.io.write.stack import as_map_stack
from xinterp.io.write.stream import stream

SIDE, BLOCKS = 8, 6
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


class State:
    """Stands for a fitted method. It logs each chunk, and each time that it is unpickled."""

    def __init__(self, log):
        self.log = log

    def note(self, line):
        with self.log.open("a") as file:
            file.write(f"{line}\n")

    def __setstate__(self, state):
        self.__dict__.update(state)
        self.note(f"arrived {os.getpid()}")


def two_variables(state, block_id=None):
    state.note(f"chunk {block_id}")
    number = block_id[1] * BLOCKS + block_id[2]
    return np.stack([np.full((SIDE, SIDE), float(value)) for value in (number, -number)])


def stacked(log):
    """A Dataset built as `interpolate` builds one, and its values."""
    state = dask.delayed(State(log), name=f"state-{log}", traverse=False)
    chunks = ((2,), (SIDE,) * BLOCKS, (SIDE,) * BLOCKS)
    stack = da.map_blocks(two_variables, state, chunks=chunks, meta=np.empty((0, 0, 0)))
    numbers = np.kron(np.arange(BLOCKS**2).reshape(BLOCKS, -1), np.ones((SIDE, SIDE)))
    like = raster(numbers)
    data = xr.Dataset({"a": like.copy(data=stack[0]), "b": like.copy(data=stack[1])})
    return data, np.stack([numbers, -numbers])


def logged(log, word):
    return Counter(line for line in log.read_text().splitlines() if line.startswith(word))


@pytest.fixture(scope="module")
def client():
    with Client(n_workers=2, threads_per_worker=1, set_as_default=False, **LOOPBACK) as client:
        yield client


@pytest.fixture
def scheduler(request):
    name = request.param
    chosen = request.getfixturevalue("client") if name == "cluster" else name
    with dask.config.set(scheduler=chosen, num_workers=2):
        yield name


def on(*names):
    return pytest.mark.parametrize("scheduler", names, indirect=True)


@on("synchronous", "threads", "cluster")
@pytest.mark.parametrize("extension", EXTENSIONS)
def test_each_chunk_is_computed_once_for_all_bands(tmp_path, scheduler, extension):
    data, expected = stacked(tmp_path / "log")
    assert_array_equal(read(xi.write(data, tmp_path / f"map{extension}")), expected)
    assert list(logged(tmp_path / "log", "chunk").values()) == [1] * BLOCKS**2


@on("cluster")
def test_the_state_reaches_each_worker_once_and_the_end_frees_it(tmp_path, scheduler, client):
    data, expected = stacked(tmp_path / "log")
    client.amm.stop()  # it drops the copy of a worker that happens to be idle
    assert_array_equal(read(xi.write(data, tmp_path / "map.tif")), expected)
    arrivals = logged(tmp_path / "log", "arrived")
    arrivals.pop(f"arrived {os.getpid()}", None)  # the scheduler's own copy
    assert set(arrivals.values()) == {1}
    for _ in range(200):
        if client.cluster.scheduler.tasks:
            threading.Event().wait(0.05)
    assert not client.cluster.scheduler.tasks


@on("threads", "processes", "cluster")
def test_chunks_that_several_blocks_need_are_computed_once(tmp_path, scheduler):
    data, expected = stacked(tmp_path / "log")
    anomaly = (data.a - data.a.mean()).chunk(11)
    assert_allclose(read(xi.write(anomaly, tmp_path / "m.tif"))[0], expected[0] - 17.5)
    assert set(logged(tmp_path / "log", "chunk").values()) == {1}


@on("threads", "cluster")
def test_a_slice_computes_only_its_chunks_and_persisted_data_none(tmp_path, scheduler):
    data, expected = stacked(tmp_path / "log")
    window = data.isel(x=slice(3, 12), y=slice(1, 4))
    assert_array_equal(read(xi.write(window, tmp_path / "m.tif")), expected[:, 1:4, 3:12])
    assert len(logged(tmp_path / "log", "chunk")) == 2
    assert_array_equal(read(xi.write(data.persist(), tmp_path / "m.tif")), expected)


@pytest.mark.may_warn("outliers")
@on("cluster")
def test_a_mask_and_a_covariate_that_were_persisted_on_the_cluster(tmp_path, client, scheduler):
    height = raster(np.random.default_rng(0).normal(size=(20, 20)), chunks=7)
    points = xi.as_points(height[::3, ::3].compute() ** 3)["zinc"]
    method = xi.Kriging(variogram=xi.Variogram("spherical", psill=1, range=50))

    def run(height):
        return xi.interpolate(points, height, method, mask=height > 0, covariates={"h": height})

    expected = run(height.compute()).compute(scheduler="synchronous")
    assert 100 < expected.count() < 300
    with client.as_current():
        assert_array_equal(run(height.persist()).persist(), expected)
        path = xi.write(run(height.persist()), tmp_path / "map.tif", dtype="float64")
    assert_array_equal(read(path)[0], expected)


@on("threads", "cluster")
def test_a_stalled_writer_holds_the_workers_back(tmp_path, scheduler):
    data, _ = stacked(tmp_path / "log")
    with stream(as_map_stack(data), lambda piece, values: values, lambda *_: None) as pieces:
        next(pieces)
        threading.Event().wait(0.5)
    assert len(logged(tmp_path / "log", "chunk")) <= BLOCKS**2 // 3


def test_written_chunks_are_forgotten(tmp_path):
    data, _ = stacked(tmp_path / "log")
    seen = []
    with stream(as_map_stack(data), lambda piece, values: values.copy(), lambda *_: None) as pieces:
        for _, values in pieces:
            seen.append(weakref.ref(values))
            assert sum(reference() is not None for reference in seen) <= 12
    assert len(seen) == 2 * BLOCKS**2


@on("cluster")
def test_a_value_that_does_not_fit_is_reported_from_a_worker(tmp_path, scheduler):
    for extension in EXTENSIONS:
        with pytest.raises(xi.XinterpError, match="does not fit uint8"):
            xi.write(raster(noise(20, 20), chunks=5), tmp_path / f"m{extension}", dtype="uint8")
    assert not list(tmp_path.iterdir())


def test_a_chunk_that_kills_its_worker_is_explained(tmp_path):
    data = raster(noise(4, 4), chunks=4)
    deadly = data.copy(data=data.data.map_blocks(lambda _: os._exit(1), meta=np.empty((0, 0))))
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        Client(n_workers=1, **LOOPBACK),
        pytest.raises(xi.XinterpError, match="smaller `chunks`"),
    ):
        xi.write(deadly, tmp_path / "map.tif")


def test_a_scheduler_of_the_user_s_own_and_callbacks_work(tmp_path):
    data, expected = stacked(tmp_path / "log")
    with dask.config.set(scheduler=lambda graph, keys, **_: dask.get(graph, keys)):
        assert_array_equal(read(xi.write(data, tmp_path / "own.tif")), expected)
    tasks = []
    with Callback(pretask=lambda key, *_: tasks.append(key)):
        xi.write(data, tmp_path / "watched.tif")
    assert len(tasks) >= BLOCKS**2


@pytest.mark.parametrize("extension", EXTENSIONS)
def test_progress_counts_chunks_and_nothing_is_printed(tmp_path, capfd, extension):
    calls, cache = [], get_gdal_config("GDAL_CACHEMAX")
    data = raster(noise(20, 30), chunks=10)
    xi.write(data, tmp_path / f"map{extension}", progress=lambda *call: calls.append(call))
    assert calls == [(done, 6) for done in range(7)]
    assert capfd.readouterr() == ("", "")
    assert get_gdal_config("GDAL_CACHEMAX") == cache


def test_a_bar_shows_the_time_left_on_a_terminal(tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    xi.write(raster(noise(20, 30), chunks=10), tmp_path / "map.tif", progress=True)
    printed = capsys.readouterr()
    assert (printed.out, "left" in printed.err) == ("", True)


def test_unaligned_chunks_do_not_bloat_the_file(tmp_path):
    values = noise(700, 1500)
    sizes = [
        xi.write(raster(values, chunks=side), tmp_path / f"{side}.tif").stat().st_size
        for side in (256, 100)
    ]
    assert sizes[1] < 1.05 * sizes[0]
