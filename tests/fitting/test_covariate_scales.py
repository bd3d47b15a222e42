"""The automatic choice with covariates: helpful, and at most linear in the data's units."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import xinterp as xi
from tests.notices import warns
from tests.oracles import layout, waves

XY = layout("uniform", 100, 0)
EXTRAPOLATED = 1024


def samples(z, c, xy=XY):
    return xi.as_points({"x": xy[:, 0], "y": xy[:, 1], "z": z, "c": c}).set_coords("c")["z"]


def in_the_middle(c):
    return xi.as_points({"x": np.full(len(c), 50.0), "y": np.full(len(c), 50.0), "c": c})


def proportional(spread):
    c = np.exp(4 + spread * np.random.default_rng(0).normal(size=len(XY)))
    return samples(0.02 * c * np.exp(0.4 * waves(XY, 15, 0)), c)


@pytest.mark.may_warn("extrapolated", "outliers")
@pytest.mark.parametrize("spread", [0.5, 1.5])
def test_the_default_grows_at_most_linearly_with_a_covariate(spread):
    z = proportional(spread)
    c = float(z["c"].max()) * np.array([1, 2, 10, 1e6])
    found = xi.fit(z, covariates=["c"]).predict(in_the_middle(c), output=["estimate", "flags"])
    assert (found["z"] > z.median()).all() and (found["z"] < 3 * 0.02 * c).all()
    assert found["z_flags"].values.tolist() == [0, *[EXTRAPOLATED] * 3]


def test_a_named_transform_runs_away_with_a_warning_and_the_flag():
    z = proportional(0.5)
    fitted = xi.fit(z, xi.Kriging(transform="log"), covariates=["c"])
    with warns("extrapolated", match="beyond the range that the samples have.*clip"):
        found = fitted.predict(
            in_the_middle([3 * float(z["c"].max())]), output=["estimate", "flags"]
        )
    assert found["z"] > 10 * z.max() and found["z_flags"] == EXTRAPOLATED


def test_temperature_keeps_falling_up_an_unsampled_hill():
    height = np.random.default_rng(0).uniform(0, 600, len(XY))
    fitted = xi.fit(
        samples(25 - 0.0065 * height + 0.3 * waves(XY, 30, 0), height), covariates=["c"]
    )
    with warns("extrapolated"):
        low, high = fitted.predict(in_the_middle([500.0, 3000.0])).values
    assert high - low == pytest.approx(-0.0065 * 2500, rel=0.05)
    slope = fitted.coefficients.sel(term="c")
    assert abs(slope["estimate"] + 0.0065) < 3 * slope["stderr"] < 0.0006


def test_a_slope_from_luck_goes_nowhere():
    z = samples(20 + waves(XY, 30, 0), np.random.default_rng(0).normal(size=len(XY)))
    found = xi.fit(z, covariates=["c"]).predict(in_the_middle([-1e6, 1e6]))
    assert z.min() < found.min() and found.max() < z.max()


@pytest.mark.may_warn("outliers")
def test_a_stored_choice_keeps_its_scale():
    hidden, targets = np.random.default_rng(0).normal(size=len(XY)), in_the_middle([0.1, 10, 1e4])
    z = samples(np.exp(0.8 * hidden + 0.4 * waves(XY, 15, 0)), np.exp(3 * hidden))
    fitted = xi.fit(z, covariates=["c"])
    assert fitted.coefficients.attrs == {"transform": "log", "covariates": "normal scores"}
    replayed = xi.fit(z, xi.method_from_json(fitted.method.to_json()), covariates=["c"])
    assert_allclose(replayed.predict(targets), fitted.predict(targets), rtol=1e-12)
