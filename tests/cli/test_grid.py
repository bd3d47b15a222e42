"""`xinterp grid` gives the library's map, and refuses what it would ignore."""

import json
import shutil
import subprocess

import numpy as np
import pytest
import rasterio
from numpy.testing import assert_allclose, assert_array_equal
from rio_cogeo import cog_validate

import xinterp as xi
from tests.rasters import open_cf, read
from xinterp.methods.table import METHODS

ZINC = "grid meuse.csv zinc.tif -v zinc --crs 28992 -r 100"
SQUARE = "grid square.csv z.tif -m idw"
KNOWN = "-m kriging --variogram spherical --psill 1e5 --range 900 --nugget 2e4"
VARIOGRAM = xi.Variogram("spherical", psill=1e5, range=900, nugget=2e4)


def expect(meuse, method, **options):
    maps = xi.interpolate(meuse[["zinc"]], xi.Grid.around(meuse, 100), method, **options)
    return maps.to_dataarray().values.astype("float32")


def test_the_first_example_needs_no_method(run):
    result = run(f"{ZINC} --bands estimate,stderr")
    assert result.stdout == ""
    for words in (
        "155 used, 0 dropped",
        "Kriging",
        " m",
        "RMSE",
        "40 rows × 28 columns",
        "zinc.tif",
    ):
        assert words in result.stderr
    with rasterio.open("zinc.tif") as file:
        assert file.descriptions == ("zinc", "zinc_stderr")
        assert (file.crs.to_epsg(), file.transform.a, file.transform.e) == (28992, 100, -100)
        assert isinstance(xi.method_from_json(file.tags()["xinterp_method"]), xi.Kriging)


@pytest.mark.skipif(not shutil.which("gdalinfo"), reason="GDAL's programs are not installed")
def test_gdalinfo_sees_the_georeference(run):
    run(f"{ZINC} {KNOWN} --bands estimate,stderr")
    info = json.loads(subprocess.check_output(["gdalinfo", "-json", "zinc.tif"]))
    assert info["geoTransform"] == [178600, 100, 0, 333700, 0, -100]
    assert info["coordinateSystem"]["wkt"].endswith('ID["EPSG",28992]]')
    bands = [(band["description"], band["noDataValue"]) for band in info["bands"]]
    assert bands == [("zinc", "NaN"), ("zinc_stderr", "NaN")]


def test_one_command_makes_a_masked_log_kriged_map(run, meuse, folder):
    run(
        f"{ZINC} -m kriging --transform log --mask outline.geojson "
        "--covariate dist=river_distance.tif --bands estimate,stderr,above_500"
    )
    options = {"mask": "outline.geojson", "covariates": {"dist": "river_distance.tif"}}
    outputs = ["estimate", "stderr", "above_500"]
    bands = read(folder / "zinc.tif")
    assert_allclose(
        bands, expect(meuse, xi.Kriging(transform="log"), output=outputs, **options), 1e-6
    )
    assert 0.3 < np.isfinite(bands[0]).mean() < 0.6
    assert np.nanmin(bands[2]) < 0.05 < 0.95 < np.nanmax(bands[2]) <= 1


@pytest.mark.may_warn("overshoot")
@pytest.mark.parametrize(
    ("options", "method"),
    [
        ("-m idw --power 3 --neighbors all", xi.IDW(power=3, neighbors="all")),
        ("-m IDW --radius 300 --min-neighbors 2", xi.IDW(radius=300, min_neighbors=2)),
        ("-m tin --max-edge 400", xi.ProjectedNeighbor(max_edge=400)),
        ("-m linear", xi.ProjectedNeighbor()),
        ("-m rbf --scale 50 --smoothing 0.1", xi.RBF(scale=50, smoothing=0.1)),
        (f"{KNOWN} --no-exact --trend 1", xi.Kriging(variogram=VARIOGRAM, exact=False, trend=1)),
        (f"--block {KNOWN}", xi.Kriging(variogram=VARIOGRAM, block=True)),
        (f"--block 40 80 {KNOWN}", xi.Kriging(variogram=VARIOGRAM, block=(40, 80))),
        (f"{KNOWN} --block 40", xi.Kriging(variogram=VARIOGRAM, block=(40, 40))),
    ],
)
def test_a_method_s_parameters_are_options(run, meuse, folder, options, method):
    run(f"{ZINC} -q {options}")
    assert_array_equal(read(folder / "zinc.tif"), expect(meuse, method))


