"""Coordinate systems, masks and covariates."""

import geopandas
import numpy as np
import pyproj
import pytest
import rioxarray
import shapely
import xarray as xr
from numpy.testing import assert_allclose
from scipy.interpolate import RegularGridInterpolator

import xinterp as xi
from tests import oracles
from tests.notices import warns
from tests.oracles import cells_of, layout, points_at, samples_at, xy_of
from xinterp import Grid, XinterpError

MODEL = xi.Variogram("spherical", psill=0.59, range=900, nugget=0.05)
KRIGING = xi.Kriging(variogram=MODEL, neighbors=20)
pytestmark = pytest.mark.filterwarnings("error::xinterp.XinterpWarning")


def geographic(lon, lat, z):
    return xi.as_points({"x": lon, "y": lat, "z": z}, crs=4326)["z"]


def test_degrees_are_measured_in_metres():
    lags = xi.empirical_variogram(
        geographic([0, 1, 0], [60, 60, 61], [0, 1, 2]), max_distance=120e3
    )
    assert_allclose(lags["distance"], [55.8e3, 111.4e3], atol=50)
    assert lags["distance"].attrs["units"] == "m"
    fitted = xi.cross_validate(
        geographic([0, 1, 0], [60, 60, 61], [0, 1, 2]), xi.IDW(radius=2e5)
    ).method
    assert "radius 200000 m" in fitted.describe()


@pytest.mark.parametrize("neighbors", [10, "all"])
@pytest.mark.parametrize("bounds", [(170, -10, -170, 10), (-180, 80, 180, 90), (0, -90, 360, 90)])
def test_geographic_kriging_uses_chords(bounds, neighbors):
    random = np.random.default_rng(0)
    lon, lat = random.uniform(0, 360, 200), np.degrees(np.arcsin(random.uniform(-1, 1, 200)))
    grid = Grid.from_bounds(
        bounds, ((bounds[2] - bounds[0]) % 360.001 / 17, (bounds[3] - bounds[1]) / 10), 4326
    )
    method = xi.Kriging(
        variogram=xi.Variogram("exponential", psill=1, range=3e6), neighbors=neighbors
    )
    found = xi.interpolate(geographic(lon, lat, np.sin(lat)), grid, method)
    to_space = pyproj.Transformer.from_crs(4979, 4978, always_xy=True)
    places, cells = (
        np.column_stack(to_space.transform(x, y, 0 * x)) for x, y in [(lon, lat), cells_of(grid).T]
    )
    assert_allclose(
        found.values.ravel(), oracles.kriging(places, np.sin(lat), cells, method)[0], atol=1e-8
    )


def test_antimeridian_and_poles():
    pair = geographic([179, -179], [0, 0], [0, 10])
    assert_allclose(xi.interpolate(pair, points_at([(180, 0), (-180, 0)], 4326), xi.IDW()), 5)
    assert Grid.around(pair, 0.5).bounds[::2] == (179, 181)
    ring = geographic([0, 120, 240], [89] * 3, [1, 2, 6])
    for method in xi.IDW(), xi.ProjectedNeighbor(), xi.NaturalNeighbor(), xi.TrendSurface():
        assert_allclose(xi.interpolate(ring, points_at([(77, 90)], 4326), method), 3)
    with warns("duplicates", match="2 repeated"):
        xi.interpolate(
            geographic([0, 50, 180, -180], [90, 90, 89, 89], [1, 2, 3, 4]), ring, xi.IDW()
        )


@pytest.mark.parametrize(("x", "y", "message"), [(5e5, 5e6, "real CRS"), (10, 120, "swapped")])
def test_wrong_crs(x, y, message):
    with pytest.raises(XinterpError, match=message):
        geographic([x], [y], [1])


