"""Statistics per cell, of samples in memory."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from affine import Affine
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import binned_statistic_2d

import xinterp as xi
from xinterp.solvers.cells import STATISTICS


def by_scipy(x, y, z, grid, statistic):
    (west, _, _, north), (width, height) = grid.bounds, grid.resolution
    rows, columns = grid.shape
    edges = -north + height * np.arange(rows + 1), west + width * np.arange(columns + 1)
    known = ~np.isnan(z)
    return binned_statistic_2d(-y[known], x[known], z[known], statistic, edges).statistic


@pytest.mark.may_warn("dropped_rows")
@pytest.mark.parametrize("statistic", STATISTICS)
@pytest.mark.parametrize(("count", "side"), [(5000, 1), (5000, 0.3), (40, 0.1)])
def test_it_equals_scipy_on_edges_repeats_and_gaps(statistic, count, side):
    random = np.random.default_rng(0)
    x, y = random.uniform(-1, 13, (2, count)).round(1)
    z = np.where(random.random(count) < 0.05, np.nan, 1e6 + random.normal(size=count).round(2))
    grid = xi.Grid.from_bounds((0, 0, 12, 9), side)
    found = xi.interpolate({"x": x, "y": y, "z": z}, grid, xi.Binned(statistic), chunks=(50, 7))
    assert_allclose(found, by_scipy(x, y, z, grid, statistic), rtol=1e-12, atol=1e-8)


@pytest.mark.may_warn("dropped_rows")
@pytest.mark.parametrize("percent", [0, 0.1, 2.5, 50, 95, 100])
def test_a_percentile_is_numpys_in_memory_lazily_and_after_storing(percent):
    random = np.random.default_rng(1)
    x, y = random.uniform(0, 1, (2, 900)) ** 3 * 9  # from hundreds in a cell down to none
    z = np.where(random.random(900) < 0.05, np.nan, random.lognormal(size=900).round(1))
    grid, method = xi.Grid.from_bounds((0, 0, 9, 9), 1), xi.Binned(f"q{percent}")
    expected = by_scipy(x, y, z, grid, lambda at: np.percentile(at, percent) if len(at) else np.nan)
    frame = pd.DataFrame({"x": x, "y": y, "z": z})
    found = xi.interpolate(frame, grid, method)
    assert_allclose(found, expected, rtol=1e-14)
    stored = xi.method_from_json(found.attrs["xinterp_method"])
    assert stored == method
    assert_array_equal(xi.interpolate(dd.from_pandas(frame, 3), grid, stored, chunks=4), found)


@pytest.mark.parametrize("statistic", ["q101", "q-5", "q", "p95", "qnan", 95, None])
def test_what_is_no_percentile_is_refused(statistic):
    with pytest.raises(xi.XinterpError, match='0 to 100, such as "q95"'):
        xi.Binned(statistic)


@pytest.mark.parametrize("transform", [Affine(1, 0, 0, 0, -1, 2), Affine(-1, 0, 2, 0, 1, 0)])
def test_an_edge_belongs_to_the_east_and_south_whichever_way_the_grid_runs(transform):
    points = {"x": [1, 0, 2, 2.01], "y": [1, 2, 2, 2], "z": [1, 2, 4, 8]}
    found = xi.interpolate(points, xi.Grid((2, 2), transform), xi.Binned("sum"))
    assert_array_equal(found.sel(x=[0.5, 1.5], y=[1.5, 0.5]), [[2, 4], [0, 1]])


def test_a_grid_in_another_crs_and_one_across_the_antimeridian(meuse):
    zinc = meuse["zinc"]
    moved, grid = xi.reproject(zinc, 4326), xi.Grid.around(zinc, 0.004, crs=4326)
    expected = by_scipy(moved.x.values, moved.y.values, zinc.values, grid, "max")
    assert_array_equal(xi.interpolate(zinc, grid, xi.Binned("max")), expected)
    points = {"lon": [179.5, -179.5, 180.5], "lat": [0.5] * 3, "z": [1, 2, 4]}
    grid = xi.Grid.from_bounds((179, 0, -179, 1), 1, 4326)
    assert_array_equal(xi.interpolate(points, grid, xi.Binned("sum")), [[1, 6]])


@pytest.mark.may_warn("duplicates")
def test_a_series_a_mask_and_a_method_for_each_variable():
    coords = {"x": ("point", [1.0, 1, 15]), "y": ("point", [5.0, 5, 5])}
    rain = xr.DataArray([[1, 3, 5], [np.nan, 2, np.nan]], coords, ("time", "point"), "rain")
    both = xr.Dataset({"rain": rain.assign_attrs(units="mm"), "near": rain})
    grid = xi.Grid.from_bounds((0, 0, 30, 10), 10)
    fitted = xi.fit(both, {"rain": xi.Binned("count"), "near": xi.Nearest()})
    found = fitted.predict(grid, mask=shapely.box(0, 0, 20, 10), output=["estimate"])
    assert_array_equal(found["rain"][:, 0], [[2, 1, np.nan], [1, 0, np.nan]])
    assert_array_equal(found["near"][0, 0], [2, 5, np.nan])
    assert found["rain"].units == "1"
    assert xi.method_from_json(found["rain"].xinterp_method) == xi.Binned("count")


def test_the_distance_to_samples_that_are_not_sorted():
    x, y = np.random.default_rng(0).uniform(0, 40, (2, 300)).round()
    grid = xi.Grid.from_bounds((0, 0, 40, 40), 1)
    found = xi.interpolate({"x": x, "y": y, "z": x}, grid, xi.Binned(), output="distance")
    assert_allclose(found, np.hypot(grid.x[:, None] - x, grid.y[:, None, None] - y).min(axis=2))


def test_what_has_no_cells_is_refused(meuse):
    with pytest.raises(xi.XinterpError, match="Did you mean 'median'"):
        xi.Binned("medain")
    with pytest.raises(xi.XinterpError, match="Give a `Grid`"):
        xi.interpolate(meuse["zinc"], meuse, xi.Binned())
    for function in (xi.cross_validate, xi.densify):
        with pytest.raises(xi.XinterpError, match="nothing at a point"):
            function(meuse["zinc"], xi.Binned())
