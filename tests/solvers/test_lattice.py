"""The cut lattice and its solves, against geometry and dense algebra."""

import numpy as np
import pytest
import scipy.sparse
import shapely
from numpy.testing import assert_allclose

from xinterp.covariance.sparse import SparseFactor, Unsolvable
from xinterp.covariance.structures import Structure
from xinterp.solvers.lattice.body import Conditioned, Noisier, Prior
from xinterp.space.barriers import as_barriers
from xinterp.space.lattice.bodies import bodies_around, separates
from xinterp.space.lattice.cutting import cut

SQUARE, WALL = shapely.box(0, 0, 1, 1), shapely.LineString([(0.5, -1), (0.5, 0.7)])


def test_the_selected_inverse_is_the_dense_one():
    random = np.random.default_rng(0)
    readings = scipy.sparse.random_array((90, 120), density=0.03, random_state=random, format="csr")
    matrix = readings.T @ readings + scipy.sparse.eye_array(120)
    nodes, rows = SparseFactor(matrix).variances(readings)
    inverse = np.linalg.inv(matrix.toarray())
    assert_allclose(nodes, inverse.diagonal())
    assert_allclose(rows, (readings @ inverse @ readings.T).diagonal(), atol=1e-14)


def test_a_matrix_that_is_not_positive_is_refused():
    with pytest.raises(Unsolvable, match="add a nugget"):
        SparseFactor(scipy.sparse.csc_array([[1.0, 2], [2, 1]])).variances()


@pytest.mark.parametrize("gap, parts", [(0, 2), (1e-6, 1)])
def test_large_triangles_keep_a_thin_wall_and_a_tiny_gap(gap, parts):
    wall = shapely.box(0.5, 0, 0.5 + 1e-7, 1) - shapely.box(0, 0.4, 1, 0.4 + gap)
    water = SQUARE - wall - shapely.Point(0.2, 0.2).buffer(0.01)
    points = np.random.default_rng(0).uniform(-0.5, 1.5, (2, 80))
    mesh = cut(points, water)
    ends = mesh.corners.ravel(), np.roll(mesh.corners, 1, axis=1).ravel()
    graph = scipy.sparse.coo_array((np.ones(mesh.corners.size), ends))
    assert scipy.sparse.csgraph.connected_components(graph, directed=False)[0] == parts
    areas = shapely.area(shapely.polygons(mesh.nodes.T[mesh.corners]))
    assert areas @ mesh.shares == pytest.approx(water.area, rel=1e-10)


@pytest.mark.parametrize(
    "barriers, within, expected",
    [
        (None, SQUARE, False),
        (shapely.box(2, 2, 3, 3), SQUARE, False),
        (WALL, SQUARE, True),
        (None, SQUARE - shapely.box(0.4, 0.4, 0.5, 0.5), True),
        (WALL, None, True),
    ],
)
def test_only_a_convex_area_separates_nothing(barriers, within, expected):
    assert separates(as_barriers(barriers, within, None)) is expected


def prior_of(shape):
    points = np.random.default_rng(1).random((2, 40))
    bodies = bodies_around(as_barriers(WALL, SQUARE, None), *points)
    return Prior.of(bodies, 0, points, Structure("matern", 1.0, 0.2, shape))


def test_a_surface_holds_a_plane_up_to_the_wall():
    surface = prior_of(1).lattice.surface
    places = np.random.default_rng(2).uniform([0.48, 0], [0.52, 1], (500, 2)).T
    found = surface.reading(places)[0] @ ([2, -3] @ surface.nodes)
    # A node beside the wall has neighbours on one side, and takes its slope from those.
    assert_allclose(found, [2, -3] @ surface.sheet.of(places), atol=1e-9)


@pytest.mark.parametrize("shape", [1, 2, 4])
def test_the_sparse_solve_is_kriging_with_a_valid_covariance(shape):
    prior, random = prior_of(shape), np.random.default_rng(3)
    covariance = prior.diffusion.covariance(shape, prior.readings)
    assert np.linalg.eigvalsh(covariance).min() > -1e-12
    values, added = random.normal(size=(40, 1)), np.zeros(40)
    added[[3, 7, 20]] = 0.5, 2.0, np.inf
    whole = Conditioned(prior, np.full(40, 0.01))
    kept = np.isfinite(added)
    noisy = covariance + np.diag(0.01 + prior.unresolved + np.where(kept, added, 0))
    inverse = np.linalg.inv(noisy[np.ix_(kept, kept)])
    updated = Noisier(whole, added, whole.of_each(np.flatnonzero(added)))
    for field in Conditioned(prior, 0.01 + added), updated:
        nodal, duals = field.smooth(values)
        assert_allclose(duals[kept], inverse @ values[kept], atol=1e-4)
        expected = covariance[:, kept] @ inverse @ values[kept]
        assert_allclose(prior.readings @ nodal, expected, atol=1e-5)
        assert_allclose(field.spreads[1][kept], inverse.diagonal(), rtol=1e-3)
