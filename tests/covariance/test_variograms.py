"""Variogram models, the empirical estimate, and both kinds of fit."""

import numpy as np
import pytest
import shapely
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist

import xinterp as xi
from tests.notices import warns
from tests.oracles import LAYOUTS, cells_of, layout, samples_at, semivariance, xy_of
from xinterp import Variogram
from xinterp.covariance import empirical

H = np.linspace(5, 150, 15)
TRUTHS = [
    Variogram("spherical", psill=2, range=80, nugget=0.3),
    Variogram("exponential", psill=2e-6, range=25),
    Variogram("gaussian", psill=2e6, range=40, nugget=3e5),
    Variogram("linear", psill=0.02, range=1, nugget=0.3),
    Variogram("power", psill=0.02, range=1, nugget=0.3, shape=1.4),
    Variogram("matern", psill=2, range=15, nugget=0.3, shape=2.2),
]


def lags(values):
    columns = {"distance": H, "semivariance": values, "pairs": np.arange(50, 65)}
    return xr.Dataset({name: ("lag", column) for name, column in columns.items()})


def simulate(model, count, seed):
    random = np.random.default_rng(seed)
    xy = random.uniform(0, 100, (count, 2))
    factor = np.linalg.cholesky(model.sill - semivariance(model, xy[:, None] - xy))
    return xi.as_points({"x": xy[:, 0], "y": xy[:, 1], "z": factor @ random.normal(size=count)})[
        "z"
    ]


@pytest.mark.parametrize("model", TRUTHS, ids=str)
def test_models_follow_their_formulas(model):
    h = np.array([0, 1e-3, 7, 79, 300])
    assert_allclose(model(h), semivariance(model, np.column_stack([h, 0 * h])), rtol=1e-6)
    if model.model in ("linear", "power"):
        assert model.sill == model.effective_range == np.inf
    else:
        assert model(model.effective_range) - model.nugget >= 0.95 * model.psill
        assert model(0.8 * model.effective_range) - model.nugget < 0.95 * model.psill


def test_nesting_and_direction():
    stretched = Variogram("exponential", psill=1, range=10, nugget=0.2, azimuth=30, ratio=0.5)
    nested = TRUTHS[0] + stretched
    assert nested.sill == 3.5 and nested.nugget == 0.5 and len(nested.structures) == 2
    assert_allclose(nested(H), TRUTHS[0](H) + stretched(H))
    assert_allclose(stretched(H, azimuth=120), stretched(2 * H))


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("sperical", {}, "Did you mean 'spherical'"),
        ("spherical", {"range": 0}, "range must be"),
        ("spherical", {"nugget": -1}, "nugget must be"),
        ("spherical", {"psill": np.nan}, "psill must be"),
        ("spherical", {"ratio": 2}, "minor range over major"),
        ("spherical", {"shape": 1}, "no shape"),
        ("power", {"shape": 2}, "below 2"),
        ("matern", {}, "shape must be"),
    ],
)
def test_bad_models(model, options, message):
    with pytest.raises(xi.XinterpError, match=message):
        Variogram(model, **{"psill": 1, "range": 1} | options)


@settings(max_examples=40)
@given(
    st.sampled_from(LAYOUTS),
    st.sampled_from([20, 64, 65, 700]),
    st.sampled_from([1, 12, 60]),
    st.sampled_from([60, 300]),
)
def test_empirical_variogram_counts_every_pair_once(kind, count, classes, limit):
    samples = samples_at(layout(kind, count, count))
    distance, squared = pdist(xy_of(samples)), pdist(samples.values[:, None], "sqeuclidean")
    which = np.searchsorted(np.linspace(0, limit, classes + 1), distance) - 1
    pairs, distances, squares = (np.bincount(which, w)[:classes] for w in (None, distance, squared))
    kept = pairs >= 2
    found = xi.empirical_variogram(samples, lags=classes, max_distance=limit, min_pairs=2)
    assert found["pairs"].values.tolist() == pairs[kept].tolist()
    assert_allclose(found["distance"], distances[kept] / pairs[kept])
    assert_allclose(found["semivariance"], squares[kept] / pairs[kept] / 2)


def test_too_many_pairs_are_thinned_with_a_warning(monkeypatch):
    samples = samples_at(layout("uniform", 3000, 0))
    whole = xi.empirical_variogram(samples)
    monkeypatch.setattr(empirical, "MAX_PAIRS", 500_000)
    with warns("pairs_subset", match="seeded subset"):
        thinned = xi.empirical_variogram(samples)
    assert 400_000 < thinned["pairs"].sum() < 600_000
    assert_allclose(thinned["semivariance"], whole["semivariance"], rtol=0.1)


