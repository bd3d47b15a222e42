"""The kernels' cache, and the vector functions beneath them."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import gamma

import xinterp
from tests.oracles import LAYOUTS, layout, semivariance
from xinterp.covariance.kernel_form import pack_basis, pack_variogram
from xinterp.kernels.compile import kernel
from xinterp.kernels.covariance import MULTIQUADRIC, THIN_PLATE, covariance_matrix
from xinterp.kernels.elementary import exp, log
from xinterp.kernels.lanes import load, store
from xinterp.space.space import Space

# The pair kernel is the quickest to compile, and calls a function of another file.
JOB = """
import io, logging
import numpy as np
from xinterp.kernels.pairs import pair_sums
logging.basicConfig(stream=(log := io.StringIO()), level=logging.INFO)
sums = pair_sums(np.array([[0.0, 3], [0, 4]]), np.zeros(2), np.array([0.0, 99]), False)
print("Compiling" in log.getvalue(), sums[1, 0])
"""


@pytest.fixture
def package(tmp_path):
    ignored = shutil.ignore_patterns("__pycache__")
    return Path(
        shutil.copytree(Path(xinterp.__file__).parent, tmp_path / "xinterp", ignore=ignored)
    )


def run(package, **variables):
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"} | variables
    command = [sys.executable, "-c", JOB]
    return subprocess.check_output(command, cwd=package.parent, env=environment, text=True).strip()


def test_a_second_process_uses_the_cache_until_a_callee_changes(package):
    assert run(package) == "True 5.0"
    assert run(package) == "False 5.0"
    callee = package / "kernels" / "tiles.py"
    callee.write_text(callee.read_text().replace("dx * dx + dy * dy", "dx * dx"))
    assert run(package) == "True 3.0"


def test_kernels_run_where_no_cache_can_be_written(package):
    (blocked := package / "kernels" / "__pycache__").touch()  # a file stops even the superuser
    assert run(package, HOME=str(blocked), XDG_CACHE_HOME=str(blocked)) == "True 5.0"


def test_exp_and_log():
    @kernel
    def apply(x, out):
        for row in range(len(x)):
            store(out, row, exp(load(x, row)))
            store(out, len(x) + row, log(exp(load(x, row))))

    x = np.linspace(-140, 140, 6400).reshape(-1, 64)
    apply(x, out := np.empty((2, *x.shape)))
    assert_allclose(out[0], np.exp(x), rtol=1e-15)
    assert_allclose(out[1], np.log(out[0]), rtol=1e-15, atol=3e-16)


@pytest.mark.parametrize("shape", [0.2, 0.5, 1, 1.5, 2.5, 4.7, 12])
def test_tabulated_matern(shape):
    model = xinterp.Variogram("matern", psill=1, range=3, shape=shape)
    offsets = np.column_stack([np.r_[0, np.geomspace(1e-12, 1e4, 5000)], np.zeros(5001)])
    found = covariance_matrix(pack_variogram(model, Space()), 1, np.zeros((2, 1)), offsets.T[None])
    assert_allclose(1 - found[0], semivariance(model, offsets), atol=1e-12, rtol=0)


def ball(axes):
    """Points that fill the unit ball and crowd at its rim, where they need the largest constant."""
    directions = np.random.default_rng(0).normal(size=(axes, 600))
    return directions / np.linalg.norm(directions, axis=0) * np.repeat([1, 0.97, 0.8, 0.4], 150)


def power_model(exponent, **direction):
    model = xinterp.Variogram("power", psill=1, range=1, shape=exponent, **direction)
    return pack_variogram(model, Space())


@pytest.mark.parametrize("axes", [2, 3])
@pytest.mark.parametrize("exponent", [0.1, 0.5, 1, 1.5, 1.9, 1.99])
def test_the_power_models_constant_is_twice_the_least_that_a_ball_needs(axes, exponent):
    points = ball(axes)
    semivariances = np.linalg.norm(points[:, :, None] - points[:, None], axis=0) ** exponent
    needed = 1 / np.linalg.inv(semivariances).sum()
    bound = gamma((axes + exponent) / 2) * gamma(1 - exponent / 2) / gamma(axes / 2)
    assert 0.7 * bound < needed <= bound
    found = covariance_matrix(power_model(exponent), 2**2, points, points[None])
    assert found[0, 0] >= 2 * bound
    assert_allclose(found[0, 0] - found, semivariances, atol=1e-11)


@pytest.mark.parametrize(("radius", "definite"), [(1 / 8, True), (0.6, True), (0.62, False)])
def test_the_thin_plate_covariance_is_definite_on_a_disc_up_to_its_limit(radius, definite):
    """The limit is exp(-1/2) = 0.607 in units of four diagonals, and samples lie within 1/8."""
    points = ball(2) * radius
    found = covariance_matrix(pack_basis(THIN_PLATE, 3, 0), 1 / 4**2, points, points[None])
    assert (np.linalg.eigvalsh(found)[0] > -1e-14) == definite


@pytest.mark.parametrize("kind", LAYOUTS)
@pytest.mark.parametrize("count", [3, 12, 300])
def test_models_without_a_sill_are_definite_with_room_to_spare(kind, count):
    points = layout(kind, count, 0).T
    models = [power_model(1.9, azimuth=30, ratio=0.1), power_model(1), pack_basis(THIN_PLATE, 1, 0)]
    for model in models + [pack_basis(MULTIQUADRIC, scale, 0) for scale in (0.01, 1, 30, 1e3)]:
        found = covariance_matrix(model, (np.ptp(points, axis=1) ** 2).sum(), points, points[None])
        if model.structures[0, 0] != THIN_PLATE:
            found -= found[0, 0] / 2
        eigenvalues = np.linalg.eigvalsh(found)
        assert eigenvalues[0] > -1e-14 * eigenvalues[-1]
