from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, settings

import xinterp as xi

DATA = Path(__file__).parents[1] / "data"

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    return DATA


@pytest.fixture(scope="session")
def meuse():
    return xi.as_points(pd.read_csv(DATA / "meuse" / "meuse.csv"), crs=28992)


@pytest.fixture(scope="session")
def log_zinc(meuse):
    return np.log(meuse["zinc"])
