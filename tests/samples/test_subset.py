"""Fitting, validating and screening from a bounded subset."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.spatial import KDTree

import xinterp as xi
from tests.notices import warns
from xinterp.kernels.ties import by_x_then_y
from xinterp.samples.lazy.frames import as_lazy
from xinterp.samples.lazy.subset import subset_of

COUNT, NOISE = 250_000, 0.1
WINDOW = xi.Grid.from_bounds((100, 100, 160, 160), 1)


@pytest.fixture(scope="module")
def frame():
    """One point to a square metre, of a field whose detail thinning would lose."""
    random = np.random.default_rng(1)
    x, y = random.uniform(0, 500, (2, COUNT))
    z = np.sin(x / 4) * np.cos(y / 5) + random.normal(0, NOISE, COUNT)
    return pd.DataFrame({"x": x, "y": y, "z": z})


def opened(frame, count=4):
    return xi.open_points(dd.from_pandas(frame.reset_index(drop=True), npartitions=count))["z"]


@pytest.fixture(scope="module")
def lazy(frame):
    return opened(frame)


def test_the_subset_is_bounded_keeps_the_spacing_and_ignores_the_partitions(frame, lazy):
    subset = subset_of(as_lazy(lazy))
    assert subset.total == COUNT and 9_000 < subset.points.sizes["point"] < 11_000
    places = np.column_stack([subset.patches.x, subset.patches.y])
    # Among random points of density 1, the nearest is 0.5 away on average.
    assert KDTree(places).query(places, 2)[0][:, 1].mean() == pytest.approx(0.5, rel=0.05)
    xr.testing.assert_identical(
        subset_of(as_lazy(opened(frame.sort_values("y"), 7))).points, subset.points
    )


@pytest.mark.parametrize(
    ("method", "parameter"), [(xi.IDW(), "radius"), (xi.ProjectedNeighbor(), "max_edge")]
)
def test_a_reach_is_chosen_said_and_recorded(frame, lazy, method, parameter):
    with warns("radius_chosen", match=f"`{parameter}` was set to") as said:
        found = xi.interpolate(lazy, WINDOW, method)
    recorded = xi.method_from_json(found.xinterp_method)
    assert 4 < getattr(recorded, parameter) < 10
    assert [f"set to {getattr(recorded, parameter):g}," in str(at.message) for at in said] == [True]
    near = frame[(frame[["x", "y"]] < 200).all(axis=1)]
    xr.testing.assert_allclose(found, xi.interpolate(near, WINDOW, method))


def test_the_automatic_fit_finds_the_noise_and_its_scores_are_true(lazy):
    with warns("radius_chosen", match="`radius` was set to"):
        fitted = xi.fit(lazy)
    assert fitted.method.variogram.nugget == pytest.approx(NOISE**2, rel=0.3)
    found = fitted.predict(WINDOW)
    error = float(np.sqrt(((found - np.sin(found.x / 4) * np.cos(found.y / 5)) ** 2).mean()))
    assert error < NOISE / 2
    with warns("scored_on_subset", match=r"scores come from 9,\d+ of the 250,000"):
        scores = fitted.cross_validate().scores
    assert scores["rmse"] == pytest.approx(np.hypot(error, NOISE), rel=0.05)
    with pytest.raises(xi.XinterpError, match="no wide gaps or blocks"):
        fitted.cross_validate(folds="blocks")
    with pytest.raises(xi.XinterpError, match="in memory"):
        fitted.simulate(WINDOW)


def test_a_report_says_that_it_describes_patches(lazy, tmp_path):
    with warns("scored_on_subset", match="scores come from"):
        xi.select(lazy, [xi.IDW(radius=3), xi.Nearest(radius=3)]).to_html(tmp_path / "a.html")
    page = (tmp_path / "a.html").read_text("utf-8")
    assert "patches of a larger point cloud" in page and "was mapped from" not in page


@pytest.mark.parametrize("method", [xi.IDW(radius=3), xi.Binned()], ids=str)
def test_one_code_for_no_data_among_them_all_is_found(frame, method):
    spoilt = frame.copy()
    spoilt.loc[777] = 12.5, 34.5, -9999
    with warns("nodata_code", match=r"In a subset.*-9999.*\(12.5, 34.5\).*--nodata"):
        xi.interpolate(opened(spoilt), WINDOW, method)


@pytest.mark.parametrize("digits", [-2, 0, 2])
def test_many_rounded_samples_are_sorted_as_numpy_sorts_them(frame, digits):
    x, y = frame[["x", "y"]][:60_000].round(digits).to_numpy().T
    np.testing.assert_array_equal(by_x_then_y(x, y), np.lexsort((y, x)))
