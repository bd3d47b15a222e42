"""Stripes stay in the samples' matrix, and are left out of the covariances to the targets."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pyproj import Transformer
from scipy.ndimage import gaussian_filter1d

import xinterp as xi
from tests.notices import warns
from tests.oracles import layout, points_at, samples_at, samples_of, semivariance

GROUND = xi.Variogram("matern", psill=1, range=25, shape=1.5, nugget=0.01)
STRIPES = xi.Variogram("exponential", psill=0.3, range=20, azimuth=0, ratio=0.1)
TARGETS = np.random.default_rng(1).uniform(5, 95, (40, 2))


def on_lines(lines, along, turn=0.0, seed=0):
    """Samples in a square of 100, and the turn that was applied to them."""
    x, y = np.meshgrid(np.linspace(0, 100, lines), np.linspace(0, 100, along))
    x = x + np.random.default_rng(seed).normal(0, 0.05, x.shape)
    east, north = np.sin(np.radians(turn)), np.cos(np.radians(turn))
    rotation = np.array([[north, -east], [east, north]])
    return np.column_stack([x.ravel(), y.ravel()]) @ rotation, rotation


def filtered(xy, z, targets):
    """Ordinary kriging of the ground alone, from the covariances."""
    whole = GROUND + STRIPES
    among = whole.sill - semivariance(whole, xy[:, None] - xy)
    to = GROUND.sill - semivariance(GROUND, xy[:, None] - targets)
    ones = np.ones((1, len(xy)))
    sides = np.vstack([to, np.ones(len(targets))])
    weights = np.linalg.solve(np.block([[among, ones.T], [ones, 0]]), sides)
    return z @ weights[:-1], GROUND.sill - (weights * sides).sum(axis=0)


@pytest.mark.parametrize(
    ("along", "options", "close", "variance_close"),
    [
        (30, {"neighbors": "all"}, 1e-8, 1e-8),
        (30, {"neighbors": 400, "radius": 1e4}, 1e-8, 1e-8),
        (80, {"neighbors": "all", "tolerance": 1e-7}, 1e-5, 0.1),
    ],
    ids=["dense", "moving", "fast"],
)
def test_every_solver_gives_the_ground_alone(along, options, close, variance_close):
    xy, _ = on_lines(11, along)
    samples = samples_at(xy)
    method = xi.Kriging(variogram=GROUND + STRIPES, stripes="remove", **options)
    found = xi.interpolate(samples, points_at(TARGETS), method, output=["estimate", "variance"])
    estimate, variance = filtered(xy, samples.values, TARGETS)
    assert_allclose(found["z"], estimate, atol=close)
    assert_allclose(found["z_variance"], variance, rtol=variance_close)


def survey(turn, error):
    """Smooth ground, and on each line an error that drifts slowly."""
    random, (xy, rotation) = np.random.default_rng(0), on_lines(16, 75, turn)
    numbers, phases = random.normal(0, 1 / 16, (2, 60)), random.uniform(0, 7, 60)

    def truth(places):
        return np.cos(places @ numbers + phases).sum(axis=-1) / np.sqrt(30)

    drift = gaussian_filter1d(random.normal(size=(75, 16)), 8, axis=0).ravel()
    z = truth(xy) + error * drift / drift.std() + random.normal(0, 0.01, len(xy))
    cells = np.mgrid[10:90:60j, 10:90:60j].reshape(2, -1).T @ rotation
    return samples_of(xy, z), points_at(cells), truth(cells)


@pytest.mark.parametrize("turn", [0, 60])
def test_stripes_are_named_and_removing_them_cleans_the_map(turn):
    samples, cells, truth = survey(turn, error=0.2)
    with warns("stripes", match=f'azimuth {turn}°.*stripes="remove"'):
        kept = (xi.interpolate(samples, cells).values - truth).reshape(60, 60)
    clean = xi.interpolate(samples, cells, xi.Kriging(stripes="remove"))
    error = (clean.values - truth).reshape(60, 60)
    assert error.std() < 0.8 * kept.std()
    assert np.diff(error, axis=0).std() < 0.4 * np.diff(kept, axis=0).std()
    replayed = xi.interpolate(samples, cells, xi.method_from_json(clean.attrs["xinterp_method"]))
    assert_allclose(replayed, clean, atol=1e-9)


def test_a_survey_without_stripes_gets_no_notice_and_loses_nothing():
    samples, cells, truth = survey(0, error=0)
    plain = xi.interpolate(samples, cells, xi.Kriging())
    with warns("no_stripes"):
        same = xi.interpolate(samples, cells, xi.Kriging(stripes="remove"))
    assert_allclose(same, plain, atol=1e-9)
    assert (plain - truth).std() < 0.02


def test_longitude_and_latitude_give_the_map_of_a_plane():
    """The ground has no direction, so only the stripes ask for a flat map."""
    xy, _ = on_lines(11, 30)
    samples = samples_at(xy)
    to_degrees = Transformer.from_crs("+proj=aeqd +lon_0=10 +lat_0=50", 4326, always_xy=True)

    def in_degrees(places):
        return dict(zip(("lon", "lat"), to_degrees.transform(*(places - 50).T), strict=True))

    method = xi.Kriging(variogram=GROUND + STRIPES, stripes="remove")
    found = xi.interpolate({**in_degrees(xy), "z": samples.values}, in_degrees(TARGETS), method)
    assert_allclose(found, filtered(xy, samples.values, TARGETS)[0], atol=1e-4)


def test_realizations_vary_about_the_map_without_stripes():
    samples = samples_at(on_lines(11, 30)[0])
    fitted = xi.fit(samples, xi.Kriging(variogram=GROUND + STRIPES, stripes="remove"))
    drawn = fitted.simulate(points_at(TARGETS), realizations=400)
    estimate, variance = filtered(on_lines(11, 30)[0], samples.values, TARGETS)
    assert np.abs(drawn.mean("realization") - estimate).max() < 4 * np.sqrt(variance.max() / 400)
    assert float(drawn.var("realization").mean()) == pytest.approx(variance.mean(), rel=0.1)


def test_scattered_samples_have_no_lines():
    with pytest.raises(xi.XinterpError, match="do not lie on parallel lines"):
        xi.fit(samples_at(layout("uniform", 200, 0)), xi.Kriging(stripes="remove"))
