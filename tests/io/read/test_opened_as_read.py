"""`open_points` gives the samples that `read_points`, or pyarrow, gives."""

import decimal

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import xinterp as xi
from tests.clouds import X, Y, las, loaded, write_in_chunks
from tests.notices import warns
from xinterp.cli.main import main
from xinterp.io.read import parts

TABLE = pd.DataFrame({"x": X, "y": Y, "z": X})


def write_cloud(frame, path, crs, cuts):
    is_old = path.stem == "old"
    data = las(frame.x, frame.y, frame.z, form=1 if is_old else 6, crs=not is_old and crs)
    data.classification = frame["classification"]
    write_in_chunks(data, path, cuts) if path.stem == "copc" else data.write(path)


def write_parquet(frame, path, crs, cuts):
    exact = [decimal.Decimal(f"{z:.2f}") for z in frame.z]
    stored = {"decimal": exact, "text": list(map(str, exact)), "coded": frame.z.astype("category")}
    frame = frame.assign(z=stored.get(path.stem, frame.z), note="a")
    frame.to_parquet(path, row_group_size=min(cuts, default=99))


def write_geoparquet(frame, path, crs, cuts):
    shapes = shapely.points(frame[["x", "y", "z"]].to_numpy())
    shapes = shapely.multipoints(shapes[:, None]) if path.stem == "multi" else shapes
    table = gpd.GeoDataFrame(frame[["classification"]], geometry=shapes, crs=crs)
    encoding = "WKB" if path.stem == "wkb" else "geoarrow"
    table.to_parquet(path, geometry_encoding=encoding, row_group_size=min(cuts, default=99))


def write_text(frame, path, crs, cuts):
    style = {"sep": ";", "decimal": ","} if path.stem == "german" else {}
    frame.to_csv(path, index=False, **style)


def write_vector(frame, path, crs, cuts):
    shapes = shapely.points(frame[["x", "y", "z"]].to_numpy())
    gpd.GeoDataFrame(frame[["classification"]], geometry=shapes, crs=crs).to_file(path)


def write_sheet(frame, path, crs, cuts):
    frame.to_excel(path, index=False)


def write_netcdf(frame, path, crs, cuts):
    xi.as_points(frame, crs=crs).to_netcdf(path)


WRITERS = {
    **dict.fromkeys(["old.las", "old.laz", "new.las", "new.laz", "copc.laz"], write_cloud),
    **dict.fromkeys(["plain.parquet", "decimal.pq", "text.pq", "coded.pq"], write_parquet),
    **dict.fromkeys(["wkb.parquet", "point.parquet", "multi.parquet"], write_geoparquet),
    **dict.fromkeys(["plain.csv", "german.csv", "packed.csv.gz"], write_text),
    **dict.fromkeys(["a.gpkg", "a.geojson"], write_vector),
    "a.xlsx": write_sheet,
    "a.nc": write_netcdf,
}


@pytest.mark.parametrize("name", WRITERS)
@settings(max_examples=5, derandomize=True, deadline=None)
@given(
    seed=st.integers(0, 999),
    cuts=st.lists(st.integers(1, 39), max_size=4, unique=True).map(sorted),
    part=st.integers(7, 45),
    crs=st.sampled_from([None, "EPSG:32631", "EPSG:7415"]),
    options=st.sampled_from(
        [
            {},
            {"where": {"classification": [1, 2]}},
            {"exclude": {"classification": 2}},
            {"nodata": 0},
        ]
    ),
)
def test_any_cloud_in_any_parts(tmp_path_factory, name, seed, cuts, part, crs, options):
    random, path = np.random.default_rng(seed), tmp_path_factory.mktemp("cloud") / name
    frame = pd.DataFrame(random.uniform(1, 900, (40, 3)).round(2), columns=["x", "y", "z"])
    frame["classification"] = random.permutation(40) % 3 + 1
    frame.loc[20:, "z"] *= seed % 2  # parts in which all is at sea level
    crs = crs or ("EPSG:28992" if WRITERS[name] is write_vector else None)
    WRITERS[name](frame, path, crs, cuts)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(parts, "PART_ROWS", part)
        patch.setattr(parts, "PART_BYTES", 20 * part)
        lazy = xi.open_points(path, crs=crs, **options)
    read, opened = xi.read_points(path, crs=crs, **options), loaded(lazy)
    assert lazy.names == tuple(read.data_vars)
    xr.testing.assert_equal(opened, read.drop_vars("note", errors="ignore"))
    assert opened.rio.crs == read.rio.crs == crs and opened["z"].attrs == read["z"].attrs
    if not options:
        assert_allclose([opened[column] for column in frame], frame.T, rtol=1e-14)


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("argument", ["where", "exclude"])
def test_a_file_need_not_hold_the_rows_that_are_named(tmp_path, name, argument):
    paths = [tmp_path / str(code) / name for code in (1, 2)]
    for code, path in enumerate(paths, start=1):
        path.parent.mkdir()
        WRITERS[name](TABLE.assign(classification=code), path, "EPSG:28992", [20])
    points = loaded(xi.open_points(paths, **{argument: {"classification": 2}}))
    assert_array_equal(points["classification"], [2 if argument == "where" else 1] * len(X))
    assert_allclose(points["z"], X)


