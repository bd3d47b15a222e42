"""`xinterp predict`."""

import io
import json

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import xinterp as xi

WELLS = {"x": [179500.0, 180500.0], "y": [331000.0, 332000.0]}


def table(result):
    return pd.read_csv(io.StringIO(result.stdout), dtype={"id": str})


def test_stdout_holds_only_the_csv(run, meuse):
    pd.DataFrame({"id": ["007", "=1+1"], **WELLS, "zinc": [5, 6]}).to_csv("wells.csv", index=False)
    found = table(run("predict meuse.csv wells.csv -v zinc -m idw --power 3 --neighbors 8"))
    assert set(found.columns) == {"id", "x", "y", "zinc_original", "zinc"}
    assert (list(found.id), list(found.zinc_original)) == (["007", "'=1+1"], [5, 6])
    assert_allclose(found.zinc, xi.interpolate(meuse["zinc"], WELLS, xi.IDW(power=3, neighbors=8)))


@pytest.mark.parametrize(
    ("names", "crs", "options"),
    [
        ("lon,lat", 4326, ""),
        ("a,b", 3035, "--to-crs 3035 --target-x a --target-y b"),
        ("Easting,Northing", 28992, "-x x -y y"),
    ],
)
def test_targets_have_their_own_names_and_crs(run, meuse, names, crs, options):
    moved = xi.reproject(xi.as_points(WELLS, crs=28992), crs)
    pd.DataFrame({"x": moved.x, "y": moved.y}).to_csv(
        "wells.csv", header=names.split(","), index=False
    )
    found = table(run(f"predict meuse.csv wells.csv -v zinc --crs 28992 -m idw {options}"))
    assert_allclose(found.zinc, xi.interpolate(meuse["zinc"], WELLS, xi.IDW()), rtol=1e-4)
    assert_allclose(found.x, moved.x)


def test_targets_stay_in_the_file_s_crs_when_the_samples_are_reprojected(run, meuse):
    found = table(
        run("predict meuse.csv meuse.csv -v zinc --crs 28992 --reproject 3035 -m nearest")
    )
    assert_allclose(found.zinc, meuse["zinc"])


def test_a_covariate_may_be_a_column_of_both_files(run, meuse):
    pd.DataFrame({**WELLS, "dist": [0.1, 0.6]}).to_csv("wells.csv", index=False)
    line = "predict meuse.csv wells.csv -v zinc --crs 28992 -m kriging --covariate dist"
    summary = json.loads(run(f"{line} --bands estimate,stderr -o out.csv --json").stdout)
    assert summary["targets"]["count"] == 2
    wells, outputs = pd.read_csv("wells.csv"), ["estimate", "stderr"]
    samples = meuse[["zinc", "dist"]]
    expected = xi.interpolate(samples, wells, xi.Kriging(), covariates="dist", output=outputs)
    assert_allclose(pd.read_csv("out.csv")[["zinc", "zinc_stderr"]].T, expected.to_dataarray())


def test_a_series_has_a_row_for_each_target_and_step(run, folder):
    (folder / "rain.csv").write_text("date,A,B\n2024-01-01,1,2\n2024-01-02,3,4\n")
    (folder / "gauges.csv").write_text("station,x,y\nA,0,0\nB,30,0\n")
    (folder / "at.csv").write_text("x,y\n1,0\n29,0\n")
    result = run("predict rain.csv at.csv --stations gauges.csv -v mm -m nearest")
    assert table(result).to_dict("list") == {
        "x": [1, 1, 29, 29],
        "y": [0] * 4,
        "time": ["2024-01-01", "2024-01-02"] * 2,
        "mm": [1, 3, 2, 4],
    }


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("square.csv --json", "--output"),
        ("square.csv -o meuse.csv", "--overwrite"),
        ("square.csv -o square.csv --overwrite", "also an input"),
        ("square.csv --to-crs 4326", "Give --crs too"),
        ("square.csv --target-x nowhere", "In the targets"),
        ("absent.csv", "absent.csv"),
    ],
)
def test_bad_input_gets_one_message(refuse, options, message):
    refuse(f"predict square.csv {options} -m idw", message)
