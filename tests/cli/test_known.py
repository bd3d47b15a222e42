"""Bounds, classes and what else is known, on the command line, give what the library gives."""

import io
import json
import os

import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
import xarray as xr
from numpy.testing import assert_allclose

import xinterp as xi
from tests.cli.test_depth import save_shape
from xinterp.cli.methods import build_method
from xinterp.cli.pictures import checked_picture
from xinterp.report.maps import checked_look

KNOWN = "-m kriging --variogram matern --shape 1 --psill 1 --range 30"
KRIGING = xi.Kriging(variogram=xi.Variogram("matern", psill=1, range=30, shape=1))
GRID = xi.Grid.from_bounds((500_000, 0, 500_100, 100), 20, crs=32633)
ON_GRID = "--crs 32633 --bounds 500000 0 500100 100 -r 20"


@pytest.fixture(autouse=True)
def site(folder):
    random = np.random.default_rng(0)
    x, y = random.uniform(1, 99, (2, 40)).round(1)
    v = (np.sin(x / 20) + np.cos(y / 25) + 3).round(2)
    table = pd.DataFrame(
        {"x": x + 500_000, "y": y, "v": v, "fe": 2 * v + random.normal(0, 0.1, 40)}
    )
    table["soil"] = np.where(x < 50, "clay", "sand")
    table.to_csv("site.csv", index=False)
    return table


def written(name="a.tif"):
    with rasterio.open(name) as file:
        return file.read().squeeze()


def test_three_ways_to_say_what_is_a_bound(run, site):
    below, limits = site["v"] < 2.6, site["v"].clip(lower=2.6)
    cells = limits.astype(str).mask(below, "<2.6")
    site.assign(v=cells).to_csv("cells.csv", index=False)
    site.assign(v=limits, q=np.where(below, "U", ""), mark=-1 * below).to_csv("q.csv", index=False)
    points = xi.as_points(site.assign(v=limits), crs=32633)["v"]
    expected = xi.interpolate(points, GRID, KRIGING, censored=-1 * below.values).values
    assert expected.min() < 2.4
    ways = (
        "cells.csv --detection-limit censored",
        "q.csv --censored mark",
        "q.csv --qualifier q --detection-limit censored",
    )
    for way in ways:
        summary = json.loads(
            run(f"grid {way} a.tif -v v {ON_GRID} {KNOWN} --overwrite --json").stdout
        )
        assert_allclose(written(), expected, rtol=1e-6)
        assert summary["variables"]["v"]["censored"] == {"below": below.sum(), "above": 0}
        assert summary["warnings"] == []


def test_censored_zeros(refuse):
    assert build_method({"method": "kriging", "censored_zeros": True}).zeros == "censored"
    refuse("grid site.csv a.tif -v v -m idw --censored-zeros", "would ignore --censored-zeros")
    refuse("grid site.csv a.tif -v v -m kriging --censored-zeros --zeros", "one of them")


def test_classes(run):
    result = run(f"grid site.csv a.nc -v soil {ON_GRID} --bands estimate,probabilities")
    assert "Brier score" in result.stderr
    chances = xr.load_dataset("a.nc")["soil_probabilities"]
    assert_allclose(chances.sum("class"), 1, rtol=1e-6)
    assert (chances.sel({"class": "clay"})[:, 0] > 0.5).all()
    table = run(
        "predict site.csv site.csv -v soil -m kriging --bands estimate,probabilities"
    ).stdout
    table = pd.read_csv(io.StringIO(table))
    assert ((table["soil_probabilities_clay"] > 0.5) == (table["soil_original"] == "clay")).all()
    found = json.loads(run("validate site.csv -v soil -m kriging --json").stdout)["variables"][
        "soil"
    ]
    right = sum(found["confusion"][name][name] for name in ("clay", "sand"))
    assert right / 40 == found["scores"]["accuracy"] > 0.8
    assert run("select site.csv -v soil").stdout.split()[:2] == ["brier", "accuracy"]


def test_a_variable_named_class(run, site):
    site.rename(columns={"soil": "class"}).to_csv("named.csv", index=False)
    options = "-v class -m kriging --bands estimate,probabilities -q"
    run(f"grid named.csv a.nc {ON_GRID} {options}")
    maps = xr.load_dataset("a.nc")
    assert maps["class"].values.tolist() == ["clay", "sand"]
    assert (maps["class_estimate"] == maps["class_probabilities"].argmax("class") + 1).all()
    table = pd.read_csv(io.StringIO(run(f"predict named.csv named.csv {options}").stdout))
    assert (table["class_estimate"].map({1: "clay", 2: "sand"}) == table["class_original"]).all()


