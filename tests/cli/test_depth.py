"""Boreholes on the command line give what the library gives."""

import io
import json

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose

import xinterp as xi
from xinterp.cli.depth import parse_levels, vertical_columns

HOLES = "holes.csv -v cu --crs 32633 --vertical from,to"
KNOWN = "-m kriging --variogram exponential --psill 4 --range 60 --vertical-range 3"
KRIGING = xi.Kriging(variogram=xi.Variogram("exponential", psill=4, range=60, vertical_range=3))
GRID = xi.Grid.from_bounds((500_000, 0, 500_100, 100), 20, crs=32633)
BOUNDS = "--bounds 500000 0 500100 100 -r 20"


def save_shape(path, shape):
    crs = {"type": "name", "properties": {"name": "EPSG:32633"}}
    features = [{"type": "Feature", "properties": {}, "geometry": shape.__geo_interface__}]
    path.write_text(json.dumps({"type": "FeatureCollection", "crs": crs, "features": features}))


@pytest.fixture(autouse=True)
def cu(folder):
    random = np.random.default_rng(0)
    x, y = np.repeat(random.uniform(0, 100, (2, 12)).round(), 4, axis=1)
    top = np.tile([0, 2, 4, 6], 12)
    table = {"x": x + 500_000, "y": y, "from": top, "to": top + 2}
    pd.DataFrame(table | {"cu": top + x / 30 + random.uniform(size=48)}).to_csv(
        "holes.csv", index=False
    )
    save_shape(folder / "site.geojson", shapely.box(*GRID.bounds))
    save_shape(folder / "line.geojson", shapely.LineString([(500_000, 0), (500_060, 80)]))
    return xi.read_points("holes.csv", crs=32633, vertical=("from", "to"))["cu"]


def test_spellings():
    assert parse_levels({"levels": ("0:0.3:0.1, 1", "2")}) == [0, 0.1, 0.2, 0.3, 1, 2]
    assert parse_levels({"levels": ("-1:-6:2",)}) == [-1, -3, -5]
    assert vertical_columns("Depth (m, bgs)") == "Depth (m, bgs)"
    assert vertical_columns("Top (m), Base (m)") == ("Top (m)", "Base (m)")


def test_a_cube(run, cu):
    summary = json.loads(run(f"grid {HOLES} a.nc {BOUNDS} {KNOWN} --levels 1:7:3 --json").stdout)
    expected = xi.interpolate(cu, GRID, KRIGING, levels=[1, 4, 7])
    assert_allclose(xr.load_dataset("a.nc")["cu"], expected, rtol=1e-6)
    assert summary["points"]["vertical"]["positive"] == "down"
    assert (summary["levels"], summary["warnings"]) == ([1, 4, 7], [])
    assert summary["variables"]["cu"]["scores"]["rmse"] > 0


@pytest.mark.parametrize("line", ["line.geojson", "line.csv"])
def test_a_section(run, cu, folder, line):
    (folder / "line.csv").write_text("x,y\n500000,0\n500060,80\n")
    run(f"grid {HOLES} a.csv --section {line} -r 25 {KNOWN} --levels 1,4")
    expected = xi.interpolate(cu, xi.Section("line.geojson", 25), KRIGING, levels=[1, 4])
    assert_allclose(pd.read_csv("a.csv")["cu"], expected.T.values.ravel())
    run(f"simulate {HOLES} a.nc --section {line} {KNOWN} --levels 1,4 --realizations 2")
    assert xr.load_dataset("a.nc")["cu"].sizes == {"realization": 2, "depth": 2, "distance": 501}


@pytest.mark.parametrize(
    ("columns", "option"),
    [
        ("From,To\n500050,50,2,4", ""),
        ("depth\n500050,50,3", ""),
        ("mbgs\n500050,50,3", "--target-vertical mbgs"),
        ("depth\n500050,50,9", "--levels 3"),
    ],
)
def test_targets_at_their_own_depths(run, cu, folder, columns, option):
    (folder / "at.csv").write_text(f"x,y,{columns}\n")
    table = pd.read_csv(io.StringIO(run(f"predict {HOLES} at.csv {KNOWN} {option}").stdout))
    expected = xi.interpolate(cu, {"x": [500_050], "y": [50], "depth": [3]}, KRIGING)
    assert_allclose(table[["depth", "cu"]], [[3, expected.item()]])


def test_a_volume_with_its_interval(run, cu):
    line = f"zones {HOLES} site.geojson -r 20 {KNOWN} --levels 1:7:2 --realizations 39"
    (row,) = pd.read_csv(io.StringIO(run(f"{line} --threshold 5").stdout)).to_dict("records")
    maps = xi.simulate(cu, GRID, KRIGING, levels=[1, 3, 5, 7], realizations=39).values
    volumes = np.sort((maps > 5).sum(axis=(1, 2, 3)) * 800)
    assert (row["area"], row["coverage"], row["volume"]) == pytest.approx((10_000, 1, 80_000))
    assert row["volume_above_5"] == pytest.approx(volumes.mean())
    assert [row[f"volume_above_5_q{at}"] for at in (5, 95)] == pytest.approx(volumes[[1, -2]])
    assert row["mass"] == pytest.approx(maps.mean() * 80_000)
    by_level = pd.read_csv(io.StringIO(run(f"{line} --statistics mean").stdout))
    assert by_level["depth"].tolist() == [1, 3, 5, 7]
    assert_allclose(by_level["mean"], maps.mean(axis=(0, 2, 3)))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"grid {HOLES} a.nc", "--levels"),
        ("grid square.csv a.nc --levels 1", "--vertical"),
        (f"grid {HOLES} a.nc --levels 1:2", "FIRST:LAST:STEP"),
        (f"grid {HOLES} a.nc --levels 0:1:0", "longer step"),
        (f"grid {HOLES} a.tif --levels 1 --section line.geojson", "Write .nc, .zarr or .csv"),
        (f"grid {HOLES} a.nc --levels 1 --section line.geojson {BOUNDS}", "no use for --bounds"),
        (f"grid {HOLES} holes.csv --levels 1 --section line.geojson --overwrite", "also an input"),
        (f"variogram {HOLES} --save a.json", "needs --reml"),
        (f"predict {HOLES} square.csv", "--target-vertical"),
        (f"zones {HOLES} site.geojson --levels 1 --statistics mass", "two or more --levels"),
        ("grid hol*.csv a.nc --vertical from,to --levels 1", "--vertical needs one file"),
    ],
)
def test_refusals(refuse, line, message):
    refuse(line, message)


def test_validation_says_that_it_holds_out_holes(run, cu):
    result = run(f"validate {HOLES} {KNOWN} -o held.csv")
    by_hole = xi.cross_validate(cu, KRIGING, folds=np.arange(48) // 4).points["estimate"]
    assert_allclose(pd.read_csv("held.csv")["estimate"], by_hole)
    assert "A hole is held out whole" in result.stderr


def test_steps_inform_each_other(run, folder):
    rows = [
        f"{x},{y},2024-01-0{day},{'' if day == 2 else x}"
        for day in (1, 2, 3)
        for x, y in ((0, 0), (9, 2), (4, 8))
    ]
    (folder / "days.csv").write_text("\n".join(["x,y,day,t", *rows]))
    known = "-m kriging --variogram exponential --psill 9 --range 20 --time-range inf --nugget 1e-6"
    result = run(f"predict days.csv days.csv --time day -v t {known} --across-time -o a.csv")
    table = pd.read_csv("a.csv")
    assert_allclose(table["t"], table["x"], atol=1e-3)
    assert "Warning" not in result.stderr
