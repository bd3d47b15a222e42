"""The HTML report and the reprs for Jupyter."""

import os
import shlex
import subprocess
import sys
from html.parser import HTMLParser
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import rioxarray
import xarray as xr

import xinterp as xi
from tests.notices import may_warn, warns
from xinterp.report.previews import Scene, lags_behind


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.sources, self.texts = [], [], {}
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.sources += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        if data.strip():
            self.texts.setdefault(self.tags[-1], []).append(data)


def report(choice, folder, **options):
    return Page(choice.to_html(folder / "report.html", **options).read_text(encoding="utf-8"))


@pytest.fixture(scope="module")
def choice(zinc, kriging):
    return xi.select(zinc, [xi.Nearest(), kriging])


def test_the_page_is_whole_and_self_contained(choice, tmp_path):
    page = report(choice, tmp_path, command="xinterp grid a.csv a.tif")
    sections = ["Map", "Data", "Screening", "Method", "Accuracy", "Variogram"]
    assert page.texts["h2"] == [*sections, "Other methods tried", "Reproduce the map"]
    assert len(page.sources) == 5
    assert all(source.startswith("data:image/png") for source in page.sources)
    assert {"Nearest sample", "root mean square error (rmse)"} <= set(page.texts["td"])
    assert not any("=" in text for text in page.texts["td"] + page.texts["p"])
    assert page.texts["code"][0] == "xinterp grid a.csv a.tif"
    assert not plt.get_fignums()


def test_the_page_s_own_commands_reproduce_the_map(zinc, kriging, data, tmp_path, monkeypatch):
    covariates = {"river": data / "meuse" / "river_distance.tif"}
    choice = xi.select(zinc, [kriging], covariates=covariates)
    method, command, program = report(choice, tmp_path).texts["code"]
    expected = xi.interpolate(zinc, xi.Grid.around(zinc), choice.best, covariates=covariates)
    monkeypatch.chdir(tmp_path)
    Path("best.json").write_text(method)
    Path("points.csv").write_text((data / "meuse" / "meuse.csv").read_text())
    names = {"samples": zinc}
    exec(program, names)
    xr.testing.assert_equal(names["result"], expected)
    subprocess.run([sys.executable, "-m", *shlex.split(command)], check=True, capture_output=True)
    with rioxarray.open_rasterio("map.tif") as written:
        np.testing.assert_allclose(written[0], expected, rtol=1e-6)


def test_users_text_is_neither_html_nor_mathtext(zinc, kriging, tmp_path):
    text = r"<script>$\x{$</script>"
    choice = xi.select(zinc.rename(text).assign_attrs(units=text), [kriging])
    page = report(choice, tmp_path, command=text)
    assert "script" not in page.tags and len(page.sources) == 5
    assert page.texts["h1"] == [f"Map of {text}"]
    for shown in (choice, choice.validation):
        assert "script" not in Page(shown._repr_html_()).tags


def test_findings_and_substitutions_are_on_the_page(data, tmp_path):
    table = pd.read_csv(data / "meuse" / "meuse.csv")[["x", "y", "zinc"]].astype({"zinc": object})
    table.loc[[3, 4], "zinc"] = ["<100", -999]
    table.to_csv(tmp_path / "lab.csv", sep=";", index=False)
    zinc = xi.read_points(tmp_path / "lab.csv", detection_limit="half")["zinc"]
    with warns("nodata_code", match="-999"):
        page = report(xi.select(zinc, [xi.IDW()]), tmp_path)
    assert sum("-999" in text and "row 6" in text for text in page.texts["p"]) == 1
    assert "semicolons" in page.texts["li"][0] and "taken as: half" in page.texts["li"][1]


def test_the_map_lies_within_its_mask(choice, zinc, data, tmp_path):
    mask = data / "meuse" / "outline.geojson"
    small = Scene(zinc, 0, mask).maps(choice._predict, choice.best).zinc
    inside = xi.interpolate(zinc, small, xi.Nearest(), mask=mask).notnull()
    np.testing.assert_array_equal(small.notnull(), inside)
    assert report(choice, tmp_path, mask=mask).sources[0] != report(choice, tmp_path).sources[0]
    with pytest.raises(xi.XinterpError, match="absent.gpkg"):
        report(choice, tmp_path, mask="absent.gpkg")


def test_warnings_come_first(zinc, tmp_path):
    noise = zinc.copy(data=np.random.default_rng(0).normal(size=155))
    with warns("no_structure", match="baseline"):
        choice = xi.select(noise, [xi.Nearest()])
    page = report(choice, tmp_path)
    assert page.texts["h2"][0] == "Warnings" and "hardly more alike" in page.texts["p"][1]
    assert (
        choice.warnings[0] in page.texts["p"] and "Details for the analyst" in page.texts["summary"]
    )


def test_a_covariate_without_a_raster_leaves_only_the_map_out(meuse, kriging, tmp_path):
    page = report(xi.select(meuse[["zinc", "dist"]], [kriging], covariates="dist"), tmp_path)
    assert len(page.sources) == 4
    assert any("known only at the samples" in text for text in page.texts["p"])


