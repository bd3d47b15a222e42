"""Covariates of every kind, and the ways to write a series, from the command line."""

import json

import pytest
from numpy.testing import assert_allclose

import xinterp as xi
from tests.rasters import open_cf, read
from tests.space.test_model_grids import model
from tests.weather import GIVEN, GRID, on_grid, scene, under

GAUGES, RADAR = scene(4)
SOIL = on_grid((RADAR[0].values // 3).clip(0, 2))
READING = "-v rain --time time --crs 32633 --like soil.tif"
KRIGING = "-m kriging --variogram exponential --psill 1 --range 3000 --nugget 0.1"


@pytest.fixture(autouse=True)
def files(folder):
    table = GAUGES.assign_coords(radar=under(RADAR, GAUGES).variable + GAUGES.x.variable / 1e4)
    table = table.to_dataframe().reset_index()[["x", "y", "time", "rain", "radar"]]
    table.to_csv("all.csv", index=False)
    table[table["time"] < "2024-01-03"].to_csv("early.csv", index=False)
    table[table["time"] >= "2024-01-03"].to_csv("late.csv", index=False)
    xi.write(RADAR, "radar.nc", dtype="float64")
    xi.write(SOIL, "soil.tif")


@pytest.mark.may_warn("extrapolated")
def test_covariates_that_change_classes_and_the_points_own_column(folder, run):
    drift = "--covariate radar=radar.nc --covariate soil=soil.tif --categorical soil"
    for own, source in ("", RADAR), ("--covariate radar", ("radar", RADAR)):
        result = run(f"grid all.csv a.nc {READING} {KRIGING} {drift} {own} --overwrite")
        assert ("own column" if own else "at the points, from radar.nc") in result.stderr
        samples = xi.read_points("all.csv", time="time", crs=32633)
        options = {"covariates": {"radar": source, "soil": SOIL}, "categorical": "soil"}
        expected = xi.interpolate(samples if own else samples[["rain"]], GRID, GIVEN, **options)
        assert_allclose(read(folder / "a.nc"), expected["rain"], rtol=1e-6)


@pytest.mark.parametrize("name", ["a.zarr", "a.nc"])
def test_append_with_a_saved_method(folder, run, refuse, name):
    first = run(f"grid early.csv {name} {READING} -m kriging --append time --resume --json")
    method = json.loads(first.stdout)["variables"]["rain"]["method"]
    (folder / "saved.json").write_text(json.dumps(method))
    line = f"grid late.csv {name} {READING} -m saved.json --rescale --append time"
    assert "Warning: The saved" not in run(line).stderr
    cube = open_cf(folder / name)
    assert len(cube.time) == len(json.loads(cube.attrs["xinterp_method"])["per_step"]) == 4
    refuse(line, "already has the step")
    run(f"grid late.csv {name} {READING} -m idw --append time --replace")
    mended = open_cf(folder / name)["rain"]
    assert (mended != cube["rain"]).any(["y", "x"]).values.tolist() == [False, False, True, True]


def test_split_never_replaces_an_input(folder, run, refuse):
    line = f"grid all.csv '{{time:%d}}.tif' {READING} -m idw --split time"
    assert json.loads(run(f"{line} --json").stdout)["written"] == [f"0{n}.tif" for n in "1234"]
    refuse(line, "01.tif exists")
    refuse(f"{line} --overwrite --mask 03.tif", "03.tif is also an input")


def test_a_curvilinear_template(folder, run):
    model("curvilinear")[0].to_netcdf("ocean.nc")
    (folder / "buoys.csv").write_text("lon,lat,z\n14,51,1\n15,51.5,2\n16,50.5,3\n")
    run("grid buoys.csv a.nc -m idw --like ocean.nc --plot a.png")
    assert open_cf(folder / "a.nc")["z"].dims == ("j", "i")


@pytest.mark.parametrize("cube", ["cube.zarr", "cube.nc"])
def test_a_cube_gives_the_grid_of_its_own_new_steps(folder, run, refuse, cube):
    run(f"grid all.csv whole.nc {READING} -m idw")
    run(f"grid early.csv {cube} {READING} -m nearest --append time")
    line = f"grid all.csv {cube} {READING.replace('soil.tif', cube)} -m idw"
    refuse(f"{line} --overwrite", "is also an input")
    refuse(f"{line} --append time --replace --mask {cube}", "is also an input")
    run(f"{line} --append time --replace")
    assert open_cf(folder / cube)["rain"].equals(open_cf(folder / "whole.nc")["rain"])