def test_a_grid_far_from_the_data():
    degrees = {"x": [5.7, 5.8, 5.75], "y": [50.9, 50.9, 51], "z": [1, 2, 3]}
    far = {"far_targets": (178e3, 329e3, 182e3, 334e3), "one_cell": (-1e5, -1e5, 1e5, 1e5)}
    for code, bounds in far.items():
        with warns(code, match="flat"):
            xi.interpolate(degrees, Grid.from_bounds(bounds, 1000), xi.IDW())


def test_no_crs_is_plain_euclid():
    plot = {"x": [0, 30], "y": [50, 10], "z": [0, 10]}
    result = xi.interpolate(plot, Grid.from_bounds((-1, 9, 1, 11), 2), xi.IDW(power=1))
    assert result.rio.crs is None
    assert_allclose(result, 10 * 40 / 70)


def test_anisotropy_over_the_globe_needs_a_projection():
    samples = geographic([0, 120, 0, 120], [0, 0, 60, 60], [1, 2, 3, 4])
    stretched = xi.Kriging(variogram=xi.Variogram("spherical", psill=1, range=1e5, ratio=0.5))
    for call in (
        lambda: xi.interpolate(samples, samples, stretched),
        lambda: xi.empirical_variogram(samples, azimuth=0),
        lambda: xi.fit_variogram_reml(samples, "spherical", anisotropy=True),
    ):
        with pytest.raises(XinterpError, match="reproject"):
            call()


def test_the_samples_crs_decides_distance(log_zinc):
    grid = Grid.around(log_zinc, 0.002, crs=4326)
    moved = pyproj.Transformer.from_crs(4326, 28992, always_xy=True).transform(*cells_of(grid).T)
    found = xi.interpolate(log_zinc, grid, KRIGING, chunks=9)
    assert found.rio.crs.to_epsg() == 4326
    assert_allclose(
        found.values.ravel(), xi.interpolate(log_zinc, points_at(np.transpose(moved)), KRIGING)
    )


def test_blocks_in_other_crss_are_the_same_blocks(log_zinc):
    cells, sized = (xi.Kriging(variogram=MODEL, block=block) for block in (True, (200, 200)))
    grid, outputs = Grid.around(log_zinc, 200), ["estimate", "variance"]
    expected = xi.interpolate(log_zinc, grid, cells, output=outputs)
    for method in cells, sized:
        found = xi.interpolate(xi.reproject(log_zinc, 4326), grid, method, output=outputs)
        xr.testing.assert_allclose(found, expected, atol=3e-3)  # the two metrics differ slightly


def test_cells_off_the_globe_are_flagged():
    samples = geographic([0, 40, 0, -40], [40, 0, -40, 0], [1, 2, 3, 4])
    grid = Grid.from_bounds((-7e6, -7e6, 7e6, 7e6), 1e6, "+proj=ortho +ellps=WGS84")
    result = xi.interpolate(samples, grid, xi.IDW(), output=["estimate", "flags"]).compute()
    assert_allclose(result["z_flags"], 128 * (np.hypot(result.y, result.x) > 6.37e6))
    assert (result["z"].isnull() == (result["z_flags"] > 0)).all()


def test_replaying_in_another_unit_is_refused(log_zinc):
    fitted = xi.cross_validate(log_zinc, KRIGING).method
    in_feet = xi.reproject(log_zinc, "+proj=utm +zone=31 +units=ft")
    with pytest.raises(XinterpError, match="in m,.*unit ft"):
        xi.interpolate(in_feet, in_feet, xi.method_from_json(fitted.to_json()))


@pytest.fixture(scope="module")
def outline(data):
    return geopandas.read_file(data / "meuse" / "outline.geojson")


