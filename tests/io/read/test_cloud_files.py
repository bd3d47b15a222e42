"""LAS and LAZ, and opening many files or large ones."""

import json
import pickle

import geopandas as gpd
import laspy
import numpy as np
import pyproj
import pytest
import rasterio
import xarray as xr
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import xinterp as xi
from xinterp.cli.main import main
from xinterp.io.read import parts

pytestmark = pytest.mark.filterwarnings("error::xinterp.XinterpWarning")
GRID = xi.Grid.from_bounds((155_000, 463_000, 155_100, 463_100), 2)
IDW = xi.IDW(radius=4)


@pytest.fixture(scope="module")
def returns(cloud):
    frame = cloud.dropna().round(2).drop_duplicates(["x", "y"]).reset_index(drop=True)
    return frame.assign(classification=np.where(frame["x"] > 155_075, 5, frame.index % 3))


def write_las(frame, path, crs=28992, version="1.4"):
    header = laspy.LasHeader(version=version, point_format=6 if version == "1.4" else 1)
    header.scales, header.offsets = np.full(3, 0.01), np.array([155_000.0, 463_000, 0])
    if crs:
        header.add_crs(pyproj.CRS(crs))
    data = laspy.LasData(header)
    for name, column in frame.items():
        data[name] = column.to_numpy()
    data.write(path)
    return path


WRITERS = {
    "las": lambda frame, path: write_las(frame, path, version="1.2"),
    "laz": write_las,
    "parquet": lambda frame, path: frame.assign(note="a").to_parquet(path, row_group_size=150),
    "csv": lambda frame, path: path.write_text(
        "Survey of 2024\n\n" + frame.to_csv(sep=";", decimal=",", index=False)
    ),
    "csv.gz": lambda frame, path: frame.to_csv(path, index=False),
    "pq": lambda frame, path: gpd.GeoDataFrame(
        frame.drop(columns=["x", "y"]), geometry=gpd.points_from_xy(frame.x, frame.y), crs=28992
    ).to_parquet(path),
}