def test_a_secondary_column_or_file(run, site):
    thin = site.assign(v=site["v"].where(site.index < 15))
    thin.to_csv("thin.csv", index=False)
    site[:15].to_csv("assays.csv", index=False)
    site.rename(columns={"x": "Easting", "y": "Northing"}).to_csv("iron.csv", index=False, sep=";")
    points = xi.as_points(site, crs=32633)
    expected = xi.interpolate(points["v"][:15], GRID, xi.Kriging(), secondary=points["fe"]).values
    for way in "thin.csv --secondary fe", "assays.csv -x x -y y --secondary fe=iron.csv":
        result = run(f"grid {way} a.tif -v v {ON_GRID} -m kriging --overwrite --json")
        assert_allclose(written(), expected, rtol=1e-6)
        assert json.loads(result.stdout)["known"] == {"secondary": ["fe"]}


def save_inputs(folder, level):
    save_shape(
        folder / "barriers.geojson", shapely.LineString([(500_050 + level, -9), (500_050, 80)])
    )
    save_shape(folder / "within.geojson", shapely.box(500_000, 0, 500_100, 100 + level))
    save_shape(
        folder / "breaklines.geojson",
        shapely.LineString([(500_010, 10, level), (500_090, 10, level)]),
    )
    background = xr.DataArray(np.full(GRID.shape, level) + GRID.y / 50, {"y": GRID.y, "x": GRID.x})
    xi.write(background, "background.tif")


GIVEN = {"background": "tif", "barriers": "geojson", "within": "geojson", "breaklines": "geojson"}


@pytest.mark.may_warn("unscored_samples")
@pytest.mark.parametrize("name", GIVEN)
def test_files_that_inform_the_fit(run, refuse, folder, site, name):
    save_inputs(folder, 3)
    file, method = f"{name}.{GIVEN[name]}", "tin" if name == "breaklines" else "idw"
    line = f"site.csv a.tif -v v {ON_GRID} -m {method} --{name} {file}"
    run(f"grid {line}")
    points, own = xi.as_points(site, crs=32633)["v"], build_method({"method": method})
    assert_allclose(written(), xi.interpolate(points, GRID, own, **{name: file}), rtol=1e-6)
    scores = json.loads(
        run(f"validate site.csv -v v --crs 32633 -m {method} --{name} {file} --json").stdout
    )
    assert (
        scores["variables"]["v"]["scores"]["rmse"]
        == xi.cross_validate(points, own, **{name: file}).scores["rmse"]
    )
    os.link(file, "out.csv")
    refuse(
        f"validate site.csv -v v --crs 32633 -m {method} --{name} {file} -o out.csv --overwrite",
        "also an input",
    )


@pytest.mark.parametrize("name", GIVEN)
def test_a_changed_file_makes_another_job(folder, site, name):
    """A write resumes only if its Dask name is the same."""
    points, names = xi.as_points(site, crs=32633)["v"], []
    for level in 3, 4:
        save_inputs(folder, level)
        method = xi.ProjectedNeighbor() if name == "breaklines" else xi.IDW()
        names += [
            xi.interpolate(points, GRID, method, **{name: f"{name}.{GIVEN[name]}"}).data.name
            for _ in "ab"
        ]
    assert names[0] == names[1] != names[2]


def test_the_look_of_a_picture(run, folder, monkeypatch):
    drawn = []
    monkeypatch.setattr("xinterp.cli.grid.save_plot", lambda _, ax, path: drawn.append(ax))
    save_inputs(folder, 3)
    look = "--plot-color-scale log --plot-contours 2.25,3.75 --plot-outline within.geojson"
    look += " --plot-labels soil --plot-hillshade"
    run(f"grid site.csv a.tif -v v {ON_GRID} -m idw --plot a.svg {look}")
    assert {"clay", "sand", "3.75"} <= {text.get_text() for text in drawn[0].texts}
    assert checked_picture({"plot_color_scale": "log"}, folder) == checked_look("log")


def test_a_report_on_a_limit(run, refuse, folder):
    refuse("select site.csv -v v --limit 3.25", "--report")
    run("select site.csv -v v --candidates kriging --limit 3.25 --report a.html")
    assert "above 3.25" in (folder / "a.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--plot-hillshade", "picture of --plot"),
        ("--plot a.png --plot-contours high", "contours"),
        ("--plot a.png --plot-labels well", "--plot-labels"),
        ("--secondary v", "both a --value"),
        ("--secondary iron", "`secondary` (--secondary)"),
        ("--secondary square.csv", "iron=survey.csv"),
        ("--secondary iron=square.csv", "In --secondary iron=square.csv"),
        ("--censored mark", "`censored` (--censored)"),
        ("--barriers nowhere.gpkg", "nowhere.gpkg"),
    ],
)
def test_refusals(refuse, options, message):
    refuse(f"grid site.csv a.tif -v v {options}", message)
