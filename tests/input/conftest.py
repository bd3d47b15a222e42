from pathlib import Path

import pytest

import xinterp as xi
from xinterp.io.read import text

HERE = Path(__file__).parent


def pytest_collection_modifyitems(items):
    """In these tests a warning is part of the result, so an unexpected one fails."""
    for item in items:
        if HERE in item.path.parents:
            item.add_marker(pytest.mark.filterwarnings("error::xinterp.XinterpWarning"))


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
    return HERE / "files"
