"""Each vector format's own rules, seen by readers that know nothing of xinterp."""

import json

import geopandas
import numpy as np
import pyproj
import pytest
import shapely
from numpy.testing import assert_allclose

import xinterp as xi
from tests.notices import warns
from tests.rasters import raster

pytestmark = pytest.mark.filterwarnings("error::xinterp.XinterpWarning")
GEOD = pyproj.Geod(ellps="WGS84")
NO_DATUM = "+proj=utm +zone=36 +south +ellps=clrk80"  # much like EPSG:20936, which is 198 m away
OWN_SHIFT = f"{NO_DATUM} +towgs84=-100,20,-300"
ROTATED = "+proj=ob_tran +o_proj=longlat +o_lat_p=39 +lon_0=18 +R=6371229"


def contours_in(crs, middle=(5e5, 9e6), cell=10.0, filled=False):
    along = np.arange(20) - 9.5
    corner = middle[0] - 10 * cell, middle[1] + 10 * cell
    cone = raster(np.hypot(along, along[:, None]), crs=crs, cell=cell, corner=corner)
    return xi.contours(cone, [5], filled=filled)


def written(table, path):
    return geopandas.read_file(xi.write(table, path))


def metres_apart(first, second):
    ends = (shapely.get_coordinates(each.to_crs(4326).geometry)[0] for each in (first, second))
    return GEOD.inv(*np.concatenate(list(ends)))[2]


@pytest.mark.parametrize("suffix", [".gpkg", ".shp"])
@pytest.mark.parametrize(
    "crs", [NO_DATUM, "+proj=utm +zone=33 +ellps=GRS80", "+proj=eqearth +lon_0=20 +datum=WGS84"]
)
def test_a_crs_is_not_taken_for_a_similar_one(tmp_path, crs, suffix):
    table = contours_in(crs, (5e5, 7e6))
    back = written(table, tmp_path / f"c{suffix}")
    assert back.crs.to_epsg(90) is None and metres_apart(table, back) < 1e-3


@pytest.mark.parametrize("suffix", [".gpkg", ".shp", ".geojson"])
@pytest.mark.parametrize("code", [28992, 7415, 27572, 3035])
def test_a_code_is_kept(tmp_path, code, suffix):
    assert written(contours_in(code, (2e5, 4e5)), tmp_path / f"c{suffix}").crs.to_epsg() == code


@pytest.mark.parametrize(
    ("crs", "middle", "loss"), [(OWN_SHIFT, (5e5, 9e6), r"\d+ m off"), (ROTATED, (1, 2), "none")]
)
def test_what_only_a_geopackage_can_hold(tmp_path, crs, middle, loss):
    table = contours_in(crs, middle, 0.1)
    assert metres_apart(table, written(table, tmp_path / "c.gpkg")) < 1e-3
    with warns("reprojected"):
        assert_allclose(
            written(table, tmp_path / "c.geojson").total_bounds, table.to_crs(4326).total_bounds
        )
    with warns("crs_lost", match=loss):
        xi.write(table, tmp_path / "c.shp")


@pytest.mark.parametrize(
    ("crs", "unit"),
    [(32631, "6"), (7415, "6"), (2222, "2"), (2263, "21"), (4326, "0"), (None, "0")],
)
def test_a_drawing_has_the_unit_of_its_crs(tmp_path, crs, unit):
    text = xi.write(contours_in(crs, (5, 5), 1), tmp_path / "c.dxf").read_text()
    assert text.partition("$INSUNITS")[2].split()[:2] == ["70", unit]


def geojson_shapes(path):
    features = json.loads(path.read_text())["features"]
    shapes = np.array([shapely.geometry.shape(each["geometry"]) for each in features])
    assert shapely.is_valid(shapes).all()
    return shapes


