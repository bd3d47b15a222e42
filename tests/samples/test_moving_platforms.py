"""Series in which every sample has a place of its own."""

import json
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xinterp as xi
from tests.notices import warns
from tests.weather import GIVEN, GRID, scene
from xinterp.samples import tracks

pytestmark = pytest.mark.filterwarnings("error::xinterp.XinterpWarning")


def voyages(days, each):
    random = np.random.default_rng(0)
    x, y = random.uniform(0, 10_000, (2, days * each))
    day = random.permutation(np.arange(days).repeat(each))
    z = (1 + day % 3) * np.sin(x / 2000 + day) * np.cos(y / 3000) + random.normal(0, 0.1, len(x))
    when = pd.Timestamp("2024-01-01") + pd.to_timedelta(day, "D")
    return pd.DataFrame({"x": x, "y": y, "when": when, "z": z})


@pytest.fixture
def both(monkeypatch):
    """The same samples as a full array and as tracks. One day has no value."""
    table = voyages(40, 15)
    table.loc[table["when"] == "2024-01-17", "z"] = np.nan
    full = xi.as_points(table, time="when", crs=GRID.crs)["z"]
    monkeypatch.setattr(tracks, "FEWEST_CELLS", 100)
    monkeypatch.setattr(tracks, "_CHUNK_CELLS", 2000)
    lazy = xi.as_points(table, time="when", crs=GRID.crs)["z"]
    assert lazy.chunks and not full.chunks
    return full, lazy


def test_the_samples_look_like_any_series(both):
    xr.testing.assert_identical(*both)


@pytest.mark.parametrize("method", [GIVEN, xi.IDW(), xi.Binned(statistic="count")], ids=str)
def test_the_maps_are_those_of_the_full_array(both, method):
    options = {"output": ["estimate", "distance", "flags"], "mask": "hull", "chunks": {"time": 7}}
    with warns("empty_steps"):
        full, lazy = (xi.interpolate(np.exp(at), GRID, method, **options).compute() for at in both)
    xr.testing.assert_allclose(full, lazy, atol=1e-8)


def test_every_step_gets_its_scale_and_its_covariate(both):
    full, lazy = both
    options = {"covariates": {"radar": scene(40)[1]}}
    with warns("empty_steps"):
        fitted = xi.fit(lazy, xi.Kriging(), **options)
    scales = json.loads(fitted.method.to_json())["per_step"]
    again = xi.Kriging(variogram=fitted.method.variogram, rescale=True)
    with warns("empty_steps"):
        expected = xi.interpolate(full, GRID, again, output=["estimate", "variance"], **options)
    found = fitted.predict(GRID, output=["estimate", "variance"])
    assert len(scales) == 40
    xr.testing.assert_allclose(found.compute(), expected.compute(), atol=1e-8)
    with warns("scored_on_subset", match="scores rest on 24 seeded steps of 40"):
        assert fitted.cross_validate().scores["n"] == 24 * 15


def test_memory_follows_the_samples():
    table = voyages(600, 80)  # 230 MB as a full array
    xi.interpolate(table[["x", "y", "z"]], GRID, xi.IDW()).compute()
    tracemalloc.start()
    try:
        cube = xi.interpolate(xi.as_points(table, time="when")["z"], GRID, xi.IDW()).compute()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 100e6
    alone = table[table["when"] == "2025-03-01"][["x", "y", "z"]]
    assert_allclose(cube.sel(time="2025-03-01"), xi.interpolate(alone, GRID, xi.IDW()))


def test_realizations_are_those_of_the_full_array(both):
    options = {"realizations": 2, "chunks": {"time": 1}}
    with warns("empty_steps"):
        full, lazy = (xi.simulate(at, GRID, GIVEN, **options) for at in both)
    assert_allclose(full[:, [0, 16, 39]], lazy[:, [0, 16, 39]], atol=1e-8)
