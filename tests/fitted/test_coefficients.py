import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xinterp as xi
from tests.oracles import layout, semivariance, waves

MODEL = xi.Variogram("exponential", psill=1, range=20, nugget=0.1)
XY = layout("uniform", 80, 0) + np.array([1000.0, 500.0])
HEIGHT = np.random.default_rng(1).uniform(200, 900, len(XY))
Z = 3 - 0.01 * HEIGHT + 0.05 * XY[:, 0] + waves(XY, 20, 0)


def samples(**more):
    columns = {"x": XY[:, 0], "y": XY[:, 1], "z": Z, "height": HEIGHT} | more
    return xi.as_points(columns).set_coords(["height", *more])["z"]


def least_squares(*terms, z=Z):
    """Generalised least squares: the estimates and their standard errors."""
    design = np.column_stack([np.ones(len(XY)), *terms])
    weighted = np.linalg.solve(MODEL.sill - semivariance(MODEL, XY[:, None] - XY), design)
    covariance = np.linalg.inv(design.T @ weighted)
    return covariance @ weighted.T @ z, np.sqrt(covariance.diagonal())


@pytest.mark.parametrize("neighbors", ["all", 30])
def test_they_are_those_of_generalised_least_squares_in_the_terms_own_units(neighbors):
    method = xi.Kriging(variogram=MODEL, trend=1, neighbors=neighbors)
    found = xi.fit(samples(), method, covariates=["height"]).coefficients
    ordered = found.sel(term=["intercept", "x", "y", "height"])
    assert_allclose(ordered.to_dataarray(), least_squares(*XY.T, HEIGHT), rtol=1e-6)


def test_each_step_has_its_own():
    series = xr.concat([samples(), 2 * samples()], "time").assign_coords(time=["a", "b"])
    found = xi.fit(series, xi.Kriging(variogram=MODEL), covariates=["height"]).coefficients
    assert found["estimate"].dims == ("time", "term")
    assert_allclose(found["estimate"].sel(time="b"), least_squares(HEIGHT, z=2 * Z)[0], rtol=1e-7)


def test_a_class_is_told_from_another():
    use = np.where(HEIGHT > 500, "wood", "field")
    found = xi.fit(samples(use=use), xi.Kriging(variogram=MODEL), covariates=["use"]).coefficients
    _, term = found["term"].values.tolist()
    assert_allclose(found.to_dataarray(), least_squares(use == term.removeprefix("use=")), 1e-7)


def test_a_method_without_a_model_of_its_errors_has_none():
    with pytest.raises(xi.XinterpError, match="Use Kriging"):
        _ = xi.fit(samples(), xi.IDW()).coefficients
