"""`xinterp variogram`."""

import json

import pytest
from numpy.testing import assert_allclose

import xinterp as xi

ZINC = "variogram meuse.csv -v zinc --crs 28992"


def test_the_lags_go_to_stdout_and_the_model_to_stderr(run):
    result = run(ZINC)
    header, *rows = result.stdout.splitlines()
    assert (header.split(), len(rows)) == (["distance", "semivariance", "pairs"], 15)
    assert "spherical (psill" in result.stderr


def test_json_holds_the_library_s_lags_and_fits(run, meuse):
    options = "--lags 8 --max-distance 1200 --estimator cressie --azimuth 45 --azimuth 135"
    summary = json.loads(run(f"{ZINC} {options} --model exponential --weights pairs --json").stdout)
    lags = xi.empirical_variogram(
        meuse["zinc"], lags=8, max_distance=1200, estimator="cressie", azimuth=135
    )
    found = [row["semivariance"] for row in summary["lags"] if row["azimuth"] == 135]
    assert_allclose(found, lags["semivariance"])
    fit = xi.fit_variogram(lags, "exponential", weights="pairs")
    assert xi.Variogram(**summary["fits"][1]["variogram"]) == fit
    assert summary["distance_unit"] == "m"


def test_a_saved_fit_is_a_method_that_knows_its_unit(run, refuse, folder, meuse):
    run(f"{ZINC} --reml --anisotropy --save fit.json")
    saved = xi.method_from_json((folder / "fit.json").read_text())
    assert saved.variogram == xi.fit_variogram_reml(meuse["zinc"], "spherical", anisotropy=True)
    refuse("grid meuse.csv z.tif -v zinc --crs 2263 -m fit.json", "fitted with distances in m")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("-v lead", "one --value"),
        ("--lags 0", "lags must be"),
        ("--tolerance 10", "no effect"),
        ("--anisotropy", "goes with --reml"),
        ("--reml --bounded", "goes with --reml"),
        ("--model spherical --model gaussian --save fit.json", "one --model"),
        ("--save square.csv", "--overwrite"),
    ],
)
def test_bad_input_gets_one_message(refuse, options, message):
    refuse(f"{ZINC} {options}", message)
