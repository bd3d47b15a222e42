"""The fast solve over all samples, against a dense solve, SciPy and direct sums."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import RBFInterpolator
from scipy.spatial.distance import cdist

import xinterp as xi
from tests.notices import warns
from tests.oracles import LAYOUTS, layout, points_at, samples_at, xy_of
from xinterp.solvers import choice
from xinterp.solvers.fast import iteration, variance

V = xi.Variogram
EXPONENTIAL = V("exponential", psill=1, range=20, nugget=0.05)
MODELS = {
    "exponential": EXPONENTIAL,
    "no nugget": V("exponential", psill=1, range=40),
    "spherical": V("spherical", psill=1, range=35, nugget=0.02),
    "gaussian": V("gaussian", psill=1, range=12, nugget=0.02),
    "matern": V("matern", psill=1, range=10, shape=1.2, nugget=0.01),
    "linear": V("linear", psill=1, range=30),
    "power": V("power", psill=1, range=30, shape=1.5, nugget=0.01),
    "nested": V("exponential", psill=1, range=60, azimuth=30, ratio=0.2, nugget=0.02)
    + V("matern", psill=0.3, range=4, shape=1.5, azimuth=110, ratio=0.5),
}
BOTH = ["estimate", "stderr"]
GRID = xi.Grid.from_bounds((-10, -10, 110, 110), 5)
SEEDS = st.integers(0, 999)

pytestmark = pytest.mark.filterwarnings("error:The solve over all")


@pytest.fixture(autouse=True)
def no_dense_fallback(monkeypatch):
    """Else a fast solve that failed would pass, by giving way to the dense one."""
    monkeypatch.setattr(choice, "_DENSE_AT_NEED", 0)


def fast_and_exact(samples, target, method, tolerance=1e-4, **options):
    return (
        xi.interpolate(samples, target, replace(method, neighbors="all", tolerance=own), **options)
        for own in (tolerance, None)
    )


def assert_close(samples, target, method, tolerance=1e-4, widest=1.06, **options):
    fast, exact = (
        result.to_dataarray().values.reshape(2, -1)
        for result in fast_and_exact(samples, target, method, tolerance, output=BOTH, **options)
    )
    assert 0 < np.abs(fast[0] - exact[0]).max() <= tolerance * samples.values.std()
    ratio = ((fast[1] + 1e-6) / (exact[1] + 1e-6)).ravel()
    assert ratio.min() >= 0.99
    assert np.quantile(ratio, 0.95) <= widest


@pytest.mark.may_warn("overshoot")
@pytest.mark.parametrize("kind", LAYOUTS)
@settings(max_examples=4)
@given(seed=SEEDS, model=st.sampled_from(list(MODELS)), trend=st.integers(0, 2))
def test_kriging_is_within_tolerance_of_a_dense_solve(kind, seed, model, trend):
    method = xi.Kriging(variogram=MODELS[model], trend=trend)
    assert_close(samples_at(layout(kind, 1100, seed), seed), GRID, method)


@pytest.mark.parametrize("model", MODELS)
def test_every_model_on_survey_lines(model):
    assert_close(samples_at(layout("lines", 1200, 1)), GRID, xi.Kriging(variogram=MODELS[model]))


@pytest.mark.parametrize(
    ("options", "widest"),
    [
        ({"mean": 0.5}, 1.06),
        ({"block": (6, 3), "trend": 2}, 1.06),
        ({"block": True}, 1.06),
        ({"exact": False, "variogram": replace(EXPONENTIAL, nugget=3)}, 1.15),
    ],
)
def test_kinds_of_kriging(options, widest):
    method = xi.Kriging(**{"variogram": EXPONENTIAL} | options)
    assert_close(samples_at(layout("clustered", 1000, 2)), GRID, method, widest=widest)


@pytest.mark.parametrize("kind", ["uniform", "lines"])
def test_dense_noisy_samples_of_a_smooth_field_take_few_steps(kind, monkeypatch):
    monkeypatch.setattr(iteration, "_MOST_STEPS", 20)
    monkeypatch.setattr(iteration, "_REFINEMENTS", 2)
    model = V("matern", psill=300, range=200, shape=2.5, nugget=0.04)
    assert_close(samples_at(layout(kind, 2500, 3)), GRID, xi.Kriging(variogram=model), widest=1.1)


@pytest.mark.parametrize("tolerance", [1e-2, 1e-8])
def test_other_tolerances(tolerance):
    method = xi.Kriging(variogram=EXPONENTIAL)
    assert_close(samples_at(layout("uniform", 1100, 3)), GRID, method, tolerance)


def test_a_covariate_is_fitted_over_all_samples_even_far_beyond_its_range():
    axis = np.arange(-20.0, 121)
    x, y = np.meshgrid(axis, axis)
    height = np.sin(x / 7) + 200 * np.exp(-((x - 50) ** 2 + (y - 45) ** 2) / 20)
    dem = xr.DataArray(height, {"y": axis, "x": axis}, ("y", "x"))
    samples, method = samples_at(layout("lines", 1000, 4)), xi.Kriging(variogram=EXPONENTIAL)
    assert_close(samples, GRID, method, 1e-4, covariates={"dem": dem})


@pytest.mark.parametrize("region", ["globe", "antimeridian", "pole"])
@pytest.mark.parametrize("model", ["exponential", "spherical"])
def test_longitude_and_latitude(region, model):
    def places(count, seed):
        u, v = np.random.default_rng(seed).random((2, count))
        if region == "globe":
            return np.column_stack([360 * u - 180, np.degrees(np.arcsin(2 * v - 1))])
        if region == "pole":
            return np.column_stack([360 * u, 90 - 30 * np.sqrt(v)])
        return np.column_stack([(160 + 45 * u + 180) % 360 - 180, 35 + 30 * v])

    edges = [[180, 60], [-180, 61], [0, 90], [10, -90]]
    targets = points_at(np.vstack([places(400, 1), edges]), 4326)
    method = xi.Kriging(variogram=V(model, psill=1, range=2e6, nugget=0.05))
    assert_close(samples_at(places(1000, 0), crs=4326), targets, method)


def test_a_transform_takes_the_lagrange_term_of_all_samples():
    samples = np.exp(samples_at(layout("lines", 900, 5)))
    method = xi.Kriging(variogram=EXPONENTIAL, transform="log", trend=1)
    fast, exact = fast_and_exact(samples, GRID, method)
    # The variance is an upper bound, and half of it enters the estimate's logarithm.
    assert -1e-4 < np.log(fast / exact).min() <= np.log(fast / exact).max() < 0.02


@pytest.mark.may_warn("overshoot")
@pytest.mark.parametrize("kind", LAYOUTS)
@pytest.mark.parametrize("kernel", ["thin_plate_spline", "multiquadric"])
def test_radial_basis_functions_match_scipy(kind, kernel):
    samples, cells = samples_at(layout(kind, 1100, 6)), layout("uniform", 300, 7)
    method = xi.RBF(kernel=kernel, scale=2, smoothing=0.01)
    found = xi.interpolate(samples, points_at(cells), method)
    scipy = RBFInterpolator(xy_of(samples), samples, smoothing=0.01, kernel=kernel, epsilon=0.5)
    assert np.abs(found.values - scipy(cells)).max() <= 1e-4 * samples.values.std()


@pytest.mark.parametrize("kind", LAYOUTS)
@pytest.mark.parametrize("power", [0.5, 1, 2, 3, 6.5, 40])
def test_idw_matches_direct_sums_near_far_and_on_samples(kind, power):
    samples = samples_at(layout(kind, 1500, 8))
    xy, far = xy_of(samples), [[1e3, 0], [-3e4, 2e4], [1e9, 1e9]]
    cells = np.vstack([layout("uniform", 500, 9) * 1.4 - 20.01, xy[:50] + 1e-7, far, xy[:50]])
    method = xi.IDW(power=power, neighbors="all", tolerance=1e-4)
    found = xi.interpolate(samples, points_at(cells), method).values
    distances = cdist(cells[:-50], xy)
    weights = (distances.min(axis=1, keepdims=True) / distances) ** power
    expected = weights @ samples.values / weights.sum(axis=1)
    assert np.abs(found[:-50] - expected).max() <= 1e-4 * samples.values.std()
    np.testing.assert_array_equal(found[-50:], samples.values[:50])


def test_samples_are_honoured_and_far_targets_are_right():
    samples, method = samples_at(layout("uniform", 900, 10)), xi.Kriging(variogram=MODELS["power"])
    on = xi.interpolate(samples, samples, method, output=BOTH).to_dataarray().values
    np.testing.assert_allclose(on[0], samples, atol=1e-9)
    assert on[1].max() < 1e-5
    far = points_at([[300, 50], [-2000, 900], [1e7, -1e7]])
    fast, exact = fast_and_exact(samples, far, xi.Kriging(variogram=EXPONENTIAL), output=BOTH)
    np.testing.assert_allclose(fast.to_dataarray(), exact.to_dataarray(), rtol=0.02, atol=1e-4)


@pytest.mark.may_warn("overshoot")
@pytest.mark.parametrize("kind", ["clustered", "lines"])
@pytest.mark.parametrize(
    "method",
    [
        xi.Kriging(variogram=MODELS["nested"], trend=1),
        xi.RBF(kernel="thin_plate", smoothing=1e-3),
        xi.IDW(neighbors="all", tolerance=1e-4),
    ],
    ids=["kriging", "spline", "idw"],
)
def test_chunks_row_order_and_pickling_change_nothing(kind, method):
    samples = samples_at(layout(kind, 2500, 11))
    output = BOTH if isinstance(method, xi.Kriging) else ["estimate"]
    whole = xi.interpolate(samples, GRID, method, output=output)
    shuffled = pickle.loads(pickle.dumps(xi.fit(samples[::-1], method)))
    xr.testing.assert_allclose(shuffled.predict(GRID, output=output, chunks=7), whole, rtol=1e-12)


SMOOTH_AND_NOISY = V("matern", psill=1, range=10, shape=2.5, nugget=0.05)


@pytest.fixture
def pools(monkeypatch):
    """What each attempt to pool samples gave."""
    made, pooled = [], variance.pooled
    monkeypatch.setattr(variance, "pooled", lambda *given: made.append(pooled(*given)) or made[-1])
    return made


@pytest.mark.may_warn("overshoot")
@pytest.mark.parametrize(
    "options", [{}, {"exact": False, "trend": 2}, {"mean": 0.0}, {"block": True}], ids=str
)
def test_the_variance_from_pooled_samples_is_that_of_a_dense_solve(options, pools):
    method = xi.Kriging(variogram=SMOOTH_AND_NOISY, **options)
    assert_close(samples_at(layout("lines", 1500, 1)), GRID, method)
    assert len(pools[0].noise) < 400


def test_samples_too_far_apart_to_pool_are_tried_once_for_all_chunks(pools):
    samples, method = samples_at(layout("uniform", 600, 1)), xi.Kriging(variogram=EXPONENTIAL)
    xi.interpolate(samples, GRID, method, output="stderr", chunks=8).compute()
    assert pools == [None]


def test_samples_are_pooled_by_their_errors_and_on_the_globe(pools):
    samples = samples_at(layout("lines", 1500, 1) / 100 + [179.4, 60], crs=4326)
    errors = np.random.default_rng(0).random(1500) ** 3
    method = xi.Kriging(variogram=replace(SMOOTH_AND_NOISY, range=10_000))
    assert_close(samples, xi.Grid.around(samples, 0.05), method, errors=errors)
    assert len(pools[0].noise) < 400


def test_a_target_on_a_pooled_sample_has_no_variance_and_one_on_their_centre_has(pools):
    lattice = np.stack(np.meshgrid(np.arange(30, 50, 0.5), np.arange(30, 45, 0.5)), axis=-1)
    samples, method = samples_at(lattice.reshape(-1, 2)), xi.Kriging(variogram=SMOOTH_AND_NOISY)
    targets = points_at(np.vstack([xy_of(samples), xy_of(samples) + np.array([0.25, 0])]))
    fast, exact = fast_and_exact(samples, targets, method, output="stderr")
    assert pools[0] is not None
    np.testing.assert_allclose(fast, exact, rtol=0.02, atol=1e-6)


def test_the_variance_has_no_steps_between_patches():
    line = points_at(np.column_stack([np.full(8001, 47.3), np.linspace(32, 58, 8001)]))
    method = xi.Kriging(variogram=MODELS["gaussian"])
    fast, exact = fast_and_exact(
        samples_at(layout("lines", 1000, 12)), line, method, output="stderr"
    )
    excess = (fast / exact).values
    assert np.abs(np.diff(excess)).max() < 0.01 * np.ptp(excess)


def test_each_step_of_a_series_is_that_step_alone():
    places = samples_at(layout("uniform", 800, 13))
    values = places.values * np.array([[1], [1e6], [0], [-2]])
    values[3, ::5] = np.nan
    series = xr.DataArray(values, places.coords, ("time", "point"), name="z")
    method = xi.Kriging(variogram=EXPONENTIAL)
    together = xi.interpolate(series, GRID, method).values
    for step, expected in enumerate(together):
        alone = xi.interpolate(series[step].dropna("point"), GRID, method)
        np.testing.assert_allclose(alone, expected, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("options", [{}, {"trend": 2}, {"transform": "log", "trend": 1}])
def test_leave_one_out_describes_the_same_estimator(options):
    samples = np.exp(samples_at(layout("clustered", 1600, 14)))
    fast, exact = (
        xi.cross_validate(samples, xi.Kriging(variogram=EXPONENTIAL, neighbors=own, **options))
        for own in ("auto", "all")
    )
    errors = [result.points["estimate"].values - samples.values for result in (fast, exact)]
    assert np.abs(errors[0] - errors[1]).max() > 0
    np.testing.assert_allclose(*errors, rtol=0.05, atol=0.01)
    np.testing.assert_allclose(fast.points["variance"], exact.points["variance"], rtol=0.1)


def test_a_tolerance_out_of_reach_is_reported_with_its_cause():
    samples = samples_at(layout("uniform", 600, 15))
    method = xi.Kriging(variogram=EXPONENTIAL, neighbors="all", tolerance=1e-17)
    with warns("tolerance_missed", match="cannot reach.*Raise `tolerance`.*may be off by"):
        xi.fit(samples, method)


def test_a_system_too_smooth_to_solve_gives_way_to_neighbours_on_all_sides():
    samples, method = samples_at(layout("uniform", 600, 16)), xi.RBF(scale=60)
    with warns("tolerance_missed", match="too smooth") as caught:
        xi.fit(samples, method)
    assert any("nearest 64 samples" in str(each.message) for each in caught)


def test_past_the_limit_all_is_refused_and_auto_looks_on_every_side(monkeypatch):
    monkeypatch.setattr(choice, "MAX_SAMPLES", 600)
    samples = samples_at(layout("lines", 700, 17))
    with pytest.raises(xi.XinterpError, match="past the limit of 600"):
        xi.fit(samples, xi.Kriging(variogram=EXPONENTIAL, neighbors="all"))
    assert xi.fit(samples, xi.Kriging(variogram=EXPONENTIAL)).method.sectors == 8
