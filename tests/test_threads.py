"""Calls side by side, and BLAS in the threads that make them."""

import threading
import time

import dask
import numpy as np
import pytest
import threadpoolctl

import xinterp as xi
from tests.oracles import layout, points_at, samples_of, waves
from xinterp.mapping import plan
from xinterp.notices import collecting, warn
from xinterp.threads import core_count, map_over_cores, one_blas_thread


def blas_threads(_=None):
    libraries = threadpoolctl.threadpool_info()
    return {each["num_threads"] for each in libraries if each["user_api"] == "blas"}


@pytest.mark.parametrize("workers", [1, 2, 5])
def test_results_and_notices_keep_the_order_of_the_items(workers):
    def work(item):
        time.sleep(0.002 * (6 - item))
        warn("example", str(item))
        return item * item

    with dask.config.set(num_workers=workers), collecting() as notices:
        assert map_over_cores(work, range(6)) == [0, 1, 4, 9, 16, 25]
    assert [notice.text for notice in notices] == list("012345")


@pytest.mark.parametrize("workers", [1, 3])
def test_the_first_error_comes_after_the_notices_before_it(workers):
    def work(item):
        warn("example", str(item))
        if item >= 2:
            time.sleep(0.02 if item == 2 else 0)
            raise ValueError(item)

    error = pytest.raises(ValueError, match="2")
    with dask.config.set(num_workers=workers), collecting() as notices, error:
        map_over_cores(work, range(6))
    assert [notice.text for notice in notices] == list("012")


def test_calls_run_side_by_side_and_do_not_spread_further():
    everyone = threading.Barrier(3, timeout=30)

    def work(_):
        everyone.wait()
        return core_count(), blas_threads()

    with dask.config.set(num_workers=3):
        assert core_count() == 3
        assert map_over_cores(work, range(3)) == [(1, {1})] * 3


@pytest.mark.parametrize("scheduler", ["threads", "synchronous"])
def test_a_task_counts_one_core(scheduler):
    with dask.config.set(scheduler=scheduler, num_workers=3):
        assert dask.delayed(core_count)().compute() == 1


def test_blas_stays_held_until_the_last_thread_leaves():
    entered, left, seen = threading.Event(), threading.Event(), []

    def outlast():
        with one_blas_thread():
            entered.set()
            left.wait(30)
            seen.append(blas_threads())

    with one_blas_thread():  # loads every library
        pass
    before = blas_threads()
    other = threading.Thread(target=outlast)
    with one_blas_thread():
        other.start()
        entered.wait(30)
    left.set()
    other.join()
    assert seen == [{1}]
    assert blas_threads() == before


def map_blas_threads(patch=setattr):
    """Give BLAS three threads, and make each cell of a map the number that it had there."""
    with one_blas_thread():  # loads every library
        pass
    # In a thread that ends, since threadpoolctl heeds only the first living thread to set a limit.
    setter = threading.Thread(target=threadpoolctl.threadpool_limits, args=(3, "blas"))
    setter.start()
    setter.join()
    assert blas_threads() == {3}
    derive = plan.derive
    patch(plan, "derive", lambda *given: np.full_like(derive(*given), max(blas_threads())))


@pytest.fixture
def spied_map(meuse, monkeypatch):
    with one_blas_thread():
        pass
    original = threadpoolctl.threadpool_limits(None)
    with original:  # so that it has no hold on the limit
        pass
    map_blas_threads(monkeypatch.setattr)
    method = xi.Kriging(variogram=xi.Variogram("exponential", psill=1, range=300))
    yield xi.interpolate(meuse["zinc"], xi.Grid.around(meuse, 100), method, chunks=8)
    assert blas_threads() == {3}
    with original:
        pass


@pytest.mark.parametrize("scheduler", ["threads", "synchronous", "processes"])
def test_blas_has_one_thread_in_every_chunk(spied_map, scheduler):
    settings = {"num_workers": 2, "multiprocessing.initializer": map_blas_threads}
    with dask.config.set(settings, scheduler=scheduler):
        assert np.unique(spied_map).tolist() == [1]


def test_blas_has_one_thread_on_a_cluster(spied_map, cluster):
    distributed = pytest.importorskip("distributed")
    with distributed.Client(cluster) as client:
        client.wait_for_workers(1)
        client.run(map_blas_threads)
        assert np.unique(spied_map).tolist() == [1]
        assert list(client.run(blas_threads).values()) == [{3}]


@pytest.mark.parametrize("crs", [None, 4326])
def test_a_large_fit_and_its_map_have_the_same_bits_on_any_number_of_cores(crs):
    xy = layout("uniform", 9000, 0) / 2
    samples, places = samples_of(xy, waves(xy, 10, 0), crs), points_at(xy[:500] + 0.1, crs)
    maps = []
    for workers in 1, 3:
        with dask.config.set(num_workers=workers):
            maps.append(xi.interpolate(samples, places, output=["estimate", "variance"]))
    assert maps[0].identical(maps[1])
