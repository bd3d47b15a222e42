"""Weighted means and triangles among barriers."""

import pickle

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from scipy.sparse.csgraph import shortest_path

import xinterp as xi

LINE = shapely.LineString
POND = shapely.box(0, 0, 100, 100)
LAND = [
    shapely.Polygon([(20, 20), (60, 25), (30, 35), (55, 60), (15, 50)]),
    shapely.Point(75, 70).buffer(9, 4),
    shapely.box(65, -5, 68, 45),
    shapely.box(30, 75, 50, 95).difference(shapely.box(35, 80, 45, 90)),
]
MEANS = [
    xi.Nearest(),
    xi.IDW(power=3, neighbors=5),
    xi.IDW(neighbors="all"),
    xi.MovingAverage(neighbors=6, radius=30, min_neighbors=3),
    xi.KernelSmoother(radius=35, bandwidth=10),
    xi.KernelSmoother(radius=35, kernel="quartic"),
]


def samples(x, y, values, crs=None):
    return xi.as_points({"x": x, "y": y, "v": values}, crs=crs)["v"]


def in_water(count, seed):
    x, y = np.random.default_rng(seed).uniform(0, 100, (2, count))
    is_wet = ~shapely.intersects_xy(shapely.union_all(LAND), x, y)
    return np.column_stack([x, y])[is_wet]


def path_lengths(starts, ends):
    """By the graph of all straight lines between places and corners that stay in the water."""
    water = POND.difference(shapely.union_all(LAND))
    places = np.vstack([starts, ends, np.unique(shapely.get_coordinates(water), axis=0)])
    a, b = np.triu_indices(len(places), 1)
    lines, wider = shapely.linestrings(np.stack([places[a], places[b]], 1)), water.buffer(1e-9)
    shapely.prepare(wider)
    graph = np.zeros((len(places),) * 2)
    graph[a, b] = shapely.length(lines) * shapely.covers(wider, lines)
    lengths = shortest_path(graph, directed=False, indices=range(len(starts)))
    return lengths[:, len(starts) : len(starts) + len(ends)]


def expected(method, lengths, values):
    count = getattr(method, "neighbors", 1 if isinstance(method, xi.Nearest) else "all")
    ranks = lengths.argsort(axis=1).argsort(axis=1)
    used = (lengths <= (method.radius or 1e9)) & (ranks < (1e9 if count == "all" else count))
    weights, lengths = 1.0, np.where(used, lengths, 1)
    if isinstance(method, xi.IDW):
        weights = lengths**-method.power
    elif isinstance(method, xi.KernelSmoother):
        weights = np.exp(-(lengths**2) / 200) if method.bandwidth else (1 - lengths**2 / 35**2) ** 2
    weights = weights * used
    enough = used.sum(axis=1) >= getattr(method, "min_neighbors", 1)
    return weights @ values / np.where(enough, weights.sum(axis=1), np.nan)


@pytest.fixture(scope="module")
def pond():
    places, targets = in_water(80, 2), np.vstack([in_water(150, 1), [(40, 85), (0, 7), (65, 20)]])
    values = np.random.default_rng(2).normal(size=len(places))
    return places, values, targets, path_lengths(np.vstack([targets, places]), places)


@pytest.mark.may_warn("unscored_samples")
@pytest.mark.parametrize("method", MEANS, ids=repr)
def test_distance_is_the_shortest_path(pond, method):
    places, values, targets, lengths = pond
    points, shapes = samples(*places.T, values), {"barriers": LAND, "within": POND}
    fitted = pickle.loads(pickle.dumps(xi.fit(points, method, **shapes)))
    found = fitted.predict({"x": targets[:, 0], "y": targets[:, 1]})
    np.testing.assert_allclose(found, expected(method, lengths[: len(targets)], values), atol=1e-7)

    among = np.where(np.eye(len(places)), np.inf, lengths[len(targets) :])
    held = xi.cross_validate(points, method, **shapes).points["estimate"]
    np.testing.assert_allclose(held, expected(method, among, values), atol=1e-7)


@pytest.mark.may_warn("unscored_samples")
def test_discs_hold_out_what_is_near_as_the_crow_flies(pond):
    places, values, targets, lengths = pond
    points, method = samples(*places.T, values), MEANS[1]
    held = xi.cross_validate(points, method, folds="like_map", barriers=LAND, within=POND).points
    centres = np.abs(places[:, 0] - held["x"].values[:, None]).argmin(axis=1)
    apart = np.linalg.norm(places[centres, None] - places, axis=2)
    outside = apart > held["distance"].values[:, None]
    among = np.where(outside, lengths[len(targets) + centres], np.inf)
    np.testing.assert_allclose(held["estimate"], expected(method, among, values), atol=1e-7)


