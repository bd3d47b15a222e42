"""Grids, and the labels and laziness of results on them."""

import subprocess
import sys

import numpy as np
import pytest
import rasterio
import rioxarray
import xarray as xr
from numpy.testing import assert_allclose

import xinterp as xi
from tests.oracles import layout, samples_at
from tests.paths import ROOT
from xinterp import Grid
from xinterp.mapping.plan import Plan

SAMPLES = samples_at(layout("uniform", 50, 0), crs=28992)
GRID = Grid.from_bounds((0, 0, 100, 100), 2)
KRIGING = xi.Kriging(variogram=xi.Variogram("spherical", psill=1, range=40))


@pytest.mark.parametrize(
    ("extent", "size", "cells"), [(1.05, 0.1, 11), (2.1, 0.3, 7), (1 + 1e-8, 0.1, 10)]
)
def test_the_cell_size_is_kept(extent, size, cells):
    grid = Grid.from_bounds((0, 0, extent, extent), size)
    assert grid.shape == (cells, cells) and grid.resolution == (size, size)
    assert (grid.transform.c, grid.transform.f) == (0, extent)


def test_registration():
    grid = Grid.from_bounds((0, 0, 30, 20), 10)
    assert grid.x.tolist() == [5, 15, 25] and grid.y.tolist() == [15, 5]
    assert grid.bounds == (0, 0, 30, 20) and hash(grid) == hash(Grid.from_bounds(grid.bounds, 10))


def test_around_snaps_outward(meuse):
    assert Grid.around(meuse, 100).bounds == (178600, 329700, 181400, 333700)
    assert Grid.around(meuse, 100, margin=50).bounds == (178500, 329600, 181500, 333700)
    assert Grid.around(meuse).resolution == (5, 5)
    assert_allclose(Grid.around(meuse, 0.01, crs=4326).bounds, (5.72, 50.95, 5.77, 51.0))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (((0, 0, 0, 1), 1), "no area"),
        (((0, 0, 1), 1), "west, south, east, north"),
        (((0, 0, 1, 1), -1), "resolution must be"),
        (((0, 0, 1e5, 1e5), 1e-3), "past the limit.*resolution"),
        (((0, 0, 1e5, 1e5), 10, 4326), "look projected"),
        (((0, 0, 1, 1), 1, "nonsense"), "not a known CRS"),
    ],
)
def test_bad_grids(arguments, message):
    with pytest.raises(xi.XinterpError, match=message):
        Grid.from_bounds(*arguments)


def test_like_aligns_with_its_template(data):
    path = data / "meuse" / "river_distance.tif"
    template = rioxarray.open_rasterio(path)
    assert Grid.like(path) == Grid.like(template)
    samples = SAMPLES.assign_coords(x=SAMPLES.x * 20 + 179_000, y=SAMPLES.y * 20 + 330_000)
    for part in (
        template,
        template[0, 5:50:3, 7::2],
        template[0, ::-1],
        template[0, 4:5],
        template[0].T,
    ):
        result = xi.interpolate(samples, part, xi.IDW())
        xr.align(result, part, join="exact")
        corner = result.rio.transform() * (0.5, 0.5)
        assert_allclose(corner, (part.x[0], part.y[0]))
    xr.align(xi.interpolate(samples, path, xi.IDW()), template, join="exact")
    with pytest.raises(xi.XinterpError, match="evenly spaced"):
        _ = Grid.like(template.isel(x=[0, 1, 5])).transform


@pytest.mark.parametrize("bounds", [(0, 0, 30, 20), (0, 0, 30, 10), (0, 0, 10, 10)])
def test_plain_rioxarray_writes_it_north_up(tmp_path, bounds):
    samples = xi.as_points({"x": [-9, 99, -9], "y": [-9, -9, 99], "z": [-9, -9, 99]}, crs=28992)[
        "z"
    ]
    grid = Grid.from_bounds(bounds, 10)
    result = xi.interpolate(samples, grid, xi.ProjectedNeighbor())
    result.rio.to_raster(tmp_path / "z.tif")
    with rasterio.open(tmp_path / "z.tif") as file:
        assert (
            file.crs.to_epsg() == 28992
            and file.transform == grid.transform
            and np.isnan(file.nodata)
        )
        assert_allclose(file.read(1), np.broadcast_to(grid.y[:, None], grid.shape))
        assert xi.method_from_json(file.tags()["xinterp_method"]) == xi.ProjectedNeighbor()
    assert (result * 2).rio.crs.to_epsg() == 28992


