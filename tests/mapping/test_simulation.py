"""Realizations against kriging's mean and variance, and against the variogram."""

import pickle

import dask
import numpy as np
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose
from scipy.stats import kstest

import xinterp as xi
from tests.notices import warns
from tests.oracles import cells_of, layout, points_at, samples_at, semivariance, xy_of
from xinterp.kernels import waves

V = xi.Variogram
EXPONENTIAL = V("exponential", psill=1, range=20, nugget=0.1)
KRIGING = xi.Kriging(variogram=EXPONENTIAL)
SAMPLES = samples_at(layout("uniform", 40, 0))
PLACES = points_at(layout("uniform", 60, 1) * 1.4 - 20)
GRID = xi.Grid.from_bounds((0, 0, 100, 100), 2.5)
MODELS = [
    EXPONENTIAL,
    V("spherical", psill=2, range=40),
    V("gaussian", psill=1, range=15, nugget=0.01),
    V("matern", psill=1, range=10, shape=2.5),
    V("matern", psill=1, range=30, shape=0.15),
    V("linear", psill=1, range=50),
    V("power", psill=1, range=50, shape=1.9),
    V("power", psill=1, range=50, shape=0.2),
    V("exponential", psill=1, range=60, azimuth=30, ratio=0.2) + V("spherical", psill=1, range=9),
]


def matches_kriging(drawn, kriged, name="z"):
    """Within 4.5 standard errors at each target, and more closely on average."""
    count, variance = drawn.sizes["realization"], kriged[f"{name}_variance"]
    errors = (drawn - kriged[name]) / np.sqrt(variance)
    assert abs(errors.mean("realization")).max() < 4.5 / count**0.5
    assert abs((errors**2).mean("realization") - 1).max() < 4.5 * (2 / count) ** 0.5
    squares = (errors**2).mean(set(errors.dims) - {"realization"})
    assert abs(squares.mean() - 1) < 3.5 * squares.std() / count**0.5


def check(samples, method, target=PLACES, realizations=300, **options):
    fitted = xi.fit(samples, method, **options)
    kriged = fitted.predict(target, output=["estimate", "variance"])
    matches_kriging(fitted.simulate(target, realizations=realizations), kriged)


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_every_model_has_krigings_mean_and_variance(model):
    check(SAMPLES, xi.Kriging(variogram=model))


@pytest.mark.may_warn("overshoot")
@pytest.mark.parametrize(
    "options", [{"trend": 2}, {"mean": 3}, {"exact": False}, {"neighbors": 5}], ids=str
)
def test_every_kind_of_kriging(options):
    check(
        SAMPLES,
        xi.Kriging(variogram=EXPONENTIAL + V("gaussian", psill=0, range=1, nugget=1), **options),
    )


def test_covariates():
    def with_height(points):
        return points.assign_coords(height=np.hypot(points["x"] - 20, points["y"]))

    samples = with_height(SAMPLES)
    check(samples + samples["height"].values / 9, KRIGING, with_height(PLACES), covariates="height")


@pytest.mark.parametrize("span", [0.01, 1.7])
@pytest.mark.parametrize("model", ["spherical", "linear"])
def test_in_longitude_and_latitude(model, span):
    def moved(xy):
        return (xy.clip(0, 100) - 50) * [2 * span, span] + [170 * (span < 1), 60 * (span < 1)]

    method = xi.Kriging(variogram=V(model, psill=1, range=5e6 * span))
    check(
        samples_at(moved(xy_of(SAMPLES)), crs=4326), method, points_at(moved(xy_of(PLACES)), 4326)
    )


def test_anisotropy_in_longitude_and_latitude():
    def moved(xy):
        return xy / 50 + [10, 60]

    model = V("exponential", psill=1, range=9e4, azimuth=30, ratio=0.2)
    samples, targets = samples_at(moved(xy_of(SAMPLES)), crs=4326), moved(xy_of(PLACES))
    check(samples, xi.Kriging(variogram=model), points_at(targets, 4326))


def test_a_local_variance_widens_the_rough_side():
    samples = samples_at(layout("uniform", 300, 0))
    samples += np.random.default_rng(1).normal(size=300) * (samples["x"].values > 50)
    method = xi.Kriging(variogram=EXPONENTIAL, local_variance=True)
    check(samples, method)
    calm, rough = xi.simulate(samples, points_at([[20, 50], [80, 50]]), method).std("realization")
    assert rough > 2 * calm


