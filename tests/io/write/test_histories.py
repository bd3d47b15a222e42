"""After any history of appends, replacements, failures and resumes, a cube equals a plain model.

The model is a dict from each day to the number of the job that last wrote it. A job's number
decides its values and its method.
"""

import contextlib
import itertools
import json
import os
import shutil
import tempfile
from pathlib import Path
from typing import NamedTuple

import dask
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import xinterp as xi
from tests.rasters import noise, open_cf, raster

pytestmark = [
    pytest.mark.filterwarnings("ignore:Consolidated metadata is currently not part"),
    pytest.mark.filterwarnings("ignore:Object at .xinterp"),  # a draft that a kill has left
]
KINDS = ["netcdf", "zarr 2", "zarr 3", "zarr at a URL"]
CUBE = raster(noise(20, 2, 4))
START = dict.fromkeys([0, 2, 3], 0)


def maps(days, number):
    """Every third job writes empty maps, for which Zarr stores no chunk."""
    values = CUBE[list(days)] * (np.nan if number % 3 == 2 else 2.0**number)
    return values.assign_attrs(xinterp_method=xi.IDW(power=1 + number % 2).to_json())


def after(model, days, number, replace):
    """The model after a job, or None if the job must be refused."""
    if any(not replace if day in model else day < max(model) for day in days):
        return None
    return model | dict.fromkeys(days, number)


class Cube:
    def __init__(self, folder, kind):
        self.folder = Path(tempfile.mkdtemp(dir=folder))
        self.path = self.folder / ("cube.nc" if kind == "netcdf" else "cube.zarr")
        self.target = f"local://{self.path}" if "URL" in kind else self.path
        first = maps(START, 0).chunk(time=2, x=2)
        if kind == "zarr 3":
            first.to_dataset().to_zarr(self.path, zarr_format=3)
        else:
            xi.write(first, self.target, append="time")

    def write(self, days, number, **options):
        with dask.config.set(scheduler="sync"):
            xi.write(maps(days, number).chunk(time=1), self.target, append="time", **options)

    def equals(self, model, **reading):
        found = open_cf(self.path, **reading)["zinc"]
        expected = [maps([day], number)[0] for day, number in model.items()]
        return (
            np.array_equal(found.time, CUBE.time[list(model)])
            and np.array_equal(found, expected, equal_nan=True)
            and powers(found) == [1 + number % 2 for number in model.values()]
        )

    def check(self, model):
        assert self.equals(model)
        assert self.path.suffix == ".nc" or self.equals(model, consolidated=False)

    def check_tidy(self):
        assert not [at for at in self.folder.rglob(".*") if not at.name.startswith(".z")]
        assert not self.path.with_name(f"{self.path.name}.partial").exists()

    def check_untouched(self, model, days):
        """What a reader is promised between a kill and the next append."""
        kept = [day for day in model if day not in days]
        found = open_cf(self.path)["zinc"].sel(time=CUBE.time[kept].values)
        for day, values in zip(kept, found, strict=True):
            assert_array_equal(values, maps([day], model[day])[0])


def powers(cube):
    """Each step's power, according to the stored methods."""
    if "xinterp_methods" not in cube.attrs:
        return [xi.method_from_json(cube.attrs["xinterp_method"]).power] * len(cube)
    assert "xinterp_method" not in cube.attrs
    return [
        xi.method_from_json(json.dumps(run["method"])).power
        for run in json.loads(cube.attrs["xinterp_methods"])
        for _ in cube.time.sel(time=slice(run["first"], run["last"]))
    ]


@contextlib.contextmanager
def before_call(number, names, action):
    """Do `action` just before the given one of the calls of those functions of `os`."""
    calls = itertools.count()

    def wrapped(function):
        def call(*arguments, **options):
            if next(calls) == number:
                action()
            return function(*arguments, **options)

        return call

    with pytest.MonkeyPatch.context() as patch:
        for name in names:
            patch.setattr(os, name, wrapped(getattr(os, name)))
        yield


def killed(cube, moment, write):
    """Leave the disk as it was at that moment of the write. False if it was over by then."""
    frozen = cube.folder.with_suffix(".frozen")
    changes = "replace", "rename", "unlink", "rmdir", "fsync"
    with before_call(moment, changes, lambda: shutil.copytree(cube.folder, frozen)):
        write()
    if not frozen.exists():
        return False
    shutil.rmtree(cube.folder)
    frozen.rename(cube.folder)
    return True


