"""Sums by boxes against direct sums, which is what a few targets at a time get."""

import numpy as np
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose

import xinterp as xi
from tests.oracles import LAYOUTS, cells_of, kriging, layout, points_at, samples_at, xy_of
from xinterp.solvers import boxes

BOTH = ["estimate", "variance"]
GRID = xi.Grid.from_bounds((-10.5, -10.5, 109.5, 109.5), 1)  # centres fall on a lattice's samples
EXPONENTIAL = xi.Variogram("exponential", psill=1, range=20, nugget=0.1)
MODELS = {
    "exponential": EXPONENTIAL,
    "no nugget": xi.Variogram("exponential", psill=1, range=200),
    "short spherical": xi.Variogram("spherical", psill=1, range=3) + EXPONENTIAL,
    "long spherical": xi.Variogram("spherical", psill=1, range=100, nugget=0.1),
    "short gaussian": xi.Variogram("gaussian", psill=1, range=4, nugget=0.01),
    "gaussian": xi.Variogram("gaussian", psill=1, range=30, nugget=0.01),
    "matern": xi.Variogram("matern", psill=1, range=10, shape=2.5, nugget=0.001),
    "tabulated": xi.Variogram("matern", psill=1, range=15, shape=0.8, nugget=0.05),
    "power": xi.Variogram("power", psill=1, range=50, shape=1.5, nugget=0.01),
    "crossed": xi.Variogram("exponential", psill=1, range=60, azimuth=30, ratio=0.4)
    + xi.Variogram("exponential", psill=0.5, range=9, azimuth=100, ratio=0.5),
}


@pytest.fixture(autouse=True)
def near_counts(monkeypatch):
    """Split even these small grids to the end, and note how many samples stay near."""
    counts, evaluate = [], boxes.Boxes._evaluate

    def noting(self, level, chosen):
        counts.append(len(level.near))
        return evaluate(self, level, chosen)

    monkeypatch.setattr(boxes, "_SPLIT_NANOSECONDS", 0)
    monkeypatch.setattr(boxes.Boxes, "_evaluate", noting)
    return counts


def agrees(samples, method, grid=GRID, output=BOTH, atol=1e-10, **options):
    fitted = xi.fit(samples, method)
    found = fitted.predict(grid, output=output, chunks=-1, **options).compute()
    chosen = np.random.default_rng(0).choice(np.prod(grid.shape), 700, replace=False)
    direct = fitted.predict(points_at(cells_of(grid)[chosen], grid.crs), output=output, **options)
    for name in found:
        cells = found[name].values.reshape(*found[name].shape[:-2], -1)
        assert_allclose(cells[..., chosen], direct[name], rtol=0, atol=atol)
    return found


@pytest.mark.may_warn("overshoot")
@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("kind", LAYOUTS)
def test_every_model_on_every_layout(model, kind, near_counts):
    method = xi.Kriging(variogram=MODELS[model], neighbors="all")
    agrees(samples_at(layout(kind, 300, 1)), method, atol=1e-9)
    assert min(near_counts) < 210


@pytest.mark.parametrize(
    "options", [{"trend": 2}, {"mean": 0.1}, {"exact": False}, {"block": (3, 2)}], ids=str
)
def test_kinds_of_kriging_equal_the_bordered_system(options):
    samples = samples_at(layout("uniform", 220, 2))
    method = xi.Kriging(variogram=EXPONENTIAL, neighbors="all", **options)
    found = agrees(samples, method).to_dataarray().values.reshape(2, -1)
    expected = kriging(xy_of(samples), samples.values, cells_of(GRID)[::1777], method)
    assert_allclose(found[:, ::1777], expected[:2], atol=1e-10)


def test_a_log_transform_under_a_mask():
    method = xi.Kriging(variogram=EXPONENTIAL, neighbors="all", transform="log")
    agrees(samples_at(layout("uniform", 300, 2)) + 3, method, mask=shapely.Point(50, 50).buffer(55))


def test_steps_with_gaps():
    samples, random = samples_at(layout("uniform", 300, 3)), np.random.default_rng(3)
    values = np.where(random.random((6, 300)) < 0.1, np.nan, random.normal(size=(6, 300)))
    series = xr.DataArray(values, samples.coords, ("time", "point"), name="z")
    agrees(series, xi.Kriging(variogram=EXPONENTIAL, neighbors="all"))


def test_a_thin_plate_spline():
    samples = samples_at(layout("lattice", 300, 3))
    agrees(samples, xi.RBF(neighbors="all"), output=["estimate"], atol=1e-8)


@pytest.mark.parametrize("bounds", [(-180, -90, 180, 90), (0, 60, 360, 90), (150, -30, 210, 30)])
def test_on_the_globe(bounds, near_counts):
    random = np.random.default_rng(4)
    xy = np.column_stack([random.uniform(-180, 180, 400), random.uniform(-90, 90, 400)])
    model = xi.Variogram("exponential", psill=1, range=2e6, nugget=0.1)
    grid = xi.Grid.from_bounds(bounds, 0.75, 4326)
    agrees(samples_at(xy, crs=4326), xi.Kriging(variogram=model, neighbors="all"), grid)
    assert min(near_counts) < 100


def test_chunks_rows_and_scattered_targets_agree_at_large_coordinates(near_counts):
    corner = np.array([500_000, 5_000_000])
    grid = xi.Grid.from_bounds((*corner, *corner + np.array([100, 10])), 0.1)
    method = xi.Kriging(variogram=EXPONENTIAL, neighbors="all")
    fitted = xi.fit(samples_at(layout("uniform", 300, 5) + corner), method)
    whole = fitted.predict(grid, output=BOTH, chunks=-1).compute()
    assert min(near_counts) < 30
    for chunks in (1, 1000), (37, 91):
        chunked = fitted.predict(grid, output=BOTH, chunks=chunks)
        xr.testing.assert_allclose(chunked[{"y": slice(9)}], whole[{"y": slice(9)}], 0, 1e-11)
    for places in layout("uniform", 15_000, 6) + corner, np.tile(corner + 7.0, (4000, 1)):
        many, few = (fitted.predict(points_at(at), output=BOTH) for at in (places, places[:500]))
        xr.testing.assert_allclose(many.isel(point=slice(500)), few, 0, 1e-11)
