import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

import xinterp as xi
from xinterp.cli.main import main


@pytest.fixture
def readings():
    x, y, height = np.random.default_rng(0).uniform(0, 900, (3, 12))
    days = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=3), "level": [5.0, 9, 7]})
    table = pd.DataFrame({"x": x, "y": y, "height": height}).merge(days, how="cross")
    return table.assign(t=table.pop("level") - 0.01 * table.height).drop(index=[4, 9])


def test_a_stations_height_can_be_named_as_a_covariate(readings):
    readings.loc[0, "height"] = np.nan
    points = xi.as_points(readings, time="date")
    assert points["height"].dims == ("point",)
    method = xi.Kriging(variogram=xi.Variogram("exponential", psill=1, range=300))
    fitted = xi.fit(points["t"], method, covariates=["height"])
    found = fitted.predict(xi.as_points({"x": [400], "y": [400], "height": [100]}))
    np.testing.assert_allclose(np.ravel(found), [4, 8, 6])


def test_measurements_that_happen_not_to_change_stay_variables(readings):
    once = readings.height.where(readings.date == "2024-01-01")
    points = xi.as_points(readings.assign(snow=0.0, once=once), time="date")
    assert set(points.data_vars) == {"t", "snow", "once"}
    assert set(xi.as_points(readings.drop(columns="t"), time="date").data_vars) == {"height"}


def test_the_command_line_maps_such_a_column_if_asked(readings, tmp_path):
    readings.to_csv(tmp_path / "a.csv", index=False)
    files = [str(tmp_path / name) for name in ("a.csv", "a.nc")]
    options = ["-v", "t", "-v", "height", "--time", "date", "-m", "idw", "-r", "300"]
    assert CliRunner().invoke(main, ["grid", *files, *options]).exit_code == 0
    assert xr.load_dataset(files[1])["height"].dims == ("time", "y", "x")