@pytest.mark.parametrize(
    "shapes",
    [
        [shapely.MultiPoint([(0, 0), (1, 5)]), shapely.Point(2, 3)],
        [shapely.LineString([(0, 0, 1), (1, 5, 2)]), shapely.LineString([(2, 3, 3), (4, 4, 3)])],
        [
            shapely.MultiLineString([[(0, 0), (1, 5)], [(7, 7), (8, 9)]]),
            shapely.LineString([(2, 3), (4, 4)]),
        ],
    ],
)
def test_geoarrow_reads_as_wkb_does(tmp_path, monkeypatch, shapes):
    monkeypatch.setattr(parts, "PART_ROWS", 1)
    for encoding in "WKB", "geoarrow":
        table = gpd.GeoDataFrame({"v": [1, 2]}, geometry=shapes)
        table.to_parquet(tmp_path / encoding, geometry_encoding=encoding)
    expected = xi.read_points(tmp_path / "WKB")
    assert_array_equal(np.c_[expected.x, expected.y], shapely.get_coordinates(shapes))
    xr.testing.assert_equal(xi.read_points(tmp_path / "geoarrow"), expected)
    xr.testing.assert_equal(loaded(xi.open_points(tmp_path / "geoarrow")), expected)


@pytest.mark.parametrize("named", ["", "*/*/*.parquet"])
def test_folders_that_spell_out_columns(tmp_path, named):
    folder = tmp_path / "year=2024" / "survey"
    table = TABLE.assign(cls=[2, 5] * 30, site=["a b", "c/d", None] * 20)
    table.to_parquet(folder, partition_cols=["cls", "site"])
    points = xi.open_points(folder / named)
    assert points.names == ("z", "cls") and loaded(points)["cls"].sum() == 210
    some = loaded(xi.open_points(folder / named, where={"cls": 2, "site": "c/d"}))
    assert sorted(some["z"].values) == sorted(table.query("cls == 2 and site == 'c/d'")["z"])
    line = ["grid", str(folder / named), str(tmp_path / "a.tif"), "-m", "binned", "-r", "10"]
    assert CliRunner().invoke(main, line).exit_code == 0


def test_files_that_also_hold_their_folder_s_column(tmp_path):
    for site in "ab":
        (folder := tmp_path / "cls=2" / f"site={site}").mkdir(parents=True)
        TABLE.assign(cls=2).to_parquet(folder / "a.parquet")
    assert loaded(xi.open_points(tmp_path, where={"cls": 2, "site": "b"})).sizes["point"] == len(X)


@pytest.mark.parametrize("named", ["", "**/*"])
@pytest.mark.parametrize("name", ["000000_0", "a.geoparquet", "part-0.snappy.parquet"])
def test_parquet_files_under_any_name_beside_a_table_s_markers(tmp_path, name, named):
    for code in 2, 5:
        (tmp_path / f"cls={code}").mkdir()
        TABLE.to_parquet(tmp_path / f"cls={code}" / name)
    (tmp_path / "_SUCCESS").touch()
    TABLE.to_parquet(tmp_path / "_metadata")
    assert_array_equal(loaded(xi.open_points(tmp_path / named))["cls"], np.repeat([2, 5], len(X)))


def test_a_file_with_steps_is_refused(tmp_path):
    xi.as_points(TABLE).expand_dims(time=[1, 2]).to_netcdf(tmp_path / "a.nc")
    with pytest.raises(xi.XinterpError, match="no steps.*along time"):
        xi.open_points(tmp_path / "a.nc")


def test_folders_of_unfinished_work_are_left_out_unless_named(tmp_path):
    folder = tmp_path / "_survey"
    for inside in "", "_temporary/0", ".staging":
        (folder / inside).mkdir(parents=True)
        TABLE.to_parquet(folder / inside / "part-0.parquet")
    for named in "", "**/*.parquet", "_temporary", "_temp*/*/*":
        assert loaded(xi.open_points(folder / named)).sizes["point"] == len(pd.read_parquet(folder))


def test_a_part_in_which_no_row_has_coordinates(tmp_path, monkeypatch):
    monkeypatch.setattr(parts, "PART_ROWS", 20)
    TABLE.assign(x=np.where(TABLE.index < 20, np.nan, X)).to_parquet(tmp_path / "a.parquet")
    with warns("dropped_rows"):
        assert_array_equal(loaded(xi.open_points(tmp_path))["z"], X[20:])


def test_a_part_says_that_it_takes_another_case_for_the_one_named(tmp_path, monkeypatch):
    monkeypatch.setattr(parts, "PART_ROWS", 20)
    TABLE.assign(of=np.where(TABLE.index < 20, "Co", "CO")).to_parquet(path := tmp_path / "a.pq")
    assert xi.read_points(path, where={"of": "Co"}).sizes["point"] == 20
    with warns("other_case", match="'CO' .* taken for 'Co'"):
        loaded(xi.open_points(path, where={"of": "Co"}))
    assert loaded(xi.open_points(path, where={"of": ["Co", "CO"]})).sizes["point"] == len(X)


@pytest.mark.parametrize("value", [True, 1, "true"])
@pytest.mark.parametrize("name", ["a.laz", "a.parquet", "a.csv", "a.nc"])
def test_a_flag_is_true_or_1_in_any_format(tmp_path, name, value):
    path, table = tmp_path / name, TABLE.assign(withheld=TABLE.index % 3 == 0)
    cloud = las(X, Y, X)
    cloud.withheld = table["withheld"].to_numpy()
    writers = {
        ".laz": cloud.write,
        ".parquet": table.to_parquet,
        ".csv": table.to_csv,
        ".nc": xi.as_points(table).to_netcdf,
    }
    writers[path.suffix](path)
    options = {"exclude": {"withheld": value}}
    for points in xi.read_points(path, **options), loaded(xi.open_points(path, **options)):
        assert_allclose(points["z"], X[~table["withheld"]])
