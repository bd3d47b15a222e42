"""Finding holes, holding them out whole, and the choice in depth, in time and over a background."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xinterp as xi
from tests.notices import may_warn
from xinterp.api.gather import gather
from xinterp.fitted.inputs import Extras
from xinterp.fitting.map_scores import scores_of
from xinterp.samples.gather import gather_sites
from xinterp.samples.holes import holes_of

MODEL = xi.Variogram("exponential", psill=1, range=200, vertical_range=20, nugget=0.01)
GIVEN = xi.Kriging(variogram=MODEL)


def table(holes=16, levels=10, slant=0.0):
    """Each hole has a level of its own, which only its own samples give away."""
    random = np.random.default_rng(0)
    hole, depth = np.arange(holes).repeat(levels), np.tile(3.0 * np.arange(levels) + 1, holes)
    east, north = 100 * np.array(np.divmod(range(holes), 4)) + random.uniform(0, 40, (2, holes))
    turn = random.uniform(0, 7, holes)[hole]
    x, y = east[hole] + slant * depth * np.cos(turn), north[hole] + slant * depth * np.sin(turn)
    values = depth / 5 + np.sin(x / 150) + random.normal(size=holes)[hole]
    values += random.normal(0, 0.03, len(x))
    return pd.DataFrame({"x": x, "y": y, "depth": depth, "v": values}), hole


def points(rows):
    return xi.as_points(rows, vertical="depth")


def assert_finds(rows, holes):
    sites = gather_sites(points(rows), "v")
    found = holes_of(sites)[sites.rows]
    assert (pd.factorize(found)[0] == pd.factorize(holes)[0]).all()


@pytest.mark.parametrize("slant", [0, 0.02, 1])
@pytest.mark.parametrize("unit", [1, 1000])
def test_holes_are_found_in_any_unit(slant, unit):
    rows, holes = table(slant=slant)
    assert_finds(rows.assign(depth=rows.depth * unit), holes)


def test_a_hole_goes_on_below_a_stretch_without_samples():
    rows, holes = table(levels=50, slant=0.1)
    kept = ~rows.depth.between(45, 100).values
    assert_finds(rows[kept], holes[kept])


def test_slanted_holes_may_overlap_in_plan():
    rows, holes = table(8, 60)
    assert_finds(rows.assign(x=50.0 * holes + rows.depth, y=0.0), holes)


@pytest.mark.parametrize("count", [12, 400])
def test_scattered_samples_form_no_holes(count):
    rows = pd.DataFrame(np.random.default_rng(0).random((count, 4)), columns=[*"xy", "depth", "v"])
    assert_finds(rows, np.arange(count))


@pytest.mark.parametrize("slant", [0, 0.5])
def test_the_default_folds_and_the_printed_accuracy_leave_one_hole_out(slant):
    rows, holes = table(slant=slant)
    expected = np.concatenate(
        [
            xi.interpolate(points(rows[~own])["v"], points(rows[own]).drop_vars("v"), GIVEN)
            for own in (holes == hole for hole in range(16))
        ]
    )
    check = xi.cross_validate(points(rows), GIVEN)
    np.testing.assert_allclose(check.points["estimate"], expected, atol=1e-8)
    inputs = gather(points(rows), GIVEN, Extras())
    beside, on_map = scores_of(inputs, "v", check.method, None, None, None)
    assert beside["rmse"] == pytest.approx(check.scores["rmse"])
    assert on_map["rmse"] > 0.7 * beside["rmse"]


@pytest.mark.parametrize("folds", ["loo", 5, "blocks", ("blocks", 90), "like_map"])
def test_no_fold_splits_a_hole(folds):
    rows, _ = table(72, 8, slant=0.5)
    near = xi.Kriging(variogram=MODEL, neighbors=16)
    check = xi.cross_validate(points(rows), near, folds=folds).points
    errors = np.abs(check["estimate"] - check["observed"])
    one_by_one = xi.cross_validate(points(rows), near, folds=np.arange(len(rows)) % 7).scores
    assert errors.median() > 4 * one_by_one["mae"]


def test_select_in_depth_agrees_with_auto():
    samples = points(table(10, 8)[0].assign(v=lambda at: np.exp(at.v)))
    with may_warn("no_structure"):
        choice, fitted = xi.select(samples), xi.fit(samples)
    assert choice.best == fitted.method and choice.best.transform == "log"
    assert not choice.table["error"].any()
    own = xi.cross_validate(samples, choice.best).scores
    assert choice.validation.scores["rmse"] == pytest.approx(own["rmse"])
    with pytest.raises(xi.XinterpError, match="depths"):
        xi.select(samples, "exhaustive")


def stations(count=20, days=30):
    """Weather that passes, over a lasting level of each station's own."""
    random = np.random.default_rng(0)
    (x, y), day = random.uniform(0, 100, (2, count)), np.arange(days)[:, None]
    values = np.sin(x / 40 + day / 2) + random.normal(size=count)
    values += random.normal(0, 0.1, values.shape)
    coordinates = {
        "x": ("point", x),
        "y": ("point", y),
        "time": pd.date_range("2020", periods=days),
    }
    return xr.DataArray(values, coordinates, ("time", "point"), "v")


def test_across_time_is_tried_on_readings_or_on_stations():
    series = stations()
    joined = xi.fit(series, xi.Kriging(across_time=True)).method
    assert joined.variogram.time_range.endswith("D")
    scores = {
        folds: xi.cross_validate(series, joined, folds=folds).scores
        for folds in ("loo", 4, "blocks", "like_map")
    }
    assert scores["loo"]["rmse"] < scores[4]["rmse"] < 0.2
    assert scores[4]["n"] == series.size and 0.85 < scores[4]["coverage90"] < 0.95
    assert min(scores["blocks"]["rmse"], scores["like_map"]["rmse"]) > 0.6
    choice = xi.select(series, [xi.IDW(), joined], folds=4)
    assert choice.best.across_time and choice.validation.scores["rmse"] < 0.2


@pytest.mark.parametrize("count", [2, 3, 6, 30])
def test_auto_fades_to_the_background(count):
    grid = xi.Grid.from_bounds((0, 0, 1000, 100), 20)
    background = xr.DataArray(np.tile(grid.x / 50, (5, 1)), {"y": grid.y, "x": grid.x}, ("y", "x"))
    x, y = np.random.default_rng(0).uniform(20, 80, (2, count))
    samples = xi.as_points({"x": x, "y": y, "v": x / 50 + 2 + np.sin(y / 15)})["v"]
    fitted = xi.fit(samples, background=background)
    assert (fitted.method.mean, fitted.method.transform) == (0, None)
    departures = fitted.predict(grid) - background
    assert abs(departures[:, -1]).max() < 0.05 and departures.max() > 0.2
    check = xi.cross_validate(samples, fitted.method, background=background).points
    np.testing.assert_allclose(check["observed"], samples)
    assert (check["estimate"] > x / 50).all()


def test_the_local_variance_follows_depth():
    rows, _ = table(40, 10)
    rows["v"] = np.exp(-rows.depth / 10) * np.random.default_rng(1).normal(size=len(rows))
    profile = points(rows[:10].assign(x=450.0, y=170.0)).drop_vars("v")
    method = xi.Kriging(variogram=MODEL, local_variance=True)
    stderr = xi.interpolate(points(rows)["v"], profile, method, output="stderr").values
    assert stderr[0] > 2 * stderr[-1]
