import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

import xinterp as xi
from tests.notices import warns
from xinterp.cli.main import main

TABLE = "well,x,y,v,kind\nA,0,0,1,2\nB,9,0,2,7\nC,0,9,bad,2\nD,9,9,4,2\nE,5,5,5,\n"


@pytest.mark.parametrize(
    ("options", "values"),
    [
        ({"exclude": {"well": "c"}}, [1, 2, 4, 5]),
        ({"exclude": {"Well": ["C", "A"]}}, [2, 4, 5]),
        ({"exclude": {"well": "C,A", "kind": []}}, [2, 4, 5]),
        ({"exclude": {"well": "C", "kind": [7, 18]}}, [1, 4, 5]),
        ({"exclude": {"well": "C", "kind": ""}}, [1, 2, 4]),
        ({"exclude": {"well": ["B", "C"]}, "where": {"kind": 2}}, [1, 4]),
        ({"exclude": {"well": "C"}, "where": {"well": ["C", "D"]}}, [4]),
    ],
)
def test_excluded_rows_are_never_read(read, options, values):
    assert read(TABLE, **options)["v"].values.tolist() == values


def test_a_mistyped_exclusion_is_pointed_out(read):
    with warns("nothing_excluded", match="'DD'.*--exclude.*Did you mean 'D'"):
        assert read(TABLE, exclude={"well": ["C", "DD"]}).sizes["point"] == 4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"exclude": {"wel": "A"}}, "--exclude.*Did you mean 'well'"),
        ({"exclude": "well=A"}, "`exclude` maps columns"),
        ({"exclude": {"well": list("ABCDE")}}, "No row is left"),
        ({"exclude": {"well": "B"}, "where": {"kind": 7}}, "No row meets all"),
    ],
)
def test_an_unusable_exclusion_is_refused(save, options, message):
    with pytest.raises(xi.XinterpError, match=message):
        xi.read_points(save(TABLE), **options)


def test_stations_and_times_are_excluded(save, tmp_path):
    stations = save("code,x,y\nA,0,0\nB,5,5\n", "stations.csv")
    wide = save("date,A,B\n2024-01-01,1,2\n2024-01-02,3,4\n")
    exclude = {"code": "A", "date": "2024-01-01"}
    assert xi.read_points(wide, stations=stations, exclude=exclude)["value"].item() == 4
    whole = xi.read_points(wide, stations=stations)
    xr.Dataset(whole.data_vars, whole.coords).drop_encoding().to_netcdf(tmp_path / "a.nc")
    exclude = {"code": "A", "time": "2024-01-01"}
    assert xi.read_points(tmp_path / "a.nc", exclude=exclude)["value"].item() == 4


def test_lazy_samples_and_the_command_line_exclude_too(tmp_path):
    (tmp_path / "tiles").mkdir()
    for name, kinds in ("a", [2, 7, 18]), ("b", [2, 2, 2]), ("c", [7, 7, 7]):
        frame = pd.DataFrame({"x": [1.0, 2, 3], "y": [1.0, 3, 2], "z": 1.0, "kind": kinds})
        frame.to_parquet(tmp_path / "tiles" / f"{name}.parquet")
    points = xi.open_points(tmp_path / "tiles", exclude={"kind": [7, 18]})["z"]
    grid = xi.Grid.from_bounds((0, 0, 4, 4), 4)
    assert np.asarray(xi.interpolate(points, grid, xi.Binned("count"))).item() == 4
    options = [
        "-v",
        "z",
        "-m",
        "binned",
        "--statistic",
        "count",
        "-r",
        "4",
        "--bounds",
        "0",
        "0",
        "4",
        "4",
        "--exclude",
        "kind=7,18",
    ]
    for source, count in ("tiles", 4), ("tiles/a.parquet", 1):
        out = tmp_path / f"{count}.nc"
        result = CliRunner().invoke(main, ["grid", str(tmp_path / source), str(out), *options])
        assert result.exit_code == 0, result.output
        assert xr.load_dataset(out)["z"].item() == count
