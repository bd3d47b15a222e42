import numpy as np
import pytest

import xinterp as xi


def scattered(seed, count):
    x, y, noise = np.random.default_rng(seed).uniform(0, 100, (3, count))
    z = np.sin(x / 15) + np.cos(y / 25) + noise / 200
    return xi.as_points({"x": x, "y": y, "z": z})["z"].assign_coords(c=("point", np.sqrt(x * y)))


@pytest.fixture(scope="session")
def samples():
    return scattered(0, 60)


@pytest.fixture(scope="session")
def targets():
    return scattered(1, 40)


@pytest.fixture(scope="session")
def krige(samples):
    """xinterp's estimate and variance at some points."""

    def run(points, covariates=None, **parameters):
        method, outputs = xi.Kriging(**parameters), ["estimate", "variance"]
        result = xi.interpolate(samples, points, method, output=outputs, covariates=covariates)
        return np.array([result["z"], result["z_variance"]])

    return run
