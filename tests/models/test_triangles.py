"""Triangulated methods against SciPy, the paper's construction and Voronoi areas."""

import itertools

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial import ConvexHull, Delaunay

import xinterp as xi
from tests.oracles import LAYOUTS, cells_of, layout, points_at, samples_at, xy_of
from xinterp.kernels.delaunay import triangulate

GRID = xi.Grid.from_bounds((-5, -5, 105, 105), 2.5)
TRIANGULATED = pytest.mark.parametrize(
    "method", [xi.ProjectedNeighbor(), xi.NaturalNeighbor()], ids=str
)


def table(xy, z):
    return {"x": np.asarray(xy)[:, 0], "y": np.asarray(xy)[:, 1], "z": z}


def cross(a, b):
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


@pytest.mark.parametrize("count", [3, 4, 50, 5000])
def test_triangles_are_qhulls(count):
    xy = layout("uniform", count, count)
    ours, theirs = triangulate(xy.T.copy()).corners, Delaunay(xy).simplices
    assert set(map(frozenset, ours.tolist())) == set(map(frozenset, theirs.tolist()))


@settings(max_examples=60)
@given(
    st.sampled_from([*LAYOUTS, "circle"]),
    st.integers(12, 400),
    st.floats(0, 3),
    st.sampled_from([0, 5e6]),
)
def test_degenerate_points_are_tiled_exactly_once(kind, count, angle, shift):
    turns = np.arange(count) * 2 * np.pi / count
    xy = (
        np.column_stack([np.cos(turns), np.sin(turns)]) * 50
        if kind == "circle"
        else layout(kind, count, count)
    )
    xy = xy @ np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]) + shift
    corners = triangulate(xy.T.copy()).corners
    a, b, c = xy[corners.T] - shift
    assert set(corners.ravel()) == set(range(len(xy)))
    assert_allclose(np.abs(cross(b - a, c - a)).sum() / 2, ConvexHull(xy - shift).volume, rtol=1e-9)


@pytest.mark.parametrize("kind", ["uniform", "clustered"])
def test_projected_neighbour_is_scipys_linear_interpolator(kind):
    samples = samples_at(layout(kind, 400, 0))
    expected = LinearNDInterpolator(xy_of(samples), samples.values)(cells_of(GRID))
    found = xi.interpolate(samples, GRID, xi.ProjectedNeighbor(), chunks=13)
    assert_allclose(found.values.ravel(), expected, atol=1e-10)


@pytest.mark.parametrize("first", range(3))
def test_projected_neighbour_is_the_papers_construction(first):
    random = np.random.default_rng(1)
    xy, z = random.uniform(0, 10, (3, 2)), random.normal(size=3)
    targets = random.dirichlet([1, 1, 1], 50) @ xy
    (x1, x2, x3), (v1, v2, v3) = np.roll(xy, -first, 0), np.roll(z, -first)
    projected = (
        x1 + (targets - x1) * (cross(x2 - x1, x3 - x2) / cross(targets - x1, x3 - x2))[:, None]
    )

    def length(offsets):
        return np.linalg.norm(offsets, axis=-1)

    on_edge = v3 + length(projected - x3) / length(x2 - x3) * (v2 - v3)
    expected = on_edge + length(targets - projected) / length(x1 - projected) * (v1 - on_edge)
    assert_allclose(
        xi.interpolate(table(xy, z), points_at(targets), xi.ProjectedNeighbor()), expected
    )


def test_natural_neighbour_weights_are_stolen_voronoi_areas():
    samples = samples_at(layout("uniform", 40, 2))
    xy, frame = xy_of(samples), shapely.box(-1e4, -1e4, 1e4, 1e4)

    def cells(points):
        diagram = shapely.voronoi_polygons(shapely.multipoints(points), extend_to=frame)
        return [next(c for c in diagram.geoms if c.contains(shapely.Point(p))) for p in points]

    before, targets = cells(xy), np.random.default_rng(3).uniform(30, 70, (12, 2))
    stolen = np.array(
        [shapely.area(shapely.intersection(cells([*xy, t])[-1], before)) for t in targets]
    )
    found = xi.interpolate(samples, points_at(targets), xi.NaturalNeighbor())
    assert_allclose(found, stolen @ samples.values / stolen.sum(axis=1), atol=1e-9)


