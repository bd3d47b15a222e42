"""Blended patches come close to the exact solve, in any space and under any covariance."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xinterp as xi
from tests.further_axes import DEGREES, INF, covariances, on_ground, system_for, with_variables
from tests.notices import warns
from xinterp.covariance.structures import Covariance, Structure
from xinterp.kernels import dyadic
from xinterp.samples.axes import Axis
from xinterp.samples.sites import Sites
from xinterp.solvers import choice, dense
from xinterp.solvers.dense import DenseSolver
from xinterp.solvers.estimate import Flag, Request
from xinterp.solvers.patches.solver import PatchSolver
from xinterp.space.targets import Targets
from xinterp.threads import one_blas_thread

EVERYTHING = Request(variance=True, flags=True)


@pytest.fixture(autouse=True)
def blas_held():
    """As `Estimator` does around every solver."""
    with one_blas_thread():
        yield


def part(psill, length, along, model="exponential", **more):
    return Structure(model, psill, length, vertical_range=along, time_range=along, **more)


ONE = Covariance((part(1, 20, 5),), 0.05)
FOUR = Covariance((part(1, 15, 4), part(2, INF, 3), part(0.7, 20, INF), part(0.4, 0, 5)), 0.1)
CASES = {
    "one structure": (ONE, ["vertical"], None),
    "layers, columns and holes": (FOUR, ["vertical"], None),
    "stations": (FOUR, ["time"], None),
    "on the globe, in depth and time": (ONE, ["vertical", "time"], DEGREES),
    "no sill": (Covariance((part(1, 20, 5, "linear"),), 0.05), ["vertical"], None),
    "turned": (Covariance((part(1, 50, 9, "spherical", azimuth=30, ratio=0.4),)), ["time"], None),
    "variables": (
        with_variables(Covariance((part(1, 25, 1), part(0.4, 6, 1)))),
        ["variable"],
        None,
    ),
}


def survey(covariance, kinds, crs=None, columns=1):
    """About 1,100 samples of a field with this covariance. Half of the holes are in a cluster."""
    random = np.random.default_rng(1)
    each = 3 if kinds == ["variable"] else 22
    places = random.uniform(0, 100, (2, 1320 // each))
    places[:, ::2] = 30 + places[:, ::2] / 5
    x, y = places.repeat(each, axis=1)
    steps = np.arange(len(x)) % each * 1.0
    further = [steps % 5, steps // 5 * 2] if len(kinds) == 2 else [steps]
    kept = random.random(len(x)) < (np.where(steps, 1, 0.4) if each == 3 else 0.85)
    x, y, *further = np.unique(np.array([x, y, *further])[:, kept], axis=1)
    terms = np.array([further[0] == 1, further[0] == 2] if each == 3 else [], float)
    names, terms = ("a", "b")[: len(terms)], terms.reshape(-1, len(x))
    sites = Sites(*on_ground(x, y, crs), x[None], crs, terms, names, np.arange(len(x)), "z", ())
    sites = replace(sites, further=tuple(further), axes=tuple(Axis(kind, kind) for kind in kinds))
    matrix = covariances(covariance, sites, sites, sites)
    root = np.linalg.cholesky(matrix + 50 * (covariance.sill == INF))
    return replace(sites, values=7 + random.normal(size=(columns, len(x))) @ root.T)


def anywhere(sites, count=300):
    """A third of them lie in the holes, and a few far beyond the samples."""
    random = np.random.default_rng(2)
    x, y = on_ground(*random.uniform(-20, 120, (2, count)), sites.crs)
    x[::20] += 5 * np.ptp(sites.x)
    lenders = random.integers(len(sites), size=count)
    x[1::3], y[1::3] = sites.x[lenders[1::3]], sites.y[lenders[1::3]]
    further = tuple(
        random.uniform(0, along.max(), count) * (axis.kind != "variable")
        for axis, along in zip(sites.axes, sites.further, strict=True)
    )
    return Targets(x, y, covariates=np.zeros((len(sites.covariates), count)), further=further)


def assert_close(found, exact):
    """The exact error is unrelated to any difference from it, so their squares add."""
    squares, varies = ((found.mean - exact.mean) ** 2).mean(axis=0), exact.variance[0] > 1e-6
    excess = squares[varies] / exact.variance[0, varies]
    assert np.sqrt(1 + excess.mean()) < 1.02
    ratios = np.sqrt(found.variance[0, varies] / exact.variance[0, varies])
    assert ratios.min() > 0.99 and ratios.mean() < 1.02
    assert np.abs(found.multiplier - exact.multiplier).mean() < 0.03 * exact.variance.mean()


@pytest.mark.parametrize("case", CASES)
def test_estimates_and_leave_one_out_are_within_two_percent_of_the_exact_ones(case):
    covariance, kinds, crs = CASES[case]
    sites = survey(covariance, kinds, crs, columns=12)
    system, targets = system_for(covariance, sites), anywhere(sites)
    solver = PatchSolver.of(system, sites)
    exact = DenseSolver.of(system, sites).estimate(targets, EVERYTHING)
    assert_close(solver.estimate(targets, EVERYTHING), exact)
    assert_close(solver.leave_one_out(sites), dense.leave_one_out(system, sites))
    is_mapped = ~sites.covariates.any(axis=0)
    on_samples = solver.estimate(sites.targets().only(np.flatnonzero(is_mapped)), EVERYTHING)
    assert_allclose(on_samples.mean, sites.values[:, is_mapped], atol=1e-8)
    assert_allclose(on_samples.variance, 0, atol=1e-8)


@pytest.fixture(scope="module")
def holes():
    return survey(ONE, ["vertical"], columns=70)


@pytest.mark.parametrize(
    "options", [{"degree": 2}, {"mean": 6.5}, {"exact": False}, {"block": (9.0, 6.0)}], ids=str
)
def test_other_kinds_of_kriging_with_errors_of_measurement(holes, options):
    sites = replace(holes, errors=np.random.default_rng(0).exponential(0.1, (1, len(holes))))
    system, targets = system_for(ONE, sites, **options), anywhere(sites, 40)
    exact = DenseSolver.of(system, sites).estimate(targets, EVERYTHING)
    assert_close(PatchSolver.of(system, sites).estimate(targets, EVERYTHING), exact)


def test_a_rare_class_counts_far_from_its_samples_and_a_repeated_term_is_flagged(holes):
    rare = np.arange(len(holes)) % 400 == 7
    sites = replace(holes, covariates=np.array([rare, rare], float), values=holes.values + 9 * rare)
    system, targets = system_for(ONE, sites), anywhere(sites, 60)
    targets = replace(targets, covariates=np.ones((2, 60)))
    found = PatchSolver.of(system, sites).estimate(targets, EVERYTHING)
    exact = DenseSolver.of(system, sites).estimate(targets, EVERYTHING)
    assert np.sqrt(1 + ((found.mean - exact.mean) ** 2 / exact.variance).mean()) < 1.05
    assert (found.flags == Flag.DRIFT_TERM_DROPPED).all()


def test_a_result_depends_on_no_other_target_or_column(holes):
    solver, targets = PatchSolver.of(system_for(ONE, holes), holes), anywhere(holes)
    whole, some = solver.estimate(targets, EVERYTHING), np.arange(250, 3, -7)
    solver = pickle.loads(pickle.dumps(solver))
    found = solver.estimate(targets.only(some), Request(np.array([66, 2])))
    assert_array_equal(found.mean, whole.mean[[66, 2]][:, some])
    found = solver.estimate(targets.only(some), Request(np.array([0]), variance=True))
    assert_allclose(found.variance, whole.variance[:, some], rtol=1e-13)


def test_a_line_across_the_patches_has_no_step_or_crease(holes):
    smooth = Covariance((part(1, 10, 3, "matern", shape=2.5),), 0.05)
    system, along = system_for(smooth, holes), np.linspace(0, 1, 3000)
    line = Targets(160 * along - 30, 90 * along, further=(30 * along - 4,))
    found, exact = (
        np.abs(np.diff(kind.of(system, holes).estimate(line, Request()).mean, 2)).max()
        for kind in (PatchSolver, DenseSolver)
    )
    assert found < 1.5 * exact


def test_intervals_cover_a_simulated_truth(holes):
    is_hidden = np.isin(holes.x, np.unique(holes.x)[::6])
    sites, targets = holes.where(~is_hidden), holes.where(is_hidden).targets()
    found = PatchSolver.of(system_for(ONE, sites), sites).estimate(targets, EVERYTHING)
    misses = np.abs(found.mean - holes.values[:, is_hidden]) / np.sqrt(found.variance)
    assert 0.87 < (misses < 1.645).mean() < 0.93


def test_each_cube_of_the_lattice_has_one_sample_of_its_scale():
    places = np.random.default_rng(0).random((3, 3000)) ** 3 * 2.0**20
    scaled = dyadic.scaled_tree(places, dyadic.lots_of(places), 2.0**20)
    for side in 2.0 ** np.arange(4, 20, 3):
        coarse = scaled.tree.cloud.order[scaled.scales > side / 2]
        cubes = np.unique(places // side, axis=1)
        assert len(coarse) == cubes.shape[1]
        assert_array_equal(np.unique(places[:, coarse] // side, axis=1), cubes)


def test_large_jobs_take_patches_unless_an_exact_solve_is_asked_for(holes, monkeypatch):
    table = {"x": holes.x, "y": holes.y, "depth": holes.further[0], "z": holes.values[0]}
    points, grid = (
        xi.as_points(table, vertical="depth")["z"],
        xi.Grid.from_bounds((0, 0, 99, 99), 9),
    )
    variogram = xi.Variogram("exponential", psill=1, range=20, vertical_range=5, nugget=0.05)
    usual, exact, few = (
        xi.fit(some, xi.Kriging(variogram=variogram, neighbors=neighbors))
        for some, neighbors in [(points, "auto"), (points, "all"), (points[:1000], "auto")]
    )
    assert [each.method.tolerance for each in (usual, exact, few)] == [0.02, None, None]
    found = usual.predict(grid, levels=[2, 9.5, 15]).values
    assert 1e-4 < (found - exact.predict(grid, levels=[2, 9.5, 15]).values).std() < 0.1
    replayed = xi.method_from_json(usual.method.to_json())
    chunked = xi.interpolate(
        points, grid, replayed, levels=[2, 9.5, 15], chunks={"y": 4, "depth": 1}
    )
    assert_array_equal(chunked, found)
    monkeypatch.setattr(choice, "MAX_DENSE_SAMPLES", 1000)
    with warns("tolerance_missed", match="within about 2%"):
        xi.fit(points, xi.Kriging(variogram=variogram, tolerance=1e-6))
