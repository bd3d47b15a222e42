"""Zonal statistics against GEOS's intersections, exactextract and geodesic areas."""

import dask
import dask.array
import geopandas
import numpy as np
import pyproj
import pytest
import rioxarray  # noqa: F401  (registers the accessor)
import shapely
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import xinterp as xi
from tests.notices import warns

pytestmark = pytest.mark.filterwarnings("error::xinterp.XinterpWarning")
ALL = ["mean", "min", "max", "area", "integral", "area_above_0.3", "area_below_-1e-1"]
ALL += ["std", "integral_above_0.3"]
GEOD = pyproj.Geod(ellps="WGS84")


def raster_of(x, y, crs=None, seed=0, holes=0.1):
    random = np.random.default_rng(seed)
    values = random.normal(size=(len(y), len(x)))
    values[random.random(values.shape) < holes] = np.nan
    raster = xr.DataArray(values, {"y": y, "x": x}, name="z")
    return raster.rio.write_crs(crs) if crs else raster


def by_intersection(raster, shape):
    edges = (np.pad(raster[axis].values, 1, "reflect", reflect_type="odd") for axis in "xy")
    x, y = ((along[1:] + along[:-1]) / 2 for along in edges)
    cells = shapely.box(x[:-1], y[:-1, None], x[1:], y[1:, None])
    areas = shapely.area(shapely.intersection(cells, shape))
    kept = (areas > 1e-11) & raster.notnull().values
    z, areas = raster.values[kept], areas[kept]
    if not len(z):
        return [np.nan] * 3 + [0] + [np.nan] * 5 + [0]
    mean = np.average(z, weights=areas)
    std = np.average((z - mean) ** 2, weights=areas) ** 0.5
    sums = [areas.sum(), z @ areas, areas @ (z > 0.3), areas @ (z < -0.1)]
    return [mean, z.min(), z.max(), *sums, std, areas @ (z * (z > 0.3)), areas.sum() / shape.area]


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(0, 999), st.integers(2, 14), st.integers(2, 14), st.booleans(), st.booleans())
def test_any_polygons_cells_and_chunks(seed, rows, columns, even, on_edges):
    random = np.random.default_rng(seed)
    x, y = np.arange(12) + 0.5, np.arange(10)[::-1] + 0.5
    if not even:
        x, y = np.sort(random.uniform(0, 12, 12))[::-1], np.sort(random.uniform(0, 10, 10))
    corners = random.uniform(-2, 14, (3, 7, 2))
    tangles = shapely.make_valid(shapely.polygons(corners.round() if on_edges else corners))
    ring = shapely.Point(6, 5).buffer(4) - shapely.box(4, 4, 7, 6)
    shapes = [*tangles, ring, shapely.box(3.1, 3.1, 3.2, 3.3), shapely.box(50, 0, 51, 1)]
    raster = raster_of(x, y, seed=seed)
    with warns("zone_not_covered"):
        found = xi.zonal_statistics(raster.chunk(y=rows, x=columns), shapes, ALL)
    expected = [by_intersection(raster, shape) for shape in shapes]
    assert list(found) == [*ALL, "coverage"]
    assert_allclose(found.to_dataarray().T, expected, atol=1e-8)


def test_exactextract_agrees_on_a_packed_file_and_polygons_in_another_crs(tmp_path):
    exact_extract = pytest.importorskip("exactextract").exact_extract
    raster = raster_of(np.arange(60) * 10 + 180_005, np.arange(50)[::-1] * 10 + 330_005, 28992)
    path = xi.write(raster, tmp_path / "z.tif", dtype="int16", scale_factor=0.001)
    discs = shapely.buffer(shapely.points([180_100, 180_400], [330_100, 330_450]), 95)
    table = geopandas.GeoDataFrame({"name": ["a", "b"]}, geometry=discs, crs=28992)
    expected = exact_extract(
        str(path), table, ["mean", "min", "max", "count", "stdev"], output="pandas"
    )
    table.to_crs(3035).to_file(tmp_path / "zones.gpkg")
    names = [*ALL[:4], "std"]
    with warns("zone_not_covered"):
        found = xi.zonal_statistics(path, tmp_path / "zones.gpkg", names, label="name")
    found = found.to_dataframe()
    assert list(found.index) == ["a", "b"]
    assert_allclose(found[names] / [1, 1, 1, 100, 1], expected, atol=1e-5, rtol=1e-5)


