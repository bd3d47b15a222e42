"""Going on after an interruption, and one file a step."""

import json
import signal
import subprocess
import sys

import dask
import numpy as np
import pytest
import rasterio
import xarray as xr
import zarr
from distributed import Client
from numpy.testing import assert_allclose, assert_array_equal

import xinterp as xi
from tests.io.write import job
from tests.paths import ROOT
from tests.rasters import noise, open_cf, raster, read, snapshot
from tests.weather import GIVEN, GRID, scene


def stop_at(share):
    def progress(done, total):
        if done >= share * total:
            raise KeyboardInterrupt

    return progress


def interrupt(data, path, share=0.8, **options):
    with pytest.raises(KeyboardInterrupt):
        xi.write(data, path, resume=True, progress=stop_at(share), **options)


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    return job.maps(tmp_path_factory.mktemp("whole")).values.astype(np.float32)


@pytest.mark.may_warn("outliers")
@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
@pytest.mark.parametrize(
    ("where", "name"), [("threads", "a.zarr"), ("cluster", "a.zarr"), ("threads", "a.tif")]
)
def test_a_killed_job_does_only_the_rest(tmp_path, request, expected, where, name):
    where = request.getfixturevalue("cluster") if where == "cluster" else where
    command = [
        sys.executable,
        "-m",
        "tests.io.write.job",
        tmp_path,
        tmp_path / name,
        where,
        "0.8",
    ]
    killed = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert killed.returncode == -signal.SIGKILL, killed.stderr
    assert not (tmp_path / name).exists()
    with dask.config.set(scheduler="threads") if where == "threads" else Client(where):
        maps = job.maps(tmp_path)
        assert job.computed(tmp_path) >= 0.8 * job.CHUNKS
        xi.write(maps, tmp_path / name, resume=True)
    assert job.computed(tmp_path) <= 0.25 * job.CHUNKS
    assert_array_equal(read(tmp_path / name), expected)
    assert [path.name for path in tmp_path.iterdir()] == [name]
    assert not [path for path in tmp_path.rglob(".*") if not path.name.startswith(".z")]


@pytest.mark.may_warn("outliers")
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.nc", {}),
        ("a.tif", {"cog": True}),
        ("a.zarr", {"append": "time"}),
        ("a.nc", {"append": "time"}),
    ],
)
def test_every_kind_of_write_resumes(tmp_path, expected, name, options):
    maps = job.maps(tmp_path)
    old = maps.copy(data=expected).assign_coords(time=maps.time - np.timedelta64(2, "D"))
    xi.write(old.chunk(maps.chunksizes) + 1, path := tmp_path / name)
    interrupt(maps, path, **options)
    assert_array_equal(read(path), expected + 1)
    job.computed(tmp_path)
    xi.write(job.maps(tmp_path), path, resume=True, **options)
    assert job.computed(tmp_path) == 0.2 * job.CHUNKS
    assert_array_equal(read(path)[-2:], expected)
    assert len(read(path)) == (4 if "append" in options else 2)
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.may_warn("outliers")
def test_chunks_of_another_job_are_refused(tmp_path):
    interrupt(job.maps(tmp_path), path := tmp_path / "a.zarr", 0.1)
    job.computed(tmp_path)
    before = snapshot(tmp_path)
    for maps, options in [
        (job.maps(tmp_path, shift=1e-9), {}),
        (job.maps(tmp_path, xi.Kriging()), {}),
        (job.maps(tmp_path) * 2, {}),
        (job.maps(tmp_path), {"dtype": "float64"}),
    ]:
        with pytest.raises(xi.XinterpError, match="other samples, or with another method"):
            xi.write(maps, path, resume=True, **options)
    assert snapshot(tmp_path) == before


