import datetime as dt
import gzip
import json
import sys
import tracemalloc
import zipfile

import geopandas as gpd
import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import xinterp as xi
from tests.notices import warns
from xinterp.io.read import limits

FRAME = pd.DataFrame({"name": ["São", "b"], "x": [1.0, 4], "y": [2.0, 5], "v": [3.5, np.nan]})
SHAPES = gpd.GeoDataFrame(
    FRAME[["name", "v"]], geometry=gpd.points_from_xy(FRAME.x, FRAME.y), crs=28992
)
WRITERS = {
    "a.xlsx": lambda path: FRAME.to_excel(path, index=False),
    "a.ods": lambda path: FRAME.to_excel(path, index=False, startrow=2, startcol=1),
    "a.parquet": FRAME.to_parquet,
    "a.nc": lambda path: xi.as_points(FRAME).to_netcdf(path),
    "classic.nc": lambda path: xi.as_points(FRAME).to_netcdf(path, format="NETCDF3_CLASSIC"),
    "geo.gpkg": SHAPES.to_file,
    "geo.shp": SHAPES.to_file,
    "geo.shp.zip": lambda path: SHAPES.to_file(path, driver="ESRI Shapefile"),
    "geo.geojson": SHAPES.to_file,
    "geo.fgb": lambda path: SHAPES.to_file(path, spatial_index=False),
    "geo.parquet": lambda path: SHAPES.to_parquet(path, write_covering_bbox=True),
    "geo.arrow.parquet": lambda path: SHAPES.to_parquet(path, geometry_encoding="geoarrow"),
    "geo.nc": lambda path: xi.as_points(SHAPES).to_netcdf(path),
}


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_points_and_refuses_half_a_file(tmp_path, name):
    path = tmp_path / name
    WRITERS[name](path)
    points = xi.read_points(path, crs=28992)
    xr.testing.assert_equal(points, xi.as_points(FRAME, crs=28992))
    own = xi.read_points(path).rio.crs
    assert own == ("EPSG:28992" if name.startswith("geo") else None)
    if own:
        with pytest.raises(xi.XinterpError, match="are in EPSG:28992"):
            xi.read_points(path, crs=4326)
    content = path.read_bytes()
    for size in (len(content) // 2, len(content) - 30):
        cut = path.with_name(name.replace(".", f"{size}.", 1)) if name != "geo.shp" else path
        cut.write_bytes(content[:size])
        with pytest.raises(xi.XinterpError):
            xi.read_points(cut)


@pytest.mark.parametrize(
    ("name", "module", "package"),
    [
        ("a.xlsx", "python_calamine", "python-calamine"),
        ("geo.gpkg", "pyogrio", "pyogrio"),
        ("a.parquet", "pyarrow.parquet", "pyarrow"),
        ("a.nc", "netCDF4", "netCDF4"),
    ],
)
def test_a_missing_extra_is_named(tmp_path, monkeypatch, name, module, package):
    WRITERS[name](tmp_path / name)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(xi.XinterpError, match=f"needs the package {package}"):
        xi.read_points(tmp_path / name)


def test_the_content_counts_and_not_the_extension(tmp_path, save):
    path = workbook(tmp_path / "a.xlsx", data=[["x", "y"], [1, 2]]).rename(tmp_path / "a.csv")
    assert xi.read_points(path).y == xi.read_points(save("x\ty\n1\t2\n", "a.xls")).y == 2


def test_choosing_a_sheet(tmp_path):
    one, two = [["x", "y", "v"], [1, 2, 3]], [["x", "y", "v"], [1, 2, "4,5"]]
    path = workbook(tmp_path / "a.xlsx", notes=[["Read me"]], empty=[], one=one)
    assert xi.read_points(path)["v"] == 3
    workbook(path, one=one, two=two)
    assert xi.read_points(path, sheet="Two")["v"] == xi.read_points(path, sheet=1)["v"] == 4.5
    with pytest.raises(xi.XinterpError, match="--sheet.*one, two"):
        xi.read_points(path)
    with pytest.raises(xi.XinterpError, match="Did you mean 'two'"):
        xi.read_points(path, sheet="twoo")


@pytest.mark.parametrize("cell", ["#DIV/0!", dt.date(2024, 5, 1), True, "1.234"])
def test_a_bad_cell_in_a_workbook_is_reported_by_its_row(tmp_path, cell):
    rows = [["Title"], [], [None, "x", "y", "v"], [None, 1, 2, 3], [None, 4, 5, cell]]
    with pytest.raises(xi.XinterpError, match="row 5, column 'v'"):
        xi.read_points(workbook(tmp_path / "a.xlsx", data=rows))


def test_stations_and_series_in_one_workbook(tmp_path):
    path = workbook(
        tmp_path / "a.xlsx",
        places=[["id", "x", "y"], [101, 1, 2], [102, 3, 4]],
        rain=[["day", 102, 101], [dt.datetime(2024, 1, 2, 6), 5, 6]],
    )
    points = xi.read_points(path, sheet="rain", stations=path)
    assert_array_equal(points["value"], [[6, 5]])
    assert points.time.values[0] == np.datetime64("2024-01-02T06")


def test_choosing_a_layer(tmp_path):
    path = tmp_path / "a.gpkg"
    SHAPES.buffer(1).to_file(path, layer="areas")
    SHAPES.to_file(path, layer="wells")
    assert xi.read_points(path)["v"][0] == 3.5
    SHAPES.assign(v=7).to_file(path, layer="springs")
    assert xi.read_points(path, layer="springs")["v"][0] == 7
    with pytest.raises(xi.XinterpError, match="--layer.*wells"):
        xi.read_points(path)
    with pytest.raises(xi.XinterpError, match="Polygon"):
        xi.read_points(path, layer="areas")


def test_geojson_in_metres_without_a_crs_and_with_a_height(save):
    point = {"type": "Point", "coordinates": [181072, 333611, 8]}
    features = [{"type": "Feature", "properties": {}, "geometry": g} for g in (point, None)]
    path = save(json.dumps({"type": "FeatureCollection", "features": features}), "a.json")
    with warns("dropped_rows", match="feature 2"):
        points = xi.read_points(path, crs=28992)
    assert (points.x.item(), points["z"].item()) == (181072, 8)


@pytest.mark.parametrize(
    "link",
    [
        ("obs", [0, 0, 1], {"instance_dimension": "station"}),
        ("station", [2, 1], {"sample_dimension": "obs"}),
    ],
)
def test_ragged_netcdf(tmp_path, link):
    days = np.array(["2024-01-01", "2024-01-02", "2024-01-02"], dtype="M8[ns]")
    xr.Dataset(
        {
            "link": link,
            "lon": ("station", [5.0, 6]),
            "lat": ("station", [50.0, 51]),
            "name": ("station", [b"a", b"b"]),
            "time": ("obs", days),
            "rain": ("obs", np.array([1, -999.9, 3], dtype="f4")),
        }
    ).to_netcdf(tmp_path / "a.nc")
    points = xi.read_points(tmp_path / "a.nc", time="time", nodata=-999.9)
    assert_array_equal(points["rain"], [[1, np.nan], [np.nan, 3]])
    assert points["name"].values.tolist() == ["a", "b"]
    assert points.rio.crs == "EPSG:4326"


@pytest.mark.parametrize("name", ["a.xlsx", "a.parquet", "a.nc", "geo.shp.zip", "geo.geojson"])
def test_the_limit_on_size_holds_for_every_format(tmp_path, monkeypatch, name):
    WRITERS[name](tmp_path / name)
    monkeypatch.setitem(limits.MOST, "bytes unpacked", 10)
    with pytest.raises(xi.XinterpError, match="limit of 10 bytes"):
        xi.read_points(tmp_path / name)


@pytest.mark.parametrize(
    ("block", "limit"),
    [(b"1,2\n" * 2**20, "50,000,000 rows"), (b"1" * 2**22, "bytes in a line")],
    ids=["rows", "line"],
)
def test_a_file_that_unpacks_to_gigabytes_is_refused_in_little_memory(save, block, limit):
    path = save(gzip.compress(block) * 1000)
    tracemalloc.start()
    try:
        with pytest.raises(xi.XinterpError, match=limit):
            xi.read_points(path)
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()


def test_too_many_columns_or_cells(save):
    with pytest.raises(xi.XinterpError, match="20,000 columns"):
        xi.read_points(save("x,y" + ",v" * 20_000 + "\n1,2\n"))
    with pytest.raises(xi.XinterpError, match="500,000,000 cells"):
        xi.read_points(save("x,y" + "," * 1000 + "\n1,2" + "\n" * 600_000))


def test_a_stray_cell_in_the_far_corner_of_a_sheet(tmp_path):
    path = workbook(tmp_path / "a.xlsx", data=[["x", "y"], [1, 2]])
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(tmp_path / "b.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b'r="B2"', b'r="XFD1048576"'))
    with pytest.raises(xi.XinterpError, match="cells in a sheet"):
        xi.read_points(tmp_path / "b.xlsx")
