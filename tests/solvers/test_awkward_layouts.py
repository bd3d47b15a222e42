"""Layouts and sizes that have paths of their own, against independent answers."""

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose
from pyproj import Geod
from scipy.spatial import KDTree

import xinterp as xi
from tests import oracles
from tests.oracles import cells_of, points_at, samples_at, xy_of


def on_circle(count):
    angles = np.sort(np.random.default_rng(0).uniform(0, 2 * np.pi, count))
    return 50 + 50 * np.column_stack([np.cos(angles), np.sin(angles)])


def on_lines(along, across):
    return np.column_stack([axis.ravel() for axis in np.meshgrid(along, across)])


def cross(a, b):
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def test_natural_neighbour_within_a_circle_has_wachspress_weights():
    """Every sample is a neighbour of every cell, and the weights have this closed form."""
    xy, grid = on_circle(2000), xi.Grid.from_bounds((16, 16, 84, 84), 4)
    samples, edges = samples_at(xy), np.roll(xy, -1, axis=0) - xy
    areas = cross(xy - cells_of(grid)[:, None], edges)
    weights = cross(np.roll(edges, 1, axis=0), edges) / (areas * np.roll(areas, 1, axis=1))
    found = xi.interpolate(samples, grid, xi.NaturalNeighbor(), chunks=11)
    assert_allclose(found.values.ravel(), weights @ samples.values / weights.sum(axis=1), atol=1e-9)


def test_natural_neighbour_between_lines_steals_voronoi_areas():
    """The samples' own cells are rectangles. A target's is what every bisector leaves."""
    xy = on_lines(np.arange(0, 100.1, 0.5), [0, 30, 60])
    samples, targets = samples_at(xy), np.random.default_rng(0).uniform([5, 1], [95, 59], (20, 2))
    low = np.where(xy == xy.min(axis=0), -1e4, xy - [0.25, 15])
    high = np.where(xy == xy.max(axis=0), 1e4, np.add(xy, [0.25, 15]))
    expected = []
    for target in targets:
        inward = (target - xy) / np.linalg.norm(target - xy, axis=1, keepdims=True)
        frame = np.stack([inward[:, ::-1] * [1, -1], inward], axis=1)
        halves = (target + xy)[:, None] / 2 + [[-1e3, 0], [1e3, 0], [1e3, 1e3], [-1e3, 1e3]] @ frame
        cell = shapely.intersection_all(shapely.polygons(halves))
        stolen = shapely.area(shapely.intersection(cell, shapely.box(*low.T, *high.T)))
        expected.append(stolen @ samples.values / stolen.sum())
    found = xi.interpolate(samples, points_at(targets), xi.NaturalNeighbor())
    assert_allclose(found, expected, atol=1e-9)


@pytest.mark.parametrize("xy", [on_circle(300), on_lines(*[np.arange(12) * 0.1 + 7] * 2)])
def test_natural_neighbour_keeps_samples_that_share_a_circle(xy):
    samples = samples_at(xy)
    assert_allclose(
        xi.interpolate(samples, points_at(xy), xi.NaturalNeighbor()), samples, atol=1e-9
    )


def assert_just_above(found, exact):
    assert exact * (1 - 1e-12) <= found <= exact * (1 + 1e-4)


@pytest.mark.parametrize("neighbors", [1, 12])
def test_minimum_radius_between_lines(neighbors):
    """The worst places are at the lines' ends, or for one neighbour, amid four samples."""
    xy = on_lines(np.arange(0, 100.01, 0.05), [0, 30, 60])
    ends = on_lines([0, 0.025], np.arange(14.9, 15.10001, 1e-5))
    exact = KDTree(xy).query(ends, [neighbors])[0].max()
    assert_just_above(xi.minimum_radius(samples_at(xy), neighbors), exact)


def test_minimum_radius_within_a_circle_is_its_radius():
    assert_just_above(xi.minimum_radius(samples_at(on_circle(3000)), 1), 50)


def test_minimum_radius_between_meridians_on_the_globe():
    xy = on_lines([-2, 2], np.arange(-10, 10.001, 0.02))
    ends = Geod(ellps="WGS84").inv(0, 0.01, 2, 0)[2]
    chord = 2 * 6378137 * np.sin(ends / (2 * 6378137))
    assert_just_above(xi.minimum_radius(samples_at(xy, crs=4326), 1), chord * (1 - 1e-9))


@pytest.mark.parametrize("kind", oracles.LAYOUTS)
def test_inverse_distance_with_thousands_of_neighbours(kind):
    samples = samples_at(oracles.layout(kind, 6000, 0))
    grid = xi.Grid.from_bounds((-0.5, -0.5, 98.5, 98.5), 9)
    found = xi.interpolate(samples, grid, xi.IDW(power=1, neighbors=2000))
    weigh = oracles.inverse_distance(1.0)
    expected = oracles.weighted_mean(xy_of(samples), samples.values, cells_of(grid), weigh, 2000)
    assert_allclose(found.values.ravel(), expected, atol=1e-12)
