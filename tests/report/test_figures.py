"""Figures for a client: colours, overlays, layout, sections and classes."""

import itertools

import numpy as np
import pytest
import shapely
import xarray as xr
from matplotlib.colors import LogNorm
from matplotlib.contour import ContourSet
from numpy.testing import assert_allclose

import xinterp as xi
from tests.notices import warns


def raster(values, width=100.0, height=100.0):
    rows, columns = np.shape(values)
    x, y = (np.arange(columns) + 0.5) * width / columns, (np.arange(rows) + 0.5) * height / rows
    return xr.DataArray(values, {"y": y, "x": x}, ("y", "x"), "v")


X, Y = np.meshgrid(*[np.arange(40) * 2.5 + 1.25] * 2)
RADIUS = np.hypot(X - 50, Y - 50)
PLUME = raster(1000 * np.exp(-RADIUS / 8))


def is_log(ax):
    return isinstance(ax.collections[0].norm, LogNorm)


def test_a_plume_gets_log_colours_and_a_slope_or_a_probability_does_not():
    assert is_log(xi.plot_map(PLUME)) and not is_log(xi.plot_map(PLUME, color_scale="linear"))
    assert not is_log(xi.plot_map(raster(X))) and is_log(xi.plot_map(raster(X), color_scale="log"))
    chances = (PLUME / 1000).rename("v_above_5").assign_attrs(threshold=5)
    assert xi.plot_map(chances, color_scale="log").collections[0].get_clim() == (0, 1)


def test_zeros_take_the_lowest_log_colour_and_are_not_left_blank():
    mesh = xi.plot_map(PLUME.where(RADIUS < 40, 0), color_scale="log").collections[0]
    colours = mesh.to_rgba(mesh.get_array())
    assert_allclose(colours[RADIUS >= 40], np.tile(mesh.cmap(0.0), ((RADIUS >= 40).sum(), 1)))
    assert mesh.colorbar.extend == "min"


def test_contours_lie_at_their_levels():
    ax = xi.plot_map(raster(RADIUS), contours=[20, 35, 500])
    (lines,) = (each for each in ax.collections if isinstance(each, ContourSet))
    for level, path in zip([20, 35], lines.get_paths(), strict=True):
        assert_allclose(np.hypot(*(path.vertices - 50).T), level, atol=0.1)
    assert {text.get_text() for text in ax.texts} == {"20", "35"}
    assert xi.plot_map(PLUME, contours=True).collections[1].levels.tolist() == [1, 10, 100]
    with warns("no_contours"):
        xi.plot_map(PLUME, contours=1e6)


def test_an_outline_is_moved_to_the_maps_crs_and_leaves_its_extent(zinc, data):
    grid = xi.Grid.around(zinc, 200)
    ax = xi.plot_map(xi.interpolate(zinc, grid, xi.IDW()), outline=data / "meuse/outline.geojson")
    assert shapely.Polygon(ax.lines[0].get_xydata()).area == pytest.approx(3103 * 1600, rel=0.01)
    assert np.ravel([ax.get_xlim(), ax.get_ylim()], "F").tolist() == list(grid.bounds)
    with warns("far_outline"):
        xi.plot_map(PLUME, outline=shapely.box(1e6, 1e6, 2e6, 2e6))


def test_labels_are_literal_and_never_overlap():
    x, y = np.random.default_rng(0).uniform(5, 95, (2, 150))
    names = [rf"$\x{{{at}$" for at in range(150)]
    ax = xi.plot_map(PLUME, {"x": x, "y": y, "v": np.arange(150.0), "well": names}, labels="well")
    ax.figure.draw_without_rendering()
    boxes = [text.get_window_extent() for text in ax.texts]
    assert not any(one.overlaps(other) for one, other in itertools.combinations(boxes, 2))
    assert f"{len(boxes)} of 150 names" in ax.get_xlabel() and 15 < len(boxes) < 150
    assert "{149" in ax.texts[0].get_text() and tuple(ax.texts[0].xy) == (x[149], y[149])


def test_relief_is_lit_from_the_north_west():
    shade = xi.plot_map(raster(-RADIUS), hillshade=True).collections[1].get_array()
    north_west, south_east = shade[30, 10], shade[10, 30]
    assert north_west[0] == 1 and south_east[0] == 0 and min(north_west[3], south_east[3]) > 0.2


