"""Lazy samples give the map that the same samples give in memory."""

import pickle

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose

import xinterp as xi
from xinterp.mapping.partitioned import exchange, pieces
from xinterp.mapping.partitioned.job import Job
from xinterp.samples.lazy import subset
from xinterp.solvers.cells import STATISTICS

pytestmark = pytest.mark.may_warn("dropped_rows", "duplicates")

GRID = xi.Grid.from_bounds((154_990, 462_990, 155_130, 463_105), 1)
MODEL = xi.Variogram("spherical", psill=1, range=30, nugget=0.05, azimuth=30, ratio=0.5)
BOUNDED = [
    xi.Nearest(radius=2),
    xi.MovingAverage(radius=4, min_neighbors=3, neighbors="auto"),
    xi.IDW(radius=6, sectors=4),
    xi.KernelSmoother(radius=3),
    xi.ProjectedNeighbor(max_edge=4),
    xi.Kriging(variogram=MODEL, radius=6, neighbors=16),
    xi.Kriging(variogram=MODEL, radius=5, transform="log"),
    xi.Kriging(variogram=MODEL, radius=6, neighbors=8, block=True, block_points="auto"),
    xi.Binned("median"),
    xi.Binned("count"),
]


def parted(frame, count=5, tiled=False, **options):
    frame = frame.sort_values("y", kind="stable", ignore_index=True) if tiled else frame
    return xi.open_points(dd.from_pandas(frame, npartitions=count), **options)


def assert_as_in_memory(lazy, frame, target, method, crs=None, rtol=1e-9, **options):
    found = xi.interpolate(lazy, target, method, **options).compute()
    expected = xi.interpolate(xi.as_points(frame, crs=crs), target, method, **options).compute()
    assert np.isfinite(next(iter(expected.values()))).mean() > 0.05
    xr.testing.assert_allclose(found, expected, rtol=rtol, atol=rtol)
    assert [each.attrs.get("xinterp_method") for each in found.values()] == [
        each.attrs.get("xinterp_method") for each in expected.values()
    ]


@pytest.mark.parametrize("method", BOUNDED, ids=str)
def test_every_bounded_method(cloud, method, either_way):
    outputs = ["estimate", "flags"] + ["stderr"] * isinstance(method, xi.Kriging)
    assert_as_in_memory(parted(cloud), cloud, GRID, method, output=outputs, chunks=(41, 37))


@pytest.mark.parametrize(("count", "tiled"), [(1, False), (23, False), (9, True)])
@pytest.mark.parametrize("duplicates", ["mean", "first"])
def test_any_partitioning(cloud, count, tiled, duplicates, either_way):
    lazy, method = parted(cloud, count, tiled), xi.IDW(radius=5)
    assert_as_in_memory(lazy, cloud, GRID, method, duplicates=duplicates, chunks=64)


def test_the_halo_of_a_triangulation_is_wrong_only_in_wide_slivers(cloud, monkeypatch):
    from scipy.spatial import Delaunay

    monkeypatch.setattr(pieces, "SPARE_LOAD", 0)
    monkeypatch.setattr(pieces, "SPARE_SHARE", 0)
    method, grid = xi.ProjectedNeighbor(max_edge=4), xi.Grid.from_bounds(GRID.bounds, 0.25)
    found = xi.interpolate(parted(cloud)["z"], grid, method, chunks=80).values
    expected = xi.interpolate(cloud, grid, method).values
    known = ~np.isnan(expected)
    assert_allclose(found[known], expected[known], rtol=1e-9)
    rows, columns = np.nonzero(~known & ~np.isnan(found))
    assert len(rows) < 1e-3 * known.sum()
    samples = cloud.dropna()[["x", "y"]].to_numpy() - (155_000, 463_000)
    for cell in np.column_stack([grid.x[columns] - 155_000, grid.y[rows] - 463_000]):
        # The samples within four edges of the cell do give it a short triangle.
        mesh = Delaunay(samples[np.hypot(*(samples - cell).T) <= 16])
        corners = mesh.points[mesh.simplices[mesh.find_simplex(cell)]]
        assert np.hypot(*(corners - np.roll(corners, 1, axis=0)).T).max() <= 4


