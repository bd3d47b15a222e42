"""Kriging with barriers, as a user meets it."""

import pickle

import numpy as np
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose

import xinterp as xi
from benchmarks.barriers import cases
from tests.notices import warns
from xinterp.methods.fitting import model_of
from xinterp.solvers.estimate import Request
from xinterp.solvers.exclusions import Discs

SQUARE = shapely.box(0, 0, 1, 1)
WALL = shapely.LineString([(0.5, -0.2), (0.5, 0.8)])
CLOSED = {"within": SQUARE, "barriers": shapely.LineString([(0.5, 0), (0.5, 1)])}
GRID = xi.Grid.from_bounds((0, 0, 1, 1), 0.05)
X, Y, NOISE = np.random.default_rng(0).random((3, 50))
Z = np.sin(4 * Y) + X + 0.2 * NOISE
BOTH = ["estimate", "stderr"]


def kriging(shape=1, nugget=0.01, length=0.2, **options):
    model = xi.Variogram("matern", psill=1, range=length, shape=shape, nugget=nugget)
    return xi.Kriging(variogram=model, **options)


def points(z=Z, x=X, y=Y, **options):
    return xi.as_points({"x": x, "y": y, "z": z}, **options)["z"]


def series(values, x=X, y=Y):
    places = {"time": np.arange(len(values)), "x": ("point", x), "y": ("point", y)}
    return xr.DataArray(values, places, ("time", "point"), "z")


def mapped(samples, target, method, **options):
    return xi.interpolate(samples, target, method, output=BOTH, **options).to_array().values


@pytest.mark.parametrize(
    "method",
    [
        kriging(nugget=0),
        kriging(2, trend=1),
        kriging(3, length=0.1, mean=1.0, exact=False),
        xi.Kriging(
            variogram=xi.Variogram(
                "matern", psill=1, range=0.4, shape=1, nugget=0.05, azimuth=30, ratio=0.4
            ),
            transform="log",
        ),
    ],
    ids=["exact", "trend", "known mean", "direction and logarithm"],
)
def test_far_from_a_barrier_it_is_plain_kriging(method):
    samples, far = points(Z + 1), shapely.LineString([(9, 9), (9, 10)])
    ours, plain = (mapped(samples, GRID, method, barriers=each) for each in (far, None))
    assert np.quantile(np.abs(ours[0] - plain[0]) / plain[1], 0.99) < 0.15
    assert np.median(ours[1] / plain[1]) == pytest.approx(1, abs=0.04)
    assert np.quantile(np.abs(ours[1] / plain[1] - 1), 0.99) < 0.15


def test_a_convex_area_is_only_a_mask():
    method, area = xi.Kriging(variogram="spherical", neighbors=12), SQUARE.buffer(0.1)
    assert_allclose(mapped(points(), GRID, method, within=area), mapped(points(), GRID, method))


def test_closed_basins_are_independent_and_one_without_samples_is_empty():
    west, is_west = GRID.x < 0.5, X < 0.5
    kept = is_west | (Y > 0.5)
    first = mapped(points(), GRID, kriging(), **CLOSED)
    second = mapped(points(np.where(is_west, Z, 50 * NOISE))[kept], GRID, kriging(), **CLOSED)
    assert_allclose(second[..., west], first[..., west], atol=1e-12)
    alone = xi.interpolate(
        points()[is_west], GRID, kriging(), output=["estimate", "flags"], **CLOSED
    )
    estimate, flags = alone.to_array().values
    assert_allclose(estimate[:, west], first[0][:, west], atol=1e-12)
    assert np.isnan(estimate[:, ~west]).all() and (flags[:, ~west] == 2).all()


def test_values_hold_up_to_the_shore_and_a_place_on_a_line_lies_east_of_it():
    shore = {"x": [0.5 - 1e-6, 0.5, 0.5 + 1e-6], "y": [0.3] * 3}
    found = xi.interpolate(points(np.where(X < 0.5, 2.0, 10.0)), shore, **CLOSED)
    assert_allclose(found, [2, 10, 10])


def test_two_arms_of_a_lake_keep_their_values():
    lake, random = shapely.box(0, 0, 420, 1000), np.random.default_rng(0)
    x = np.append(random.uniform(0, 200, 20), random.uniform(220, 420, 20))
    y, z = random.uniform(0, 800, 40), np.where(x < 210, 2, 20) + 0.1 * random.normal(size=40)
    grid, land = xi.Grid.from_bounds((0, 0, 420, 750), 10), shapely.box(200, 0, 220, 950)
    found = xi.interpolate(points(z, x, y), grid, xi.Kriging(), within=lake - land).values
    assert_allclose(found[:, grid.x < 200], 2, atol=0.7)
    assert_allclose(found[:, grid.x > 220], 20, atol=0.7)


