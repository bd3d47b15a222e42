"""What is compiled, and when: nothing for a small job, and everything by `compile_kernels`."""

import subprocess
import sys

import numpy as np
import pytest

import xinterp as xi
from tests.paths import ROOT
from xinterp.covariance.kernel_form import pack_basis, pack_variogram
from xinterp.kernels import covariance
from xinterp.space.space import Space

UNUSED_KERNELS = """
import importlib, pkgutil
import xinterp, xinterp.kernels
from xinterp.kernels.compile import Kernel
xinterp.compile_kernels()
for module in pkgutil.iter_modules(xinterp.kernels.__path__, "xinterp.kernels."):
    for name, value in vars(importlib.import_module(module.name)).items():
        if isinstance(value, Kernel):
            print(name, value._dispatcher is not None)
"""


def python(*arguments):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True)


def test_compile_kernels_reaches_every_kernel_and_prints_nothing():
    done = python("-c", UNUSED_KERNELS)
    kernels = [line.split() for line in done.stdout.splitlines()]
    assert len(kernels) > 30
    assert [name for name, is_compiled in kernels if is_compiled != "True"] == []
    assert not done.stderr


def test_every_kernel_runs_from_the_cache_without_the_rest_of_numba():
    python("-c", "import xinterp; xinterp.compile_kernels()")
    program = "import sys, xinterp; xinterp.compile_kernels(); print(*sys.modules)"
    imported = python("-c", program).stdout.split()
    assert "numba" in imported and "numba.np.linalg" not in imported


def test_the_command_compiles_on_every_worker(cluster):
    done = python("-m", "xinterp", "compile", "--scheduler", cluster)
    assert "ready here and on 1 worker" in done.stderr


@pytest.mark.parametrize("method", ["kriging"])
def test_a_small_job_loads_no_compiler(data, tmp_path, method):
    job = ["grid", data / "meuse" / "meuse.csv", tmp_path / "zinc.tif", "-v", "zinc", "-m", method]
    job += ["--crs", 28992, "-r", 20, "--bands", "estimate,stderr"]
    log = python("-X", "importtime", "-m", "xinterp", *job).stderr
    imported = {line.rpartition("|")[2].strip() for line in log.splitlines()}
    assert "rasterio" in imported
    assert not imported & {"numba", "llvmlite", "matplotlib", "distributed", "geopandas"}


def variogram(model, **shape):
    return xi.Variogram(model, psill=1.3, range=0.4, **shape)


PLANE = Space(None)
MODELS = [
    *(
        pack_variogram(each, PLANE)
        for each in [
            *map(variogram, ["spherical", "exponential", "gaussian", "linear"]),
            *(variogram("matern", shape=shape) for shape in (0.8, 1.5, 2.5)),
            variogram("power", shape=1.4),
            variogram("spherical", azimuth=30, ratio=0.3) + variogram("matern", shape=3.3),
        ]
    ),
    *(pack_basis(kind, 0.3, 0) for kind in (covariance.MULTIQUADRIC, covariance.THIN_PLATE)),
]


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(("parts", "axes"), [(1, 2), (3, 2), (1, 3)])
def test_covariances_have_the_same_bits_compiled_or_not(model, parts, axes, monkeypatch):
    random = np.random.default_rng(0)
    targets = random.normal(size=(parts, axes, 300)) * 10 ** random.uniform(-9, 2, 300)
    points, found = targets[0, :, :70], []
    for is_uncompiled in True, False:
        monkeypatch.setattr(covariance, "can_go_uncompiled", lambda _, it=is_uncompiled: it)
        found.append(covariance.covariance_matrix(model, 1e5, points, targets, nugget=0.2))
    assert np.isfinite(found[0]).all()
    np.testing.assert_array_equal(*found)
