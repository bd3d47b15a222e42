"""`simulate`, `zones` and `contours`."""

import io
import json

import geopandas
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from numpy.testing import assert_allclose

import xinterp as xi

KRIGING = "-m kriging --variogram spherical --psill 0.59 --range 900 --nugget 0.05 --transform log"
ZINC = f"-v zinc --crs 28992 {KRIGING} -r 50"
METHOD = xi.Kriging(
    variogram=xi.Variogram("spherical", psill=0.59, range=900, nugget=0.05), transform="log"
)


@pytest.fixture
def parcels(folder):
    boxes = shapely.box([179_000, 179_500], 330_000, [179_500, 180_000], 330_600)
    table = geopandas.GeoDataFrame({"name": ["=a", "b"], "mean": 1}, geometry=boxes, crs=28992)
    table.to_file(folder / "parcels.gpkg")
    return table


def test_simulate_writes_a_band_for_each_realization(run, meuse):
    run(f"simulate meuse.csv z.tif {ZINC} --realizations 3 --seed 4 --clip 150 none")
    expected = xi.simulate(meuse["zinc"], "z.tif", METHOD, realizations=3, seed=4, clip=(150, None))
    with rasterio.open("z.tif") as file:
        assert_allclose(file.read(), expected, rtol=1e-6)


def test_zones_summarises_the_realizations(run, meuse, parcels):
    text = run(f"zones meuse.csv parcels.gpkg {ZINC} --threshold 500 --realizations 39").stdout
    table = pd.read_csv(io.StringIO(text))
    cube = xi.simulate(meuse["zinc"], xi.Grid.around(parcels, 50), METHOD, realizations=39)
    west = cube.sel(x=slice(179_000, 179_500)).values.reshape(39, -1)
    assert table["name"].tolist() == ["'=a", "b"] and (table["mean_original"] == 1).all()
    assert_allclose(table.loc[0, ["area", "coverage"]].astype(float), [300_000, 1])
    draws = {"mean": west.mean(1), "integral": 2500 * west.sum(1)}
    for name, values in (draws | {"area_above_500": 2500 * (west > 500).sum(1)}).items():
        found = [table.loc[0, name + end] for end in ("", "_stderr", "_q5", "_q95")]
        assert_allclose(found, [values.mean(), values.std(ddof=1), *np.sort(values)[[1, -2]]])


@pytest.mark.parametrize(("suffix", "column"), [(".geojson", "integral_q90"), (".shp", "int_q90")])
def test_zones_with_their_shapes(run, parcels, suffix, column):
    options = f"--label name --confidence 80 --realizations 10 -o out{suffix} --json"
    summary = json.loads(run(f"zones meuse.csv parcels.gpkg {ZINC} {options}").stdout)
    table = geopandas.read_file(f"out{suffix}")
    assert summary["written"] == [f"out{suffix}"] and table.crs == 28992 and column in table
    assert table.geom_equals(parcels).all() and table["name"].tolist() == ["=a", "b"]


def test_zones_gives_the_spread_and_the_total_above_a_limit(run, meuse, parcels):
    options = "--statistics std,integral_above_500 --realizations 20 -o out.shp"
    run(f"zones meuse.csv parcels.gpkg {ZINC} {options}")
    cube = xi.simulate(meuse["zinc"], xi.Grid.around(parcels, 50), METHOD, realizations=20)
    west = cube.sel(x=slice(179_000, 179_500)).values.reshape(20, -1)
    expected = [west.std(1).mean(), 2500 * (west * (west > 500)).sum(1).mean()]
    assert_allclose(geopandas.read_file("out.shp")[["std", "ig500"]].iloc[0], expected)


@pytest.mark.parametrize("suffix", [".gpkg", ".shp"])
def test_zones_keeps_attributes_that_are_named_like_its_columns(run, parcels, suffix):
    parcels[["geometry"]].assign(AREA=[7, 8], Mean=[3, 4]).to_file("lots.shp")
    run(f"zones meuse.csv lots.shp {ZINC} --realizations 20 -o out{suffix}")
    table = geopandas.read_file(f"out{suffix}")
    assert [name[:10] for name in table.columns[:2]] == ["AREA_origi", "Mean_origi"]
    assert table.iloc[0, :4].tolist() == pytest.approx([7, 3, 300_000, 1])


def test_contours_of_a_band(run, refuse):
    run(f"grid meuse.csv z.tif {ZINC} --bands estimate,stderr --mask outline.geojson")
    refuse("contours z.tif c.gpkg", "2 bands. Name one with `band` (--band)")
    run("contours z.tif c.gpkg --band zinc --levels 200,500 --filled")
    run("contours z.tif c.dxf --band 2 --interval 100")
    with rasterio.open("z.tif") as file:
        area = 2500 * np.isfinite(file.read(1)).sum()
    classes = geopandas.read_file("c.gpkg")
    assert classes["upper"][:2].tolist() == [200, 500] and classes.area.sum() == pytest.approx(area)
    assert {"100", "200"} <= set(geopandas.read_file("c.dxf")["Layer"])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("simulate square.csv z.tif -m idw", "cannot be simulated"),
        (f"zones meuse.csv parcels.gpkg {ZINC} -o parcels.gpkg --overwrite", "is also an input"),
        (f"zones meuse.csv parcels.gpkg {ZINC} -o out.tif", "cannot hold the table"),
        (f"zones meuse.csv parcels.gpkg {ZINC} --label nme", "Did you mean 'name'"),
        (f"zones meuse.csv parcels.gpkg {ZINC} --threshold high", "Unknown statistic"),
        ("contours river_distance.tif c.tif", "names no vector format"),
        ("contours river_distance.tif c.gpkg --levels 1,two", "Each level must be a finite"),
        ("contours meuse.csv c.gpkg", "Cannot read meuse.csv"),
    ],
)
def test_refusals(refuse, parcels, line, message):
    refuse(line, message)