@pytest.mark.parametrize(
    "form", ["geojson", "gpkg", "shp", "frame", "series", "shapely", "raster", "tif", "array"]
)
def test_every_form_of_mask(data, tmp_path, log_zinc, outline, form):
    grid = Grid.from_bounds((178607, 329707, 181407, 333707), 50, 28992)
    polygon = outline.to_crs(28992).union_all()
    whole = xi.interpolate(log_zinc, grid, KRIGING).compute()
    inside = whole.copy(
        data=shapely.contains_xy(polygon, cells_of(grid)).reshape(grid.shape)
    ).drop_attrs(deep=False)
    masks = {
        "geojson": data / "meuse" / "outline.geojson",
        "frame": outline,
        "series": outline.geometry,
    }
    mask = (masks | {"shapely": polygon, "raster": inside[::-1], "array": inside.values}).get(
        form, tmp_path / f"mask.{form}"
    )
    if form == "tif":
        inside.astype("uint8").rio.to_raster(mask)
    elif form in ("gpkg", "shp"):
        outline.to_file(mask)
    masked = xi.interpolate(
        log_zinc, grid, KRIGING, mask=mask, chunks=16, output=["estimate", "flags"]
    )
    assert_allclose(masked["zinc"], whole.where(inside), atol=1e-10)
    assert_allclose(masked["zinc_flags"], ~inside)
    mask = inside if form == "array" else mask  # points give a bare array no place
    at_points = xi.interpolate(log_zinc, points_at(cells_of(grid)), KRIGING, mask=mask)
    assert_allclose(at_points, masked["zinc"].values.ravel(), atol=1e-10)


@pytest.mark.parametrize(
    ("kind", "crs", "origin"), [("uniform", None, 0), ("lattice", None, 0), ("uniform", 4326, 175)]
)
def test_the_hull_is_where_triangles_reach(kind, crs, origin):
    samples = samples_at(layout(kind, 25, 0) / 10 + [origin, 0], crs=crs)
    grid = Grid.from_bounds((origin - 1.25, -1.25, origin + 11.25, 11.25), 0.5, crs)
    hull = xi.interpolate(samples, grid, xi.IDW(), mask="hull", chunks=7)
    assert (hull.isnull() == xi.interpolate(samples, grid, xi.ProjectedNeighbor()).isnull()).all()


@pytest.mark.parametrize("form", ["islands", "overlapping", "sea"])
def test_a_mask_of_many_islands(form):
    """Centres fall on the coasts too, and those are inside."""
    west, south = np.mgrid[:30, :30].reshape(2, -1) * 5 + 0.5
    islands = list(shapely.box(west, south, west + 2, south + 2))
    grid, samples = Grid.from_bounds((0, 0, 150, 150), 1), samples_at(layout("uniform", 9, 0))
    x, y = cells_of(grid).T
    mask, inside = geopandas.GeoSeries(islands), (x % 5 < 3) & (y % 5 < 3)
    if form == "overlapping":
        mask = shapely.MultiPolygon([*islands, shapely.box(0, 0, 70, 150)])
        inside |= x < 70
    elif form == "sea":
        mask = shapely.Polygon(shapely.box(-1, -1, 151, 151).exterior, mask.exterior)
        inside = (x % 5 != 1.5) | (y % 5 != 1.5)
    for target in grid, points_at(cells_of(grid)):
        found = xi.interpolate(samples, target, xi.Nearest(), mask=mask)
        assert (found.notnull().values.ravel() == inside).all()


def test_a_mask_across_the_antimeridian_with_a_hole():
    both = (
        shapely.box(178, -2, 180, 2)
        .union(shapely.box(-180, -2, -178, 2))
        .difference(shapely.box(-180, -1, -179, 1))
    )
    grid = Grid.from_bounds((177, -3, -177, 3), 1, 4326)
    result = xi.interpolate(geographic([179, -179], [0, 0], [0, 10]), grid, xi.IDW(), mask=both)
    assert result.notnull().sum("y").values.tolist() == [0, 4, 4, 2, 4, 0]


