"""Maps at levels, along sections and at points with depths, against a solve in plain NumPy."""

import pickle

import numpy as np
import pandas as pd
import pyproj
import pytest
import rioxarray  # noqa: F401
import shapely
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xinterp as xi
from tests.notices import warns

MODEL = xi.Variogram("exponential", psill=4, range=40, vertical_range=3, nugget=0.1)
METHOD = xi.Kriging(variogram=MODEL)
GRID = xi.Grid.from_bounds((0, 0, 100, 80), 20, crs=32633)
LEVELS = [1.0, 2.5, 4.0]


def table(seed=0):
    random = np.random.default_rng(seed)
    x, y = random.uniform(0, 100, (2, 12)).repeat(5, axis=1)
    depth = np.tile(np.arange(1.0, 6), 12)
    value = 10 + depth + np.sin(x / 20) + random.normal(0, 0.3, 60)
    return pd.DataFrame({"x": x, "y": y, "depth": depth, "v": value})


@pytest.fixture(scope="module")
def holes():
    return xi.as_points(table(), vertical="depth", crs=32633)["v"]


def solved(samples, x, y, depth, terms=lambda x, y, depth: []):
    def scaled(*axes):
        return np.column_stack([np.ravel(each) for each in axes]) / [40, 40, 3]

    def covariances(one, other):
        distances = np.linalg.norm(one[:, None] - other, axis=2)
        return 4 * np.exp(-distances) + 0.1 * (distances == 0)

    own = [np.asarray(samples[name]) for name in ("x", "y", "depth")]
    wanted = np.broadcast_arrays(x, y, depth)
    design, right = (
        np.array([np.ones(at[0].size), *map(np.ravel, terms(*at))]) for at in (own, wanted)
    )
    among, zeros = covariances(scaled(*own), scaled(*own)), np.zeros((len(design),) * 2)
    weights = np.linalg.solve(
        np.block([[among, design.T], [design, zeros]]),
        np.vstack([covariances(scaled(*own), scaled(*wanted)), right]),
    )
    return (np.asarray(samples) @ weights[: len(among)]).reshape(wanted[0].shape)


def on_grid(samples, **options):
    return solved(samples, GRID.x, GRID.y[:, None], np.reshape(LEVELS, (-1, 1, 1)), **options)


def cube(values, depths):
    coords = {"depth": depths, "y": GRID.y, "x": GRID.x}
    values = np.broadcast_to(values, (len(depths), *GRID.shape))
    return xr.DataArray(values, coords, tuple(coords)).rio.write_crs(32633)


@pytest.mark.parametrize("chunks", ["auto", {"depth": 2, "x": 3}, 1])
def test_levels_equal_a_dense_solve_whatever_the_chunks(holes, chunks):
    found = xi.interpolate(holes, GRID, METHOD, levels=LEVELS, chunks=chunks)
    assert found.dims == ("depth", "y", "x") and found.chunks
    assert (found["depth"].attrs["axis"], found["depth"].attrs["positive"]) == ("Z", "down")
    assert_allclose(found, on_grid(holes), rtol=1e-10)


def test_the_order_of_rows_changes_nothing_and_a_fit_replays(holes):
    fitted = pickle.loads(pickle.dumps(xi.fit(holes[::-1], METHOD)))
    again = xi.interpolate(holes, GRID, xi.method_from_json(fitted.method.to_json()), levels=LEVELS)
    assert_array_equal(fitted.predict(GRID, levels=LEVELS), again)


def test_each_step_of_a_series_in_depth_is_that_step_alone():
    days = pd.date_range("2024-01-01", periods=3)
    steps = [table().assign(v=lambda t, at=at: t["v"] * (1 + at), day=days[at]) for at in range(3)]
    steps[1] = steps[1][7:]
    series = xi.as_points(pd.concat(steps), vertical="depth", time="day", crs=32633)["v"]
    found = xi.interpolate(series, GRID, METHOD, levels=LEVELS, chunks={"time": 2, "depth": 2})
    assert found.dims == ("time", "depth", "y", "x")
    for map_, step in zip(found, steps, strict=True):
        assert_allclose(map_, on_grid(xi.as_points(step, vertical="depth")["v"]), rtol=1e-10)


