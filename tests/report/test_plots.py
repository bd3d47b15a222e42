"""The plots draw the numbers that they are given, on the axes that they are given."""

import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xinterp as xi
from tests.notices import warns
from xinterp.report.figures import save_figure


@pytest.fixture(scope="module")
def maps(zinc, kriging):
    outputs = ["estimate", "variance", "q95"]
    return xi.interpolate(zinc, xi.Grid.around(zinc, 100), kriging, output=outputs).compute()


def texts(ax):
    return [text.get_text() for text in ax.texts]


def test_variogram_shows_lags_pairs_model_and_units(zinc, kriging):
    lags, ax = xi.empirical_variogram(zinc), plt.subplots()[1]
    assert xi.plot_variogram(lags, kriging.variogram, ax=ax) is ax
    np.testing.assert_array_equal(
        ax.collections[0].get_offsets().T, [lags.distance, lags.semivariance]
    )
    assert texts(ax) == [str(count) for count in lags.pairs.values]
    distance, curve = ax.lines[0].get_data()
    np.testing.assert_allclose(curve, kriging.variogram(distance))
    assert curve[0] == pytest.approx(kriging.variogram.nugget)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("distance (m)", "semivariance (ppm²)")


@pytest.mark.parametrize(("azimuths", "drawn"), [([0, 90], [0, 90]), ([None], [40, 130])])
def test_an_anisotropic_model_is_drawn_by_direction(zinc, azimuths, drawn):
    model = xi.Variogram("exponential", psill=1, range=900, azimuth=40, ratio=0.3)
    ax = xi.plot_variogram([xi.empirical_variogram(zinc, azimuth=at) for at in azimuths], [model])
    for line, azimuth in zip(ax.lines, drawn, strict=True):
        np.testing.assert_allclose(line.get_ydata(), model(line.get_xdata(), azimuth=azimuth))


def test_map_puts_the_standard_error_beside_the_estimate(maps, zinc):
    left, right = xi.plot_map(maps, xi.reproject(zinc, 4326))
    for ax, values in ((left, maps.zinc), (right, np.sqrt(maps.zinc_variance))):
        mesh, marks = ax.collections
        np.testing.assert_allclose(mesh.get_array(), values[::-1])
        np.testing.assert_allclose(marks.get_offsets().T, [zinc.x, zinc.y], atol=0.01, rtol=0)
        assert np.ravel([ax.get_xlim(), ax.get_ylim()], "F").tolist() == list(maps.rio.bounds())
    assert left.child_axes[0].get_ylabel() == "zinc (ppm)"
    assert right.child_axes[0].get_ylabel() == "standard error (ppm)"


def test_samples_take_the_map_s_own_colours(maps, zinc):
    left, right = xi.plot_map(maps, zinc)
    mesh, marks = left.collections
    np.testing.assert_array_equal(marks.to_rgba(marks.get_array()), mesh.to_rgba(zinc.values))
    assert right.collections[1].get_array() is None
    assert xi.plot_map(maps.zinc.rename("other"), zinc).collections[1].get_array() is None
    marks = xi.plot_map((maps.zinc / 2000).rename("zinc_above_500"), zinc).collections[1]
    np.testing.assert_array_equal(marks.get_array(), zinc > 500)


def test_thousands_of_samples_leave_the_map_visible():
    x, y = np.random.default_rng(0).uniform(0, 100, (2, 20_000))
    points = xi.as_points({"x": x, "y": y, "v": x})
    ax = xi.plot_map(xi.interpolate(points, xi.Grid.around(points, 10), xi.Nearest()), points)
    ax.figure.draw_without_rendering()
    marks, box = ax.collections[1], ax.get_window_extent()
    ink = len(marks.get_offsets()) * marks.get_sizes()[0] * (ax.figure.dpi / 72) ** 2
    assert ink < 0.1 * box.width * box.height and "of 20,000 samples" in ax.get_xlabel()


@pytest.mark.parametrize(
    ("crs", "side", "text", "length"),
    [
        (28992, 4000, "1 km", 1000),
        (2263, 800, "200 US survey foot", 200),
        (4326, 2, "20 km", 0.3704),
    ],
)
def test_the_scale_bar_is_as_long_as_it_says(crs, side, text, length):
    grid = xi.Grid.from_bounds((0, 60, side, 60 + side), side / 4, crs)
    points = xi.as_points({"x": [1], "y": [61], "v": [1]}, crs=crs)
    (bar,) = xi.plot_map(xi.interpolate(points, grid, xi.Nearest())).artists
    assert bar.txt_label.get_text() == text
    assert bar.size_bar.get_children()[0].get_width() == pytest.approx(length, rel=0.005)


def test_classes_are_named_on_the_colour_bar():
    soil = xi.as_points({"x": [0, 9], "y": [0, 9], "soil": ["sand", "clay"]})["soil"]
    ax = xi.plot_map(xi.interpolate(soil, xi.Grid.around(soil, 1), xi.Nearest()), soil)
    assert [tick.get_text() for tick in ax.child_axes[0].get_yticklabels()] == ["clay", "sand"]


def test_map_fills_the_axes_given(maps):
    axes = plt.subplots(1, 3)[1]
    assert xi.plot_map(maps, ax=axes[0]) is axes[0]
    assert xi.plot_map(maps.zinc_variance, ax=axes[1]).get_title() == "zinc_variance"
    with pytest.raises(xi.XinterpError, match="3 axes"):
        xi.plot_map(maps, ax=axes)


def test_extrapolation_does_not_take_the_colours(maps, zinc):
    wild = maps.zinc.copy()
    wild[0, 0] = 1e6
    mesh = xi.plot_map(wild, zinc).collections[0]
    assert mesh.get_clim()[1] < 2000 and mesh.colorbar.extend in ("max", "both")
    assert xi.plot_map(wild).collections[0].get_clim()[1] == 1e6


