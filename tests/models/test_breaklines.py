"""Surfaces that follow breaklines: triangles, kriging and splines."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose

import xinterp as xi

LINE = shapely.LineString
RIVER = LINE([(30, -5, 10), (35, 50, 9.5), (30, 105, 9)])
LAKE = shapely.box(60, 55, 90, 85).difference(shapely.box(72, 67, 78, 73))
LINES = [RIVER, shapely.force_3d(LAKE, 12.5)]
MODEL = xi.Variogram("exponential", psill=4, range=60, nugget=0.05)
KRIGING, TIN = xi.Kriging(variogram=MODEL), xi.ProjectedNeighbor()
METHODS = {
    "tin": TIN,
    "natural": xi.NaturalNeighbor(),
    "auto": "auto",
    "kriging": KRIGING,
    "moving": xi.Kriging(variogram=MODEL, neighbors=8, radius=9),
    "log": xi.Kriging(transform="log"),
    "spline": xi.RBF(kernel="thin_plate"),
}


def samples(x, y, values, crs=None):
    return xi.as_points({"x": x, "y": y, "z": values}, crs=crs)["z"]


def at(places):
    return {"x": places[:, 0], "y": places[:, 1]}


def ground(x, y):
    away = shapely.distance(RIVER, shapely.points(x, y))
    return 10 - (y + 5) / 110 + 4 * np.tanh(away / 30)


def survey(count=120, seed=0):
    x, y = np.random.default_rng(seed).uniform(0, 100, (2, count))
    return samples(x, y, ground(x, y))


def settled():
    """Places on the river and in the lake, with their heights."""
    along = shapely.line_interpolate_point(RIVER, np.linspace(0, 1, 42), normalized=True)
    wet = [(61, 56, 12.5), (60, 70, 12.5), (85, 80, 12.5), (72, 70, 12.5)]
    return np.vstack([shapely.get_coordinates(along, include_z=True), wet])


@pytest.mark.parametrize("name", METHODS)
def test_the_surface_has_the_heights_all_along_and_keeps_its_samples(name):
    points, places = survey(), settled()
    fitted = pickle.loads(pickle.dumps(xi.fit(points, METHODS[name], breaklines=LINES)))
    assert_allclose(fitted.predict(at(places)), places[:, 2], atol=1e-9)
    if name != "moving":
        assert_allclose(fitted.predict(at(places * 0.999999 + 5e-5)), places[:, 2], atol=1e-3)
    dry = points[~shapely.intersects_xy(LAKE, points.x.values, points.y.values)]
    assert_allclose(fitted.predict(dry), dry, atol=1e-6)


@pytest.mark.parametrize("name", ["tin", "natural", "kriging", "spline"])
def test_a_valley_is_mapped_better_with_its_river(name):
    places = np.random.default_rng(1).uniform((15, 20), (50, 80), (300, 2))
    found = (
        xi.interpolate(survey(), at(places), METHODS[name], breaklines=b) for b in (None, RIVER)
    )
    without, with_it = (np.std(each.values - ground(*places.T)) for each in found)
    assert with_it < 0.75 * without


@pytest.mark.parametrize("crs", [None, 4326])
@pytest.mark.parametrize("name", ["tin", "natural"])
def test_triangles_fold_exactly_along_lines_that_cross_and_pass_through_samples(name, crs):
    unit = 1e-4 if crs else 1.0
    x, y = np.mgrid[-4:5, -4:5].reshape(2, -1).astype(float)
    places = np.random.default_rng(0).uniform(-3.9, 3.9, (500, 2))

    def roof(x, y):
        return np.abs(x - 2 * y) + np.abs(3 * x + y - 0.5)

    corners = [(-6, -3), (1 / 7, 1 / 14), (6, 3)], [(-1.5, 5), (1 / 7, 1 / 14), (1.5, -4)]
    lines = [LINE([(a * unit, b * unit, roof(a, b)) for a, b in line]) for line in corners]
    points = samples(x * unit, y * unit, roof(x, y) + 9 * (x == 2 * y), crs)
    found = xi.interpolate(points, at(places * unit), METHODS[name], breaklines=lines)
    assert_allclose(found, roof(*places.T), atol=1e-6)


@pytest.mark.parametrize("name", ["kriging", "log"])
def test_variance_and_realizations_match(name):
    places = np.vstack([settled(), [(33.5, 30, 0), (38, 62, 0), (56, 60, 0), (8, 3, 0)]])
    arguments = survey(60), at(places), METHODS[name]
    found = xi.interpolate(*arguments, breaklines=LINES, output=["estimate", "stderr"])
    estimate, stderr = (each.values for each in found.data_vars.values())
    drawn = xi.simulate(*arguments, breaklines=LINES, realizations=300, seed=1).values
    assert not stderr[:-4].any() and stderr[-4:].all()
    assert_allclose(drawn[:, :-4] - places[:-4, 2], 0, atol=1e-9)
    assert_allclose(drawn.std(axis=0)[-4:], stderr[-4:], rtol=0.2)
    assert (np.abs(drawn.mean(axis=0) - estimate)[-4:] < 0.25 * stderr[-4:]).all()


@pytest.mark.may_warn("unscored_samples")
@pytest.mark.parametrize(("name", "slack"), [("tin", 1e-9), ("natural", 0.02), ("kriging", 0.03)])
def test_leaving_one_out_is_fitting_without_it(name, slack):
    """But for the cutting of the lines, which depends a little on the samples."""
    points, method = survey(50), METHODS[name]
    held = xi.cross_validate(points, method, breaklines=LINES).points
    one_by_one = xi.cross_validate(points, method, folds=np.arange(50), breaklines=LINES).points
    assert held.sizes["point"] == 50
    assert_allclose(held["estimate"], one_by_one["estimate"], atol=slack)


@pytest.mark.may_warn("unscored_samples")
@pytest.mark.parametrize("name", ["tin", "kriging"])
def test_validation_like_the_map_keeps_the_lines(name):
    held = (
        xi.cross_validate(survey(), METHODS[name], folds="like_map", breaklines=lines).points
        for lines in (None, RIVER)
    )
    errors = ((each["estimate"] - each["observed"])[abs(each["x"] - 32) < 9] for each in held)
    without, with_it = (float(np.abs(each).mean()) for each in errors)
    assert with_it < 0.75 * without


def test_a_line_pulls_neither_through_a_barrier_nor_far_along_it():
    points, fault = survey(), LINE([(-500, 50), (500, 50)])
    places = at(np.array([(10.0, 50.01), (10, 49.99), (30, 50.01), (30, 49.99)]))
    found, plain = (
        xi.interpolate(points, places, xi.Kriging(), barriers=fault, breaklines=lines).values
        for lines in (LINE([(30, 0, 0), (30, 50, 0)]), None)
    )
    assert_allclose(found, [*plain[:3], 0], atol=1e-4)
    grid = xi.Grid.from_bounds((0, 50, 100, 100), 2)
    north = xi.interpolate(
        points, grid, TIN, barriers=fault, breaklines=LINE([(30, 0, 0), (30, 50, 0)])
    )
    assert north.min() > 9


def test_samples_in_flat_water_count_for_nothing():
    points, grid = survey(), xi.Grid.from_bounds((0, 0, 100, 100), 4)
    is_wet = shapely.intersects_xy(LAKE, points.x.values, points.y.values)
    waves = points.copy(data=points.values + is_wet * np.sin(np.arange(120)))
    found = xi.interpolate(waves, grid, KRIGING, breaklines=LINES, chunks=9)
    assert_allclose(found, xi.interpolate(points, grid, KRIGING, breaklines=LINES), atol=1e-9)


def test_each_step_of_a_series_has_its_own_gaps_and_covariates():
    points, grid = survey(), xi.Grid.from_bounds((0, 0, 100, 100), 5)
    steps = xr.concat([points, points.where(points["y"] > 30) + 0.2], "time")
    steps["time"] = pd.date_range("2020", periods=2)
    x, y = np.meshgrid(grid.x, grid.y)
    slope = {"c": xr.DataArray(np.sin(x / 20) + y / 90, {"y": grid.y, "x": grid.x}, ("y", "x"))}
    whole = xi.interpolate(steps, grid, KRIGING, breaklines=LINES, covariates=slope)
    second = steps[1].dropna("point")
    alone = xi.interpolate(second, grid, KRIGING, breaklines=LINES, covariates=slope)
    assert_allclose(whole[1], alone, atol=1e-8)


@pytest.mark.parametrize("chunks", ["auto", 7])
def test_lazy_samples_give_the_same_triangles_and_fill_a_lake_without_any(chunks):
    points, method = survey(6000), xi.ProjectedNeighbor(max_edge=3)
    lines = [RIVER, shapely.force_3d(shapely.box(45, 20, 98, 90), 12.5)]
    points = points[~shapely.intersects_xy(lines[1], points.x.values, points.y.values)]
    table = dd.from_pandas(points.to_dataframe()[["x", "y", "z"]].reset_index(drop=True), 3)
    grid, shapes = xi.Grid.from_bounds((20, 40, 83, 61), 1), {"breaklines": lines}
    shapes["barriers"] = LINE([(0, 45), (40, 48)])
    found = xi.interpolate(xi.open_points(table)["z"], grid, method, chunks=chunks, **shapes)
    assert_allclose(found, xi.interpolate(points, grid, method, **shapes), atol=1e-9)
    assert (found.sel(x=slice(45, None)) == 12.5).all()


def test_a_stored_method_needs_its_lines_again():
    stored = xi.method_from_json(xi.fit(survey(), KRIGING, breaklines=LINES).method.to_json())
    places = settled()
    assert_allclose(xi.interpolate(survey(), at(places), stored, breaklines=LINES), places[:, 2])
    with pytest.raises(xi.XinterpError, match="breaklines"):
        xi.interpolate(survey(), at(places), stored, breaklines=RIVER)


@pytest.mark.parametrize(
    ("method", "lines", "message"),
    [
        (xi.IDW(), RIVER, "would ignore the breaklines"),
        (xi.Kriging(block=(2, 2)), RIVER, "do not go with `block`"),
        (xi.Kriging(transform="normal"), RIVER, "do not go with normal scores"),
        (xi.Kriging(transform="log"), LINE([(0, 0, 0), (9, 9, 1)]), "go down to 0"),
        (xi.ProjectedNeighbor(triangles=[[0, 1, 2]]), RIVER, "cannot follow"),
        (KRIGING, shapely.force_3d(shapely.box(0, 0, 100, 100)), "Every sample"),
    ],
)
def test_what_cannot_follow_is_refused(method, lines, message):
    with pytest.raises(xi.XinterpError, match=message):
        xi.fit(survey(), method, breaklines=lines)
