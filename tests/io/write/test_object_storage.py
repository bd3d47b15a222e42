"""Outputs at a URL, on moto's S3 server, which the tests start on the loopback interface."""

import json
import logging
import os
import traceback
import uuid

import fsspec
import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner
from distributed import Client
from moto.server import ThreadedMotoServer
from numpy.testing import assert_array_equal
from rio_cogeo import cog_validate

import xinterp as xi
from tests.io.write.test_resume_and_split import stop_at
from tests.rasters import noise, raster, read
from xinterp.cli.main import main
from xinterp.io.write.folders import Remote

KEY, SECRET = "dummy-key-0815", "dummy/secret+4711"
CUBE = raster(noise(4, 6, 6), chunks={"time": 2, "x": 3})


@pytest.fixture(scope="module")
def options():
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        patch.setenv("AWS_CONFIG_FILE", os.devnull)
        patch.setenv("AWS_SHARED_CREDENTIALS_FILE", os.devnull)
        server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
        server.start()
        yield {
            "key": KEY,
            "secret": SECRET,
            "endpoint_url": "http://127.0.0.1:{1}".format(*server.get_host_and_port()),
            "client_kwargs": {"region_name": "eu-west-1"},
            "config_kwargs": {"proxies": {}},
        }
        server.stop()


class Bucket:
    def __init__(self, options, folder):
        self.options, self.folder, self.name = options, folder, uuid.uuid4().hex
        self.system = fsspec.filesystem("s3", use_listings_cache=False, **options)
        self.system.mkdir(self.name)
        self.contents = {}

    def write(self, data, key, **options):
        return xi.write(data, f"s3://{self.name}/{key}", storage_options=self.options, **options)

    def files(self):
        listed = self.system.find(self.name, detail=True)
        for name, facts in listed.items():
            if facts["ETag"] not in self.contents:
                self.contents[facts["ETag"]] = self.system.cat_file(name)
        return {name.partition("/")[2]: self.contents[at["ETag"]] for name, at in listed.items()}

    def copy(self):
        """A folder with all that a reader would see now."""
        folder = self.folder / uuid.uuid4().hex
        for name, content in self.files().items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(content)
        return folder


@pytest.fixture
def bucket(options, tmp_path):
    return Bucket(options, tmp_path)


@pytest.mark.parametrize("on_cluster", [False, True])
def test_zarr_and_a_cog(bucket, request, on_cluster):
    large = raster(noise(300, 600), chunks=256)
    client = Client(request.getfixturevalue("cluster")) if on_cluster else None
    try:
        url = bucket.write(CUBE, "a.zarr")
        bucket.write(large, "a.tif", cog=True)
    finally:
        if client:
            client.close()
    assert_array_equal(xr.open_zarr(url, storage_options=bucket.options)["zinc"], CUBE)
    assert_array_equal(read((folder := bucket.copy()) / "a.tif")[0], large)
    assert cog_validate(folder / "a.tif", quiet=True)[0]
    assert sorted(path.name for path in folder.iterdir()) == ["a.tif", "a.zarr"]
    assert not [at for at in bucket.files().values() if KEY.encode() in at or SECRET.encode() in at]


def test_the_other_formats_and_options(bucket):
    for name in "a.zarr", "a.nc":
        for steps in CUBE[:1], CUBE[1:]:
            bucket.write(steps, name, append="time")
        with pytest.raises(xi.XinterpError, match="--overwrite"):
            bucket.write(CUBE, name, overwrite=False)
        assert_array_equal(read(bucket.copy() / name), CUBE)
    urls = bucket.write(CUBE[:2], "days/{time:%d}.asc", split="time")
    assert urls == [f"s3://{bucket.name}/days/{day}.asc" for day in (28, 29)]
    assert {"days/28.asc", "days/28.prj"} <= set(bucket.files())
    bucket.system.pipe(
        {f"{bucket.name}/b.tif.ovr": b"old", f"{bucket.name}/b.zarr/thesis": b"mine"}
    )
    bucket.write(CUBE, "b.tif")
    with pytest.raises(xi.XinterpError, match="never replaced"):
        bucket.write(CUBE, "b.zarr")
    assert {name for name in bucket.files() if name[0] == "b"} == {"b.tif", "b.zarr/thesis"}


