"""Validation at the distances of a map's cells."""

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose
from scipy.spatial import KDTree

import xinterp as xi
from tests.oracles import cells_of, layout, points_at, samples_at, samples_of, waves, xy_of
from xinterp.solvers import choice

MODEL = xi.Variogram("exponential", psill=1, range=30, nugget=0.01)
KRIGING = xi.Kriging(variogram=MODEL)
GRID = xi.Grid.from_bounds((0, 0, 100, 100), 2)


@pytest.mark.parametrize(
    "method",
    [
        KRIGING,
        xi.Kriging(variogram=MODEL, trend=1, transform="log", exact=False),
        xi.Kriging(variogram=MODEL, mean=3),
        xi.Kriging(variogram=MODEL, neighbors=8, sectors=4),
        xi.RBF(kernel="thin_plate_spline", scale=10),
        xi.IDW(),
        xi.KernelSmoother(radius=30),
        xi.NaturalNeighbor(),
        xi.TrendSurface(degree=2),
    ],
    ids=str,
)
def test_each_estimate_is_made_without_its_disc(method):
    samples, cells = samples_at(layout("lines", 60, 0)) + 3, layout("uniform", 12, 1)
    found = xi.cross_validate(samples, method, folds="like_map", target=points_at(cells)).points
    distances, nearest = KDTree(xy_of(samples)).query(cells)
    order = np.argsort(nearest, kind="stable")
    assert_allclose(found["distance"], distances[order])
    assert_allclose(found["observed"], samples[nearest[order]])
    outputs = ["estimate"] + ["variance"] * ("variance" in found)
    for at, (centre, radius) in enumerate(zip(xy_of(found), found["distance"].values, strict=True)):
        others = samples[np.linalg.norm(xy_of(samples) - centre, axis=1) > radius]
        expected = xi.interpolate(others, points_at([centre]), method, output=outputs)
        for output, name in zip(outputs, expected, strict=True):
            assert_allclose(found[output][at], expected[name], rtol=1e-7)


def test_samples_across_scales_stand_for_all(monkeypatch):
    xy = layout("lines", 450, 0)
    samples, options = samples_of(xy, waves(xy, 30, 0)), {"target": points_at(cells_of(GRID)[::9])}
    monkeypatch.setattr(choice, "_MOST_DISC_WORK", np.inf)
    exact = xi.cross_validate(samples, KRIGING, folds="like_map", **options).points
    monkeypatch.setattr(choice, "_MOST_DISC_WORK", 0)
    near = xi.cross_validate(samples, KRIGING, folds="like_map", **options).points
    assert 0 < float((abs(near - exact)["estimate"] / exact["variance"] ** 0.5).mean()) < 0.08
    assert_allclose(near["variance"], exact["variance"], rtol=0.05)


def uneven(kind, seed):
    random = np.random.default_rng(seed)
    xy = random.uniform(0, 100, (1500, 2))
    if kind == "lines":
        return np.column_stack([xy[:, 0], random.integers(9, size=1500) * 12.5])
    centres = random.uniform(0, 100, (30, 2))
    if kind == "clusters":
        return centres[random.integers(30, size=1500)] + random.normal(0, 1.5, (1500, 2))
    return xy[KDTree(centres[:14]).query(xy)[0] > 11]


@pytest.mark.parametrize("kind", ["lines", "clusters", "holes"])
def test_the_error_is_the_maps(kind):
    squares = np.zeros(3)
    for seed in range(2):
        xy = uneven(kind, seed)
        fitted = xi.fit(samples_of(xy, waves(xy, 30, seed)), KRIGING)
        errors = fitted.predict(GRID).values.ravel() - waves(cells_of(GRID), 30, seed)
        like, beside = fitted.cross_validate(folds="like_map", target=GRID), fitted.cross_validate()
        squares += np.mean(errors**2), like.scores["rmse"] ** 2, beside.scores["rmse"] ** 2
    like, beside = np.sqrt(squares[1:] / squares[0])
    assert 0.75 < like < 1.33 and beside < 0.75


def test_the_mask_and_the_targets_crs_decide_the_cells():
    xy = layout("uniform", 300, 0)
    xy = xy[np.hypot(*(xy - 50).T) > 25] * 10 + [155_000, 463_000]
    fitted = xi.fit(samples_of(xy, xy[:, 0], 28992), xi.IDW())
    middle = shapely.Point(155_500, 463_500).buffer(40)

    def gaps(**options):
        return fitted.cross_validate(folds="like_map", **options).points["distance"]

    assert gaps(mask=middle).min() > 210 > gaps().median() * 3
    in_degrees = xi.Grid.around(points_at(xy, 28992), 0.0002, crs=4326)
    assert_allclose(gaps(target=in_degrees, mask="hull").mean(), gaps().mean(), rtol=0.05)


def test_select_and_a_series_take_it_too():
    samples = samples_at(layout("lines", 80, 0))
    chosen = xi.select(samples, [xi.IDW(), KRIGING], folds="like_map")
    alone = xi.cross_validate(samples, chosen.best, folds="like_map")
    assert chosen.validation.scores == alone.scores
    series = samples.expand_dims(time=2) * np.array([[1], [2]])
    estimates = xi.cross_validate(series, chosen.best, folds="like_map").points["estimate"]
    assert_allclose(estimates[1], 2 * alone.points["estimate"])


@pytest.mark.parametrize(
    ("options", "message"),
    [({"target": GRID}, "go with"), ({"folds": "like_map", "refit": True}, "anew for each cell")],
)
def test_what_would_be_ignored_is_refused(options, message):
    with pytest.raises(xi.XinterpError, match=message):
        xi.cross_validate(samples_at(layout("uniform", 30, 0)), xi.Kriging(), **options)
