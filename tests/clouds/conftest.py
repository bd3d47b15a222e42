import numpy as np
import pandas as pd
import pytest

from xinterp.engine.partitioned import exchange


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
