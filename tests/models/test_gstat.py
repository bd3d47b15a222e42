"""Agreement with gstat 2.1.6 on the logarithm of zinc in the Meuse data."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import xinterp as xi
from xinterp import Kriging, Variogram

GRID = xi.Grid.from_bounds((178600.37, 329700.71, 181400.37, 333700.71), 200, 28992)
SPHERICAL = Variogram("spherical", psill=0.59, range=900, nugget=0.05)
CASES = {
    "idw_all": xi.IDW(neighbors="all"),
    "idw_p3_k12": xi.IDW(power=3),
    "idw_p1.5_k8_r400_min3": xi.IDW(power=1.5, neighbors=8, radius=400, min_neighbors=3),
    "nearest": xi.Nearest(),
    "average_k6": xi.MovingAverage(neighbors=6),
    "spherical": Kriging(variogram=SPHERICAL),
    "spherical_k16": Kriging(variogram=SPHERICAL, neighbors=16),
    "spherical_k16_r600_min4": Kriging(
        variogram=SPHERICAL, neighbors=16, radius=600, min_neighbors=4
    ),
    "exponential": Kriging(variogram=Variogram("exponential", psill=0.7, range=450)),
    "gaussian": Kriging(variogram=Variogram("gaussian", psill=0.5, range=400, nugget=0.12)),
    "linear_k16": Kriging(
        variogram=Variogram("linear", psill=0.0005, range=1, nugget=0.1), neighbors=16
    ),
    "power": Kriging(variogram=Variogram("power", psill=0.0002, range=1, nugget=0.08, shape=1.2)),
    "matern": Kriging(variogram=Variogram("matern", psill=0.57, range=200, nugget=0.09, shape=1.5)),
    "nested": Kriging(
        variogram=Variogram("spherical", psill=0.45, range=1000)
        + Variogram("exponential", psill=0.15, range=150, nugget=0.03)
    ),
    "anisotropic": Kriging(
        variogram=Variogram("spherical", psill=0.59, range=1400, nugget=0.05, azimuth=30, ratio=0.4)
    ),
    "simple": Kriging(variogram=SPHERICAL, mean=5.9),
    "trend1": Kriging(variogram=SPHERICAL, trend=1),
    "block": Kriging(variogram=SPHERICAL, block=True),
}


@pytest.fixture(scope="module")
def reference(data):
    return pd.read_csv(data / "meuse" / "gstat_grid.csv")


def assert_matches(result, reference, column):
    assert_allclose(result["zinc"].values.ravel(), reference[column], rtol=0, atol=1e-8)
    if f"{column}_variance" in reference:
        variance = result["zinc_variance"].values.ravel()
        assert_allclose(variance, reference[f"{column}_variance"], rtol=0, atol=1e-8)


@pytest.mark.may_warn("overshoot")
@pytest.mark.parametrize("column", CASES)
def test_grid(log_zinc, reference, column):
    outputs = ["estimate"] + ["variance"] * isinstance(CASES[column], Kriging)
    assert_matches(xi.interpolate(log_zinc, GRID, CASES[column], output=outputs), reference, column)


@pytest.mark.may_warn("overshoot")
@pytest.mark.parametrize(
    "column", [name for name, case in CASES.items() if getattr(case, "neighbors", 0) == "auto"]
)
def test_moving_neighbourhood_that_holds_every_sample(log_zinc, reference, column):
    local = Kriging(**CASES[column]._parameters() | {"neighbors": "all", "radius": 1e6})
    result = xi.interpolate(log_zinc, GRID, local, output=["estimate", "variance"])
    assert_matches(result, reference, column)


@pytest.mark.may_warn("extrapolated")
@pytest.mark.parametrize(("column", "neighbors"), [("covariate", "all"), ("covariate_k24", 24)])
def test_external_drift(meuse, log_zinc, reference, column, neighbors):
    result = xi.interpolate(
        log_zinc.assign_coords(dist=meuse["dist"]),
        xi.as_points(reference[["x", "y", "dist"]]),
        Kriging(variogram=SPHERICAL, neighbors=neighbors),
        output=["estimate", "variance"],
        covariates=["dist"],
    )
    assert_matches(result, reference, column)


@pytest.mark.parametrize("column", ["spherical", "spherical_k16", "idw_k12"])
def test_leave_one_out(data, log_zinc, column):
    expected = pd.read_csv(data / "meuse" / "gstat_leave_one_out.csv")
    points = xi.cross_validate(log_zinc, CASES.get(column, xi.IDW())).points
    assert_matches(
        points.rename(estimate="zinc").assign(zinc_variance=points.get("variance", 0)),
        expected,
        column,
    )


@pytest.mark.parametrize(
    ("kind", "options"),
    [("matheron", {}), ("cressie", {"estimator": "cressie"}), ("azimuth_30", {"azimuth": 30})],
)
def test_empirical_variogram(data, log_zinc, kind, options):
    expected = pd.read_csv(data / "meuse" / "gstat_variogram.csv").query("kind == @kind")
    found = xi.empirical_variogram(log_zinc, max_distance=1507.5, **options)
    assert len(expected) == 15
    for name in "pairs", "distance", "semivariance":
        assert_allclose(found[name], expected[name], rtol=0, atol=1e-8)


@pytest.mark.parametrize(
    ("weights", "gstat_error", "gstat_fit"),
    [
        ("pairs_per_distance_squared", 5.9238e-6, (0.5893, 936.0, 0.0607)),
        ("equal", 0.011047, (0.5812, 932.9, 0.0628)),
    ],
)
def test_fit_is_at_least_as_good(log_zinc, weights, gstat_error, gstat_fit):
    lags = xi.empirical_variogram(log_zinc, max_distance=1507.5)
    fit = xi.fit_variogram(lags, "spherical", weights=weights)
    weight = 1 if weights == "equal" else lags["pairs"] / lags["distance"] ** 2
    error = float(np.sum(weight * (fit(lags["distance"]) - lags["semivariance"]) ** 2))
    assert float(f"{error:.5g}") <= gstat_error  # gstat's figure has five digits
    assert_allclose((fit.psill, fit.range, fit.nugget), gstat_fit, rtol=0.05)
