"""Independent fits on a cluster: that they run there, and give what they give without one."""

import os
import time

import dask
import pytest
import xarray as xr

import xinterp as xi
from tests import weather
from tests.clusters import separate_cluster
from tests.paths import ROOT
from xinterp.notices import collecting, warn
from xinterp.workers import map_over_workers

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def two_workers(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONPATH", str(ROOT))
        with separate_cluster(tmp_path_factory.mktemp("workers"), 2) as (address, _):
            with distributed.Client(address) as client:
                client.wait_for_workers(2, timeout=60)
            yield address


def process_of(item):
    time.sleep(0.02 * (6 - item))
    warn("example", str(item))
    return item, os.getpid()


def refuse_from_two(item):
    process_of(item)
    if item >= 2:
        raise xi.XinterpError(f"item {item}")


def test_calls_spread_over_the_workers_and_come_back_in_order(two_workers):
    with distributed.Client(two_workers) as client, collecting() as notices:
        items, processes = zip(*map_over_workers(process_of, range(6)), strict=True)
        assert set(processes) == set(client.run(os.getpid).values())
    assert items == tuple(range(6))
    assert [notice.text for notice in notices] == list("012345")


def test_the_first_refusal_comes_after_the_notices_before_it(two_workers):
    error = pytest.raises(xi.XinterpError, match="item 2")
    with distributed.Client(two_workers), collecting() as notices, error:
        list(map_over_workers(refuse_from_two, range(6)))
    assert [notice.text for notice in notices] == list("012")


def test_another_scheduler_keeps_the_calls_here(two_workers):
    with distributed.Client(two_workers), dask.config.set(scheduler="threads"), collecting():
        assert {process for _, process in map_over_workers(process_of, [4, 5])} == {os.getpid()}


def test_a_cluster_without_workers_is_not_waited_for(tmp_path):
    with separate_cluster(tmp_path, 0) as (address, _), distributed.Client(address), collecting():
        assert {process for _, process in map_over_workers(process_of, [4, 5])} == {os.getpid()}


def variables(meuse):
    fitted = xi.fit(meuse[["zinc", "copper", "elev"]], xi.Kriging())
    return xr.DataArray([method.to_json() for method in fitted.methods.values()])


def steps(_):
    fitted = xi.fit(weather.scene(days=4)[0], xi.Kriging(pooled=False))
    return xr.DataArray(fitted.method.to_json())


def folds(meuse):
    return xi.cross_validate(meuse["elev"], xi.Kriging(), folds=3, refit=True).points


def realizations(_):
    rain, places = weather.scene(days=2)[0], {"x": [10.0, 5200.0], "y": [70.0, 4100.0]}
    return xi.simulate(rain, places, weather.GIVEN, realizations=60)


@pytest.mark.parametrize(
    ("job", "tasks"), [(variables, 3), (steps, 4), (folds, 3), (realizations, 3)]
)
def test_fits_run_on_the_workers_and_give_the_same(job, tasks, meuse, two_workers):
    with collecting() as expected_notices:
        expected = job(meuse)
    with distributed.Client(two_workers) as client, collecting() as notices:
        before = client.run(calls_done)
        xr.testing.assert_identical(job(meuse), expected)
        assert sum(client.run(calls_done).values()) - sum(before.values()) == tasks + 1
    assert notices == expected_notices


def calls_done(dask_worker):
    """A job's tasks, and the one that holds what they share."""
    return dask_worker.state.executed_count