@pytest.mark.parametrize(
    ("mask", "message"),
    [
        (shapely.box(5, 50, 6, 51), "does not touch"),
        (xr.DataArray(np.ones((2, 2)), {"y": [1, 0], "x": [0, 1]}, ("y", "x")), "does not touch"),
        (shapely.Point(0, 0), "no area"),
        ("hul", "does not exist"),
        (np.ones((2, 2)), "A mask is"),
    ],
)
def test_bad_masks(log_zinc, mask, message):
    with pytest.raises(XinterpError, match=message):
        xi.interpolate(log_zinc, Grid.around(log_zinc, 100), KRIGING, mask=mask)


SAMPLES = samples_at(np.add(layout("uniform", 70, 1), [179e3, 330e3]), crs=28992)
GRID = Grid.from_bounds((179e3, 330e3, 179.1e3, 330.1e3), 4, 28992)
DRIFTING = xi.Kriging(
    variogram=xi.Variogram("spherical", psill=1, range=40, nugget=0.1), neighbors=12
)


def raster(function, grid=None):
    grid = grid or Grid.from_bounds((178_990, 329_990, 179_110, 330_110), 3, 28992)
    values = function(*(cells_of(grid) - [179e3, 330e3]).T).reshape(grid.shape)
    return xr.DataArray(values, {"y": grid.y, "x": grid.x}, ("y", "x")).rio.write_crs(grid.crs)


@pytest.mark.parametrize(
    "form", ["north-up", "south-up", "transposed", "chunked", "file", "packed file", "opened"]
)
def test_a_covariate_is_sampled_by_coordinates(tmp_path, form):
    heights = raster(lambda x, y: np.round(100 * np.sin(x / 9) + y * y / 50))
    heights[::-1].rio.to_raster(tmp_path / "a.tif")
    xi.write_geotiff(heights, tmp_path / "b.tif", dtype="int16", scale_factor=0.5, add_offset=10)
    source = {
        "north-up": heights,
        "south-up": heights[::-1],
        "transposed": heights.T,
        "chunked": heights.chunk(7),
        "file": tmp_path / "a.tif",
        "packed file": tmp_path / "b.tif",
        "opened": rioxarray.open_rasterio(tmp_path / "b.tif"),
    }[form]
    bilinear = RegularGridInterpolator((heights.x.values, heights.y.values), heights.values.T)
    drift = bilinear(xy_of(SAMPLES)), bilinear(cells_of(GRID))
    expected = oracles.kriging(xy_of(SAMPLES), SAMPLES.values, cells_of(GRID), DRIFTING, drift)[0]
    found = xi.interpolate(SAMPLES, GRID, DRIFTING, covariates={"height": source}, chunks=10)
    assert_allclose(found.values.ravel(), expected, atol=1e-7)


def test_a_covariate_in_another_crs():
    degrees = Grid.around(SAMPLES, 2e-5, crs=4326, margin=3e-4)
    x, y = pyproj.Transformer.from_crs(4326, 28992, always_xy=True).transform(*cells_of(degrees).T)
    moved = raster(lambda *_: x - 179e3 + 2 * (y - 330e3), degrees)
    maps = [
        xi.interpolate(SAMPLES, GRID, DRIFTING, covariates={"h": h})
        for h in (moved, raster(lambda x, y: x + 2 * y))
    ]
    assert_allclose(*maps, atol=1e-4)


def test_samples_and_cells_on_nodata():
    holed = raster(lambda x, y: np.where(x < 20, -1, x * y)).rio.write_nodata(-1)
    with warns("covariate_missing", match=r"covariate h is missing.*\d+ samples had to be dropped"):
        result = xi.interpolate(
            SAMPLES, GRID, DRIFTING, covariates={"h": holed}, output=["estimate", "flags"]
        )
    west = result.sel(x=slice(None, 179_018))
    assert west["z"].isnull().all() and (west["z_flags"] == 8).all()
    assert result["z"].sel(x=slice(179_020, None)).notnull().all()


