"""The manual's daily job: take the method from the cube, rescale it, and append."""

import dataclasses
import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose

import xinterp as xi
from tests.notices import warns
from tests.rasters import open_cf
from xinterp.cli.main import main

X, Y, NOISE = np.random.default_rng(0).uniform(0, 9e4, (3, 60))
DAYS = pd.date_range("2024-03-01", periods=5)
GRID = xi.Grid.from_bounds((0, 0, 9e4, 9e4), 1e4, 32633)
OUTPUTS = ["estimate", "stderr"]


def table(strengths):
    days = []
    for day, strength in zip(DAYS, strengths, strict=False):
        showers = 0.4 + np.sin(X / 2e4 + day.day) * np.cos(Y / 3e4) + NOISE / 5e5
        days.append(pd.DataFrame({"x": X, "y": Y, "date": day, "rain": strength * showers.clip(0)}))
    return pd.concat(days)


def gauges(*strengths):
    return xi.as_points(table(strengths), time="date", crs=32633)["rain"]


def stored_method(path):
    return xi.method_from_json(open_cf(path).attrs["xinterp_method"])


def add(rain, path, method=None):
    method = method or dataclasses.replace(stored_method(path), rescale=True)
    maps = xi.interpolate(rain, GRID, method, output=OUTPUTS, clip=(0, None))
    return xi.write(maps, path, append="time", replace=True, dtype="float64")


def assert_replays(rain, path):
    """Day by day, as the maps were made: `local_variance` is pooled over the steps of a call."""
    cube, method = open_cf(path), stored_method(path)
    for day in rain:
        again = xi.interpolate(day, GRID, method, output=OUTPUTS, clip=(0, None))
        stored = cube[list(again)].sel(time=day.time)
        assert_allclose(stored.to_dataarray(), again.to_dataarray(), atol=1e-6)


@pytest.mark.parametrize("pick", [lambda day: [day], lambda day: day], ids=["series", "lone"])
@pytest.mark.parametrize(
    "first", ["auto", xi.Kriging(transform="sqrt"), xi.Kriging(pooled=False)], ids=str
)
def test_a_job_that_began_on_dry_days_fits_anew_once(tmp_path, first, pick):
    rain, path = gauges(0, 0, 3, 0, 8), tmp_path / "rain.nc"
    for day in range(5):
        add(rain[pick(day)], path, None if day else first)
    fresh = xi.fit(rain[pick(2)], xi.Kriging() if first == "auto" else first)
    assert stored_method(path).variogram == fresh.method.variogram
    cube = open_cf(path)
    assert_allclose(cube["rain"][2], fresh.predict(GRID, clip=(0, None)).squeeze(), atol=1e-5)
    assert (cube["rain_stderr"].max(["x", "y"]) > 0).values.tolist() == [0, 0, 1, 0, 1]
    assert_replays(rain, path)


def test_on_the_command_line(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "dry.json").write_text(xi.fit(gauges(0), xi.Kriging()).method.to_json())
    table([0, 3]).query("date == date.max()").to_csv("wet.csv", index=False)
    line = "grid wet.csv a.nc --time date --crs 32633 -r 10000 --clip 0 none -m dry.json"
    refused = CliRunner().invoke(main, line.split())
    assert refused.exit_code and "--rescale" in refused.stderr
    done = CliRunner().invoke(main, f"{line} --rescale".split())
    assert done.exit_code == 0, done.stderr
    fresh = xi.fit(gauges(0, 3)[1:], xi.Kriging()).method.variogram
    assert stored_method(tmp_path / "a.nc").variogram(1e4) == pytest.approx(fresh(1e4), rel=1e-3)


def test_a_model_of_wet_and_dry_passes_a_dry_day(tmp_path):
    rain, path = gauges(3, 0, 8), tmp_path / "rain.nc"
    for day in range(3):
        add(rain[[day]], path, None if day else xi.Kriging(zeros=True))
    assert not open_cf(path)["rain"][1].any()
    assert_replays(rain, path)


def test_late_observations_of_a_day_that_seemed_dry(tmp_path):
    path, late = add(gauges(3, 0), tmp_path / "rain.nc", xi.Kriging()), gauges(3, 5)
    with warns("unfitted_steps", match="2024-03-02 was constant"):
        xi.fit(late[1:], stored_method(path))
    add(late[1:], path)
    unseen = xi.Kriging(variogram=stored_method(path).variogram, rescale=True)
    expected = xi.interpolate(late[1], GRID, unseen, output=OUTPUTS, clip=(0, None))["rain_stderr"]
    assert expected.min() > 0
    assert_allclose(open_cf(path)["rain_stderr"][1], expected, rtol=1e-5)
    assert_replays(late, path)


def test_a_flat_variogram_beside_steps_with_their_own(tmp_path):
    """Release 49a9380 stored such a method when freshly fitted days followed a dry one."""
    rain = gauges(0, 3, 8)
    document = json.loads(xi.fit(rain[:1], xi.Kriging()).method.to_json())
    wet = xi.fit(rain[1], xi.Kriging())
    own = json.loads(wet.method.to_json())["parameters"]["variogram"]
    document["per_step"]["2024-03-02"] = {"variogram": own}
    path = add(rain[:2], tmp_path / "rain.nc", xi.method_from_json(json.dumps(document)))
    assert_allclose(open_cf(path)["rain"][1], wet.predict(GRID, clip=(0, None)), atol=1e-5)
    add(rain[2:], path)
    assert_replays(rain, path)
