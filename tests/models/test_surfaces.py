"""Radial basis functions against SciPy, and trend surfaces against least squares."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import RBFInterpolator
from scipy.spatial import KDTree

import xinterp as xi
from tests.notices import warns
from tests.oracles import cells_of, layout, samples_at, xy_of

SAMPLES = samples_at(layout("uniform", 150, 0))
XY = xy_of(SAMPLES)
GRID = xi.Grid.from_bounds((-10, -10, 110, 110), 5)


@pytest.mark.may_warn("overshoot")
@pytest.mark.parametrize("kernel", ["multiquadric", "thin_plate_spline"])
@pytest.mark.parametrize("neighbors", ["all", 8, 30])
@pytest.mark.parametrize(("scale", "smoothing"), [(None, 0), (0.01, 0), (7, 0.5), (400, 1e-3)])
def test_rbf_is_scipys(kernel, neighbors, scale, smoothing):
    spacing = KDTree(XY).query(XY, 2)[0][:, 1].mean()
    theirs = RBFInterpolator(
        XY,
        SAMPLES.values,
        None if neighbors == "all" else neighbors,
        smoothing,
        kernel,
        1 / (scale or spacing),
    )
    method = xi.RBF(kernel=kernel, scale=scale, smoothing=smoothing, neighbors=neighbors)
    assert_allclose(
        xi.interpolate(SAMPLES, GRID, method).values.ravel(), theirs(cells_of(GRID)), atol=1e-7
    )


def test_a_flat_rbf_is_refused_or_warned_of():
    with pytest.raises(xi.XinterpError, match="singular.*smoothing"):
        xi.interpolate(SAMPLES, GRID, xi.RBF(scale=500))
    with warns("overshoot", match="far beyond.*smoothing"):
        xi.interpolate(SAMPLES, GRID, xi.RBF(scale=500, neighbors=30))


@pytest.mark.may_warn("overshoot")
@pytest.mark.parametrize("degree", range(5))
def test_trend_surface_is_least_squares(degree):
    def terms(xy):
        x, y = xy.T / 100
        return np.column_stack(
            [x**i * y**j for i in range(degree + 1) for j in range(degree + 1 - i)]
        )

    expected = terms(cells_of(GRID)) @ np.linalg.lstsq(terms(XY), SAMPLES.values)[0]
    found = xi.interpolate(SAMPLES, GRID, xi.TrendSurface(degree=degree))
    assert_allclose(found.values.ravel(), expected, atol=1e-9)


@pytest.mark.parametrize("method", [xi.TrendSurface(), xi.RBF(kernel="thin_plate")], ids=str)
def test_a_plane_cannot_rest_on_a_line(method):
    with pytest.raises(xi.XinterpError, match="line"):
        xi.interpolate({"x": [0, 1, 2, 3], "y": [0, 2, 4, 6], "z": [1, 2, 4, 3]}, GRID, method)


@pytest.mark.parametrize("kernel", ["multiquadric", "thin_plate_spline"])
def test_close_samples_that_disagree_are_warned_of(kernel):
    xy = np.vstack([XY, XY[0] + [1e-3, 0]])
    samples = {"x": xy[:, 0], "y": xy[:, 1], "z": np.append(SAMPLES, SAMPLES[0] + 1)}
    with warns("overshoot", match="close samples disagree"):
        xi.interpolate(samples, GRID, xi.RBF(kernel=kernel))
