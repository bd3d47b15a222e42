import shlex
import shutil

import pytest
from click.testing import CliRunner

from xinterp.cli.main import main


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, data):
    """A working directory that holds the Meuse files and four corners of a square."""
    for name in ("meuse.csv", "outline.geojson", "river_distance.tif"):
        shutil.copy(data / "meuse" / name, tmp_path)
    (tmp_path / "square.csv").write_text("x,y,z\n0,0,1\n30,0,2\n0,20,3\n30,20,4\n")
    monkeypatch.chdir(tmp_path)
    return tmp_path


def invoke(line):
    return CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)


@pytest.fixture
def run():
    """Run a command line that must succeed."""

    def succeed(line):
        result = invoke(line)
        assert result.exit_code == 0, result.output
        return result

    return succeed


@pytest.fixture
def refuse(folder):
    """Run a command line that must fail with one message and change no file."""

    def files():
        return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}

    def fail(line, message):
        before, result = files(), invoke(line)
        assert result.exit_code in (1, 2), result.output
        assert (result.stdout, result.stderr.count("Error:")) == ("", 1)
        assert message in result.stderr
        assert "XINTERP_TRACEBACK" not in result.stderr
        assert files() == before

    return fail
