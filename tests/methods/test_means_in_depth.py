"""Weighted means of samples with a vertical axis."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import xinterp as xi


def holes(**fields):
    random = np.random.default_rng(0)
    collars = pd.DataFrame(random.uniform(0, 100, (40, 2)), columns=["x", "y"])
    table = collars.merge(pd.DataFrame({"depth": np.arange(12.0)}), how="cross")
    table["depth"] += random.uniform(0, 0.5, len(table))
    return xi.as_points(table.assign(**fields), vertical="depth")


def stretch_of(method):
    return json.loads(method.to_json())["parameters"]["vertical_stretch"]


def layers(table):
    return np.sin(table["depth"]) + table["x"] / 100


def columns(table):
    return np.sin(table["x"] / 15) + np.random.default_rng(1).normal(0, 0.5, len(table))


@pytest.mark.parametrize(
    "method",
    [
        xi.Nearest(),
        xi.MovingAverage(),
        xi.IDW(),
        xi.IDW(neighbors="all", tolerance=0.01),
        xi.KernelSmoother(radius=40, bandwidth=15),
    ],
    ids=repr,
)
def test_it_is_the_plain_mean_in_the_stretched_space(method):
    points = holes(v=layers)["v"]
    fitted = xi.fit(points, method).method
    grid, levels = xi.Grid.from_bounds((20, 20, 80, 80), 15), [2.0, 7.3]
    found = xi.interpolate(points, grid, xi.method_from_json(fitted.to_json()), levels=levels)

    depth, y, x = (at.reshape(-1, 1) for at in np.meshgrid(levels, grid.y, grid.x, indexing="ij"))
    down = stretch_of(fitted) * (depth - points["depth"].values)
    squares = (x - points["x"].values) ** 2 + (y - points["y"].values) ** 2 + down**2
    count = {xi.Nearest: 1, xi.KernelSmoother: "all"}.get(type(method)) or method.neighbors
    weights = 1.0 * (squares.argsort().argsort() < (1e9 if count == "all" else count))
    if isinstance(method, xi.IDW):
        weights /= squares
    if isinstance(method, xi.KernelSmoother):
        weights = np.exp(-squares / 450) * (squares <= 1600)
    assert_allclose(found.values.ravel(), weights @ points.values / weights.sum(axis=1))
    assert f"vertical stretch {stretch_of(fitted):g}" in fitted.describe()


def test_layers_get_a_long_stretch_and_columns_a_short_one_each_for_itself():
    points, grid = holes(a=layers, b=columns), xi.Grid.from_bounds((0, 0, 100, 100), 20)
    flat, upright = (stretch_of(xi.fit(points[name], xi.IDW()).method) for name in "ab")
    assert flat > 15 and upright < flat / 3
    both = xi.interpolate(points, grid, xi.IDW(), levels=[3.0])
    for name in "ab":
        assert_allclose(both[name], xi.interpolate(points[name], grid, xi.IDW(), levels=[3.0]))


def test_a_stored_stretch_is_kept_unless_it_is_refitted():
    points = holes(a=layers, b=columns)
    stored = xi.fit(points["b"], xi.IDW()).method
    assert stretch_of(xi.fit(points["a"], stored).method) == stretch_of(stored)
    kept, anew = (xi.cross_validate(points["a"], stored, folds=3, refit=at) for at in (False, True))
    assert anew.scores["rmse"] < kept.scores["rmse"]
