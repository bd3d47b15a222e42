"""Distances to the samples, `max_gap`, and probabilities."""

import numpy as np
import pytest
import rasterio
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from pyproj import Geod
from scipy.spatial import KDTree

import xinterp as xi
from tests.oracles import cells_of, layout, samples_at, xy_of

GRID = xi.Grid.from_bounds((0, 0, 100, 100), 4)
SAMPLES = samples_at(layout("lines", 90, 0)) + 3
MODEL = xi.Variogram("exponential", psill=0.6, range=20)


def gaps_to(samples):
    return KDTree(xy_of(samples.dropna("point"))).query(cells_of(GRID))[0].reshape(GRID.shape)


@pytest.mark.parametrize("method", [xi.IDW(), xi.Kriging(), xi.ProjectedNeighbor()], ids=str)
def test_each_step_has_its_own_distances(method):
    series = xr.concat([SAMPLES, SAMPLES.where(SAMPLES.x < 50), SAMPLES], "time")
    found = xi.interpolate(series, GRID, method, output="distance", chunks={"time": 2, "x": 9})
    assert_allclose(found, [gaps_to(step) for step in series])


def test_distances_in_longitude_and_latitude_are_metres():
    one = xi.as_points({"x": [5.0], "y": [52.0], "z": [1.0]}, crs=4326)["z"]
    found = xi.interpolate(one, {"x": [5.1], "y": [52.1]}, xi.Nearest(), output="distance")
    assert_allclose(found, Geod(ellps="WGS84").inv(5, 52, 5.1, 52.1)[2], rtol=1e-6)
    assert found.attrs["units"] == "m"


def test_max_gap_blanks_far_cells_under_a_flag_of_its_own(tmp_path):
    plain, near = (
        xi.interpolate(SAMPLES, GRID, xi.IDW(), output=["estimate", "flags"], max_gap=gap)
        for gap in (None, 7)
    )
    is_far = gaps_to(SAMPLES) > 7
    assert_array_equal(near["z"], np.where(is_far, np.nan, plain["z"]))
    assert_array_equal(near["z_flags"], 256 * is_far)
    assert near["z_flags"].attrs["flag_meanings"].endswith("outside_crs beyond_max_gap")
    assert plain["z_flags"].dtype == np.uint8 and len(plain["z_flags"].attrs["flag_masks"]) == 8
    with rasterio.open(xi.write(near["z_flags"], tmp_path / "flags.tif")) as file:
        assert_array_equal(file.read(1), 256 * is_far)
    with pytest.raises(xi.XinterpError, match="max_gap must be"):
        xi.interpolate(SAMPLES, GRID, xi.IDW(), max_gap=0)


@pytest.mark.parametrize("transform", [None, "log", "sqrt"])
def test_below_is_the_inverse_of_a_quantile(transform):
    fitted = xi.fit(SAMPLES, xi.Kriging(variogram=MODEL, transform=transform))
    place = {"x": [50.0], "y": [45.0]}
    limit = fitted.predict(place, output="q30").item()
    chances = fitted.predict(place, output=[f"below_{limit}", f"above_{limit}"]).to_dataarray()
    assert_allclose(chances.values.ravel(), [0.3, 0.7])
    assert fitted.predict(place, output="below_2", clip=(2, None)) == 0


@pytest.mark.parametrize("neighbors", [12, "all"])
@pytest.mark.parametrize("transform", [None, "sqrt"])
def test_a_gauge_that_reads_zero_is_neither_above_nor_below_it(neighbors, transform):
    rain = np.maximum(SAMPLES - 3, 0) * 20
    method = xi.Kriging(variogram=MODEL, neighbors=neighbors, transform=transform)
    found = xi.interpolate(rain, rain, method, output=["above_0", "below_0"])
    assert_array_equal(found["z_above_0"], rain > 0)
    assert not found["z_below_0"].any()