@pytest.mark.parametrize("statistic", STATISTICS)
@pytest.mark.parametrize("tiled", [False, True])
def test_statistics_per_cell(cloud, statistic, tiled):
    grid = xi.Grid.from_bounds((155_010, 463_020, 155_110, 463_090), 2.5)
    options = {"mask": shapely.box(155_000, 463_000, 155_080, 463_080), "clip": (None, 11)}
    frame = cloud.assign(other=cloud["x"] % 7)
    assert_as_in_memory(parted(frame, 19, tiled), frame, grid, xi.Binned(statistic), **options)


def test_statistics_on_a_grid_that_runs_the_other_way(cloud):
    template = xr.DataArray(np.zeros(GRID.shape), {"y": GRID.y[::-1], "x": GRID.x[::-1]})
    assert_as_in_memory(parted(cloud), cloud, template, xi.Binned("max"), chunks=50)


def test_a_curvilinear_grid(cloud):
    row, column = np.indices((60, 50))
    x, y = 155_000 + 2 * column + np.sin(row / 9), 463_000 + 1.5 * row + column / 4
    x[:20, :20] = np.nan
    template = xr.DataArray(y, {"x": (("j", "i"), x), "y": (("j", "i"), y)}, ("j", "i"))
    assert_as_in_memory(parted(cloud), cloud, xi.Grid.like(template), xi.IDW(radius=4), chunks=20)


def test_a_method_for_each_variable_with_the_hull_and_a_greatest_gap(cloud):
    frame = cloud.assign(west=cloud["z"].where(cloud["x"] < 155_030))
    methods = {"z": xi.IDW(radius=3), "west": xi.ProjectedNeighbor(max_edge=5)}
    options = {"output": ["estimate", "distance", "flags"], "mask": "hull", "max_gap": 7}
    assert_as_in_memory(parted(frame), frame, GRID, methods, chunks=40, **options)


def test_covariates_from_a_raster_and_from_a_column(cloud):
    raster = xr.DataArray(np.add.outer(GRID.y % 13, GRID.x % 17), {"y": GRID.y, "x": GRID.x})
    method = xi.Kriging(variogram=MODEL, radius=9, neighbors=20, min_neighbors=10)
    options = {"covariates": {"h": raster}, "chunks": 70}
    assert_as_in_memory(parted(cloud), cloud, GRID, method, rtol=1e-6, **options)
    frame = cloud.assign(h=cloud["x"] % 17)
    assert_as_in_memory(parted(frame), frame, frame[:99], method, rtol=1e-6, covariates="h")


@pytest.mark.parametrize("method", [xi.IDW(radius=4), xi.Binned("min"), xi.Binned("median")])
def test_a_grid_in_another_crs(cloud, method):
    grid = xi.Grid.around(xi.as_points(cloud, crs=28992), 2e-5, crs=4326)
    assert_as_in_memory(parted(cloud, crs=28992), cloud, grid, method, crs=28992, chunks=30)


@pytest.mark.parametrize("method", [xi.IDW(radius=2e5), xi.Binned("median")])
def test_round_the_pole_and_across_the_antimeridian(cloud, method):
    frame = cloud.assign(x=(cloud["x"] - 155_050) * 3.6, y=(cloud["y"] - 463_000) / 5 + 70)
    for grid in (
        xi.Grid.from_bounds((100, 68, -100, 90), 2, 4326),
        xi.Grid.from_bounds((-2e6, -2e6, 2e6, 2e6), 1e5, 3413),
    ):
        assert_as_in_memory(parted(frame, crs=4326), frame, grid, method, crs=4326, chunks=27)


