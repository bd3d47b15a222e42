"""No output replaces a file that the command reads, however that file is reached."""

import os
import shutil
import subprocess
import sys

import geopandas
import pytest
import rasterio
import rasterio.shutil
import rioxarray
import shapely

import xinterp as xi

MEUSE = "-v zinc --crs 28992 --overwrite"


@pytest.fixture
def inputs(folder):
    (folder / "best.json").write_text(xi.IDW().to_json())
    (folder / "mesh.csv").write_text("a,b,c\n0,1,2\n1,2,3\n")
    (folder / "sites.csv").write_text("id,x,y\na,0,0\nb,9,9\n")
    (folder / "rain.csv").write_text("id,z\na,1\nb,2\n")
    with rioxarray.open_rasterio("river_distance.tif", masked=True) as distance:
        for name in "dem.nc", "dem.zarr":
            xi.write(distance.squeeze("band", drop=True).rename("z"), name)
    shutil.copy("meuse.csv", "dem.zarr")
    rasterio.shutil.copy("river_distance.tif", "inner.vrt", driver="VRT")
    text = (folder / "inner.vrt").read_text()
    (folder / "outer.vrt").write_text(text.replace("river_distance.tif", "inner.vrt"))
    geopandas.read_file("outline.geojson").to_file("outline.shp")
    corners = shapely.points([0, 30, 0], [0, 0, 20])
    geopandas.GeoDataFrame({"z": [1, 2, 3]}, geometry=corners, crs=28992).to_file("wells.shp")
    os.link("river_distance.tif", "hard.tif")


def test_an_input_is_never_replaced(inputs, refuse):
    for line in [
        f"validate meuse.csv {MEUSE} -m best.json --output best.json",
        f"select meuse.csv {MEUSE} --candidates best.json,nearest --save best.json",
        "predict square.csv square.csv -o mesh.csv -m projected-neighbor --triangles mesh.csv "
        "--overwrite",
        f"grid meuse.csv dem.nc {MEUSE} --covariate h=NETCDF:dem.nc:z",
        f"grid meuse.csv dem.nc {MEUSE} --like NETCDF:dem.nc:z",
        f"grid meuse.csv dem.zarr {MEUSE} --mask dem.zarr",
        f"grid meuse.csv hard.tif {MEUSE} --like river_distance.tif",
        f"grid meuse.csv river_distance.tif {MEUSE} --covariate h=outer.vrt",
        "grid outer.vrt river_distance.tif -m nearest --overwrite",
        f"validate meuse.csv {MEUSE} -m idw --output meuse.csv",
        f"validate 'meuse*.csv' {MEUSE} -m idw --output meuse.csv",
        f"predict meuse.csv square.csv -o square.csv {MEUSE} -m idw",
        "predict rain.csv square.csv --stations sites.csv -o sites.csv -m idw --overwrite",
        "predict wells.shp square.csv -o wells.dbf -m idw --overwrite",
        f"predict meuse.csv meuse.csv -o outline.dbf {MEUSE} -m idw --mask outline.shp",
    ]:
        refuse(line, "is also an input")
    refuse(f"grid dem.zarr/meuse.csv dem.zarr {MEUSE} -m idw", "holds the input")


def test_the_extent_of_the_mask(folder, run):
    (folder / "field.geojson").write_text(shapely.to_geojson(shapely.box(-1000, -1000, 1000, 1000)))
    line = "grid square.csv a.tif -m idw -r 10 --mask field.geojson --overwrite"
    assert "cuts off 100% of the mask" in run(line).stderr
    assert "cuts off" not in run(f"{line} --extent mask").stderr
    with rasterio.open("a.tif") as file:
        assert file.bounds == (-1000, -1000, 1000, 1000)


def test_a_resolution_that_was_meant_in_metres(run):
    result = run("grid meuse.csv a.tif -v zinc --crs 28992 --reproject 4326 -m idw -r 10")
    assert "cells are 10° wide" in result.stderr and "--to-crs" in result.stderr


def test_a_scale_too_small_to_compute_with(refuse):
    refuse("grid square.csv a.tif -m rbf --scale 1e-320", "scale must be")


def test_help_on_a_console_that_lacks_its_letters():
    command = [sys.executable, "-m", "xinterp", "grid", "--help"]
    environment = os.environ | {"PYTHONIOENCODING": "cp932"}
    assert b"--resolution" in subprocess.check_output(command, env=environment)