def test_points_carry_their_depth_or_get_a_profile(holes):
    points = {"x": [10.0, 70], "y": [20.0, 50]}
    own = xi.interpolate(holes, points | {"depth": [1.5, 4.0]}, METHOD)
    assert_allclose(own, solved(holes, [10.0, 70], [20.0, 50], [1.5, 4.0]), rtol=1e-10)
    assert own["depth"].values.tolist() == [1.5, 4.0]
    profiles = xi.interpolate(holes, points, METHOD, levels=[1.5, 4.0])
    assert profiles.dims == ("depth", "point")
    assert_allclose(np.diag(profiles), own, rtol=1e-12)


def test_a_section_follows_its_line_round_a_bend(holes):
    line = [(0, 0), (30, 40), (30, 75)]
    found = xi.interpolate(holes, xi.Section(line, 20), METHOD, levels=LEVELS)
    assert found.dims == ("depth", "distance") and found["distance"].attrs["units"] == "m"
    assert found["distance"].values.tolist() == [0, 20, 40, 60, 80]
    x, y = np.array([0, 12, 24, 30, 30.0]), np.array([0, 16, 32, 50, 70.0])
    assert_allclose([found["x"], found["y"]], [x, y])
    assert_allclose(found, solved(holes, x, y, np.reshape(LEVELS, (-1, 1))), rtol=1e-10)
    pieces = shapely.MultiLineString([line[:2], line[1:]])
    assert_array_equal(xi.interpolate(holes, xi.Section(pieces, 20), METHOD, levels=LEVELS), found)


def test_a_section_in_degrees_is_measured_in_metres_across_the_antimeridian():
    samples = {"lon": [178, -178, 179], "lat": [10, 11, 12], "v": [1, 2, 3]}
    found = xi.interpolate(samples, xi.Section([(178, 10), (-178, 12)], 50_000), xi.IDW())
    x, y = found["x"].values, found["y"].values
    assert_allclose(pyproj.Geod(ellps="WGS84").inv(x[:-1], y[:-1], x[1:], y[1:])[2], 50_000)
    assert len(x) == 10 and (np.diff(x) > 0).all()


@pytest.mark.parametrize("target", [GRID, "points"])
def test_the_depth_can_be_a_covariate(holes, target):
    expected = on_grid(holes, terms=lambda x, y, depth: [depth])
    if target is GRID:
        found = xi.interpolate(holes, GRID, METHOD, levels=LEVELS, covariates=["depth"])
        assert_allclose(found, expected, rtol=1e-9)
    else:
        points = {"x": GRID.x[:3], "y": GRID.y[:3], "depth": LEVELS}
        found = xi.interpolate(holes, points, METHOD, covariates=["depth"])
        assert_allclose(found, expected[*[range(3)] * 3], rtol=1e-9)


def test_a_cube_is_read_between_its_layers_as_a_covariate_and_as_a_background(holes):
    depths = np.array([6.0, 3.0, 0.0])
    bent = cube(np.array([1.0, 9.0, 0.0])[:, None, None], depths)

    def profile(depth):
        return np.interp(depth, [0, 3, 6], [0, 9, 1])

    holes = holes[holes["y"].values < 80]
    found = xi.interpolate(holes, GRID, METHOD, levels=LEVELS, covariates={"c": bent})
    assert_allclose(found, on_grid(holes, terms=lambda x, y, depth: [profile(depth)]), rtol=1e-9)
    departures = holes - profile(holes["depth"].values)
    expected = xi.interpolate(departures, GRID, xi.Kriging(variogram=MODEL, mean=0), levels=LEVELS)
    found = xi.interpolate(holes, GRID, METHOD, levels=LEVELS, background=bent)
    assert_allclose(found, expected + profile(LEVELS)[:, None, None], rtol=1e-10)


