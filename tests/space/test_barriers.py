"""Reading barriers and breaklines, and asking them about places and paths."""

import pickle

import geopandas as gpd
import numpy as np
import pytest
import shapely
import xarray as xr
from pyproj import CRS

from xinterp import XinterpError
from xinterp.space import segments
from xinterp.space.barriers import as_barriers
from xinterp.space.breaklines import as_breaklines

UTM, DEGREES = CRS(32633), CRS(4326)
LINE = shapely.LineString


def numbers(*values):
    return np.array(values, float)


def test_crossing_equals_shapely():
    random = np.random.default_rng(0)
    lines = shapely.linestrings(random.random((60, 1, 2)) + 0.1 * random.random((60, 4, 2)))
    paths = random.random((3000, 1, 2)) + 0.1 * random.normal(size=(3000, 2, 2))
    found = as_barriers(list(lines), None, None).crosses(*paths.reshape(-1, 4).T)
    expected = shapely.intersects(shapely.multilinestrings(lines), shapely.linestrings(paths))
    assert (found == expected).all() and 0.2 < found.mean() < 0.8


def test_no_path_slips_through_a_vertex_or_along_a_line():
    ring = as_barriers(LINE([(2, 0), (4, 2), (4, 4), (2, 4), (0, 2), (2, 0)]), None, None)
    x, y = np.mgrid[-1:6, -1:6].reshape(2, -1).astype(float)
    inside = ~ring.crosses(x, y, 0 * x + 2, 0 * y + 2)
    a, b = np.triu_indices(len(x), 1)
    crosses = ring.crosses(x[a], y[a], x[b], y[b])
    assert crosses[inside[a] != inside[b]].all() and not crosses[inside[a] & inside[b]].any()
    assert not ring.blocks(x, y).any()  # a closed line is a wall, and no solid


def test_outlines_are_open_and_shared_edges_are_no_shore():
    water = [shapely.box(0, 0, 5, 10), shapely.box(5, 0, 10, 10)]
    land = [shapely.box(1, 1, 2, 2), shapely.box(2, 1, 3, 2)]
    barriers = pickle.loads(pickle.dumps(as_barriers(land, water, UTM)))
    x, y = numbers(5, 10, 10, 1, 2, 2.5, 11), numbers(5, 5, 10, 1, 1.5, 1.5, 5)
    assert barriers.blocks(x, y).tolist() == [False] * 4 + [True] * 3
    x, y = barriers.freed(x[:3], y[:3])
    assert not barriers.crosses(x, y, 0 * x + 4, 0 * y + 6).any()


def test_a_bow_tie_is_mended():
    tie = as_barriers(shapely.Polygon([(0, 0), (2, 2), (2, 0), (0, 2)]), None, None)
    assert tie.blocks(numbers(0.2, 1.8, 1), numbers(1, 1, 0.2)).tolist() == [True, True, False]


def test_the_digest_depends_on_the_shapes_alone(tmp_path):
    first, second = LINE([(0.1, 0), (1, 1 / 3), (2, 0)]), shapely.box(3, 3, 4, 4)
    digest = as_barriers([first, second], None, UTM).digest
    gpd.GeoSeries([second.reverse(), first.reverse()], crs=UTM).to_file(tmp_path / "a.gpkg")
    assert as_barriers(tmp_path / "a.gpkg", None, UTM).digest == digest
    others = (first, second), ([first, second.exterior], None), (first, None)
    assert len({digest, *(as_barriers(*other, UTM).digest for other in others)}) == 4


def test_the_world_is_cut_to_what_a_projection_can_draw():
    land = gpd.GeoSeries([shapely.box(15, -80, 170, 80), shapely.box(-170, 0, -160, 9)], crs=4326)
    barriers = as_barriers(land, None, UTM)
    assert barriers.blocks(numbers(499e3, 501e3), numbers(5e6, 5e6)).tolist() == [False, True]


def test_the_seam_of_the_world_is_no_barrier():
    sea = as_barriers(LINE([(185, -5), (185, 5)]), shapely.box(170, -10, 190, 10), DEGREES)
    assert sea.blocks(numbers(180, -175, 189, -169), numbers(0, 0, 0, 0)).tolist() == [0, 0, 0, 1]
    starts, ends = numbers(179, 179, -179, -174), numbers(-179, -174, 175, 179)
    assert sea.crosses(starts, 0 * starts, ends, 0 * ends).tolist() == [0, 1, 0, 1]