@pytest.mark.parametrize(("width", "height"), [(3500, 65), (65, 3500), (300, 60), (100, 100)])
def test_any_shape_is_legible_with_nothing_over_the_data(width, height):
    maps = xr.Dataset(dict.fromkeys(["v", "v_stderr"], raster(X, width, height)))
    axes = xi.plot_map(maps)
    figure = axes[0].figure
    figure.draw_without_rendering()
    panels = [ax.get_window_extent() for ax in axes]
    for ax, panel in zip(axes, panels, strict=True):
        assert min(panel.width, panel.height) / figure.dpi > 0.9
        for other in (*ax.artists, *ax.child_axes):
            box = other.get_tightbbox()
            assert not box.count_overlaps(panels)
            assert figure.bbox.padded(1).contains(*box.min) and figure.bbox.padded(1).contains(
                *box.max
            )
        stretch = panel.height / panel.width * width / height
        stated = {10: ax.get_ylabel(), 0.1: ax.get_xlabel()}.get(round(stretch, 2))
        assert stated.endswith("stretched 10×") if stated else stretch == pytest.approx(1, 0.01)


@pytest.fixture(scope="module")
def holes():
    x, y = np.array([[20, 100, 180.0], [1, -3, 60]]).repeat(5, axis=1)
    depth = np.tile([1.0, 3, 5, 7, 9], 3)
    table = {"x": x, "y": y, "depth": depth, "v": depth + x / 50}
    return xi.as_points(table, vertical="depth", crs=32633)["v"]


KRIGING = xi.Kriging(variogram=xi.Variogram("exponential", psill=9, range=99, vertical_range=5))


@pytest.mark.parametrize(("unit", "metres"), [("m", 1), ("ft", 0.3048), ("dbar", None)])
def test_a_section_states_its_true_exaggeration_and_marks_the_holes_near_it(holes, unit, metres):
    holes = holes.assign_coords(depth=holes["depth"].assign_attrs(units=unit))
    found = xi.interpolate(holes, xi.Section([(0, 0), (200, 0)], 5), KRIGING, levels=np.arange(11))
    ax = xi.plot_map(found, holes)
    ax.figure.draw_without_rendering()
    mesh, marks = ax.collections
    assert_allclose(mesh.get_array(), found)
    assert_allclose(marks.get_offsets().T, [holes["x"][:10], holes["depth"][:10]])
    assert ax.yaxis_inverted() and ax.get_ylabel() == f"depth ({unit})"
    (left, top), (right, bottom) = ax.transData.transform([(0, 0), (1, 1)])
    stated = f"vertical exaggeration {(top - bottom) / (right - left) / (metres or 1):.3g}×"
    assert stated in ax.get_xlabel() if metres else "exaggeration" not in ax.get_xlabel()


def test_a_level_marks_only_its_own_samples(holes):
    block = xi.interpolate(holes, xi.Grid.around(holes, 20, margin=5), KRIGING, levels=[5.2, 9])
    ax = xi.plot_map(block, holes)
    assert ax.get_title().endswith("depth 5.2")
    assert_allclose(ax.collections[1].get_array(), holes[2::5])


def test_a_profile_is_a_line(zinc):
    found = xi.interpolate(zinc, xi.Section([(179_000, 330_000), (181_000, 333_000)], 50), xi.IDW())
    assert_allclose(xi.plot_map(found, zinc).lines[0].get_data(), [found["distance"], found])


def test_classes_stand_beside_their_probabilities(zinc):
    soil = zinc.copy(data=np.where(zinc > 400, "clay", "sand")).rename("soil")
    maps = xi.interpolate(soil, xi.Grid.around(zinc, 200), output=["estimate", "probabilities"])
    axes = xi.plot_map(maps, soil)
    assert [ax.get_title() for ax in axes] == ["soil", "soil: clay", "soil: sand"]
    assert_allclose(axes[1].collections[0].get_array(), maps["soil_probabilities"][0, ::-1])
    assert axes[1].collections[0].get_clim() == (0, 1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"color_scale": "logarithmic"}, "color_scale"),
        ({"contours": "some"}, "contours"),
        ({"contours": []}, "contours"),
        ({"outline": 5}, "An outline is"),
        ({"labels": "well"}, "Give the `samples`"),
        ({"labels": "wel", "samples": {"x": [1], "y": [1], "well": ["a"]}}, "well"),
        ({"hillshade": "yes"}, "hillshade"),
        ({"color_scale": "log", "result": -PLUME}, "no value above 0"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(xi.XinterpError, match=message):
        xi.plot_map(**{"result": PLUME} | options)