@pytest.mark.parametrize("west", [-180, 0])
def test_true_areas_across_the_seams_and_around_a_pole(west):
    raster = raster_of(np.arange(west, west + 361, 2.0), np.arange(-90, 91, 2.0), 4326, holes=0)
    shapes = [shapely.Polygon([(-9, 50), (12, 41), (3, 70)]), shapely.box(170, -9, 195, 3)]
    found = xi.zonal_statistics(raster.chunk(40), shapes, "area")
    expected = [abs(GEOD.geometry_area_perimeter(at.segmentize(0.01))[0]) for at in shapes]
    assert_allclose(found["area"], expected, rtol=1e-7)
    assert (found["coverage"] == 1).all() and found["area"].attrs["units"] == "m2"
    ring = shapely.box(-9e5, -5e5, 8e5, 7e5) - shapely.box(-1e5, -2e5, 1e5, 1e5)
    in_equal_area = geopandas.GeoSeries([ring], crs=6931)
    assert_allclose(xi.zonal_statistics(raster, in_equal_area, "area")["area"], ring.area, 1e-4)


def world_in(crs):
    """Ones, over the whole of a projection of the globe."""
    lon, lat = np.meshgrid(np.linspace(-180, 180, 1441), np.linspace(-89, 89, 21))
    x, y = np.abs(pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(lon, lat))
    x, y = (np.linspace(-at.max(), at.max(), 60) for at in (x, y))
    return xr.ones_like(raster_of(x, y, crs))


@pytest.mark.parametrize(
    ("crs", "seam"),
    [(6933, 180), (8857, 180), (8859, -30), ("+proj=moll +lon_0=60 +R=6371007", -120)],
)
def test_zones_across_the_seam_of_an_equal_area_projection(crs, seam):
    ring = shapely.box(seam - 20, 10, seam + 9, 40) - shapely.box(seam - 3, 20, seam + 3, 30)
    shapes = [
        *shapely.box(seam + np.array([-10, -10, 0]), 0, seam + np.array([10, 0, 10]), 10),
        ring,
        shapely.box(-180, 60, 180, 70),
    ]
    earth = pyproj.CRS(crs).geodetic_crs
    found = xi.zonal_statistics(
        world_in(crs).chunk(25), geopandas.GeoSeries(shapes, crs=earth), "area"
    )
    measure = earth.get_geod().geometry_area_perimeter
    expected = [abs(measure(shapely.ops.orient(at).segmentize(0.1))[0]) for at in shapes]
    assert_allclose(found["area"], expected, rtol=2e-4)
    local = f"+proj=laea +lon_0={seam} +lat_0=-17 +{'R=6371007' if seam == -120 else 'datum=WGS84'}"
    square = geopandas.GeoSeries([shapely.box(-2e5, -1e5, 3e5, 1e5)], crs=local)
    assert_allclose(xi.zonal_statistics(world_in(crs), square, "area")["area"], 1e11, rtol=2e-4)


def test_an_atlantic_zone_is_not_in_a_pacific_raster():
    raster = raster_of(np.linspace(-6e6, 6e6, 9), np.linspace(-4e6, 4e6, 9), 3832, holes=0)
    zones = geopandas.GeoSeries(shapely.box([-40, 170], 0, [-20, 190], 10), crs=4326)
    with warns("zone_not_covered"):
        assert xi.zonal_statistics(raster, zones)["coverage"].values.tolist() == [0, 1]
    with pytest.raises(xi.XinterpError, match=r"No polygon .* touches"):
        xi.zonal_statistics(raster, zones[:1])


def test_false_areas_are_judged_at_the_zones():
    zones = geopandas.GeoSeries(shapely.box(0, [0, 59.9], 1, [1, 60.1]), crs=4326)
    assert xi.zonal_statistics(world_in(3857), zones[:1])["mean"] == pytest.approx(1)
    with warns("distortion", match=r"areas in EPSG:3857 are up to 3\.99"):
        xi.zonal_statistics(world_in(3857), zones)


def test_the_far_side_of_the_earth_is_not_in_a_local_raster():
    raster = raster_of(np.arange(9) * 1e3 + 5e5, np.arange(9) * 1e3 + 1e5, 32631, holes=0)
    world = geopandas.GeoSeries(shapely.box([2, 80], [0, -30], [4, 179], [2, 30]), crs=4326)
    with warns("zone_not_covered", match="does not cover all of 2 zones"):
        assert_allclose(xi.zonal_statistics(raster, world, "area")["area"], [81e6, 0])


