"""The published results of the two source papers."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import xinterp as xi

VARIABLES = ["unit_price", "area", "total_value"]
METHODS = {
    "projected": xi.ProjectedNeighbor(),
    "kriging": xi.Kriging(variogram=xi.Variogram("power", psill=0.0809, range=1, shape=1.4652)),
    "idw": xi.IDW(),
}


@pytest.fixture(scope="module")
def printed(data):
    return pd.read_csv(data / "lots" / "centroids.csv", index_col="point")


@pytest.fixture(scope="module")
def densified(data, printed):
    lots = xi.read_points(data / "lots" / "lots.csv")[VARIABLES]
    triangles = printed[["lot_a", "lot_b", "lot_c"]] - 1
    return {name: xi.densify(lots, method, triangles=triangles) for name, method in METHODS.items()}


@pytest.mark.parametrize("name", METHODS)
def test_the_estimates_at_the_centroids(densified, printed, name):
    expected = printed[[f"{name}_{variable}" for variable in VARIABLES]].copy()
    if name == "kriging":
        expected.loc[130] = 237.51, 286.28, 61006.73  # the paper misprints these three
    dense = densified[name]
    assert dense["added"].values.tolist() == [False] * 24 + [True] * 38
    assert_allclose(dense.to_dataarray().values.T[24:], expected, rtol=2e-4)


@pytest.mark.parametrize(
    ("name", "table", "tolerances"),
    [
        ("projected", [(0.9153, 77.58), (0.7629, 129.77)], (5e-5, 5e-3)),
        ("kriging", [(0.9027, 85.93), (0.7421, 139.50)], (1e-3, 0.3)),
        ("idw", [(0.8885, 92.95), (0.7223, 146.69)], (5e-5, 5e-3)),
    ],
)
def test_the_regression_table(densified, name, table, tolerances):
    x, y, area, price = (densified[name][key].values for key in ("x", "y", "area", "unit_price"))
    for terms, expected in zip([[x, y, x * y, area], [x, y]], table, strict=True):
        design = np.column_stack([np.ones(62), *terms])
        variance = np.linalg.lstsq(design, price)[1][0] / (62 - design.shape[1])
        found = 1 - variance / price.var(ddof=1), np.sqrt(variance)
        assert (np.abs(np.subtract(found, expected)) <= tolerances).all()


@pytest.mark.may_warn("outliers")
def test_the_exhaustive_search_picks_gaussian_kriging():
    winners, errors = [], []
    for seed in range(20):
        x, y = np.subtract(
            np.divmod(np.random.default_rng(seed).choice(441, 71, replace=False), 21), 10
        )
        choice = xi.select({"x": x, "y": y, "z": 1 + np.sinc(np.hypot(x, y) / np.pi)}, "exhaustive")
        winners.append(
            isinstance(choice.best, xi.Kriging) and choice.best.variogram.model == "gaussian"
        )
        errors.append(choice.table["rmse"][0])
    assert sum(winners) >= 18
    assert np.median(errors) <= 0.06


@pytest.mark.may_warn("dropped_rows")
@pytest.mark.parametrize(
    "method",
    [
        xi.Nearest(),
        xi.IDW(neighbors=2),
        xi.KernelSmoother(radius=900),
        xi.RBF(scale=99),
        xi.NaturalNeighbor(),
        xi.TrendSurface(),
        METHODS["kriging"],
    ],
    ids=str,
)
def test_densify_uses_the_three_corners_alone(meuse, method):
    triangles = [[0, 1, 2], [40, 41, 44], [100, 101, 104]]  # sample 41 lacks om
    dense = xi.densify(meuse[["zinc", "om"]], method, triangles=triangles)
    assert dense.rio.crs == meuse.rio.crs
    assert np.isnan(dense["om"][155:]).values.tolist() == [False, True, False]
    for added, corners in enumerate(triangles, 155):
        alone = xi.interpolate(meuse["zinc"][corners], dense.isel(point=[added]), method)
        assert_allclose(dense["zinc"][added], alone)
