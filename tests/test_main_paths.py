"""One pass through each dependency. CI also runs this on the lowest versions that are declared."""

import json
import pickle

import fsspec
import laspy
import numpy as np
import openpyxl
import pandas as pd
import pyogrio
import pytest
import shapely
import xarray as xr
from click.testing import CliRunner
from distributed import Client
from numpy.testing import assert_allclose

import xinterp as xi
from tests.rasters import open_cf, read
from tests.weather import GRID, scene
from xinterp.cli.main import main

LOOPBACK = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
GIVEN = xi.Kriging(variogram=xi.Variogram("spherical", psill=1e5, range=900, nugget=1e4))


@pytest.fixture(scope="module")
def maps(meuse, data):
    return xi.interpolate(
        meuse["zinc"],
        xi.Grid.around(meuse, 100),
        GIVEN,
        output=["estimate", "stderr"],
        mask=data / "meuse" / "outline.geojson",
        covariates={"river": data / "meuse" / "river_distance.tif"},
        chunks=20,
    )


def test_the_default_job(tmp_path, data):
    arguments = [data / "meuse" / "meuse.csv", tmp_path / "zinc.tif", "--plot", tmp_path / "a.png"]
    options = "-v zinc --crs 28992 -r 100 --mask hull --bands estimate,stderr --cog --json"
    result = CliRunner().invoke(main, ["grid", *map(str, arguments), *options.split()])
    assert result.exit_code == 0, result.output
    assert json.loads(result.stdout)["variables"]["zinc"]["scores"]["rmse"] < 250
    assert 300 < np.nanmean(read(tmp_path / "zinc.tif")[0]) < 600
    assert (tmp_path / "a.png").stat().st_size > 10_000


@pytest.mark.parametrize("extension", [".tif", ".zarr", ".nc"])
def test_every_format_on_threads_and_on_a_cluster(tmp_path, maps, extension):
    expected = maps.to_dataarray().values

    def written(name):
        path = xi.write(maps, tmp_path / f"{name}{extension}")
        # Zarr 3.0 lists a store's variables in any order.
        return read(path) if extension == ".tif" else open_cf(path)[list(maps)].to_dataarray()

    assert_allclose(written("a"), expected, rtol=1e-6)
    with Client(processes=False, n_workers=1, **LOOPBACK):
        assert_allclose(written("b"), expected, rtol=1e-6)
    assert xi.Grid.like(tmp_path / f"a{extension}") == xi.Grid.like(maps)


@pytest.mark.parametrize("extension", [".zarr", ".nc"])
def test_a_series_in_degrees(tmp_path, extension):
    table = pd.DataFrame({"lon": [4, 5, 6] * 2, "lat": [51, 53, 52] * 2, "z": [1, 1, 1, 2, 2, 2]})
    table["day"] = pd.date_range("2024-01-01", periods=2).repeat(3)
    samples = xi.as_points(table, time="day")
    cube = xi.interpolate(samples, xi.Grid.around(samples, 50_000, crs=3035), xi.IDW())
    for day in range(2):
        path = xi.write(cube.isel(time=day), tmp_path / f"a{extension}", append="time", resume=True)
    back = open_cf(path)
    assert_allclose(back["z"].mean(["y", "x"]), [1, 2], rtol=1e-6)
    assert (back["time"].values == samples["time"].values).all()


@pytest.mark.parametrize("extension", [".csv", ".parquet", ".xlsx", ".gpkg", ".nc"])
def test_every_reader(tmp_path, extension):
    table = pd.DataFrame({"x": [0.0, 10, 20], "y": [5.0, 0, 5], "z": [1.5, 2.5, 3.5]})
    path = tmp_path / f"points{extension}"
    if extension == ".xlsx":
        book = openpyxl.Workbook()
        for row in [list(table), *table.values.tolist()]:
            book.active.append(row)
        book.save(path)
    elif extension == ".gpkg":
        places = shapely.to_wkb(shapely.points(table[["x", "y"]].values))
        pyogrio.raw.write(
            str(path), places, [table["z"].values], ["z"], geometry_type="Point", crs="EPSG:28992"
        )
    elif extension == ".nc":
        xr.Dataset.from_dataframe(table).to_netcdf(path)
    else:
        getattr(table, f"to_{extension[1:]}")(path, index=False)
    points = xi.read_points(path)
    assert_allclose([points[name] for name in table], table.values.T)


def test_a_fit_pickles_and_serves_scikit_learn(meuse):
    from sklearn.model_selection import KFold, cross_val_score

    fitted = pickle.loads(pickle.dumps(xi.fit(meuse["zinc"], GIVEN)))
    assert_allclose(fitted.predict(meuse), meuse["zinc"])
    places, folds = np.column_stack([meuse.x, meuse.y]), KFold(3, shuffle=True, random_state=0)
    assert cross_val_score(xi.Regressor(GIVEN), places, meuse["zinc"].values, cv=folds).mean() > 0.3


@pytest.mark.may_warn("outliers")
def test_a_url_and_a_covariate_that_changes(tmp_path):
    gauges, radar = scene(2)
    cube = xi.interpolate(gauges, GRID, xi.Kriging(), covariates={"radar": radar.chunk(time=1)})
    url = xi.write(cube, "memory://main-paths/rain.zarr", dtype="float64")
    fsspec.filesystem("memory").get(url, str(tmp_path / "rain.zarr"), recursive=True)
    assert_allclose(read(tmp_path / "rain.zarr"), cube)


def test_a_compressed_point_cloud(tmp_path):
    cloud = laspy.create(point_format=6, file_version="1.4")
    cloud.x, cloud.y, cloud.z = np.array([[5.0, 6, 15], [5, 6, 5], [1, 3, 7]])
    cloud.write(tmp_path / "a.laz")
    heights = xi.open_points(tmp_path / "a.laz")["z"]
    assert_allclose(
        xi.interpolate(heights, xi.Grid.from_bounds((0, 0, 20, 10), 10), xi.Binned()), [[2, 7]]
    )


def test_zones_and_contours(tmp_path, maps):
    zinc = maps["zinc"].compute()
    zones = xi.zonal_statistics(zinc, [shapely.box(*xi.Grid.like(zinc).bounds)])
    assert_allclose(zones["mean"], zinc.mean())
    path = xi.write(xi.contours(zinc, [300, 600]), tmp_path / "lines.gpkg")
    assert set(pyogrio.read_dataframe(path)["level"]) == {300, 600}