@pytest.mark.parametrize("suffix", [".nc", ".zarr"])
def test_further_dimensions_and_variables_pass_through_from_a_file(tmp_path, suffix):
    raster = raster_of(np.arange(8.0), np.arange(6.0), 32631).assign_attrs(units="kg m-2")
    days = xr.date_range("2020-01-01", periods=3)
    cube = raster * xr.DataArray([1, 2, 3], {"time": days})
    path = xi.write(xr.Dataset({"a": cube, "b": raster}), tmp_path / f"z{suffix}", dtype="float64")
    found = xi.zonal_statistics(path, shapely.box(1, 1, 4, 4), "integral", label=["one"])
    assert found["a_integral"].dims == ("time", "zone") and (found["time"] == days).all()
    assert_allclose(found["a_integral"][:, 0], found["b_integral"].values * [1, 2, 3])
    assert found["b_integral"].attrs["units"] == "(kg m-2) m2"
    found = xi.zonal_statistics(raster, shapely.box(1, 1, 4, 4), ["std", "integral_above_1"])
    assert [each.attrs["units"] for each in found.values()] == ["kg m-2", "(kg m-2) m2", "1"]


def test_a_small_spread_about_a_large_mean_keeps_its_digits():
    raster = raster_of(np.arange(12) + 0.5, np.arange(10) + 0.5)
    found = xi.zonal_statistics((raster + 1e9).chunk(3), shapely.box(0, 0, 12, 10), "std")
    assert_allclose(found["std"], raster.std(), rtol=1e-6)


def test_chunks_without_cells():
    raster, zone = raster_of(np.arange(6.0), np.arange(6.0)), shapely.box(0, 0, 4, 4)
    gappy = raster.expand_dims(step=2).chunk(x=(3, 0, 3), y=(0, 6, 0), step=(1, 0, 1))
    found = xi.zonal_statistics(gappy, zone, ALL).to_dataarray()[..., 0]
    assert_allclose(found.T, [by_intersection(raster, zone)] * 2)


def test_one_lazy_pass_over_only_the_chunks_that_zones_touch():
    seen = []

    def chunk(block_id):
        seen.append(block_id)
        return np.full((2, 5, 5), float(block_id[0]))

    values = dask.array.map_blocks(
        chunk, chunks=((2, 2), (5,) * 9, (5,) * 9), meta=np.ones((0,) * 3)
    )
    axis = np.arange(45) + 0.5
    cube = xr.DataArray(values, {"y": axis, "x": axis}, ("realization", "y", "x"))
    found = xi.zonal_statistics(cube, [shapely.box(1, 1, 24, 24), shapely.box(2, 2, 3, 9)], ALL)
    assert not seen
    assert_allclose(found.compute()["mean"], [[0, 0], [0, 0], [1, 1], [1, 1]])
    assert len(seen) == len(set(seen)) == 50


def test_features_without_area_keep_their_rows():
    shapes = geopandas.GeoSeries([None, shapely.box(0, 0, 2, 2), shapely.Point(1, 1)], list("abc"))
    with warns("zone_without_area", match="2 features without area"):
        found = xi.zonal_statistics(raster_of(np.arange(4.0), np.arange(4.0), holes=0), shapes)
    assert found["mean"].notnull().to_series().to_dict() == {"a": False, "b": True, "c": False}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"statistics": "sum"}, "Unknown statistic 'sum'.*integral"),
        ({"statistics": []}, "Unknown statistic"),
        ({"label": "name"}, "no attribute 'name'"),
        ({"label": [1, 2]}, "one label for each"),
        ({"polygons": shapely.box(90, 90, 99, 99)}, "No polygon .* touches the raster"),
        ({"polygons": shapely.Point(1, 1)}, "No zone has an area"),
        ({"polygons": "missing.gpkg"}, "polygon file missing.gpkg does not exist"),
        ({"polygons": 3}, "Zones are a polygon file"),
        ({"raster": np.ones((3, 3))}, "A raster is an xarray object"),
        ({"raster": raster_of([0, 2, 1.0], [0, 1.0])}, "rise or fall steadily"),
    ],
)
def test_refusals(options, message):
    given = {"raster": raster_of([0, 1.0], [0, 1.0]), "polygons": shapely.box(0, 0, 1, 1)}
    with pytest.raises(xi.XinterpError, match=message):
        xi.zonal_statistics(**(given | options))
