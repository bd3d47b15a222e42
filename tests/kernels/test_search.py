"""Both neighbour searches, with and without sectors, against sorting every distance."""

import math

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from pyproj import CRS

from tests.oracles import LAYOUTS, layout
from xinterp.kernels import search as searches
from xinterp.kernels.arrays import LANES, plain
from xinterp.kernels.search import Rule, search
from xinterp.kernels.tiles import split_points, tile_points
from xinterp.space.space import Space, stretch_matrix

# Whole numbers, so that on a lattice many samples tie, lie on a sector's edge or on a target.
CELLS = np.mgrid[-12:112:4, -6:108:3].reshape(2, -1).astype(float)
RULES = [
    Rule(1),
    Rule(12),
    Rule(32, radius=20.0, min_neighbors=5),
    Rule(200),
    Rule(2**31, radius=15.0),
]


@pytest.fixture(params=["narrowing", "traversal"])
def either_search(request, monkeypatch):
    monkeypatch.setattr(searches, "_is_crowded", lambda *_: request.param == "traversal")
    monkeypatch.setattr(searches, "_FEWEST_FOR_A_TREE", 0)


def found_by(rule, points, targets):
    """Whether each target (row) uses each sample (column)."""
    used = np.zeros((targets.shape[1], points.shape[1]), bool)
    for found in search(plain(points), tile_points(targets), rule):
        for tile, slots in enumerate(found.slots):
            entries = slice(*found.start[tile : tile + 2])
            samples, users = found.sample[entries], found.users[entries]
            assert rule.among is not None or len(set(samples)) == len(samples)
            uses = users >> np.arange(LANES)[:, None] & 1
            assert uses.sum(axis=1).max() <= found.most[tile]
            lanes, which = uses.nonzero()
            used[slots[lanes], samples[which]] = True
    return used


def offsets_between(points, targets):
    return points[:, None, :] - targets[:, :, None]


def by_sorting(rule, points, targets, east_and_north=None):
    offsets = offsets_between(points, targets)
    squared = (offsets**2).sum(axis=0)
    east, north = offsets[:2] if east_and_north is None else east_and_north
    quadrants = [(east >= 0) & (north > 0), (east <= 0) & (north < 0), (east < 0) & (north >= 0)]
    quadrant = np.select(quadrants, [0, 2, 3], 1)
    ahead, aside = np.abs(np.where(quadrant % 2, [east, north], [north, east]))
    sector = (2 * quadrant + ((aside >= ahead) & (aside > 0))) * rule.sectors // 8
    allowed = (np.sqrt(squared) <= rule.radius) & ((squared > 0) | (not rule.leave_out))
    if rule.among is not None:
        allowed &= (rule.among[..., None] == np.arange(points.shape[1])).any(axis=1)
    order, used = squared.argsort(axis=1, kind="stable"), np.zeros_like(allowed)
    for each in range(rule.sectors):
        within = np.take_along_axis(allowed & (sector == each), order, axis=1)
        within &= within.cumsum(axis=1) <= math.ceil(rule.neighbors / rule.sectors)
        used[np.arange(len(order))[:, None], order] |= within
    return used & (used.sum(axis=1, keepdims=True) >= rule.min_neighbors)


def check(rule, points, targets, east_and_north=None):
    expected = by_sorting(rule, points, targets, east_and_north)
    assert expected.any()
    assert_array_equal(found_by(rule, points, targets), expected)


@pytest.mark.parametrize("kind", LAYOUTS)
@pytest.mark.parametrize("rule", RULES)
def test_nearest(either_search, kind, rule):
    points = layout(kind, 400, 1).T
    fine = np.mgrid[0:8:0.25, 0:6:0.25].reshape(2, -1) + points[:, :1].round()
    check(rule, points, np.hstack([CELLS, fine, fine * 1e4]))
    check(rule._replace(leave_out=True), points, points)


@pytest.mark.parametrize("rule", RULES)
def test_nearest_in_three_axes(either_search, rule):
    random = np.random.default_rng(0)
    points = np.unique(random.integers(0, 30, (3, 400)), axis=1) * 2.0
    check(rule, points, np.hstack([random.uniform(20, 26, (3, 600)), points + 1]))