@pytest.fixture
def computed(monkeypatch):
    sizes, run = [], Plan.run
    monkeypatch.setattr(
        Plan, "run", lambda plan, at, *more: sizes.append(len(at)) or run(plan, at, *more)
    )
    return sizes


def test_only_the_chunks_needed_are_computed_and_once(computed):
    result = xi.interpolate(SAMPLES, GRID, KRIGING, output=["estimate", "stderr", "q5"], chunks=10)
    assert computed.pop() <= 2000 and not computed  # only the check of the map
    result.sel(x=slice(0, 30), y=slice(100, 90)).compute()
    assert computed == [100, 100]


def test_a_huge_grid_costs_only_its_window(computed):
    result = xi.interpolate(SAMPLES, Grid.from_bounds((0, 0, 100, 100), 0.001), xi.IDW())
    assert result.size == 10**10 and result[5000:5010, 90_000:90_010].notnull().all()
    assert sum(computed) == 1024**2


def test_names_follow_the_work():
    def name(samples=SAMPLES, grid=GRID, method=KRIGING, **options):
        return xi.interpolate(samples, grid, method, **options).data.name

    others = [
        name(SAMPLES + 1), name(grid=Grid.from_bounds((1, 0, 101, 100), 2)), name(method=xi.IDW()),
        name(output="stderr"), name(clip=(0, 1)), name(mask="hull"), name(chunks=7),
    ]  # fmt: skip
    assert name() == name(SAMPLES.copy(deep=True))
    assert len({name(), *others}) == 8
    script = "from tests.space.test_grids import *\n"
    script += "print(xi.interpolate(SAMPLES, GRID, KRIGING).data.name)"
    root = ROOT
    assert (
        subprocess.check_output([sys.executable, "-c", script], cwd=root, text=True).strip()
        == name()
    )


def test_result_types_and_names(meuse):
    grid, zinc = Grid.around(meuse, 400), meuse["zinc"].assign_attrs(units="ppm")
    assert xi.interpolate(zinc, grid, KRIGING, output="stderr").name == "zinc_stderr"
    assert xi.interpolate(zinc.rename(None), grid, KRIGING).name == "value"
    assert list(xi.interpolate(meuse[["lead"]], grid, KRIGING)) == ["lead"]
    maps = xi.interpolate(zinc, grid, KRIGING, output=["variance", "q05.0", "above_5e2"])
    assert list(maps) == ["zinc_variance", "zinc_q5", "zinc_above_500"]
    assert maps["zinc_above_500"].attrs["threshold"] == 500
    assert [maps[name].attrs["units"] for name in maps] == ["(ppm)^2", "ppm", "1"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"output": "stdev"}, "Did you mean 'stderr'"),
        ({"output": "q100"}, "between 0 and 100"),
        ({"output": ["q5", "q05"]}, "each once"),
        ({"output": "variance", "clip": (0, 1)}, "no effect"),
        ({"clip": (1, 0)}, "Swap"),
        ({"chunks": 0}, "chunks must be"),
        ({"chunks": {"z": 3}}, "no dimension 'z'"),
        ({"duplicates": "last"}, "duplicates"),
        ({"method": xi.IDW}, r"IDW\(\)"),
        ({"target": SAMPLES, "chunks": 5}, "computed at once"),
        ({"target": SAMPLES, "method": xi.Kriging(block=True)}, "points have none"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(xi.XinterpError, match=message):
        xi.interpolate(SAMPLES, **{"target": GRID, "method": KRIGING} | options)
