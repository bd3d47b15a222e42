"""Every wrapper over every core, alone and in pairs, through prediction, validation, simulation.

What a wrapper should give is worked out here from its inner model alone, in plain NumPy.
"""

import itertools
import pickle
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import xinterp as xi
from tests.oracles import layout, samples_of, waves
from xinterp.methods.fitting import fit_method, model_of
from xinterp.models.across_time import AcrossTime
from xinterp.models.bounds.bounded import Bounded
from xinterp.models.bounds.zeros import CensoredZeros
from xinterp.models.core import core_of
from xinterp.models.flattened import Flattened
from xinterp.models.following import Following
from xinterp.models.in_pieces import InPieces
from xinterp.models.indicators import Indicators
from xinterp.models.local_variance import LocalVariance
from xinterp.models.model import Wrapper
from xinterp.models.scaled_covariates import SCALES, ScaledCovariates
from xinterp.models.transformed import Transformed
from xinterp.models.transforms import TRANSFORMS
from xinterp.models.two_part import TwoPart
from xinterp.samples.gather import gather_sites
from xinterp.solvers.dense import DenseSolver
from xinterp.solvers.estimate import Request
from xinterp.solvers.exclusions import Discs, LeaveOneOut
from xinterp.solvers.fast.solver import FastSolver
from xinterp.solvers.local import LocalSolver
from xinterp.space.targets import Targets

MODEL = xi.Variogram("exponential", psill=0.3, range=30, nugget=0.02)
CORES = {
    "dense": xi.Kriging(variogram=MODEL, neighbors="all"),
    "moving": xi.Kriging(variogram=MODEL, neighbors=12),
    "fast": xi.Kriging(variogram=MODEL, neighbors="all", tolerance=1e-7),
    "spline": xi.RBF(scale=5),
    "weighted": xi.IDW(),
    "triangles": xi.ProjectedNeighbor(),
    "polynomial": xi.TrendSurface(),
}
KRIGINGS = {"dense": DenseSolver, "moving": LocalSolver, "fast": FastSolver}
TAKE_COVARIATES = {*KRIGINGS, "spline"}
WRAPPERS = {
    **{name: lambda at, kind=kind: Transformed(at, kind) for name, kind in TRANSFORMS.items()},
    "two parts": lambda inner: TwoPart(inner, core_of(inner)),
    "local variance": LocalVariance,
    "flattened": Flattened,
    **{name: lambda inner, name=name: ScaledCovariates(inner, name) for name in SCALES},
}
# These act only on a series, bounds, zeros, classes, lines or lazy samples, and are tried there.
NEED_OTHER_SAMPLES = {AcrossTime, Bounded, CensoredZeros, Indicators, Following, InPieces}
STACKS = [(name,) for name in WRAPPERS] + list(itertools.permutations(WRAPPERS, 2))
TARGETS = Targets(*np.random.default_rng(1).uniform(25, 75, (2, 30)))
EVERYTHING = Request(variance=True, flags=True)


def is_refused(core, stack):
    """The whole list of what cannot be built. A stack names the innermost wrapper first."""
    needs_a_variance = {*TRANSFORMS, "local variance"}
    makes_it_not_normal = {*TRANSFORMS, "two parts"}
    if core not in KRIGINGS and needs_a_variance & set(stack):
        return True
    return len(stack) == 2 and stack[0] in makes_it_not_normal and stack[1] in TRANSFORMS


def with_covariate(places, core, stack):
    """A stack that scales covariates gets one, if its core takes any."""
    if core not in TAKE_COVARIATES or not set(SCALES) & set(stack):
        return places
    return replace(places, covariates=np.sin(places.x / 20 + places.y / 30)[None])


def sites_for(core, stack=()):
    xy = layout("uniform", 520 if core == "fast" else 60, 0)
    sites = gather_sites(samples_of(xy, np.exp(waves(xy, 25, 0) / 2)).to_dataset(), "z")
    sites = with_covariate(sites, core, stack)
    return replace(sites, covariate_names=("c",) * len(sites.covariates))


def built(core, stack, sites):
    model = core_of(model_of(fit_method(CORES[core], sites)))
    for name in stack:
        model = WRAPPERS[name](model)
    return model


def test_every_wrapper_and_kriging_solver_is_tried():
    sites = sites_for("dense")
    tried = {type(built("dense", [name], sites)) for name in WRAPPERS}
    assert tried | NEED_OTHER_SAMPLES == set(Wrapper.__subclasses__())
    for core, solver in KRIGINGS.items():
        assert isinstance(built(core, [], sites_for(core)).fit(sites_for(core)).solver, solver)
    assert sum(not is_refused(*each) for each in itertools.product(CORES, STACKS)) >= 90


