"""Kriging lazy samples without a radius, and lazy samples with what else is known."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xinterp as xi
from xinterp.mapping.partitioned import coarse
from xinterp.mapping.partitioned.rows import RowReader
from xinterp.samples.lazy import subset

pytestmark = pytest.mark.may_warn("dropped_rows", "duplicates", "background_missing")

MODEL = xi.Variogram("exponential", psill=1, range=60, nugget=0.01)
KRIGING = xi.Kriging(variogram=MODEL)
SHORE = xi.Grid.from_bounds((40, 40, 64, 58), 1)  # of a lake around (70, 50)


@pytest.fixture(autouse=True)
def small_survey(monkeypatch):
    """So that these few samples are drawn from, and a halo holds only some of them."""
    monkeypatch.setattr(subset, "STAND_IN_SITES", 1000)
    monkeypatch.setattr(subset, "PATCHES", 1)
    monkeypatch.setattr(coarse, "_LEAST_HALO", 0)
    monkeypatch.setattr(coarse, "_LEAST_CELL", 1)


@pytest.fixture(scope="module")
def frame():
    random = np.random.default_rng(0)
    x, y = random.uniform((0, 0), (200, 100), (16_000, 2)).T
    z = 3 + np.sin(x / 17) * np.cos(y / 13) + random.normal(0, 0.1, len(x))
    table = pd.DataFrame({"x": x, "y": y, "z": z})[np.hypot(x - 70, y - 50) > 16]
    repeats = table[::3].assign(z=lambda rows: rows.z + 0.1)
    return pd.concat(
        [table, repeats, table[::5].assign(z=np.nan, x=table.x + 0.1)], ignore_index=True
    )


def parted(frame, count=3, **options):
    return xi.open_points(dd.from_pandas(frame, npartitions=count), **options)["z"]


def test_a_lake_is_filled_as_in_memory_by_pieces_that_hold_few_samples(frame, monkeypatch):
    held, read = [], RowReader.samples
    monkeypatch.setattr(
        RowReader, "samples", lambda *at, **by: held.append(at[1].shape[1]) or read(*at, **by)
    )
    found = xi.interpolate(parted(frame), SHORE, KRIGING, output=["estimate", "stderr"]).compute()
    exact = xi.interpolate(frame, SHORE, KRIGING, output=["estimate", "stderr"]).compute()
    assert np.sqrt(1 + (((found.z - exact.z) / exact.z_stderr) ** 2).mean()) < 1.02
    assert_allclose(found.z_stderr, exact.z_stderr, rtol=0.05)
    assert 0 < max(held) < 0.6 * len(frame)


@pytest.mark.parametrize("case", ["plain", "turned", "degrees"])
def test_the_map_depends_on_no_chunk_partition_or_target(frame, case):
    method, grid, options = KRIGING, SHORE, {}
    if case == "turned":
        turned = xi.Variogram("exponential", psill=1, range=60, nugget=0.01, azimuth=40, ratio=0.6)
        method = xi.Kriging(variogram=turned, transform="log", trend=1)
    if case == "degrees":
        frame, options = frame.assign(x=frame.x * 1e-5 + 7, y=frame.y * 1e-5 + 9), {"crs": 4326}
        grid = xi.Grid.from_bounds((7.0004, 9.0004, 7.0006, 9.0005), 1e-5, crs=4326)
    whole = xi.interpolate(parted(frame, 1, **options), grid, method).compute()
    tiles = parted(frame.sort_values("x", kind="stable", ignore_index=True), 8, **options)
    fitted = xi.fit(tiles, xi.method_from_json(whole.xinterp_method))
    assert np.isfinite(whole).all()
    assert_allclose(fitted.predict(grid, chunks=(9, 13)), whole, rtol=1e-10)
    row = xi.as_points({"x": whole.x.values[-3:], "y": np.full(3, whole.y[4])}, **options)
    assert_allclose(fitted.predict(row), whole[4, -3:], rtol=1e-10)


@pytest.mark.may_warn("far_targets")
def test_far_from_the_survey_the_map_is_its_mean(frame):
    found = xi.interpolate(parted(frame), {"x": [900, 9e4, 9e9], "y": [0, 0, 0]}, KRIGING)
    assert_allclose(found, found[2], atol=1e-3)
    assert found[2] == pytest.approx(3, abs=0.3)


@pytest.mark.parametrize("method", [KRIGING, xi.IDW(radius=5), xi.Binned()], ids=str)
def test_a_background_is_taken_off_and_added_back(frame, method):
    x, y = np.arange(-2, 150.0, 4), np.arange(-2, 104.0, 4)
    background = xr.DataArray(np.sin(x / 3) + y[:, None] / 9, {"y": y, "x": x}, ("y", "x"))
    found = xi.interpolate(parted(frame), SHORE, method, background=background)
    expected = xi.interpolate(frame, SHORE, method, background=background)
    assert np.isfinite(expected).mean() > 0.2
    assert_allclose(found, expected, atol=0.15 if method is KRIGING else 1e-9)


@pytest.mark.parametrize("name", ["censored", "secondary"])
def test_what_lazy_samples_cannot_take_is_refused(frame, name):
    with pytest.raises(xi.XinterpError, match=f"take no `{name}`.*read_points"):
        xi.interpolate(parted(frame), SHORE, KRIGING, **{name: "z"})