def test_a_locally_constant_covariate_falls_back_and_is_flagged():
    plateau = raster(lambda x, y: np.maximum(x, 70.1))
    result = xi.interpolate(
        SAMPLES, GRID, DRIFTING, covariates={"h": plateau}, output=["estimate", "flags"]
    ).compute()
    fell_back = result["z_flags"] == 16
    assert fell_back[:, :5].all() and not fell_back[:, -5:].any()
    assert_allclose(
        result["z"].where(fell_back), xi.interpolate(SAMPLES, GRID, DRIFTING).where(fell_back)
    )


@pytest.mark.parametrize("neighbors", [12, "all"])
def test_a_collinear_covariate_is_dropped(neighbors):
    method = xi.Kriging(variogram=DRIFTING.variogram, neighbors=neighbors, trend=1)
    with warns("redundant_drift", match="collinear"):
        result = xi.interpolate(
            SAMPLES,
            GRID,
            method,
            covariates={"h": raster(lambda x, y: x - y)},
            output=["estimate", "flags"],
        )
    assert (result["z_flags"] % 1024 == 16).all()
    assert_allclose(result["z"], xi.interpolate(SAMPLES, GRID, method), atol=1e-9)


def test_the_variogram_is_fitted_to_the_residuals():
    heights = {"h": raster(lambda x, y: np.sin(x / 4) * np.sin(y / 4))}
    at_samples = heights["h"].interp(x=SAMPLES.x, y=SAMPLES.y).values
    plain, steep = (
        xi.cross_validate(SAMPLES + slope * at_samples, xi.Kriging(), covariates=heights)
        for slope in (0, 100)
    )
    assert_allclose(steep.method.variogram.psill, plain.method.variogram.psill, rtol=1e-6)
    with pytest.raises(XinterpError, match=r"fitted with the covariates \['h'\]"):
        xi.interpolate(SAMPLES, GRID, steep.method)


def test_a_raster_is_no_limit_for_clip():
    samples = samples_at(np.array([[0.0, 0], [30, 20]]))
    bound = xi.interpolate(samples, Grid.from_bounds((0, 0, 30, 20), 10), xi.Nearest())
    for limit in bound, bound.to_dataset(), bound.values, [1, 2]:
        with pytest.raises(XinterpError, match=r"one number.*result\.clip"):
            xi.interpolate(samples, bound, xi.Nearest(), clip=(None, limit))


def test_a_mask_across_the_seam_of_the_grid_s_projection():
    """The Pacific's Mercator ends at 30° W, and so does the grid."""
    grid = Grid.from_bounds((18_000_000, 0, 20_000_000, 1_000_000), 100_000, 3832)
    lon, lat = pyproj.Transformer.from_crs(3832, 4326, always_xy=True).transform(
        *np.meshgrid(grid.x, grid.y)
    )
    zone = shapely.box(-35, 2, -20, 6)
    samples = geographic([-45.0, -31.0], [1.0, 8.0], [1.0, 2.0])
    found = xi.interpolate(samples, grid, xi.Nearest(), mask=geopandas.GeoSeries([zone], crs=4326))
    assert (found.notnull() == shapely.contains_xy(zone, lon, lat)).all() and found.count() > 9


@pytest.mark.parametrize(("west", "is_degrees"), [(10, True), (400, True), (600, False)])
def test_geojson_has_one_crs_as_samples_and_as_polygons(tmp_path, west, is_degrees):
    area = shapely.box(west, 1, west + 5, 6)
    corners = shapely.points(area.exterior.coords[:4])
    for name, shapes in ("area", [area]), ("corners", corners):
        table = geopandas.GeoDataFrame({"z": np.arange(len(shapes)) + 0.5}, geometry=list(shapes))
        (tmp_path / f"{name}.geojson").write_text(table.to_json(drop_id=True))
    for source in tmp_path / "area.geojson", xi.read_points(tmp_path / "corners.geojson"):
        assert Grid.around(source, 1).crs == (4326 if is_degrees else None)
