"""The dense and local solvers in depth, in time and with several variables, against formulas."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xinterp as xi
from tests.further_axes import (
    DEGREES,
    FOUR,
    LINEAR,
    ONE,
    TURNED,
    covariances,
    holes,
    kriged,
    layers_for,
    nearest,
    system_for,
    with_variables,
)
from xinterp import XinterpError
from xinterp.covariance.kernel_form import search_space
from xinterp.covariance.structures import Covariance, Structure
from xinterp.kernels import covariance as kernels
from xinterp.kernels import search as searching
from xinterp.kernels.search import Rule, search
from xinterp.solvers import dense
from xinterp.solvers.dense import DenseSolver
from xinterp.solvers.drift import Drift
from xinterp.solvers.estimate import Request
from xinterp.solvers.local import LocalSolver
from xinterp.space.targets import Targets

DEPTH, TIME, VARIABLES = ("vertical",), ("time",), ("variable",)
CASES = {
    "depth": (ONE, DEPTH, None),
    "time": (FOUR, TIME, None),
    "four structures": (FOUR, DEPTH, None),
    "directions": (TURNED, DEPTH, None),
    "no sill": (LINEAR, DEPTH + TIME, None),
    "the globe": (FOUR, DEPTH + TIME, DEGREES),
    "variables": (with_variables(TURNED), VARIABLES, None),
    "variables without a sill": (with_variables(LINEAR), VARIABLES, None),
    "everything": (with_variables(FOUR), DEPTH + TIME + VARIABLES, DEGREES),
}


@pytest.fixture(params=CASES)
def case(request):
    covariance, kinds, crs = CASES[request.param]
    return covariance, holes(kinds, crs=crs)


def solved(solver, system, sites, targets):
    restored = pickle.loads(pickle.dumps(solver.of(system, sites)))
    return np.vstack(restored.estimate(targets, Request(variance=True))[:2])


def mapped_sites(sites):
    variables = sites.along("variable")
    return np.flatnonzero(np.ones(len(sites)) if variables is None else variables == 0)


def at_every_site(sites):
    """Targets of the mapped variable, wherever any variable has a sample."""
    targets = sites.targets()
    if sites.along("variable") is None:
        return targets
    further = (*sites.further[:-1], np.zeros(len(sites)))
    return replace(targets, further=further, covariates=0 * sites.covariates)


@pytest.mark.parametrize("exact", [True, False])
def test_the_dense_solve_follows_the_formulas(case, exact):
    covariance, sites = case
    system = system_for(covariance, sites, exact=exact)
    for targets in layers_for(sites, (2, 3)), at_every_site(sites).only(np.arange(25)):
        expected = kriged(covariance, sites, targets, exact=exact)
        assert_allclose(solved(DenseSolver, system, sites, targets), expected, atol=1e-8)


@pytest.mark.parametrize("exact", [True, False])
def test_dense_leave_one_out_keeps_the_other_variables(case, exact):
    covariance, sites = case
    some = mapped_sites(sites)[:12]
    found = dense.leave_one_out(system_for(covariance, sites, exact=exact), sites)
    used, targets = np.arange(len(sites)) != some[:, None], sites.targets().only(some)
    expected = kriged(covariance, sites, targets, used, exact=exact)
    assert_allclose(np.vstack(found[:2])[:, some], expected, atol=1e-8)


def test_compiled_and_plain_covariances_have_the_same_bits(case, monkeypatch):
    covariance, sites = case
    system, found = system_for(covariance, sites), []
    points = sites.positions(system.space)
    parts = np.stack([points, points[:, ::-1], points])
    for uncompiled in True, False:
        monkeypatch.setattr(kernels, "can_go_uncompiled", lambda _, answer=uncompiled: answer)
        found.append(kernels.covariance_matrix(system.model, 1e5, points, parts, 0.2))
    assert_array_equal(*found)


@pytest.mark.parametrize(
    "rule",
    [Rule(7), Rule(8, sectors=4), Rule(999, radius=35.0, min_neighbors=3), Rule(5, radius=30.0)],
    ids=["nearest", "sectors", "radius", "both"],
)
@pytest.mark.parametrize("step", [0.7, 17.0], ids=["shared", "separate"])
def test_moving_neighbourhoods_follow_the_formulas(case, rule, step):
    covariance, sites = case
    system, targets = system_for(covariance, sites, rule), layers_for(sites, (4, 5), step=step)
    expected = kriged(covariance, sites, targets, nearest(system, sites, targets))
    assert_allclose(solved(LocalSolver, system, sites, targets), expected, atol=1e-8)


@pytest.mark.parametrize("sectors", [1, 4])
def test_leaving_out_and_choosing_among_candidates(case, sectors):
    covariance, sites = case
    some = mapped_sites(sites)[:40]
    rule, targets = Rule(8, leave_out=True, sectors=sectors), sites.targets().only(some)
    system = system_for(covariance, sites, rule)
    expected = kriged(covariance, sites, targets, nearest(system, sites, targets))
    assert_allclose(solved(LocalSolver, system, sites, targets), expected, atol=1e-8)
    everyone = np.arange(len(sites), dtype=np.int32)
    rule = rule._replace(leave_out=False, among=np.where(everyone == some[:, None], -1, everyone))
    among = system_for(covariance, sites, rule)
    assert_allclose(solved(LocalSolver, among, sites, targets), expected, atol=1e-8)


def test_searches_of_variables_join_across_their_batches(monkeypatch):
    monkeypatch.setattr(searching, "BATCH_TILES", 4)
    sites = holes(DEPTH + VARIABLES)
    system = system_for(with_variables(ONE), sites, Rule(3, radius=25.0))
    targets = layers_for(sites, (13, 14), step=9.0)
    used = np.zeros((len(targets), len(sites)), bool)
    for found in search(sites.positions(system.space), targets.tiles(system.space), system.rule):
        for tile, slots in enumerate(found.slots):
            for entry in range(*found.start[tile : tile + 2]):
                used[slots[found.users[entry] >> np.arange(64) & 1 == 1], found.sample[entry]] = 1
    assert 0.1 < used.any(axis=1).mean() < 0.9
    assert_array_equal(used, nearest(system, sites, targets))


@pytest.mark.parametrize("solver", [DenseSolver, LocalSolver])
def test_a_trend_includes_depth_and_each_variable_has_its_own(solver):
    sites, covariance = holes(DEPTH + TIME + VARIABLES, 20), with_variables(ONE)

    def terms(at):
        x, y, z, one = at.x / 50, at.y / 50, at.further[0] / 6, np.ones(len(at))
        powers = one, x, y, z, x * x, x * y, x * z, y * y, y * z, z * z
        return [term * (at.further[-1] == variable) for variable in range(3) for term in powers]

    targets, system = layers_for(sites, (2, 2)), system_for(covariance, sites, degree=2)
    expected = kriged(covariance, sites, targets, terms=terms)
    assert_allclose(solved(solver, system, sites, targets), expected, atol=1e-8)


def test_the_trend_in_its_own_units():
    sites = holes(DEPTH)
    drift, inputs = Drift.of(sites, 2), np.array([sites.x, sites.y, *sites.further])
    raw = [(inputs.T**powers).prod(axis=1) for powers in drift.powers()]
    assert len(raw) == 10
    assert_allclose(drift.in_own_units() @ raw, drift.design(sites), atol=1e-10)


@pytest.mark.parametrize("solver", [DenseSolver, LocalSolver])
def test_a_block_lies_level_and_holds_nothing_of_a_hole(solver):
    sites = holes(DEPTH)
    targets, system = layers_for(sites, (1, 2)), system_for(FOUR, sites, block=(8.0, 6.0))
    dx, dy = (at.ravel() for at in np.meshgrid([-3, -1, 1, 3], [-2.25, -0.75, 0.75, 2.25]))
    points = [
        replace(targets, given_x=targets.x + a, given_y=targets.y + b)
        for a, b in zip(dx, dy, strict=True)
    ]
    expected = np.mean([kriged(FOUR, sites, each)[0] for each in points], axis=0)
    assert_allclose(solved(solver, system, sites, targets)[0], expected, atol=1e-8)
    parts, lasting = Targets(dx, dy, further=(0 * dx,)), Covariance(FOUR.structures[:3])
    within = FOUR.sill - FOUR.nugget - covariances(lasting, sites, parts, parts).mean()
    assert_allclose(system.within_blocks(targets), within)


def test_the_scale_of_an_axis():
    def scale(*structures):
        return search_space(Covariance(structures), holes(DEPTH)).scales[0]

    near = Structure("spherical", 1.0, 60.0, vertical_range=3.0)
    assert scale(near) == scale(near, Structure("gaussian", 0.3, 20.0, vertical_range=1.0)) == 20
    assert scale(near, Structure("spherical", 9.0, 0.0, vertical_range=0.1)) == 20
    assert scale(near, Structure("spherical", 1.0, np.inf, vertical_range=3.0)) == 40
    assert scale(near, Structure("spherical", 1.0, 60.0, vertical_range=np.inf)) == 10
    assert 0 < scale(replace(near, vertical_range=np.inf)) < 1e-6
    assert 1e6 < scale(replace(near, vertical_range=0.0)) < np.inf


def test_a_missing_range_is_named():
    with pytest.raises(XinterpError, match="`time_range`"):
        system_for(Covariance((Structure("spherical", 1.0, 9.0, vertical_range=1.0),)), holes(TIME))
    with pytest.raises(XinterpError, match="none of its ranges can be 0"):
        system_for(Covariance((Structure("linear", 1.0, 9.0, time_range=0.0),)), holes(TIME))


@pytest.mark.parametrize("cells", [None, np.arange(0, 21 * 30, 3)])
@pytest.mark.parametrize("kinds", [DEPTH, DEPTH + TIME, VARIABLES])
def test_layers_are_tiled_in_compact_blocks(kinds, cells):
    sites = holes(kinds)
    space, targets = search_space(ONE, sites), layers_for(sites, (21, 30), cells)
    coordinates, slots = targets.tiles(space)
    assert_array_equal(np.unique(slots), np.arange(len(targets)))
    spelled_out = space.positions(targets.x, targets.y, *targets.further)
    assert_array_equal(coordinates, spelled_out[:, slots].swapaxes(0, 1))
    assert np.ptp(coordinates[:, :2], axis=2).max() <= (3 if "vertical" in kinds else 7) * 17


@pytest.mark.parametrize("columns", [1, 20])
@pytest.mark.parametrize("variance", [False, True])
def test_samples_beyond_a_spherical_range_are_skipped(columns, variance):
    sites = holes(DEPTH, 60)
    sites = replace(sites, values=sites.values * np.arange(1, columns + 1)[:, None])
    short = Covariance((Structure("spherical", 1.0, 20.0, vertical_range=5.0),), 0.1)
    solver, targets = (
        DenseSolver.of(system_for(short, sites), sites),
        layers_for(sites, (2, 3), step=5.0),
    )
    assert solver.cutoff == pytest.approx(20)
    found, expected = (
        solver.estimate(targets, Request(variance=variance)),
        kriged(short, sites, targets),
    )
    assert_allclose(found.mean[-1], columns * expected[0], atol=1e-8)
    if variance:
        assert_allclose(found.variance[0], expected[1], atol=1e-8)


def test_blocks_in_depth_take_a_structure_for_each_hole():
    sites = holes(DEPTH)
    table = {"x": sites.x, "y": sites.y, "depth": sites.further[0], "z": sites.values[0]}
    model = xi.Variogram("exponential", psill=2, range=30, vertical_range=4, nugget=0.1)
    own = xi.Variogram("exponential", psill=0.3, range=0, vertical_range=2)
    method = xi.Kriging(variogram=model + own, block=True)
    points, grid = xi.as_points(table, vertical="depth")["z"], xi.Grid.from_bounds((0, 0, 8, 8), 8)
    found = xi.interpolate(points, grid, method, levels=[3.0])
    x, y = np.indices((4, 4)).reshape(2, -1) * 2 + 1.0
    covariance = ONE + Covariance((Structure("exponential", 0.3, 0.0, vertical_range=2.0),))
    parts = Targets(x, y).repeated(np.array([3.0]))
    assert_allclose(found, kriged(covariance, sites, parts)[0].mean(), atol=1e-8)


def test_secondary_samples_alone_estimate_nothing():
    sites = holes(VARIABLES)
    sites = sites.where(sites.further[-1] > 0)
    system = system_for(with_variables(ONE), sites, Rule(4))
    assert np.isnan(solved(LocalSolver, system, sites, layers_for(sites))).all()
