"""Findings bear on the method that is run, and name the column that matters."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import xinterp as xi
from xinterp.cli.main import main
from xinterp.notices import collecting
from xinterp.samples.screening.screen import findings

X, Y, NOISE = np.random.default_rng(0).uniform(0, 100, (3, 200))
SMOOTH = 20 + np.sin(X / 15) + NOISE / 200
ROW = np.arange(200)
TABLES = {
    "repeated_rows": {"x": X[ROW // 2], "y": Y[ROW // 2], "v": SMOOTH, "kind": ["a", "b"] * 100},
    "near_duplicates": {"x": X[ROW // 2] + ROW * 1e-7, "y": Y[ROW // 2], "v": SMOOTH[ROW // 2]},
    "high": {"x": X, "y": Y, "v": SMOOTH + 30 * (ROW == 7)},
    "low": {"x": X, "y": Y, "v": SMOOTH - 19 * (ROW == 7)},
    "high below zero": {"x": X, "y": Y, "v": 19 * (ROW == 7) - SMOOTH},
    "class_codes": {"x": X, "y": Y, "v": np.array([11, 21, 22, 82])[ROW % 4]},
    "angles": {"x": X, "y": Y, "v": 40 * np.sin(X / 15) % 360},
}
HIGH = {"high", "high below zero"}


@pytest.mark.parametrize(
    ("method", "bearing"),
    [
        (xi.IDW(), set(TABLES)),
        (xi.Nearest(), set(TABLES) - {"class_codes", "angles"}),
        (xi.Binned("mean"), HIGH | {"repeated_rows", "low", "class_codes", "angles"}),
        (xi.Binned("max"), HIGH | {"repeated_rows", "angles"}),
        (xi.Binned("q95"), HIGH | {"repeated_rows", "class_codes", "angles"}),
        (xi.Binned("median"), {"repeated_rows", "class_codes", "angles"}),
        (xi.Binned("min"), {"repeated_rows", "low", "angles"}),
        (xi.Binned("count"), {"repeated_rows"}),
    ],
    ids=lambda each: str(sorted(each) if isinstance(each, set) else each),
)
def test_only_what_bears_on_the_method_is_said(method, bearing):
    said = set()
    for fault, table in TABLES.items():
        with collecting() as notices:
            xi.fit(table, method)
        if ("outliers" if fault in {*HIGH, "low"} else fault) in [at.code for at in notices]:
            said.add(fault)
    assert said == bearing


def test_the_command_line_is_silent_on_a_canopy(tmp_path):
    returns = {"x": X[ROW // 2], "y": Y[ROW // 2], "return": ROW % 2, "gps_time": 1000.5 + ROW}
    pd.DataFrame(returns | {"z": np.where(ROW % 50, SMOOTH, NOISE / 200)}).to_csv(
        tmp_path / "a.csv", index=False
    )
    files = [str(tmp_path / name) for name in ("a.csv", "a.tif")]
    line = ["grid", *files, "-v", "z", "-r", "20", "--overwrite", "-m"]
    binned = CliRunner().invoke(main, [*line, "binned", "--statistic", "max"])
    assert binned.exit_code == 0 and "Warning" not in binned.stderr
    weighted = CliRunner().invoke(main, [*line, "idw"]).stderr
    assert "column return" in weighted and "gps_time" not in weighted


@pytest.mark.parametrize("name", ["CTDPRS", "PRES", "Pressure [dbar]", "depSM", "CTDDEPTH"])
def test_bottles_are_told_apart_by_their_pressure(name):
    pressure = np.tile([5, 100, 400, 900], 12) + NOISE[:48].round() / 10
    nitrate = np.tile([0.3, 5.5, 9.5, 16.3], 12) + ROW[:48] % 3 / 10
    table = {"x": X[ROW[:48] // 4], "y": Y[ROW[:48] // 4], "NITRAT": nitrate, name: pressure}
    (found,) = findings(xi.as_points(table | {"v": SMOOTH[:48]})["v"])
    assert f"column {name} " in found.text and "NITRAT" not in found.text


@pytest.mark.parametrize("size", [200, 30_000])
@pytest.mark.parametrize(
    ("codes", "real"),
    [([-999] * 3, [-388]), ([-999], [-388, -400, -20]), ([-99] * 2, [-388]), ([9999], [30_000])],
)
def test_a_real_extreme_hides_no_code(size, codes, real):
    x, y, heights = np.random.default_rng(1).uniform(0, 3000, (3, size))
    heights[50 : 50 + len(codes + real)] = codes + real
    said = findings(xi.as_points({"x": x, "y": y, "v": heights})["v"])
    (found,) = [each.text for each in said if each.code == "nodata_code"]
    assert f"nodata={codes[0]}`" in found


def test_real_values_that_look_like_codes_are_left_alone():
    for values in -500.0 * (ROW % 9), -np.arange(900.0, 1100), 100.0 - ROW * 199 % 400:
        said = findings(xi.as_points({"x": X, "y": Y, "v": values})["v"])
        assert "nodata_code" not in [each.code for each in said]
