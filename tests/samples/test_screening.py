import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xinterp as xi
from tests.notices import warns
from xinterp.samples.screening import screen


def findings(samples):
    return [notice.text for notice in screen.findings(samples)]


def scene(count, seed=0):
    """Places, a smooth field between -1 and 1 at them, and standard noise."""
    random = np.random.default_rng(seed)
    x, y = random.uniform(0, 100, (2, count))
    return x, y, np.sin(x / 15) * np.cos(y / 20), random.normal(size=count)


def found(x, y, values, name="v", **options):
    return findings(xi.as_points({"x": x, "y": y, name: values}, **options)[name])


CODES = {
    "sentinel-999.csv": "nodata_code",
    "sentinel.dat": "nodata_code",
    "null-island.csv": "stray_coordinates",
    "far-point.csv": "stray_coordinates",
    "long-format.csv": "repeated_rows duplicates",
    "date-and-time.csv": "repeated_rows duplicates",
    "near-duplicates.csv": "near_duplicates",
    "wind.csv": "angles",
    "classes.csv": "class_codes",
}


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("sentinel-999.csv", {}, "8 values of -999,.*row 2, row 5.*nodata=-999`"),
        ("sentinel.dat", {}, "8 values of -999.9999,.*row 6, row 9.*nodata=-999.9999`"),
        ("null-island.csv", {}, r"1 sample lies far.*row 26 at \(0, 0\).*without a fix"),
        ("far-point.csv", {}, r"row 42 at \(100000, 100000\).*remove it"),
        (
            "long-format.csv",
            {"time": "date"},
            r"row 2 and row 3.*parameter \(ozone, dust\).*--where",
        ),
        ("long-format.csv", {"columns": "value"}, "column parameter"),
        ("date-and-time.csv", {}, 'time="time".*--time'),
        ("near-duplicates.csv", {}, "120 samples lie within 0.0058.*row 2 beside row 3.*round"),
        ("wind.csv", {}, r"direction.*row 36 \(1\), row 38 \(359\).*sine"),
        ("classes.csv", {}, "1, 3, 7.*classes.*--method nearest"),
    ],
)
def test_a_fault_is_found_once_with_its_rows_and_remedy(files, name, options, message):
    points = xi.read_points(files / name, **options)
    before = points.copy(deep=True)
    (variable,) = points.data_vars.values()
    (finding,) = findings(variable)
    assert re.search(message, finding)
    with warns(*CODES[name].split(), match=f"^{re.escape(finding)}$"):
        xi.interpolate(variable, points.coords.to_dataset()[["x", "y"]], xi.IDW())
    xr.testing.assert_identical(points, before)


@pytest.mark.parametrize(
    "field",
    [
        lambda f, e: f,
        lambda f, e: e,
        lambda f, e: f + 0.3 * e,
        lambda f, e: np.exp(2 * f + e),
        lambda f, e: -np.exp(f + e / 2),
        lambda f, e: np.maximum(f + e / 2, 0).round(1) ** 2,
        lambda f, e: np.exp(f + e / 2).astype(int),
        lambda f, e: (3 + 2 * f + e).round(),
        lambda f, e: np.clip(70 + 30 * f + 5 * e, 0, 99).round(),
        lambda f, e: 180 + 170 * f,
        lambda f, e: (3 * f).round() * 10 + 100,
        lambda f, e: f > 0,
        lambda f, e: 1e25 * (2 + f),
        lambda f, e: 0 * f,
    ],
)
@pytest.mark.parametrize("count", [3, 12, 200, 1500])
def test_clean_data_pass_in_silence(field, count):
    x, y, smooth, noise = scene(count)
    assert found(x, y, field(smooth, noise)) == []


def test_meuse_passes_in_silence(meuse):
    assert [text for variable in meuse.data_vars.values() for text in findings(variable)] == []


@pytest.mark.parametrize(
    ("codes", "repeats"),
    [
        ([-99], 1),
        ([-999.25], 1),
        ([9999], 1),
        ([-32768], 1),
        ([1e20], 1),
        ([-3.4028234663852886e38], 2),
        ([float(np.float32(-999.9))], 2),
        ([-1234.5], 2),
        ([5555], 3),
        ([-1], 3),
        ([-999, -888, 9999], 2),
    ],
)
def test_any_code_for_no_data_is_found_and_the_remedy_removes_it(save, codes, repeats):
    x, y, smooth, noise = scene(60)
    values = np.exp(smooth + noise / 2).round(2)
    values[: len(codes) * repeats] = codes * repeats
    path = save(pd.DataFrame({"x": x, "y": y, "v": values}).to_csv(index=False))
    texts = findings(xi.read_points(path)["v"])
    remedies = [re.search("nodata=(.*?)`", text)[1] for text in texts]
    cleaned = xi.read_points(path, nodata=remedies)["v"]
    assert (len(texts), int(cleaned.isnull().sum())) == (len(codes), len(codes) * repeats)
    assert findings(cleaned) == []