def test_a_mask_may_change_with_the_level(holes):
    above_bed = cube(np.reshape(LEVELS, (-1, 1, 1)) < GRID.x / 15, LEVELS)
    found = xi.interpolate(
        holes, GRID, METHOD, levels=LEVELS, mask=above_bed, output=["estimate", "flags"]
    )
    assert_allclose(found["v"], np.where(above_bed, on_grid(holes), np.nan), rtol=1e-10)
    assert_array_equal(found["v_flags"], ~above_bed.values)


def test_gaps_are_measured_along_the_ground(holes):
    found = xi.interpolate(holes, GRID, METHOD, levels=LEVELS, output="distance")
    across = np.hypot(GRID.x[:, None] - holes.x.values, GRID.y[:, None, None] - holes.y.values)
    assert_allclose(found, [across.min(axis=2)] * 3)


def test_a_realization_in_depth_does_not_depend_on_the_chunks_and_passes_the_samples(holes):
    options = {"levels": LEVELS, "realizations": 3}
    whole = xi.simulate(holes, GRID, METHOD, **options)
    assert whole.dims == ("realization", "depth", "y", "x")
    cut = xi.simulate(holes, GRID, METHOD, **options, chunks={"depth": 1, "x": 2, "realization": 2})
    assert_allclose(cut, whole, atol=1e-5)
    assert_allclose(xi.simulate(holes, holes, METHOD, realizations=2), [holes] * 2, atol=1e-7)


@pytest.mark.parametrize("levels", [[-1, -3], [4, 50, 500]])
def test_levels_of_the_wrong_sign_or_unit_are_named(holes, levels):
    with warns("far_targets", match="sign and the unit"):
        xi.interpolate(holes, GRID, METHOD, levels=levels)


@pytest.mark.parametrize(
    ("target", "options", "message"),
    [
        (GRID, {}, "from 1 to 5. Say which depth to map with `levels`"),
        ({"x": [1.0], "y": [1.0]}, {}, "or give the target points a column depth"),
        ({"x": [1.0], "y": [1.0], "depth": [2.0]}, {"levels": [1]}, "Leave one of them out"),
        ({"x": [1.0, 2], "y": [1.0, 2], "depth": [2.0, np.nan]}, {}, "Some targets have no depth"),
        (GRID, {"levels": [1, 3, 2]}, "rise or fall steadily"),
        (GRID, {"levels": []}, "must be a list of numbers"),
        (GRID, {"levels": "top"}, "must be a list of numbers"),
        (GRID, {"levels": np.arange(200_000)}, "past the limit"),
        (GRID, {"levels": xr.DataArray([1.0], attrs={"positive": "up"})}, "direction 'down'"),
        (xi.Section([(0, 0), (1e9, 0)], 1), {"levels": [1]}, "past the limit"),
    ],
)
def test_targets_without_a_sound_depth_are_refused(holes, target, options, message):
    with pytest.raises(xi.XinterpError, match=message):
        xi.interpolate(holes, target, METHOD, **options)


@pytest.mark.parametrize(
    "method",
    [xi.RBF(), xi.TrendSurface(), xi.ProjectedNeighbor(), xi.NaturalNeighbor(), xi.Binned()],
)
@pytest.mark.may_warn("one_cell")
def test_flat_methods_refuse_depths(holes, method):
    with pytest.raises(xi.XinterpError, match="would ignore the samples' vertical axis"):
        xi.interpolate(holes, GRID, method, levels=LEVELS)


def test_levels_need_a_vertical_axis():
    with pytest.raises(xi.XinterpError, match="Name their column of depths"):
        xi.interpolate(table()[::5][["x", "y", "v"]], GRID, xi.IDW(), levels=[1])


@pytest.mark.parametrize(
    "line",
    [[(0, 0)], [(1, 1), (1, 1)], [(0, 0), (np.nan, 1)], 5, shapely.box(0, 0, 1, 1), [[0], [1]]],
)
def test_a_section_needs_a_line(line):
    with pytest.raises(xi.XinterpError, match="line"):
        xi.Section(line, 1)


def test_tools_for_a_plane_refuse_depths(holes):
    for tool in lambda: xi.densify(holes, xi.IDW()), lambda: xi.minimum_radius(holes, 3):
        with pytest.raises(xi.XinterpError, match="works on a plane"):
            tool()