@pytest.mark.parametrize(
    ("crs", "cell"),
    [
        ("+proj=laea +lat_0=-17 +lon_0=180", 1e4),
        ("+proj=laea +lat_0=90 +lon_0=10", 1e4),
        ("+proj=laea +lat_0=-88 +lon_0=10", 1e5),
        ("+proj=cea +lon_0=150", 6e5),
        ("+proj=cea +lon_0=20", 1e4),
    ],
)
def test_geojson_is_cut_at_the_antimeridian_and_around_a_pole(tmp_path, crs, cell):
    table = contours_in(f"{crs} +datum=WGS84", (0, 0), cell, filled=True)
    with warns("reprojected"):
        shapes = geojson_shapes(xi.write(table, tmp_path / "c.geojson"))
    # The sign shows that outer rings run anticlockwise, and holes clockwise.
    areas = [GEOD.geometry_area_perimeter(shape.segmentize(0.1))[0] for shape in shapes]
    assert_allclose(areas, table.area, rtol=1e-3)
    with warns("reprojected"):
        path = xi.write(contours_in(table.crs, (0, 0), cell), tmp_path / "lines.geojson")
    for line in shapely.get_parts(geojson_shapes(path)):
        assert np.abs(np.diff(shapely.get_coordinates(line)[:, 0])).max() < 90


@pytest.mark.parametrize("middle", [0, 180, 300, -180])
def test_geojson_has_longitudes_within_180(tmp_path, middle):
    table = contours_in(4326, (middle, 0), 1, filled=True)
    shapes = geojson_shapes(xi.write(table, tmp_path / "c.geojson"))
    assert np.abs(shapely.total_bounds(shapes)).max() <= 180
    assert_allclose(shapely.area(shapes), shapely.area(table.geometry.to_numpy()))
    assert shapely.is_ccw(shapely.get_exterior_ring(shapely.get_parts(shapes))).all()
    assert shapes[0].intersects(shapely.Point((middle + 180) % 360 - 180, 0))


def test_geojson_refuses_shapes_off_the_globe(tmp_path):
    table = contours_in("+proj=ortho +datum=WGS84", (0, 0), 1e6, filled=True)
    with pytest.raises(xi.XinterpError, match=r"off the globe.*gpkg"):
        xi.write(table, tmp_path / "c.geojson")
    assert not list(tmp_path.iterdir())


def test_geojson_keeps_points_heights_and_features_without_a_shape(tmp_path):
    line = shapely.LineString([(190, 1, 7), (200, 2, 8)])
    shapes = [shapely.Point(350, 5, 9), None, shapely.MultiPoint([(1, 2), (181, 2)]), line]
    table = geopandas.GeoDataFrame({"n": range(4)}, geometry=shapes, crs=4326, index=[3, 3, 1, 0])
    back = written(table, tmp_path / "c.geojson")
    assert back.geometry[0] == shapely.Point(-10, 5, 9) and back.geometry[1] is None
    assert back.geometry[2].equals(shapely.MultiPoint([(1, 2), (-179, 2)]))
    assert back.geometry[3].wkt == "LINESTRING Z (-170 1 7, -160 2 8)"
    assert table.geometry.iloc[0].x == 350


def test_a_geopackage_keeps_columns_that_are_named_like_its_own(tmp_path):
    columns = {"FID": [7, 7], "geom": ["a", "b"], "area": [1, 2], "AREA": [3, 4], "area_2": [5, 6]}
    table = geopandas.GeoDataFrame(columns, geometry=shapely.points([0, 1], 0), crs=28992)
    with warns("attributes_lost", match="AREA becomes AREA_3"):
        back = written(table, tmp_path / "c.gpkg")
    assert list(back) == ["FID", "geom", "area", "AREA_3", "area_2", "geometry"]
    assert back.iloc[:, :5].to_numpy().T.tolist() == list(columns.values())


def test_a_shapefile_says_that_it_shortens_a_name(tmp_path):
    with warns("driver_remark", match="groundwater_level"):
        xi.write(contours_in(28992).assign(groundwater_level=1), tmp_path / "c.shp")


@pytest.mark.parametrize("suffix", [".gpkg", ".shp", ".geojson", ".dxf"])
def test_a_table_without_rows(tmp_path, suffix):
    assert written(contours_in(4326, (0, 0), 1)[:0], tmp_path / f"c{suffix}").empty