@pytest.mark.parametrize("before", ["nothing", "another map", "earlier steps"])
def test_a_reader_never_takes_an_unfinished_map_for_a_finished_one(bucket, monkeypatch, before):
    old, new = CUBE[:2, :, :3], CUBE[2:, :, :3].chunk(time=1)
    if before != "nothing":
        bucket.write(old, "a.zarr")
    final = xr.concat([old, new], "time") if before == "earlier steps" else new
    put, move_to, seen = Remote.put, Remote.move_to, []

    def put_and_look(place, key, content):
        put(place, key, content)
        seen.append(bucket.copy() / "a.zarr")

    def move_and_look(place, other, keys):
        for key in keys:
            move_to(place, other, [key])
            seen.append(bucket.copy() / "a.zarr")

    monkeypatch.setattr(Remote, "put", put_and_look)
    monkeypatch.setattr(Remote, "move_to", move_and_look)
    bucket.write(new, "a.zarr", append="time" if before == "earlier steps" else None)
    states = []
    for store in seen:
        try:
            found = xr.open_zarr(store)["zinc"]
        except FileNotFoundError:
            states.append("none")
        else:
            whole = final if found.time[-1] == final.time[-1] else old
            assert_array_equal(found, whole)
            states.append("new" if whole is final else "old")
    order = {"nothing": "none new", "another map": "old none new", "earlier steps": "old new"}
    assert list(dict.fromkeys(states)) == order[before].split()


@pytest.mark.parametrize("name", ["a.zarr", "a.tif"])
@pytest.mark.parametrize("is_replacing", [False, True])
def test_a_failure_changes_nothing_and_can_be_resumed(bucket, name, is_replacing):
    if is_replacing:
        bucket.write(-CUBE[0], name)
    before, steps = bucket.files(), []
    with pytest.raises(KeyboardInterrupt):
        bucket.write(CUBE, name, progress=stop_at(0.7))
    assert bucket.files() == before
    with pytest.raises(KeyboardInterrupt):
        bucket.write(CUBE, name, progress=stop_at(0.7), resume=True)
    assert sum("/done/" in key for key in bucket.files()) == 3
    bucket.write(CUBE, name, resume=True, progress=lambda done, _: steps.append(done))
    assert_array_equal(read(bucket.copy() / name), CUBE)
    assert steps == [0, 1, 2, 3, 4]
    assert not [key for key in bucket.files() if "partial" in key or "unfinished" in key]


def test_no_message_shows_a_credential(options):
    for url, given in [
        ("s3://no-such-bucket/a.zarr", options),
        ("s3://no-such-bucket/a.tif", options),
        (f"unknown://{KEY}:{SECRET}@host/a.tif?token={SECRET}", {}),
        (f"unknown://{KEY}:{SECRET}@host/a.png", {}),
        ("s3://no-such-bucket/a.tif", options | {"config_kwargs": {"retries": {"mode": SECRET}}}),
        ("local.tif", options),
    ]:
        with pytest.raises(xi.XinterpError) as caught:
            xi.write(CUBE, url, storage_options=given)
        text = "".join(traceback.format_exception(caught.value))
        assert KEY not in text and "4711" not in text


def test_the_command_line(bucket, tmp_path):
    rows = [f"{x},{y},2024-01-0{day},{day}" for day in (1, 2) for x, y in [(0, 0), (30, 20)]]
    flags = [f"--storage-options=key={KEY}", "--storage-options", json.dumps(bucket.options)]
    flags += ["-r", "10", "-m", "idw", "--time", "day", "--append", "time", "--json"]
    url, points = f"s3://{bucket.name}/a.zarr", tmp_path / "day.csv"
    for own in rows[:2], rows[2:]:
        points.write_text("\n".join(["x,y,day,z", *own]))
        result = CliRunner().invoke(main, ["grid", str(points), url, *flags])
        assert json.loads(result.stdout)["written"] == [url], result.output
    assert_array_equal(read(bucket.copy() / "a.zarr").mean(axis=(1, 2)), [1, 2])
    for slip in [f"secret={SECRET}"], ["--storage-options", SECRET]:
        result = CliRunner().invoke(main, ["grid", str(points), url, *flags, *slip])
        assert result.exit_code and SECRET not in result.output


@pytest.mark.parametrize("name", ["a.zarr", "a.nc", "a.tif"])
def test_other_file_systems(tmp_path, name):
    url = f"memory://{uuid.uuid4().hex}/{name}"
    for data in -CUBE, CUBE:
        assert xi.write(data, url) == url
    system, path = fsspec.core.url_to_fs(url)
    system.get(path, str(tmp_path / name), recursive=True)
    assert_array_equal(read(tmp_path / name), CUBE)
    assert np.all(np.isnan(read(xi.write(CUBE * np.nan, f"file://{tmp_path}/{name}"))))
    system.rm(path.rpartition("/")[0], recursive=True)
