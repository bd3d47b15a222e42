"""`xinterp validate` and `xinterp select`."""

import json
import shlex

import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xinterp as xi
from tests.rasters import read

ZINC = "meuse.csv -v zinc --crs 28992"


def scores(result):
    return json.loads(result.stdout)["variables"]["zinc"]["scores"]


def test_validate_prints_the_scores_and_saves_the_estimates(run, meuse):
    result = run(f"validate {ZINC} -m kriging --variogram spherical -o held.csv")
    expected = xi.cross_validate(meuse["zinc"], xi.Kriging(variogram="spherical"))
    printed = dict(line.split() for line in result.stdout.splitlines())
    assert float(printed["rmse"]) == pytest.approx(expected.scores["rmse"], rel=1e-3)
    assert "spherical (psill" in result.stderr
    assert_allclose(pd.read_csv("held.csv").estimate, expected.points["estimate"])


@pytest.mark.parametrize(
    ("text", "folds"), [("5", 5), ("blocks", "blocks"), ("blocks=500", ("blocks", 500))]
)
def test_folds(run, meuse, text, folds):
    found = scores(run(f"validate {ZINC} -m idw --folds {text} --json"))
    assert found == pytest.approx(xi.cross_validate(meuse["zinc"], xi.IDW(), folds=folds).scores)


def test_folds_may_be_a_column(run, meuse):
    labels = ["north" if y > 331500 else "south" for y in meuse.y]
    pd.read_csv("meuse.csv").assign(Reach=labels).to_csv("meuse.csv", index=False)
    found = scores(run(f"validate {ZINC} -m idw --folds reach --json"))
    assert found == pytest.approx(xi.cross_validate(meuse["zinc"], xi.IDW(), folds=labels).scores)


def test_a_score_that_does_not_exist_is_null(run, folder):
    (folder / "flat.csv").write_text("x,y,zinc\n0,0,0\n1,0,0\n0,1,0\n")
    found = scores(run("validate flat.csv -m idw --json"))
    assert (found["rmse"], found["mape"]) == (0, None)


def test_a_saved_choice_replays_exactly(run, folder, meuse):
    result = run(f"select {ZINC} --save best.json -o ranking.csv")
    chosen = xi.select(meuse["zinc"])
    assert repr(chosen.best) in result.stdout.splitlines()[1]
    assert list(pd.read_csv("ranking.csv").method) == list(chosen.table.method)
    run(f"grid {ZINC} zinc.tif -m best.json -r 100 --dtype float64")
    expected = xi.interpolate(meuse["zinc"], xi.Grid.around(meuse, 100), chosen.best)
    assert_array_equal(read(folder / "zinc.tif")[0], expected)


def test_candidates_are_names_and_files(run, folder):
    (folder / "mine.json").write_text(xi.IDW(power=4).to_json())
    line = f"select {ZINC} --candidates nearest,tin --candidates mine.json --metric mae --json"
    ranking = json.loads(run(line).stdout)["ranking"]
    assert len(ranking) == 4
    assert [row["mae"] for row in ranking] == sorted(row["mae"] for row in ranking)
    assert any("power=4" in row["method"] for row in ranking)


def test_the_report_s_commands_make_the_map(run, folder, monkeypatch):
    def commands_only(self, path, *, command, **_):
        path.write_text(command)

    monkeypatch.setattr(xi.Selection, "to_html", commands_only, raising=False)
    run(f"select {ZINC} --nodata -1 --candidates idw --report report.html")
    for line in (folder / "report.html").read_text().splitlines():
        run(shlex.join(shlex.split(line)[1:]))
    assert 113 <= read(folder / "map.tif").min() < read(folder / "map.tif").max() <= 1839


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"validate {ZINC} -v lead", "one --value"),
        (f"validate {ZINC} -m idw --refit", "nothing to refit"),
        (f"validate {ZINC} --folds 1", "number of folds"),
        (f"validate {ZINC} --folds nowhere", "--folds"),
        (f"select {ZINC} --metric rsme", "Did you mean 'rmse'"),
        (f"select {ZINC} --candidates idw,exhaustive", "alone"),
        (f"select {ZINC} --save square.csv", "--overwrite"),
        (f"select {ZINC} --save a.json -o a.json", "another output"),
    ],
)
def test_bad_input_gets_one_message(refuse, line, message):
    refuse(line, message)
