"""Sectors through the public interface: gstat 2.1.6's `omax` on Meuse, and a brute-force search."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import xinterp as xi
from tests.oracles import cells_of, kriging, layout, samples_at, stretched, xy_of

SPHERICAL = xi.Variogram("spherical", psill=0.59, range=900, nugget=0.05)
CASES = {
    "spherical_k32": xi.Kriging(variogram=SPHERICAL, neighbors=32, sectors=4),
    "spherical_k12_r600": xi.Kriging(variogram=SPHERICAL, neighbors=12, radius=600, sectors=4),
    "idw_k32": xi.IDW(neighbors=32, sectors=4),
    "idw_k4": xi.IDW(neighbors=4, sectors=4),
}


@pytest.mark.parametrize("column", CASES)
def test_quadrants_are_gstats(data, log_zinc, column):
    """Some targets are on a sample, and some due north, east, south or west of one."""
    reference = pd.read_csv(data / "meuse" / "gstat_sectors.csv")
    outputs = ["estimate"] + ["variance"] * (f"{column}_variance" in reference)
    targets = xi.as_points(reference[["x", "y"]], crs=28992)
    result = xi.interpolate(log_zinc, targets, CASES[column], output=outputs)
    for name in result:
        assert_allclose(result[name], reference[name.replace("zinc", column)], rtol=0, atol=1e-8)


def by_quadrant(xy, target, each, **anisotropy):
    east, north = (xy - target).T
    order = (stretched(xy - target, **anisotropy) ** 2).sum(axis=1).argsort()
    quadrant = (2 * (east > 0) + (north > 0))[order]
    return np.concatenate([order[quadrant == which][:each] for which in range(4)])


@pytest.mark.parametrize("count", [10, 200])
def test_anisotropic_kriging_takes_the_quadrants_of_the_map(count):
    samples, grid = samples_at(layout("lines", count, 0)), xi.Grid.from_bounds((-9, -9, 99, 99), 12)
    model = xi.Variogram("exponential", psill=1, range=40, nugget=0.1, azimuth=30, ratio=0.3)
    found = xi.interpolate(samples, grid, xi.Kriging(variogram=model, neighbors=11, sectors=4))
    xy, whole = xy_of(samples), xi.Kriging(variogram=model, neighbors="all")
    for target, estimate in zip(cells_of(grid), found.values.ravel(), strict=True):
        near = by_quadrant(xy, target, 3, azimuth=30, ratio=0.3)
        expected = kriging(xy[near], samples.values[near], [target], whole)[0, 0]
        assert estimate == pytest.approx(expected, abs=1e-10)


def test_leave_one_out_fills_each_quadrant_with_other_samples():
    samples = samples_at(layout("clustered", 150, 0))
    found = xi.cross_validate(samples, xi.MovingAverage(neighbors=8, sectors=4)).points["estimate"]
    xy, z = xy_of(samples), samples.values
    others = ~np.eye(len(z), dtype=bool)
    expected = [
        z[rest][by_quadrant(xy[rest], at, 2)].mean() for at, rest in zip(xy, others, strict=True)
    ]
    assert_allclose(found, expected, atol=1e-12)