@pytest.mark.parametrize("stack", STACKS, ids=" in ".join)
@pytest.mark.parametrize("core", CORES)
def test_a_stack_keeps_the_contract(core, stack):
    sites, targets = sites_for(core, stack), with_covariate(TARGETS, core, stack)
    if is_refused(core, stack):
        with pytest.raises(xi.XinterpError, match="needs"):
            built(core, stack, sites)
        return
    model = built(core, stack, sites)
    posterior = pickle.loads(pickle.dumps(model.fit(sites)))
    found = posterior.predict(targets, EVERYTHING)
    assert np.isfinite(found.estimate()).all() and not found.flags().any()
    if core != "polynomial":
        on_samples = posterior.predict(sites.targets(), EVERYTHING).estimate()
        assert_allclose(on_samples, sites.values, rtol=1e-4)
    if core in KRIGINGS:
        assert (found.variance() > 0).all()
        assert_allclose(found.above(high := found.quantile(0.8)[0, 0])[0, 0], 0.2, atol=1e-6)
        assert_allclose(found.below(high)[0, 0], 0.8, atol=1e-6)
    check_validation(model, sites, stack)
    check_simulation(
        model, posterior, targets, found, can=core in KRIGINGS and "two parts" not in stack
    )


def check_validation(model, sites, stack):
    """Holding out a sample, or a disc with only that sample in it, is fitting without it."""
    at = np.argsort(np.hypot(sites.x - 50, sites.y - 50))[:1]
    others = sites.where(np.arange(len(sites)) != at)
    expected = model.fit(others).predict(sites.targets().only(at), EVERYTHING).estimate()
    # Normal scores are ranks among all the samples, the held-out one too.
    close = 0.05 if {"normal", "scores"} & set(stack) else 1e-5
    assert_allclose(model.held_out(sites, LeaveOneOut.of(sites)).estimate()[:, at], expected, close)
    # Of many samples, a disc's surroundings stand for the rest.
    disc = Discs(sites.targets().only(at), np.array([1e-6]), at)
    close = max(close, 0.01) if len(sites) > 64 else close
    assert_allclose(model.held_out(sites, disc).estimate(), expected, close)


def check_simulation(model, posterior, targets, found, can):
    """An error of one standard deviation at the core makes the quantile that lies there."""
    if not can:
        with pytest.raises(xi.XinterpError, match="cannot be simulated"):
            model.check_simulation()
        return
    model.check_simulation()
    deviations = np.sqrt(found.normal.kriging_variance) * [[0], [1]]
    drawn = posterior.realize(targets, 0, lambda _: deviations.copy())
    assert_allclose(drawn, [found.quantile(at)[0] for at in (0.5, 0.841344746068543)], rtol=1e-7)


@pytest.mark.parametrize("core", [core for core in CORES if core != "triangles"])
def test_two_parts_are_their_two_maps(core):
    sites = sites_for(core)
    sites = replace(sites, values=np.maximum(sites.values - np.quantile(sites.values, 0.02), 0))
    inner, wet = built(core, [], sites), sites.values[0] > 0
    amount = inner.fit(sites.where(wet)).predict(TARGETS, EVERYTHING).mean()
    chance = inner.fit(replace(sites, values=wet[None] * 1.0)).predict(TARGETS, EVERYTHING).mean()
    found = TwoPart(inner, inner).fit(sites).predict(TARGETS, EVERYTHING)
    assert_allclose(found.mean(), chance.clip(0, 1) * amount.clip(0), rtol=5e-3, atol=1e-3)


@pytest.mark.parametrize("neighbors", ["all", 40])
def test_a_further_axis_needs_nothing_of_a_model(neighbors):
    random, sites = np.random.default_rng(0), sites_for("dense").where(np.arange(60) < 40)
    sites = replace(sites, further=(random.uniform(0, 50, 40),))
    targets = replace(TARGETS, further=(random.uniform(0, 50, 30),))
    here, there = (np.column_stack([at.x, at.y, *at.further]) for at in (sites, targets))

    def covariances(a, b):
        return 0.3 * np.exp(-np.linalg.norm(a[:, None] - b, axis=2) / 30)

    method = xi.Kriging(variogram=MODEL, neighbors=neighbors, mean=0, transform="log")
    weights = np.linalg.solve(covariances(here, here) + 0.02 * np.eye(40), np.log(sites.values[0]))
    found = model_of(fit_method(method, sites)).fit(sites).predict(targets, EVERYTHING)
    assert_allclose(found.quantile(0.5)[0], np.exp(covariances(there, here) @ weights), rtol=1e-9)
