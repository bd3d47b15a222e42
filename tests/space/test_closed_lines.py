"""Closed lines, as surveyors draw boundaries, serve wherever polygons do."""

import geopandas
import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose, assert_array_equal

import xinterp as xi
from tests.notices import warns
from tests.oracles import samples_at
from tests.rasters import raster

pytestmark = pytest.mark.filterwarnings("error::xinterp.XinterpWarning")
ONES = raster(np.ones((20, 20)))
CORNERS = [(1011, 4811), (1183, 4832), (1151, 4987), (1092, 4903), (1023, 4962)]
SITE = shapely.Polygon(CORNERS)
POND = shapely.box(1052, 4842, 1108, 4878)
SIDES = list(zip(CORNERS, CORNERS[1:] + CORNERS[:1], strict=True))


def kept(mask):
    samples = samples_at(np.array([[1000.0, 4800], [1200, 5000]]), crs=28992)
    return xi.interpolate(samples, ONES, xi.Nearest(), mask=mask).notnull().values


def assert_serves_as(source, polygon):
    assert_array_equal(kept(source), shapely.contains_xy(polygon, *np.meshgrid(ONES.x, ONES.y)))
    assert_allclose(xi.zonal_statistics(ONES, source, "area")["area"], [polygon.area])
    assert xi.Grid.around(source, 10, crs=28992) == xi.Grid.around(polygon, 10, crs=28992)


def drawing(path, *entities):
    """A DXF file of entities, each a list of group codes and values."""
    groups = [0, "SECTION", 2, "ENTITIES", *(at for each in entities for at in each)]
    path.write_text("\n".join(map(str, [*groups, 0, "ENDSEC", 0, "EOF", ""])), newline="\r\n")
    return path


def polyline(corners, is_closed=True):
    points = [at for x, y in corners for at in (10, x, 20, y)]
    return [0, "LWPOLYLINE", 8, "SITE", 90, len(corners), 70, int(is_closed), 38, 12.5, *points]


@pytest.mark.parametrize("suffix", [".dxf", ".gpkg", ".shp", ".geojson", ".fgb", ".gml"])
def test_a_closed_line_in_any_file(tmp_path, suffix):
    line = geopandas.GeoSeries([shapely.LineString(SITE.exterior)], crs=28992)
    line.to_file(tmp_path / f"site{suffix}")
    assert_serves_as(tmp_path / f"site{suffix}", SITE)


def test_a_polyline_that_is_flagged_as_closed(tmp_path):
    assert_serves_as(drawing(tmp_path / "site.dxf", polyline(CORNERS)), SITE)


def test_a_boundary_that_is_drawn_side_by_side(tmp_path):
    lines = [[0, "LINE", 8, "0", 10, a[0], 20, a[1], 11, b[0], 21, b[1]] for a, b in SIDES]
    assert_serves_as(drawing(tmp_path / "site.dxf", *lines[::2], *lines[1::2]), SITE)


def test_a_circle(tmp_path):
    path = drawing(tmp_path / "tank.dxf", [0, "CIRCLE", 8, "0", 10, 1100, 20, 4900, 40, 50])
    assert_allclose(xi.zonal_statistics(ONES, path, "area")["area"], np.pi * 50**2, rtol=1e-3)


def test_within_one_feature_an_inner_ring_is_a_hole():
    assert_serves_as((SITE - POND).boundary, SITE - POND)


def test_each_feature_is_a_zone_with_its_attributes(tmp_path):
    path = drawing(tmp_path / "site.dxf", polyline(CORNERS), polyline(POND.exterior.coords[:4]))
    found = xi.zonal_statistics(ONES, path, "area", label="Layer")["area"]
    assert_allclose(found, [SITE.area, POND.area])
    assert found["zone"].values.tolist() == ["SITE", "SITE"]
    assert_array_equal(kept(path), kept(SITE))


def test_labels_and_open_lines_beside_the_boundary_are_left_out(tmp_path):
    label = [0, "TEXT", 8, "NOTES", 10, 1190, 20, 4990, 40, 2, 1, "Lot 7"]
    road = polyline([(1000, 4990), (1200, 4995)], is_closed=False)
    with warns("open_lines", match=r"1 open line .* starts at \(1000, 4990\)"):
        assert_array_equal(
            kept(drawing(tmp_path / "a.dxf", label, road, polyline(CORNERS))), kept(SITE)
        )


def test_a_traverse_may_miss_its_start_by_a_hair_but_no_more():
    assert_array_equal(kept(shapely.LineString([*CORNERS, (1011, 4811.01)])), kept(SITE))
    gaping = shapely.LineString([*CORNERS, (1011, 4813)])
    for use in kept, lambda zones: xi.zonal_statistics(ONES, zones):
        with pytest.raises(xi.XinterpError, match=r"No line is closed.* ends 2 from there"):
            use(gaping)