@TRIANGULATED
@pytest.mark.parametrize(("spacing", "origin"), [(1, 0), (0.1, 0), (0.3, 500_000)])
def test_a_plane_on_a_lattice_is_reproduced_up_to_its_edges(method, spacing, origin):
    xy = np.indices((7, 7)).reshape(2, -1).T * spacing
    grid = xi.Grid.from_bounds(origin + spacing * np.array([-1, -1, 49, 49]) / 8, spacing / 4)
    found = xi.interpolate(table(xy + origin, xy @ [2, -3] + 1), grid, method)
    assert_allclose(found.values.ravel(), (cells_of(grid) - origin) @ [2, -3] + 1, atol=1e-8)


@TRIANGULATED
def test_a_rotated_lattice_follows_its_edge_samples(method):
    rotation = np.array([[np.cos(0.4), np.sin(0.4)], [-np.sin(0.4), np.cos(0.4)]])
    index = np.indices((9, 9)).reshape(2, -1).T
    edge = np.column_stack([np.arange(0, 8.1, 0.25), np.zeros(33)])
    found = xi.interpolate(
        table(index @ rotation, index[:, 0] % 2), points_at(edge @ rotation), method
    )
    assert_allclose(found, np.interp(edge[:, 0], np.arange(9), np.arange(9) % 2), atol=1e-9)


@TRIANGULATED
def test_points_on_a_line(method):
    rows = np.array([(0, 0, 0), (1, 0, 1), (2, 0, 2), (1, 1, 5.0)])
    for order in itertools.permutations(rows):
        order = np.array(order)
        found = xi.interpolate(table(order, order[:, 2]), points_at([(1, 0.5), (0.5, 0)]), method)
        assert_allclose(found, [3, 0.5])
    with pytest.raises(xi.XinterpError, match="one line.*IDW"):
        xi.interpolate(table(rows[:3], rows[:3, 2]), GRID, method)


def test_a_square_is_cut_the_same_way_in_any_order():
    rows = np.array([(0, 0, 1), (1, 0, 0), (0, 1, 0), (1, 1, 0.0)])
    grid = xi.Grid.from_bounds((0, 0, 1, 1), 0.25)
    maps = [
        xi.interpolate(table(order, order[:, 2]), grid, xi.ProjectedNeighbor()).values.tobytes()
        for order in map(np.array, itertools.permutations(rows))
    ]
    assert len(set(maps)) == 1


def test_max_edge_blanks_the_gap_of_an_l():
    arm = [(along, across) for along in range(11) for across in (0, 1)]
    xy = np.unique(arm + [point[::-1] for point in arm], axis=0)
    samples, targets = table(xy, np.ones(len(xy))), points_at([(5, 5), (8, 0.5), (0.5, 8)])
    assert_allclose(xi.interpolate(samples, targets, xi.ProjectedNeighbor()), 1)
    short = xi.interpolate(
        samples, targets, xi.ProjectedNeighbor(max_edge=2), output=["estimate", "flags"]
    )
    assert_allclose(short["z"], [np.nan, 1, 1])
    assert short["z_flags"].values.tolist() == [4, 0, 0]


SQUARE = table([(0, 0), (2, 0), (2, 2), (0, 2), (1, 0)], [4.0, 0, 0, 0, np.nan])


@pytest.mark.may_warn("dropped_rows")
@pytest.mark.parametrize(
    ("triangles", "centre"), [([[0, 1, 2], [0, 3, 2]], 2), ([[0, 1, 3], [1, 2, 3]], 0)]
)
def test_own_triangles_survive_reordered_rows(triangles, centre):
    method = xi.ProjectedNeighbor(triangles=triangles)
    first = xi.interpolate(SQUARE, points_at([(1, 1)]), method)
    fitted = xi.method_from_json(first.attrs["xinterp_method"])
    again = xi.interpolate({k: v[::-1] for k, v in SQUARE.items()}, points_at([(1, 1)]), fitted)
    assert first.item() == again.item() == centre


@pytest.mark.may_warn("dropped_rows")
@pytest.mark.parametrize(
    ("triangles", "message"),
    [
        ([[0, 1, 2], [0, 1, 3]], "0 and 1 overlap"),
        ([[0, 1, 2], [2, 1, 0]], "overlap"),
        ([[0, 1, 1]], "no area"),
        ([[0, 1, 5]], "missing sample 5"),
        ([[0, 1, -1]], "missing sample -1"),
        ([[0, 4, 2]], "sample 4, which is missing"),
        ([[0, 1]], "rows of three"),
        ([[0, 1, 2.5]], "rows of three"),
    ],
)
def test_bad_triangles(triangles, message):
    with pytest.raises(xi.XinterpError, match=message):
        xi.interpolate(SQUARE, GRID, xi.ProjectedNeighbor(triangles=triangles))
