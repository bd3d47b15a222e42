"""What the commands say about their input, and what they keep of it in the file."""

import json

import numpy as np
import pytest
import rasterio
import xarray as xr

import xinterp as xi

SOILS = "x,y,soil\n0,0,sand\n0,0,clay\n30,0,Löss loam\n0,20,clay\n30,20,\n"


def test_where_picks_rows_and_is_named_when_it_is_needed(run, refuse, folder):
    rows = [f"{x},{x % 7},{kind},{v}\n" for x in range(9) for kind, v in (("a", 1), ("b", 3))]
    (folder / "long.csv").write_text("x,y,parameter,v\n" + "".join(rows))
    said = run("grid long.csv all.tif -v v -m idw -r 1").stderr
    assert "parameter (a, b)" in said and "--where" in said
    assert "Warning" not in run("grid long.csv b.tif -m idw -r 1 --where parameter=b").stderr
    with rasterio.open("b.tif") as raster:
        np.testing.assert_allclose(raster.read(), 3)
    refuse("grid long.csv c.tif --where v>2", "--where parameter=ozone")


@pytest.mark.parametrize(
    "line",
    [
        "grid {} a.tif -m idw -r 50",
        "predict {} square.csv -m idw",
        "variogram {}",
        "validate {} -m idw",
        "select {} --candidates idw",
    ],
)
def test_every_command_screens_thoroughly_and_warns_once(run, folder, line):
    random = np.random.default_rng(0)
    x, y = random.uniform(0, 100, (2, 400))
    values = x + random.normal(size=400)
    values[np.argmin(x)], values[:2] = 70, -999
    np.savetxt("bad.csv", np.column_stack([x, y, values]), delimiter=",", header="x,y,v")
    said = run(line.format("bad.csv")).stderr
    assert (said.count("2 values of -999"), said.count("has 1 outlier")) == (1, 1)


def test_what_is_warned_of_is_not_noted_as_well(run, folder):
    (folder / "a.csv").write_text("x;y;v\n0;0;1\n;2;2\n9;1;3\n4;8;2\nTotal;;8\n")
    said = run("grid a.csv a.tif -m idw -r 1").stderr
    assert [said.count(at) for at in ("Dropped 1 row", "Left out 1 row", "semicolons")] == [1, 1, 1]
    notes = json.loads(run("grid a.csv b.tif -m idw -r 1 --json").stdout)["points"]["notes"]
    assert len(notes) == 3


def test_a_choice_among_garbled_names_points_to_the_encoding(refuse, folder):
    (folder / "a.csv").write_text("x,y,浓度,温度\n1,2,3,4\n4,5,7,1\n", "gbk")
    refuse("grid a.csv a.tif", "--encoding")


def test_no_crs(run, refuse, folder):
    (folder / "km.csv").write_text("lon,lat,v\n300,600,1\n330,600,2\n300,620,3\n")
    refuse("grid km.csv a.tif", "--crs none")
    run("grid km.csv a.tif --crs none -m idw -r 10")
    assert "km.csv, no CRS" in run("predict km.csv km.csv --crs none -m idw").stderr


def test_a_text_column_makes_a_map_of_classes_with_their_names(run, refuse, folder):
    (folder / "soil.csv").write_text(SOILS, "utf-8")
    refuse("grid soil.csv a.tif -v soil -m idw", "--method nearest")
    for name in ("a.tif", "a.nc"):
        said = run(f"grid soil.csv {name} -v soil -m nearest -r 10 --bounds 0 0 30 20").stderr
    assert "1 Löss loam, 2 clay, 3 sand" in said and "RMSE" not in said
    with rasterio.open("a.tif") as raster, xr.open_dataset("a.nc") as stored:
        names = json.loads(raster.tags(1)["xinterp_classes"])
        corners = raster.read(1)[[1, 1, 0], [0, 2, 0]]
        assert [names[f"{code:.0f}"] for code in corners] == ["sand", "Löss loam", "clay"]
        assert stored["soil"].flag_meanings == "L_ss_loam clay sand"


def test_a_text_column_in_python():
    soil = xi.as_points({"x": [0, 9], "y": [0, 0], "soil": ["sand", "clay"]})["soil"]
    found = xi.fit(soil, xi.Nearest()).predict({"x": [1, 8], "y": [0, 0]})
    assert (found.values.tolist(), found.flag_meanings) == ([2, 1], "clay sand")
    with pytest.raises(xi.XinterpError, match="holds text.*Nearest"):
        xi.fit(soil, xi.IDW())


def test_what_was_assumed_is_in_the_summary_and_the_tags(run, folder):
    (folder / "lab.csv").write_text("x;y;Cd\n0;0;<0,4\n30;0;2,5\n0;20;3\n30;20;4\n")
    line = (
        "grid lab.csv {} --detection-limit half -r 1 --clip 1 none --bands estimate,flags "
        "-m kriging --variogram spherical --psill 2 --range 40 --nugget 0.5"
    )
    said = run(line.format("a.tif")).stderr
    with rasterio.open("a.tif") as raster:
        tags, clipped = raster.tags(1)["xinterp_input"], int((raster.read(1) == 1).sum())
    for text in (said, tags):
        assert "semicolons, and the decimal mark is a comma" in text
        assert "1 value below the detection limit, taken as: half" in text
    assert "total sill of 2.5" in said and f"Cd: {clipped} estimates" in said and clipped
    summary = json.loads(run(line.format("b.tif --json")).stdout)["variables"]["Cd"]
    assert (summary["total_sill"], summary["clipped"]["count"]) == (2.5, clipped)


def test_the_clipped_cells_of_a_large_map_are_estimated(run):
    line = "grid square.csv a.tif -m nearest -r 0.02 --bounds 0 0 30 20 --clip 1.5 none --json"
    clipped = json.loads(run(line).stdout)["variables"]["z"]["clipped"]
    assert clipped == {"count": pytest.approx(1500 * 1000 / 4, rel=0.01), "exact": False}


def test_the_plot_draws_the_bands_that_were_asked_for(run, folder, monkeypatch):
    import matplotlib

    monkeypatch.setitem(matplotlib.rcParams, "svg.fonttype", "none")
    method = "-m kriging --variogram spherical --psill 2 --range 40"
    run(f"grid square.csv a.tif {method} -r 5 --bands estimate,q95,above_2 --plot a.svg")
    picture = (folder / "a.svg").read_text("utf-8")
    assert "z: 95% quantile" in picture and "z: probability above 2" in picture


def test_a_mask_is_for_the_report(run, refuse, folder):
    line = "select meuse.csv -v zinc --crs 28992 --candidates idw --mask outline.geojson"
    refuse(line, "--report")
    run(f"{line} --report a.html")
    assert "--mask outline.geojson" in (folder / "a.html").read_text("utf-8")
