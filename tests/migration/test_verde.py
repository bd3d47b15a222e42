"""Each Verde row of docs/moving-from-other-tools.md, against Verde itself."""

import numpy as np
import pytest
import verde as vd

import xinterp as xi

PAIRS = {
    "nearest": (vd.KNeighbors(), xi.Nearest()),
    "neighbours": (vd.KNeighbors(k=5), xi.MovingAverage(neighbors=5)),
    "linear": (vd.Linear(), xi.ProjectedNeighbor()),
    "trend": (vd.Trend(2), xi.TrendSurface(degree=2)),
}


def both(gridder, method, samples, points):
    gridder.fit((samples.x.values, samples.y.values), samples.values)
    theirs = gridder.predict((points.x.values, points.y.values))
    return xi.interpolate(samples, points, method).values, theirs


@pytest.mark.parametrize(("gridder", "method"), PAIRS.values(), ids=PAIRS)
def test_gridders(samples, targets, gridder, method):
    np.testing.assert_allclose(*both(gridder, method, samples, targets), rtol=0, atol=1e-9)


def test_the_splines_agree_at_the_samples_only(samples, targets):
    pair = vd.Spline(), xi.RBF(kernel="thin_plate_spline")
    np.testing.assert_allclose(*both(*pair, samples, samples), rtol=0, atol=1e-6)
    assert not np.allclose(*both(*pair, samples, targets), rtol=0, atol=1e-3)


def test_the_nodes_are_cell_centres_only_on_request():
    grid, region = xi.Grid.from_bounds((0, 10, 100, 80), 10), (0, 100, 10, 80)
    east, north = vd.grid_coordinates(region, spacing=10, pixel_register=True)
    assert (east[0].tolist(), north[::-1, 0].tolist()) == (grid.x.tolist(), grid.y.tolist())
    assert vd.grid_coordinates(region, spacing=10)[0][0, 0] == 0
