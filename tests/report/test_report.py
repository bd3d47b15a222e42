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
from tests.notices import warns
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
    assert page.texts["h2"][0] == "Warnings" and choice.warnings[0] in page.texts["p"]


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
