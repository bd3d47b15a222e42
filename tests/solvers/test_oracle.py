"""The tiled kernels equal a brute-force oracle, whatever the layout, grid, chunks and row order."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import xinterp as xi
from tests import oracles
from tests.oracles import cells_of, layout, points_at, samples_at, xy_of
from xinterp import Kriging, Variogram

GRIDS = {
    "fine": xi.Grid.from_bounds((39.875, 39.875, 44.125, 44.625), 0.25),
    "on a lattice": xi.Grid.from_bounds((-0.5, -0.5, 20.5, 17.5), 1),
    "coarse": xi.Grid.from_bounds((-10, -10, 110, 110), 7),
    "far": xi.Grid.from_bounds((300, -200, 340, -170), 2),
    "one row": xi.Grid.from_bounds((0, 30, 100, 30.5), 0.5),
}
VARIOGRAMS = [
    Variogram("spherical", psill=1, range=30, nugget=0.1),
    Variogram("exponential", psill=2, range=10),
    Variogram("gaussian", psill=1, range=20, nugget=0.05),
    Variogram("linear", psill=0.02, range=1),
    Variogram("power", psill=0.01, range=1, shape=1.9, nugget=0.1),
    Variogram("power", psill=0.3, range=2, shape=0.3),
    Variogram("matern", psill=1, range=8, shape=2.5, nugget=0.05),
    Variogram("matern", psill=1, range=8, shape=0.8)
    + Variogram("matern", psill=1, range=3, shape=3.3),
]
ANISOTROPIC = Variogram("spherical", psill=1, range=60, nugget=0.1, azimuth=30, ratio=0.3)
TWO_DIRECTIONS = ANISOTROPIC + Variogram("exponential", psill=1, range=5, azimuth=100, ratio=0.5)

scenes = st.tuples(
    st.sampled_from(oracles.LAYOUTS),
    st.sampled_from([5, 40, 300, 2500]),
    st.integers(0, 10**6),
    st.sampled_from(sorted(GRIDS)),
    st.sampled_from(["auto", 9, (5, 64), 16]),
)


def build(scene):
    kind, count, seed, grid, chunks = scene
    return samples_at(layout(kind, count, seed), seed), GRIDS[grid], chunks


def assert_kriging_matches(samples, target, method, tolerance=1e-8, **options):
    found = xi.interpolate(samples, target, method, output=["estimate", "variance"], **options)
    places = cells_of(target) if isinstance(target, xi.Grid) else xy_of(target)
    expected = oracles.kriging(xy_of(samples), samples.values, places, method)
    for name, values in zip(["z", "z_variance"], expected, strict=False):
        assert_allclose(found[name].values.ravel(), values, rtol=tolerance, atol=tolerance)


@pytest.mark.may_warn("far_targets", "outliers")
@settings(max_examples=120)
@given(
    scenes,
    st.sampled_from([0.5, 1, 2, 3, 4.5, 20]),
    st.sampled_from([1, 2, 4, 12, 70, "all"]),
    st.sampled_from([None, 2, 5, 25]),
    st.sampled_from([1, 3]),
)
def test_inverse_distance(scene, power, count, radius, fewest):
    samples, grid, chunks = build(scene)
    fewest = 1 if count in (1, 2) else fewest
    method = xi.IDW(power=power, neighbors=count, radius=radius, min_neighbors=fewest)
    expected = oracles.weighted_mean(
        xy_of(samples),
        samples.values,
        cells_of(grid),
        oracles.inverse_distance(power),
        count,
        radius,
        fewest,
    )
    found = xi.interpolate(samples, grid, method, chunks=chunks)
    assert_allclose(found.values.ravel(), expected, atol=1e-11)


@pytest.mark.may_warn("far_targets")
@settings(max_examples=40)
@given(scenes, st.sampled_from(["gaussian", "quartic", "epanechnikov"]), st.sampled_from([5, 30]))
def test_kernel_smoother(scene, kernel, radius):
    samples, grid, chunks = build(scene)
    weigh = {
        "gaussian": lambda d: np.exp(-(d**2) / (2 * radius**2)),
        "quartic": lambda d: (1 - (d / radius) ** 2) ** 2,
        "epanechnikov": lambda d: 1 - (d / radius) ** 2,
    }[kernel]
    expected = oracles.weighted_mean(
        xy_of(samples), samples.values, cells_of(grid), weigh, "all", radius
    )
    method = xi.KernelSmoother(radius=radius, kernel=kernel)
    found = xi.interpolate(samples, grid, method, chunks=chunks)
    assert_allclose(found.values.ravel(), expected, atol=1e-11)


@pytest.mark.may_warn("far_targets")
@settings(max_examples=100)
@given(
    scenes,
    st.sampled_from(VARIOGRAMS),
    st.sampled_from([1, 3, 16, 40]),
    st.sampled_from([None, None, 10]),
    st.booleans(),
)
def test_ordinary_kriging(scene, variogram, count, radius, exact):
    samples, grid, chunks = build(scene)
    method = Kriging(variogram=variogram, neighbors=count, radius=radius, exact=exact)
    assert_kriging_matches(samples, grid, method, chunks=chunks)


@pytest.mark.may_warn("overshoot")
@pytest.mark.parametrize("count", [20, "all"])
@pytest.mark.parametrize("grid", ["fine", "coarse"])
@pytest.mark.parametrize(
    "options",
    [
        {"variogram": ANISOTROPIC},
        {"variogram": TWO_DIRECTIONS},
        {"variogram": VARIOGRAMS[4] + ANISOTROPIC, "trend": 1},
        {"trend": 2},
        {"mean": 0.3},
        {"mean": 0.3, "block": (4, 2)},
        {"block": (4, 2), "trend": 2},
        {"block": (3, 3), "variogram": VARIOGRAMS[3]},
        {"exact": False},
    ],
    ids=str,
)
def test_kriging_variants(options, grid, count):
    method = Kriging(**{"variogram": VARIOGRAMS[0], "neighbors": count} | options)
    assert_kriging_matches(samples_at(layout("uniform", 90, 1)), GRIDS[grid], method)


def test_ties_under_anisotropy_along_an_axis():
    model = Variogram("spherical", psill=1, range=60, nugget=0.1, azimuth=90, ratio=0.5)
    samples, grid = samples_at(layout("lattice", 400, 0)), GRIDS["on a lattice"]
    found = xi.interpolate(samples, grid, Kriging(variogram=model, neighbors=6))
    round_model = Kriging(
        variogram=Variogram("spherical", psill=1, range=60, nugget=0.1), neighbors=6
    )
    expected = oracles.kriging(
        xy_of(samples) * [1, 2], samples.values, cells_of(grid) * [1, 2], round_model
    )
    assert_allclose(found.values.ravel(), expected[0], atol=1e-10)


@pytest.mark.parametrize("count", [70, 130, 200])
@pytest.mark.parametrize("bounds", [(40, 40, 43, 43), (0, 0, 100, 100)])
def test_large_neighbourhoods(count, bounds):
    grid = xi.Grid.from_bounds(bounds, (bounds[2] - bounds[0]) / 9)
    method = Kriging(variogram=VARIOGRAMS[0], neighbors=count)
    assert_kriging_matches(samples_at(layout("uniform", 900, 2)), grid, method)


def test_all_samples_with_a_short_range():
    method = Kriging(variogram=Variogram("spherical", psill=1, range=9, nugget=0.1), trend=1)
    assert_kriging_matches(samples_at(layout("uniform", 300, 3)), GRIDS["fine"], method)


@pytest.mark.parametrize("kind", oracles.LAYOUTS)
@pytest.mark.parametrize("targets", [1, 63, 64, 65, 700])
def test_scattered_targets(kind, targets):
    places = points_at(np.random.default_rng(4).uniform(-20, 120, (targets, 2)))
    method = Kriging(variogram=VARIOGRAMS[0], neighbors=12)
    assert_kriging_matches(samples_at(layout(kind, 1500, 5)), places, method)


def test_a_search_that_takes_many_batches():
    from scipy.spatial import KDTree

    samples = samples_at(layout("uniform", 60_000, 6))
    grid = xi.Grid.from_bounds((0, 0, 100, 100), 0.25)
    nearest = KDTree(xy_of(samples)).query(cells_of(grid), 20)[1]
    found = xi.interpolate(samples, grid, xi.MovingAverage(neighbors=20))
    assert_allclose(found.values.ravel(), samples.values[nearest].mean(axis=1), atol=1e-12)


@pytest.mark.parametrize("count", [15, "all"])
@pytest.mark.parametrize("transform", ["log", "sqrt"])
def test_back_transform(transform, count):
    from scipy.stats import norm

    samples = np.exp(samples_at(layout("uniform", 60, 7)))
    method = Kriging(variogram=VARIOGRAMS[0], neighbors=count, transform=transform, trend=1)
    forward, backward = (
        (np.log, np.exp) if transform == "log" else (np.sqrt, lambda y: np.maximum(y, 0) ** 2)
    )
    y, v, m = oracles.kriging(
        xy_of(samples), forward(samples.values), cells_of(GRIDS["coarse"]), method
    )
    if transform == "log":
        mean, variance = np.exp(y + v / 2 - m), np.expm1(v) * np.exp(2 * y + v)
    else:
        mean, variance = np.maximum(0, y * y + v - 2 * m), 4 * y * y * v + 2 * v * v
    expected = {
        "estimate": mean,
        "variance": variance,
        "stderr": np.sqrt(variance),
        "q2.5": backward(norm.ppf(0.025, y, np.sqrt(v))),
        "above_1.5": norm.sf(forward(1.5), y, np.sqrt(v)),
    }
    found = xi.interpolate(samples, GRIDS["coarse"], method, output=list(expected))
    for name, values in zip(found, expected.values(), strict=True):
        assert_allclose(found[name].values.ravel(), values, rtol=1e-8, atol=1e-10)