@pytest.mark.may_warn("extrapolated")
@pytest.mark.parametrize("role", ["mask", "covariate", "data"])
def test_an_edit_inside_a_zarr_input_is_noticed(tmp_path, monkeypatch, role):
    monkeypatch.chdir(tmp_path)
    gauges, radar = scene(1)
    xi.write(radar[0].drop_vars("time").chunk(5), "in.zarr")

    def maps():
        if role == "data":
            return xr.open_zarr("in.zarr", decode_coords="all") * 2
        given = {"mask": "in.zarr"} if role == "mask" else {"covariates": {"radar": "in.zarr"}}
        return xi.interpolate(gauges[0].dropna("point"), GRID, GIVEN, chunks=5, **given)

    interrupt(maps(), "out.nc", 0.5)
    cell = int(np.setdiff1d(GRID.x, gauges.x[gauges.y == GRID.y[0]])[0] // 1000)  # under no gauge
    zarr.open_array("in.zarr/radar", mode="r+")[0, cell] = 0
    with pytest.raises(xi.XinterpError, match="an input has changed"):
        xi.write(maps(), "out.nc", resume=True)


def test_an_append_does_not_trust_chunks_that_another_has_written_over(tmp_path):
    cube = raster(noise(8, 4, 4), chunks={"time": 1})
    path = xi.write(cube[:2], tmp_path / "a.zarr")
    interrupt(cube[2:], path, append="time")
    with pytest.raises(KeyboardInterrupt):
        xi.write(-cube[2:], path, append="time", progress=stop_at(0.9))
    xi.write(cube[2:], path, append="time", resume=True)
    assert_array_equal(read(path), cube)


def test_a_damaged_chunk_is_computed_again_and_a_strange_folder_is_left(tmp_path):
    cube = raster(noise(5, 4, 4), chunks={"time": 1})
    interrupt(cube, path := tmp_path / "a.tif")
    for file, size in zip((tmp_path / "a.tif.partial" / "done").iterdir(), [0, 300], strict=False):
        file.write_bytes(file.read_bytes()[:size])
    assert_array_equal(read(xi.write(cube, path, resume=True)), cube)
    (tmp_path / "a.tif.partial").mkdir()
    (tmp_path / "a.tif.partial" / "thesis.txt").touch()
    with pytest.raises(xi.XinterpError, match="holds other files"):
        xi.write(cube, path, resume=True)


@pytest.mark.parametrize("extension", [".tif", ".nc", ".zarr"])
@pytest.mark.parametrize("steps", [1, 2, None])
def test_a_file_a_step_computes_each_chunk_once(tmp_path, extension, steps):
    cube = raster(noise(3, 6, 6), chunks=steps and {"time": steps, "x": 3})
    if steps:
        log = tmp_path / "computed"
        cube = cube.copy(data=cube.data.map_blocks(job.noting, log, meta=cube.data._meta))
    paths = xi.write(cube, f"{tmp_path}/{{time:%m}}/z_{{time:%Y%m%d}}{extension}", split="time")
    assert job.computed(tmp_path) == (cube.data.npartitions if steps else 0)
    names = [path.relative_to(tmp_path).with_suffix("").as_posix() for path in paths]
    assert names == ["02/z_20240228", "02/z_20240229", "03/z_20240301"]
    assert_array_equal([read(path)[0] for path in paths], noise(3, 6, 6))
    if extension != ".tif":
        assert_array_equal(open_cf(paths[1]).time, cube.time[1:2])


@pytest.mark.may_warn("dropped_rows", "no_structure")
def test_each_file_has_the_fit_of_its_own_step(tmp_path):
    gauges = scene(3)[0]
    cube = xi.interpolate(gauges, GRID, xi.Kriging(), output="stderr")
    with rasterio.open(xi.write(cube, tmp_path / "{time:%d}.tif", split="time")[1]) as file:
        text, values = file.tags()["xinterp_method"], file.read(1)
    assert list(json.loads(text)["per_step"]) == ["2024-01-02"]
    again = xi.interpolate(gauges[1], GRID, xi.method_from_json(text), output="stderr")
    assert_allclose(values, again, atol=1e-6)


@pytest.mark.may_warn("outliers")
def test_a_split_resumes_past_its_own_files(tmp_path, expected):
    pattern, options = tmp_path / "{time:%d}.tif", {"split": "time", "overwrite": False}
    interrupt(job.maps(tmp_path), pattern, **options)
    assert [path.name for path in tmp_path.glob("*.tif")] == ["01.tif"]
    job.computed(tmp_path)
    paths = xi.write(job.maps(tmp_path), pattern, resume=True, **options)
    assert job.computed(tmp_path) == 0.2 * job.CHUNKS
    assert_array_equal([read(path)[0] for path in paths], expected)
    assert sorted(tmp_path.iterdir()) == paths


@pytest.mark.parametrize("extension", [".tif", ".zarr"])
@pytest.mark.parametrize("fate", ["removed", "replaced"])
def test_a_resumed_split_makes_again_what_is_no_longer_its_own(tmp_path, extension, fate):
    cube, pattern = raster(noise(5, 4, 4), chunks={"time": 1}), tmp_path / f"{{time:%d}}{extension}"
    interrupt(cube, pattern, split="time")
    first = tmp_path / f"28{extension}"
    first.rename(tmp_path / "away") if fate == "removed" else xi.write(-cube[0], first)
    paths = xi.write(cube, pattern, split="time", resume=True)
    assert_array_equal([read(path)[0] for path in paths], cube)


def test_a_split_that_is_resumed_as_cogs_gives_only_cogs(tmp_path):
    cube, pattern = raster(noise(5, 4, 4), chunks={"time": 1}), tmp_path / "{time:%d}.tif"
    interrupt(cube, pattern, split="time")
    for path in xi.write(cube, pattern, split="time", resume=True, cog=True):
        with rasterio.open(path) as file:
            assert file.tags(ns="IMAGE_STRUCTURE")["LAYOUT"] == "COG"


def test_names_that_cannot_serve_are_refused_before_any_is_written(tmp_path):
    cube = raster(noise(3, 2, 2))
    (tmp_path / "01.tif").touch()
    for name, dim, message in [
        ("a.tif", "time", "needs a field for time"),
        ("{time.year}.tif", "time", "needs a field for time"),
        ("{time:%Y}.tif", "time", "Two steps would be written"),
        ("{time:%d}.tif", "time", "01.tif exists"),
        ("{day}.tif", "day", "no dimension 'day'"),
        ("{x}.tif", "x", "not the map's own x"),
    ]:
        with pytest.raises(xi.XinterpError, match=message):
            xi.write(cube, tmp_path / name, split=dim, overwrite=False)
    assert len(list(tmp_path.iterdir())) == 1
    labelled = cube.rename(time="run").assign_coords(run=["../a", "..", "b"])
    paths = xi.write(labelled, tmp_path / "{run}.tif", split="run")
    assert [path.relative_to(tmp_path).stem for path in paths] == [".._a", "_", "b"]
