"""The shuffle on every scheduler, and when a worker is lost."""

import gc
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import dask
import pytest
from distributed import Client
from numpy.testing import assert_allclose

import xinterp as xi
from tests.clusters import separate_cluster
from tests.rasters import read
from xinterp.mapping.partitioned import exchange

GRID = xi.Grid.from_bounds((155_000, 463_000, 155_100, 463_100), 1)
METHOD = xi.IDW(radius=4)


@pytest.fixture
def files(cloud, tmp_path, monkeypatch):
    monkeypatch.setattr(exchange, "MOST_HELD", 0)
    (folder := tmp_path / "files").mkdir()
    for number in range(6):
        cloud[number::6].to_parquet(folder / f"{number}.parquet")
    return folder


@pytest.fixture(scope="module")
def expected(cloud):
    return xi.interpolate(cloud, GRID, METHOD).values


def mapped(files):
    return xi.interpolate(xi.open_points(files)["z"], GRID, METHOD, chunks=20)


@pytest.mark.may_warn("dropped_rows", "duplicates")
def test_threads_and_processes_shuffle_through_files_that_go_with_the_map(
    files, expected, tmp_path
):
    (scratch := tmp_path / "scratch").mkdir()
    with dask.config.set(temporary_directory=str(scratch)):
        lazy = mapped(files)
    assert_allclose(read(xi.write(lazy, tmp_path / "a.tif", dtype="float64"))[0], expected)
    assert sum(path.stat().st_size for path in scratch.rglob("*")) > 24 * 5000
    pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
    with pool, dask.config.set(scheduler="processes", pool=pool):
        assert_allclose(lazy, expected)
    del lazy
    gc.collect()
    assert not list(scratch.iterdir())


@pytest.mark.may_warn("dropped_rows", "duplicates")
def test_a_cluster_gives_the_same_map_and_outlives_a_worker(files, expected, tmp_path):
    defined_before = mapped(files)
    with separate_cluster(tmp_path, workers=2) as (address, processes), Client(address) as client:
        client.wait_for_workers(2, timeout=60)
        lazy = mapped(files)
        assert_allclose(lazy, expected)
        assert_allclose(lazy[30:50, 70:], expected[30:50, 70:])
        assert_allclose(defined_before, expected)
        with pytest.raises(xi.XinterpError, match="defined for a cluster"):
            lazy.compute(scheduler="synchronous")

        def kill_halfway(done, total):
            return done == total // 2 and processes[1].kill()

        path = xi.write(lazy, tmp_path / "a.tif", dtype="float64", progress=kill_halfway)
        assert len(client.nthreads()) == 1
        assert_allclose(read(path)[0], expected)

        lazy = mapped(files)
        (files / "4.parquet").write_bytes(b"PAR1")
        with pytest.raises(xi.XinterpError, match="4.parquet"):
            xi.write(lazy, tmp_path / "b.tif")
    assert not list(tmp_path.glob("*b.tif*"))


@pytest.mark.may_warn("dropped_rows", "duplicates")
def test_workers_fill_a_gap_as_threads_do(files, cluster):
    method = xi.Kriging(variogram=xi.Variogram("exponential", psill=1, range=20, nugget=0.01))
    on_threads = xi.interpolate(xi.open_points(files)["z"], GRID, method).compute()
    assert on_threads.notnull().all()
    with Client(cluster) as client:
        client.wait_for_workers(1, timeout=60)
        on_workers = xi.interpolate(xi.open_points(files)["z"], GRID, method, chunks=50)
        assert_allclose(on_workers, on_threads, atol=1e-9)
