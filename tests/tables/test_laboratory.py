"""Results beyond a laboratory's limits, in the cell or in a column of flags."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import xinterp as xi
from tests.notices import warns
from xinterp.samples.axes import censored_of
from xinterp.samples.screening.screen import findings


@pytest.fixture
def lab(tmp_path):
    def read(header, *rows, detection_limit="censored", **options):
        lines = [f"x;y;{header}", *(f"{at};{at * at % 7};{row}" for at, row in enumerate(rows))]
        (tmp_path / "lab.csv").write_text("\n".join(lines), encoding="utf-8")
        return xi.read_points(tmp_path / "lab.csv", detection_limit=detection_limit, **options)

    return read


BELOW = (
    "<0.5|< 0.5|≤0.5|<=0.5|<.5|<(0.5)|(<0.5)|ND<0.5|ND (0.5)|ND(<0.5)|nd [0.5]|ND 0.5|ND at 0.5"
    "|n.d. (0.5)|BDL (0.5)|<LOD (0.5)|<LOQ 0.5|0.5 U|0.5U|0.5 UJ|0.5 (U)|0.5 U*|0.5 ND|<0.5 U"
    "|<0.5 J|U 0.5|less than 0.5|5.0E-1 U"
)
CELLS = dict.fromkeys(BELOW.split("|"), -1) | dict.fromkeys([">0.5", "> 0.5", "≥0.5", ">0.5 E"], 1)
CELLS |= dict.fromkeys(["0.5", "0.5 J", "0.5J", "0.5 J+", "0.5 JB", "0.5 D", "0.5*", "0.5 J,B"], 0)


@pytest.mark.parametrize("mark", ".,")
def test_cells_as_laboratories_write_them(lab, mark):
    cells = [cell.replace(".5", f"{mark}5").replace("5.0", f"5{mark}0") for cell in CELLS]
    points = lab("v", *cells)
    assert dict(zip(CELLS, points["v_censored"].values.tolist(), strict=True)) == CELLS
    assert (points["v"] == 0.5).all()
    assert censored_of(points["v"], "v") == "v_censored"
    assert points["v_censored"].dtype == np.int8


@pytest.mark.parametrize(
    ("policy", "values"),
    [
        ("half", [1, 0.5, 9, 1.2]),
        ("limit", [2, 1, 9, 1.2]),
        ("zero", [0, 0, 9, 1.2]),
        ("missing", [np.nan, np.nan, np.nan, 1.2]),
    ],
)
def test_substitution_takes_the_same_cells(lab, policy, values):
    points = lab("v", "ND<2", "1 U", ">9", "1.2 J", detection_limit=policy)
    assert_array_equal(points["v"], values)
    assert "v_censored" not in points.coords


@pytest.mark.parametrize("cell", ["ND<1", "1 U", ">9"])
def test_a_bound_needs_a_decision(lab, cell):
    with pytest.raises(xi.XinterpError, match="row 3.*--detection-limit.*censored"):
        lab("v", "4", cell, detection_limit=None)


def test_labels_stay_labels_and_rejected_results_go(lab):
    assert lab("v;block", "1;12 B", "2;3D", detection_limit=None)["block"].dtype == object
    assert_array_equal(lab("v", "1", "7.5 R", "<2 R")["v"], [1, np.nan, np.nan])


def test_a_column_of_flags(lab):
    flags = ["", "U", "nd", "<", "UJ", "Not Detected", ">", "J", "=", "B"]
    points = lab("pH;Result;Lab Qual", *(f"7;3;{at}" for at in flags), qualifier="lab qual")
    assert points["Result_censored"].values.tolist() == [0, -1, -1, -1, -1, -1, 1, 0, 0, 0]
    assert "pH_censored" not in points.coords
    halved = lab("v;q", "3;U", "2;", qualifier="q", detection_limit="half", columns="v")
    assert halved["v"].values.tolist() == [1.5, 2]


def test_flags_find_their_results(lab):
    both = lab("Cd;Pb;Pb_flag;Cd_flag", "1;2;U;", "3;4;;U", qualifier=["Cd_flag", "Pb_flag"])
    assert both["Cd_censored"].values.tolist() == [0, -1]
    assert both["Pb_censored"].values.tolist() == [-1, 0]
    with warns("guessed_flags", match="belong to Pb"):
        lab("As;Pb;flag;Zn", "1;2;U;3", "3;4;;5", qualifier="flag")


@pytest.mark.parametrize(("name", "marks"), [("detect_flag", [0, -1]), ("censored", [-1, 0])])
def test_yes_and_no_go_by_the_name(lab, name, marks):
    assert lab(f"v;{name}", "1;Y", "2;N", qualifier=name)["v_censored"].values.tolist() == marks
    with pytest.raises(xi.XinterpError, match="yes and no"):
        lab("v;flag", "1;Y", "2;N", qualifier="flag")


def test_limits_in_another_column(lab):
    points = lab("Result;MDL;Reporting Limit", "ND;0.1;0.5", "3;0.1;0.5", "<2;0.1;0.5")
    assert points["Result"].values.tolist() == [0.5, 3, 2]
    assert list(points.data_vars) == ["Result"]
    points = lab("v;flag;v_DL", ";U;0.2", "0;U;0.4", "3;;0.2", qualifier="flag", columns="v")
    assert points["v"].values.tolist() == [0.2, 0.4, 3]
    clean = lab("v;flag;MDL", ";U;0.2", ";U;0.4", qualifier="flag")
    assert (clean["v"].values.tolist(), clean["v_censored"].sum()) == ([0.2, 0.4], -2)
    with pytest.raises(xi.XinterpError, match="'Pb'.*gives no limit"):
        lab("As;Pb;DL", "ND;ND;1", "2;3;1")


def test_marks_follow_series_and_stations(tmp_path):
    (tmp_path / "s.csv").write_text("Well,x,y\nA,0,0\nB,10,0\n")
    long = "Well,date,value\nB,2024-02-01,4\nA,2024-01-01,ND<1\nB,2024-01-01,>2\nA,2024-02-01,ND<1"
    wide = "date,B,A\n2024-02-01,4,<1\n2024-01-01,>2,1 U"
    for text in long, wide:
        (tmp_path / "d.csv").write_text(text)
        options = {"stations": tmp_path / "s.csv", "time": "date", "detection_limit": "censored"}
        found = xi.read_points(tmp_path / "d.csv", **options)["value"].sortby("x")
        assert found.values.tolist() == [[1, 2], [1, 4]]
        assert found["value_censored"].values.tolist() == [[-1, 1], [-1, 0]]
        assert xi.as_points(found.rename("b"))["b_censored"].values.tolist() == [[-1, 1], [-1, 0]]


def test_marks_of_moving_platforms(lab, monkeypatch):
    rows = [f"{at // 4};{'<' * (at % 3 == 0)}{at % 5 + 1.5}" for at in range(100)]
    method = xi.Kriging(variogram=xi.Variogram("exponential", psill=2, range=3))
    dense = lab("step;v", *rows, time="step")["v"]
    monkeypatch.setattr("xinterp.samples.tracks.FEWEST_CELLS", 10)
    sparse = lab("step;v", *rows, time="step")["v"]
    assert sparse["v_censored"].chunks
    maps = [xi.interpolate(each, {"x": [9], "y": [3]}, method) for each in (dense, sparse)]
    np.testing.assert_allclose(*maps)


def test_substitution_warns_of_a_raised_limit(lab):
    rows = ["<0.5"] * 5 + ["<50", "2", "30"]
    with warns("raised_limits", match="row 7. <50 becomes 25.*censored"):
        lab("v", *rows, detection_limit="half")
    assert lab("v", *rows)["v"].values[5] == 50
    assert lab("v", "<1", "<2", "<5", "4", "9", detection_limit="half")["v"].values[2] == 2.5


def test_limits_are_no_outliers_or_codes(lab):
    measured = [f"{1 + at / 50:.2f}" for at in range(40)]
    assert findings(lab("v", *measured, *["<50", ">999"] * 3)["v"]) == []


@pytest.mark.parametrize("columns", [None, "result"])
def test_flags_and_units_that_are_overlooked(lab, columns):
    rows = "3.2;;ug/l;7", "50;U;µg/L;7", "0.008;;mg/l;8", "5;;ug/l;6"
    header = "result;qualifier;units;pH"
    result = lab(header, *rows, columns=columns)["result"]
    flags, units = findings(result)
    assert (flags.code, units.code) == ("unread_flags", "mixed_units")
    assert 'row 3. Read the file with `qualifier="qualifier"`' in flags.text
    assert "column units gives result" in units.text
    ph = lab(header, *rows, columns=columns and "pH")["pH"]
    assert findings(ph) == findings(ph[:3]) == []
    assert [at.code for at in findings(lab(header, *rows)["result"][:2])] == ["unread_flags"]
    heeded = lab(header, *rows, qualifier="qualifier", exclude={"units": "mg/l"})
    assert findings(heeded["result"]) == []


def test_plain_flags_are_those_of_the_column_before_them():
    table = {
        "x": [0, 1, 2],
        "y": [0, 2, 1],
        "pH": [7, 8, 7],
        "Pb": [5, 2, 9],
        "flag": ["U", "", "J"],
    }
    points = xi.as_points(table)
    assert findings(points["pH"]) == []
    for lead in points["Pb"], points["Pb"][::-1]:
        assert [found.code for found in findings(lead)] == ["unread_flags"]


def test_lazy_samples_refuse_bounds(tmp_path):
    with pytest.raises(xi.XinterpError, match="censored.*read_points"):
        xi.open_points(tmp_path, detection_limit="censored")
