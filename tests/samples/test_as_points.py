import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from pyproj import CRS

import xinterp as xi
from tests.notices import warns

TABLE = {"x": [0, 10, 0], "y": [0, 0, 50], "v": [1, None, 3], "name": ["a", "b", "c"]}


def test_the_layout_of_samples():
    points = xi.as_points(pd.DataFrame(TABLE))
    assert list(points.data_vars) == ["v"]
    assert set(points.coords) == {"x", "y", "name"}
    assert points.x.dtype == points["v"].dtype == np.float64
    assert_array_equal(points["v"], [1, np.nan, 3])
    assert points.rio.crs is None


def test_samples_pass_through_unchanged():
    points = xi.as_points(TABLE, crs=28992)
    assert xi.as_points(points) is points
    xr.testing.assert_identical(xi.as_points(points["v"]), points)
    xr.testing.assert_identical(xi.as_points(points, crs="EPSG:28992"), points)
    assert list(xi.as_points(points["v"].rename(None)).data_vars) == ["value"]
    assert xi.as_points(np.log(points["v"])).rio.crs == "EPSG:28992"
    assert list(xi.as_points(points.to_dataframe()).data_vars) == ["v"]


def test_the_input_is_neither_changed_nor_shared():
    values = np.array([1.0, 2.0, 3.0])
    plain = xi.as_points(TABLE | {"v": values})
    plain["v"][0] = 9
    assert values[0] == 1
    xi.as_points(plain, crs=28992)
    assert plain.rio.crs is None


@pytest.mark.parametrize(
    "values",
    [
        pd.Series([1, np.nan, 3], index=[30, 20, 10]),
        pd.array([1, None, 3], dtype="Int64"),
        pd.Categorical([1, None, 3]),
        np.ma.masked_equal([1, -9, 3], -9),
        np.array([1, np.nan, 3], dtype=">f4"),
        ["1", "NA", 3],
    ],
)
def test_any_array_is_matched_by_position(values):
    table = TABLE | {"x": pd.Series(TABLE["x"], index=[10, 20, 30]), "v": values}
    xr.testing.assert_identical(xi.as_points(table), xi.as_points(TABLE))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (TABLE | {"v": [1, 2]}, "differ in length"),
        (TABLE | {"v": np.ones((3, 2))}, "one value a point"),
        (TABLE | {"v": [1, 2, "<0.5"]}, "position 2.*read_points"),
        (TABLE | {"v": [1, 2, True]}, "position 2"),
        (TABLE | {"v": [1j, 2, 3]}, "complex"),
        (TABLE | {"x": [0, np.inf, 1]}, "infinite"),
        ("meuse.csv", "read_points"),
        (np.ones((3, 3)), "DataFrame"),
        (xr.DataArray([1.0, 2.0]), "coordinate columns"),
        (xr.DataArray(np.array(["2024"], "M8[ns]"), name="day"), "holds dates"),
        (gpd.GeoSeries([shapely.box(0, 0, 1, 1)]), "Polygon.*centroids"),
    ],
)
def test_unusable_data_is_refused(data, message):
    with pytest.raises(xi.XinterpError, match=message):
        xi.as_points(data)


def test_a_geodataframe_brings_its_crs():
    frame = gpd.GeoDataFrame(TABLE, geometry=gpd.points_from_xy(TABLE["x"], TABLE["y"]), crs=28992)
    expected = xi.as_points(TABLE, crs=28992)
    xr.testing.assert_equal(xi.as_points(frame), expected)
    assert xi.as_points(frame, x="x", y="y").rio.crs == "EPSG:28992"
    with pytest.raises(xi.XinterpError, match="are in EPSG:28992.*reproject"):
        xi.as_points(frame, crs=4326)
    # After a reprojection the geometry counts, and not the stale columns.
    moved = xi.reproject(frame, 4326)
    assert_array_equal(xi.as_points(moved).x, moved.geometry.x)
    assert list(xi.as_points(moved).data_vars) == ["v"]


def test_a_station_dataset_keeps_its_further_dimensions_and_stays_lazy():
    values = np.arange(12, dtype="f4").reshape(2, 3, 2)
    data = xr.Dataset(
        {
            "rain": (("station", "day", "depth"), values, {"units": "mm"}),
            "a": ("station", [5, 6], {"standard_name": "longitude"}),
            "b": ("station", [50, 51], {"units": "degrees_north"}),
            "day_bounds": (("day", "end"), np.zeros((3, 2))),
        },
        {"station": ["p", "q"]},
    )
    points = xi.as_points(data.chunk(), time="day")
    assert list(points.data_vars) == ["rain"]
    assert points["rain"].dims == ("time", "depth", "point")
    assert points["rain"].chunks and points["rain"].attrs == {"units": "mm"}
    assert_array_equal(points["rain"], values.transpose(1, 2, 0))
    assert points["station"].values.tolist() == ["p", "q"]
    assert points.rio.crs == "EPSG:4326"


def test_a_grid_mapping_of_another_name():
    data = xr.Dataset(
        {"v": ("site", [1], {"grid_mapping": "crs"}), "crs": ((), 0, CRS(28992).to_cf())},
        {"easting": ("site", [1]), "northing": ("site", [2])},
    )
    assert xi.as_points(data)["v"].rio.crs == "EPSG:28992"


@pytest.mark.parametrize("stacked", [None, "point", "cell"])
def test_a_raster_becomes_one_point_a_cell(stacked):
    raster = xr.DataArray([[1, 2], [3, 4]], {"y": [9, 8], "x": [0, 1]})
    points = xi.as_points(raster.stack({stacked: ("y", "x")}) if stacked else raster)
    assert_array_equal(
        [points.x, points.y, points["value"]], [[0, 1, 0, 1], [9, 9, 8, 8], [1, 2, 3, 4]]
    )
    assert not points.xindexes


def test_one_selected_sample_is_still_samples():
    points = xi.as_points(xi.as_points(TABLE).isel(point=2))
    assert_array_equal([points.x, points.y, points["v"]], [[0], [50], [3]])


def test_swapped_names_are_warned_of():
    with warns("swapped_axes", match="swapped"):
        xi.as_points({"lon": [5], "lat": [50]}, x="lat", y="lon")


def test_reproject_keeps_the_type_and_comes_back():
    points = xi.as_points({"x": [155_000], "y": [463_000], "v": [1]}, crs=28992)
    moved = xi.reproject(points["v"], 4326)
    assert (moved.name, moved.rio.crs, points.rio.crs) == ("v", "EPSG:4326", "EPSG:28992")
    # The origin of the Dutch grid is the tower of Amersfoort.
    assert_allclose([moved.x, moved.y], [[5.3872], [52.1552]], atol=1e-4)
    xr.testing.assert_allclose(xi.reproject(moved.to_dataset(), 28992), points, atol=0.01)


def test_reproject_refuses_what_it_cannot_move():
    with pytest.raises(xi.XinterpError, match="no CRS"):
        xi.reproject(xi.as_points(TABLE), 4326)
    with pytest.raises(xi.XinterpError, match="cannot hold 1 sample"):
        xi.reproject(xi.as_points({"lon": [170], "lat": [0]}), "+proj=ortho")