@pytest.mark.parametrize("width", [0.02, 1e-5])
def test_a_channel_is_open_however_narrow_and_has_the_variogram_s_errors(width):
    water = SQUARE | shapely.box(0.9, 0.5, 6, 0.5 + width) | shapely.box(6, 0, 7, 1)
    random, middle = np.random.default_rng(1), 0.5 + width / 2
    x = np.concatenate([X, random.uniform(1, 3, 220), [4.5, 6.5]])
    y = np.append(Y, np.full(222, middle))
    truth = np.array([cases.rough(seed, 1.0, 0.2)(x, y) for seed in range(30)])
    truth += 0.1 * random.normal(size=truth.shape)
    samples, places = series(truth[:, :70], x[:70], y[:70]), {"x": x[70:], "y": y[70:]}
    estimate, stderr = mapped(samples, places, kriging(), within=water)
    assert 0.85 < np.mean(np.abs(estimate - truth[:, 70:]) < 1.645 * stderr) < 0.95
    assert_allclose(stderr[0, -2:], 1.05, atol=0.08)  # the sill, and the doubt of the mean


def test_the_map_meets_the_samples_and_tends_to_the_mean():
    fitted = xi.fit(points(), kriging(), barriers=WALL)
    on = fitted.predict({"x": X, "y": Y}, output=BOTH).to_array().values
    assert_allclose(on, [Z, 0 * Z], atol=1e-6)
    far = fitted.predict({"x": [-3, 40, 1e7], "y": [0, 0, 0]})
    assert_allclose(far, fitted.coefficients["estimate"].item())


def test_the_lattice_does_not_show():
    """Beyond the samples, slopes change from cell to cell no more than those of plain kriging."""
    line = {"x": np.linspace(1.1, 2, 400), "y": np.linspace(0.2, 0.9, 400)}
    ours, plain = (mapped(points(), line, kriging(), barriers=each) for each in (WALL, None))
    for own, usual in zip(ours, plain, strict=True):
        assert np.abs(np.diff(own, 2)).max() < 2 * np.abs(np.diff(usual, 2)).max()


@pytest.mark.may_warn("runaway_range", "stripes")
def test_among_faults_a_fit_is_far_better_than_one_without_barriers():
    case = cases.faults(0)
    ours = mapped(case.samples, case.places, xi.Kriging(), **case.shapes)
    plain = xi.interpolate(case.samples, case.places, xi.Kriging()).values
    assert np.std(ours[0] - case.truth) < 0.45 * np.std(plain - case.truth)
    assert 0.85 < np.mean(np.abs(ours[0] - case.measured) < 1.645 * ours[1]) < 0.95


def test_a_direction_does_not_carry_values_round_the_ends_of_a_barrier():
    x = np.where(X < 0.5, 0.4 * X, 0.1 + 0.9 * X)
    samples = points(np.where(X < 0.5, 10, 20) + 0.01 * NOISE, x)
    fitted = xi.fit(samples, xi.Kriging(), barriers=shapely.box(0.46, 0, 0.54, 1))
    assert fitted.predict({"x": [0.45], "y": [0.5]}).item() == pytest.approx(10, abs=1)


def test_held_out_samples_are_estimated_as_if_they_were_gaps():
    method, options = kriging(trend=1, transform="log"), {"errors": 0.05 + 0.1 * NOISE} | CLOSED
    single = xi.cross_validate(points(Z + 1), method, **options).points
    gaps = series(np.where(np.eye(50, dtype=bool), np.nan, Z + 1))
    estimate, stderr = mapped(gaps, {"x": X, "y": Y}, method, **options)
    assert_allclose(single["estimate"], estimate.diagonal(), rtol=2e-3)
    assert_allclose(np.sqrt(single["variance"]), stderr.diagonal(), rtol=0.05)


def test_discs_are_estimated_as_if_their_samples_were_gaps():
    fitted = xi.fit(points(), kriging(trend=1), **CLOSED)
    (sites,), model = fitted._inputs.sites().values(), model_of(fitted.method)
    # The third disc holds all the western samples, and the last all the eastern ones too.
    targets = sites.targets().only(np.array([5, 40, 0, 30]))
    discs = Discs(targets, np.array([0.2, 0.3, 1.2, 2]))
    found = model.held_out(sites, discs).normal
    values = np.where(discs.inside(sites)[:2], np.nan, sites.values)
    gaps = model.fit(sites.with_values(values, np.zeros(2, int)))
    expected = gaps.predict(targets, Request(variance=True)).normal
    assert_allclose(found.centre[0, :2], expected.centre.diagonal(), atol=1e-6)
    assert_allclose(found.spread[0, :2], expected.spread.diagonal(), rtol=0.05)
    assert np.isnan(found.centre[0, 2:]).all()


def test_a_step_leaves_a_body_empty_that_it_has_no_sample_in():
    found = xi.interpolate(series([Z, np.where(X < 0.5, Z, np.nan)]), GRID, kriging(), **CLOSED)
    whole, half = found.values
    assert_allclose(half, np.where(GRID.x < 0.5, whole, np.nan), atol=1e-9)