def test_a_crowded_chunk_is_split_and_a_crowded_reach_refused(cloud, monkeypatch, either_way):
    frame = cloud.copy()
    frame.loc[:3000, ["x", "y"]] = frame.loc[:3000, ["x", "y"]].to_numpy() / 10 + (139_510, 416_710)
    monkeypatch.setattr(pieces, "USUAL_LOAD", 500)
    monkeypatch.setattr(pieces, "MOST_LOAD", 2000)
    loads, run = [], Job.run
    monkeypatch.setattr(Job, "run", lambda *at: loads.append(at[2].shape[1]) or run(*at))
    assert_as_in_memory(parted(frame), frame, GRID, xi.IDW(radius=1))
    assert_as_in_memory(parted(frame), frame, frame[::9], xi.IDW(radius=1))
    assert max(loads) < 600
    with pytest.raises(xi.XinterpError, match=r"About 3,\d+ samples lie within 30 of.*`radius`"):
        xi.interpolate(parted(frame), GRID, xi.IDW(radius=30))
    with pytest.raises(xi.XinterpError, match="in the cell at.*smaller cells"):
        xi.interpolate(parted(frame), xi.Grid.from_bounds(GRID.bounds, 70), xi.Binned("median"))


def test_too_many_samples_in_one_kriging_system_are_refused(monkeypatch):
    x, y = np.random.default_rng(0).uniform(0, 10, (2, 30_000))
    lazy = parted(pd.DataFrame({"x": x, "y": y, "z": x}))
    method = xi.Kriging(variogram=MODEL, neighbors="all", radius=9)
    monkeypatch.setattr(subset, "PATCH_SITES", 3)
    monkeypatch.setattr(subset, "SPREAD", 30)
    with pytest.raises(xi.XinterpError, match="A neighbourhood would hold"):
        xi.interpolate(lazy, {"x": [5], "y": [5]}, method)


def test_a_reach_far_beyond_the_chunks_is_refused(cloud, monkeypatch):
    monkeypatch.setattr(exchange, "MOST_FROM_A_PART", 10_000)
    with pytest.raises(xi.XinterpError, match="sent to .* chunks.*Raise `chunks`"):
        xi.interpolate(parted(cloud), GRID, xi.IDW(radius=50), chunks=16)


def test_a_bare_dask_frame_and_a_fit_that_pickles(cloud):
    frame, method = dd.from_pandas(cloud, npartitions=3), xi.IDW(radius=5)
    grid = xi.Grid.around(frame, 2)
    assert grid == xi.Grid.around(xi.as_points(cloud), 2)
    found = pickle.loads(pickle.dumps(xi.fit(frame, method))).predict(grid)
    assert found.data.name == xi.interpolate(frame, grid, method).data.name
    with dask.config.set(scheduler="synchronous"):
        xr.testing.assert_allclose(found, xi.interpolate(cloud, grid, method))


@pytest.mark.may_warn("short_reach")
@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        (xi.NaturalNeighbor(), {}, "needs all the samples at once"),
        (xi.TrendSurface(), {}, "needs all the samples at once"),
        (xi.IDW(neighbors="all"), {}, "Give a `radius`"),
        (xi.ProjectedNeighbor(triangles=[[0, 1, 2]]), {}, "no row numbers"),
        (xi.ProjectedNeighbor(max_edge=0.005), {}, "map would be empty"),
        (xi.IDW(radius=3), {"output": "distance"}, "Give `max_gap`"),
        (xi.IDW(radius=3), {"output": "stderr"}, "has no variance"),
        (xi.IDW(radius=3), {"duplicates": "error"}, "More than one sample"),
    ],
)
def test_what_lazy_samples_cannot_give(cloud, method, options, message):
    with pytest.raises(xi.XinterpError, match=message):
        xi.interpolate(parted(cloud), GRID, method, **options)


def test_what_needs_samples_in_memory_says_so(cloud):
    with pytest.raises(xi.XinterpError, match="needs samples in memory"):
        xi.densify(parted(cloud), xi.IDW())
