"""Filling the kernel cache ahead of the first job."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import shapely

from xinterp.api.fitted import fit
from xinterp.api.grid import Grid
from xinterp.api.interpolate import interpolate
from xinterp.api.simulate import simulate
from xinterp.api.variograms import empirical_variogram
from xinterp.covariance.model import Variogram
from xinterp.covariance.structures import Covariance, Structure
from xinterp.kernels import binning
from xinterp.kernels.routing import route, router_of
from xinterp.kernels.search import Rule
from xinterp.methods.binned import Binned
from xinterp.methods.kriging import Kriging
from xinterp.methods.triangulated import NaturalNeighbor, ProjectedNeighbor
from xinterp.methods.weighted import IDW
from xinterp.models.gaussian import Gaussian
from xinterp.notices import collecting
from xinterp.samples.convert import as_points
from xinterp.samples.sites import Sites
from xinterp.solvers.estimate import Request
from xinterp.solvers.patches.solver import PatchSolver


def compile_kernels() -> None:
    """Compile every kernel into the cache, so that no later job on this machine waits for one.

    Call it when building an image, or on each of a cluster's workers. It takes about a minute, and
    a few seconds if the cache is full already.
    """
    with collecting():  # what is said of made-up samples concerns nobody
        for result in _small_jobs():
            result.compute(scheduler="synchronous")
    # Only lazy samples reach the rest, and those need packages that may not be installed.
    _solve_in_patches()
    route(router_of(np.array([[[0.0, 0], [1, 1]]])), np.zeros((2, 1)))
    tally = np.zeros((1, 1, binning.fields_of(binning.SUM)))
    binning.merge(binning.SUM, tally, tally.copy(), 0, 0)


def _small_jobs() -> Iterator[Any]:
    """Between them, they call each kernel. Running a job is what gives the arguments' types."""
    x, y, noise = np.random.default_rng(0).random((3, 60_000)).round(4)
    table = pd.DataFrame({"x": x, "y": y, "z": np.sin(5 * x) + y + 0.1 * noise})
    many, some = as_points(table)["z"], as_points(table[:1000])["z"]
    grid, places = Grid.from_bounds((0, 0, 1, 1), 1 / 32), as_points(table[1000:1200])
    model = Variogram("exponential", psill=1, range=0.3, nugget=0.1)

    yield empirical_variogram(some)
    yield fit(some, Kriging()).predict(grid, output="stderr")
    yield interpolate(many, grid, IDW())
    yield interpolate(many, grid, Binned())
    yield interpolate(many, grid, Binned(statistic="median"))
    fault, river = shapely.box(0.4, 0, 0.5, 0.7), shapely.LineString([(0, 0, 1), (1, 0.9, 2)])
    yield interpolate(some[:150], grid, Kriging(), barriers=fault, output="stderr")
    yield interpolate(some, grid, IDW(), barriers=fault)
    yield interpolate(some, grid, ProjectedNeighbor(), breaklines=river)
    yield from _jobs_with_further_axes(table, grid)
    for target in grid, places:
        yield interpolate(some, target, Kriging(variogram=model, neighbors=16))
        yield interpolate(some, target, IDW(neighbors="all"))
        yield interpolate(some, target, ProjectedNeighbor(max_edge=0.5))
        yield interpolate(some, target, NaturalNeighbor())
        yield simulate(some[:100], target, Kriging(variogram=model), realizations=1)


def _jobs_with_further_axes(table: pd.DataFrame, grid: Grid) -> Iterator[Any]:
    """A model with further axes is a type of its own, so its kernels are compiled apart."""
    model = Variogram("exponential", psill=1, range=0.3, vertical_range=0.5, nugget=0.1)
    deep = as_points(table[:4000].assign(depth=np.arange(4000) % 7), vertical="depth")["z"]
    for options in {"neighbors": 16}, {"neighbors": "all", "tolerance": 0.02}:
        method = Kriging(variogram=model, **options)
        yield interpolate(deep, grid, method, levels=[1.0], output=["estimate", "stderr"])
    other = as_points(table[:600].assign(other=table["z"] + table["x"] ** 2))["other"]
    some = as_points(table[:150])["z"]
    yield interpolate(some, grid, Kriging(), secondary=other)


def _solve_in_patches() -> None:
    """On a plane, where samples in memory take the fast sums."""
    x, y, z = np.random.default_rng(0).random((3, 1000))
    sites = Sites(np.sort(x), y, z[None], None, np.zeros((0, 1000)), (), np.arange(1000), "z", ())
    core = Gaussian(Covariance((Structure("exponential", 1.0, 0.3),), 0.1), Rule(len(sites)))
    PatchSolver.of(core.system(sites), sites).estimate(sites.targets(), Request(variance=True))
