"""The vertical CRS and the unit of heights, from any source to every output."""

import dask.dataframe as dd
import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
import xarray as xr
from click.testing import CliRunner
from numpy.testing import assert_allclose, assert_array_equal
from pyproj import CRS

import xinterp as xi
from tests.clouds import X, Y, geo_keys, las
from tests.notices import warns
from xinterp.cli.main import main

FEET, METRES = "EPSG:26915+6360", "EPSG:26915+5703"
TABLE = pd.DataFrame({"x": X + 500_000, "y": Y + 4_000_000, "z": X})
GRID = xi.Grid.from_bounds((500_000, 4_000_000, 500_100, 4_000_100), 10, 26915)
IDW = xi.IDW(radius=60)


def crs_of(data):
    return CRS(data["spatial_ref"].attrs["crs_wkt"])


def codes(crs):
    return [part.to_epsg() for part in CRS(crs).sub_crs_list or [CRS(crs)]]


def tile(path, crs=None, **options):
    las(TABLE.x, TABLE.y, TABLE.z, crs=crs, **options).write(path)
    return path


def shapes(crs=FEET):
    return gpd.GeoDataFrame(geometry=shapely.points(TABLE.to_numpy()), crs=crs)


@pytest.fixture(scope="module")
def dem():
    return xi.interpolate(xi.as_points(TABLE, crs=FEET)["z"], GRID, IDW).compute()


def saved(path, save):
    save(path)
    return path


SOURCES = {
    "frame": lambda at, dem: xi.as_points(TABLE, crs=FEET),
    "geopandas": lambda at, dem: shapes(),
    "raster in memory": lambda at, dem: dem,
    "xarray told its heights": lambda at, dem: xi.as_points(
        xi.as_points(TABLE, crs=26915), crs=FEET
    ),
    "dask": lambda at, dem: xi.open_points(dd.from_pandas(TABLE, 2), crs=FEET),
    "las": lambda at, dem: xi.read_points(tile(at / "a.las", FEET), crs=26915)["z"],
    "lazy las": lambda at, dem: xi.open_points(tile(at / "a.las", FEET))["z"],
    "gpkg": lambda at, dem: xi.read_points(saved(at / "a.gpkg", shapes().to_file)),
    "lazy shp": lambda at, dem: xi.open_points(saved(at / "a.shp", shapes().to_file))["z"],
    "lazy parquet": lambda at, dem: xi.open_points(saved(at / "a.pq", shapes().to_parquet)),
    "tif": lambda at, dem: xi.read_points(xi.write(dem, at / "a.tif")),
    "nc": lambda at, dem: xi.read_points(xi.write(dem, at / "a.nc")),
}


@pytest.mark.parametrize("source", SOURCES)
def test_from_any_source_to_a_map_in_any_crs(tmp_path, dem, source):
    samples = SOURCES[source](tmp_path, dem)
    other = xi.Grid.around(
        dem.to_dataset().stack(point=("y", "x")).reset_index("point"), 20, crs=6344
    )
    moved = xi.reproject(samples, 6344)
    for points, grid, code in (samples, GRID, 26915), (samples, other, 6344), (moved, other, 6344):
        found = xi.interpolate(points, grid, IDW)
        found = found["z"] if isinstance(found, xr.Dataset) else found
        assert codes(crs_of(found)) == [code, 6360] and found.attrs["units"] == "US_survey_foot"
        assert X.min() <= found.min() < 30 and 70 < found.max() <= X.max()


@pytest.mark.parametrize("name", ["a.tif", "cog.tif", "a.nc", "a.zarr", "a.asc"])
@pytest.mark.parametrize("crs", [FEET, "EPSG:7415"])
def test_into_every_raster_file(tmp_path, dem, name, crs):
    options = {"cog": True} if name == "cog.tif" else {}
    path = xi.write(dem.rio.write_crs(crs), tmp_path / name, **options)
    if path.suffix in (".nc", ".zarr"):
        with xr.open_dataset(path) as stored:
            assert codes(crs_of(stored)) == codes(crs)
            assert stored["z"].attrs["units"] == "US_survey_foot"
            assert {"grid_mapping_name", "geopotential_datum_name"} <= set(
                stored["spatial_ref"].attrs
            )
    else:
        with rasterio.open(path) as stored:
            assert codes(stored.crs.to_wkt()) == codes(crs)