def test_a_series_names_its_step_and_marks_that_step_s_samples(zinc):
    days = pd.date_range("2024-03-01", periods=2, name="time")
    series = xr.concat([zinc.where(zinc > 500), zinc], days)
    cube = xi.interpolate(series, xi.Grid.around(zinc, 200), xi.IDW())
    for result, day, count in ((cube, "03-01", (zinc > 500).sum()), (cube[1], "03-02", 155)):
        ax = xi.plot_map(result, series)
        assert ax.get_title().endswith(f"time 2024-{day}")
        assert len(ax.collections[1].get_offsets()) == count


def test_samples_across_the_antimeridian_are_marked():
    points = xi.as_points({"lon": [178, -179, 179], "lat": [60, 61, 62], "z": [1, 2, 3]})
    ax = xi.plot_map(xi.interpolate(points, xi.Grid.around(points, 0.5), xi.IDW()), points)
    assert ax.collections[1].get_offsets()[:, 0].tolist() == [178, 181, 179]
    assert ax.get_xlabel() == "longitude (°)"
    assert ax.get_aspect() == pytest.approx(1 / np.cos(np.radians(61)))


def test_estimates_at_points_one_row_and_no_estimates(zinc, maps):
    at_points = xi.interpolate(zinc, zinc[:9], xi.Nearest())
    np.testing.assert_array_equal(xi.plot_map(at_points).collections[0].get_array(), zinc[:9])
    assert np.ptp(xi.plot_map(maps.zinc[:1], zinc).get_ylim()) == 100
    assert texts(xi.plot_map(maps.zinc * np.nan, zinc)) == ["no estimates"]


def test_validation_plots(zinc, kriging):
    result = xi.cross_validate(zinc, kriging)
    points, ax = result.points, result.plot()
    np.testing.assert_array_equal(ax.collections[0].get_offsets().T, [points.estimate, zinc])
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("estimated (ppm)", "observed (ppm)")
    assert f"rmse {result.scores['rmse']:.4g}" in texts(ax)[0]
    dots = result.plot("residuals").collections[0]
    drawn = dict(zip(map(tuple, dots.get_offsets().tolist()), dots.get_array(), strict=True))
    places = zip(zinc.x.values, zinc.y.values, strict=True)
    assert drawn == dict(zip(places, (points.estimate - zinc).values, strict=True))
    assert dots.norm(0) == 0.5


def test_samples_without_an_estimate_are_marked(zinc):
    with warns("unscored_samples", match="no estimate"):
        result = xi.cross_validate(zinc, xi.IDW(radius=150))
    assert len(result.plot("residuals").collections[1].get_offsets()) == result.scores["missing"]
    assert "missing" in repr(result)


def test_a_long_ranking_shows_the_leaders_and_each_kind(zinc):
    many = [xi.IDW(power=power, neighbors=count) for power in (2, 3) for count in range(4, 24)]
    choice = xi.select(zinc, [*many, xi.TrendSurface()])
    ax = choice.plot()
    labels = [label.get_text() for label in ax.get_yticklabels()]
    assert labels[0].startswith("1. Inverse distance weighting: power") and texts(ax)[0].endswith(
        "(chosen)"
    )
    assert labels[10:] == ["41. Trend surface: degree 1", "42. mean (baseline)"]
    scores = [line.get_xdata()[0] for line in ax.lines]
    assert scores == choice.table["rmse"][[*range(10), 40, 41]].tolist()
    assert ax.get_xlabel() == "rmse (ppm)"


@pytest.mark.may_warn("outliers")
def test_a_failed_candidate_is_named(zinc):
    choice = xi.select(zinc - 500, [xi.IDW(), xi.Kriging(transform="log")])
    assert texts(choice.plot())[-1] == "failed"


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda z, m: xi.plot_variogram(z), "empirical_variogram"),
        (lambda z, m: xi.plot_variogram([]), "empirical_variogram"),
        (lambda z, m: xi.plot_variogram(xi.empirical_variogram(z), "linear"), "fit_variogram"),
        (lambda z, m: xi.plot_map(m.zinc.values), "interpolate"),
        (lambda z, m: xi.plot_map(m.zinc[0]), "profile"),
        (lambda z, m: xi.plot_map(m.sel(y=slice(330_000, 331_000))), "north to south"),
        (lambda z, m: xi.plot_map(m, ax=plt.figure()), "Axes"),
        (lambda z, m: xi.cross_validate(z, "idw").plot("residual"), "residuals"),
    ],
)
def test_bad_input_names_the_remedy(zinc, maps, draw, message):
    with pytest.raises(xi.XinterpError, match=message):
        draw(zinc, maps)


def test_saving_closes_the_figure_and_leaves_one_file(maps, tmp_path):
    save_figure(xi.plot_map(maps), tmp_path / "map.png")
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")
    for name, message in (("map.tiger", "format"), ("absent/map.png", "does not exist")):
        with pytest.raises(xi.XinterpError, match=message):
            save_figure(xi.plot_map(maps), tmp_path / name)
    assert [path.name for path in tmp_path.iterdir()] == ["map.png"]
    assert not plt.get_fignums()


def test_matplotlib_is_needed_only_to_draw():
    program = """
import sys
sys.modules["matplotlib"] = None
import xinterp as xi
result = xi.cross_validate({"x": [0, 1, 3], "y": [0, 0, 0], "z": [1, 2, 6]}, xi.Nearest())
result._repr_html_(), xi.plot_map
try:
    result.plot()
except xi.XinterpError as error:
    print(error)
"""
    run = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert "pip install matplotlib" in run.stdout, run.stderr