def test_covariates_and_masks_that_change_in_time():
    days, random = xr.date_range("2020-01-01", periods=2), np.random.default_rng(0)
    grid = xi.Grid.from_bounds((0, 0, 100, 100), 20)
    radar = xr.DataArray(random.random((2, 5, 5)), {"time": days, "y": grid.y, "x": grid.x})
    series = (xr.DataArray([1, 2], {"time": days}) * SAMPLES).rename("z")
    fitted = xi.fit(series, KRIGING, covariates={"radar": radar})
    kriged = fitted.predict(grid, output=["estimate", "variance"], mask=radar > 0.2).compute()
    drawn = fitted.simulate(grid, realizations=75, mask=radar > 0.2, chunks={"realization": 40})
    assert (drawn.isnull() == (radar <= 0.2)).all()
    matches_kriging(drawn.compute(), kriged)


def test_an_automatic_method_keeps_the_zeros_of_rain():
    rain = (samples_at(layout("uniform", 150, 0)) - 0.1).clip(0) ** 2
    assert xi.fit(rain).method.zeros == "censored"
    drawn = xi.simulate(rain, GRID, realizations=10).compute()
    assert drawn.min() == 0 and abs((drawn == 0).mean() - (rain == 0).mean()) < 0.1


def test_steps_have_their_own_gaps_scales_and_fields():
    random = np.random.default_rng(0)
    values = (SAMPLES.values + random.normal(0, 0.1, (3, 40))) * [[1], [10], [np.nan]]
    values[1, :15] = np.nan
    series = xr.DataArray(values, SAMPLES.coords, ("time", "point"), name="z")
    with warns("empty_steps"):
        fitted = xi.fit(series, xi.Kriging(variogram="exponential"))
    drawn = fitted.simulate(PLACES, realizations=200)
    assert drawn.dims == ("realization", "time", "point") and drawn[:, 2].isnull().all()
    kriged = fitted.predict(PLACES, output=["estimate", "variance"])
    matches_kriging(drawn[:, :2], kriged.isel(time=[0, 1]))
    assert abs(xr.corr(drawn[:, 0], drawn[:, 1], "realization").mean()) < 0.1


@pytest.mark.may_warn("tiny_length")
@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_the_variogram_is_the_models(model):
    """Between two samples that are too far away to matter."""
    samples = samples_at(np.array([[-2e4, 0], [2e4, 9]]))
    lags = np.array([[2, 0], [0, 2], [6, 6], [6, -6], [0, 40]])
    starts = layout("uniform", 40, 2) * 8
    targets = points_at(np.vstack([starts, *(starts + lag for lag in lags)]))
    drawn = xi.simulate(samples, targets, xi.Kriging(variogram=model)).values.reshape(100, 6, -1)
    found = ((drawn[:, 1:] - drawn[:, :1]) ** 2).mean(axis=2) / 2
    expected = semivariance(model, lags)
    if model.sill == np.inf:  # the two samples do pin the slope from west to east
        found, expected = found[:, [1, 4]], expected[[1, 4]]
    assert (abs(found.mean(axis=0) - expected) < 3.5 * found.std(axis=0) / 10).all()


@pytest.mark.parametrize("transform", [None, "log", "sqrt", "normal"])
def test_samples_are_honoured_and_quantiles_are_krigings(transform):
    samples = np.exp(samples_at(layout("lattice", 25, 0) + 1.25))
    model = V("exponential", psill=0.5, range=20, nugget=0.1)
    fitted = xi.fit(samples, xi.Kriging(variogram=model, transform=transform))
    drawn = fitted.simulate(GRID, realizations=50).compute()
    assert_allclose(drawn.sel(x=samples["x"], y=samples["y"]) - samples, 0, atol=1e-8)
    assert (drawn < fitted.predict(GRID, output="q80")).mean() == pytest.approx(0.79, abs=0.02)


def test_a_realization_depends_on_the_seed_and_its_number_alone():
    fitted = xi.fit(samples_at(layout("uniform", 40, 0) + 5e6), KRIGING)
    grid = xi.Grid.from_bounds(np.array([0, 0, 9, 9]) + 5e6 + 0.1, 0.3)
    whole = fitted.simulate(grid, realizations=28, seed=7).compute()
    chunked = fitted.simulate(grid, realizations=27, seed=7, chunks={"realization": 10, "x": 7})
    assert_allclose(pickle.loads(pickle.dumps(chunked)), whole[:27], atol=1e-9)
    window = xi.Grid.from_bounds(np.array([0.9, 0, 3, 8.1]) + 5e6 + 0.1, 0.3)
    assert_allclose(fitted.simulate(window, realizations=2, seed=7), whole[:2, 3:, 3:10], atol=1e-6)
    at_points = fitted.simulate(points_at(cells_of(grid)[::50]), realizations=2, seed=7)
    assert_allclose(at_points, whole.values.reshape(28, -1)[:2, ::50], atol=1e-9)
    disc = shapely.Point(5e6 + 4, 5e6 + 4).buffer(4)
    masked = fitted.simulate(grid, realizations=2, seed=7, mask=disc, clip=(0, None)).compute()
    assert 0.3 < masked.isnull().mean() < 0.5
    assert_allclose(masked, whole[:2].clip(0).where(masked.notnull()), atol=1e-9)
    assert abs(fitted.simulate(grid, realizations=1, seed=8) - whole[0]).mean() > 0.2