def test_samples_across_many_scales(either_search):
    """Each cut of the tree parts one sample from the rest, until it runs out of nodes."""
    points = np.array([[1.0], [0.5]]) * 2.0 ** np.arange(-200, 200)
    check(Rule(5), points, points * 1.25)
    check(Rule(8, sectors=4), points, points * 1.25)


@pytest.mark.parametrize("scale", [1e-140, 1e-21, 1, 1e19, 1e140])
@pytest.mark.parametrize("sectors", [1, 4])
def test_distances_that_float32_cannot_tell_apart(either_search, scale, sectors):
    points = layout("lattice", 200, 0).T + np.random.default_rng(0).normal(0, 1e-9, (2, 225))
    targets = np.hstack([CELLS[:, :320], CELLS[:, :128] + np.array([[3e9], [0]])])
    check(Rule(7, sectors=sectors), points * scale, targets * scale)


def test_a_search_resumes_after_a_full_batch(either_search, monkeypatch):
    monkeypatch.setattr(searches, "BATCH_TILES", 3)
    check(Rule(12), layout("uniform", 300, 0).T, CELLS)


@pytest.mark.parametrize("sectors", [4, 8])
@pytest.mark.parametrize("kind", LAYOUTS)
@pytest.mark.parametrize("rule", RULES)
def test_sectors(kind, rule, sectors):
    points, rule = layout(kind, 400, 2).T, rule._replace(sectors=sectors)
    check(rule, points, CELLS)
    check(rule._replace(leave_out=True), points, points)


@pytest.mark.parametrize("sectors", [4, 8])
@pytest.mark.parametrize("among", [False, True])
@pytest.mark.parametrize("kind", ["lattice", "lines"])
def test_sectors_stay_those_of_the_map_under_anisotropy(kind, sectors, among, monkeypatch):
    monkeypatch.setattr(searches, "BATCH_TILES", 5)
    places, stretch = layout(kind, 400, 3).T, stretch_matrix(37, 0.05)
    space = Space(None, stretch, tuple(places[:, 0]))
    rule = Rule(15, to_map=tuple(np.linalg.inv(np.reshape(stretch, (2, 2))).flat), sectors=sectors)
    if among:
        draws = np.random.default_rng(0).random((CELLS.shape[1], 400)).argsort(axis=1)
        rule = rule._replace(among=draws[:, :40].astype(np.int32), radius=300.0, min_neighbors=9)
    check(rule, space.positions(*places), space.positions(*CELLS), offsets_between(places, CELLS))


@pytest.mark.parametrize("sectors", [4, 8])
def test_sectors_follow_the_local_north_on_the_globe(sectors, monkeypatch):
    """The oracle takes the bearing of the great circle. Samples share the targets' meridians."""
    monkeypatch.setattr(searches, "BATCH_TILES", 2)
    random, space = np.random.default_rng(0), Space(CRS("+proj=longlat +R=6371000"))
    places = np.stack([random.integers(-18, 18, 500) * 10.0, random.uniform(-90, 90, 500)])
    cells = np.hstack([np.mgrid[-180:180:20, -85:90:17].reshape(2, -1), places[:, :9], [[0], [90]]])
    turn, (to, at) = offsets_between(places, cells)[0], np.radians(np.meshgrid(places[1], cells[1]))
    east = np.cos(to) * np.sin(np.radians(turn)).round(15)
    north = np.cos(at) * np.sin(to) - np.sin(at) * np.cos(to) * np.cos(np.radians(turn))
    points, targets = space.positions(*places), space.positions(*cells)
    check(Rule(16, sectors=sectors), points, targets, (east, north.round(15)))


@pytest.mark.parametrize("kind", LAYOUTS)
@pytest.mark.parametrize("count", [1, 64, 65, 1000, 4096])
def test_scattered_targets_fall_into_tiles_that_do_not_overlap(kind, count):
    targets = layout(kind, count, 0).T
    slots = split_points(targets)
    assert_array_equal(np.sort(slots.ravel()[: targets.shape[1]]), np.arange(targets.shape[1]))
    low, high = targets[:, slots].min(axis=2), targets[:, slots].max(axis=2)
    apart = ((high[:, :, None] <= low[:, None]) | (high[:, None] <= low[:, :, None])).any(axis=0)
    assert (apart | np.eye(len(slots), dtype=bool)).all()