@pytest.mark.parametrize("name", METHODS)
def test_every_method_of_the_table_runs(run, name):
    radius = "--radius 500" if METHODS[name] is xi.KernelSmoother else ""
    summary = json.loads(run(f"{ZINC} -m {name} {radius} --json").stdout)["variables"]["zinc"]
    assert type(xi.method_from_json(json.dumps(summary["method"]))) is METHODS[name]
    assert name == "binned" or 100 < summary["scores"]["rmse"] < 400


def test_triangles_come_from_a_file(run, refuse, folder):
    (folder / "one.csv").write_text("a,b,c\n0,1,2\n")
    run("grid square.csv z.tif -r 10 -m tin --triangles one.csv")
    assert np.isfinite(read(folder / "z.tif")[0]).tolist() == [
        [True, False, False],
        [True, True, False],
    ]
    (folder / "bad.csv").write_text("0,1,2\n1,2,3.5\n")
    refuse("grid square.csv other.tif -m tin --triangles bad.csv", "Line 2 of bad.csv")


@pytest.mark.parametrize(
    ("options", "shape", "bounds"),
    [
        ("-r 10", (2, 3), (0, 0, 30, 20)),
        ("-r 10,5 --margin 10", (8, 5), (-10, -10, 40, 30)),
        ("-r 10 --bounds -20 -10 25 20", (3, 5), (-20, -10, 30, 20)),
        ("--bounds 0 0 40 20", (200, 400), (0, 0, 40, 20)),
    ],
)
def test_the_grid_s_options(run, options, shape, bounds):
    run(f"{SQUARE} {options}")
    with rasterio.open("z.tif") as file:
        assert (file.shape, tuple(file.bounds), file.crs) == (shape, bounds, None)


def test_like_copies_a_raster_s_cells(run):
    run("grid meuse.csv zinc.tif -v zinc -m idw --like river_distance.tif")
    with rasterio.open("zinc.tif") as file, rasterio.open("river_distance.tif") as like:
        assert (file.shape, file.transform, file.crs) == (like.shape, like.transform, like.crs)


@pytest.mark.parametrize("extension", [".zarr", ".nc"])
def test_dated_stations_in_degrees_become_a_projected_cube(run, folder, extension):
    places = [(5, 50), (6, 50), (5, 51)]
    rows = [f"{x},{y},2024-01-0{day},{day}" for day in (1, 2) for x, y in places]
    (folder / "pm.csv").write_text("\n".join(["lon,lat,date,pm10", *rows]))
    result = run(f"grid pm.csv pm{extension} --time date --to-crs 3035 -r 20000 -m idw")
    assert "imply EPSG:4326" in result.stderr
    cube = open_cf(folder / f"pm{extension}").pm10
    assert (cube.dims, cube.rio.crs.to_epsg()) == (("time", "y", "x"), 3035)
    assert_allclose(cube.mean(["y", "x"]), [1, 2])


def test_reproject_changes_the_crs_that_measures_distance(run):
    summary = json.loads(run(f"{ZINC} -m idw --reproject 2263 -r 1000 --json").stdout)
    assert summary["grid"]["crs"] == "EPSG:2263"
    assert "foot" in summary["variables"]["zinc"]["method"]["parameters"]["distance_unit"]


def test_json_holds_the_whole_summary(run):
    result = run(f"{ZINC} -v om -m idw --json")
    summary = json.loads(result.stdout)
    assert (summary["variables"]["om"]["used"], summary["variables"]["om"]["dropped"]) == (153, 2)
    assert summary["grid"]["shape"] == [40, 28]
    assert (summary["bands"], summary["written"]) == (["zinc", "om"], ["zinc.tif"])
    assert "Grid" not in result.stderr