def test_a_geographic_series_with_gaps(zinc, kriging, tmp_path):
    days = pd.date_range("2024-03-01", periods=2, name="time")
    series = xi.reproject(xr.concat([zinc.where(zinc > 300), zinc], days), 4326)
    page = report(xi.select(series, [kriging]), tmp_path)
    assert len(page.sources) == 5
    assert any("It shows 2024-03-02" in text for text in page.texts["p"])


def test_the_preview_is_the_method_s_own_map(choice, zinc):
    small = Scene(zinc, 0).maps(choice._predict, choice.best)
    expected = xi.interpolate(zinc, small.zinc, choice.best, output=["estimate", "stderr"])
    xr.testing.assert_allclose(small, expected.compute())


def test_the_variogram_is_on_the_model_s_scale(choice, log_zinc):
    design = np.column_stack([np.ones(155), log_zinc.x - 180_000, log_zinc.y - 330_000])
    residuals = log_zinc - design @ np.linalg.lstsq(design, log_zinc.values)[0]
    (lags,) = lags_behind(xi.Kriging(transform="log", trend=1), choice._sites, "ppm")
    xr.testing.assert_allclose(lags, xi.empirical_variogram(residuals))
    assert lags.attrs["variable"] == "residuals of log(zinc)"


def test_a_failed_write_keeps_the_old_page(choice, tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    (path := tmp_path / "report.html").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(xi.XinterpError, match="No space left"):
        choice.to_html(path)
    assert list(tmp_path.iterdir()) == [path] and path.read_text() == "old"


def table_after(page, heading, columns):
    cells = page.texts["td"]
    return cells[cells.index(heading) + 1 :][:columns]


def as_number(text):
    return float(text.split()[0].replace(",", ""))


def test_a_limit_gets_its_area_and_total_with_intervals(choice, zinc, data, tmp_path):
    mask = data / "meuse" / "outline.geojson"
    page = report(choice, tmp_path, mask=mask, limit=500)
    assert page.texts["h2"][:2] == ["Map", "Above the limit"] and len(page.sources) == 6
    grid = xi.Grid.around(mask, 40, crs=28992)
    chances = xi.interpolate(zinc, grid, choice.best, mask=mask, output="above_500")
    middle, low, high = map(as_number, table_after(page, "area above the limit", 3))
    assert low < middle < high and middle == pytest.approx(float(chances.sum()) * 1600, rel=0.05)
    assert as_number(table_after(page, "total in that area", 1)[0]) > 500 * middle
    # The mask reaches beyond the samples, and all of it counts.
    whole = as_number(table_after(page, "whole area", 1)[0])
    assert whole == pytest.approx(int(chances.count()) * 1600, rel=0.01)
    assert f"is about {middle:,.0f} m²" in page.texts["p"][0]


def test_samples_on_the_wrong_side_of_the_contour_are_listed(tmp_path):
    x, y = np.random.default_rng(0).uniform(0, 100, (2, 60))
    wells = {"x": x, "y": y, "v": x / 10, "well": [f"<b>{at}" for at in range(60)]}
    low, high = np.argsort(np.hypot(x - 20, y - 50))[0], np.argsort(np.hypot(x - 80, y - 50))[0]
    wells["v"][[low, high]] = 5.5, 4.5
    choice = xi.select(xi.as_points(wells)["v"], [xi.TrendSurface()])
    with may_warn("outliers"):
        page = report(choice, tmp_path, limit=5)
    listed = [text for text in page.texts["td"] if text.startswith("<b>")]
    trend = np.polyval(np.polyfit(x, wells["v"], 1), x)
    assert {f"<b>{low}", f"<b>{high}"} <= set(listed) and "b" not in page.tags
    assert all(
        abs(trend[int(name[3:])] - 5) < 0.3 for name in listed if int(name[3:]) not in (low, high)
    )
    assert any("a kriging model was fitted for these" in text for text in page.texts["p"])


def test_a_limit_in_depth_gives_a_volume(tmp_path):
    x, y = np.array([[0, 0, 100, 100, 40.0], [0, 50, 0, 50, 20]]).repeat(11, axis=1)
    depth = np.tile(np.arange(11.0), 5)
    holes = xi.as_points({"x": x, "y": y, "depth": depth, "v": depth}, vertical="depth")["v"]
    layers = xi.Variogram("gaussian", psill=9, range=1e4, vertical_range=9, nugget=1e-3)
    page = report(xi.select(holes, [xi.Kriging(variogram=layers)]), tmp_path, limit=7.5)
    assert as_number(table_after(page, "volume above the limit", 1)[0]) == pytest.approx(
        12_500, 0.03
    )
    assert "--vertical depth" in page.texts["code"][1] and "levels=[" in page.texts["code"][2]


def test_classes_get_a_report_with_their_confusion(zinc, tmp_path):
    soil = zinc.copy(data=np.where(zinc > 400, "clay", "sand")).rename("soil")
    page = report(choice := xi.select(soil, [xi.Kriging(), xi.Nearest()]), tmp_path)
    assert "Variogram" not in page.texts["h2"] and "% of the time" in page.texts["p"][0]
    assert f"clay {int((zinc > 400).sum())}, sand {int((zinc <= 400).sum())}" in page.texts["td"]
    with pytest.raises(xi.XinterpError, match="no `limit`"):
        report(choice, tmp_path, limit=1)
