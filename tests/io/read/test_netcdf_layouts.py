import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import xinterp as xi

nan = np.nan


def casts(path, coords=(), **observed):
    """Each variable on a dimension of its own, from a list of values for each of three casts."""
    data = xr.Dataset({"lon": ("cast", [1.0, 2, 3]), "lat": ("cast", [5.0, 7, 6])})
    for name, by_cast in observed.items():
        data[name] = (f"{name}_obs", np.concatenate(by_cast))
        data[f"{name}_rows"] = (
            "cast",
            list(map(len, by_cast)),
            {"sample_dimension": f"{name}_obs"},
        )
    data.set_coords(list(coords)).to_netcdf(path / "a.nc")
    return path / "a.nc"


def test_variables_that_count_their_observations_apart(tmp_path):
    file = casts(tmp_path, T=[[1.0, 2], [3], []], S=[[30.0], [31], [32]])
    for name, values, x in ("T", [1, 2, 3], [1, 1, 2]), ("S", [30, 31, 32], [1, 2, 3]):
        points = xi.read_points(file, columns=name)
        assert_array_equal([points[name], points.x], [values, x])
    both = xi.read_points(file)
    assert_array_equal(
        [both.x, both["T"], both["S"]],
        [[1, 1, 1, 2, 3], [1, 2, nan, 3, nan], [nan, nan, 30, 31, 32]],
    )
    with pytest.raises(xi.XinterpError, match="No column is named 'Q'.*T, S"):
        xi.read_points(file, columns="Q")


@pytest.mark.parametrize("coords", [[], ["z"]])
def test_depths_on_their_own_dimension_stay_with_their_values(tmp_path, coords):
    file = casts(tmp_path, coords, z=[[0.0, 9], [0], [0, 8]], T=[[1.0, 2], [], [4, 5]])
    points = xi.read_points(file, where={"z": 0}, columns="T")
    assert_array_equal(points["T"].dropna("point"), [1, 4])
    assert_array_equal(points.x[points["T"].notnull()], [1, 3])


@pytest.mark.parametrize(
    "units", ["months since 1960-01-01", "years since 1900-1-1", "hours since 0000-01-01 00:00:00"]
)
def test_times_that_are_no_dates_stay_numbers(tmp_path, units):
    values = np.arange(8.0).reshape(2, 2, 2)
    coords = {"time": ("time", [0.5, 1.5], {"units": units}), "y": [1.0, 0], "x": [0.0, 1]}
    xr.Dataset({"v": (("time", "y", "x"), values)}, coords).to_netcdf(tmp_path / "a.nc")
    points = xi.read_points(tmp_path / "a.nc")
    assert_array_equal(points["v"], values.reshape(2, 4))
    maps = xi.interpolate(points["v"], xi.Grid.from_bounds((0, 0, 1, 1), 1), xi.IDW())
    xi.write(maps, tmp_path / "maps.nc")
    written = xr.load_dataset(tmp_path / "maps.nc", decode_times=False).time
    assert (written.values.tolist(), written.attrs["units"]) == ([0.5, 1.5], units)