def test_clip_and_packing(run, meuse, folder):
    run(
        f"{ZINC} {KNOWN} --clip 200 none --bands estimate --bands above_500 --cog --dtype int16 "
        "--output-nodata -1 --scale-factor zinc=0.1 --scale-factor zinc_above_500=0.001 "
        "--add-offset 0 --compress zstd --chunks 16"
    )
    assert cog_validate("zinc.tif", quiet=True)[0]
    with rasterio.open("zinc.tif") as file:
        assert (file.dtypes[0], file.nodata, file.scales) == ("int16", -1, (0.1, 0.001))
    expected = expect(meuse, xi.Kriging(variogram=VARIOGRAM), clip=(200, None))[0]
    assert expected.min() == 200
    assert_allclose(read(folder / "zinc.tif")[0], expected, atol=0.0501)


def test_reader_options_reach_the_reader(run, folder):
    (folder / "lab.csv").write_text("a;b;z;junk\n0;0;<5,0;1\n1;0;2,5;oops\n0;1;-9999;3\n")
    line = "grid lab.csv z.tif -x a -y b -v z --nodata -9999 --detection-limit half --decimal ,"
    assert "2 used, 1 dropped" in run(f"{line} -m idw -r 0.5").stderr
    assert_allclose(read(folder / "z.tif"), 2.5)


def test_an_output_is_replaced_only_on_request(run, refuse, folder):
    (folder / "z.tif").write_text("old")
    refuse(SQUARE, "--overwrite")
    run(f"{SQUARE} -r 10 --overwrite")
    assert read(folder / "z.tif").shape == (1, 2, 3)


def test_the_free_disk_is_checked_first(run, refuse, monkeypatch, folder):
    usage = shutil.disk_usage(folder)._replace(free=10)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    refuse(f"{SQUARE} -r 10", "--no-disk-check")
    run(f"{SQUARE} -r 10 --no-disk-check")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("grid absent.csv z.tif", "absent.csv"),
        ("grid meuse.csv z.tif", "--value"),
        ("grid meuse.csv z.tif -v zink", "Did you mean 'zinc'"),
        ("grid square.csv z.png", "Use .tif"),
        ("grid square.csv absent/z.tif", "does not exist"),
        ("grid square.csv z.nc --cog", "COG is a GeoTIFF"),
        ("grid square.csv z.tif -m krigging", "Did you mean 'kriging'"),
        ("grid square.csv z.tif -m absent.json", "Cannot read the method"),
        ("grid square.csv z.tif --power 3", "auto would ignore --power"),
        ("grid square.csv z.tif -m kriging --psill 1", "--variogram, --psill and --range"),
        ("grid square.csv z.tif -m kernel_smoother", "needs --radius"),
        (f"{SQUARE} --nugget 1", "idw would ignore --nugget"),
        (f"{SQUARE} --no-exact", "idw would ignore --exact"),
        (f"{SQUARE} --power three", "power must be"),
        (f"{SQUARE} --bands stderr", "no variance"),
        (f"{SQUARE} --clip low 1", "clip"),
        (f"{SQUARE} -r 0", "resolution must be"),
        (f"{SQUARE} -r 1e-9", "--resolution"),
        (f"{SQUARE} --bounds 0 0 0 0", "hold no area"),
        (f"{SQUARE} --bounds 0 0 nan 1", "bound"),
        (f"{SQUARE} --crs 99999999", "not a known CRS"),
        (f"{SQUARE} --to-crs 3035", "Give --crs too"),
        (f"{SQUARE} --like river_distance.tif -r 5", "no use for --resolution"),
        (f"{SQUARE} --bounds 0 0 9 9 --margin 1", "no use for --margin"),
        (f"{SQUARE} --covariate river_distance.tif", "name of its own"),
        (f"{SQUARE} --mask absent.gpkg", "absent.gpkg"),
        (f"{SQUARE} --dtype uint8 --add-offset 100", "does not fit uint8"),
        (f"{SQUARE} --scale-factor 1 --scale-factor z=2", "one number"),
        (f"{SQUARE} --plot map.doc", "--plot"),
        (f"{SQUARE} --workers 2 --scheduler tcp://127.0.0.1:1", "only one"),
        (f"{SQUARE} --scheduler ''", "address is empty"),
        (f"{SQUARE} --workers 0", "--workers"),
        (
            "grid square.csv river_distance.tif --like river_distance.tif --overwrite",
            "also an input",
        ),
    ],
)
def test_bad_input_gets_one_message(refuse, line, message):
    refuse(line, message)