def disk_full(cube, moment, write):
    def fail():
        raise OSError("No space left on device")

    try:
        with before_call(moment, ("replace", "fsync"), fail):
            write()
    except xi.XinterpError as error:
        assert "No space left" in str(error)
        return True
    return False


def interrupted(cube, moment, write):
    def progress(done, total):
        if done == moment % (total + 1):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write(progress=progress)
    return True


class Job(NamedTuple):
    offsets: set[int]  # of its days, from the cube's last
    replace: bool
    resume: bool
    fate: object
    moment: int
    is_repeated: bool


def run(cube, model, number, job):
    """Do the job, check the cube at each stage, and return the new model."""
    days = sorted(max(model) + offset for offset in job.offsets)

    def write(**options):
        cube.write(days, number, replace=job.replace, resume=job.resume, **options)

    if (new := after(model, days, number, job.replace)) is None:
        with pytest.raises(xi.XinterpError, match="already has the step|between others"):
            write()
        return model
    if not (job.fate(cube, job.moment, write) if job.fate else write()):
        return new
    if job.fate is killed:
        cube.check_untouched(model, days)
    else:
        cube.check(model)
    if job.is_repeated:
        try:
            write()
        except xi.XinterpError as error:  # only a record of the job tells that it had finished
            assert job.fate is killed and not job.resume and "already has the step" in str(error)
        else:
            cube.check_tidy()
        return new
    with pytest.raises(xi.XinterpError, match="between others"):  # it puts the cube in order
        cube.write([1], 0)
    if job.fate is killed and not cube.equals(model):
        return new
    shutil.rmtree(f"{cube.path}.partial", ignore_errors=True)  # the manual's way to give a job up
    return model


JOBS = st.builds(
    Job,
    st.sets(st.sampled_from([1, 2, 0, -1, -3]), min_size=1, max_size=3),
    st.sampled_from([True, True, False]),
    st.booleans(),
    st.sampled_from([None, killed, killed, disk_full, interrupted]),
    st.sampled_from(range(30)),
    st.booleans(),
)


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=8)
@given(jobs=st.lists(JOBS, min_size=4, max_size=6))
def test_the_cube_equals_the_model(tmp_path, kind, jobs):
    cube, model = Cube(tmp_path, kind), START
    for number, job in enumerate(jobs, start=1):
        model = run(cube, model, number, job)
        cube.check(model)


@pytest.mark.parametrize(
    ("kind", "fate", "resume"),
    [("zarr 2", killed, True), ("zarr 3", disk_full, False), ("netcdf", killed, True)],
)
def test_a_job_that_stops_at_any_moment_can_be_repeated(tmp_path, kind, fate, resume):
    for moment in itertools.count():
        cube = Cube(tmp_path, kind)

        def write(cube=cube):
            cube.write([3, 4], 1, replace=True, resume=resume)

        if not fate(cube, moment, write):
            break
        cube.check_untouched(START, [3, 4] if fate is killed else [])
        write()
        cube.check(START | {3: 1, 4: 1})
        cube.check_tidy()
    assert moment > 8


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("is_repeated", [True, False])
def test_a_kill_as_the_cube_changes_blocks_no_later_job(tmp_path, kind, is_repeated):
    cube, frozen = Cube(tmp_path, kind), tmp_path / "frozen"

    def has_changed():
        return (cube.path / ".xinterp_journal").exists() or (
            kind == "netcdf" and cube.path.stat().st_ino != before
        )

    before, unlink = cube.path.stat().st_ino, os.unlink

    def freezing(*arguments, **options):
        if has_changed() and not frozen.exists():
            shutil.copytree(cube.folder, frozen)
        unlink(*arguments, **options)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "unlink", freezing)
        patch.setattr(os, "remove", freezing)
        cube.write([4, 5], 1, resume=True)
    shutil.rmtree(cube.folder)
    frozen.rename(cube.folder)
    if is_repeated:
        cube.write([4, 5], 1, resume=True)
    cube.write([6], 3, resume=True)
    cube.check(START | {4: 1, 5: 1, 6: 3})
    cube.check_tidy()