def test_a_column_of_nothing_but_a_code():
    x, y, *_ = scene(10)
    assert "10 values of -99," in found(x, y, np.full(10, -99))[0]


@pytest.mark.parametrize("count", [2_000, 45_000])
def test_the_zeros_and_spikes_of_a_yield_map_are_counted(count):
    x, y, smooth, noise = scene(count)
    values = 10 + 2 * smooth + noise / 2
    faulty = np.arange(7, count, 66)
    values[faulty] *= np.where(faulty % 4 == 1, 0, 2.5)
    with warns("outliers", match="outliers.*position 7 .*position 73 \\(0\\)") as said:
        xi.interpolate({"x": x, "y": y, "v": values}, {"x": [0], "y": [0]}, xi.IDW())
    counted = int(re.search(r"(\d+) outliers", str(said[0].message))[1])
    assert 0.95 * len(faulty) <= counted <= len(faulty)


def test_a_value_that_is_odd_only_among_its_neighbours():
    x, y, _, noise = scene(1000)
    values = x + noise
    row = int(np.argmin(x))
    values[row] = 60
    assert (
        f"1 outlier, far from the values around it: position {row} (60)" in found(x, y, values)[0]
    )


@pytest.mark.parametrize("stray", [(47.9, -15.8), (-15.8, -47.9), (-4.79, -15.8), (0, 0)])
def test_a_lost_sign_swapped_axes_or_a_slipped_point(stray):
    x, y, smooth, _ = scene(50)
    x, y = x / 50 - 48, y / 50 - 16
    x[[3, 9]], y[[3, 9]] = stray
    assert re.match("2 samples lie far.*position 3.*position 9", found(x, y, smooth, crs=4326)[0])


def test_a_survey_across_the_antimeridian_or_with_a_local_origin_has_no_strays():
    x, y, smooth, _ = scene(50)
    assert (
        found(np.where(x > 95, x / 100 - 181, x / 100 + 179) + 0.05, y / 100, smooth, crs=4326)
        == []
    )
    x[0] = y[0] = 0
    assert found(x, y, smooth) == []


def test_rows_keep_their_numbers_until_the_points_are_reordered(save):
    rows = "".join(f"{5 + row / 100},{52 + row % 3 / 100},{row}\n" for row in range(30))
    with warns("dropped_rows", match="without coordinates"):
        points = xi.read_points(save(f"Title\nlon,lat,v\n,,1\n\n{rows}0,0,7\n"))
    assert "row 35 at" in findings(xi.reproject(np.sqrt(points["v"]), 3857))[0]
    assert "position 0 at" in findings(points["v"].sortby("x"))[0]


@pytest.mark.parametrize("count", [20, 6000])
@pytest.mark.parametrize(
    ("column", "labels", "remedy"),
    [
        ("sampled", ["2024-01-01", "2024-02-01"], 'time="sampled"'),
        ("Depth (cm)", [10, 30], '"Depth (cm)": "10"'),
        ("analyte", ["Cd", "Pb"], '"analyte": "Cd"'),
    ],
)
def test_the_column_that_tells_rows_apart_is_named(count, column, labels, remedy):
    x, y, smooth, noise = (np.tile(each, 2) for each in scene(count))
    table = {"x": x, "y": y, "id": range(2 * count), "other": np.cumsum(noise), "v": smooth}
    (finding,) = findings(xi.as_points(table | {column: np.repeat(labels, count)})["v"])
    assert remedy in finding
    assert findings(xi.as_points(table)["v"]) == []


@pytest.mark.parametrize(
    ("name", "field", "code"),
    [
        ("v", lambda f: 40 * f % 360, "angles"),
        ("aspect", lambda f: 180 * f, "angles"),
        ("WindDir", lambda f: 3 * f % (2 * np.pi), "angles"),
        ("landcover", lambda f: 10 * (2 * f).round() + 30, "class_codes"),
        ("v", lambda f: np.array([11, 21, 22, 41, 82])[(2 * f).round().astype(int)], "class_codes"),
    ],
)
def test_classes_and_angles_suit_only_the_nearest_sample(name, field, code):
    x, y, smooth, _ = scene(200)
    table, target = {"x": x, "y": y, name: field(smooth)}, {"x": [0], "y": [0]}
    with warns(code):
        xi.interpolate(table, target, xi.IDW())
    xi.interpolate(table, target, xi.Nearest())


def test_a_slipped_digit_in_skewed_data(meuse):
    zinc = meuse["zinc"].copy()
    zinc[70] = 9000
    (finding,) = findings(zinc)
    assert "1 outlier" in finding and "(9000)" in finding


@pytest.mark.parametrize("count", [20_001, 30_000])
def test_a_few_more_samples_than_are_searched(count):
    x, y, smooth, _ = scene(count)
    assert found(x, y, smooth) == []
