import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, settings

import xinterp as xi
from tests.clusters import separate_cluster
from tests.notices import may_warn
from tests.paths import ROOT
from xinterp.io.read import text
from xinterp.mapping.partitioned import exchange

DATA = ROOT / "data"

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
plt.switch_backend("agg")


@pytest.fixture(autouse=True)
def closed_figures():
    """pyplot keeps figures for the whole process, where a later test would find them."""
    yield
    plt.close("all")


@pytest.fixture(scope="session")
def data():
    return DATA


@pytest.fixture(scope="session")
def meuse():
    return xi.as_points(pd.read_csv(DATA / "meuse" / "meuse.csv"), crs=28992)


@pytest.fixture(scope="session")
def log_zinc(meuse):
    return np.log(meuse["zinc"])


@pytest.fixture(scope="session")
def cloud():
    """Points on a lattice of centimetres, with a lake, some repeats and some gaps."""
    random = np.random.default_rng(0)
    x, y = random.uniform(0, 100, (2, 6000)).round(2)
    x[:60], y[:60] = x[60:120], y[60:120]
    z = 10 + np.sin(x / 9) + np.cos(y / 7) + 0.1 * random.normal(size=len(x))
    z[::97] = np.nan
    frame = pd.DataFrame({"x": x + 155_000, "y": y + 463_000, "z": z})
    return frame[np.hypot(x - 60, y - 40) > 19].reset_index(drop=True)


@pytest.fixture(params=["direct", "shuffled"])
def either_way(request, monkeypatch):
    if request.param == "shuffled":
        monkeypatch.setattr(exchange, "MOST_HELD", 0)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """The address of a scheduler with one worker, each a process of its own."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONPATH", str(ROOT))
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        with separate_cluster(tmp_path_factory.mktemp("cluster"), 1) as (address, _):
            yield address


@pytest.fixture
def save(tmp_path):
    def save(content, name="points.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture(params=["small", "large"])
def read(request, save, monkeypatch):
    """Read text, once as a small file and once by the faster way that large files take."""
    if request.param == "large":
        monkeypatch.setattr(text, "SMALL_FILE", 0)
    return lambda content, **options: xi.read_points(save(content), **options)


@pytest.fixture
def files():
    """Made-up files in the styles of agencies and instruments."""
    return ROOT / "tests" / "files"


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    """A warning of xinterp fails a test, unless the test expects it or its `may_warn` lists it."""
    with may_warn(*(code for mark in item.iter_markers("may_warn") for code in mark.args)):
        return (yield)


pytest_runtest_setup = pytest_runtest_call