def test_a_covariate_has_one_slope_beside_the_means_of_all_bodies():
    depth = xr.DataArray(np.cos(9 * GRID.y[:, None] + GRID.x), {"y": GRID.y, "x": GRID.x})
    x, y = GRID.x[(X * 20).astype(int)], GRID.y[(Y * 20).astype(int)]
    x, y = np.unique([x, y], axis=1)
    samples = points(3 * np.cos(9 * y + x) + 7 * (x > 0.5), x, y)
    fitted = xi.fit(samples, kriging(), covariates={"depth": depth}, **CLOSED)
    assert_allclose(fitted.predict(GRID), 3 * depth + 7 * (depth.x > 0.5), atol=1e-6)
    assert_allclose(fitted.coefficients["estimate"], [np.nan, 3])


def test_realizations_have_the_map_s_errors_and_no_link_across_a_wall():
    x, y = np.append(X[:3], [0.499, 0.501, 0.2, 0.8, 9]), np.append(Y[:3], [0.3] * 4 + [9])
    fitted = xi.fit(points(), kriging(), barriers=WALL)
    drawn = fitted.simulate({"x": x, "y": y}, realizations=200, seed=1).values
    estimate, stderr = fitted.predict({"x": x, "y": y}, output=BOTH).to_array().values
    assert_allclose(drawn[:, :3], np.tile(Z[:3], (200, 1)), atol=1e-5)
    scores = (drawn - estimate)[:, 3:] / stderr[3:]
    assert_allclose([scores.mean(axis=0) + 1, scores.std(axis=0)], 1, atol=0.2)
    assert abs(np.corrcoef(scores[:, :2].T)[0, 1]) < 0.2


def test_chunks_pickles_and_stored_methods_change_nothing():
    fitted = xi.fit(points(), kriging(), barriers=WALL)
    whole = fitted.predict(GRID, output=BOTH).to_array()
    copy = pickle.loads(pickle.dumps(fitted))
    assert_allclose(copy.predict(GRID, output=BOTH, chunks=3).to_array(), whole, atol=1e-12)
    stored = xi.method_from_json(fitted.method.to_json())
    assert_allclose(mapped(points(), GRID, stored, barriers=WALL), whole, atol=1e-12)


@pytest.mark.parametrize("west, south", [(10, 60), (175, -5)], ids=["north", "over the seam"])
def test_longitudes_and_latitudes_are_parted_too(west, south):
    def placed(at):
        return at * 10 + [west, south]

    shapes = {name: shapely.transform(shape, placed) for name, shape in CLOSED.items()}
    samples = points(np.where(X < 0.5, 2.0, 10.0), 10 * X + west, 10 * Y + south, crs=4326)
    shore = {"x": west + np.array([4.9999, 5.0001]), "y": [south + 3.0] * 2}
    assert_allclose(xi.interpolate(samples, shore, kriging(length=2e5), **shapes), [2, 10])


def test_on_the_whole_globe_it_is_plain_kriging_away_from_land():
    x, y = 360 * X - 180, np.degrees(np.arcsin(1.8 * Y - 0.8))
    samples, method = points(Z - X, x, y, crs=4326), kriging(length=2e6)
    grid, land = xi.Grid.from_bounds((-180, -30, 180, 90), 10, crs=4326), (-180, -90, 180, -85)
    ours, plain = (mapped(samples, grid, method, barriers=at) for at in (shapely.box(*land), None))
    assert np.abs((ours[0] - plain[0]) / plain[1]).max() < 0.15
    assert_allclose(ours[1], plain[1], rtol=0.12)


def test_too_many_samples_for_the_lattice_are_announced(monkeypatch):
    monkeypatch.setattr("xinterp.covariance.lattice._MOST_NODES", 400)
    x, y = np.random.default_rng(0).random((2, 1000))
    with warns("coarse_lattice", match="smooths over"):
        xi.interpolate(points(x + y, x, y), GRID, kriging(nugget=0), barriers=WALL).compute()


@pytest.mark.parametrize(
    "method, words",
    [
        (xi.Kriging(variogram="spherical"), 'Name "matern"'),
        (
            xi.Kriging(variogram=xi.Variogram("exponential", psill=2, range=0.4, nugget=0.1)),
            r"nearest .* Variogram\('matern', psill=2, range=0.299\d*, nugget=0.1, shape=1\)",
        ),
        (kriging(2.2), r"nearest .*shape=2\)"),
        (kriging(neighbors=8), "moving neighbourhood"),
        (kriging(block=(0.1, 0.1)), "blocks"),
    ],
)
def test_what_it_cannot_do_is_refused(method, words):
    with pytest.raises(xi.XinterpError, match=words):
        xi.fit(points(), method, barriers=WALL)
