"""A raster's steps are matched to the samples' although a file has rounded their labels."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import xinterp as xi
from tests.notices import warns
from tests.rasters import raster

pytestmark = pytest.mark.filterwarnings("error::xinterp.XinterpWarning")
TIMES = pd.date_range("2024-06-01 00:05", periods=3, freq="5min")


def kept_cells(own, of_the_mask, dim="time"):
    """Each step of the mask keeps another cell, which shows the step that was taken."""
    coords = {dim: own, "x": ("point", [1001.0, 1029]), "y": ("point", [4999.0, 4981])}
    samples = xr.DataArray(np.ones((len(own), 2)), coords, (dim, "point"), "z").rio.write_crs(28992)
    mask = raster(np.eye(3)[: len(of_the_mask), None].repeat(2, axis=1))
    mask = mask.rename(time=dim).assign_coords({dim: of_the_mask})
    found = xi.interpolate(samples, mask.isel({dim: 0}, drop=True), xi.Nearest(), mask=mask)
    return found.notnull().values[:, 0].argmax(axis=1)


def as_decoded(days, calendar="standard"):
    attrs = {"units": "days since 1900-01-01", "calendar": calendar}
    return xr.decode_cf(xr.Dataset(coords={"time": ("time", days, attrs)})).get_index("time")


@pytest.mark.parametrize("decimals", [5, 8, 12])
def test_times_that_were_stored_as_days(decimals):
    days = ((TIMES - pd.Timestamp("1900-01-01")) / pd.Timedelta("1D")).to_numpy().round(decimals)
    assert (as_decoded(days) != TIMES).any()
    assert_array_equal(kept_cells(TIMES, as_decoded(days)), [0, 1, 2])
    assert_array_equal(kept_cells(as_decoded(days[1:]), TIMES[::-1]), [1, 0])
    assert_array_equal(kept_cells(TIMES[:1], as_decoded(days[:1])), [0])


def test_times_of_a_model_s_calendar():
    own, rounded = (as_decoded(np.arange(3.0) + at, "360_day") for at in (0, 4e-9))
    assert_array_equal(kept_cells(own[1:], rounded), [1, 2])


def test_depths_in_single_precision():
    depths = np.array([0.1, 0.2, 0.7])
    assert_array_equal(kept_cells(depths[::-1], depths.astype("float32"), "depth"), [2, 1, 0])


@pytest.mark.parametrize(("step", "shift"), [("5min", "2s"), ("10ms", "3ms")])
def test_other_times_do_not_match(step, shift):
    times = pd.date_range("2024-06-01", periods=3, freq=step)
    with pytest.raises(xi.XinterpError, match="no map for 3 steps"):
        kept_cells(times, times + pd.Timedelta(shift))


def test_a_lone_map_of_another_time_gets_a_warning():
    with warns("dates_differ"):
        kept_cells(TIMES[:1], TIMES[1:2])
