"""Real interpolations on real clusters."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import dask
import numpy as np
import pytest
import xarray as xr
from distributed import Client
from numpy.testing import assert_array_equal

import xinterp as xi
from tests.clusters import separate_cluster
from tests.rasters import read
from xinterp.methods.table import METHOD_TYPES


@pytest.fixture(scope="module")
def maps(meuse, data):
    """A lazy map by every method, and one with a mask, a covariate and another CRS."""
    zinc, grid = meuse["zinc"], xi.Grid.around(meuse, 50)
    methods = [kind(radius=500) if kind is xi.KernelSmoother else kind() for kind in METHOD_TYPES]
    found = {type(each).__name__: xi.interpolate(zinc, grid, each, chunks=32) for each in methods}
    found["everything"] = xi.interpolate(
        zinc,
        xi.Grid.around(meuse, 50, crs=3035),
        xi.Kriging(transform="log", neighbors=24),
        output=["estimate", "stderr", "flags"],
        mask=data / "meuse" / "outline.geojson",
        covariates={"dist": data / "meuse" / "river_distance.tif"},
        chunks=32,
    )
    return found


@pytest.fixture(scope="module")
def expected(maps):
    computed = {name: lazy.compute(scheduler="synchronous") for name, lazy in maps.items()}
    return {
        name: np.stack(list(each.values()) if isinstance(each, xr.Dataset) else [each])
        for name, each in computed.items()
    }


@pytest.fixture
def scheduler(request, tmp_path):
    if request.param == "threads":
        with dask.config.set(scheduler="threads", num_workers=3):
            yield
    elif request.param == "processes":
        pool = ProcessPoolExecutor(2, multiprocessing.get_context("spawn"))
        with pool, dask.config.set(scheduler="processes", pool=pool):
            yield
    else:
        with separate_cluster(tmp_path, workers=2) as (address, _), Client(address):
            yield


@pytest.mark.may_warn("overshoot")
@pytest.mark.parametrize("scheduler", ["threads", "processes", "cluster"], indirect=True)
def test_every_method_gives_the_same_map_on_every_scheduler(maps, expected, scheduler, tmp_path):
    for name, lazy in maps.items():
        path = xi.write(lazy, tmp_path / "map.tif", dtype="float64")
        assert_array_equal(read(path), expected[name], err_msg=name)
    assert_array_equal(maps["Kriging"].compute(), expected["Kriging"][0])


def test_the_write_outlives_a_worker_but_not_the_scheduler(meuse, tmp_path):
    zinc = xi.interpolate(meuse["zinc"], xi.Grid.around(meuse, 10), xi.IDW(), chunks=40)
    expected = zinc.values.astype("float32")

    def kill_halfway(process):
        return lambda done, total: done == total // 2 and process.kill()

    with separate_cluster(tmp_path, workers=2) as (address, processes), Client(address) as client:
        client.wait_for_workers(2, timeout=60)
        path = xi.write(zinc, tmp_path / "zinc.tif", progress=kill_halfway(processes[1]))
        assert len(client.nthreads()) == 1
        assert_array_equal(read(path)[0], expected)

        with pytest.raises(xi.XinterpError, match="scheduler"):
            xi.write(zinc + 1, path, progress=kill_halfway(processes[0]))
    assert_array_equal(read(path)[0], expected)
    assert not list(tmp_path.glob("*partial*"))
