import pytest

import xinterp as xi


@pytest.fixture(scope="session")
def zinc(meuse):
    return meuse["zinc"].assign_attrs(units="ppm")


@pytest.fixture(scope="session")
def kriging():
    model = xi.Variogram("spherical", psill=130_000, range=900, nugget=20_000)
    return xi.Kriging(variogram=model, neighbors=12)