def test_a_raster_gives_the_outline_of_its_cells():
    cells = xr.DataArray(np.eye(3, dtype=bool), {"y": [0.5, 1.5, 2.5], "x": [0.5, 1.5, 2.5]})
    land = as_barriers(cells, None, None)
    assert land.blocks(numbers(0.5, 2.5), numbers(0.5, 0.5)).tolist() == [True, False]
    assert land.crosses(*numbers(0.5, 1.5, 1.5, 0.5)[:, None])


@pytest.mark.parametrize(
    ("barriers", "within", "message"),
    [
        (shapely.Point(0, 0), None, "no line or polygon"),
        (None, LINE([(0, 0), (1, 1)]), "no area"),
        (3, None, "takes a vector file"),
        ("absent.gpkg", None, "does not exist"),
        (LINE([(0, 0), (np.inf, 1)]), None, "not a number"),
        (LINE([(0, 0), (5e5, 6e6)]), None, "look projected"),
        (shapely.Point(0, 0).buffer(1, 100), None, "limit is 300"),
    ],
)
def test_bad_barriers_are_refused(barriers, within, message, monkeypatch):
    monkeypatch.setattr(segments, "MOST_VERTICES", 300)
    with pytest.raises(XinterpError, match=message):
        as_barriers(barriers, within, DEGREES)


def lake(west, south, east, north, level):
    return shapely.force_3d(shapely.box(west, south, east, north), level)


def test_breaklines_are_cut_where_they_meet():
    lines = [
        LINE([(0, 0, 0), (4, 4, 4)]),
        LINE([(0, 4, 1), (4, 0, 3)]),
        LINE([(1, 1, 1), (1, -3, 7)]),
        LINE([(3, 3, 3), (5, 5, 5)]),
    ]
    found = as_breaklines(lines, None)
    assert len(found.edges) == 8 and len(found.x) == 9
    assert found.heights[(found.x == 2) & (found.y == 2)] == [2]


def test_only_polygons_of_one_height_are_flat():
    sloping = shapely.Polygon([(5, 0, 1), (6, 0, 2), (6, 1, 3)])
    shapes = [lake(0, 0, 2, 2, 5), lake(1, 1, 3, 3, 5), lake(8, 0, 9, 1, 7), sloping]
    found = pickle.loads(pickle.dumps(as_breaklines([*shapes, lake(0, 5, 1, 6, 2).exterior], None)))
    levels = found.level_at(numbers(1.5, 8, 5.9, 0.5), numbers(1.5, 0.5, 0.1, 5.5))
    np.testing.assert_array_equal(levels, [5, 7, np.nan, np.nan])


def test_heights_may_be_a_column_and_survive_a_move():
    table = gpd.GeoDataFrame({"Level": [4.0]}, geometry=[shapely.box(15, 45, 16, 46)], crs=4326)
    assert as_breaklines(table, UTM).level_at(numbers(55e4), numbers(505e4)) == [4]
    river = as_breaklines(gpd.GeoSeries([LINE([(15, 45, 0), (15, 46, 8)])], crs=4326), UTM)
    np.testing.assert_allclose(river.heights, 8 * (river.y - river.y.min()) / 111141, atol=0.01)


@pytest.mark.parametrize(
    ("shapes", "message"),
    [
        (LINE([(0, 0), (1, 1)]), "lacks heights"),
        (shapely.Point(0, 0, 1), "1 point"),
        ([LINE([(0, 0, 0), (2, 2, 0)]), LINE([(0, 2, 1), (2, 0, 1)])], r"0 and 1 at \(1, 1\)"),
        (LINE([(0, 0, 0), (1, 0, 0), (1, 0, 3), (2, 0, 3)]), r"0 and 3 at \(1, 0\)"),
        ([lake(0, 0, 9, 9, 1), lake(2, 2, 3, 3, 2)], "inside a polygon that is flat at 1"),
    ],
)
def test_bad_breaklines_are_refused(shapes, message):
    with pytest.raises(XinterpError, match=message):
        as_breaklines(shapes, None)