@pytest.mark.parametrize("x", [[0.5], [1, 3], [1, 2, 3], [1, 2, 4]], ids=str)
def test_the_sums_of_waves_are_numpys(x):
    x, y = np.array(x, float), np.linspace(-9, 9, 70)
    given, cells = np.random.default_rng(0).normal(size=(9, 4)), np.stack(np.meshgrid(x, y))
    expected = np.cos(2 * np.pi * (cells.T @ given[:, :2].T + given[:, 2])) @ given[:, 3]
    assert_allclose(waves.on_lattice(given, x, y, np.zeros((0, 1))), expected.T, atol=1e-11)
    assert_allclose(waves.at_points(given, cells.reshape(2, -1)), expected.T.ravel(), atol=1e-11)


def test_the_noise_is_normal_and_white():
    places = np.indices((300, 300), float).reshape(2, -1)
    first, second = noise = np.zeros((2, 300, 300))
    for stream, out in enumerate(noise):
        waves.add_noise(waves.position_keys(places, 2.0**-20), stream, 1.0, out.ravel())
    assert kstest(first.ravel(), "norm").pvalue > 0.01
    for other in second, first.T, np.roll(first, 1, 0), np.roll(first, 1, 1):
        assert abs((first * other).mean()) < 4 / 300


def test_nothing_is_computed_until_it_is_needed_and_variables_are_independent():
    both = xr.Dataset({"a": SAMPLES, "b": SAMPLES})
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed")):
        cube = xi.simulate(both, xi.Grid.from_bounds((0, 0, 100, 100), 0.01), KRIGING)
    assert cube["a"].dims == ("realization", "y", "x") and cube["b"].shape == (100, 10**4, 10**4)
    drawn = xi.simulate(both, PLACES, KRIGING)
    assert abs(xr.corr(drawn["a"], drawn["b"], "realization").mean()) < 0.1


def test_a_rectangles_mean_spreads_as_block_kriging_says():
    model = V("matern", psill=1, range=15, shape=1.5)
    block = xi.Kriging(variogram=model, block=(20, 10))
    kriged = xi.interpolate(SAMPLES, points_at([[40, 55]]), block, output=["estimate", "variance"])
    cells = xi.Grid.from_bounds((30, 50, 50, 60), (5, 2.5))
    drawn = xi.simulate(SAMPLES, cells, xi.Kriging(variogram=model), realizations=1000)
    matches_kriging(drawn.mean(["y", "x"]).compute(), kriged)


def test_constant_values_stay_constant():
    assert_allclose(xi.simulate(SAMPLES * 0 + 4, PLACES, xi.Kriging(), realizations=2), 4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": xi.IDW()}, "IDW has no model of its errors.*Use Kriging"),
        ({"method": xi.Kriging(block=True)}, "Blocks cannot be simulated"),
        ({"method": xi.Kriging(zeros=True)}, "Two parts cannot be simulated"),
        ({"realizations": 0}, "realizations must be a whole number"),
        ({"seed": -1}, "seed must be a whole number"),
        ({"seed": None}, "seed must be a whole number"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(xi.XinterpError, match=message):
        xi.simulate(SAMPLES, GRID, **options)


@pytest.mark.parametrize("transform", [None, "log"])
def test_over_many_samples_within_the_solvers_tolerance(transform):
    samples = np.exp(samples_at(layout("lines", 900, 0)))
    fitted = xi.fit(samples, xi.Kriging(variogram=EXPONENTIAL, transform=transform))
    assert fitted.method.tolerance == 1e-4
    targets = points_at(np.vstack([xy_of(PLACES), xy_of(samples)[:9]]))
    drawn = fitted.simulate(targets, realizations=50)
    exact = xi.Kriging(variogram=EXPONENTIAL, transform=transform, neighbors="all")
    assert_allclose(drawn, xi.simulate(samples, targets, exact, realizations=50), 1e-3, 1e-3)
    assert_allclose(drawn[:, -9:] - samples.values[:9], 0, atol=1e-3)
    assert_allclose(fitted.simulate(PLACES, realizations=27), drawn[:27, :-9], 1e-9, 1e-9)


def test_zonal_totals_on_a_cluster():
    from distributed import Client

    cube = xi.simulate(SAMPLES, GRID, KRIGING, realizations=3, chunks=20)
    totals = xi.zonal_statistics(cube, shapely.Point(50, 50).buffer(30), "integral")
    expected, lines = totals.compute(), xi.contours(cube[0], [0])
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with Client(n_workers=1, **options):
        xr.testing.assert_allclose(totals.compute(), expected)
        assert xi.contours(cube[0], [0]).length.sum() == pytest.approx(lines.length.sum())