@pytest.mark.parametrize("truth", TRUTHS, ids=str)
@pytest.mark.parametrize("weights", ["pairs_per_distance_squared", "pairs", "equal"])
def test_least_squares_recovers_a_model(truth, weights):
    fit = xi.fit_variogram(lags(truth(H)), truth.model, weights=weights)
    assert_allclose([fit.range, fit.psill], [truth.range, truth.psill], rtol=1e-3)
    assert_allclose(fit(H), truth(H), rtol=1e-5)


def test_least_squares_refines_a_nested_model():
    truth = Variogram("spherical", psill=1, range=30, nugget=0.2) + Variogram(
        "gaussian", psill=2, range=90
    )
    start = Variogram("spherical", psill=1, range=40) + Variogram("gaussian", psill=1, range=60)
    assert_allclose(xi.fit_variogram(lags(truth(H)), start)(H), truth(H), rtol=1e-5)


@pytest.mark.parametrize("model", ["spherical", "exponential", "gaussian"])
@pytest.mark.parametrize("truth", [TRUTHS[0], TRUTHS[4]], ids=str)
def test_a_bounded_fit_is_the_best_within_its_bounds(model, truth):
    gamma = truth(H) * np.random.default_rng(0).uniform(0.9, 1.1, 15)
    fit = xi.fit_variogram(lags(gamma), model, weights="equal", bounded=True)
    assert 0 < fit.range <= H.max() and fit.nugget > 0 and fit.sill <= gamma.max()

    def error(at):
        sill, share, reach = at * [gamma.max(), 1, H.max()]
        return (
            (
                Variogram(model, psill=sill * (1 - share), nugget=sill * share, range=reach)(H)
                - gamma
            )
            ** 2
        ).sum()

    best = min(
        minimize(error, [0.9, 0.1, start], bounds=[(1e-6, 1)] * 3).fun for start in (0.2, 0.5, 0.9)
    )
    assert ((fit(H) - gamma) ** 2).sum() <= best * (1 + 1e-6)


def restricted_deviance(model, samples):
    xy, z = xy_of(samples), samples.values
    contrasts = np.linalg.svd(np.ones((1, len(z))))[2][1:]
    covariance = -contrasts @ semivariance(model, xy[:, None] - xy) @ contrasts.T
    return np.linalg.slogdet(covariance)[1] + contrasts @ z @ np.linalg.solve(
        covariance, contrasts @ z
    )


@pytest.mark.parametrize("model", ["exponential", "gaussian", "linear"])
def test_reml_maximises_the_restricted_likelihood(model):
    samples = simulate(Variogram("exponential", psill=2, range=15, nugget=0.4), 120, 1)
    fit = xi.fit_variogram_reml(samples, model)

    def deviance(logs):
        psill, reach, nugget = np.exp(logs)
        return restricted_deviance(
            Variogram(model, psill=psill, range=reach, nugget=nugget), samples
        )

    best = minimize(deviance, np.log([2, 15, 0.4]), method="Nelder-Mead").fun
    assert restricted_deviance(fit, samples) <= best + 0.01


@pytest.mark.parametrize("count", [300, 1200, 2500])
def test_reml_finds_anisotropy(count):
    truth = Variogram("exponential", psill=1, range=20, nugget=0.05, azimuth=120, ratio=0.3)
    fit = xi.fit_variogram_reml(simulate(truth, count, 2), "exponential", anisotropy=True)
    assert abs(fit.azimuth - 120) < 8 and 0.2 < fit.ratio < 0.45
    assert_allclose(fit([2, 5]), truth([2, 5]), rtol=0.3)


def test_the_automatic_fit_keeps_anisotropy_only_where_it_pays():
    for ratio in 1, 0.25:
        samples = simulate(
            Variogram("exponential", psill=1, range=25, nugget=0.05, ratio=ratio), 200, 3
        )
        fitted = xi.cross_validate(samples, xi.Kriging()).method.variogram
        assert (fitted.ratio == 1) == (ratio == 1)


@pytest.mark.parametrize("kind", LAYOUTS)
@pytest.mark.parametrize("neighbors", [1, 16])
def test_minimum_radius_is_the_worst_case_over_the_hull(kind, neighbors):
    samples = samples_at(layout(kind, 60, 4))
    hull = shapely.multipoints(xy_of(samples)).convex_hull
    cells = cells_of(xi.Grid.around(samples, 0.25))
    probes = np.vstack(
        [cells[shapely.intersects_xy(hull, cells)], shapely.get_coordinates(hull.segmentize(0.1))]
    )
    worst = KDTree(xy_of(samples)).query(probes, [neighbors])[0].max()
    assert worst <= xi.minimum_radius(samples, neighbors) <= worst + 0.2