def tiles(frame, folder, kind):
    """Four files, from west to east."""
    (folder := folder / "tiles").mkdir()
    for number, tile in frame.groupby((frame["x"] - 155_000).clip(upper=99) // 25):
        WRITERS[kind](tile, folder / f"{number:.0f}.{kind}")
    return folder


@pytest.mark.parametrize("kind", ["las", "laz"])
def test_a_las_file_is_read_with_its_crs_and_fields(returns, tmp_path, kind):
    points = xi.read_points(WRITERS[kind](returns, tmp_path / f"a.{kind}"))
    assert points.rio.crs == "EPSG:28992" and "intensity" in points
    assert_allclose([points[name] for name in returns], returns.T, rtol=0, atol=1e-8)
    ground = xi.read_points(tmp_path / f"a.{kind}", where={"classification": 2}, columns="z")
    assert_allclose(ground["z"], returns["z"][returns["classification"] == 2])


@pytest.mark.parametrize("kind", WRITERS)
def test_many_files_in_many_parts_make_the_map_of_one_table(returns, tmp_path, monkeypatch, kind):
    monkeypatch.setattr(parts, "PART_ROWS", 700)
    monkeypatch.setattr(parts, "PART_BYTES", 25_000)
    folder = tiles(returns, tmp_path, kind)
    (folder / "README.txt").write_text("Hello")
    everything = xi.open_points(folder, crs=28992)
    assert xi.Grid.around(everything, 1) == xi.Grid.around(xi.as_points(returns, crs=28992), 1)
    counts = xi.interpolate(everything["z"], GRID, xi.Binned("count"))
    assert counts.sum() == len(returns) and counts.rio.crs == "EPSG:28992"
    lazy = xi.open_points(f"{folder}/*.{kind}", where={"classification": [1, 2]}, columns="z")
    kept = returns[returns["classification"].isin([1, 2])][["x", "y", "z"]]
    found = xi.interpolate(pickle.loads(pickle.dumps(lazy))["z"], GRID, IDW, chunks=20)
    assert_allclose(found, xi.interpolate(kept, GRID, IDW), rtol=1e-7)
    assert xi.Grid.around(lazy, 1).bounds[2] == 155_075


def test_a_row_group_larger_than_a_part(returns, tmp_path, monkeypatch):
    monkeypatch.setattr(parts, "PART_ROWS", 700)
    returns.to_parquet(tmp_path / "a.parquet")
    found = xi.interpolate(xi.open_points(tmp_path / "a.parquet")["z"], GRID, xi.Binned("sum"))
    assert_allclose(found, xi.interpolate(returns[["x", "y", "z"]], GRID, xi.Binned("sum")))


def damage(path):
    """Spoil the points, and leave the header or footer whole."""
    content = path.read_bytes()
    path.write_bytes(
        content[:4] + bytes(900) + content[904:] if content[:3] == b"PAR" else content[:-3000]
    )


@pytest.mark.parametrize("kind", ["las", "laz", "parquet"])
@pytest.mark.parametrize("method", [IDW, xi.Binned()], ids=str)
def test_a_damaged_file_is_named_unless_it_lies_outside_the_window(returns, tmp_path, kind, method):
    folder = tiles(returns, tmp_path, kind)
    damage(folder / f"3.{kind}")
    window = xi.Grid.from_bounds((155_000, 463_000, 155_050, 463_100), 2)
    found = xi.interpolate(xi.open_points(folder)["z"], window, method)
    assert np.isfinite(found).mean() > 0.7
    with pytest.raises(xi.XinterpError, match=f"tiles.3.{kind}"):
        xi.write(xi.interpolate(xi.open_points(folder)["z"], GRID, method), tmp_path / "a.tif")
    assert [path.name for path in tmp_path.iterdir()] == ["tiles"]


def test_files_that_do_not_belong_together(returns, tmp_path):
    folder = tiles(returns, tmp_path, "laz")
    with pytest.raises(xi.XinterpError, match="No sample has a value of z.*`where`"):
        xi.interpolate(xi.open_points(folder, where={"classification": 9})["z"], GRID, xi.Binned())
    with pytest.raises(xi.XinterpError, match="Did you mean 'classification'"):
        xi.open_points(folder, where={"class": 2})
    write_las(returns[:0], folder / "empty.laz")
    write_las(returns, folder / "9.laz", crs=None)
    with pytest.raises(xi.XinterpError, match="9.laz.*no CRS.*EPSG:28992.*--crs"):
        xi.open_points(folder)
    assert "in 5 parts" in repr(xi.open_points([folder, folder / "0.laz"], crs=28992))
    write_las(returns, folder / "9.laz", crs=32631)
    with pytest.raises(xi.XinterpError, match="9.laz.*EPSG:32631.*EPSG:28992"):
        xi.open_points(folder)
    for nothing in (tmp_path / "*.las", tmp_path / "a.las", [], returns):
        with pytest.raises(xi.XinterpError):
            xi.open_points(nothing)


def test_a_header_with_stale_bounds_is_not_believed(returns, tmp_path):
    content = bytearray(WRITERS["las"](returns, tmp_path / "a.las").read_bytes())
    content[179:187] = np.float64(155_050).tobytes()
    (tmp_path / "a.las").write_bytes(content)
    with pytest.raises(xi.XinterpError, match="a.las.*header is stale"):
        xi.interpolate(xi.open_points(tmp_path / "a.las")["z"], GRID, IDW)


@pytest.fixture(scope="module")
def small_files(returns, tmp_path_factory):
    folder = tmp_path_factory.mktemp("small")
    return [
        WRITERS[kind](returns[:40], folder / f"a.{kind}").read_bytes() for kind in ("las", "laz")
    ]


@pytest.mark.may_warn("dropped_rows")
@settings(max_examples=200)
@given(data=st.data())
def test_a_cut_or_garbled_las_file_is_read_or_refused(small_files, tmp_path, data):
    content = bytearray(data.draw(st.sampled_from(small_files)))
    if is_cut := data.draw(st.booleans()):
        del content[data.draw(st.integers(4, len(content) - 30)) :]
    else:
        at = data.draw(st.integers(90, 260) | st.integers(len(content) - 700, len(content) - 4))
        content[at : at + 4] = data.draw(st.just(b"\xff" * 4) | st.binary(min_size=4, max_size=4))
    (tmp_path / "a.las").write_bytes(content)
    try:
        points = xi.read_points(tmp_path / "a.las")
    except xi.XinterpError:
        return
    assert not is_cut and np.isfinite([points.x, points.y]).all()


def test_the_commands_take_a_folder_or_a_pattern(returns, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lazy = xi.open_points(tiles(returns, tmp_path, "laz"), where={"classification": 2})["z"]

    def run(line, code=0):
        result = CliRunner().invoke(main, line.split(), catch_exceptions=False)
        assert result.exit_code == code, result.stderr
        return result

    line = "grid tiles a.tif -m tin --where classification=2 -r 2 --json --plot a.png"
    summary = json.loads(run(line).stdout)["variables"]["z"]
    method = xi.method_from_json(json.dumps(summary["method"]))
    assert 5 < method.max_edge < 30 and summary["scores"]["rmse"] < 0.3
    with rasterio.open("a.tif") as raster:
        expected = xi.interpolate(lazy, xi.Grid.around(lazy, 2), method)
        assert_array_equal(raster.read(1), expected.astype("float32"))
    run("grid tiles/*.laz b.nc -m binned --statistic count --reproject 32631 -r 5")
    with xr.open_dataset("b.nc") as stored:
        assert stored["z"].sum() == len(returns)
    returns[:3].to_csv("wells.csv", index=False)
    assert len(run("predict tiles wells.csv -m idw --radius 3").stdout.splitlines()) == 4
    for line in ("validate tiles -m idw", "select tiles --candidates idw,tin", "variogram tiles"):
        assert "in 4 parts" in run(line).stderr
    known = "-m kriging --variogram spherical --psill 1 --range 30 --nugget 0.1 --neighbors 8"
    run(f"simulate tiles/0.la? c.nc {known} -r 10 --realizations 2")
    assert "in quotes" in run("grid tiles/0.laz tiles/1.laz c.tif", 2).stderr
    assert "needs one file" in run("grid tiles c.tif --time date", 1).stderr
