"""Depths and heights, from tables and from CF's profiles."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xinterp as xi
from tests.notices import warns
from xinterp.samples.axes import Axis, vertical_of
from xinterp.samples.screening.screen import findings

HOLES = {"x": [0.0, 0, 9, 9], "y": [0.0, 0, 5, 5], "v": [1.0, 2, 3, 4]}
DAYS = pd.date_range("2024-01-01", periods=2)


@pytest.mark.parametrize(
    ("name", "unit", "positive"),
    [
        ("depth", None, "down"),
        ("Sample Depth (ft)", "ft", "down"),
        ("CTDPRS", None, "down"),
        ("elevation_m", "m", "up"),
    ],
)
def test_a_column_keeps_its_name_and_tells_its_direction(name, unit, positive):
    points = xi.as_points(HOLES | {name: [1, 2, 1, 3]}, vertical=name)
    assert vertical_of(points["v"]) == Axis("vertical", name, unit, positive)
    assert points[name].values.tolist() == [1, 2, 1, 3]
    assert points[name].attrs["axis"] == "Z"
    assert list(points.data_vars) == ["v"]
    assert vertical_of(xi.as_points(points, crs=32633)) == vertical_of(points)


@pytest.mark.parametrize(
    ("ends", "name", "middles"),
    [
        ({"From": [0, 2, 0, 1], "To": [2, 3, 1, 5]}, "depth", [1, 2.5, 0.5, 3]),
        ({"top": [9, 7, 9, 8], "bottom": [7, 6, 8, 4]}, "height", [8, 6.5, 8.5, 6]),
    ],
)
def test_an_interval_is_taken_at_its_middle(ends, name, middles):
    points = xi.as_points(HOLES | ends, vertical=tuple(ends))
    assert vertical_of(points).name == name
    assert points[name].values.tolist() == middles
    assert list(points.data_vars) == ["v"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"vertical": "level"}, "`positive`"),
        ({"vertical": "level", "positive": "below"}, "Unknown positive"),
        ({"positive": "up"}, "`vertical`"),
        ({"vertical": "levl"}, "Did you mean 'level'"),
        ({"vertical": "x"}, "already x"),
        ({"vertical": ("level", "level")}, "twice"),
        ({"vertical": 3}, "name of a column"),
        ({"vertical": "hole", "positive": "up"}, "not a number"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(xi.XinterpError, match=message):
        xi.as_points(HOLES | {"level": [1, 2, 1, 2], "hole": list("aabb")}, **arguments)


def test_doubtful_depths_are_reported():
    with warns("dropped_rows", match="without a value of depth: position 1"):
        points = xi.as_points(HOLES | {"depth": [1, None, 1, 2]}, vertical="depth")
    assert points["v"].values.tolist() == [1, 3, 4]
    with warns("negative_depths", match="positive"):
        xi.as_points(HOLES | {"depth": [0, -1, -1, -2]}, vertical="depth")


def test_the_depths_of_a_hole_are_distinct_points_in_time(tmp_path):
    rows = ["x,y,depth,date,v", "0,0,1,2024-01-01,1", "0,0,5,2024-01-01,2", "0,0,5,2024-01-02,3"]
    (tmp_path / "a.csv").write_text("\n".join([*rows, "0,0,9,2024-01-02,4"]))
    points = xi.read_points(tmp_path / "a.csv", time="date", vertical="depth", columns="v")
    assert points["depth"].values.tolist() == [1, 5, 9]
    np.testing.assert_array_equal(points["v"], [[1, 2, np.nan], [np.nan, 3, 4]])
    assert vertical_of(points)


def test_collars_locate_assays_and_screens_locate_series(tmp_path):
    (tmp_path / "wells.csv").write_text("well,x,y,screen_depth\nA,0,0,4\nB,9,5,7\n")
    (tmp_path / "long.csv").write_text("well,from,to,cu\nB,0,2,1\nB,2,4,2\nA,0,1,3\n")
    (tmp_path / "wide.csv").write_text("date,A,B\n2024-01-01,1,2\n2024-01-02,3,4\n")
    wells = tmp_path / "wells.csv"
    long = xi.read_points(tmp_path / "long.csv", stations=wells, vertical=("from", "to"))
    assert (long["x"].values.tolist(), long["depth"].values.tolist()) == ([9, 9, 0], [1, 3, 0.5])
    wide = xi.read_points(tmp_path / "wide.csv", stations=wells, vertical="screen_depth")
    assert wide[vertical_of(wide).name].values.tolist() == [4, 7]


def profiles(layout):
    """Two casts, whose temperature is 100 times the longitude plus the depth."""
    place = {"lon": ("cast", [1.0, 2.0]), "lat": ("cast", [50.0, 51.0])}
    down = {"positive": "down", "units": "m", "axis": "Z"}
    values = np.array([[105, 110, np.nan], [205, 210, 220]])
    if layout == "orthogonal":
        return xr.Dataset({"t": (("z", "cast"), values.T)}, place | {"z": ("z", [5, 10, 20], down)})
    if layout == "incomplete":
        return xr.Dataset(
            {"t": (("cast", "n"), values), "z": (("cast", "n"), values % 100, down)}, place
        )
    flat = values[~np.isnan(values)]
    count = ("cast", [2, 3], {"sample_dimension": "obs"})
    return xr.Dataset({"t": ("obs", flat), "z": ("obs", flat % 100, down), "count": count}, place)


@pytest.mark.parametrize("layout", ["orthogonal", "incomplete", "ragged"])
def test_profiles_in_netcdf(layout, tmp_path):
    profiles(layout).to_netcdf(tmp_path / "a.nc")
    points = xi.read_points(tmp_path / "a.nc", vertical="z", columns="t")
    assert vertical_of(points) == Axis("vertical", "z", "m", "down")
    assert points["t"].values.tolist() == [105, 110, 205, 210, 220]
    np.testing.assert_array_equal(points["t"], 100 * points["x"] + points["z"])
    assert vertical_of(xi.read_points(tmp_path / "a.nc")) is None


def test_profiles_in_time_and_levels_that_move():
    casts = profiles("orthogonal")
    series = xr.concat([casts, casts + 0.5], pd.Index(DAYS, name="time"))
    points = xi.as_points(series["t"], vertical="z")
    assert points["t"].sizes == {"time": 2, "point": 5}
    np.testing.assert_array_equal(points["t"][1], 100 * points["x"] + points["z"] + 0.5)
    mooring = series.isel(z=0, drop=True).assign(depth=(("time", "cast"), [[5, 5], [5, 6]]))
    points = xi.as_points(mooring, vertical="depth")
    assert points["depth"].values.tolist() == [5, 5, 6]
    np.testing.assert_array_equal(points["t"], [[105, 205, np.nan], [105.5, np.nan, 205.5]])


def test_lazy_samples_refuse_depths(tmp_path):
    with pytest.raises(xi.XinterpError, match="read_points"):
        xi.open_points(tmp_path, vertical="depth")


def boreholes(drift=0.0):
    random = np.random.default_rng(0)
    x, y = np.repeat(random.uniform(0, 1000, (2, 30)), 8, axis=1)
    depth = np.tile(np.arange(8.0), 30)
    values = 4 + 20 * np.exp(-depth) + x / 200 + random.normal(0, 0.2, 240)
    return {"x": x + drift * depth, "y": y, "depth": depth, "v": values}


@pytest.mark.parametrize("drift", [0, 0.01])
def test_screening_knows_holes_and_layers(drift):
    table = boreholes(drift)
    assert findings(xi.as_points(table, vertical="depth")["v"]) == []
    table["v"][45] *= 10
    (found,) = findings(xi.as_points(table, vertical="depth")["v"])
    assert found.code == "outliers"
    assert "1 outlier, far from the values around it: position 45" in found.text


def test_depth_does_not_pose_as_time_in_silence():
    with warns("depth_as_time", match='vertical="depth"'):
        assert xi.as_points(boreholes(), time="depth").sizes["time"] == 8


def test_repeated_places_name_the_vertical():
    (found,) = findings(xi.as_points(profiles("ragged").set_coords("z"))["t"])
    assert 'vertical="z"' in found.text
    (found, *_) = findings(xi.as_points(boreholes())["v"])
    assert found.code == "repeated_rows"
    assert '`vertical="depth"` (--vertical)' in found.text