def test_to_points_realizations_and_contours(tmp_path, dem):
    samples = xi.as_points(TABLE, crs=FEET)["z"]
    assert crs_of(xi.interpolate(samples, TABLE[["x", "y"]], IDW)) == CRS(FEET)
    kriging = xi.Kriging(variogram=xi.Variogram("spherical", psill=900, range=80, nugget=1))
    assert crs_of(xi.simulate(samples, GRID, kriging, realizations=2)) == CRS(FEET)
    for raster in dem, xi.write(dem, tmp_path / "a.tif"):
        assert xi.contours(raster, [50]).crs == FEET
    for name in "a.gpkg", "a.geojson", "a.shp":
        assert gpd.read_file(xi.write(xi.contours(dem, [50]), tmp_path / name)).crs == FEET


def test_a_target_s_vertical_crs_says_nothing_of_the_samples(dem):
    assert codes(crs_of(xi.interpolate(xi.as_points(TABLE, crs=26915), dem, IDW))) == [26915]
    assert crs_of(xi.interpolate(xi.as_points(TABLE, crs=METRES), dem, IDW)) == CRS(METRES)


def test_reproject_leaves_the_heights_as_they_are():
    with warns("vertical_crs", match="stay in NAVD88 height .ftUS"):
        moved = xi.reproject(shapes(), "EPSG:4269+5703")
    assert codes(moved.crs) == [4269, 6360]
    assert_array_equal(moved.geometry.z, TABLE.z)
    assert_allclose(moved.geometry.x, -93, atol=0.01)


@pytest.mark.parametrize("other", [METRES, "EPSG:26915+8228", "EPSG:26915+5702", "EPSG:26915+6358"])
def test_tiles_that_disagree_are_refused(tmp_path, other):
    """In metres, in the other foot, above another datum, and as depths."""
    tile(tmp_path / "0.las", 26915), tile(tmp_path / "1.las", FEET), tile(tmp_path / "2.las", other)
    with pytest.raises(xi.XinterpError, match=r"2.las: Its heights are in .* NAVD88 height \(ftUS"):
        xi.open_points(tmp_path)
    with pytest.raises(xi.XinterpError, match="heights are in .*--crs"):
        xi.read_points(tmp_path / "2.las", crs=FEET)
    files = [
        saved(tmp_path / f"{n}.gpkg", shapes(crs).to_file) for n, crs in enumerate([FEET, other])
    ]
    with pytest.raises(xi.XinterpError, match="1.gpkg: Its heights are in"):
        xi.interpolate(xi.open_points(files), GRID, xi.Binned()).compute()


def test_tiles_that_give_only_a_unit_or_nothing(tmp_path):
    for name, unit in ("0.las", 9003), ("1.las", 9001):
        tile(tmp_path / name, form=1, records=[geo_keys({3072: 26915, 4099: unit})])
    with pytest.raises(xi.XinterpError, match="1.las: Its heights are in the unit metre"):
        xi.open_points(tmp_path)
    tile(tmp_path / "1.las", FEET)
    assert xi.open_points(tmp_path).crs == FEET
    tile(tmp_path / "0.las", 26915)
    with warns("vertical_crs", match="0.las"):
        assert xi.open_points(tmp_path).crs == FEET
    counts = xi.interpolate(xi.open_points(tmp_path, crs=FEET)["z"], GRID, xi.Binned("count"))
    assert counts.sum() == 2 * len(TABLE) and counts.attrs["units"] == "1"


@pytest.mark.parametrize("name", ["a.nc", "a.zarr"])
def test_a_cube_takes_no_step_above_another_datum(tmp_path, dem, name):
    def append(day, crs):
        step = dem.rio.write_crs(crs).expand_dims(time=[np.datetime64(f"2024-01-0{day}", "ns")])
        return xi.write(step, tmp_path / name, append="time")

    append(1, FEET), append(2, FEET), append(3, 26915)
    with pytest.raises(xi.XinterpError, match="NGVD29"):
        append(4, "EPSG:26915+5702")
    with xr.open_dataset(tmp_path / name) as stored:
        assert stored.sizes["time"] == 3 and crs_of(stored) == CRS(FEET)


@pytest.mark.parametrize("source", ["a.las", "*.las"])
@pytest.mark.parametrize(
    ("more", "code"), [("", 26915), ("--to-crs 6344", 6344), ("--reproject 6344", 6344)]
)
def test_on_the_command_line(tmp_path, monkeypatch, source, more, code):
    monkeypatch.chdir(tmp_path)
    tile(tmp_path / "a.las", FEET)
    result = CliRunner().invoke(main, f"grid {source} a.tif -m binned -r 20 {more}".split())
    assert result.exit_code == 0, result.stderr
    with rasterio.open("a.tif") as stored:
        assert codes(stored.crs.to_wkt()) == [code, 6360] and stored.units == ("US_survey_foot",)