def test_a_path_goes_around_the_end_of_a_fault_and_not_through_a_junction():
    faults = [LINE([(0, -9), (0, 0), (0, 3)]), LINE([(-5, -9), (5, -9)])]
    points = samples([-4.0, 30], [0.0, 0], [1.0, 0])
    found = xi.interpolate(points, {"x": [4.0], "y": [0.0]}, xi.IDW(power=1), barriers=faults)
    assert found.item() == pytest.approx((1 / 10) / (1 / 10 + 1 / 26))


@pytest.mark.parametrize("crs", [None, 4326])
@pytest.mark.parametrize("method", [*MEANS[:3], xi.ProjectedNeighbor(), xi.NaturalNeighbor()])
def test_each_side_keeps_its_value_up_to_a_fault(method, crs):
    """The samples and cells are on a lattice, with some of each on the fault."""
    x, y = np.mgrid[176:185, 50:57].reshape(2, -1).astype(float)
    points = samples(x, y, np.where(x < 181, 2.0, 10.0), crs)
    grid = xi.Grid.from_bounds((175.875, 49.875, 184.125, 56.125), 0.25, crs=crs)
    shapes = {"barriers": LINE([(181, 40), (181, 60)]), "within": shapely.box(170, 45, 190, 60)}
    found = xi.interpolate(points, grid, method, **shapes).values
    truth = np.broadcast_to(np.where(np.asarray(grid.x) < 181, 2.0, 10.0), found.shape)
    if method not in MEANS:  # triangles leave a gap
        assert 0.7 < np.isfinite(found).mean() < 0.95
        truth = np.where(np.isnan(found), np.nan, truth)
    np.testing.assert_allclose(found, truth)


@pytest.mark.parametrize("crs", [None, 4326])
def test_a_barrier_that_is_in_nobodys_way_changes_nothing(crs):
    x, y, values = np.random.default_rng(0).uniform(0, 20, (3, 400))
    points, grid = samples(x, y, values, crs), xi.Grid.from_bounds((-9, -9, 29, 29), 1, crs=crs)
    found = xi.interpolate(points, grid, xi.IDW(), barriers=LINE([(50, 0), (51, 5)]))
    np.testing.assert_allclose(found, xi.interpolate(points, grid, xi.IDW()), rtol=1e-9)


def test_chunks_and_the_gaps_of_other_steps_change_nothing(pond):
    places, values = pond[:2]
    series = np.array([values, np.where(np.arange(len(values)) % 3, values, np.nan)])
    coords = {"x": ("point", places[:, 0]), "y": ("point", places[:, 1])}
    coords["time"] = pd.date_range("2020", periods=2)
    points = xr.DataArray(series, coords, ("time", "point"), name="v")
    grid = xi.Grid.from_bounds((0, 0, 100, 100), 2.5)
    whole = xi.interpolate(points, grid, xi.IDW(neighbors=4), barriers=LAND)
    second = points[1].dropna("point")
    cut = xi.interpolate(second, grid, xi.IDW(neighbors=4), barriers=LAND, chunks=13)
    np.testing.assert_allclose(whole[1], cut, rtol=1e-12)
    assert np.isfinite(cut).mean() > 0.75


def test_triangles_keep_each_sides_plane_and_leave_a_closed_pond_empty():
    x, y = np.random.default_rng(0).uniform(0, 100, (2, 60))
    points, fault = samples(x, y, x + 50 * (y > x)), LINE([(-9, -9), (109, 109)])
    ring = shapely.Point(70, 30).buffer(0.1).exterior
    at_x, at_y = np.append([[70, 70.2], [30, 30]], in_water(900, 5).T, axis=1)
    for method in xi.ProjectedNeighbor(), xi.NaturalNeighbor():
        found = xi.interpolate(
            points, {"x": at_x, "y": at_y}, method, barriers=[fault, ring]
        ).values
        known = ~np.isnan(found)
        assert known[:2].tolist() == [False, True] and known.mean() > 0.5
        np.testing.assert_allclose(found[known], (at_x + 50 * (at_y > at_x))[known])


def test_no_cell_ends_on_the_wrong_side_of_a_finely_drawn_line():
    ring, (x, y) = shapely.Point(50, 50).buffer(30, 2000), in_water(60, 3).T
    turns = np.exp(1j * np.linspace(0, 6, 400)) * (30 + 1e-4 * (-1) ** np.arange(400))
    points = samples(x, y, 1.0 * (np.hypot(x - 50, y - 50) > 30))
    places = {"x": 50 + turns.real, "y": 50 + turns.imag}
    found = xi.interpolate(points, places, xi.IDW(), barriers=ring.exterior)
    np.testing.assert_allclose(found, np.abs(turns) > 30)


def test_sectors_are_refused(pond):
    with pytest.raises(xi.XinterpError, match="sectors"):
        xi.fit(samples(*pond[0].T, pond[1]), xi.IDW(sectors=4), barriers=LAND)
